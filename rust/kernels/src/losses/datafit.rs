//! The smooth part as a function of the predictions `z = A x`.
//!
//! An intercept is set to its best value at every evaluation. The solvers then see a convex function of `x`
//! alone, whose slope sums to zero over the rows, as a dual point must.

use std::ops::Range;
use std::sync::Arc;

use super::{RowLoss, Rows};
use crate::base::vector::{self, dot, sums, vectorised};
use crate::parallel::split::pieces;
use crate::parallel::team::{Outcome, Team};
use crate::parallel::threads::{PIECE, Threads};

/// Predictions are computed afresh once the lengths of those that they were updated from sum to this many
/// times their own.
const MOST_DRIFT: f64 = 1e3;

/// Of this rank's rows. Its methods are collective among the ranks that have the others.
pub struct Datafit {
    pub loss: Arc<dyn RowLoss>,
    pub targets: Vec<f64>,
    pub weights: Vec<f64>,
    pub has_intercept: bool,
}

pub struct Evaluation {
    pub z: Vec<f64>,
    pub intercept: f64,
    pub value: f64,
    /// Weighted, as is the curvature.
    pub slope: Vec<f64>,
    pub curvature: Vec<f64>,
    /// The summed lengths of the earlier `z` from which this one has been updated.
    drift: f64,
    /// Whether updates have left so much rounding in `z` that it should be computed afresh.
    pub has_drifted: bool,
}

impl Datafit {
    fn rows<'a>(&'a self, at: Range<usize>, z: &'a [f64], shift: f64) -> Rows<'a> {
        Rows { targets: &self.targets[at.clone()], weights: &self.weights[at.clone()], z: &z[at], shift }
    }

    fn update(&self, at: &mut Evaluation, team: Team) -> Outcome<[f64; 4]> {
        let outs = at.slope.chunks_mut(PIECE).zip(at.curvature.chunks_mut(PIECE));
        let parts = self.sized(team.threads).map(
            pieces(0..at.z.len(), PIECE).zip(outs),
            |(rows, (slope, curvature))| {
                self.loss.evaluate(self.rows(rows, &at.z, at.intercept), slope, curvature)
            },
        );
        team.rows().totals(std::array::from_fn(|sum| parts.iter().map(|part| part[sum]).sum()))
    }

    fn sized<'a>(&self, threads: Threads<'a>) -> Threads<'a> {
        threads.sized_for(self.targets.len() as f64 * if self.loss.is_quadratic() { 0.5 } else { 4.0 })
    }

    /// Evaluates at `z`, searching for the intercept from `guess` by Newton's method within a bracket.
    pub fn evaluate(&self, z: Vec<f64>, guess: f64, team: Team) -> Outcome<Evaluation> {
        let (slope, curvature) = (vec![0.0; z.len()], vec![0.0; z.len()]);
        let intercept = if self.has_intercept { guess } else { 0.0 };
        let mut at =
            Evaluation { z, intercept, value: 0.0, slope, curvature, drift: 0.0, has_drifted: false };
        let (mut low, mut high) = (f64::NEG_INFINITY, f64::INFINITY);
        let mut reach = if self.loss.is_quadratic() { f64::INFINITY } else { 4.0 };
        loop {
            let [value, slope, size, curvature] = self.update(&mut at, team)?;
            at.value = value;
            if !self.has_intercept || slope == 0.0 || !slope.is_finite() {
                return Ok(at);
            }
            *(if slope > 0.0 { &mut low } else { &mut high }) = at.intercept;
            let newton = at.intercept + (slope / curvature).clamp(-reach, reach);
            let next = if low < newton && newton < high { newton } else { 0.5 * (low + high) };
            if slope.abs() <= 1e-13 * size || newton == at.intercept || !(low < next && next < high) {
                // The last step is too small for the intercept to take, but not for the slope.
                if curvature > 0.0 {
                    team.threads.update(&mut at.slope, |rows, out| {
                        vector::add(-slope / curvature, &at.curvature[rows], out)
                    });
                }
                return Ok(at);
            }
            at.intercept = next;
            reach *= 2.0;
        }
    }

    /// Evaluates after the predictions have moved by `step`. Also returns the change of the value, which
    /// is accurate even when far smaller than the value's rounding.
    pub fn advance(&self, from: &Evaluation, step: &[f64], team: Team) -> Outcome<(Evaluation, f64)> {
        let mut z = vec![0.0; step.len()];
        team.threads.update(&mut z, |rows, z| {
            z.iter_mut()
                .zip(&from.z[rows.clone()])
                .zip(&step[rows])
                .for_each(|((z, old), step)| *z = old + step)
        });
        let [weighted_step, curvature, square, first_slope, leverage] =
            team.row_sums(step.len(), |rows| {
                let [d, u, z, step] =
                    [&from.curvature[..], &from.slope, &from.z, step].map(|v| &v[rows.clone()]);
                vectorised!(sums(rows.len(), |i| [
                    d[i] * step[i],
                    d[i],
                    z[i] * z[i],
                    u[i] * step[i],
                    (u[i] * z[i]).abs()
                ]))
            })?;
        let guess = from.intercept - weighted_step / curvature;
        let mut to = self.evaluate(z, if guess.is_finite() { guess } else { from.intercept }, team)?;
        let [last_slope, new_square] = team.row_sums(step.len(), |rows| {
            [dot(&to.slope[rows.clone()], &step[rows.clone()]), dot(&to.z[rows.clone()], &to.z[rows])]
        })?;
        to.drift = from.drift + square.sqrt();
        to.has_drifted = to.drift > MOST_DRIFT * new_square.sqrt();
        let (trapezoid, difference) = (-0.5 * (first_slope + last_slope), to.value - from.value);
        let agree = (difference - trapezoid).abs() <= 64.0 * f64::EPSILON * (from.value + leverage);
        Ok((to, if agree { trapezoid } else { difference }))
    }

    /// The loss's share of the duality gap between `at` and the dual point `scale * u`.
    pub fn gap(&self, at: &Evaluation, u: &[f64], scale: f64, team: Team) -> Outcome<f64> {
        let gap =
            |rows: Range<usize>| self.loss.gap(self.rows(rows.clone(), &at.z, at.intercept), &u[rows], scale);
        Ok(team.rows().totals([self.sized(team.threads).map(pieces(0..u.len(), PIECE), gap).iter().sum()])?
            [0])
    }
}
