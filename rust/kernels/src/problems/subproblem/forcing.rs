//! How finely each subproblem is solved, judged by how well the last model predicted the true residual.

use super::Request;
use crate::base::plan::Choice;
use crate::base::settings::FORCING;
use crate::base::vector::weighted_dot;
use crate::solvers::model::{Goal, Model};

/// A residual has made progress if it is below this share of the last.
const PROGRESS: f64 = 0.5;
/// It is as predicted if it is within this factor of the model's.
const AS_PREDICTED: f64 = 3.0;
/// So many responses in a row with neither show that rounding in the model is what holds the run up.
const MOST_STALLS: usize = 3;
/// The most that a response can lower its residual in single precision. In double, it is the square.
const SINGLE_REACH: f64 = 1e-6;

/// A model's residual before its response and after.
#[derive(Clone, Copy)]
pub struct Residuals {
    pub before: f64,
    pub after: f64,
}

#[derive(Default)]
pub struct Forcing {
    /// Those of the last response, if that was at the same strength.
    pub last: Option<Residuals>,
    /// How many times in a row the true residual has failed to fall, on a set that took in nothing new.
    stalls: usize,
    /// Whether there has been a response at an earlier strength, whose set and inverse are at hand.
    pub is_warm: bool,
}

impl Forcing {
    pub fn restart(&mut self) {
        *self = Self { is_warm: self.is_warm || self.last.is_some(), ..Self::default() };
    }

    /// Whether the true `residual` has stopped following the models' own.
    pub fn has_stalled(&mut self, residual: f64, is_same_set: bool) -> bool {
        let is_stall = |Residuals { before, after }| {
            residual > PROGRESS * before && (residual > AS_PREDICTED * after || after > PROGRESS * before)
        };
        self.stalls = if is_same_set && self.last.is_some_and(is_stall) { self.stalls + 1 } else { 0 };
        self.stalls >= MOST_STALLS
    }

    /// `outer` is the work of the rest of an iteration.
    pub fn goal(&self, model: &Model, residual: f64, request: Request, is_single: bool, outer: f64) -> Goal {
        let Request { plan, wanted_gap, gap, datafit, .. } = request;
        let forcing = match self.last {
            // There is no use in solving more finely than the last model predicted (Eisenstat and Walker).
            Some(Residuals { before, after }) if plan.takes(Choice::AdaptiveForcing, true) => {
                ((residual - after).abs() / before).clamp(FORCING.least, FORCING.greatest)
            }
            None if datafit.traits.is_quadratic && plan.takes(Choice::ExactWarmStart, self.is_warm) => {
                SINGLE_REACH
            }
            _ => FORCING.greatest,
        };
        let size = weighted_dot(&model.diagonal, &model.x, &model.x).sqrt();
        // If the residual is near that already, the estimate was too high. The gap itself then says how far
        // to go.
        let mut wanted = wanted_gap / (FORCING.gap_per_residual * size);
        if wanted.is_nan() || residual < AS_PREDICTED * wanted {
            wanted = PROGRESS * residual * gap.map_or(0.0, |gap| wanted_gap / gap);
        }
        let least = residual * SINGLE_REACH.powi(if is_single { 1 } else { 2 });
        Goal {
            loose: forcing * residual,
            tight: wanted.min(PROGRESS * residual).max(least),
            least,
            cheap_work: if plan.takes(Choice::CheapSteps, true) { FORCING.cheap_share * outer } else { 0.0 },
            free_work: FORCING.free_share * outer,
        }
    }
}
