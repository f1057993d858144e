//! A factor `U' S U` of a symmetric matrix that can grow, with `U` upper triangular and `S` a row of signs.

use std::ops::Range;

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor::{cholesky_in_place, cholesky_in_place_scratch};
use faer::linalg::matmul::matmul;
use faer::linalg::triangular_solve::solve_lower_triangular_in_place;
use faer::reborrow::{Reborrow, ReborrowMut};
use faer::{Accum, Mat, MatMut, Par};

use crate::base::tuning::{CACHED_BYTE, CHOLESKY_PANEL, FLOP_BYTE};
use crate::base::vector::{Real, add_dots, add_multiples};
use crate::parallel::team::{Outcome, Team};
use crate::parallel::threads::{Threads, carve, pieces, split};

/// Writes the entries in some rows of a column.
pub trait Fill<T>: Fn(Range<usize>, usize, &mut [T]) + Sync {}
impl<T, F: Fn(Range<usize>, usize, &mut [T]) + Sync> Fill<T> for F {}

pub struct Cholesky<T> {
    entries: Vec<T>,
    capacity: usize,
    signs: Vec<f64>,
}

fn flop_work<T>(flops: f64) -> f64 {
    flops * FLOP_BYTE * size_of::<T>() as f64
}

fn fill_columns<T: Real>(fill: &impl Fill<T>, rows: Range<usize>, first: usize, out: MatMut<'_, T>) {
    for (j, column) in out.col_iter_mut().enumerate() {
        fill(
            rows.clone(),
            first + j,
            column.try_as_col_major_mut().expect("columns are contiguous").as_slice_mut(),
        );
    }
}

impl<T: Real> Cholesky<T> {
    pub fn new() -> Self {
        Self { entries: Vec::new(), capacity: 0, signs: Vec::new() }
    }

    pub fn order(&self) -> usize {
        self.signs.len()
    }

    pub fn room(&self) -> usize {
        self.capacity - self.order()
    }

    /// The work of factorising a matrix of order `k`.
    pub fn work(k: usize) -> f64 {
        let k = k as f64;
        flop_work::<T>(k * k * k / 2.5) + 1.5 * k * k
    }

    pub fn append_work(&self, count: usize) -> f64 {
        let (k, count) = (self.order() as f64, count as f64);
        count.min(1.0) * self.solve_work()
            + flop_work::<T>(1.5 * count * k * (k + 3.0 * count))
            + 0.2 * count.powi(3)
    }

    pub fn solve_work(&self) -> f64 {
        1.5 * CACHED_BYTE * size_of::<T>() as f64 * (self.order() as f64).powi(2)
    }

    fn matrix(&mut self) -> MatMut<'_, T> {
        MatMut::from_column_major_slice_mut(&mut self.entries, self.capacity, self.capacity)
    }

    /// Collective: starts again with a matrix of order `k`. Returns whether it was positive definite.
    pub fn factorise(&mut self, k: usize, fill: &impl Fill<T>, team: Team) -> Outcome<bool> {
        self.signs.clear();
        if self.capacity < k + k / 8 + 8 {
            self.capacity = ((k + k / 4 + 8).div_ceil(16) | 1) * 16;
            self.entries = Vec::new();
            self.entries = crate::base::memory::zeros(self.capacity * self.capacity);
        }
        for rows in pieces(0..k, CHOLESKY_PANEL) {
            let (done, panel) = self.matrix().get_mut(..rows.end, ..k).split_at_row_mut(rows.start);
            let (mut corner, rest) = panel.get_mut(.., rows.start..).split_at_col_mut(rows.len());
            let done = done.rb();
            let update = |first: usize, mut out: MatMut<'_, T>| {
                fill_columns(fill, rows.clone(), first, out.rb_mut());
                let (above, across) = (done.get(.., rows.clone()), done.subcols(first, out.ncols()));
                matmul(out, Accum::Add, above.transpose(), across, T::of(-1.0), Par::Seq);
            };
            let work = |width: usize| flop_work::<T>((2 * rows.end * rows.len() * width) as f64);
            team.by_columns(work(rows.len()), corner.rb_mut(), |at, out| update(rows.start + at.start, out))?;

            let mut lower = corner.to_owned();
            let mut scratch =
                MemBuffer::new(cholesky_in_place_scratch::<T>(rows.len(), Par::Seq, Default::default()));
            let stack = MemStack::new(&mut scratch);
            if cholesky_in_place(lower.as_mut(), Default::default(), Par::Seq, stack, Default::default())
                .is_err()
            {
                return Ok(false);
            }
            corner.copy_from(lower.transpose());
            team.by_columns(work(rest.ncols()), rest, |at, mut out| {
                update(rows.end + at.start, out.rb_mut());
                solve_lower_triangular_in_place(lower.as_ref(), out, Par::Seq);
            })?;
        }
        self.signs.resize(k, 1.0);
        Ok(true)
    }

    /// Collective: adds a row and a column for each of `signs`. Returns whether the pivots had those signs.
    pub fn append(&mut self, signs: &[f64], fill: &impl Fill<T>, team: Team) -> Outcome<bool> {
        let (k, count, work) = (self.order(), signs.len(), self.append_work(signs.len()));
        let old_signs = self.signs.clone();
        let (old, mut border, _, mut corner) =
            self.matrix().get_mut(..k + count, ..k + count).split_at_mut(k, k);
        let old = old.rb();
        team.by_columns(work, border.rb_mut(), |at, mut out| {
            fill_columns(fill, 0..k, k + at.start, out.rb_mut());
            solve_lower_triangular_in_place(old.transpose(), out, Par::Seq);
        })?;

        // The corner is a difference of nearly equal terms, so it is formed in double precision.
        let solved = Mat::from_fn(k, count, |i, j| border[(i, j)].wide());
        let signed = Mat::from_fn(k, count, |i, j| old_signs[i] * solved[(i, j)]);
        faer::zip!(border, &signed).for_each(|faer::unzip!(entry, signed)| *entry = T::of(*signed));
        fill_columns(fill, k..k + count, k, corner.rb_mut());
        let mut schur = Mat::from_fn(count, count, |i, j| corner[(i, j)].wide());
        team.by_columns(flop_work::<f64>((2 * k * count * count) as f64), schur.as_mut(), |at, out| {
            matmul(out, Accum::Add, signed.transpose(), solved.get(.., at), -1.0, Par::Seq)
        })?;
        for (j, &sign) in signs.iter().enumerate() {
            let pivot = (sign * schur[(j, j)]).sqrt();
            if !pivot.is_normal() {
                return Ok(false);
            }
            let row: Vec<f64> = schur.col_as_slice(j).iter().map(|entry| sign * entry / pivot).collect();
            for i in j..count {
                corner[(j, i)] = T::of(row[i]);
                let below = schur.col_as_slice_mut(i)[i..].iter_mut().zip(&row[i..]);
                below.for_each(|(entry, other)| *entry -= sign * row[i] * other);
            }
        }
        self.signs.extend(signs);
        Ok(true)
    }

    pub fn solve(&self, x: &mut [f64], threads: Threads) {
        self.forward(0, x, threads);
        x.iter_mut().zip(&self.signs).for_each(|(x, sign)| *x *= sign);
        self.backward(0, x, threads);
    }

    fn column(&self, column: usize, rows: Range<usize>) -> &[T] {
        &self.entries[column * self.capacity..][rows]
    }

    /// Has `task` update pieces of `out`, for a rectangle of the factor with `other` along its other side.
    fn rectangle(
        other: usize,
        out: &mut [f64],
        threads: Threads,
        task: impl Fn(Range<usize>, &mut [f64]) + Sync,
    ) {
        let threads = threads.sized_for(3.0 * CACHED_BYTE * (size_of::<T>() * other * out.len()) as f64);
        let parts = split(0..out.len(), threads.count());
        let outs = carve(out, parts.clone().map(|part| part.len()));
        threads.for_each(parts.zip(outs), |(part, out)| task(part, out));
    }

    /// Solves with the transposed diagonal block that starts at `first`.
    fn forward(&self, first: usize, x: &mut [f64], threads: Threads) {
        if x.len() <= 16 {
            for j in 0..x.len() {
                let column = self.column(first + j, first..first + j + 1);
                x[j] = (x[j] - (0..j).map(|i| column[i].wide() * x[i]).sum::<f64>()) / column[j].wide();
            }
            return;
        }
        let (head, tail) = x.split_at_mut((x.len() / 2).next_multiple_of(8));
        self.forward(first, head, threads);
        let (middle, minus): (_, Vec<f64>) = (first + head.len(), head.iter().map(|x| -x).collect());
        Self::rectangle(minus.len(), tail, threads, |at, out| {
            add_dots(|j| self.column(middle + at.start + j, first..middle), &minus, out)
        });
        self.forward(middle, tail, threads);
    }

    /// Solves with the diagonal block that starts at `first`.
    fn backward(&self, first: usize, x: &mut [f64], threads: Threads) {
        if x.len() <= 16 {
            for j in (0..x.len()).rev() {
                let column = self.column(first + j, first..first + j + 1);
                x[j] /= column[j].wide();
                (0..j).for_each(|i| x[i] -= column[i].wide() * x[j]);
            }
            return;
        }
        let (head, tail) = x.split_at_mut((x.len() / 2).next_multiple_of(8));
        let middle = first + head.len();
        self.backward(middle, tail, threads);
        let minus: Vec<f64> = tail.iter().map(|x| -x).collect();
        Self::rectangle(minus.len(), head, threads, |at, out| {
            add_multiples(|j| self.column(middle + j, first + at.start..first + at.end), &minus, out)
        });
        self.backward(first, head, threads);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::parallel::team::Alone;

    /// A positive definite matrix of order 300, bordered by a pin on row 7 and by one more variable.
    fn entry(i: usize, j: usize) -> f64 {
        match (i.min(j), i.max(j)) {
            (other, 300) | (300, other) => f64::from(other == 7),
            (i, j) => 1.0 / (1.0 + (j - i) as f64) + f64::from(i == j),
        }
    }

    #[test]
    fn solves_before_and_after_growing() {
        let pool = crate::parallel::threads::Pool::new(3).unwrap();
        let team = Team { threads: pool.threads(), ranks: &Alone };
        let fill = |rows: Range<usize>, j: usize, out: &mut [f64]| {
            rows.zip(out).for_each(|(i, out)| *out = entry(i, j))
        };
        let check = |factor: &Cholesky<f64>| {
            let k = factor.order();
            let mut x: Vec<f64> =
                (0..k).map(|i| (0..k).map(|j| entry(i, j) * (j as f64).sin()).sum()).collect();
            factor.solve(&mut x, team.threads);
            assert!(x.iter().enumerate().all(|(j, x)| (x - (j as f64).sin()).abs() < 1e-11));
        };
        let mut factor = Cholesky::new();
        assert!(factor.factorise(300, &fill, team).unwrap());
        check(&factor);
        assert!(!factor.append(&[1.0], &fill, team).unwrap(), "a pin's pivot is negative");
        assert!(factor.append(&[-1.0, 1.0], &fill, team).unwrap());
        check(&factor);
        assert!(!factor.factorise(301, &fill, team).unwrap());
    }
}
