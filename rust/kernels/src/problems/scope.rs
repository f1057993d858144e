//! Passes over a *scope* of the blocks alone, and the one read of the others that confirms many such passes.
//!
//! A gap that was found within the scope holds for the whole problem, if no block outside would leave zero at
//! its dual point.

use std::cell::LazyCell;

use super::design::Design;
use super::pass::{Pass, distances};
use super::spread::NOISE;
use crate::base::tuning::FEW_VECTORS;
use crate::base::vector::{collect, largest, nonzeros, positions, tabulate};
use crate::losses::Datafit;
use crate::parallel::team::{Outcome, Team};
use crate::penalties::Penalty;

/// The slopes at many dual points are held for so many blocks at a time, or for as many as take this share of
/// the matrix's entries.
const AT_ONCE: (usize, f64) = (16_384, 1.0 / 64.0);

/// A dual point, with its multiple of the penalty.
type Witness<'a> = (&'a [f64], f64);

impl Pass {
    fn margins(&self, penalty: &dyn Penalty) -> Vec<f64> {
        let mut margins = vec![0.0; self.blocks.len()];
        penalty.margins(self.blocks.clone(), &self.slopes, &mut margins);
        margins
    }

    /// The columns of some of this rank's blocks, both by its own numbers.
    fn columns_of(&self, penalty: &dyn Penalty, blocks: &[usize]) -> Vec<usize> {
        if self.blocks.len() == self.slopes.len() {
            return blocks.to_vec();
        }
        let (first, offset) = (self.blocks.start, penalty.start(self.blocks.start));
        blocks
            .iter()
            .flat_map(|block| penalty.columns(first + block..first + block + 1))
            .map(|j| j - offset)
            .collect()
    }

    /// This rank's blocks that are away from zero, or would leave it under `penalty` by their last slopes.
    fn near(&self, penalty: &dyn Penalty, x: &[f64]) -> Vec<usize> {
        let (mut margins, offset) = (self.margins(penalty), penalty.start(self.blocks.start));
        nonzeros(x).iter().for_each(|j| margins[penalty.block_of(offset + j) - self.blocks.start] = -1.0);
        positions([&margins], |[margin]| margin < 0.0)
    }

    /// The stored entries in the scope that `penalty` would give.
    pub fn scope_entries(&self, design: &Design, penalty: &dyn Penalty, x: &[f64]) -> usize {
        self.columns_of(penalty, &self.near(penalty, x)).iter().map(|&j| design.entries_of(j)).sum()
    }

    /// Makes the blocks that are near under `penalty` the scope, and returns their columns.
    pub fn narrow(&mut self, penalty: &dyn Penalty, x: &[f64]) -> Vec<usize> {
        let near = self.near(penalty, x);
        self.is_outside = vec![true; self.blocks.len()];
        near.iter().for_each(|&block| self.is_outside[block] = false);
        self.columns_of(penalty, &near)
    }

    /// Ends the scope. Returns how many of the `witnesses` in a row hold every block outside it at zero.
    /// Collective among the ranks that have other rows.
    pub fn widen(
        &mut self,
        design: &Design,
        datafit: &Datafit,
        penalty: &dyn Penalty,
        witnesses: &[Witness],
        team: Team,
    ) -> Outcome<usize> {
        let (is_outside, count) = (std::mem::take(&mut self.is_outside), witnesses.len());
        if count == 0 || is_outside.is_empty() {
            return Ok(count);
        }
        // How far each is from the present slope bounds how far it is from any earlier one.
        let (start, reach) = (self.travelled, self.furthest(datafit, witnesses, team)?);
        self.travel(datafit, witnesses[count - 1].0, team)?;
        let weakest = witnesses.iter().map(|witness| witness.1).fold(f64::INFINITY, f64::min);
        let known = [&self.margins(&*penalty.scaled(weakest))[..], &self.norms, &self.read_at];
        let mut stale =
            positions(known, |[margin, norm, read_at]| margin <= norm * (start + reach - read_at));
        stale.retain(|&block| is_outside[block]);

        // The pairs of a slope and a strength that hold a block at zero form a convex set. So the first and the last
        // witness, with enough margin to spare, vouch for those between.
        let ends = [witnesses[0], witnesses[count - 1]];
        let slack = if count > FEW_VECTORS { straying(datafit, witnesses, team)? } else { f64::INFINITY };
        let (ends, all) =
            (LazyCell::new(|| Witnesses::of(&ends)), LazyCell::new(|| Witnesses::of(witnesses)));
        let mut confirmed = count;
        for blocks in stale.chunks(AT_ONCE.0.max((AT_ONCE.1 * design.entries as f64) as usize / count)) {
            let columns = self.columns_of(penalty, blocks);
            let (mut margins, last) =
                self.margins_at(design, penalty, blocks, if slack.is_finite() { &ends } else { &all }, team)?;
            if slack.is_finite() {
                let is_safe =
                    |i: usize| margins.iter().all(|margins| margins[i] >= slack * self.norms[blocks[i]]);
                let doubtful: Vec<usize> =
                    (0..blocks.len()).filter(|&i| !is_safe(i)).map(|i| blocks[i]).collect();
                margins = if doubtful.is_empty() {
                    Vec::new()
                } else {
                    self.margins_at(design, penalty, &doubtful, &all, team)?.0
                };
            }
            let fails = |margins: &Vec<f64>| !margins.iter().all(|&margin| margin >= 0.0);
            confirmed = margins.iter().take(confirmed).position(fails).unwrap_or(confirmed);
            columns.iter().zip(last).for_each(|(&j, slope)| self.slopes[j] = slope);
            blocks.iter().for_each(|&block| self.read_at[block] = self.travelled);
            self.count_read(design, design.own_entries(&columns));
            team.poll()?;
        }
        Ok(confirmed)
    }

    /// For each witness, the margins of some `blocks`; and their columns' slopes at the last.
    fn margins_at(
        &self,
        design: &Design,
        penalty: &dyn Penalty,
        blocks: &[usize],
        witnesses: &Witnesses,
        team: Team,
    ) -> Outcome<(Vec<Vec<f64>>, Vec<f64>)> {
        let (columns, count) = (self.columns_of(penalty, blocks), witnesses.strengths.len());
        let dots = design.many_dots(&columns, count, &witnesses.together, team)?;
        let slopes = |number: usize| tabulate(columns.len(), |c| dots[c * count + number]);
        let own = penalty.restricted(&tabulate(blocks.len(), |i| self.blocks.start + blocks[i]));
        let margins = team.sized_for(dots.len() as f64).threads.map(0..count, |number| {
            let mut margins = vec![0.0; blocks.len()];
            own.scaled(witnesses.strengths[number]).margins(0..blocks.len(), &slopes(number), &mut margins);
            margins
        });
        Ok((margins, slopes(count - 1)))
    }

    /// The greatest distance from the present slope of the rows to a witness.
    fn furthest(&self, datafit: &Datafit, witnesses: &[Witness], team: Team) -> Outcome<f64> {
        let squares = witnesses.iter().map(|(u, _)| distances(datafit, &self.row_slope, u, team.threads)[0]);
        greatest_root(squares.collect(), team)
    }
}

/// Several witnesses, with their entries side by side.
struct Witnesses {
    together: Vec<f64>,
    strengths: Vec<f64>,
}

impl Witnesses {
    fn of(witnesses: &[Witness]) -> Self {
        let mut together = vec![0.0; witnesses[0].0.len() * witnesses.len()];
        for (row, out) in together.chunks_mut(witnesses.len()).enumerate() {
            out.iter_mut().zip(witnesses).for_each(|(out, (u, _))| *out = u[row]);
        }
        Self { together, strengths: witnesses.iter().map(|witness| witness.1).collect() }
    }
}

/// Collective among the ranks that have other rows: how far any of the `witnesses` strays from the line between
/// the first and the last, at its own strength. Infinite unless their strengths fall.
fn straying(datafit: &Datafit, witnesses: &[Witness], team: Team) -> Outcome<f64> {
    let ((first, high), (last, low)) = (witnesses[0], witnesses[witnesses.len() - 1]);
    if !witnesses.is_sorted_by(|a, b| a.1 > b.1) {
        return Ok(f64::INFINITY);
    }
    let squares = witnesses[1..witnesses.len() - 1].iter().map(|&(u, strength)| {
        let share = (high - strength) / (high - low);
        let line = collect(first.iter().zip(last).map(|(first, last)| first + share * (last - first)));
        let [distance, size, _] = distances(datafit, &line, u, team.threads);
        distance + NOISE * size
    });
    greatest_root(squares.collect(), team)
}

/// The same: the greatest root of some sums over the rows, rounded up.
fn greatest_root(mut squares: Vec<f64>, team: Team) -> Outcome<f64> {
    team.rows().sum(&mut squares)?;
    // Nothing is known of a distance that is NaN.
    Ok((1.000_001 * largest(&squares).sqrt()).min(f64::INFINITY))
}
