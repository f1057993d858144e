//! A complex matrix, read in place as the real one of twice the size.
//!
//! ```text
//!                    column 2j    column 2j + 1
//!     row 2i          re a_ij       -im a_ij
//!     row 2i + 1      im a_ij        re a_ij
//! ```

use std::ops::Range;
use std::sync::Arc;

use super::{Matrix, Moments, Part, Probe, Shared, Stacked, Storage};
use crate::base::settings::BLOCKING;
use crate::base::vector::{Entry, sum, tabulate};

/// A complex number that reads as its real part (0), or as its imaginary part (1).
#[derive(Clone, Copy)]
#[repr(transparent)]
pub struct Half<T, const PART: usize>([T; 2]);

// SAFETY: it is an array of numbers and nothing else.
unsafe impl<T: Entry, const PART: usize> bytemuck::Zeroable for Half<T, PART> {}
// SAFETY: likewise.
unsafe impl<T: Entry, const PART: usize> bytemuck::Pod for Half<T, PART> {}

impl<T: Entry, const PART: usize> From<Half<T, PART>> for f64 {
    #[inline(always)]
    fn from(number: Half<T, PART>) -> Self {
        number.0[PART].wide()
    }
}

pub struct Complex<'a> {
    /// The real and the imaginary parts of column `j` are its columns `j step` and `j step + offset`.
    parts: Shared<'a>,
    step: usize,
    offset: usize,
}

/// Some columns of the real matrix, whose parts stay in cache while they are read for both kinds of row.
struct Tile {
    /// Their positions in a [`Part`].
    at: Range<usize>,
    /// The real parts of their complex columns, and then the imaginary ones.
    parts: Vec<usize>,
    /// For each, and for the even rows and the odd: which of the `parts` it has there, and with which sign.
    sources: Vec<[(usize, f64); 2]>,
}

impl<'a> Complex<'a> {
    /// From a matrix whose columns are real and imaginary parts by turns.
    pub fn interleaved(parts: Shared<'a>) -> Self {
        Self { parts, step: 2, offset: 1 }
    }

    /// From two matrices that store the same entries.
    pub fn split(real: Shared<'a>, imaginary: Shared<'a>) -> Self {
        Self { step: 1, offset: real.ncols(), parts: Arc::new(Stacked::new(vec![real, imaginary])) }
    }

    fn tiles(&self, columns: &[usize]) -> impl Iterator<Item = Tile> {
        let width =
            if self.storage() == Storage::ColumnMajor { BLOCKING.tile_width } else { BLOCKING.tile_length };
        columns.chunks(width).enumerate().map(move |(number, columns)| {
            let runs = || columns.chunk_by(|a, b| a / 2 == b / 2);
            let mut parts: Vec<usize> = runs().map(|run| run[0] / 2 * self.step).collect();
            let (count, mut sources) = (parts.len(), Vec::with_capacity(columns.len()));
            for (real, run) in runs().enumerate() {
                parts.push(parts[real] + self.offset);
                let kinds = [[(real, 1.0), (count + real, 1.0)], [(count + real, -1.0), (real, 1.0)]];
                sources.extend(run.iter().map(|column| kinds[column % 2]));
            }
            Tile { at: number * width..number * width + columns.len(), parts, sources }
        })
    }
}

/// The complex rows that real `rows` touch.
fn touched(rows: &Range<usize>) -> Range<usize> {
    rows.start / 2..rows.end.div_ceil(2)
}

/// A vector with `count` numbers for each of the `rows`, with zeros for the rest of the rows that they touch.
fn padded(rows: &Range<usize>, count: usize, values: &[f64]) -> Vec<f64> {
    let mut whole = vec![0.0; 2 * count * touched(rows).len()];
    whole[rows.start % 2 * count..][..values.len()].copy_from_slice(values);
    whole
}

/// Each of the `rows`, as its kind (even or odd) and its place among those that they touch.
fn places(rows: &Range<usize>) -> impl Iterator<Item = (usize, usize)> + use<> {
    (rows.start % 2..rows.start % 2 + rows.len()).map(|row| (row % 2, row / 2))
}

impl Matrix for Complex<'_> {
    fn nrows(&self) -> usize {
        2 * self.parts.nrows()
    }

    fn ncols(&self) -> usize {
        self.parts.ncols()
    }

    fn storage(&self) -> Storage {
        self.parts.storage()
    }

    /// Each stored number is two of its entries.
    fn entry_work(&self) -> f64 {
        0.5 * self.parts.entry_work()
    }

    fn entries(&self, columns: &[usize]) -> usize {
        match self.storage() {
            Storage::Sparse => {
                2 * self.parts.entries(&tabulate(columns.len(), |c| columns[c] / 2 * self.step))
            }
            _ => self.nrows() * columns.len(),
        }
    }

    fn add_dots(&self, part: Part, u: &[f64], out: &mut [f64]) {
        self.add_many_dots(part, 1, u, out)
    }

    fn add_many_dots(&self, part: Part, count: usize, u: &[f64], out: &mut [f64]) {
        let u = padded(&part.rows, count, u);
        for Tile { at, parts, sources } in self.tiles(part.columns) {
            let mut dots = vec![0.0; 2 * count * parts.len()];
            self.parts.add_many_dots(
                Part { rows: touched(&part.rows), columns: &parts },
                2 * count,
                &u,
                &mut dots,
            );
            for (out, [(even, sign), (odd, _)]) in out[at.start * count..].chunks_mut(count).zip(sources) {
                for (v, out) in out.iter_mut().enumerate() {
                    *out += sign * dots[2 * even * count + v] + dots[(2 * odd + 1) * count + v];
                }
            }
        }
    }

    fn add_product(&self, part: Part, x: &[f64], out: &mut [f64]) {
        let rows = touched(&part.rows);
        let mut sums = [(); 2].map(|()| vec![0.0; rows.len()]);
        for Tile { at, parts, sources } in self.tiles(part.columns) {
            for (kind, sums) in sums.iter_mut().enumerate() {
                let mut factors = vec![0.0; parts.len()];
                sources
                    .iter()
                    .zip(&x[at.clone()])
                    .for_each(|(from, x)| factors[from[kind].0] += from[kind].1 * x);
                self.parts.add_product(Part { rows: rows.clone(), columns: &parts }, &factors, sums);
            }
        }
        out.iter_mut().zip(places(&part.rows)).for_each(|(out, (kind, row))| *out += sums[kind][row]);
    }

    fn moments(&self, part: Part, shifts: &[f64], probe: Probe, out: &mut [Moments]) {
        let [weights, slope] = [probe.weights, probe.slope].map(|values| {
            let whole = padded(&part.rows, 1, values);
            [0, 1].map(|kind| tabulate(whole.len() / 2, |row| whole[2 * row + kind]))
        });
        let probes = [0, 1].map(|kind| Probe {
            weights: &weights[kind],
            total_weight: sum(&weights[kind]).min(probe.total_weight),
            slope: &slope[kind],
        });
        out.fill(Moments::default());
        for Tile { at, parts, sources } in self.tiles(part.columns) {
            for (kind, probe) in probes.into_iter().enumerate() {
                let (mut about, mut found) = (vec![0.0; parts.len()], vec![Moments::default(); parts.len()]);
                let sources = sources.iter().map(|from| from[kind]);
                sources
                    .clone()
                    .zip(&shifts[at.clone()])
                    .for_each(|((from, sign), shift)| about[from] = sign * shift);
                self.parts.moments(
                    Part { rows: touched(&part.rows), columns: &parts },
                    &about,
                    probe,
                    &mut found,
                );
                for (out, (from, sign)) in out[at.clone()].iter_mut().zip(sources) {
                    let Moments { first, second, dot } = found[from];
                    *out += Moments { first: sign * first, second, dot: sign * dot };
                }
            }
        }
    }

    fn copy(&self, part: Part, out: &mut [f64]) {
        let (rows, height) = (touched(&part.rows), part.rows.len().max(1));
        for Tile { at, parts, sources } in self.tiles(part.columns) {
            let mut entries = vec![0.0; rows.len() * parts.len()];
            self.parts.copy(Part { rows: rows.clone(), columns: &parts }, &mut entries);
            for (out, from) in out.chunks_mut(height).skip(at.start).zip(sources) {
                for (out, (kind, row)) in out.iter_mut().zip(places(&part.rows)) {
                    *out = from[kind].1 * entries[from[kind].0 * rows.len() + row];
                }
            }
        }
    }

    fn list(&self, column: usize, rows: Range<usize>, out: &mut Vec<(usize, f64)>) {
        let [real, imaginary] = [0, self.offset].map(|offset| {
            let mut entries = Vec::new();
            self.parts.list(column / 2 * self.step + offset, touched(&rows), &mut entries);
            entries
        });
        for ((row, re), (_, im)) in real.into_iter().zip(imaginary) {
            let pair = (2 * row..).zip([[re, im], [-im, re]][column % 2]);
            out.extend(pair.filter(|(row, _)| rows.contains(row)));
        }
    }
}
