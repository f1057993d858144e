//! A single-precision copy of this rank's working columns, which halves what each product has to read.
//!
//! It serves the model alone: slopes and certificates always come from the caller's matrix. Columns are held
//! at unit length, and centred where that fills in nothing, so they are exact only up to their means.

use std::ops::Range;

use crate::base::tuning::{COMPACT_DENSE_ENTRY, COMPACT_SPARSE_ENTRY, DENSE_BAND, DENSE_ENOUGH, SPARSE_BAND};
use crate::base::vector::{Entry, add_dots, add_multiples, flushed, sums, tabulate, total, vectorised};
use crate::parallel::split::{carve, pieces};
use crate::parallel::threads::Threads;
use crate::problems::design::Design;

/// Sparse rows are numbered within pages of this many, so that 16 bits serve.
const PAGE: usize = 1 << 16;

enum Entries {
    Dense(Box<[f32]>),
    Sparse(Vec<Page>),
}

/// Filled only by [`Page::push`], which sees to it that the rows rise.
struct Page {
    rows: Vec<u16>,
    values: Vec<f32>,
}

struct Column {
    number: usize,
    norm: f64,
    work: f64,
    entries: Entries,
}

#[derive(Default)]
pub struct Compact {
    columns: Vec<Column>,
    nrows: usize,
    is_sparse: bool,
    /// The work of reading each column, and all those before each.
    works: Vec<f64>,
    reached: Vec<f64>,
}

fn is_dense(entries: usize, nrows: usize) -> bool {
    entries as f64 >= DENSE_ENOUGH * nrows as f64
}

/// The bytes of a column with so many entries, and the work of reading it.
pub fn size(entries: usize, nrows: usize) -> (f64, f64) {
    match is_dense(entries, nrows) {
        true => (4.0 * nrows as f64, COMPACT_DENSE_ENTRY * nrows as f64),
        false => (6.0 * entries as f64 + 150.0, COMPACT_SPARSE_ENTRY * entries as f64 + 10.0),
    }
}

fn copy_columns(design: &Design, numbers: &[usize]) -> Vec<Column> {
    let (matrix, m) = (design.source(numbers), design.matrix.nrows());
    let column = |number: usize, entries: Entries| Column {
        number,
        norm: design.scale(number * design.outputs).sqrt(),
        work: size(matrix.entries(&[number]), m).1 + 1.0,
        entries,
    };
    let (dense, sparse): (Vec<usize>, Vec<usize>) = numbers
        .iter()
        .partition(|&&j| is_dense(design.entries_of(j * design.outputs), design.nrows / design.outputs));
    let mut values = tabulate(dense.len(), |_| Vec::with_capacity(m));
    let mut raw = vec![0.0; m.min(512) * dense.len()];
    for rows in pieces(0..m, 512).filter(|_| !dense.is_empty()) {
        let raw = &mut raw[..rows.len() * dense.len()];
        matrix.copy(crate::matrices::Part { rows: rows.clone(), columns: &dense }, raw);
        for ((&j, raw), values) in dense.iter().zip(raw.chunks_mut(rows.len())).zip(&mut values) {
            let (mean, scale, start) = (
                design.means[j * design.outputs],
                design.scale(j * design.outputs).sqrt().recip(),
                values.len(),
            );
            values.resize(start + raw.len(), 0.0);
            vectorised!(
                values[start..].iter_mut().zip(raw).for_each(|(out, a)| *out = single((*a - mean) * scale))
            );
        }
    }
    let mut columns: Vec<Column> =
        dense.iter().zip(values).map(|(&j, values)| column(j, Entries::Dense(values.into()))).collect();
    for j in sparse {
        let (count, scale) =
            (matrix.entries(&[j]) / m.div_ceil(PAGE).max(1), design.scale(j * design.outputs).sqrt().recip());
        let mut pages = tabulate(m.div_ceil(PAGE), |_| Page {
            rows: Vec::with_capacity(count),
            values: Vec::with_capacity(count),
        });
        matrix.visit(j, &mut |row, value| pages[row / PAGE].push(row as u16, single(value * scale)));
        columns.push(column(j, Entries::Sparse(pages)));
    }
    columns
}

/// Rows of no weight do not count in a column's norm, and so may hold anything.
#[inline(always)]
fn single(value: f64) -> f32 {
    if value.abs() > 1e18 { 0.0 } else { flushed(value) as f32 }
}

impl Compact {
    /// Comes to hold just the matrix's columns `own`, which are in rising order.
    pub fn follow(&mut self, design: &Design, own: &[usize], threads: Threads) {
        self.columns.retain(|column| own.binary_search(&column.number).is_ok());
        let is_new = |j: &&usize| self.columns.binary_search_by_key(*j, |column| column.number).is_err();
        let new: Vec<usize> = own.iter().filter(is_new).copied().collect();
        let threads = threads.sized_for(design.matrix.entries(&new) as f64);
        let batch = new.len().div_ceil(4 * threads.count()).clamp(1, 64);
        self.columns
            .extend(threads.map(new.chunks(batch), |new| copy_columns(design, new)).into_iter().flatten());
        self.columns.sort_by_key(|column| column.number);
        self.nrows = design.matrix.nrows();
        self.is_sparse = self.columns.iter().any(|column| matches!(column.entries, Entries::Sparse(_)));
        self.works = self.columns.iter().map(|column| column.work).collect();
        self.reached = vec![0.0];
        self.works.iter().enumerate().for_each(|(c, work)| self.reached.push(self.reached[c] + work));
    }

    /// The columns in so many runs of about equal work.
    fn runs(&self, count: usize) -> Vec<Range<usize>> {
        let (before, share) =
            (&self.reached[..self.columns.len()], self.reached[self.columns.len()] / count as f64);
        let edge = |run: usize| before.partition_point(|&reached| reached < share * run as f64);
        tabulate(count, |run| edge(run)..edge(run + 1))
    }

    /// The columns times `x / size`.
    pub fn product(&self, x: &[f64], size: f64, threads: Threads) -> Vec<f32> {
        let works = &self.works[..x.len()];
        let [work] = vectorised!(sums(x.len(), |c| [if x[c] == 0.0 { 0.0 } else { works[c] }]));
        let threads = threads.sized_for(work - self.nrows as f64);
        let band = if self.is_sparse { SPARSE_BAND.max(self.nrows / threads.count()) } else { DENSE_BAND };
        threads.add_up(
            (self.nrows, 1),
            band,
            |count| self.runs(count),
            |rows, run, out| {
                let (mut dense, mut factors) = (Vec::with_capacity(run.len()), Vec::with_capacity(run.len()));
                for (column, x) in self.columns[run.clone()].iter().zip(&x[run]).filter(|(_, x)| **x != 0.0) {
                    let factor = flushed(x * column.norm * size.recip()) as f32;
                    match &column.entries {
                        Entries::Dense(values) => {
                            dense.push(&values[rows.clone()]);
                            factors.push(factor);
                        }
                        Entries::Sparse(pages) => scatter(pages, rows.start, factor, out),
                    }
                }
                add_multiples(|c| dense[c], &factors, out);
            },
        )
    }

    /// The columns' products with `u`.
    pub fn dots(&self, u: &[f32], threads: Threads) -> Vec<f64> {
        let threads = threads.sized_for(self.reached[self.columns.len()]);
        let (parts, mut out) = (self.runs(4 * threads.count() - 3), vec![0.0; self.columns.len()]);
        let outs = carve(&mut out, parts.iter().map(Range::len));
        threads.for_each(parts.iter().zip(outs), |(part, out)| self.write_dots(|c| part.start + c, u, out));
        out
    }

    /// The same for the columns at some `positions`.
    pub fn dots_of(&self, positions: &[usize], u: &[f32], threads: Threads) -> Vec<f64> {
        let (mut out, run) = (vec![0.0; positions.len()], positions.len().div_ceil(threads.count()).max(1));
        threads.for_each(positions.chunks(run).zip(out.chunks_mut(run)), |(at, out)| {
            self.write_dots(|c| at[c], u, out)
        });
        out
    }

    fn write_dots(&self, position: impl Fn(usize) -> usize, u: &[f32], out: &mut [f64]) {
        let mut dense = Vec::with_capacity(out.len());
        for (c, out) in out.iter_mut().enumerate() {
            match &self.columns[position(c)].entries {
                Entries::Dense(values) => dense.push((c, values)),
                Entries::Sparse(pages) => {
                    *out = pages.iter().zip(u.chunks(PAGE)).map(|(page, u)| page.dot(u).wide()).sum()
                }
            }
        }
        // Each sum is short enough for single precision.
        for rows in pieces(0..u.len(), DENSE_BAND) {
            let mut dots = vec![0.0; dense.len()];
            add_dots(|i| &dense[i].1[rows.clone()], &u[rows.clone()], &mut dots);
            dense.iter().zip(dots).for_each(|(&(c, _), dot)| out[c] += dot.wide());
        }
        out.iter_mut().enumerate().for_each(|(c, dot)| *dot *= self.columns[position(c)].norm);
    }

    /// The columns side by side at unit length, and their norms; if all are held dense.
    pub fn panel(&self) -> Option<(Vec<f32>, Vec<f64>)> {
        let mut panel = Vec::with_capacity(self.nrows * self.columns.len());
        for column in &self.columns {
            let Entries::Dense(values) = &column.entries else { return None };
            panel.extend_from_slice(values);
        }
        Some((panel, self.columns.iter().map(|column| column.norm).collect()))
    }

    /// Writes some rows of the column at `position`, less its mean. Returns false if it is not held dense.
    pub fn copy(&self, position: usize, rows: Range<usize>, out: &mut [f64]) -> bool {
        let Column { entries: Entries::Dense(values), norm, .. } = &self.columns[position] else {
            return false;
        };
        vectorised!(
            out.iter_mut().zip(&values[rows]).for_each(|(out, &value)| *out = f64::from(value) * norm)
        );
        true
    }
}

/// Adds `factor` times a column to `out`, which has its rows from `first` on.
fn scatter(pages: &[Page], first: usize, factor: f32, out: &mut [f32]) {
    for (page, start) in pages.iter().zip((0..first + out.len()).step_by(PAGE)).skip(first / PAGE) {
        let reach = |row: usize| match page.rows.last() {
            Some(&last) if start < row && row <= start + usize::from(last) => {
                page.rows.partition_point(|&r| start + usize::from(r) < row)
            }
            _ if row <= start => 0,
            _ => page.rows.len(),
        };
        let at = reach(first)..reach(first + out.len());
        for (&row, value) in page.rows[at.clone()].iter().zip(&page.values[at]) {
            // SAFETY: the page's rows are in rising order, and `at` holds just those that `out` has.
            unsafe { *out.get_unchecked_mut(start + usize::from(row) - first) += factor * value };
        }
    }
}

impl Page {
    fn push(&mut self, row: u16, value: f32) {
        assert!(self.rows.last().is_none_or(|&last| last < row), "rows must rise");
        self.rows.push(row);
        self.values.push(value);
    }

    fn dot(&self, u: &[f32]) -> f32 {
        assert!(self.rows.last().is_none_or(|&last| usize::from(last) < u.len()));
        // SAFETY: the rows are in rising order, and the last is within `u`.
        let entry = |row: u16| unsafe { *u.get_unchecked(usize::from(row)) };
        let ((rows, last_rows), (values, last_values)) =
            (self.rows.as_chunks::<8>(), self.values.as_chunks::<8>());
        let mut lanes = [0f32; 8];
        for (rows, values) in rows.iter().zip(values) {
            lanes = std::array::from_fn(|l| lanes[l] + values[l] * entry(rows[l]));
        }
        last_rows.iter().zip(last_values).map(|(&row, value)| value * entry(row)).sum::<f32>() + total(lanes)
    }
}
