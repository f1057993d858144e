//! From compressed rows to compressed columns. Each thread fills a run of the columns.
use super::Index;
use crate::base::interrupt;
use crate::base::vector::tabulate;
use crate::parallel::split::{carve, split};
use crate::parallel::threads::Threads;

/// The structure of compressed rows in which [`super::check_structure`] finds no flaw.
pub struct Rows<'a, I> {
    pub starts: &'a [I],
    pub columns: &'a [I],
}

impl<I: Index> Rows<'_, I> {
    /// Where each of `width` columns starts, and the last ends.
    pub fn column_starts(&self, width: usize) -> Vec<usize> {
        let mut starts = vec![0; width + 1];
        let entries = self.starts[self.starts.len() - 1].at();
        for run in self.columns[..entries].chunks(1 << 20) {
            interrupt::check();
            run.iter().for_each(|column| starts[column.at() + 1] += 1);
        }
        (0..width).for_each(|column| starts[column + 1] += starts[column]);
        starts
    }

    /// `of(row, entry)` for every entry, column after column.
    pub fn by_columns<T: bytemuck::Zeroable + Send>(
        &self,
        starts: &[usize],
        threads: Threads,
        of: impl Fn(usize, usize) -> T + Sync,
    ) -> Vec<T> {
        let (width, entries) = (starts.len() - 1, starts[starts.len() - 1]);
        // Every thread searches every row.
        let threads = threads.sized_for(3.0 * entries as f64 - 6.0 * self.starts.len() as f64);
        let edge = |entry: usize| starts[..width].partition_point(|&start| start < entry);
        let runs: Vec<_> =
            split(0..entries, threads.count()).map(|run| edge(run.start)..edge(run.end)).collect();
        let mut out = bytemuck::zeroed_vec(entries);
        let outs = carve(&mut out, runs.iter().map(|run| starts[run.end] - starts[run.start]));
        threads.for_each(runs.iter().zip(outs), |(run, out)| {
            let mut next = tabulate(run.len(), |c| starts[run.start + c] - starts[run.start]);
            for (row, ends) in self.starts.windows(2).enumerate() {
                if row % 1024 == 0 {
                    interrupt::check();
                }
                let (first, columns) = (ends[0].at(), &self.columns[ends[0].at()..ends[1].at()]);
                let skipped = if run.start > 0 { columns.partition_point(|c| c.at() < run.start) } else { 0 };
                for (entry, column) in (first + skipped..).zip(&columns[skipped..]) {
                    let Some(next) = next.get_mut(column.at() - run.start) else { break };
                    (out[*next], *next) = (of(row, entry), *next + 1);
                }
            }
        });
        out
    }
}
