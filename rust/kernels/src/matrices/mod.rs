//! One view of a rank's columns, whatever their layout and precision. Sums are in double precision.
//!
//! The methods of [`Matrix`] run on one thread; [`threaded`] shares them out.

mod column_major;
mod complex;
mod held;
mod packed;
mod reordered;
mod row_major;
mod scaled;
pub mod seen;
mod sparse;
mod stacked;
pub mod tall;
pub mod threaded;
pub mod transpose;

use std::ops::{AddAssign, Range};
use std::sync::Arc;

use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};

use crate::base::settings::{BLOCKING, COST};
use crate::base::vector::tabulate;
use crate::parallel::split::pieces;
pub use column_major::ColumnMajor;
pub use complex::{Complex, Half};
pub use held::Held;
pub use packed::Packed;
pub use reordered::Reordered;
pub use row_major::RowMajor;
pub use scaled::Scaled;
pub use sparse::{Flaw, Index, Sparse, check_structure};
pub use stacked::Stacked;

pub type Shared<'a> = Arc<dyn Matrix + 'a>;

#[derive(Clone, Copy, PartialEq)]
pub enum Storage {
    ColumnMajor,
    RowMajor,
    Sparse,
}

/// Some rows of some columns. Vectors that run along it have one entry for each of those.
#[derive(Clone)]
pub struct Part<'a> {
    pub rows: Range<usize>,
    pub columns: &'a [usize],
}

/// What is measured along the rows of a [`Part`].
#[derive(Clone, Copy)]
pub struct Probe<'a> {
    pub weights: &'a [f64],
    pub total_weight: f64,
    pub slope: &'a [f64],
}

/// For a column `a`, less a shift: the weighted sums of it and of its square; and `a . slope`.
#[derive(Clone, Copy, Default)]
pub struct Moments {
    pub first: f64,
    pub second: f64,
    pub dot: f64,
}

impl AddAssign for Moments {
    #[inline(always)]
    fn add_assign(&mut self, other: Self) {
        self.first += other.first;
        self.second += other.second;
        self.dot += other.dot;
    }
}

pub trait Matrix: Send + Sync {
    fn nrows(&self) -> usize;
    fn ncols(&self) -> usize;
    fn storage(&self) -> Storage;

    /// The work of reading one stored entry.
    fn entry_work(&self) -> f64;

    /// The number of stored entries in `columns`.
    fn entries(&self, columns: &[usize]) -> usize {
        self.nrows() * columns.len()
    }

    /// `out += part' u`.
    fn add_dots(&self, part: Part, u: &[f64], out: &mut [f64]);

    /// The same for `count` vectors. Both `u` and `out` have that many numbers for each entry.
    fn add_many_dots(&self, part: Part, count: usize, u: &[f64], out: &mut [f64]) {
        if count <= BLOCKING.few_vectors {
            return add_dots_in_turn(
                self,
                part,
                count,
                (2 * BLOCKING.tile_length, BLOCKING.tile_width),
                u,
                out,
            );
        }
        let mut tile = vec![0.0; BLOCKING.tile_length.min(part.rows.len()) * BLOCKING.tile_width];
        for (columns, out) in
            part.columns.chunks(BLOCKING.tile_width).zip(out.chunks_mut(BLOCKING.tile_width * count))
        {
            for (rows, u) in
                pieces(part.rows.clone(), BLOCKING.tile_length).zip(u.chunks(BLOCKING.tile_length * count))
            {
                let (height, tile) = (rows.len(), &mut tile[..rows.len() * columns.len()]);
                self.copy(Part { rows, columns }, tile);
                add_tile_dots(MatRef::from_column_major_slice(tile, height, columns.len()), u, out);
            }
        }
    }

    /// `out += part x`.
    fn add_product(&self, part: Part, x: &[f64], out: &mut [f64]);

    fn moments(&self, part: Part, shifts: &[f64], probe: Probe, out: &mut [Moments]);

    /// Writes `part` to `out`, column after column.
    fn copy(&self, part: Part, out: &mut [f64]);

    /// The same, row after row.
    fn copy_rows(&self, part: Part, out: &mut [f64]) {
        let (height, width, mut columns) = (part.rows.len(), part.columns.len(), vec![0.0; out.len()]);
        self.copy(part, &mut columns);
        MatMut::from_row_major_slice_mut(out, height, width)
            .copy_from(MatRef::from_column_major_slice(&columns, height, width));
    }

    /// Appends the stored entries in some `rows` of a column, each after its row, in order.
    fn list(&self, column: usize, rows: Range<usize>, out: &mut Vec<(usize, f64)>) {
        let mut values = vec![0.0; rows.len()];
        self.copy(Part { rows: rows.clone(), columns: &[column] }, &mut values);
        out.extend(rows.zip(values));
    }

    /// Calls `visit(row, value)` for all of them.
    fn visit(&self, column: usize, visit: &mut dyn FnMut(usize, f64)) {
        let mut entries = Vec::new();
        self.list(column, 0..self.nrows(), &mut entries);
        entries.into_iter().for_each(|(row, value)| visit(row, value));
    }

    /// All rows of `columns`.
    fn part<'a>(&self, columns: &'a [usize]) -> Part<'a> {
        Part { rows: 0..self.nrows(), columns }
    }
}

/// [`Matrix::add_many_dots`] one vector after another, on tiles of so many rows and columns.
fn add_dots_in_turn(
    matrix: &(impl Matrix + ?Sized),
    part: Part,
    count: usize,
    tile: (usize, usize),
    u: &[f64],
    out: &mut [f64],
) {
    let vectors = tabulate(count, |v| u.iter().skip(v).step_by(count).copied().collect::<Vec<_>>());
    for (columns, out) in part.columns.chunks(tile.1).zip(out.chunks_mut(tile.1 * count)) {
        let mut dots = vec![0.0; out.len()];
        for at in pieces(0..part.rows.len(), tile.0) {
            let rows = part.rows.start + at.start..part.rows.start + at.end;
            for (u, dots) in vectors.iter().zip(dots.chunks_mut(columns.len())) {
                matrix.add_dots(Part { rows: rows.clone(), columns }, &u[at.clone()], dots);
            }
        }
        out.iter_mut().enumerate().for_each(|(i, out)| *out += dots[i % count * columns.len() + i / count]);
    }
}

/// [`Matrix::add_many_dots`] for a tile in double precision.
fn add_tile_dots(tile: MatRef<'_, f64>, u: &[f64], out: &mut [f64]) {
    let count = out.len() / tile.ncols();
    let out = MatMut::from_column_major_slice_mut(out, count, tile.ncols());
    matmul(out, Accum::Add, MatRef::from_column_major_slice(u, count, tile.nrows()), tile, 1.0, Par::Seq);
}

/// Lines (columns or rows) of equal length, a fixed distance apart.
#[derive(Clone, Copy)]
pub struct Lines<'a, T> {
    pub data: &'a [T],
    pub count: usize,
    pub length: usize,
    pub stride: usize,
}

impl<'a, T> Lines<'a, T> {
    #[inline(always)]
    fn get(&self, line: usize, range: &Range<usize>) -> &'a [T] {
        &self.data[line * self.stride..][range.clone()]
    }

    fn entry_work(&self) -> f64 {
        if size_of::<T>() == 1 { COST.byte_entry } else { COST.dense_entry }
    }
}
