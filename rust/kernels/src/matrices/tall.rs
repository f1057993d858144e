//! The Gram matrix of a few columns of many rows, in one read. Threads share out the rows.
use std::ops::Range;

use faer::linalg::matmul::triangular::{BlockStructure, matmul};
use faer::{Accum, MatMut, MatRef, Par};

use super::{Matrix, Part, Storage};
use crate::base::tuning::{FLOP_BYTE, TALL_BYTES, TALL_ENTRIES, TALL_ROWS};
use crate::base::vector::{Real, add, flushed, positions, tabulate, vectorised};
use crate::parallel::split::{pieces, split};
use crate::parallel::team::{Outcome, Team};

/// Sums in the tiles' precision are of at most so many rows.
const RUN: usize = 1 << 14;

/// Its entries are `(a - shift) scale sqrt(weight)`.
pub struct Tall<'a> {
    pub matrix: &'a dyn Matrix,
    pub columns: &'a [usize],
    /// Further columns. The shifts and the scales cover them too.
    pub beside: &'a [&'a [f64]],
    pub shifts: &'a [f64],
    pub scales: &'a [f64],
    pub weights: &'a [f64],
}

impl Tall<'_> {
    /// The lower triangle, column after column, over this rank's rows; by dense tiles in the precision `T`.
    pub fn gram<T: Real>(&self, team: Team) -> Outcome<Vec<f64>> {
        let k = self.shifts.len();
        self.summed(k as f64 * (1.0 + FLOP_BYTE * (size_of::<T>() * k) as f64), team, |rows, out| {
            let (mut raw, mut tile, mut sums) =
                (vec![0.0; TALL_ROWS * k], vec![T::of(0.0); TALL_ROWS * k], vec![T::of(0.0); k * k]);
            for rows in pieces(rows, TALL_ROWS) {
                let tile = self.tile(rows, &mut raw, &mut tile);
                let (sums, all) =
                    (MatMut::from_column_major_slice_mut(&mut sums, k, k), BlockStructure::Rectangular);
                matmul(
                    sums,
                    BlockStructure::TriangularLower,
                    Accum::Add,
                    tile.transpose(),
                    all,
                    tile,
                    all,
                    T::of(1.0),
                    Par::Seq,
                );
            }
            out.iter_mut().zip(sums).for_each(|(out, sum)| *out += sum.wide());
        })
    }

    /// The same by pairs of stored entries, for sparse columns with none beside them. Each shift must be
    /// the column's weighted mean over the rows of all ranks, or else all be zero.
    pub fn sparse_gram(&self, team: Team) -> Outcome<Vec<f64>> {
        let (k, entries) =
            (self.columns.len(), self.matrix.entries(self.columns) as f64 / self.weights.len().max(1) as f64);
        let mut gram = self.summed(entries * (8.0 + entries), team, |rows, out| {
            let height = (TALL_ENTRIES as f64 / entries.max(1.0)) as usize + 2 * k;
            let mut lists = Lists::new(height, entries as usize + 2);
            for rows in pieces(rows, height) {
                while !lists.fill(self, rows.clone()) {
                    lists = Lists::new(height, 2 * lists.room);
                }
                lists.add_products(&self.weights[rows], k, out);
            }
        })?;
        let weight: f64 = self.weights.iter().sum();
        for (c, column) in gram.chunks_mut(k).enumerate() {
            add(-weight * self.shifts[c], self.shifts, column);
            column.iter_mut().zip(self.scales).for_each(|(entry, scale)| *entry *= scale * self.scales[c]);
        }
        Ok(gram)
    }

    /// Adds up what `task` adds for runs of the rows, each of which is so much `work`.
    fn summed(
        &self,
        work: f64,
        team: Team,
        task: impl Fn(Range<usize>, &mut [f64]) + Sync,
    ) -> Outcome<Vec<f64>> {
        let (m, size) = (self.weights.len(), self.shifts.len().pow(2));
        let threads = team.threads.sized_for(work * m as f64);
        let mut parts = tabulate(threads.count().min(1 + TALL_BYTES / (16 * size + 1)), |_| vec![0.0; size]);
        for wave in split(0..m, m.div_ceil(RUN * parts.len())) {
            threads.for_each(split(wave, parts.len()).zip(&mut parts), |(rows, out)| task(rows, out));
            team.poll()?;
        }
        let mut total = parts.remove(0);
        parts.iter().for_each(|part| add(1.0, part, &mut total));
        Ok(total)
    }

    /// Those of the `rows` that have any weight, lying as the matrix does.
    fn tile<'t, T: Real>(&self, rows: Range<usize>, raw: &mut [f64], tile: &'t mut [T]) -> MatRef<'t, T> {
        let (k, own, weights) = (self.shifts.len(), self.columns.len(), &self.weights[rows.clone()]);
        let kept = positions(weights, |_, weight| weight > 0.0);
        let (roots, part) = (
            tabulate(kept.len(), |i| weights[kept[i]].sqrt()),
            Part { rows: rows.clone(), columns: self.columns },
        );
        let entry = |a: f64, shift: f64, factor: f64| {
            T::of(if size_of::<T>() == 4 { flushed((a - shift) * factor) } else { (a - shift) * factor })
        };
        if self.matrix.storage() == Storage::RowMajor {
            self.matrix.copy_rows(part, &mut raw[..rows.len() * own]);
            vectorised!(for ((&i, root), out) in kept.iter().zip(&roots).zip(tile.chunks_mut(k)) {
                let terms = out.iter_mut().zip(&raw[i * own..][..own]).zip(self.shifts).zip(self.scales);
                terms.for_each(|(((out, &a), &shift), scale)| *out = entry(a, shift, scale * root));
                (own..k).for_each(|c| {
                    out[c] =
                        entry(self.beside[c - own][rows.start + i], self.shifts[c], self.scales[c] * root)
                });
            });
            return MatRef::from_row_major_slice(&tile[..kept.len() * k], kept.len(), k);
        }
        self.matrix.copy(part, &mut raw[..rows.len() * own]);
        let lines =
            raw.chunks(rows.len()).take(own).chain(self.beside.iter().map(|column| &column[rows.clone()]));
        vectorised!(for (c, (line, out)) in lines.zip(tile.chunks_mut(kept.len().max(1))).enumerate() {
            let (shift, scale, out) = (self.shifts[c], self.scales[c], out.iter_mut().zip(&roots));
            if kept.len() == line.len() {
                out.zip(line).for_each(|((out, root), &a)| *out = entry(a, shift, scale * root));
            } else {
                out.zip(&kept).for_each(|((out, root), &i)| *out = entry(line[i], shift, scale * root));
            }
        });
        MatRef::from_column_major_slice(&tile[..kept.len() * k], kept.len(), k)
    }
}

/// For each of a few rows, the positions of the columns that have an entry there, and those entries.
struct Lists {
    /// For so many in each row.
    room: usize,
    counts: Vec<u32>,
    positions: Vec<u16>,
    values: Vec<f64>,
}

impl Lists {
    fn new(height: usize, room: usize) -> Self {
        Self {
            room,
            counts: vec![0; height],
            positions: vec![0; height * room],
            values: vec![0.0; height * room],
        }
    }

    /// Returns whether there was room.
    fn fill(&mut self, tall: &Tall, rows: Range<usize>) -> bool {
        let (Self { room, counts, positions, values }, mut found) = (self, Vec::new());
        counts.fill(0);
        for (position, &column) in (0..).zip(tall.columns) {
            found.clear();
            tall.matrix.list(column, rows.clone(), &mut found);
            for &(row, value) in &found {
                let (count, start) = (&mut counts[row - rows.start], (row - rows.start) * *room);
                if *count as usize == *room {
                    return false;
                }
                (positions[start + *count as usize], values[start + *count as usize]) = (position, value);
                *count += 1;
            }
        }
        true
    }

    fn add_products(&self, weights: &[f64], k: usize, out: &mut [f64]) {
        let lists = self.positions.chunks(self.room).zip(self.values.chunks(self.room));
        for (((positions, values), &count), weight) in lists.zip(&self.counts).zip(weights) {
            let (positions, values) = (&positions[..count as usize], &values[..count as usize]);
            for (i, (&position, value)) in positions.iter().zip(values).enumerate() {
                let (out, factor) = (&mut out[usize::from(position) * k..][..k], value * weight);
                positions[i..]
                    .iter()
                    .zip(&values[i..])
                    .for_each(|(&other, b)| out[usize::from(other)] += factor * b);
            }
        }
    }
}
