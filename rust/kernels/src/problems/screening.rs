//! Screening: passes that skip the discarded blocks, and the one KKT check of those that confirms many such
//! passes.
//!
//! A gap that was found on the kept blocks holds for the whole problem, if no discarded block would leave
//! zero at its dual point.

use std::cell::LazyCell;

use super::design::Design;
use super::pass::{Pass, distances};
use super::spread::NOISE;
use crate::base::plan::{Choice, Plan};
use crate::base::settings::BLOCKING;
use crate::base::vector::{collect, largest, nonzeros, positions, tabulate};
use crate::losses::Datafit;
use crate::parallel::team::{Outcome, Team};
use crate::penalties::Penalty;

/// The slopes at many dual points are held for at least so many blocks at a time.
const AT_ONCE: usize = 16_384;

/// A dual point, with the multiple of the penalty at which it is to be feasible.
#[derive(Clone, Copy)]
pub struct DualAt<'a> {
    pub slope: &'a [f64],
    pub strength: f64,
}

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

    /// The stored entries that screening under `penalty` would keep.
    pub fn entries_kept(&self, design: &Design, penalty: &dyn Penalty, x: &[f64]) -> usize {
        self.columns_of(penalty, &self.near(penalty, x)).iter().map(|&j| design.entries_of(j)).sum()
    }

    /// Discards all but the blocks that are near under `penalty`, and returns the columns of those.
    pub fn screen(&mut self, penalty: &dyn Penalty, x: &[f64]) -> Vec<usize> {
        let near = self.near(penalty, x);
        self.is_discarded = vec![true; self.blocks.len()];
        near.iter().for_each(|&block| self.is_discarded[block] = false);
        self.columns_of(penalty, &near)
    }

    /// Ends the screening. Returns how many of the `duals` in a row hold every discarded block at zero.
    /// Collective among the ranks that have other rows.
    pub fn check_discarded(
        &mut self,
        design: &Design,
        datafit: &Datafit,
        penalty: &dyn Penalty,
        duals: &[DualAt],
        plan: &Plan,
        team: Team,
    ) -> Outcome<usize> {
        let (is_discarded, count) = (std::mem::take(&mut self.is_discarded), duals.len());
        if count == 0 || is_discarded.is_empty() {
            return Ok(count);
        }
        // How far each is from the present slope bounds how far it is from any earlier one.
        let (start, reach) = (self.travelled, self.furthest(datafit, duals, team)?);
        self.travel(datafit, duals[count - 1].slope, team)?;
        let weakest = duals.iter().map(|dual| dual.strength).fold(f64::INFINITY, f64::min);
        let known = [&self.margins(&*penalty.scaled(weakest))[..], &self.norms, &self.read_at];
        let mut stale =
            positions(known, |[margin, norm, read_at]| margin <= norm * (start + reach - read_at));
        stale.retain(|&block| is_discarded[block]);

        // The pairs of a slope and a strength that hold a block at zero form a convex set. So a block that
        // the first and the last dual point hold, with enough margin to spare, is held by those between.
        let ends = [duals[0], duals[count - 1]];
        let by_ends = count > 2 && plan.takes(Choice::CheckByEnds, count > BLOCKING.few_vectors);
        let slack = if by_ends { straying(datafit, duals, team)? } else { f64::INFINITY };
        let (ends, all) = (LazyCell::new(|| Duals::of(&ends)), LazyCell::new(|| Duals::of(duals)));
        let mut confirmed = count;
        for blocks in stale.chunks(AT_ONCE.max(design.entries / 64 / count)) {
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

    /// For each dual point, the margins of some `blocks`; and their columns' slopes at the last.
    fn margins_at(
        &self,
        design: &Design,
        penalty: &dyn Penalty,
        blocks: &[usize],
        duals: &Duals,
        team: Team,
    ) -> Outcome<(Vec<Vec<f64>>, Vec<f64>)> {
        let (columns, count) = (self.columns_of(penalty, blocks), duals.strengths.len());
        let dots = design.many_dots(&columns, count, &duals.together, team)?;
        let slopes = |number: usize| tabulate(columns.len(), |c| dots[c * count + number]);
        let own = penalty.restricted(&tabulate(blocks.len(), |i| self.blocks.start + blocks[i]));
        let margins = team.sized_for(dots.len() as f64).threads.map(0..count, |number| {
            let mut margins = vec![0.0; blocks.len()];
            own.scaled(duals.strengths[number]).margins(0..blocks.len(), &slopes(number), &mut margins);
            margins
        });
        Ok((margins, slopes(count - 1)))
    }

    /// The greatest distance from the present slope of the rows to one of the `duals`.
    fn furthest(&self, datafit: &Datafit, duals: &[DualAt], team: Team) -> Outcome<f64> {
        let squares =
            duals.iter().map(|dual| distances(datafit, &self.row_slope, dual.slope, team.threads)[0]);
        greatest_root(squares.collect(), team)
    }
}

/// Several dual points, with their entries side by side.
struct Duals {
    together: Vec<f64>,
    strengths: Vec<f64>,
}

impl Duals {
    fn of(duals: &[DualAt]) -> Self {
        let mut together = vec![0.0; duals[0].slope.len() * duals.len()];
        for (row, out) in together.chunks_mut(duals.len()).enumerate() {
            out.iter_mut().zip(duals).for_each(|(out, dual)| *out = dual.slope[row]);
        }
        Self { together, strengths: duals.iter().map(|dual| dual.strength).collect() }
    }
}

/// Collective among the ranks that have other rows: how far any of the `duals` strays from the line between
/// the first and the last, at its own strength. Infinite unless their strengths fall.
fn straying(datafit: &Datafit, duals: &[DualAt], team: Team) -> Outcome<f64> {
    let (DualAt { slope: first, strength: high }, DualAt { slope: last, strength: low }) =
        (duals[0], duals[duals.len() - 1]);
    if !duals.is_sorted_by(|a, b| a.strength > b.strength) {
        return Ok(f64::INFINITY);
    }
    let squares = duals[1..duals.len() - 1].iter().map(|&DualAt { slope: u, strength }| {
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
