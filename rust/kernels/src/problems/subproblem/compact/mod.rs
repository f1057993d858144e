//! A copy of this rank's working columns at 32, 16 or 8 bits an entry, which is less for each product to
//! read.
//!
//! It serves the model alone: slopes and certificates always come from the caller's matrix. Columns are held
//! at unit length, and centred where that fills in nothing, so they are exact only up to their means.

mod column;

use std::ops::Range;

use crate::base::plan::{Choice, Plan};
use crate::base::settings::{BLOCKING, STORAGE};
use crate::base::vector::{
    Entry, add_dots, add_multiples, collect, flushed, sum, sums_along, tabulate, vectorised,
};
use crate::parallel::split::{carve, pieces};
use crate::parallel::threads::Threads;
use crate::problems::design::Design;
pub use column::size;
use column::{Column, Entries, PAGE, copy_columns, scatter};

#[derive(Default)]
pub struct Compact {
    columns: Vec<Column>,
    nrows: usize,
    is_sparse: bool,
    /// The work of reading each column, and all those before each.
    works: Vec<f64>,
    reached: Vec<f64>,
}

impl Compact {
    /// Drops all but the matrix's columns `own`, which are in rising order. It must then [`Self::follow`] a
    /// set before it is used.
    pub fn keep(&mut self, own: &[usize]) {
        self.columns.retain(|column| own.binary_search(&column.number).is_ok());
    }

    /// Comes to hold just those columns.
    pub fn follow(&mut self, design: &Design, own: &[usize], plan: &Plan, threads: Threads) {
        plan.count(Choice::CompactCopy, 1);
        self.keep(own);
        let is_new = |j: &&usize| self.columns.binary_search_by_key(*j, |column| column.number).is_err();
        let new: Vec<usize> = own.iter().filter(is_new).copied().collect();
        let threads = threads.sized_for(design.matrix.entries(&new) as f64);
        let batch = new.len().div_ceil(4 * threads.count()).clamp(1, 64);
        let is_large = design.matrix.entries(own) as f64 > STORAGE.cached_entries;
        let copies = threads.map(new.chunks(batch), |new| copy_columns(design, new, plan, is_large));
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
        let (threads, inverse) = (threads.sized_for(work - self.nrows as f64), size.recip());
        let band = if self.is_sparse {
            BLOCKING.sparse_band.max(self.nrows / threads.count())
        } else {
            BLOCKING.dense_band
        };
        threads.add_up(
            (self.nrows, 1),
            band,
            |count| self.runs(count),
            |rows, run, out| {
                let (mut base, count) = (0.0, run.len());
                let (mut dense, mut rounded, mut levels) =
                    (Batch::new(count), Batch::new(count), Batch::new(count));
                for (column, x) in self.columns[run.clone()].iter().zip(&x[run]).filter(|(_, x)| **x != 0.0) {
                    let factor = flushed(x * inverse * column.unit) as f32;
                    base += x * inverse * column.base;
                    match &column.entries {
                        Entries::Dense(values) => dense.push(&values[rows.clone()], factor),
                        Entries::Rounded(values) => rounded.push(&values[rows.clone()], factor),
                        Entries::Levels(values) => levels.push(&values[rows.clone()], factor),
                        Entries::Sparse(pages) => scatter(pages, rows.start, factor, out),
                    }
                }
                dense.add_multiples(out);
                rounded.add_multiples(out);
                levels.add_multiples(out);
                if base != 0.0 {
                    vectorised!(out.iter_mut().for_each(|z| *z += base as f32));
                }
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
        let (mut dense, mut rounded, mut levels) =
            (Batch::new(out.len()), Batch::new(out.len()), Batch::new(out.len()));
        for (c, out) in out.iter_mut().enumerate() {
            match &self.columns[position(c)].entries {
                Entries::Dense(values) => dense.push(values, c),
                Entries::Rounded(values) => rounded.push(values, c),
                Entries::Levels(values) => levels.push(values, c),
                Entries::Sparse(pages) => {
                    *out = pages.iter().zip(u.chunks(PAGE)).map(|(page, u)| page.dot(u).wide()).sum()
                }
            }
        }
        dense.add_dots(u, out);
        rounded.add_dots(u, out);
        levels.add_dots(u, out);
        let all = if levels.lines.is_empty() { 0.0 } else { sum(&collect(u.iter().map(|u| u.wide()))) };
        for (c, dot) in out.iter_mut().enumerate() {
            let Column { unit, base, .. } = self.columns[position(c)];
            *dot = *dot * unit + base * all;
        }
    }

    /// The columns' entries side by side, and their units; if none is held sparse.
    pub fn panel(&self) -> Option<(Vec<f32>, Vec<f64>)> {
        let mut panel = Vec::with_capacity(self.nrows * self.columns.len());
        for column in &self.columns {
            match &column.entries {
                Entries::Dense(values) => panel.extend_from_slice(values),
                Entries::Rounded(values) => panel.extend(values.iter().map(|&a| f32::from(a))),
                Entries::Levels(values) => {
                    let base = (column.base / column.unit) as f32;
                    panel.extend(values.iter().map(|&a| base + f32::from(a)))
                }
                Entries::Sparse(_) => return None,
            }
        }
        Some((panel, self.columns.iter().map(|column| column.unit).collect()))
    }

    /// Writes some rows of the column at `position`, less its mean. Returns false if it is held sparse.
    pub fn copy(&self, position: usize, rows: Range<usize>, out: &mut [f64]) -> bool {
        fn write<T: Entry>(values: &[T], (unit, base): (f64, f64), out: &mut [f64]) {
            vectorised!(out.iter_mut().zip(values).for_each(|(out, a)| *out = a.wide() * unit + base))
        }
        let Column { entries, unit, base, .. } = &self.columns[position];
        match entries {
            Entries::Dense(values) => write(&values[rows], (*unit, *base), out),
            Entries::Levels(values) => write(&values[rows], (*unit, *base), out),
            Entries::Rounded(values) => write(&values[rows], (*unit, *base), out),
            Entries::Sparse(_) => return false,
        }
        true
    }
}

/// Dense columns of one kind, each with a tag: its factor, or its place in a result.
struct Batch<'a, T, Tag> {
    lines: Vec<&'a [T]>,
    tags: Vec<Tag>,
    most: usize,
}

impl<'a, T: Entry, Tag> Batch<'a, T, Tag> {
    fn new(most: usize) -> Self {
        Self { lines: Vec::new(), tags: Vec::new(), most }
    }

    #[inline(always)]
    fn push(&mut self, line: &'a [T], tag: Tag) {
        if self.lines.is_empty() {
            (self.lines, self.tags) = (Vec::with_capacity(self.most), Vec::with_capacity(self.most));
        }
        self.lines.push(line);
        self.tags.push(tag);
    }
}

impl<T: Entry> Batch<'_, T, f32> {
    fn add_multiples(&self, out: &mut [f32]) {
        add_multiples(|c| self.lines[c], &self.tags, out);
    }
}

impl<T: Entry> Batch<'_, T, usize> {
    /// In sums that are short enough for single precision.
    fn add_dots(&self, u: &[f32], out: &mut [f64]) {
        for rows in pieces(0..u.len(), BLOCKING.dense_band) {
            let mut dots = vec![0.0; self.lines.len()];
            add_dots(|i| &self.lines[i][rows.clone()], &u[rows.clone()], &mut dots);
            self.tags.iter().zip(dots).for_each(|(&c, dot)| out[c] += dot.wide());
        }
    }
}
