//! A single-precision copy of this rank's working columns, which halves what each product has to read.
//!
//! It serves the model alone: slopes and certificates always come from the caller's matrix. Columns are held
//! at unit length, and centred where that fills in nothing, so they are exact only up to their means.

use std::ops::Range;

use crate::base::tuning::{COMPACT_DENSE_ENTRY, COMPACT_SPARSE_ENTRY, DENSE_ENOUGH};
use crate::base::vector::{add_dots, add_multiples, largest, positions, tabulate, vectorised};
use crate::parallel::threads::{Threads, carve, pieces, weighted_split};
use crate::problems::design::Design;

/// Sparse rows are numbered within pages of this many, so that 16 bits reach all of a page and no further.
const PAGE: usize = 1 << 16;

enum Entries {
    Dense(Box<[f32]>),
    /// The rows and values in each page.
    Sparse(Vec<(Vec<u16>, Vec<f32>)>),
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
    /// `nrows`, rounded up to whole pages if any column is sparse.
    padded: usize,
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

/// Numbers too small to matter would be subnormal in products, and slow.
#[inline(always)]
pub fn flushed(value: f64) -> f64 {
    if value.abs() < 1e-18 { 0.0 } else { value }
}

fn copy_columns(design: &Design, numbers: &[usize]) -> Vec<Column> {
    let (matrix, m) = (&*design.matrix, design.matrix.nrows());
    let column = |number: usize, entries: Entries| Column {
        number,
        norm: design.scale(number).sqrt(),
        work: size(matrix.entries(&[number]), m).1,
        entries,
    };
    let (dense, sparse): (Vec<usize>, Vec<usize>) =
        numbers.iter().partition(|&&j| is_dense(matrix.entries(&[j]), m));
    let mut values = tabulate(dense.len(), |_| Vec::with_capacity(m));
    let mut raw = vec![0.0; m.min(512) * dense.len()];
    for rows in pieces(0..m, 512).filter(|_| !dense.is_empty()) {
        let raw = &mut raw[..rows.len() * dense.len()];
        matrix.copy(crate::matrices::Part { rows: rows.clone(), columns: &dense }, raw);
        for ((&j, raw), values) in dense.iter().zip(raw.chunks_mut(rows.len())).zip(&mut values) {
            let (mean, scale, start) = (design.means[j], design.scale(j).sqrt().recip(), values.len());
            values.resize(start + raw.len(), 0.0);
            vectorised!(
                values[start..].iter_mut().zip(raw).for_each(|(out, a)| *out = single((*a - mean) * scale))
            );
        }
    }
    let mut columns: Vec<Column> =
        dense.iter().zip(values).map(|(&j, values)| column(j, Entries::Dense(values.into()))).collect();
    for j in sparse {
        let (count, scale) = (matrix.entries(&[j]) / m.div_ceil(PAGE), design.scale(j).sqrt().recip());
        let mut pages =
            tabulate(m.div_ceil(PAGE), |_| (Vec::with_capacity(count), Vec::with_capacity(count)));
        matrix.visit(j, &mut |row, value| {
            pages[row / PAGE].0.push(row as u16);
            pages[row / PAGE].1.push(single(value * scale));
        });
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
    /// Comes to hold just the columns `own`, which are in rising order.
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
        let any_sparse = self.columns.iter().any(|column| matches!(column.entries, Entries::Sparse(_)));
        self.padded = self.nrows.next_multiple_of(if any_sparse { PAGE } else { 1 });
    }

    /// The columns times `x`.
    pub fn product(&self, x: &[f64], threads: Threads) -> Vec<f64> {
        let factors = tabulate(x.len(), |c| x[c] * self.columns[c].norm);
        let size = largest(&factors);
        let used = positions(&factors, |_, factor| factor.abs() > 1e-18 * size);
        let works = tabulate(used.len(), |i| self.columns[used[i]].work);
        let threads = threads.sized_for(works.iter().sum::<f64>() - self.nrows as f64);
        let partials = threads.map(weighted_split(&works, threads.count()).into_iter(), |part| {
            let (mut out, mut dense, mut dense_factors) = (vec![0f32; self.padded], Vec::new(), Vec::new());
            for &c in &used[part] {
                let factor = (factors[c] / size) as f32;
                match &self.columns[c].entries {
                    Entries::Dense(values) => {
                        dense.push(values);
                        dense_factors.push(factor);
                    }
                    Entries::Sparse(pages) => pages
                        .iter()
                        .zip(out.as_chunks_mut().0)
                        .for_each(|((rows, values), out)| scatter(rows, values, factor, out)),
                }
            }
            add_multiples(|c| &dense[c][..], &dense_factors, &mut out[..self.nrows]);
            out
        });
        let mut out = vec![0.0; self.nrows];
        add_multiples(|part| &partials[part][..], &vec![size; partials.len()], &mut out);
        out
    }

    /// The columns' products with `u`.
    pub fn dots(&self, u: &[f64], threads: Threads) -> Vec<f64> {
        let (size, mut short) = (largest(u), vec![0f32; self.padded]);
        if self.padded > self.nrows || self.nrows.is_multiple_of(PAGE) {
            vectorised!(
                short.iter_mut().zip(u).for_each(|(short, u)| *short = flushed(u * size.recip()) as f32)
            );
        }
        let works = tabulate(self.columns.len(), |c| self.columns[c].work);
        let threads = threads.sized_for(works.iter().sum());
        let (parts, mut out) = (weighted_split(&works, threads.count()), vec![0.0; works.len()]);
        let outs = carve(&mut out, parts.iter().map(Range::len));
        threads.for_each(parts.iter().zip(outs), |(part, out)| {
            let (columns, mut dense) = (&self.columns[part.clone()], Vec::new());
            for (c, column) in columns.iter().enumerate() {
                match &column.entries {
                    Entries::Dense(values) => dense.push((c, values)),
                    Entries::Sparse(pages) => {
                        let dots = pages
                            .iter()
                            .zip(short.as_chunks().0)
                            .map(|((rows, values), u)| gather(rows, values, u));
                        out[c] = f64::from(dots.sum::<f32>()) * size * column.norm;
                    }
                }
            }
            let mut dots = vec![0.0; dense.len()];
            add_dots(|i| &dense[i].1[..], u, &mut dots);
            dense.iter().zip(dots).for_each(|(&(c, _), dot)| out[c] = dot * columns[c].norm);
        });
        out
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

fn scatter(rows: &[u16], values: &[f32], factor: f32, out: &mut [f32; PAGE]) {
    rows.iter().zip(values).for_each(|(&row, value)| out[usize::from(row)] += factor * value);
}

fn gather(rows: &[u16], values: &[f32], u: &[f32; PAGE]) -> f32 {
    let ((rows, last_rows), (values, last_values)) = (rows.as_chunks::<8>(), values.as_chunks::<8>());
    let mut lanes = [0f32; 8];
    for (rows, values) in rows.iter().zip(values) {
        lanes = std::array::from_fn(|l| lanes[l] + values[l] * u[usize::from(rows[l])]);
    }
    let rest = last_rows.iter().zip(last_values).map(|(&row, value)| value * u[usize::from(row)]);
    rest.sum::<f32>()
        + ((lanes[0] + lanes[4]) + (lanes[1] + lanes[5]))
        + ((lanes[2] + lanes[6]) + (lanes[3] + lanes[7]))
}
