//! How accurately each response is solved, judged by how well the last one's model foretold the truth.

use super::Request;
use crate::base::tuning::{CHEAP_SHARE, FORCING, FREE_SHARE, GAP_PER_RESIDUAL};
use crate::base::vector::weighted_dot;
use crate::solvers::model::{Goal, Model};

/// A residual has made progress if it is below this share of the last; and is as foretold within this factor.
const PROGRESS: f64 = 0.5;
const AS_FORETOLD: f64 = 3.0;
/// So many responses in a row without either show that the model misleads.
const MOST_BROKEN: usize = 3;
/// The factor by which an exact model's first response to a new penalty lowers its residual, with all else at hand.
const WARM_FORCING: f64 = 1e-6;
/// The most that a response lowers it in single precision, and in double.
const LEAST_FORCING: (f64, f64) = (1e-6, 1e-12);

#[derive(Default)]
pub struct Accuracy {
    /// The model's residual before and after the last response, if that was for the same penalty.
    last_residuals: Option<(f64, f64)>,
    /// How many times in a row the true residual has failed to fall, on a set that took in nothing new.
    broken: usize,
    /// Whether there has been a response for an earlier penalty, whose set and factors are at hand.
    pub is_warm: bool,
}

impl Accuracy {
    pub fn restart(&mut self) {
        *self = Self { is_warm: self.is_warm || self.last_residuals.is_some(), ..Self::default() };
    }

    /// Whether there has been no response to this penalty yet.
    pub fn is_fresh(&self) -> bool {
        self.last_residuals.is_none()
    }

    /// Whether rounding in the model seems to be what holds the true `residual` up.
    pub fn is_misled(&mut self, residual: f64, is_same_set: bool) -> bool {
        let is_broken = |(before, after): (f64, f64)| {
            residual > PROGRESS * before && (residual > AS_FORETOLD * after || after > PROGRESS * before)
        };
        self.broken =
            if is_same_set && self.last_residuals.is_some_and(is_broken) { self.broken + 1 } else { 0 };
        self.broken >= MOST_BROKEN
    }

    /// `outer` is the work of the rest of an iteration.
    pub fn goal(&self, model: &Model, residual: f64, request: Request, is_single: bool, outer: f64) -> Goal {
        let (gaps, is_exact) = (request.gaps, request.datafit.traits.is_quadratic);
        // There is no use in solving more finely than the last model foretold (Eisenstat and Walker).
        let forcing = match self.last_residuals {
            Some((before, after)) => ((residual - after).abs() / before).clamp(FORCING.0, FORCING.1),
            None if self.is_warm && is_exact => WARM_FORCING,
            None if self.is_warm => FORCING.0,
            None => FORCING.1,
        };
        let size = weighted_dot(&model.diagonal, &model.x, &model.x).sqrt();
        // A gap that is still open near the residual at which it should have closed is the better guide.
        let mut wanted = gaps.0 / (GAP_PER_RESIDUAL * size);
        if wanted.is_nan() || residual < AS_FORETOLD * wanted {
            wanted = PROGRESS * residual * gaps.1.map_or(0.0, |gap| gaps.0 / gap);
        }
        let least = residual * if is_single { LEAST_FORCING.0 } else { LEAST_FORCING.1 };
        let tight = wanted.min(PROGRESS * residual);
        Goal {
            loose: forcing * residual,
            tight: tight.max(least),
            least,
            cheap_work: CHEAP_SHARE * outer,
            free_work: FREE_SHARE * outer,
        }
    }

    pub fn record(&mut self, before: f64, after: f64) {
        self.last_residuals = Some((before, after));
    }
}
