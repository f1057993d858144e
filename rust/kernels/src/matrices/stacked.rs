//! Matrices of any kinds, side by side.

use std::ops::Range;

use super::{Matrix, Moments, Part, Probe, Shared, Storage};
use crate::base::vector::tabulate;

pub struct Stacked<'a> {
    matrices: Vec<Shared<'a>>,
    /// The first column of each, and the number of columns of all.
    edges: Vec<usize>,
    /// That of the matrix that is the most work.
    storage: Storage,
    entry_work: f64,
}

impl<'a> Stacked<'a> {
    /// Of one or more `matrices`, all of one height.
    pub fn new(matrices: Vec<Shared<'a>>) -> Self {
        let (mut edges, mut heaviest, mut entries, mut work) =
            (vec![0], (0.0, Storage::ColumnMajor), 0.0, 0.0);
        for matrix in &matrices {
            assert_eq!(matrix.nrows(), matrices[0].nrows());
            edges.push(edges[edges.len() - 1] + matrix.ncols());
            let own = matrix.entries(&tabulate(matrix.ncols(), |column| column)) as f64;
            (entries, work) = (entries + own, work + own * matrix.entry_work());
            if own * matrix.entry_work() > heaviest.0 {
                heaviest = (own * matrix.entry_work(), matrix.storage());
            }
        }
        Self { matrices, edges, storage: heaviest.1, entry_work: work / entries.max(1.0) }
    }

    /// Calls `task(matrix, its_part, positions)` for each run of the columns that lies in one matrix.
    fn each(&self, part: Part, mut task: impl FnMut(&dyn Matrix, Part, Range<usize>)) {
        let mut start = 0;
        while let Some(&first) = part.columns.get(start) {
            let number = self.edges.partition_point(|&edge| edge <= first) - 1;
            let own = self.edges[number]..self.edges[number + 1];
            let run = part.columns[start..].iter().take_while(|column| own.contains(column));
            let columns: Vec<usize> = run.map(|column| column - own.start).collect();
            task(
                &*self.matrices[number],
                Part { rows: part.rows.clone(), columns: &columns },
                start..start + columns.len(),
            );
            start += columns.len();
        }
    }
}

impl Matrix for Stacked<'_> {
    fn nrows(&self) -> usize {
        self.matrices[0].nrows()
    }

    fn ncols(&self) -> usize {
        self.edges[self.matrices.len()]
    }

    fn storage(&self) -> Storage {
        self.storage
    }

    fn entry_work(&self) -> f64 {
        self.entry_work
    }

    fn entries(&self, columns: &[usize]) -> usize {
        let mut entries = 0;
        self.each(self.part(columns), |matrix, part, _| entries += matrix.entries(part.columns));
        entries
    }

    fn add_dots(&self, part: Part, u: &[f64], out: &mut [f64]) {
        self.each(part, |matrix, part, at| matrix.add_dots(part, u, &mut out[at]));
    }

    fn add_many_dots(&self, part: Part, count: usize, u: &[f64], out: &mut [f64]) {
        self.each(part, |matrix, part, at| {
            matrix.add_many_dots(part, count, u, &mut out[count * at.start..count * at.end])
        });
    }

    fn add_product(&self, part: Part, x: &[f64], out: &mut [f64]) {
        self.each(part, |matrix, part, at| matrix.add_product(part, &x[at], out));
    }

    fn moments(&self, part: Part, shifts: &[f64], probe: Probe, out: &mut [Moments]) {
        self.each(part, |matrix, part, at| matrix.moments(part, &shifts[at.clone()], probe, &mut out[at]));
    }

    fn copy(&self, part: Part, out: &mut [f64]) {
        let height = part.rows.len();
        self.each(part, |matrix, part, at| matrix.copy(part, &mut out[height * at.start..height * at.end]));
    }

    fn list(&self, column: usize, rows: Range<usize>, out: &mut Vec<(usize, f64)>) {
        self.each(self.part(&[column]), |matrix, part, _| matrix.list(part.columns[0], rows.clone(), out));
    }
}
