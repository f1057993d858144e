//! Compressed sparse columns, with sorted rows and no duplicates.

use std::ops::Range;

use super::{Matrix, Moments, Part, Probe, Storage};
use crate::base::settings::COST;
use crate::base::vector::{Entry, vectorised};
use crate::parallel::split::split;
use crate::parallel::threads::Threads;

/// `i32` or `i64`.
pub trait Index: Copy + Ord + Send + Sync + Into<i64> {
    /// Negative values become huge ones, which no bounds check lets through.
    #[inline(always)]
    fn at(self) -> usize {
        self.into() as usize
    }
}
impl Index for i32 {}
impl Index for i64 {}

/// From the mildest to the worst.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Flaw {
    /// Unsorted or repeated indices: legal, but to be tidied first.
    Untidy,
    IndexOutOfRange,
    BadPointers,
}

/// The worst flaw of a compressed structure whose indices should be below `limit`.
pub fn check_structure<I: Index>(
    starts: &[I],
    indices: &[I],
    limit: usize,
    threads: Threads,
) -> Option<Flaw> {
    let ends_fit = starts.first().is_some_and(|first| first.at() == 0)
        && starts.last().is_some_and(|last| last.at() <= indices.len());
    if !ends_fit || !starts.is_sorted() {
        return Some(Flaw::BadPointers);
    }
    let threads = threads.sized_for(0.2 * indices.len() as f64);
    let flaws = threads.map(split(0..starts.len() - 1, 4 * threads.count()), |lines| {
        let starts = &starts[lines.start..=lines.end];
        let run = &indices[starts[0].at()..starts[lines.len()].at()];
        let &first = run.first()?;
        // Indices may fail to rise only where a new line starts: count both, to avoid a branch per line.
        let (falls, least, most) = vectorised!(run.iter().zip(&run[1..]).fold(
            (0usize, first, first),
            |(falls, least, most), (&a, &b)| (falls + usize::from(b <= a), least.min(b), most.max(b))
        ));
        let inner = starts.windows(2).filter(|pair| starts[0] < pair[0] && pair[0] < pair[1]);
        let allowed = inner.filter(|pair| indices[pair[0].at()] <= indices[pair[0].at() - 1]).count();
        if least.at() >= limit || most.at() >= limit {
            return Some(Flaw::IndexOutOfRange);
        }
        (falls > allowed).then_some(Flaw::Untidy)
    });
    flaws.into_iter().flatten().max()
}

/// Arrays in which [`check_structure`] finds no flaw.
pub struct Sparse<'a, T, I> {
    pub nrows: usize,
    pub starts: &'a [I],
    pub rows: &'a [I],
    pub values: &'a [T],
}

impl<T: Entry, I: Index> Sparse<'_, T, I> {
    #[inline(always)]
    fn column(&self, column: usize, within: &Range<usize>) -> (&[I], &[T]) {
        let mut stored = self.starts[column].at()..self.starts[column + 1].at();
        if within.len() < self.nrows {
            let rows = &self.rows[stored.clone()];
            let skipped = within.start.saturating_sub(self.nrows - rows.len());
            let first = stored.start
                + skipped
                + rows[skipped..rows.len().min(within.start)].partition_point(|r| r.at() < within.start);
            // Rows are distinct, which bounds the second search.
            let rows = &self.rows[first..stored.end.min(first + within.len())];
            stored = first..first + rows.partition_point(|r| r.at() < within.end);
        }
        (&self.rows[stored.clone()], &self.values[stored])
    }
}

impl<T: Entry, I: Index> Matrix for Sparse<'_, T, I> {
    fn nrows(&self) -> usize {
        self.nrows
    }

    fn ncols(&self) -> usize {
        self.starts.len() - 1
    }

    fn storage(&self) -> Storage {
        Storage::Sparse
    }

    fn entry_work(&self) -> f64 {
        COST.sparse_entry
    }

    fn entries(&self, columns: &[usize]) -> usize {
        columns.iter().map(|&column| self.starts[column + 1].at() - self.starts[column].at()).sum()
    }

    fn add_dots(&self, part: Part, u: &[f64], out: &mut [f64]) {
        for (&column, out) in part.columns.iter().zip(out) {
            let (rows, values) = self.column(column, &part.rows);
            let term = |row: I, value: T| value.wide() * u[row.at() - part.rows.start];
            let ((rows, last_rows), (values, last_values)) = (rows.as_chunks::<4>(), values.as_chunks::<4>());
            let mut sum: f64 = last_rows.iter().zip(last_values).map(|(&r, &v)| term(r, v)).sum();
            for (r, v) in rows.iter().zip(values) {
                sum += (term(r[0], v[0]) + term(r[1], v[1])) + (term(r[2], v[2]) + term(r[3], v[3]));
            }
            *out += sum;
        }
    }

    fn add_many_dots(&self, part: Part, count: usize, u: &[f64], out: &mut [f64]) {
        vectorised!(for (&column, out) in part.columns.iter().zip(out.chunks_mut(count)) {
            let column = self.column(column, &part.rows);
            let at = |row: I| (row.at() - part.rows.start) * count;
            let done = add_runs::<T, I, 8>(column, at, u, out, 0);
            let done = add_runs::<T, I, 4>(column, at, u, out, done);
            let done = add_runs::<T, I, 2>(column, at, u, out, done);
            add_runs::<T, I, 1>(column, at, u, out, done);
        })
    }

    fn add_product(&self, part: Part, x: &[f64], out: &mut [f64]) {
        for (&column, &x) in part.columns.iter().zip(x) {
            let (rows, values) = self.column(column, &part.rows);
            for (row, value) in rows.iter().zip(values) {
                out[row.at() - part.rows.start] += x * value.wide();
            }
        }
    }

    fn moments(&self, part: Part, shifts: &[f64], probe: Probe, out: &mut [Moments]) {
        for ((&column, &shift), out) in part.columns.iter().zip(shifts).zip(out) {
            let (rows, values) = self.column(column, &part.rows);
            let (mut moments, mut stored_weight) = (Moments::default(), 0.0);
            for (row, value) in rows.iter().zip(values) {
                let (row, a) = (row.at() - part.rows.start, value.wide());
                let first = probe.weights[row] * (a - shift);
                moments += Moments { first, second: first * (a - shift), dot: a * probe.slope[row] };
                stored_weight += probe.weights[row];
            }
            // The zeros weigh what is left, unless that is only the rounding of the two sums.
            let left = probe.total_weight - stored_weight;
            if left > rows.len() as f64 * f64::EPSILON * probe.total_weight {
                moments += Moments { first: -left * shift, second: left * shift * shift, dot: 0.0 };
            }
            *out = moments;
        }
    }

    fn copy(&self, part: Part, out: &mut [f64]) {
        out.fill(0.0);
        for (&column, out) in part.columns.iter().zip(out.chunks_mut(part.rows.len().max(1))) {
            let (rows, values) = self.column(column, &part.rows);
            rows.iter().zip(values).for_each(|(row, value)| out[row.at() - part.rows.start] = value.wide());
        }
    }

    fn list(&self, column: usize, rows: Range<usize>, out: &mut Vec<(usize, f64)>) {
        let (rows, values) = self.column(column, &rows);
        out.extend(rows.iter().zip(values).map(|(row, value)| (row.at(), value.wide())));
    }
}

/// Adds a column's products with `N` of several vectors at a time, from the `first` on. Returns how far it
/// got.
#[inline(always)]
fn add_runs<T: Entry, I: Index, const N: usize>(
    (rows, values): (&[I], &[T]),
    at: impl Fn(I) -> usize,
    u: &[f64],
    out: &mut [f64],
    mut first: usize,
) -> usize {
    for out in out[first..].as_chunks_mut::<N>().0 {
        let mut sums = *out;
        for (&row, value) in rows.iter().zip(values) {
            let u = &u[at(row) + first..][..N];
            sums = std::array::from_fn(|v| sums[v] + value.wide() * u[v]);
        }
        (*out, first) = (sums, first + N);
    }
    first
}
