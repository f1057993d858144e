//! A matrix with its columns in another order, which makes every group consecutive without a copy.

use std::ops::Range;

use super::{Matrix, Moments, Part, Probe, Shared, Storage};
use crate::base::vector::pick;

pub struct Reordered<'a> {
    pub matrix: Shared<'a>,
    /// Column `j` here is column `order[j]` of `matrix`.
    pub order: Vec<usize>,
}

impl Matrix for Reordered<'_> {
    fn nrows(&self) -> usize {
        self.matrix.nrows()
    }

    fn ncols(&self) -> usize {
        self.order.len()
    }

    fn storage(&self) -> Storage {
        self.matrix.storage()
    }

    fn entry_work(&self) -> f64 {
        self.matrix.entry_work()
    }

    fn entries(&self, columns: &[usize]) -> usize {
        self.matrix.entries(&pick(&self.order, columns))
    }

    fn add_dots(&self, part: Part, u: &[f64], out: &mut [f64]) {
        self.matrix.add_dots(Part { columns: &pick(&self.order, part.columns), ..part }, u, out);
    }

    fn add_many_dots(&self, part: Part, count: usize, u: &[f64], out: &mut [f64]) {
        self.matrix.add_many_dots(Part { columns: &pick(&self.order, part.columns), ..part }, count, u, out);
    }

    fn add_product(&self, part: Part, x: &[f64], out: &mut [f64]) {
        self.matrix.add_product(Part { columns: &pick(&self.order, part.columns), ..part }, x, out);
    }

    fn moments(&self, part: Part, shifts: &[f64], probe: Probe, out: &mut [Moments]) {
        self.matrix.moments(Part { columns: &pick(&self.order, part.columns), ..part }, shifts, probe, out);
    }

    fn copy(&self, part: Part, out: &mut [f64]) {
        self.matrix.copy(Part { columns: &pick(&self.order, part.columns), ..part }, out);
    }

    fn copy_rows(&self, part: Part, out: &mut [f64]) {
        self.matrix.copy_rows(Part { columns: &pick(&self.order, part.columns), ..part }, out);
    }

    fn list(&self, column: usize, rows: Range<usize>, out: &mut Vec<(usize, f64)>) {
        self.matrix.list(self.order[column], rows, out);
    }
}
