//! One view of a rank's columns, whatever their layout and precision. Sums are in double precision.
//!
//! The methods of [`Matrix`] run on one thread; [`threaded`] shares them out.

mod column_major;
mod reordered;
mod row_major;
mod sparse;
pub mod threaded;

use std::ops::{AddAssign, Range};

pub use column_major::ColumnMajor;
pub use reordered::Reordered;
pub use row_major::RowMajor;
pub use sparse::{Flaw, Index, Sparse, check_structure};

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

    /// The number of stored entries in `columns`.
    fn entries(&self, columns: &[usize]) -> usize {
        self.nrows() * columns.len()
    }

    /// `out += part' u`.
    fn add_dots(&self, part: Part, u: &[f64], out: &mut [f64]);

    /// `out += part x`.
    fn add_product(&self, part: Part, x: &[f64], out: &mut [f64]);

    fn moments(&self, part: Part, shifts: &[f64], probe: Probe, out: &mut [Moments]);

    /// Writes `part` to `out`, column after column.
    fn copy(&self, part: Part, out: &mut [f64]);

    /// Calls `visit(row, value)` for the stored entries of a column, in order.
    fn visit(&self, column: usize, visit: &mut dyn FnMut(usize, f64)) {
        let mut values = vec![0.0; self.nrows()];
        self.copy(self.part(&[column]), &mut values);
        values.into_iter().enumerate().for_each(|(row, value)| visit(row, value));
    }

    /// All rows of `columns`.
    fn part<'a>(&self, columns: &'a [usize]) -> Part<'a> {
        Part { rows: 0..self.nrows(), columns }
    }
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
}
