//! A copy of this rank's working columns at 32 or 16 bits an entry, which is less for each product to read.
//!
//! It serves the model alone: slopes and certificates always come from the caller's matrix. Columns are held
//! at unit length, and centred where that fills in nothing, so they are exact only up to their means.

use std::ops::Range;

use crate::base::tuning::{
    COMPACT_DENSE_ENTRY, COMPACT_SPARSE_ENTRY, DENSE_BAND, DENSE_ENOUGH, ROUNDED, SPARSE_BAND,
};
use crate::base::vector::{Entry, add_dots, add_multiples, flushed, sums_along, tabulate, total, vectorised};
use crate::parallel::split::{carve, pieces};
use crate::parallel::threads::Threads;
use crate::problems::design::Design;

/// Sparse rows are numbered within pages of this many, so that 16 bits serve.
const PAGE: usize = 1 << 16;

enum Entries {
    Dense(Box<[f32]>),
    /// Whole multiples of the column's unit.
    Rounded(Box<[i16]>),
    Sparse(Vec<Page>),
}

/// Filled only by [`Page::push`], which sees to it that the rows rise.
struct Page {
    rows: Vec<u16>,
    values: Vec<f32>,
}

struct Column {
    number: usize,
    /// What its entries are multiplied by: its norm, or a share of that.
    unit: f64,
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

fn copy_columns(design: &Design, numbers: &[usize], may_round: bool) -> Vec<Column> {
    let (matrix, m) = (design.source(numbers), design.matrix.nrows());
    let column = |number: usize, entries: Entries| Column {
        number,
        unit: design.scale(number * design.outputs).sqrt(),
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
    columns.iter_mut().filter(|_| may_round).for_each(|column| column.round(design.total_weight));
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

impl Column {
    /// Goes over to 16 bits, unless a few outlying entries would leave too few for the rest.
    fn round(&mut self, total_weight: f64) {
        /// Adding this to a small number rounds it to an integer, which is left in the low bits.
        const ROUNDER: f32 = 1.5 * (1 << 23) as f32;
        let Entries::Dense(values) = &self.entries else { return };
        let top = f32::from_bits(vectorised!(values.iter().map(|a| a.abs().to_bits()).fold(0, u32::max)));
        let step = top / f32::from(i16::MAX);
        if step.is_normal() && step.wide() * (total_weight / 12.0).sqrt() <= ROUNDED.1 {
            let mut rounded = vec![0; values.len()];
            let pairs = rounded.iter_mut().zip(values);
            vectorised!(pairs.for_each(|(out, a)| *out = (a * step.recip() + ROUNDER).to_bits() as i16));
            (self.unit, self.entries) = (self.unit * step.wide(), Entries::Rounded(rounded.into()));
        }
    }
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
        let may_round = design.matrix.entries(own) as f64 > ROUNDED.0;
        let copies = threads.map(new.chunks(batch), |new| copy_columns(design, new, may_round));
        self.columns.extend(copies.into_iter().flatten());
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
        let [work] =
            vectorised!(sums_along([x, &self.works], |[x, work]| [if x == 0.0 { 0.0 } else { work }]));
        let threads = threads.sized_for(work - self.nrows as f64);
        let band = if self.is_sparse { SPARSE_BAND.max(self.nrows / threads.count()) } else { DENSE_BAND };
        threads.add_up(
            (self.nrows, 1),
            band,
            |count| self.runs(count),
            |rows, run, out| {
                let (mut dense, mut rounded) = ((Vec::new(), Vec::new()), (Vec::new(), Vec::new()));
                for (column, x) in self.columns[run.clone()].iter().zip(&x[run]).filter(|(_, x)| **x != 0.0) {
                    let factor = flushed(x * column.unit * size.recip()) as f32;
                    match &column.entries {
                        Entries::Dense(values) => dense.extend([(&values[rows.clone()], factor)]),
                        Entries::Rounded(values) => rounded.extend([(&values[rows.clone()], factor)]),
                        Entries::Sparse(pages) => scatter(pages, rows.start, factor, out),
                    }
                }
                add_multiples(|c| dense.0[c], &dense.1, out);
                add_multiples(|c| rounded.0[c], &rounded.1, out);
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
        let (mut dense, mut rounded) = (Vec::new(), Vec::new());
        for (c, out) in out.iter_mut().enumerate() {
            match &self.columns[position(c)].entries {
                Entries::Dense(values) => dense.push((c, &values[..])),
                Entries::Rounded(values) => rounded.push((c, &values[..])),
                Entries::Sparse(pages) => {
                    *out = pages.iter().zip(u.chunks(PAGE)).map(|(page, u)| page.dot(u).wide()).sum()
                }
            }
        }
        add_dense_dots(&dense, u, out);
        add_dense_dots(&rounded, u, out);
        out.iter_mut().enumerate().for_each(|(c, dot)| *dot *= self.columns[position(c)].unit);
    }

    /// The columns' entries side by side, and their units; if none is held sparse.
    pub fn panel(&self) -> Option<(Vec<f32>, Vec<f64>)> {
        let mut panel = Vec::with_capacity(self.nrows * self.columns.len());
        for column in &self.columns {
            match &column.entries {
                Entries::Dense(values) => panel.extend_from_slice(values),
                Entries::Rounded(values) => panel.extend(values.iter().map(|&a| f32::from(a))),
                Entries::Sparse(_) => return None,
            }
        }
        Some((panel, self.columns.iter().map(|column| column.unit).collect()))
    }

    /// Writes some rows of the column at `position`, less its mean. Returns false if it is held sparse.
    pub fn copy(&self, position: usize, rows: Range<usize>, out: &mut [f64]) -> bool {
        fn write<T: Entry>(values: &[T], unit: f64, out: &mut [f64]) {
            vectorised!(out.iter_mut().zip(values).for_each(|(out, a)| *out = a.wide() * unit))
        }
        let Column { entries, unit, .. } = &self.columns[position];
        match entries {
            Entries::Dense(values) => write(&values[rows], *unit, out),
            Entries::Rounded(values) => write(&values[rows], *unit, out),
            Entries::Sparse(_) => return false,
        }
        true
    }
}

/// Adds each column's product with `u` at its place in `out`, in sums that are short enough for single
/// precision.
fn add_dense_dots<T: Entry>(columns: &[(usize, &[T])], u: &[f32], out: &mut [f64]) {
    for rows in pieces(0..u.len(), DENSE_BAND) {
        let mut dots = vec![0.0; columns.len()];
        add_dots(|i| &columns[i].1[rows.clone()], &u[rows.clone()], &mut dots);
        columns.iter().zip(dots).for_each(|(&(c, _), dot)| out[c] += dot.wide());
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
