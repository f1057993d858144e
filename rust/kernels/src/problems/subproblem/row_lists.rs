//! The new part of a Gram matrix for sparse columns, from a copy of the working set by rows.
//!
//! An entering column meets just the entries that share a row with it. Every rank holds the whole copy, and
//! computes its share of the entering columns.

use faer::MatMut;

use super::compact::flushed;
use super::working::Working;
use crate::base::tuning::BAND_ENTRIES;
use crate::base::vector::{Real, tabulate};
use crate::parallel::team::Outcome;
use crate::parallel::threads::pieces;

pub struct RowLists<T> {
    /// For each row, the slots that have an entry there, in rising order, and those entries.
    rows: Vec<Vec<(u32, T)>>,
    /// For each slot, the part of its mean that its entries still have, at their scale.
    offsets: Vec<f64>,
}

/// The work of admitting columns with `entering` entries, to a set of `m` rows that then has `entries`.
pub fn work(m: usize, entries: f64, entering: f64) -> f64 {
    entering * (40.0 + 2.5 * (entries - 0.5 * entering) / m as f64)
}

impl<T: Real> RowLists<T> {
    pub fn new() -> Self {
        Self { rows: Vec::new(), offsets: Vec::new() }
    }

    /// Keeps the slots `kept`, side by side.
    pub fn keep(&mut self, kept: &[usize]) {
        if self.rows.is_empty() || kept.len() == self.offsets.len() {
            return;
        }
        let mut renumbered = vec![u32::MAX; self.offsets.len()];
        kept.iter().zip(0..).for_each(|(&slot, new)| renumbered[slot] = new);
        for row in &mut self.rows {
            row.retain_mut(|(slot, _)| {
                *slot = renumbered[*slot as usize];
                *slot != u32::MAX
            });
        }
        self.offsets = crate::base::vector::pick(&self.offsets, kept);
    }

    /// Collective: the `entering` columns on all ranks, each as its offset and length, then rows and entries.
    fn exchange(set: &Working, entering: &[usize]) -> Outcome<Vec<[f64; 2]>> {
        let (m, own) = (set.curvature.len(), set.team.own(&set.counts));
        // A column that is mostly filled may have a mean far above its spread, so it is centred outright.
        let is_filled = |position: usize| set.centred && 2 * set.entries[position] > m;
        let length = |position: usize| if is_filled(position) { m } else { set.entries[position] };
        let mut counts = vec![0; set.counts.len()];
        entering.iter().for_each(|&position| counts[set.owner(position)] += 1 + length(position));
        let mut list = vec![[0.0; 2]; counts.iter().sum()];
        let mine = entering.iter().filter(|position| own.contains(position));
        let outs = crate::parallel::threads::carve(
            &mut list[set.team.own(&counts)],
            mine.clone().map(|&position| 1 + length(position)),
        );
        let (design, columns, means, diagonal, curvature) =
            (set.design, &set.own, &set.means, &set.diagonal, set.curvature);
        let root_of_total = crate::base::vector::sum(curvature).sqrt();
        let jobs: Vec<_> = mine.map(|&position| (position, is_filled(position))).zip(outs).collect();
        set.team.threads.for_each(jobs.into_iter(), |((position, filled), out)| {
            let (mean, scale) = (means[position - own.start], diagonal[position].sqrt().recip());
            let (head, body) = out.split_first_mut().expect("each column has a head");
            *head = [if filled { 0.0 } else { mean * scale * root_of_total }, body.len() as f64];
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
        set.team.gather(&mut list, &counts, 1)?;
        Ok(list)
    }

    /// Collective: gives the `entering` positions the next slots, and fills `out` with their columns of the
    /// Gram matrix, down to the diagonal.
    pub fn admit(&mut self, set: &Working, entering: &[usize], mut out: MatMut<'_, T>) -> Outcome {
        self.rows.resize(set.curvature.len(), Vec::new());
        let (list, old) = (Self::exchange(set, entering)?, self.offsets.len());
        let mut rest = list.as_slice();
        let columns = tabulate(entering.len(), |_| {
            let [offset, length] = *rest.split_off_first().expect("each column has a head");
            self.offsets.push(offset);
            rest.split_off(..length as usize).expect("and a body")
        });
        let (threads, m) = (set.team.threads.sized_for(10.0 * list.len() as f64), self.rows.len());
        let band = m.div_ceil(threads.count()).min(2048);
        threads.for_each(self.rows.chunks_mut(band).enumerate(), |(number, rows)| {
            let first = number * band;
            for (slot, column) in (old as u32..).zip(&columns) {
                let from = column.partition_point(|&[row, _]| (row as usize) < first);
                for &[row, entry] in
                    column[from..].iter().take_while(|&&[row, _]| (row as usize) < first + band)
                {
                    if let Some(row) = rows.get_mut(row as usize - first).filter(|_| entry != 0.0) {
                        row.push((slot, T::of(entry)));
                    }
                }
            }
        });

        // Columns differ widely in their work, so they are dealt out in turn rather than in runs.
        let (count, workers, k) = (entering.len(), set.team.workers(), self.offsets.len());
        let dealt: Vec<usize> = (0..workers).flat_map(|worker| (worker..count).step_by(workers)).collect();
        let mut products = faer::Mat::<T>::zeros(k, count);
        let entries: usize = set.entries.iter().sum();
        let work = work(m, entries as f64, list.len() as f64);
        set.team.by_columns(work, products.as_mut(), |at, products| {
            let mut products: Vec<_> = (dealt[at].iter().zip(products.col_iter_mut()))
                .map(|(&c, sums)| {
                    (
                        old + c,
                        columns[c],
                        sums.try_as_col_major_mut().expect("columns are contiguous").as_slice_mut(),
                    )
                })
                .collect();
            // A band of rows stays in cache while all columns visit it.
            for band in pieces(0..m, (BAND_ENTRIES * m / entries.max(1)).max(16)) {
                for (slot, column, sums) in &mut products {
                    while let Some(&[row, entry]) =
                        column.first().filter(|&&[row, _]| (row as usize) < band.end)
                    {
                        if let Some(&[ahead, _]) = column.get(3) {
                            crate::base::memory::prefetch(&self.rows[ahead as usize]);
                        }
                        let (row, entry) = (&self.rows[row as usize], T::of(entry));
                        for &(other, value) in row.iter().take_while(|(other, _)| (*other as usize) < *slot) {
                            sums[other as usize] += entry * value;
                        }
                        *column = &column[1..];
                    }
                }
            }
            for (slot, _, sums) in products {
                for (sum, offset) in sums.iter_mut().zip(&self.offsets) {
                    *sum = T::of(flushed(sum.wide() - offset * self.offsets[slot]));
                }
            }
        })?;
        dealt
            .iter()
            .zip(products.col_iter())
            .for_each(|(&c, column)| out.as_mut().col_mut(c).copy_from(column));
        Ok(())
    }
}
