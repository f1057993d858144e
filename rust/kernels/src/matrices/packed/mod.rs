//! Genotypes as PLINK stores them: two bits an entry, column after column, the first row in the lowest bits.
//!
//! The codes 0 to 3 stand for two copies of the first allele, a missing call, one copy and none.

mod codes;

use super::{Lines, Matrix, Moments, Part, Probe, Storage};
use crate::base::settings::COST;
use crate::base::vector::vectorised;
use crate::parallel::split::pieces;
use crate::parallel::threads::Threads;
use codes::Column;

pub struct Packed<'a> {
    /// The bytes of each column. Bits past the last row may be anything.
    pub bytes: Lines<'a, u8>,
    pub nrows: usize,
    /// What a missing call counts as, in each column.
    pub means: &'a [f64],
}

impl Packed<'_> {
    /// For each column, the copies of the first allele and the calls that are not missing, in the rows that
    /// count.
    pub fn tally(&self, counts: impl Fn(usize) -> bool, threads: Threads) -> Vec<[f64; 2]> {
        const LOW: u64 = 0x5555_5555_5555_5555;
        // Both bits of each row that counts are set.
        let (mut masks, mut rows) = (vec![0u64; self.nrows / 32 + 1], 0);
        for row in (0..self.nrows).filter(|&row| counts(row)) {
            (masks[row / 32], rows) = (masks[row / 32] | 3 << (row % 32 * 2), rows + 1);
        }
        let tally = |column: usize| {
            let (words, rest) =
                self.bytes.get(column, &(0..self.nrows.div_ceil(4))).split_at(self.nrows / 32 * 8);
            let last = rest.iter().rev().fold(0, |word, &byte| word << 8 | u64::from(byte));
            let count = |[set, missing]: [u64; 2], word: u64| {
                [
                    set + u64::from(word.count_ones()),
                    missing + u64::from((word & !(word >> 1) & LOW).count_ones()),
                ]
            };
            let first = count([0, 0], last & masks[self.nrows / 32]);
            let words = words.as_chunks().0.iter().zip(&masks);
            let [set, missing] =
                vectorised!(words.map(|(&word, mask)| u64::from_le_bytes(word) & mask).fold(first, count));
            // A call has two copies, less one for each bit that is set.
            [(2 * rows - set - missing) as f64, (rows - missing) as f64]
        };
        let threads = threads.sized_for(COST.packed_entry * (self.nrows * self.ncols()) as f64);
        threads.map(pieces(0..self.ncols(), 256), |columns| columns.map(tally).collect::<Vec<_>>()).concat()
    }

    /// The columns of `part`, with each entry `a` of the one at position `c` taken as `value(c, a)`.
    fn columns(&self, part: &Part, value: impl Fn(usize, f64) -> f64) -> Vec<Column<'_>> {
        let column = |(c, &j): (usize, &usize)| Column {
            bytes: self.bytes.get(j, &(0..self.bytes.length)),
            values: [2.0, self.means[j], 1.0, 0.0].map(|a| value(c, a)),
        };
        part.columns.iter().enumerate().map(column).collect()
    }
}

impl Matrix for Packed<'_> {
    fn nrows(&self) -> usize {
        self.nrows
    }

    fn ncols(&self) -> usize {
        self.bytes.count
    }

    fn storage(&self) -> Storage {
        Storage::ColumnMajor
    }

    fn entry_work(&self) -> f64 {
        COST.packed_entry
    }

    fn add_dots(&self, part: Part, u: &[f64], out: &mut [f64]) {
        codes::add_dots(&self.columns(&part, |_, a| a), part.rows, u, out);
    }

    fn add_product(&self, part: Part, x: &[f64], out: &mut [f64]) {
        codes::add_columns(&self.columns(&part, |c, a| a * x[c]), part.rows, out);
    }

    fn moments(&self, part: Part, shifts: &[f64], probe: Probe, out: &mut [Moments]) {
        for ((columns, shifts), out) in part.columns.chunks(16).zip(shifts.chunks(16)).zip(out.chunks_mut(16))
        {
            let part = Part { rows: part.rows.clone(), columns };
            let sums = |value: &dyn Fn(usize, f64) -> f64, with: &[f64]| {
                let mut sums = [0.0; 16];
                codes::add_dots(
                    &self.columns(&part, value),
                    part.rows.clone(),
                    with,
                    &mut sums[..columns.len()],
                );
                sums
            };
            let (first, dot) = (sums(&|c, a| a - shifts[c], probe.weights), sums(&|_, a| a, probe.slope));
            let second = sums(&|c, a| (a - shifts[c]).powi(2), probe.weights);
            (0..out.len()).for_each(|c| out[c] = Moments { first: first[c], second: second[c], dot: dot[c] });
        }
    }

    fn copy(&self, part: Part, out: &mut [f64]) {
        codes::copy(&self.columns(&part, |_, a| a), part.rows, out);
    }
}
