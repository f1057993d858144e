//! Losses that join predictions: the outputs of a row, or the rows of a risk set.
//!
//! Vectors of predictions have all rows of one output, then those of the next.
use std::sync::Arc;

use super::Traits;
use super::intercepts::{InterceptHessian, Intercepts};
use crate::base::settings::COST;
use crate::base::vector::{add, dot, largest, sum};
use crate::parallel::team::{Outcome, Team};
use crate::parallel::threads::Threads;

/// A Newton step on the intercepts that is shorter than this is taken without evaluating again.
pub const LAST_STEP: f64 = 1e-7;
const MOST_STEPS: usize = 200;

pub trait Joint: Send + Sync {
    fn traits(&self) -> Traits;
    fn outputs(&self) -> usize;
    /// Over this rank's rows, with one shift added to each output.
    fn at(&self, z: &[f64], shifts: &[f64], threads: Threads) -> Local;
}

/// A loss near some predictions.
pub struct Local {
    pub value: f64,
    /// Its Fenchel-Young gap against `s` times its slope is at most this times `(1 - s)^2`.
    pub misfit: f64,
    pub slope: Vec<f64>,
    /// The Hessian's diagonal, or somewhat more.
    pub curvature: Vec<f64>,
    pub hessian: Arc<dyn Operator>,
}

/// What a Hessian is made of, which can spare a product with it for each column of a Gram matrix.
pub enum Form {
    Unknown,
    /// Its quadratic form is a weighted sum of the squared differences between a row's outputs.
    Paired,
    /// It is the diagonal curvature less `F'F`, for a factor `F` of so many rows.
    Lowered(usize),
}

pub trait Operator: Send + Sync {
    /// Replaces `v` by its product with the Hessian.
    fn apply(&self, v: &mut [f64], threads: Threads);
    /// The Hessian of the intercepts; nothing if they do not change the loss.
    fn of_intercepts(&self, threads: Threads) -> Option<InterceptHessian>;

    /// If that is implicit, its product with `v`.
    fn times_intercepts(&self, _v: &[f64], _: Threads) -> Vec<f64> {
        Vec::new()
    }

    fn form(&self) -> Form {
        Form::Unknown
    }

    /// If it is paired, the rows' weights for two outputs.
    fn pair(&self, _k: usize, _l: usize) -> Vec<f64> {
        Vec::new()
    }

    /// If it is lowered, writes `F v`.
    fn factor(&self, _v: &[f64], _out: &mut [f64]) {}
}

/// One of `count` equal parts, which may be empty.
pub fn output<T>(values: &[T], k: usize, count: usize) -> &[T] {
    &values[k * values.len() / count..(k + 1) * values.len() / count]
}

/// Each of the `shifts`, `rows` times.
pub fn spread(shifts: &[f64], rows: usize) -> Vec<f64> {
    let mut all = Vec::with_capacity(shifts.len() * rows);
    shifts.iter().for_each(|&shift| all.resize(all.len() + rows, shift));
    all
}

/// Collective among the ranks that have other rows: the loss at `z`, with its `intercepts` moved to their
/// best values by Newton's method if they are `free`.
pub fn minimised(
    loss: &dyn Joint,
    z: &[f64],
    intercepts: &mut [f64],
    free: bool,
    team: Team,
) -> Outcome<Local> {
    let (count, is_quadratic) = (intercepts.len(), loss.traits().is_quadratic);
    let evaluate = |shifts: &[f64]| {
        let mut local = loss.at(z, shifts, team.threads);
        [local.value, local.misfit] = team.rows().totals([local.value, local.misfit])?;
        Ok(local)
    };
    let (mut local, mut reach) = (evaluate(intercepts)?, if is_quadratic { f64::INFINITY } else { 4.0 });
    for round in (0..MOST_STEPS).filter(|_| free) {
        let Some(inverse) = Intercepts::of(&local.hessian, team)?.filter(|_| local.value.is_finite()) else {
            break;
        };
        let threads = team.threads.sized_for(COST.dense_entry * z.len() as f64);
        let mut slopes = threads.map(0..count, |k| sum(output(&local.slope, k, count)));
        team.rows().sum(&mut slopes)?;
        let mut step = inverse.step(&slopes, team)?;
        let (size, gain) = (largest(&step), dot(&step, &slopes));
        let is_last = if is_quadratic {
            round == 2 || gain <= 1e-6 * local.value
        } else {
            gain <= LAST_STEP.powi(2) * local.value
        };
        if is_last || (size <= LAST_STEP && !is_quadratic) {
            let mut change = spread(&step, z.len() / count);
            local.hessian.apply(&mut change, team.threads);
            team.threads.update(&mut local.slope, |at, slope| add(-1.0, &change[at], slope));
            add(1.0, &step, intercepts);
            local.value = (local.value - 0.5 * gain).max(0.0);
            return Ok(local);
        }
        step.iter_mut().for_each(|step| *step *= (reach / size).min(1.0));
        add(1.0, intercepts, &mut step);
        let trial = evaluate(&step)?;
        if trial.value <= local.value * (1.0 + 1e-13) || size.min(reach) < 0.1 {
            intercepts.copy_from_slice(&step);
            (local, reach) = (trial, 2.0 * reach);
        } else {
            reach = 0.25 * size.min(reach);
        }
    }
    Ok(local)
}
