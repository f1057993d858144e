//! Who is at risk at each time of an event, and sums over that relation in either direction.
//!
//! The times are numbered in order, stratum after stratum. No sum subtracts, since risks differ hugely.
use std::ops::Range;

use crate::base::elementary::exp;
use crate::base::interrupt;
use crate::base::vector::{largest, tabulate};

/// Predictions up to this size can all have one unit of risk.
const MILD: f64 = 10.0;
/// Within this span, a stratum's risks can be squared in one unit.
const NARROW: f64 = 200.0;

/// The units in which risks, `exp(z)`, are summed, so that none overflows and no risk set's sum underflows.
pub enum Units {
    /// Risks come in the unit of their last time. This has, for each time, the next one's unit in its own.
    Chain(Vec<f64>),
    /// For late entries and a wide span, where a risk set may be nothing beside the one before and the one
    /// after. Each node of the segment tree has its own unit: the greatest risk in it or above it.
    Tree {
        /// A subject, one of its nodes, and its risk there for a weight of 1.
        links: Vec<(usize, usize, f64)>,
        /// For each node, its parent's unit in its own.
        ratios: Vec<f64>,
    },
}

impl Units {
    /// Whether `exp(z)` is in the units themselves, so that a subject's risk is just its weight.
    pub fn holds_predictions(&self) -> bool {
        matches!(self, Self::Tree { .. })
    }
}

pub struct Subject {
    /// The times at which it is at risk, and the first of its stratum.
    pub times: Range<usize>,
    pub stratum: usize,
    /// Whether it has an event, at the last of its times.
    pub fails: bool,
}

pub struct RiskSets {
    pub subjects: Vec<Subject>,
    /// For each time, whether it is the first of a stratum.
    is_first: Vec<bool>,
    /// The subjects that enter after their stratum's first time.
    late: Vec<usize>,
    /// For each subject, its last time if it is at risk from the first on; and otherwise one past all times.
    slots: Vec<u32>,
    /// The same, for those that enter late too.
    lasts: Vec<u32>,
}

impl RiskSets {
    /// From four numbers for each subject: its stratum's first time, its own range, and whether it fails.
    pub fn new(table: &[f64]) -> Option<Self> {
        let subject = |&[stratum, first, end, fails]: &[f64; 4]| {
            let is_sound = stratum <= first && first + fails <= end && end <= table.len() as f64;
            is_sound.then_some(Subject {
                times: first as usize..end as usize,
                stratum: stratum as usize,
                fails: fails != 0.0,
            })
        };
        let subjects: Vec<Subject> = table.as_chunks().0.iter().map(subject).collect::<Option<_>>()?;
        let count = subjects.iter().map(|subject| subject.times.end).max().unwrap_or(0);
        let (mut is_first, mut late, mut slots) =
            (vec![false; count], Vec::new(), vec![count as u32; subjects.len()]);
        for (i, Subject { times, stratum, .. }) in
            subjects.iter().enumerate().filter(|(_, s)| !s.times.is_empty())
        {
            is_first[*stratum] = true;
            if times.start == *stratum { slots[i] = times.end as u32 - 1 } else { late.push(i) }
        }
        let lasts = subjects.iter().map(|s| s.times.clone().next_back().unwrap_or(count) as u32).collect();
        Some(Self { subjects, is_first, late, slots, lasts })
    }

    pub fn count(&self) -> usize {
        self.is_first.len()
    }

    /// Calls `visit` on the nodes of a segment tree over the times that make up a subject's.
    fn nodes(&self, subject: usize, mut visit: impl FnMut(usize)) {
        let times = &self.subjects[subject].times;
        let (mut low, mut high) = (times.start + self.count(), times.end + self.count());
        while low < high {
            [(low, low), (high, high - 1)]
                .into_iter()
                .filter(|(edge, _)| edge % 2 == 1)
                .for_each(|(_, node)| visit(node));
            (low, high) = (low.div_ceil(2), high / 2);
        }
    }

    /// The predictions less the logarithm of their last time's unit, or zero if they do not count; and the
    /// units. A time's is the greatest risk in its set. If any enter late, a stratum has one unit while that
    /// will do.
    pub fn lowered(&self, z: &[f64], weights: &[f64]) -> (Vec<f64>, Units) {
        if largest(z) <= MILD {
            let ratios = self.is_first.iter().skip(1).chain([&true]).map(|&is_first| f64::from(!is_first));
            return (z.to_vec(), Units::Chain(ratios.take(self.count()).collect()));
        }
        let (count, mut tops) = (self.count(), vec![f64::NEG_INFINITY; self.count() + 1]);
        let last = |i: usize| if weights[i] > 0.0 { self.lasts[i] as usize } else { count };
        for (i, &z) in z.iter().enumerate() {
            let top = &mut tops[last(i)];
            *top = if z > *top { z } else { *top };
        }
        let inner = || (1..count).filter(|&time| !self.is_first[time]);
        inner().rev().for_each(|time| tops[time - 1] = tops[time - 1].max(tops[time]));
        inner().filter(|_| !self.late.is_empty()).for_each(|time| tops[time] = tops[time - 1]);
        let mut ratios = vec![0.0; count];
        inner().for_each(|t| {
            ratios[t - 1] = if tops[t] == tops[t - 1] { 1.0 } else { (tops[t] - tops[t - 1]).exp() }
        });
        let lowered =
            |tops: &[f64]| tabulate(z.len(), |i| if last(i) < count { z[i] - tops[last(i)] } else { 0.0 });
        let in_chain = lowered(&tops);
        if self.late.is_empty() || largest(&in_chain) <= NARROW {
            return (in_chain, Units::Chain(ratios));
        }
        let (tops, units) = self.tree_units(z, (0..z.len()).filter(|&i| last(i) < count));
        (lowered(&tops), units)
    }

    /// The greatest prediction among some `subjects` at each time, and the tree's units.
    fn tree_units(&self, z: &[f64], subjects: impl Iterator<Item = usize>) -> (Vec<f64>, Units) {
        let (mut tops, mut links) = (vec![f64::MIN; 2 * self.count()], Vec::new());
        subjects.for_each(|i| self.nodes(i, |node| links.push((i, node, z[i]))));
        links.iter().for_each(|&(_, node, z)| tops[node] = tops[node].max(z));
        (2..tops.len()).for_each(|node| tops[node] = tops[node].max(tops[node / 2]));
        links.iter_mut().for_each(|(_, node, risk)| *risk = exp(*risk - tops[*node]));
        let ratios = tabulate(tops.len(), |node| exp(tops[node / 2] - tops[node]));
        (tops.split_off(self.count()), Units::Tree { links, ratios })
    }

    /// For each time, the sum of the `values` of those at risk, in its own unit.
    pub fn by_time(&self, values: &[f64], units: &Units) -> Vec<f64> {
        let (count, mut later) = (self.count(), 0.0);
        let ratios = match units {
            Units::Chain(ratios) => ratios,
            Units::Tree { links, ratios } => {
                let mut tree = vec![0.0; 2 * count];
                links.iter().for_each(|&(i, node, risk)| tree[node] += risk * values[i]);
                (2..2 * count).for_each(|node| tree[node] += ratios[node] * tree[node / 2]);
                return tree.split_off(count);
            }
        };
        let mut sums = vec![0.0; count + 1];
        self.slots.iter().zip(values).for_each(|(&slot, value)| sums[slot as usize] += value);
        sums.truncate(count);
        for (sum, ratio) in sums.iter_mut().zip(ratios).rev() {
            *sum += later * ratio;
            later = *sum;
        }
        if !self.late.is_empty() {
            let mut tree = vec![0.0; 2 * count];
            self.late.iter().for_each(|&i| self.nodes(i, |node| tree[node] += values[i]));
            (2..2 * count).for_each(|node| tree[node] += tree[node / 2]);
            sums.iter_mut().zip(&tree[count..]).for_each(|(sum, late)| *sum += late);
        }
        sums
    }

    /// For each subject, the sum of the `values` of the times at which it is at risk, in the inverse units.
    pub fn by_subject(&self, values: &[f64], units: &Units) -> Vec<f64> {
        let (count, mut so_far) = (self.count(), 0.0);
        let ratios = match units {
            Units::Chain(ratios) => ratios,
            Units::Tree { links, ratios } => {
                let (mut tree, mut sums) =
                    ([&vec![0.0; count], values].concat(), vec![0.0; self.subjects.len()]);
                (2..2 * count).rev().for_each(|node| tree[node / 2] += ratios[node] * tree[node]);
                links.iter().for_each(|&(i, node, risk)| sums[i] += risk * tree[node]);
                return sums;
            }
        };
        let running = values.iter().zip([0.0].iter().chain(ratios)).map(|(value, ratio)| {
            so_far = value + so_far * ratio;
            so_far
        });
        let running: Vec<f64> = running.chain([0.0]).collect();
        let mut sums: Vec<f64> = self.slots.iter().map(|&slot| running[slot as usize]).collect();
        if !self.late.is_empty() {
            let mut tree = [values, values].concat();
            (1..count).rev().for_each(|node| tree[node] = tree[2 * node] + tree[2 * node + 1]);
            self.late.iter().for_each(|&i| self.nodes(i, |node| sums[i] += tree[node]));
        }
        sums
    }

    /// Of the pairs in which one fails and the other outlasts it: the weight of those in which the first has
    /// the greater `risk`, with half for a tie; and that of all.
    pub fn concordance(&self, risk: &[f64], weights: &[f64]) -> [f64; 2] {
        // Fenwick's tree holds, for each time, the weight of those so far who outlast it.
        let mut tree = vec![0.0; self.count() + 1];
        let insert = |tree: &mut [f64], i: usize| {
            let Subject { times, fails, .. } = &self.subjects[i];
            for (mut node, weight) in
                [(times.start + 1, weights[i]), (times.end + 1 - usize::from(*fails), -weights[i])]
            {
                while node < tree.len() {
                    tree[node] += weight;
                    node += 1 << node.trailing_zeros();
                }
            }
        };
        let pairs = |tree: &[f64], among: &[usize]| {
            let outlasting = |end: usize| {
                std::iter::successors(Some(end), |&node| Some(node & (node - 1)).filter(|&next| next > 0))
                    .map(|node| tree[node])
                    .sum::<f64>()
            };
            let failing = among.iter().filter(|&&i| self.subjects[i].fails);
            failing.map(|&i| weights[i] * outlasting(self.subjects[i].times.end)).sum::<f64>()
        };
        let (mut order, mut concordant) = ((0..risk.len()).collect::<Vec<_>>(), 0.0);
        order.sort_unstable_by(|&a, &b| risk[a].total_cmp(&risk[b]));
        for (number, tied) in order.chunk_by(|&a, &b| risk[a] == risk[b]).enumerate() {
            if number % 1024 == 0 {
                interrupt::check();
            }
            concordant += 0.5 * pairs(&tree, tied);
            tied.iter().for_each(|&i| insert(&mut tree, i));
            concordant += 0.5 * pairs(&tree, tied);
        }
        [concordant, pairs(&tree, &order)]
    }
}
