//! The smooth part as a function of the predictions `z = A x`.
//!
//! An intercept is set to its best value at every evaluation. The solvers then see a convex function of `x`
//! alone, whose slope sums to zero over the rows, as a dual point must.

use std::ops::Range;
use std::sync::Arc;

use super::joint::{self, Joint, LAST_STEP, Local, Operator, output};
use super::{Given, RowLoss, Rows, Traits, by_name};
use crate::base::vector::{self, dot, sums_along, vectorised};
use crate::parallel::split::pieces;
use crate::parallel::team::{Outcome, Team};
use crate::parallel::threads::{PIECE, Threads};

/// Predictions are computed afresh once the lengths of those that they were updated from sum to this many
/// times their own.
const MOST_DRIFT: f64 = 1e3;

/// Beside the predictions, the size of the logarithms that may cancel in a loss's value.
const LOGARITHMS: f64 = 20.0;

#[derive(Clone)]
pub enum Kind {
    Rows(Arc<dyn RowLoss>),
    Joint(Arc<dyn Joint>),
}

/// Of this rank's rows. Its methods are collective among the ranks that have the others.
pub struct Datafit {
    pub loss: Kind,
    pub traits: Traits,
    pub outputs: usize,
    /// A joint loss keeps its own.
    pub targets: Vec<f64>,
    /// One for each prediction.
    pub weights: Vec<f64>,
    pub has_intercept: bool,
    constant: f64,
}

#[derive(Default)]
pub struct Evaluation {
    pub z: Vec<f64>,
    /// One for each output.
    pub intercepts: Vec<f64>,
    pub value: f64,
    /// Weighted, as is the curvature.
    pub slope: Vec<f64>,
    pub curvature: Vec<f64>,
    /// For a joint loss, as [`Local`] has them.
    pub(super) hessian: Option<Arc<dyn Operator>>,
    misfit: f64,
    /// The summed lengths of the earlier `z` from which this one has been updated.
    drift: f64,
    /// Whether updates have left so much rounding in `z` that it should be computed afresh.
    pub has_drifted: bool,
    /// How far the value would have fallen in the last of those, had its slope stayed the same.
    pub linear_fall: f64,
}

impl Datafit {
    /// Nothing unless the loss has that name and those settings, and the rows' `targets` fit it.
    pub fn named(
        name: &str,
        settings: &[f64],
        targets: Vec<f64>,
        weights: Vec<f64>,
        has_intercept: bool,
    ) -> Option<Self> {
        let loss = by_name(name, Given { settings, targets: &targets, weights: &weights })?;
        Some(Self::new(loss, targets, weights, has_intercept))
    }

    pub fn new(loss: Kind, targets: Vec<f64>, weights: Vec<f64>, has_intercept: bool) -> Self {
        let (traits, outputs, constant, targets, weights) = match &loss {
            Kind::Rows(loss) => (loss.traits(), 1, loss.constant(&targets, &weights), targets, weights),
            Kind::Joint(loss) => {
                (loss.traits(), loss.outputs(), 0.0, Vec::new(), weights.repeat(loss.outputs()))
            }
        };
        Self { loss, traits, outputs, targets, weights, has_intercept, constant }
    }

    fn rows<'a>(&'a self, rows: Range<usize>, z: &'a [f64], shift: f64) -> Rows<'a> {
        Rows {
            targets: &self.targets[rows.clone()],
            weights: &self.weights[rows.clone()],
            z: &z[rows],
            shift,
        }
    }

    fn update(&self, loss: &dyn RowLoss, at: &mut Evaluation, team: Team) -> Outcome<[f64; 4]> {
        let outs = at.slope.chunks_mut(PIECE).zip(at.curvature.chunks_mut(PIECE));
        let mut parts = self.sized(team.threads).map(
            pieces(0..at.z.len(), PIECE).zip(outs),
            |(rows, (slope, curvature))| {
                loss.evaluate(self.rows(rows, &at.z, at.intercepts[0]), slope, curvature)
            },
        );
        parts.push([self.constant, 0.0, 0.0, 0.0]);
        team.rows().totals(std::array::from_fn(|sum| parts.iter().map(|part| part[sum]).sum()))
    }

    fn sized<'a>(&self, threads: Threads<'a>) -> Threads<'a> {
        threads.sized_for(self.weights.len() as f64 * if self.traits.is_quadratic { 0.5 } else { 4.0 })
    }

    /// Evaluates at `z`, with the best intercepts.
    pub fn evaluate(&self, z: Vec<f64>, team: Team) -> Outcome<Evaluation> {
        self.evaluate_from(z, vec![0.0; self.outputs], team)
    }

    fn evaluate_from(&self, z: Vec<f64>, mut intercepts: Vec<f64>, team: Team) -> Outcome<Evaluation> {
        match &self.loss {
            Kind::Rows(loss) => {
                let (slope, curvature) = (vec![0.0; z.len()], vec![0.0; z.len()]);
                self.search(
                    &**loss,
                    Evaluation { z, intercepts, slope, curvature, ..Evaluation::default() },
                    team,
                )
            }
            Kind::Joint(loss) => {
                let Local { value, misfit, slope, curvature, hessian } =
                    joint::minimised(&**loss, &z, &mut intercepts, self.has_intercept, team)?;
                let hessian = Some(hessian);
                Ok(Evaluation {
                    z,
                    intercepts,
                    value,
                    slope,
                    curvature,
                    hessian,
                    misfit,
                    ..Evaluation::default()
                })
            }
        }
    }

    /// Finds the one intercept by Newton's method within a bracket.
    fn search(&self, loss: &dyn RowLoss, mut at: Evaluation, team: Team) -> Outcome<Evaluation> {
        let (mut low, mut high) = (f64::NEG_INFINITY, f64::INFINITY);
        let mut reach = if self.traits.is_quadratic { f64::INFINITY } else { 4.0 };
        loop {
            let ([value, slope, size, curvature], intercept) =
                (self.update(loss, &mut at, team)?, at.intercepts[0]);
            at.value = if value < 0.0 { 0.0 } else { value };
            if !self.has_intercept || slope == 0.0 || !slope.is_finite() {
                return Ok(at);
            }
            *(if slope > 0.0 { &mut low } else { &mut high }) = intercept;
            let newton = intercept + loss.intercept_step([slope, size, curvature]).clamp(-reach, reach);
            let next = if low < newton && newton < high { newton } else { 0.5 * (low + high) };
            let is_near = self.traits.is_smooth && (newton - intercept).abs() <= LAST_STEP;
            if is_near || slope.abs() <= 1e-13 * size || newton == intercept || !(low < next && next < high) {
                // The last step is so small that the slope follows it to first order.
                if curvature > 0.0 {
                    team.threads.update(&mut at.slope, |rows, out| {
                        vector::add(-slope / curvature, &at.curvature[rows], out)
                    });
                }
                at.intercepts[0] = if is_near { newton } else { intercept };
                return Ok(at);
            }
            at.intercepts[0] = next;
            reach *= 2.0;
        }
    }

    /// The diagonal curvatures, each raised to a `share` of its fallback, and to that of a `barrier`.
    pub(super) fn damped(&self, at: &Evaluation, share: f64, barrier: f64, threads: Threads) -> Vec<f64> {
        let mut damped = vec![0.0; at.z.len()];
        threads.update(&mut damped, |rows, out| {
            out.copy_from_slice(&at.curvature[rows.clone()]);
            match &self.loss {
                _ if self.traits.is_quadratic => {}
                Kind::Rows(loss) => loss.damp(
                    self.rows(rows.clone(), &at.z, at.intercepts[0]),
                    &at.slope[rows],
                    (share, barrier),
                    out,
                ),
                Kind::Joint(_) => {
                    out.iter_mut().zip(&at.slope[rows]).for_each(|(out, u)| *out = out.max(share * u.abs()))
                }
            }
        });
        damped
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
        // The intercepts make up for the step's mean.
        let (mut guesses, mut totals) = (from.intercepts.clone(), [0.0; 3]);
        for (k, guess) in guesses.iter_mut().enumerate() {
            let vectors =
                [&from.curvature[..], &from.slope, &from.z, step].map(|v| output(v, k, self.outputs));
            let (size, cancellation) = (LOGARITHMS + guess.abs(), self.traits.cancellation);
            let [weighted_step, curvature, rest @ ..] = team.row_sums(vectors[0].len(), |rows| {
                vectorised!(sums_along(
                    vectors.map(|v| &v[rows.clone()]),
                    #[inline(always)]
                    |[d, u, z, step]| [
                        d * step,
                        d,
                        z * z,
                        u * step,
                        (u * z).abs() + cancellation * d * (size + z.abs())
                    ]
                ))
            })?;
            vector::add(1.0, &rest, &mut totals);
            let shift = weighted_step / curvature;
            *guess -= if self.has_intercept && shift.is_finite() { shift } else { 0.0 };
        }
        let ([square, first_slope, leverage], mut to) = (totals, self.evaluate_from(z, guesses, team)?);
        let [last_slope, new_square] = team.row_sums(step.len(), |rows| {
            [dot(&to.slope[rows.clone()], &step[rows.clone()]), dot(&to.z[rows.clone()], &to.z[rows])]
        })?;
        (to.drift, to.linear_fall) = (from.drift + square.sqrt(), first_slope);
        to.has_drifted = to.drift > MOST_DRIFT * new_square.sqrt();
        let (trapezoid, difference) = (-0.5 * (first_slope + last_slope), to.value - from.value);
        let agree = (difference - trapezoid).abs() <= 64.0 * f64::EPSILON * (from.value + leverage);
        Ok((to, if agree { trapezoid } else { difference }))
    }

    /// The length of the slope `u`, as `sqrt(sum u^2 / w)`; and `u' (z - offset)`.
    pub fn against_slope(&self, at: &Evaluation, offset: Option<&[f64]>, team: Team) -> Outcome<[f64; 2]> {
        let [square, inner] = team.row_sums(at.z.len(), |rows| {
            let [u, z, w] = [&at.slope, &at.z, &self.weights].map(|all| &all[rows.clone()]);
            let [square, inner] = vectorised!(sums_along([u, z, w], |[u, z, w]| [
                if w > 0.0 { u * u / w } else { 0.0 },
                u * z
            ]));
            [square, inner - offset.map_or(0.0, |offset| dot(u, &offset[rows]))]
        })?;
        Ok([square.sqrt(), inner])
    }

    /// The loss's share of the duality gap between `at` and the dual point `scale * u`. For a joint loss, `u`
    /// must be the slope there. Against that, `1 - scale` times the value is a bound for any of the losses.
    pub fn gap(&self, at: &Evaluation, u: &[f64], scale: f64, team: Team) -> Outcome<f64> {
        let Kind::Rows(loss) = &self.loss else {
            return Ok((1.0 - scale) * at.value.min((1.0 - scale) * at.misfit));
        };
        let gap =
            |rows: Range<usize>| loss.gap(self.rows(rows.clone(), &at.z, at.intercepts[0]), &u[rows], scale);
        let [gap] = team.rows().totals([self
            .sized(team.threads)
            .map(pieces(0..u.len(), PIECE), gap)
            .iter()
            .sum()])?;
        Ok(gap)
    }
}
