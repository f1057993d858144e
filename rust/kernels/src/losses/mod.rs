//! Losses of one row's prediction, and their weighted sum with the intercept minimised out.

mod datafit;
mod logistic;
mod squared;
mod squared_hinge;

pub use datafit::{Datafit, Evaluation};

use std::sync::Arc;

use crate::base::vector::{sums, vectorised};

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

    fn at(&self, z: f64, b: f64) -> Row;

    /// The Fenchel-Young gap `loss(z) + loss*(-u) + u z`: zero where `u` is the slope at `z`.
    fn gap(&self, z: f64, b: f64, u: f64) -> f64;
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
    fn max_curvature(&self) -> f64;
    fn is_quadratic(&self) -> bool;
    /// Writes slopes and curvatures; returns the sums of value, slope, absolute slope and curvature.
    fn evaluate(&self, rows: Rows, slope: &mut [f64], curvature: &mut [f64]) -> [f64; 4];
    /// The Fenchel-Young gap against the weighted dual point `scale * u`.
    fn gap(&self, rows: Rows, u: &[f64], scale: f64) -> f64;
}

impl<L: Loss> RowLoss for L {
    fn max_curvature(&self) -> f64 {
        L::MAX_CURVATURE
    }

    fn is_quadratic(&self) -> bool {
        L::QUADRATIC
    }

    fn evaluate(&self, rows: Rows, slope: &mut [f64], curvature: &mut [f64]) -> [f64; 4] {
        let len = rows.z.len();
        let (b, w) = (&rows.targets[..len], &rows.weights[..len]);
        let (slope, curvature) = (&mut slope[..len], &mut curvature[..len]);
        vectorised!(sums(
            len,
            #[inline(always)]
            move |i| {
                let row = self.at(rows.z[i] + rows.shift, b[i]);
                (slope[i], curvature[i]) = (w[i] * row.slope, w[i] * row.curvature);
                [w[i] * row.value, slope[i], slope[i].abs(), curvature[i]]
            }
        ))
    }

    fn gap(&self, rows: Rows, u: &[f64], scale: f64) -> f64 {
        let len = rows.z.len();
        let (b, w, u) = (&rows.targets[..len], &rows.weights[..len], &u[..len]);
        vectorised!(sums(
            len,
            #[inline(always)]
            move |i| {
                let gap = w[i] * Loss::gap(self, rows.z[i] + rows.shift, b[i], scale * u[i] / w[i]);
                [if w[i] > 0.0 { gap } else { 0.0 }]
            }
        ))[0]
    }
}

/// The loss of that name, if those are its settings.
pub fn by_name(name: &str, settings: &[f64]) -> Option<Arc<dyn RowLoss>> {
    Some(match (name, settings) {
        ("squared", []) => Arc::new(squared::Squared),
        ("logistic", []) => Arc::new(logistic::Logistic),
        ("squared_hinge", []) => Arc::new(squared_hinge::SquaredHinge),
        _ => return None,
    })
}
