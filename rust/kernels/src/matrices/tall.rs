//! The Gram matrix of a few columns of many rows, in one read. Threads share out the rows.
use std::array::from_fn;
use std::ops::Range;

use faer::linalg::matmul::triangular::{BlockStructure, matmul};
use faer::{Accum, MatMut, MatRef, Par};

use super::{Matrix, Part, Storage};
use crate::base::settings::{BLOCKING, COST};
use crate::base::vector::{Real, add, flushed, pick, positions, sum, tabulate, vectorised};
use crate::parallel::split::{pieces, split};
use crate::parallel::team::{Outcome, Team};

/// Sums in the tiles' precision are of at most so many rows.
const RUN: usize = 1 << 14;
/// The entries that are read at a time, and stay in the nearest cache until they are in the tile.
const AT_ONCE: usize = 4 * BLOCKING.tile_length;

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
    /// One tile in `every` so many is read, and stands for them all.
    pub fn gram<T: Real>(&self, every: usize, team: Team) -> Outcome<Vec<f64>> {
        let k = self.shifts.len();
        let height = (BLOCKING.gram_band / k).clamp(BLOCKING.tile_length / 4, BLOCKING.tile_length);
        let work = k as f64 * (1.0 + COST.flop_byte * (size_of::<T>() * k) as f64);
        self.summed((height, every), work, team, |tiles, out| {
            let mut raw = vec![0.0; AT_ONCE.max(k)];
            let (mut tile, mut sums) = (vec![T::of(0.0); height * k], vec![T::of(0.0); k * k]);
            for rows in tiles {
                let tile = self.tile(rows.clone(), &mut raw, &mut tile);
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

    /// The same by pairs of stored entries in all rows, for sparse columns with none beside them. Each shift
    /// must be the column's weighted mean over the rows of all ranks, or else all be zero.
    pub fn sparse_gram(&self, team: Team) -> Outcome<Vec<f64>> {
        let (k, entries) =
            (self.columns.len(), self.matrix.entries(self.columns) as f64 / self.weights.len().max(1) as f64);
        let height = (BLOCKING.gram_band as f64 / entries.max(1.0)) as usize + 2 * k;
        let upper = self.summed((height, 1), entries * (8.0 + entries), team, |tiles, out| {
            let mut lists = Lists::new(height, entries as usize + 2);
            for rows in tiles {
                while !lists.fill(self, rows.clone()) {
                    lists = Lists::new(height, 2 * lists.room);
                }
                lists.add_products(&self.weights[rows.clone()], k, out);
            }
        })?;
        let (Self { shifts, scales, .. }, weight, mut lower) = (self, sum(self.weights), vec![0.0; k * k]);
        for (c, column) in lower.chunks_mut(k).enumerate() {
            for row in c..k {
                column[row] =
                    (upper[row * k + c] - weight * shifts[c] * shifts[row]) * scales[row] * scales[c];
            }
        }
        Ok(lower)
    }

    /// Adds up what `task` adds for one in `every` so many tiles of at most `height` rows. A row is so much
    /// `work`.
    fn summed(
        &self,
        (height, every): (usize, usize),
        work: f64,
        team: Team,
        task: impl Fn(&[Range<usize>], &mut [f64]) + Sync,
    ) -> Outcome<Vec<f64>> {
        let (m, size) = (self.weights.len(), self.shifts.len().pow(2));
        let threads = team.threads.sized_for(work * (m / every) as f64);
        let mut parts = tabulate(threads.count().min(1 + BLOCKING.gram_sums_bytes / (16 * size + 1)), |_| {
            vec![0.0; size]
        });
        let count = m.div_ceil(height).next_multiple_of(parts.len() * every);
        let tiles: Vec<_> =
            split(0..m, count).skip(every / 2).step_by(every).filter(|rows| !rows.is_empty()).collect();
        for wave in tiles.chunks(RUN.div_ceil(height) * parts.len()) {
            let runs = split(0..wave.len(), parts.len()).zip(&mut parts);
            threads.for_each(runs, |(run, out)| task(&wave[run], out));
            team.poll()?;
        }
        let mut total = vec![0.0; size];
        parts.iter().for_each(|part| add(every as f64, part, &mut total));
        Ok(total)
    }

    /// Those of the `rows` that have any weight, lying as the matrix does.
    fn tile<'t, T: Real>(&self, rows: Range<usize>, raw: &mut [f64], tile: &'t mut [T]) -> MatRef<'t, T> {
        let (k, own, weights) = (self.shifts.len(), self.columns.len(), &self.weights[rows.clone()]);
        let kept = positions([weights], |[weight]| weight > 0.0);
        let mut roots = pick(weights, &kept);
        vectorised!(roots.iter_mut().for_each(|root| *root = root.sqrt()));
        if self.matrix.storage() == Storage::RowMajor {
            let mut lines = kept.iter().zip(&roots).zip(tile.chunks_mut(k)).peekable();
            for at in pieces(0..rows.len(), (AT_ONCE / k).max(1)) {
                let part = Part { rows: rows.start + at.start..rows.start + at.end, columns: self.columns };
                self.matrix.copy_rows(part, &mut raw[..at.len() * own]);
                vectorised!(while let Some(((&i, root), out)) = lines.next_if(|((i, _), _)| **i < at.end) {
                    let terms = out.iter_mut().zip(&raw[(i - at.start) * own..][..own]).zip(self.shifts);
                    terms
                        .zip(self.scales)
                        .for_each(|(((out, &a), &shift), scale)| *out = entry(a, shift, scale * root));
                    for (c, column) in (own..).zip(self.beside) {
                        out[c] = entry(column[rows.start + i], self.shifts[c], self.scales[c] * root);
                    }
                });
            }
            return MatRef::from_row_major_slice(&tile[..kept.len() * k], kept.len(), k);
        }
        let mut outs = tile.chunks_mut(kept.len().max(1)).zip(self.shifts).zip(self.scales);
        let mut write = |line: &[f64]| {
            if let Some(((out, &shift), &scale)) = outs.next() {
                write_column(line, &kept, &roots, (shift, scale), out);
            }
        };
        for columns in self.columns.chunks(AT_ONCE / rows.len()) {
            let raw = &mut raw[..rows.len() * columns.len()];
            self.matrix.copy(Part { rows: rows.clone(), columns }, raw);
            raw.chunks(rows.len()).for_each(&mut write);
        }
        self.beside.iter().for_each(|column| write(&column[rows.clone()]));
        MatRef::from_column_major_slice(&tile[..kept.len() * k], kept.len(), k)
    }
}

#[inline(always)]
fn entry<T: Real>(a: f64, shift: f64, factor: f64) -> T {
    T::of(if size_of::<T>() == 4 { flushed((a - shift) * factor) } else { (a - shift) * factor })
}

/// Writes a column's entries in the rows that are `kept`.
fn write_column<T: Real>(
    line: &[f64],
    kept: &[usize],
    roots: &[f64],
    (shift, scale): (f64, f64),
    out: &mut [T],
) {
    let out = out.iter_mut().zip(roots);
    vectorised!(if kept.len() == line.len() {
        out.zip(line).for_each(|((out, root), &a)| *out = entry(a, shift, scale * root));
    } else {
        out.zip(kept).for_each(|((out, root), &i)| *out = entry(line[i], shift, scale * root));
    })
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

    /// Adds to the upper triangle of `out`, and a little below. A row's positions differ, so four sums can be
    /// read before any is written.
    fn add_products(&self, weights: &[f64], k: usize, out: &mut [f64]) {
        let lists = self.positions.chunks(self.room).zip(self.values.chunks(self.room));
        for (((positions, values), &count), weight) in lists.zip(&self.counts).zip(weights) {
            let (positions, values) = (&positions[..count as usize], &values[..count as usize]);
            let whole = positions.len() / 4 * 4;
            (0..whole)
                .step_by(4)
                .for_each(|i| add_block::<4>(&positions[i..], &values[i..], *weight, k, out));
            (whole..positions.len())
                .for_each(|i| add_block::<1>(&positions[i..], &values[i..], *weight, k, out));
        }
    }
}

/// Adds the products of the first `N` entries of a list with all of them.
#[inline(always)]
fn add_block<const N: usize>(positions: &[u16], values: &[f64], weight: f64, k: usize, out: &mut [f64]) {
    let (rows, factors): ([usize; N], [f64; N]) =
        (from_fn(|i| positions[i].into()), from_fn(|i| weight * values[i]));
    for (&position, value) in positions.iter().zip(values) {
        let out = &mut out[usize::from(position) * k..][..k];
        let sums: [f64; N] = from_fn(|i| out[rows[i]] + factors[i] * value);
        (0..N).for_each(|i| out[rows[i]] = sums[i]);
    }
}
