//! A matrix whose columns are multiplied as they are read, which standardises them without a copy.

use std::ops::Range;

use super::{Matrix, Moments, Part, Probe, Shared, Storage};
use crate::base::vector::{pick, tabulate, vectorised};

pub struct Scaled<'a> {
    pub matrix: Shared<'a>,
    pub factors: Vec<f64>,
}

impl Scaled<'_> {
    /// Adds to `out` what `fill` writes for the plain `columns`, `count` numbers for each.
    fn add_scaled(&self, columns: &[usize], count: usize, out: &mut [f64], fill: impl FnOnce(&mut [f64])) {
        let mut plain = vec![0.0; out.len()];
        fill(&mut plain);
        for ((out, plain), &column) in out.chunks_mut(count).zip(plain.chunks(count)).zip(columns) {
            out.iter_mut().zip(plain).for_each(|(out, plain)| *out += self.factors[column] * plain);
        }
    }
}

impl Matrix for Scaled<'_> {
    fn nrows(&self) -> usize {
        self.matrix.nrows()
    }

    fn ncols(&self) -> usize {
        self.matrix.ncols()
    }

    fn storage(&self) -> Storage {
        self.matrix.storage()
    }

    fn entry_work(&self) -> f64 {
        self.matrix.entry_work()
    }

    fn entries(&self, columns: &[usize]) -> usize {
        self.matrix.entries(columns)
    }

    fn add_dots(&self, part: Part, u: &[f64], out: &mut [f64]) {
        self.add_scaled(part.columns, 1, out, |plain| self.matrix.add_dots(part.clone(), u, plain));
    }

    fn add_many_dots(&self, part: Part, count: usize, u: &[f64], out: &mut [f64]) {
        self.add_scaled(part.columns, count, out, |plain| {
            self.matrix.add_many_dots(part.clone(), count, u, plain)
        });
    }

    fn add_product(&self, part: Part, x: &[f64], out: &mut [f64]) {
        let x = tabulate(x.len(), |c| x[c] * self.factors[part.columns[c]]);
        self.matrix.add_product(part, &x, out);
    }

    fn moments(&self, part: Part, shifts: &[f64], probe: Probe, out: &mut [Moments]) {
        let factors = pick(&self.factors, part.columns);
        self.matrix.moments(part, &tabulate(shifts.len(), |c| shifts[c] / factors[c]), probe, out);
        for (out, f) in out.iter_mut().zip(factors) {
            *out = Moments { first: f * out.first, second: f * (f * out.second), dot: f * out.dot };
        }
    }

    fn copy(&self, part: Part, out: &mut [f64]) {
        self.matrix.copy(part.clone(), out);
        vectorised!(for (&column, out) in part.columns.iter().zip(out.chunks_mut(part.rows.len().max(1))) {
            let factor = self.factors[column];
            out.iter_mut().for_each(|out| *out *= factor);
        })
    }

    fn copy_rows(&self, part: Part, out: &mut [f64]) {
        let factors = pick(&self.factors, part.columns);
        self.matrix.copy_rows(part, out);
        vectorised!(for row in out.chunks_mut(factors.len().max(1)) {
            row.iter_mut().zip(&factors).for_each(|(out, factor)| *out *= factor);
        })
    }

    fn list(&self, column: usize, rows: Range<usize>, out: &mut Vec<(usize, f64)>) {
        let start = out.len();
        self.matrix.list(column, rows, out);
        out[start..].iter_mut().for_each(|(_, value)| *value *= self.factors[column]);
    }
}
