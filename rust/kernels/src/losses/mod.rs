//! Losses of one row's prediction, those that join several, and their sum with the intercept minimised out.

mod cox;
mod curvature;
mod datafit;
mod huber;
mod intercepts;
mod joint;
mod logistic;
mod multinomial;
pub mod risk_sets;
mod squared;
mod squared_hinge;
mod tweedie;

pub use curvature::{Coupled, Curvature, Damping};
pub use datafit::{Datafit, Evaluation, Kind};
pub use joint::{Form, Operator, output};

use std::sync::Arc;

use crate::base::settings::DAMPING;
use crate::base::vector::{batched_sums, sums_along, vectorised};

pub struct Row {
    pub value: f64,
    pub slope: f64,
    pub curvature: f64,
}

/// A convex, nonnegative function of a prediction `z` and a target `b`, written without branches that
/// would keep it from vectorising.
trait Loss: Send + Sync {
    const MAX_CURVATURE: f64;
    const QUADRATIC: bool = false;
    /// Whether its curvature changes by no more than itself over a unit of `z`.
    const SMOOTH: bool = false;
    /// Whether its curvature jumps between zero and the greatest.
    const KINKED: bool = false;
    /// The share of the fallback that the first model takes.
    const FIRST_DAMPING: f64 = DAMPING.least_share;

    fn at(&self, z: f64, b: f64) -> Row;

    /// The Fenchel-Young gap `loss(z) + loss*(-u) + u z`: zero where `u` is the slope at `z`.
    fn gap(&self, z: f64, b: f64, u: f64) -> f64;

    fn max_curvature(&self) -> f64 {
        Self::MAX_CURVATURE
    }

    /// The part of the value that `at` leaves out, since it does not depend on `z`.
    fn constant(&self, _b: f64) -> f64 {
        0.0
    }

    /// The size of the terms that cancel in the value, over the curvature.
    fn cancellation(&self) -> f64 {
        0.0
    }

    /// The intercept's step, from the sums of the slopes, of their sizes and of the curvatures.
    fn intercept_step(&self, [slope, _, curvature]: [f64; 3]) -> f64 {
        slope / curvature
    }

    /// A curvature for a row that has a `slope` but next to none of its own, and would ask for endless steps.
    #[inline(always)]
    fn fallback(&self, _z: f64, _b: f64, slope: f64) -> f64 {
        slope.abs()
    }

    /// For a loss with kinks, how far `z` is from where it curves.
    fn clearance(&self, _z: f64, _b: f64) -> f64 {
        f64::INFINITY
    }
}

/// What solvers need to know of a loss.
#[derive(Clone, Copy)]
pub struct Traits {
    /// A bound; or a typical value, for a loss that has none.
    pub max_curvature: f64,
    pub is_quadratic: bool,
    pub has_kinks: bool,
    pub first_damping: f64,
    is_smooth: bool,
    cancellation: f64,
}

/// Rows of the data, with the predictions `z + shift`.
#[derive(Clone, Copy)]
pub struct Rows<'a> {
    pub targets: &'a [f64],
    pub weights: &'a [f64],
    pub z: &'a [f64],
    pub shift: f64,
}

/// A [`Loss`] over many rows, weighted.
pub trait RowLoss: Send + Sync {
    fn traits(&self) -> Traits;
    fn constant(&self, targets: &[f64], weights: &[f64]) -> f64;
    fn intercept_step(&self, sums: [f64; 3]) -> f64;
    /// Raises each curvature to a share of its fallback, and to that of a barrier of some strength.
    fn damp(&self, rows: Rows, slope: &[f64], floors: (f64, f64), curvature: &mut [f64]);
    /// Writes slopes and curvatures; returns the sums of value, slope, absolute slope and curvature.
    fn evaluate(&self, rows: Rows, slope: &mut [f64], curvature: &mut [f64]) -> [f64; 4];
    /// The Fenchel-Young gap against the weighted dual point `scale * u`.
    fn gap(&self, rows: Rows, u: &[f64], scale: f64) -> f64;
}

impl<L: Loss> RowLoss for L {
    fn traits(&self) -> Traits {
        Traits {
            max_curvature: self.max_curvature(),
            is_quadratic: L::QUADRATIC,
            has_kinks: L::KINKED,
            first_damping: L::FIRST_DAMPING,
            is_smooth: L::SMOOTH,
            cancellation: self.cancellation(),
        }
    }

    fn constant(&self, targets: &[f64], weights: &[f64]) -> f64 {
        vectorised!(sums_along(
            [targets, weights],
            #[inline(always)]
            |[b, w]| [w * Loss::constant(self, b)]
        ))[0]
    }

    fn intercept_step(&self, sums: [f64; 3]) -> f64 {
        Loss::intercept_step(self, sums)
    }

    fn damp(&self, rows: Rows, slope: &[f64], (share, barrier): (f64, f64), curvature: &mut [f64]) {
        let terms = curvature.iter_mut().zip(slope).zip(rows.z).zip(rows.targets);
        vectorised!(terms.for_each(
            |(((out, &slope), z), &b)| *out = out.max(share * self.fallback(z + rows.shift, b, slope))
        ));
        if barrier > 0.0 {
            let terms = curvature.iter_mut().zip(rows.weights).zip(rows.z).zip(rows.targets);
            vectorised!(terms.for_each(|(((out, w), z), &b)| {
                let clearance = self.clearance(z + rows.shift, b);
                *out = out.max(w * L::MAX_CURVATURE * barrier / (barrier + clearance * clearance));
            }));
        }
    }

    fn evaluate(&self, rows: Rows, slope: &mut [f64], curvature: &mut [f64]) -> [f64; 4] {
        vectorised!(batched_sums(
            [rows.z, rows.targets, rows.weights],
            #[inline(always)]
            |_, [z, b, w]| {
                let row = self.at(z + rows.shift, b);
                [w * row.value, w * row.slope, (w * row.slope).abs(), w * row.curvature]
            },
            #[inline(always)]
            |at, [_, slopes, _, curvatures]| {
                slope[at.clone()].copy_from_slice(&slopes[..at.len()]);
                curvature[at.clone()].copy_from_slice(&curvatures[..at.len()]);
            }
        ))
    }

    fn gap(&self, rows: Rows, u: &[f64], scale: f64) -> f64 {
        vectorised!(sums_along(
            [rows.z, rows.targets, rows.weights, u],
            #[inline(always)]
            |[z, b, w, u]| {
                let gap = w * Loss::gap(self, z + rows.shift, b, scale * u / w);
                [if w > 0.0 { gap } else { 0.0 }]
            }
        ))[0]
    }
}

/// What the coordinator gives to make a loss from.
#[derive(Clone, Copy)]
struct Given<'a> {
    settings: &'a [f64],
    /// One or more numbers for each of the rows' `weights`.
    targets: &'a [f64],
    weights: &'a [f64],
}

impl Given<'_> {
    fn has_width(&self, count: usize) -> bool {
        self.targets.len() == count * self.weights.len()
    }

    /// A loss of single rows, if each has one target.
    fn of_rows(&self, loss: impl Loss + 'static) -> Option<Kind> {
        self.has_width(1).then(|| Kind::Rows(Arc::new(loss)))
    }
}

/// The loss of that name, if what is `given` fits it.
fn by_name(name: &str, given: Given) -> Option<Kind> {
    match name {
        "cox" => cox::build(given),
        "huber" => huber::build(given),
        "logistic" => logistic::build(given),
        "multinomial" => multinomial::build(given),
        "squared" => squared::build(given),
        "squared_hinge" => squared_hinge::build(given),
        "tweedie" => tweedie::build(given),
        _ => None,
    }
}
