//! The products of a [`Matrix`] on many threads. Partial sums are added in a fixed order.

use std::ops::{AddAssign, Range};

use super::{Matrix, Moments, Part, Probe, Storage};
use crate::base::tuning::{DENSE_BAND, DENSE_ENTRY, ROW_MAJOR_RUN, SPARSE_BAND, SPARSE_ENTRY};
use crate::base::vector;
use crate::parallel::split::{carve, split, weighted_split};
use crate::parallel::threads::Threads;

/// The work of reading `columns` once.
pub fn work(matrix: &dyn Matrix, columns: &[usize]) -> f64 {
    entry_work(matrix) * matrix.entries(columns) as f64
}

pub fn entry_work(matrix: &dyn Matrix) -> f64 {
    if matrix.storage() == Storage::Sparse { SPARSE_ENTRY } else { DENSE_ENTRY }
}

/// Whether threads do better to share out `count` columns than their rows.
pub fn shares_columns(matrix: &dyn Matrix, count: usize, threads: Threads) -> bool {
    match matrix.storage() {
        Storage::Sparse => true,
        Storage::ColumnMajor => count >= 16 * threads.count(),
        Storage::RowMajor => count >= ROW_MAJOR_RUN * threads.count(),
    }
}

/// Positions in `columns`, in runs of about equal numbers of entries.
fn balance(matrix: &dyn Matrix, columns: &[usize], parts: usize) -> Vec<Range<usize>> {
    if matrix.storage() != Storage::Sparse || parts == 1 {
        return split(0..columns.len(), parts).collect();
    }
    let step = 1 + columns.len() / (64 * parts);
    let weights: Vec<f64> =
        columns.chunks(step).map(|run| (matrix.entries(run) + 4 * run.len()) as f64).collect();
    let edge = |run: usize| columns.len().min(step * run);
    weighted_split(&weights, parts).iter().map(|runs| edge(runs.start)..edge(runs.end)).collect()
}

/// One result for each column, from `task(rows, positions, out)`.
fn per_column<R: Copy + Default + AddAssign + Send + Sync>(
    matrix: &dyn Matrix,
    columns: &[usize],
    threads: Threads,
    task: impl Fn(Range<usize>, Range<usize>, &mut [R]) + Sync,
) -> Vec<R> {
    let threads = threads.sized_for(work(matrix, columns));
    let (m, k) = (matrix.nrows(), columns.len());
    if matrix.storage() != Storage::Sparse {
        let least = if matrix.storage() == Storage::RowMajor { ROW_MAJOR_RUN } else { 16 };
        let (band, rows) = (least.max(k / (4 * threads.count())), |count| split(0..m, count).collect());
        return threads.add_up(k, band, rows, |at, rows, out| task(rows, at, out));
    }
    let mut out = vec![R::default(); k];
    let parts = balance(matrix, columns, 4 * threads.count());
    let outs = carve(&mut out, parts.iter().map(Range::len));
    threads.for_each(parts.iter().zip(outs), |(part, out)| task(0..m, part.clone(), out));
    out
}

/// `A[:, columns]' u`.
pub fn dots(matrix: &dyn Matrix, columns: &[usize], u: &[f64], threads: Threads) -> Vec<f64> {
    per_column(matrix, columns, threads, |rows, at, out| {
        matrix.add_dots(Part { rows: rows.clone(), columns: &columns[at] }, &u[rows], out)
    })
}

/// The [`Moments`] of `columns` about their entries in the row `anchor`, or about zero; and those shifts.
pub fn moments(
    matrix: &dyn Matrix,
    columns: &[usize],
    anchor: Option<usize>,
    probe: Probe,
    threads: Threads,
) -> (Vec<Moments>, Vec<f64>) {
    let mut shifts = vec![0.0; columns.len()];
    if let Some(row) = anchor {
        // Sparse columns that are mostly zero lose nothing to cancellation, and are spared the search.
        let full = |run: &[usize]| 4 * matrix.entries(run) > matrix.nrows();
        let jobs = columns.chunks(4096).zip(shifts.chunks_mut(4096));
        threads.sized_for(20.0 * columns.len() as f64).for_each(jobs, |(columns, shifts)| {
            for (column, shift) in columns.chunks(1).zip(shifts.chunks_mut(1)) {
                if full(column) || probe.weights.len() as f64 * probe.weights[row] > 2.0 * probe.total_weight
                {
                    matrix.copy(Part { rows: row..row + 1, columns: column }, shift);
                }
            }
        });
    }
    let moments = per_column(matrix, columns, threads, |rows, at, out| {
        let weights = &probe.weights[rows.clone()];
        let total_weight =
            if rows.len() == matrix.nrows() { probe.total_weight } else { vector::sum(weights) };
        let probe = Probe { weights, total_weight, slope: &probe.slope[rows.clone()] };
        matrix.moments(Part { rows, columns: &columns[at.clone()] }, &shifts[at], probe, out)
    });
    (moments, shifts)
}

/// `A[:, columns] x`, reading only the columns whose factor is not zero.
pub fn product(matrix: &dyn Matrix, columns: &[usize], x: &[f64], threads: Threads) -> Vec<f64> {
    let (columns, x): (Vec<usize>, Vec<f64>) = columns.iter().zip(x).filter(|&(_, &x)| x != 0.0).unzip();
    let m = matrix.nrows();
    let threads = threads.sized_for(work(matrix, &columns) - m as f64);
    let band = match matrix.storage() {
        Storage::ColumnMajor => DENSE_BAND,
        Storage::RowMajor => DENSE_BAND.min(m / threads.count()),
        Storage::Sparse => SPARSE_BAND.max(m / threads.count()),
    };
    threads.add_up(
        m,
        band,
        |count| balance(matrix, &columns, count),
        |rows, at, out| matrix.add_product(Part { rows, columns: &columns[at.clone()] }, &x[at], out),
    )
}
