//! The seen entries of a matrix or a tensor, in *lines*: those that share their index in one mode.

use std::ops::Range;

use crate::base::settings::COST;
use crate::parallel::split::{carve, weighted_split};
use crate::parallel::threads::Threads;

#[derive(Clone, Copy)]
pub struct Seen<'a> {
    /// Where each line starts among the entries, and the last ends.
    pub starts: &'a [usize],
    /// Each entry's indices in the other modes. A dense matrix has none, and NaN for what is not seen.
    pub indices: &'a [u32],
    pub values: &'a [f64],
    /// How many other modes there are.
    pub others: usize,
}

/// What a [`Seen`] views.
#[derive(Default)]
pub struct Sorted {
    pub starts: Vec<usize>,
    pub indices: Vec<u32>,
    pub values: Vec<f64>,
}

impl Sorted {
    /// Entries in `count` lines, from each one's line and its indices in the `others` modes.
    pub fn new(count: usize, lines: &[u32], others: &[&[u32]], values: &[f64]) -> Self {
        let (mut starts, width) = (vec![0; count + 1], others.len());
        lines.iter().for_each(|&line| starts[line as usize + 1] += 1);
        (0..count).for_each(|line| starts[line + 1] += starts[line]);
        let mut next = starts.clone();
        let mut sorted =
            Self { starts, indices: vec![0; width * lines.len()], values: vec![0.0; lines.len()] };
        for (entry, (&line, &value)) in lines.iter().zip(values).enumerate() {
            let place = next[line as usize];
            (sorted.values[place], next[line as usize]) = (value, place + 1);
            others
                .iter()
                .enumerate()
                .for_each(|(mode, indices)| sorted.indices[width * place + mode] = indices[entry]);
        }
        sorted
    }
}

impl<'a> Seen<'a> {
    pub fn count(self) -> usize {
        self.starts.len() - 1
    }

    pub fn is_dense(self) -> bool {
        self.indices.is_empty()
    }

    #[inline(always)]
    pub fn at(self, line: usize) -> Range<usize> {
        self.starts[line]..self.starts[line + 1]
    }

    /// A line that has an entry twice, and that entry's other indices.
    pub fn repeated(self) -> Option<(usize, &'a [u32])> {
        (0..self.count()).filter(|_| !self.is_dense()).find_map(|line| {
            let entries = self.indices[self.others * self.at(line).start..self.others * self.at(line).end]
                .chunks(self.others);
            if entries.clone().is_sorted_by(|a, b| a < b) {
                return None;
            }
            let mut entries: Vec<_> = entries.collect();
            entries.sort_unstable();
            entries.windows(2).find(|pair| pair[0] == pair[1]).map(|pair| (line, pair[0]))
        })
    }

    /// Has `task` fill `width` numbers for each line, in runs of about equal work. Returns its results in
    /// order.
    pub fn by_runs<R: Send>(
        self,
        (out, width): (&mut [f64], usize),
        entry_work: f64,
        threads: Threads,
        task: impl Fn(Range<usize>, &mut [f64]) -> R + Sync,
    ) -> Vec<R> {
        let work = entry_work * self.values.len() as f64;
        let sizes: Vec<f64> = self.starts.windows(2).map(|ends| (ends[1] - ends[0] + 8) as f64).collect();
        // The runs do not depend on the threads, so neither do sums over them.
        let runs =
            weighted_split(&sizes, ((work / COST.thread) as usize).clamp(1, 256).max((work / 1e7) as usize));
        let outs = carve(out, runs.iter().map(|lines| width * lines.len()));
        threads.sized_for(work).map(runs.iter().cloned().zip(outs), |(lines, out)| task(lines, out))
    }

    /// For each line of a sparse matrix, the sum of `factors[entry] * vector[its index]`. No factors count as
    /// ones.
    pub fn times(self, factors: Option<&[f64]>, vector: &[f64], threads: Threads) -> Vec<f64> {
        let mut out = vec![0.0; self.count()];
        self.by_runs((&mut out, 1), COST.sparse_entry, threads, |lines, out| {
            for (at, out) in lines.map(|line| self.at(line)).zip(out) {
                let (mut sums, entries) =
                    ([0.0; 4], self.indices[at.clone()].iter().map(|&j| vector[j as usize]));
                let mut add = |term: f64| sums = [sums[1], sums[2], sums[3], sums[0] + term];
                match factors {
                    Some(factors) => {
                        entries.zip(&factors[at]).for_each(|(entry, factor)| add(entry * factor))
                    }
                    None => entries.for_each(add),
                }
                *out = sums.iter().sum();
            }
        });
        out
    }
}
