//! A row-major matrix with a copy of some columns, which would otherwise take all of its pages to read.

use std::sync::Arc;

use super::{Matrix, Moments, Part, Probe, Shared, Storage, column_major};
use crate::base::settings::BLOCKING;
use crate::base::vector::{self, tabulate};
use crate::parallel::split::pieces;
use crate::parallel::threads::Threads;

pub struct Held<'a> {
    source: Shared<'a>,
    /// For each column of the source.
    copies: Vec<Option<Arc<Vec<f64>>>>,
}

impl<'a> Held<'a> {
    /// With no copies yet.
    pub fn new(source: Shared<'a>) -> Self {
        Self { copies: vec![None; source.ncols()], source }
    }

    /// The same matrix with copies of just `columns`. Those that are new are read in one sweep of the rows.
    pub fn of(&self, columns: &[usize], threads: Threads) -> Self {
        let (mut held, m) = (Self::new(self.source.clone()), self.nrows());
        columns.iter().for_each(|&j| held.copies[j].clone_from(&self.copies[j]));
        let new: Vec<usize> = columns.iter().copied().filter(|&j| self.copies[j].is_none()).collect();
        let (mut copies, band) = (tabulate(new.len(), |_| vec![0.0; m]), 2 * BLOCKING.tile_width);
        let mut outs = tabulate(m.div_ceil(band), |_| Vec::with_capacity(new.len()));
        for copy in &mut copies {
            outs.iter_mut().zip(copy.chunks_mut(band)).for_each(|(outs, out)| outs.push(out));
        }
        threads.sized_for((m * new.len()) as f64).for_each(
            pieces(0..m, band).zip(outs),
            |(rows, mut outs)| {
                let mut tile = vec![0.0; rows.len() * BLOCKING.tile_length.min(new.len())];
                for (columns, outs) in
                    new.chunks(BLOCKING.tile_length).zip(outs.chunks_mut(BLOCKING.tile_length))
                {
                    self.source
                        .copy(Part { rows: rows.clone(), columns }, &mut tile[..rows.len() * columns.len()]);
                    outs.iter_mut()
                        .zip(tile.chunks(rows.len()))
                        .for_each(|(out, values)| out.copy_from_slice(values));
                }
            },
        );
        new.iter().zip(copies).for_each(|(&j, copy)| held.copies[j] = Some(Arc::new(copy)));
        held
    }

    pub fn has(&self, columns: &[usize]) -> bool {
        columns.iter().all(|&j| self.copies[j].is_some())
    }

    /// The columns of `part`, if all of them are held.
    fn lines(&self, part: &Part) -> Option<Vec<&[f64]>> {
        part.columns.iter().map(|&j| Some(&self.copies[j].as_ref()?[part.rows.clone()])).collect()
    }
}

impl Matrix for Held<'_> {
    fn nrows(&self) -> usize {
        self.source.nrows()
    }

    fn ncols(&self) -> usize {
        self.source.ncols()
    }

    fn storage(&self) -> Storage {
        Storage::ColumnMajor
    }

    fn entry_work(&self) -> f64 {
        self.source.entry_work()
    }

    fn entries(&self, columns: &[usize]) -> usize {
        self.source.entries(columns)
    }

    fn add_dots(&self, part: Part, u: &[f64], out: &mut [f64]) {
        match self.lines(&part) {
            Some(lines) => vector::add_dots(|c| lines[c], u, out),
            None => self.source.add_dots(part, u, out),
        }
    }

    fn add_product(&self, part: Part, x: &[f64], out: &mut [f64]) {
        match self.lines(&part) {
            Some(lines) => vector::add_multiples(|c| lines[c], x, out),
            None => self.source.add_product(part, x, out),
        }
    }

    fn moments(&self, part: Part, shifts: &[f64], probe: Probe, out: &mut [Moments]) {
        match self.lines(&part) {
            Some(lines) => column_major::moments(|c| lines[c], shifts, probe, out),
            None => self.source.moments(part, shifts, probe, out),
        }
    }

    fn copy(&self, part: Part, out: &mut [f64]) {
        let Some(lines) = self.lines(&part) else { return self.source.copy(part, out) };
        out.chunks_mut(part.rows.len().max(1)).zip(lines).for_each(|(out, line)| out.copy_from_slice(line));
    }
}
