//! One column of the compact copy, in the fewest bits that its entries allow.

use crate::base::plan::{Choice, Plan};
use crate::base::settings::{COST, STORAGE};
use crate::base::vector::{Entry, flushed, tabulate, total, vectorised};
use crate::parallel::split::pieces;
use crate::problems::design::Design;

/// Sparse rows are numbered within pages of this many, so that 16 bits serve.
pub const PAGE: usize = 1 << 16;

/// Adding this to a small number rounds it to an integer, which is left in the low bits.
const ROUNDER: f32 = 1.5 * (1 << 23) as f32;

pub enum Entries {
    Dense(Box<[f32]>),
    /// Whole multiples of the column's unit.
    Rounded(Box<[i16]>),
    /// The same, above the column's base.
    Levels(Box<[u8]>),
    Sparse(Vec<Page>),
}

/// Filled only by [`Page::push`], which sees to it that the rows rise.
pub struct Page {
    rows: Vec<u16>,
    values: Vec<f32>,
}

pub struct Column {
    pub number: usize,
    /// What its entries are multiplied by: its norm, or a share of that.
    pub unit: f64,
    /// What is then added to them.
    pub base: f64,
    pub work: f64,
    pub entries: Entries,
}

fn is_dense(entries: usize, nrows: usize) -> bool {
    entries as f64 >= STORAGE.dense_column * nrows as f64
}

/// The most bytes of a column with so many entries, and the work of reading it. Fewer bits are taken only
/// once the copy has outgrown the cache, and make up for that.
pub fn size(entries: usize, nrows: usize) -> (f64, f64) {
    match is_dense(entries, nrows) {
        true => (4.0 * nrows as f64, COST.compact_dense_entry * nrows as f64),
        false => (6.0 * entries as f64 + 150.0, COST.compact_sparse_entry * entries as f64 + 10.0),
    }
}

/// Dense ones try fewer bits if the whole copy `is_large`.
pub fn copy_columns(design: &Design, numbers: &[usize], plan: &Plan, is_large: bool) -> Vec<Column> {
    let (matrix, m) = (design.source(numbers), design.matrix.nrows());
    let column = |number: usize, entries: Entries| Column {
        number,
        unit: design.scale(number * design.outputs).sqrt(),
        base: 0.0,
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
    columns.iter_mut().for_each(|column| column.round(design.total_weight, plan, is_large));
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
    /// Goes over to 8 bits if its entries are on a grid; or to 16, unless a few outlying entries would leave
    /// too few for the rest.
    fn round(&mut self, total_weight: f64, plan: &Plan, is_large: bool) {
        let [bytes, shorts] =
            [Choice::ByteEntries, Choice::ShortEntries].map(|choice| plan.allows(choice, is_large));
        let (Entries::Dense(values), true) = (&self.entries, bytes || shorts) else { return };
        let ([least, most], allowed) =
            (extremes(values), (STORAGE.rounding_error / total_weight.sqrt()) as f32);
        let step = most.max(-least) / f32::from(i16::MAX);
        if let Some((levels, step)) = bytes.then(|| levels(values, [least, most], allowed)).flatten() {
            plan.count(Choice::ByteEntries, 1);
            (self.base, self.entries) = (self.unit * least.wide(), Entries::Levels(levels));
            self.unit *= step.wide();
        } else if shorts && step.is_normal() && step <= 12f32.sqrt() * allowed {
            plan.count(Choice::ShortEntries, 1);
            let mut rounded = vec![0; values.len()];
            let pairs = rounded.iter_mut().zip(values);
            vectorised!(pairs.for_each(|(out, a)| *out = (a * step.recip() + ROUNDER).to_bits() as i16));
            (self.unit, self.entries) = (self.unit * step.wide(), Entries::Rounded(rounded.into()));
        }
    }
}

/// The least and the greatest of some `values`.
fn extremes(values: &[f32]) -> [f32; 2] {
    // These integers are ordered as the numbers are, and vectorise.
    let flip = |bits: i32| bits ^ ((bits >> 31) & i32::MAX);
    let keys = values.iter().map(|a| flip(a.to_bits() as i32));
    let (least, most) = vectorised!(keys.fold((i32::MAX, i32::MIN), |(a, b), key| (a.min(key), b.max(key))));
    [least, most].map(|key| f32::from_bits(flip(key) as u32))
}

/// The `values` as steps up from the least, and the step; if that is `allowed`'s error at most, as for
/// genotypes, indicators and small counts.
fn levels(values: &[f32], [least, most]: [f32; 2], allowed: f32) -> Option<(Box<[u8]>, f32)> {
    let rises = values.iter().map(|a| (a - least).to_bits().wrapping_sub(1));
    let count = ((most - least)
        / f32::from_bits(vectorised!(rises.fold(u32::MAX, u32::min)).wrapping_add(1)))
    .round();
    let step = Some((most - least) / count).filter(|step| count <= 255.0 && step.is_normal())?;
    let mut levels = vec![0; values.len()];
    let error = vectorised!(levels.iter_mut().zip(values).fold(0, |error, (out, a)| {
        let rounded = (a - least) * step.recip() + ROUNDER;
        *out = rounded.to_bits() as u8;
        (a - least - step * (rounded - ROUNDER)).abs().to_bits().max(error)
    }));
    (f32::from_bits(error) <= allowed).then(|| (levels.into(), step))
}

/// Rows of no weight do not count in a column's norm, and so may hold anything.
#[inline(always)]
fn single(value: f64) -> f32 {
    if value.abs() > 1e18 { 0.0 } else { flushed(value) as f32 }
}

/// Adds `factor` times a column to `out`, which has its rows from `first` on.
pub fn scatter(pages: &[Page], first: usize, factor: f32, out: &mut [f32]) {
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

    pub fn dot(&self, u: &[f32]) -> f32 {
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

#[cfg(test)]
mod tests {
    use super::*;

    /// The form that a column of about unit length takes, and the greatest error in an entry.
    fn rounded(entry: impl Fn(usize) -> f32) -> (&'static str, f64) {
        let values = tabulate(900, entry);
        let entries = Entries::Dense(values.clone().into());
        let mut column = Column { number: 0, unit: 1.0, base: 0.0, work: 0.0, entries };
        column.round(900.0, &Plan::new(), true);
        let (form, held): (_, Vec<f64>) = match &column.entries {
            Entries::Levels(held) => ("levels", held.iter().map(|a| a.wide()).collect()),
            Entries::Rounded(held) => ("rounded", held.iter().map(|a| a.wide()).collect()),
            _ => return ("as it was", 0.0),
        };
        let errors =
            held.iter().zip(values).map(|(held, a)| (column.base + column.unit * held - a.wide()).abs());
        (form, errors.fold(0.0, f64::max))
    }

    #[test]
    fn columns_take_the_fewest_bits_that_keep_their_entries() {
        for (wanted, (form, error)) in [
            ("levels", rounded(|i| 0.04 * (i % 3) as f32 - 0.031)),
            ("levels", rounded(|i| 0.0004 * (i % 256) as f32 - 0.05)),
            ("rounded", rounded(|i| 0.0004 * (i % 257) as f32 - 0.05)),
            ("rounded", rounded(|i| [-0.04, 0.0, 0.013, 0.04][i % 4])),
            ("rounded", rounded(|i| 0.05 * (i as f32).sin())),
            ("rounded", rounded(|_| 0.03)),
            ("as it was", rounded(|i| if i == 0 { 0.99 } else { 0.005 * (i as f32).sin() })),
            ("as it was", rounded(|_| 0.0)),
        ] {
            assert!(form == wanted && error < 1e-6, "{form} for {wanted}, off by {error}");
        }
    }
}
