//! Passes over a *scope* of the blocks alone, and the one read of the others that confirms many such passes.
//!
//! A gap that was found within the scope holds for the whole problem, if no block outside would leave zero at
//! its dual point.

use super::design::Design;
use super::pass::Pass;
use crate::base::vector::{nonzeros, positions, tabulate};
use crate::losses::Datafit;
use crate::parallel::team::{Outcome, Team};
use crate::penalties::Penalty;

/// The slopes at many dual points are held for so many blocks at a time, or for as many as take this share of
/// the matrix's entries.
const AT_ONCE: (usize, f64) = (16_384, 1.0 / 64.0);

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

    /// Ends the scope. Returns how many of the `witnesses` in a row hold every block outside it at zero. Each
    /// is a dual point, with its multiple of `penalty`. Collective among the ranks that have other rows.
    pub fn widen(
        &mut self,
        design: &Design,
        datafit: &Datafit,
        penalty: &dyn Penalty,
        witnesses: &[(&[f64], f64)],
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

        let (m, mut confirmed) = (datafit.weights.len(), count);
        let mut together = vec![0.0; m * count];
        for (row, out) in together.chunks_mut(count).enumerate() {
            out.iter_mut().zip(witnesses).for_each(|(out, (u, _))| *out = u[row]);
        }
        for blocks in stale.chunks(AT_ONCE.0.max((AT_ONCE.1 * design.entries as f64) as usize / count)) {
            let columns = self.columns_of(penalty, blocks);
            let dots = design.many_dots(&columns, count, &together, team)?;
            let slopes = |number: usize| tabulate(columns.len(), |c| dots[c * count + number]);
            let own = penalty.restricted(&tabulate(blocks.len(), |i| self.blocks.start + blocks[i]));
            let holds = team.sized_for(dots.len() as f64).threads.map(0..confirmed, |number| {
                let mut margins = vec![0.0; blocks.len()];
                own.scaled(witnesses[number].1).margins(0..blocks.len(), &slopes(number), &mut margins);
                margins.iter().all(|&margin| margin >= 0.0)
            });
            confirmed = holds.iter().take_while(|&&holds| holds).count();
            columns.iter().zip(slopes(count - 1)).for_each(|(&j, slope)| self.slopes[j] = slope);
            blocks.iter().for_each(|&block| self.read_at[block] = self.travelled);
            self.count_read(design, design.own_entries(&columns));
            team.poll()?;
        }
        Ok(confirmed)
    }

    /// The greatest distance from the present slope of the rows to a witness.
    fn furthest(&self, datafit: &Datafit, witnesses: &[(&[f64], f64)], team: Team) -> Outcome<f64> {
        let mut squares: Vec<f64> =
            witnesses.iter().map(|(u, _)| self.distances(datafit, u, team.threads)[0]).collect();
        team.rows().sum(&mut squares)?;
        Ok(1.000_001 * squares.iter().copied().fold(0.0, f64::max).sqrt())
    }
}
