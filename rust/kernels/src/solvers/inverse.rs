//! The inverse of a positive definite matrix whose coordinates come and go, as a sum of *terms* `+- w w'`.
//!
//! Built from nothing, the `w` are the rows of the inverse of its Cholesky factor. A coordinate that enters
//! adds a term, and one that leaves subtracts one. The terms are dealt out among the ranks, so that a solve
//! is one read of each rank's terms and one sum, where a factor would need two triangular solves that do not
//! divide.

use faer::linalg::matmul::matmul;
use faer::{Accum, ColRef, Mat, MatMut, MatRef, Par, unzip, zip};

use crate::base::memory;
use crate::base::settings::{BLOCKING, COST};
use crate::base::vector::{Real, add_dots, add_multiples, flushed, largest, narrowed, tabulate, vectorised};
use crate::parallel::split::{bands, weighted_split};
use crate::parallel::team::{Outcome, Team};
use crate::parallel::threads::Threads;

/// A solve reads this many terms twice while they are in the cache.
const BATCH: usize = 12;

#[derive(Default)]
pub struct Inverse<T> {
    /// This rank's `w`, `stride` apart, with zeros past their lengths.
    entries: Vec<T>,
    stride: usize,
    /// Their lengths, which never fall from one to the next, and their signs.
    lengths: Vec<usize>,
    signs: Vec<T>,
    /// The coordinates that have entered, whether or not they have left; and the terms of all ranks.
    order: usize,
    terms: usize,
    /// The memory of the last probe, for the next.
    scratch: Vec<T>,
}

/// With `M` as the inverse, and `U` as the unit vectors of coordinates that may leave beside the columns of
/// those that may enter.
pub struct Probe<T> {
    /// `M U`, above `U' M U`.
    sums: Vec<T>,
    /// `-U' M U`, plus the matrix's own entries among the entering coordinates.
    pub schur: Vec<f64>,
    order: usize,
    leaving: usize,
    count: usize,
}

impl<T> Probe<T> {
    /// A column of `M U`.
    pub fn solved(&self, column: usize) -> &[T] {
        &self.sums[column * (self.order + self.count)..][..self.order]
    }
}

impl<T: Real> Inverse<T> {
    pub fn order(&self) -> usize {
        self.order
    }

    /// Makes room for `count` more coordinates to enter or leave, unless that would be too many terms for so
    /// many `live` coordinates. Returns whether there is room.
    pub fn make_room(&mut self, count: usize, live: usize, team: Team) -> bool {
        let terms = self.terms + count;
        if self.stride < terms && terms <= roomy(live) {
            let (old, old_stride) = (std::mem::take(&mut self.entries), self.stride.max(1));
            self.allocate(terms, team);
            let terms = self.entries.chunks_mut(self.stride).zip(old.chunks(old_stride)).zip(&self.lengths);
            team.threads
                .sized_for(0.3 * old.len() as f64)
                .for_each(terms, |((new, old), &length)| new[..length].copy_from_slice(&old[..length]));
        }
        terms <= self.stride
    }

    fn allocate(&mut self, k: usize, team: Team) {
        self.stride = memory::odd_lines(roomy(k));
        self.entries = Vec::new();
        self.entries = bytemuck::zeroed_vec(self.stride * self.stride.div_ceil(team.size));
    }

    fn size(&self) -> f64 {
        let (order, terms) = (self.order as f64, self.terms as f64);
        order * (terms - 0.5 * order)
    }

    fn update_work_at(size: f64, order: f64, count: f64, team: Team) -> f64 {
        let (bytes, panels) = (size_of::<T>() as f64, (count / BLOCKING.inverse_panel as f64).ceil());
        let width = count / panels.max(1.0);
        let flops = 4.0 * count * (size + order * width);
        let repeated = count * (order * bytes * COST.cached_byte * 4.0 + 0.1 * width * width);
        team.shared(bytes * (COST.flop_byte * flops + 3.0 * COST.cached_byte * size * panels), 2.0 * panels)
            + repeated
    }

    /// The work of building one of order `k`.
    pub fn build_work(k: usize, team: Team) -> f64 {
        Self::update_work_at((k * k) as f64 / 6.0, k as f64 / 2.0, k as f64, team)
    }

    /// The work for `count` coordinates to enter or leave.
    pub fn update_work(&self, count: usize, team: Team) -> f64 {
        Self::update_work_at(self.size(), self.order as f64, count as f64, team)
    }

    pub fn solve_work(&self, team: Team) -> f64 {
        team.shared(1.5 * COST.cached_byte * size_of::<T>() as f64 * self.size(), 1.0)
    }

    /// Starts again from nothing, with room for somewhat more than `k` coordinates.
    pub fn clear(&mut self, k: usize, team: Team) {
        if self.stride < k + k / 8 + 8 {
            self.allocate(k, team);
            // Touching fresh memory is work too.
            self.lengths = vec![1; k / team.size];
        }
        let threads = team.threads.sized_for(0.2 * (k * k / team.size) as f64);
        let terms = self.entries.chunks_mut(self.stride).zip(&self.lengths);
        threads.for_each(terms, |(w, &length)| w[..length].fill(T::of(0.0)));
        (self.order, self.terms, self.lengths, self.signs) = (0, 0, Vec::new(), Vec::new());
    }

    fn threads_for<'a>(&self, count: usize, team: Team<'a>) -> Threads<'a> {
        let work = 4.0 * COST.flop_byte * size_of::<T>() as f64 * self.size() * (count + 4) as f64;
        team.threads.sized_for(work / team.size as f64)
    }

    /// Collective: finds what it would mean for the coordinates `leaving` to leave, and for a new one to
    /// enter for each column of `border`. Its rows are all coordinates, the new ones too.
    pub fn probe(&mut self, leaving: &[usize], border: MatRef<'_, T>, team: Team) -> Outcome<Probe<T>> {
        let (k, count, skip) = (self.order, leaving.len() + border.ncols(), leaving.len());
        let (threads, (above, corner)) = (self.threads_for(count, team), border.split_at_row(k));
        let mut sums = std::mem::take(&mut self.scratch);
        sums.resize((k + count) * count, T::of(0.0));
        let mut along = vec![T::of(0.0); 2 * self.lengths.len() * count];
        let mut along = MatMut::from_column_major_slice_mut(&mut along, self.lengths.len(), 2 * count);
        self.project(leaving, above, along.as_mut(), threads);
        self.combine(
            along.as_ref(),
            MatMut::from_column_major_slice_mut(&mut sums, k + count, count),
            threads,
        );
        team.sum(&mut sums)?;
        team.poll()?;
        let mut schur = vec![0.0; count * count];
        for (i, column) in sums.chunks(k + count).enumerate() {
            for j in 0..=i {
                let own = if j >= skip { corner[(j - skip, i - skip)].wide() } else { 0.0 };
                let entry = own - column[k + j].wide();
                (schur[i * count + j], schur[j * count + i]) = (entry, entry);
            }
        }
        Ok(Probe { sums, schur, order: k, leaving: skip, count })
    }

    /// Makes the changes that are `chosen`, in rising order, among those of the last probe. Returns whether
    /// the matrix was still positive definite.
    pub fn commit(&mut self, probe: Probe<T>, chosen: &[usize], team: Team) -> bool {
        let Probe { mut sums, schur, order, count, .. } = probe;
        let (leaving, height) = (chosen.partition_point(|&i| i < probe.leaving), order + count);
        let entry = |i: usize, j: usize| schur[chosen[i] * count + chosen[j]];
        let Some(mixing) = inverse_factor(chosen.len(), leaving, entry) else { return false };
        for (to, &from) in chosen.iter().enumerate().filter(|(to, from)| to != *from) {
            sums.copy_within(from * height..from * height + order, to * height);
        }
        let solved = MatRef::from_column_major_slice_with_stride(&sums, order, chosen.len(), height);
        self.add_terms(
            &mixing,
            leaving,
            solved,
            Team { threads: self.threads_for(chosen.len() / 4, team), ..team },
        );
        self.scratch = sums;
        true
    }

    fn own_terms(&self) -> MatRef<'_, T> {
        MatRef::from_column_major_slice_with_stride(
            &self.entries,
            self.order,
            self.lengths.len(),
            self.stride,
        )
    }

    /// The products of this rank's `w` with the columns of `U`; and beside those, the same times their signs.
    fn project(&self, leaving: &[usize], border: MatRef<'_, T>, along: MatMut<'_, T>, threads: Threads) {
        let (terms, lengths, count) = (self.own_terms(), &self.lengths, along.ncols() / 2);
        threads.for_each(bands(along, band(lengths.len(), threads)).into_iter(), |(at, out)| {
            let (w, (mut plain, signed)) =
                (terms.get(..lengths[at.end - 1], at.clone()), out.split_at_col_mut(count));
            for (j, &coordinate) in leaving.iter().enumerate() {
                plain.as_mut().col_mut(j).copy_from(terms.get(coordinate, at.clone()).transpose());
            }
            let products = plain.as_mut().get_mut(.., leaving.len()..);
            matmul(
                products,
                Accum::Replace,
                w.transpose(),
                border.get(..w.nrows(), ..),
                T::of(1.0),
                Par::Seq,
            );
            for (signed, plain) in signed.col_iter_mut().zip(plain.col_iter()) {
                let signs = ColRef::from_slice(&self.signs[at.clone()]);
                zip!(signed, plain, signs).for_each(|unzip!(signed, plain, sign)| *signed = *sign * *plain);
            }
        });
    }

    /// This rank's share of `M U` and `U' M U`, from what [`Self::project`] has found.
    fn combine(&self, along: MatRef<'_, T>, out: MatMut<'_, T>, threads: Threads) {
        let (along, signed) = along.split_at_col(out.ncols());
        let (terms, (solved, inner)) = (self.own_terms(), out.split_at_row_mut(self.order));
        let jobs = bands(solved, band(self.order, threads)).into_iter().map(|(rows, out)| {
            let first = self.lengths.partition_point(|&length| length <= rows.start);
            (out, terms.get(rows, first..), signed.get(first.., ..))
        });
        threads.for_each(jobs.chain([(inner, along.transpose(), signed)]), |(out, left, right)| {
            matmul(out, Accum::Replace, left, right, T::of(1.0), Par::Seq)
        });
    }

    /// Keeps this rank's share of the new terms, each a row of `mixing` times `[-solved', I]`.
    fn add_terms(&mut self, mixing: &[f64], leaving: usize, solved: MatRef<'_, T>, team: Team) {
        let (k, count) = solved.shape();
        let own: Vec<usize> = (0..count).filter(|i| (self.terms + i) % team.size == team.rank).collect();
        let mixing = Mat::from_fn(count, own.len(), |j, i| T::of(flushed(mixing[own[i] * count + j])));
        (self.order, self.terms) = (k + count - leaving, self.terms + count);
        let free = &mut self.entries[self.lengths.len() * self.stride..][..own.len() * self.stride];
        let new = MatMut::from_column_major_slice_mut(free, self.stride, own.len());
        let (old_rows, mut new_rows) = new.get_mut(..self.order, ..).split_at_row_mut(k);
        new_rows.copy_from(mixing.get(leaving.., ..));
        team.threads.for_each(bands(old_rows, band(k, team.threads)).into_iter(), |(rows, out)| {
            matmul(out, Accum::Replace, solved.get(rows, ..), &mixing, T::of(-1.0), Par::Seq)
        });
        self.lengths.extend(own.iter().map(|i| k + (i + 1).saturating_sub(leaving)));
        self.signs.extend(own.iter().map(|&i| T::of(if i < leaving { -1.0 } else { 1.0 })));
    }

    /// Collective: the product with `v`. Entries for coordinates that have left are only rounding.
    pub fn times(&self, v: &[f64], team: Team) -> Outcome<Vec<f64>> {
        let size = largest(v);
        let v: Vec<T> = narrowed(v, size);
        let work = 1.5 * COST.cached_byte * size_of::<T>() as f64 * self.size();
        let threads = team.threads.sized_for(work / team.size as f64);
        let (lengths, signs) = (&self.lengths, &self.signs);
        let batches: Vec<f64> = lengths.chunks(BATCH).map(|batch| batch[0] as f64).collect();
        let runs = |count| weighted_split(&batches, count);
        let mut product = threads.add_up((self.order, 1), usize::MAX, runs, |_, run, out: &mut [T]| {
            for first in run.map(|batch| batch * BATCH) {
                let count = BATCH.min(lengths.len() - first);
                let (length, mut along) = (lengths[first + count - 1], [T::of(0.0); BATCH]);
                let w = |i: usize| &self.entries[(first + i) * self.stride..][..length];
                add_dots(w, &v[..length], &mut along[..count]);
                (0..count).for_each(|i| along[i] *= signs[first + i]);
                add_multiples(w, &along[..count], &mut out[..length]);
            }
        });
        team.sum(&mut product)?;
        Ok(tabulate(product.len(), |i| size * product[i].wide()))
    }
}

/// The terms that `k` coordinates may come to have, before a fresh inverse is better.
fn roomy(k: usize) -> usize {
    k + k / 4 + 8
}

/// The rows in each job of a matrix product with so many in all.
fn band(rows: usize, threads: Threads) -> usize {
    rows.div_ceil(3 * threads.count() - 2).next_multiple_of(48).clamp(48, 96)
}

/// The rows of `L^-1`, where the matrix whose lower triangle `entry` gives is `L S L'`, and `S` is -1 for the
/// first `negative` pivots and then 1. Nothing if the pivots have other signs.
fn inverse_factor(order: usize, negative: usize, entry: impl Fn(usize, usize) -> f64) -> Option<Vec<f64>> {
    let mut rows = vec![0.0; order * order];
    (0..order).for_each(|i| (0..=i).for_each(|j| rows[i * order + j] = entry(i, j)));
    let mut source = vec![0.0; order];
    // Gauss-Jordan elimination in place: a row holds the inverse's entries before the pivot, and the matrix's
    // after.
    vectorised!({
        for j in 0..order {
            let pivot = std::mem::replace(&mut rows[j * order + j], 1.0);
            let root = (if j < negative { -pivot } else { pivot }).sqrt();
            if !root.is_normal() {
                return None;
            }
            source[..=j].copy_from_slice(&rows[j * order..][..=j]);
            (j + 1..order).for_each(|i| source[i] = std::mem::take(&mut rows[i * order + j]));
            for i in j + 1..order {
                let factor = source[i] * pivot.recip();
                rows[i * order..][..i + 1]
                    .iter_mut()
                    .zip(&source)
                    .for_each(|(entry, source)| *entry -= factor * source);
            }
            rows[j * order..][..=j].iter_mut().for_each(|entry| *entry *= root.recip());
        }
        Some(rows)
    })
}
