//! The new part of a Gram matrix for sparse columns, from a copy of the working set by rows.
//!
//! An entering column meets just the entries that share a row with it. Each rank holds a run of the rows.

use std::ops::Range;

use faer::MatMut;

use super::working::Working;
use crate::base::memory::prefetch;
use crate::base::settings::BLOCKING;
use crate::base::vector::{Real, flushed, pick, tabulate};
use crate::parallel::split::{carve, pieces, split};
use crate::parallel::team::Outcome;
use crate::parallel::threads::Threads;

/// A column's rows, each with its entry.
type Column<'a> = &'a [[f64; 2]];

#[derive(Default)]
pub struct RowLists<T> {
    /// For each of this rank's rows, the slots that have an entry there, in rising order, and those entries.
    rows: Vec<Vec<(u32, T)>>,
    first_row: usize,
    /// For each slot, the part of its mean that its entries still have, at their scale.
    offsets: Vec<f64>,
}

/// The work of admitting columns with `entering` entries, to a set of `m` rows that then has `entries`.
pub fn work(m: usize, entries: f64, entering: f64) -> f64 {
    entering * (40.0 + 2.5 * (entries - 0.5 * entering) / m as f64)
}

fn within<'a>(column: Column<'a>, rows: &Range<usize>) -> Column<'a> {
    let reach = |edge: usize| column.partition_point(|&[row, _]| (row as usize) < edge);
    &column[reach(rows.start)..reach(rows.end)]
}

impl<T: Real> RowLists<T> {
    pub fn len(&self) -> usize {
        self.offsets.len()
    }

    /// Keeps the slots `kept`, side by side.
    pub fn keep(&mut self, kept: &[usize], threads: Threads) {
        if kept.len() >= self.offsets.len() {
            return;
        }
        let mut renumbered = vec![u32::MAX; self.offsets.len()];
        kept.iter().zip(0..).for_each(|(&slot, new)| renumbered[slot] = new);
        threads.sized_for(20.0 * self.rows.len() as f64).for_each(self.rows.chunks_mut(512), |rows| {
            for row in rows {
                row.retain_mut(|(slot, _)| {
                    *slot = renumbered[*slot as usize];
                    *slot != u32::MAX
                });
            }
        });
        self.offsets = pick(&self.offsets, kept);
    }

    /// Collective: gives the `entering` positions the next slots, and adds this rank's share of their columns
    /// of the Gram matrix to `out`, above the diagonal.
    pub fn admit(&mut self, set: &Working, entering: &[usize], out: MatMut<'_, T>) -> Outcome {
        let (team, old) = (set.team, self.offsets.len());
        let (m, across) = (set.design.nrows, team.columns());
        let own = split(0..set.curvature.len(), across.size).nth(across.rank).unwrap_or_default();
        self.rows.resize(own.len(), Vec::new());
        self.first_row = own.start;
        let list = exchange(set, entering)?;
        let mut rest = list.as_chunks().0;
        let columns = tabulate(entering.len(), |_| {
            let [offset, length] = *rest.split_off_first().expect("each column has a head");
            self.offsets.push(offset);
            within(rest.split_off(..length as usize).expect("and a body"), &own)
        });
        let (entries, new) =
            (set.entries.iter().sum::<usize>(), columns.iter().map(|c| c.len()).sum::<usize>());
        self.insert(old, &columns, team.threads.sized_for(10.0 * new as f64));

        // Columns differ widely in their work, so they are dealt out in turn rather than in runs.
        let threads = team.threads.sized_for(work(m, entries as f64, new as f64));
        let mut jobs = tabulate(threads.count(), |_| Vec::new());
        for (c, sums) in out.col_iter_mut().enumerate() {
            let sums = sums.try_as_col_major_mut().expect("columns are contiguous").as_slice_mut();
            jobs[c % threads.count()].push((old + c, columns[c], sums));
        }
        let (band, rank, size) =
            ((BLOCKING.gram_band / 2 * m / entries.max(1)).max(16), team.rank, team.size);
        threads.for_each(jobs.into_iter(), |mut job| {
            // A band of rows stays in cache while all columns visit it.
            for rows in pieces(own.clone(), band) {
                job.iter_mut().for_each(|(slot, column, sums)| self.multiply(*slot, column, rows.end, sums));
            }
            for (slot, _, sums) in job.into_iter().filter(|(slot, ..)| slot % size == rank) {
                for (sum, offset) in sums.iter_mut().zip(&self.offsets) {
                    *sum = T::of(flushed(sum.wide() - offset * self.offsets[slot]));
                }
            }
        });
        Ok(())
    }

    fn insert(&mut self, first_slot: usize, columns: &[Column], threads: Threads) {
        let (band, first_row) = (self.rows.len().div_ceil(threads.count()).clamp(1, 2048), self.first_row);
        threads.for_each(self.rows.chunks_mut(band).enumerate(), |(number, rows)| {
            let first = first_row + number * band;
            for (slot, column) in (first_slot as u32..).zip(columns) {
                for &[row, entry] in
                    within(column, &(first..first + rows.len())).iter().filter(|pair| pair[1] != 0.0)
                {
                    rows[row as usize - first].push((slot, T::of(entry)));
                }
            }
        });
    }

    /// Takes the rows before `end` from the column in `slot`, and adds their products with the earlier slots.
    fn multiply(&self, slot: usize, column: &mut Column, end: usize, sums: &mut [T]) {
        let list = |row: f64| &self.rows[row as usize - self.first_row];
        while let Some(&[row, entry]) = column.first().filter(|&&[row, _]| (row as usize) < end) {
            if let Some(&[ahead, _]) = column.get(3) {
                prefetch(list(ahead));
            }
            for &(other, value) in list(row).iter().take_while(|(other, _)| (*other as usize) < slot) {
                sums[other as usize] += T::of(entry) * value;
            }
            *column = &column[1..];
        }
    }
}

/// Collective: the `entering` columns on all ranks, each as its offset and length, then rows and entries.
fn exchange(set: &Working, entering: &[usize]) -> Outcome<Vec<f64>> {
    let Working { design, own: columns, means, diagonal, curvature, total_curvature, team, .. } = set;
    let (m, own, team) = (curvature.len(), set.own_positions(), team.columns());
    // A column that is mostly filled may have a mean far above its spread, so it is centred outright.
    let is_filled = |position: usize| set.centred && 2 * set.entries[position] > design.nrows;
    let stored = |position: usize| match own.contains(&position) {
        true => design.matrix.entries(&[columns[position - own.start]]),
        false => set.entries[position],
    };
    let length = |position: usize| 1 + if is_filled(position) { m } else { stored(position) };
    let counts = set.counts_of(entering, length);
    let mut list = vec![0.0; 2 * counts.iter().sum::<usize>()];
    let mine = entering.iter().copied().filter(|position| own.contains(position));
    let outs = carve(&mut list.as_chunks_mut().0[team.own(&counts)], mine.clone().map(length));
    let jobs = mine.map(|position| (position, is_filled(position))).zip(outs);
    team.threads.sized_for(5.0 * counts[team.rank] as f64).for_each(jobs, |((position, filled), out)| {
        let (mean, scale) = (means[position - own.start], diagonal[position].sqrt().recip());
        let (head, body) = out.split_first_mut().expect("each column has a head");
        *head = [if filled { 0.0 } else { mean * scale * total_curvature.sqrt() }, body.len() as f64];
        let entry = |row: usize, value: f64| [row as f64, value * curvature[row].sqrt() * scale];
        if filled {
            body.iter_mut().enumerate().for_each(|(row, out)| *out = entry(row, -mean));
        }
        let mut next = 0..;
        design.matrix.visit(columns[position - own.start], &mut |row, value| match filled {
            true => body[row] = entry(row, value - mean),
            false => body[next.next().unwrap_or(0)] = entry(row, value),
        });
    });
    team.gather(&mut list, &counts, 2)?;
    Ok(list)
}
