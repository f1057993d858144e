//! The products of a [`Matrix`] on many threads. Partial sums are added in a fixed order.

use std::ops::{AddAssign, Range};

use super::{Matrix, Moments, Part, Probe, Storage};
use crate::base::settings::BLOCKING;
use crate::base::{interrupt, vector};
use crate::parallel::split::{carve, split, weighted_split};
use crate::parallel::threads::Threads;

/// The work of reading `columns` once.
pub fn work(matrix: &dyn Matrix, columns: &[usize]) -> f64 {
    matrix.entry_work() * matrix.entries(columns) as f64
}

/// Whether threads can each take whole columns, when there are `count` of them.
pub fn shares_columns(matrix: &dyn Matrix, count: usize, threads: Threads) -> bool {
    match matrix.storage() {
        Storage::Sparse => count > matrix.nrows() / BLOCKING.sparse_rows,
        Storage::ColumnMajor => count >= 16 * threads.count(),
        Storage::RowMajor => false,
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

/// The rows of sparse `columns` to read at a time: so few that vectors along them stay in cache, if that
/// leaves runs that are worth searching for.
fn cached_band(matrix: &dyn Matrix, columns: &[usize]) -> usize {
    let run =
        BLOCKING.sparse_run * (matrix.nrows() * columns.len()) as f64 / matrix.entries(columns).max(1) as f64;
    (2 * BLOCKING.sparse_band).max(run as usize)
}

/// `width` results for each column, from `task(rows, positions, out)`.
fn per_column<R: Copy + Default + AddAssign + Send + Sync>(
    matrix: &dyn Matrix,
    columns: &[usize],
    width: usize,
    threads: Threads,
    task: impl Fn(Range<usize>, Range<usize>, &mut [R]) + Sync,
) -> Vec<R> {
    let (m, k, work) = (matrix.nrows(), columns.len(), work(matrix, columns));
    let threads = threads.sized_for(work * width as f64);
    let jobs = (4 * threads.count()).max((work / BLOCKING.job_work) as usize);
    let runs = |count| split(0..m, count).collect();
    let in_bands = |count: usize, rows: Range<usize>, at: Range<usize>, out: &mut [R]| {
        let mut bands = split(rows, count);
        bands.next().into_iter().for_each(|rows| task(rows, at.clone(), out));
        for rows in bands {
            interrupt::check();
            let mut terms = vec![R::default(); out.len()];
            task(rows, at.clone(), &mut terms);
            out.iter_mut().zip(terms).for_each(|(out, term)| *out += term);
        }
    };
    let band = match matrix.storage() {
        Storage::ColumnMajor => 16.max(k / jobs),
        Storage::RowMajor if m >= BLOCKING.row_major_rows * threads.count() => k,
        Storage::RowMajor => (2 * BLOCKING.tile_length).max(k / (4 * threads.count())),
        Storage::Sparse if m >= 2 * threads.count() * cached_band(matrix, columns) => {
            return threads.add_up((k, width), k, runs, |at, rows, out| {
                in_bands(rows.len() / cached_band(matrix, columns), rows, at, out)
            });
        }
        Storage::Sparse => {
            let (mut out, parts) = (vec![R::default(); k * width], balance(matrix, columns, jobs));
            let outs = carve(&mut out, parts.iter().map(|part| part.len() * width));
            threads.for_each(parts.iter().zip(outs), |(part, out)| task(0..m, part.clone(), out));
            return out;
        }
    };
    threads.add_up((k, width), band, runs, |at, rows, out| {
        let parts = stretches(matrix.entry_work() * (rows.len() * at.len() * width) as f64);
        in_bands(parts.min(rows.len().max(1)), rows, at, out)
    })
}

/// How many parts so much `work` must have, for Ctrl-C to be seen in time between them.
fn stretches(work: f64) -> usize {
    1 + (work / (4 * interrupt::INTERVAL.as_nanos()) as f64) as usize
}

/// `A[:, columns]' u`.
pub fn dots(matrix: &dyn Matrix, columns: &[usize], u: &[f64], threads: Threads) -> Vec<f64> {
    per_column(matrix, columns, 1, threads, |rows, at, out| {
        matrix.add_dots(Part { rows: rows.clone(), columns: &columns[at] }, &u[rows], out)
    })
}

/// The same for `count` vectors in one read. Both `u` and the result have that many numbers for each entry.
pub fn many_dots(
    matrix: &dyn Matrix,
    columns: &[usize],
    count: usize,
    u: &[f64],
    threads: Threads,
) -> Vec<f64> {
    if count == 1 {
        return dots(matrix, columns, u, threads);
    }
    per_column(matrix, columns, count, threads, |rows, at, out| {
        let u = &u[count * rows.start..count * rows.end];
        matrix.add_many_dots(Part { rows, columns: &columns[at] }, count, u, out)
    })
}

/// `(A[:, columns] - shifts)' u`, without cancellation, for columns that store all their entries.
pub fn shifted_dots(
    matrix: &dyn Matrix,
    columns: &[usize],
    shifts: &[f64],
    u: &[f64],
    threads: Threads,
) -> Vec<f64> {
    per_column(matrix, columns, 1, threads, |rows, at, out| {
        let (u, mut moments) = (&u[rows.clone()], vec![Moments::default(); at.len()]);
        let probe = Probe { weights: u, total_weight: f64::NEG_INFINITY, slope: u };
        matrix.moments(Part { rows, columns: &columns[at.clone()] }, &shifts[at], probe, &mut moments);
        out.iter_mut().zip(moments).for_each(|(out, moments)| *out = moments.first);
    })
}

/// A column's [`Moments`] about a shift, which is the same in all of its rows.
#[derive(Clone, Copy, Default)]
pub struct Shifted {
    pub shift: f64,
    pub moments: Moments,
}

impl AddAssign for Shifted {
    fn add_assign(&mut self, other: Self) {
        self.moments += other.moments;
    }
}

/// The moments of `columns` about their entries in the row `anchor`, or about zero.
pub fn moments(
    matrix: &dyn Matrix,
    columns: &[usize],
    anchor: Option<usize>,
    probe: Probe,
    threads: Threads,
) -> Vec<Shifted> {
    per_column(matrix, columns, 1, threads, |rows, at, out: &mut [Shifted]| {
        let (columns, weights) = (&columns[at], &probe.weights[rows.clone()]);
        let shifts =
            anchor.map_or_else(|| vec![0.0; columns.len()], |row| entries_in(matrix, row, columns, probe));
        let total_weight =
            if rows.len() == matrix.nrows() { probe.total_weight } else { vector::sum(weights) };
        let probe = Probe { weights, total_weight, slope: &probe.slope[rows.clone()] };
        let mut moments = vec![Moments::default(); columns.len()];
        matrix.moments(Part { rows, columns }, &shifts, probe, &mut moments);
        (0..out.len()).for_each(|c| out[c] = Shifted { shift: shifts[c], moments: moments[c] });
    })
}

/// Sparse columns that are mostly zero lose nothing to cancellation, and are spared the search.
fn entries_in(matrix: &dyn Matrix, row: usize, columns: &[usize], probe: Probe) -> Vec<f64> {
    let (m, mut entries) = (matrix.nrows(), vec![0.0; columns.len()]);
    if matrix.storage() != Storage::Sparse || m as f64 * probe.weights[row] > 2.0 * probe.total_weight {
        matrix.copy(Part { rows: row..row + 1, columns }, &mut entries);
        return entries;
    }
    for (columns, entry) in columns.chunks(1).zip(entries.chunks_mut(1)) {
        if 4 * matrix.entries(columns) > m {
            matrix.copy(Part { rows: row..row + 1, columns }, entry);
        }
    }
    entries
}

/// `A[:, columns] x`, reading only the columns whose factor is not zero.
pub fn product(matrix: &dyn Matrix, columns: &[usize], x: &[f64], threads: Threads) -> Vec<f64> {
    let (columns, x): (Vec<usize>, Vec<f64>) = columns.iter().zip(x).filter(|&(_, &x)| x != 0.0).unzip();
    let m = matrix.nrows();
    let work = work(matrix, &columns);
    let threads = threads.sized_for(work - m as f64);
    let band = match matrix.storage() {
        Storage::ColumnMajor => BLOCKING.dense_band,
        Storage::RowMajor => BLOCKING.dense_band.min(m / threads.count()),
        Storage::Sparse => BLOCKING.sparse_band.max(m / threads.count()).min(cached_band(matrix, &columns)),
    };
    threads.add_up(
        (m, 1),
        band,
        |count| balance(matrix, &columns, count),
        |rows, at, out| {
            for at in split(at, stretches(work * rows.len() as f64 / m.max(1) as f64)) {
                interrupt::check();
                matrix.add_product(Part { rows: rows.clone(), columns: &columns[at.clone()] }, &x[at], out)
            }
        },
    )
}
