//! Newton's system for the intercepts of a loss with several outputs, at a cost in proportion to their
//! number.

use std::sync::Arc;

use super::joint::Operator;
use crate::base::vector::{add, collect, dot, largest, sum, tabulate};
use crate::parallel::team::{Outcome, Team};

/// Conjugate gradients end once the residual has fallen by this factor.
const ACCURACY: f64 = 1e-11;

/// The Hessian of the intercepts over one rank's rows, in the form that is cheapest to solve with.
pub enum InterceptHessian {
    Diagonal(Vec<f64>),
    /// Row after row. Only for a few outputs, since it costs their square to make, and their cube to invert.
    Dense(Vec<f64>),
    /// Just the diagonal; [`Operator::times_intercepts`] gives products. A common shift changes nothing.
    Implicit(Vec<f64>),
}

/// What solves the system over the rows of all ranks.
pub enum Intercepts {
    Diagonal(Vec<f64>),
    Inverse(Vec<f64>),
    ConjugateGradients { hessian: Arc<dyn Operator>, diagonal: Vec<f64> },
}

impl Intercepts {
    /// Collective among the ranks that have other rows. Nothing if the intercepts do not change the loss.
    pub fn of(hessian: &Arc<dyn Operator>, team: Team) -> Outcome<Option<Self>> {
        let pooled = |mut own: Vec<f64>| team.rows().sum(&mut own).map(|()| own);
        Ok(match hessian.of_intercepts(team.threads) {
            None => None,
            Some(InterceptHessian::Diagonal(own)) => Some(Self::Diagonal(pooled(own)?)),
            Some(InterceptHessian::Dense(own)) => Some(Self::Inverse(inverse(pooled(own)?))),
            Some(InterceptHessian::Implicit(own)) => {
                Some(Self::ConjugateGradients { hessian: hessian.clone(), diagonal: pooled(own)? })
            }
        })
    }

    /// Collective likewise: the step that answers the sums of the outputs' slopes.
    pub fn step(&self, slopes: &[f64], team: Team) -> Outcome<Vec<f64>> {
        match self {
            Self::Diagonal(diagonal) => Ok(collect(slopes.iter().zip(diagonal).map(|(slope, d)| slope / d))),
            Self::Inverse(rows) => Ok(rows.chunks(slopes.len()).map(|row| dot(row, slopes)).collect()),
            Self::ConjugateGradients { hessian, diagonal } => solve(&**hessian, diagonal, slopes, team),
        }
    }
}

/// What is added to the diagonal, so that an output whose curvature has underflowed takes no step.
fn ridge(entries: &[f64]) -> f64 {
    (1e-15 * largest(entries)).max(1e-200)
}

/// By Gauss-Jordan elimination.
fn inverse(mut rows: Vec<f64>) -> Vec<f64> {
    let (order, least, top) = (rows.len().isqrt(), ridge(&rows), largest(&rows));
    // If a common shift changes nothing, the most curved intercept is held, which is exact.
    if rows.chunks(order).all(|row| row.iter().sum::<f64>().abs() <= 1e-10 * top) {
        let held = (0..order).max_by(|&k, &l| rows[k * (order + 1)].total_cmp(&rows[l * (order + 1)]));
        rows[held.unwrap_or(0) * (order + 1)] += top;
    }
    (0..order).for_each(|k| rows[k * (order + 1)] += least);
    for k in 0..order {
        let pivot = std::mem::replace(&mut rows[k * (order + 1)], 1.0).max(least);
        let row = tabulate(order, |j| rows[k * order + j] / pivot);
        for other in rows.chunks_mut(order) {
            add(-std::mem::take(&mut other[k]), &row, other);
        }
        rows[k * order..][..order].copy_from_slice(&row);
    }
    rows
}

/// Conjugate gradients, preconditioned by the diagonal. With many classes that is most of the matrix, and a
/// few iterations do. The term `d d' / sum(d)` pins the common shift down, and changes no other direction.
fn solve(hessian: &dyn Operator, diagonal: &[f64], slopes: &[f64], team: Team) -> Outcome<Vec<f64>> {
    let (count, least) = (slopes.len(), ridge(diagonal));
    let (mut step, mut direction, mut residual) = (vec![0.0; count], vec![0.0; count], slopes.to_vec());
    let (mut last, mut enough) = (f64::INFINITY, None);
    for _ in 0..2 * count {
        let mut next = collect(residual.iter().zip(diagonal).map(|(r, d)| r / (d + least)));
        let square = dot(&next, &residual);
        if square <= *enough.get_or_insert(ACCURACY * ACCURACY * square) {
            break;
        }
        add(square / last, &direction, &mut next);
        (direction, last) = (next, square);
        let mut product = hessian.times_intercepts(&direction, team.threads);
        team.rows().sum(&mut product)?;
        add(least, &direction, &mut product);
        add(dot(diagonal, &direction) / (sum(diagonal) + least), diagonal, &mut product);
        let length = square / dot(&direction, &product);
        if !(length > 0.0 && length.is_finite()) {
            break;
        }
        add(length, &direction, &mut step);
        add(-length, &product, &mut residual);
    }
    Ok(step)
}
