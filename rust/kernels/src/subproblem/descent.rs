//! Proximal conjugate gradients.
//!
//! Each step is a proximal step along the slope plus momentum. While no coordinate meets a kink or a bound,
//! these are exactly the steps of preconditioned conjugate gradients; when some do, the prox stops them and
//! the rest keep their momentum. A step that does not lower the model gives way to a plain, shorter one.

use super::model::{Goal, Hessian, Model};
use crate::team::Outcome;
use crate::tuning::COORDINATE;
use crate::vector::{add, dot, sums, tabulate, vectorised, weighted_dot};

/// No step is longer, in units of the inverse diagonal, however flat the model.
const LONGEST: f64 = 1e6;
const SHORTEST: f64 = 1e-9;

/// Descends until the goal is met or rounding stops it (true), or the model's work reaches `limit` (false).
pub fn descend(model: &mut Model, hessian: &dyn Hessian, goal: Goal, limit: f64) -> Outcome<bool> {
    let k = model.x.len();
    let mut length = 1.0;
    // The last step over its length, and the last proximal gradient with its squared norm.
    let mut momentum = vec![0.0; k];
    let (mut last, mut last_square) = (vec![0.0; k], f64::INFINITY);
    loop {
        let plain = model.prox(&model.slope, length);
        let gradient = model.towards(&plain, 1.0 / length);
        let (diagonal, g, last_g, z) = (&model.diagonal[..k], &gradient[..k], &last[..k], &plain[..k]);
        let [square, turn] = vectorised!(sums(k, |i| {
            let weighted = diagonal[i] * g[i];
            [weighted * g[i], if z[i] == 0.0 { 0.0 } else { weighted * (g[i] - last_g[i]) }]
        }));
        // A long step understates the residual of coordinates that it takes all the way to zero.
        if square == 0.0 || (goal.is_met(square.sqrt(), model.work) && goal.is_met(model.residual(), model.work)) {
            return Ok(true);
        }
        if model.work >= limit {
            return Ok(false);
        }

        let keep = (turn / last_square).max(0.0);
        let (slope, m) = (&model.slope[..k], &momentum[..k]);
        let mut pull = tabulate(k, |i| slope[i] + if z[i] == 0.0 { 0.0 } else { keep * diagonal[i] * m[i] });
        let mut direction = model.towards(&model.prox(&pull, length), 1.0 / length);
        let mut fall = weighted_dot(diagonal, &direction, &gradient);
        if fall <= 0.1 * square {
            (pull, direction, fall) = (model.slope.clone(), gradient.clone(), square);
        }
        let along = hessian.push(&direction)?;
        length = (fall / hessian.energy(&direction, &along).max(fall / LONGEST)).max(SHORTEST);

        let (z, step, image) = loop {
            model.work += hessian.work() + COORDINATE * k as f64;
            let z = model.prox(&pull, length);
            let step = model.towards(&z, 1.0);
            let image = corrected(hessian, model, &step, length, &direction, &along)?;
            let change = model.penalty.change(0..model.penalty.blocks(), &model.x, &z);
            if change - dot(&model.slope, &step) + 0.5 * hessian.energy(&step, &image) < -1e-6 * model.distance(&z) / length {
                break (z, step, image);
            }
            (pull, length) = (model.slope.clone(), 0.5 * length.min(16.0));
            if length < SHORTEST || z == model.x {
                return Ok(true);
            }
        };
        momentum = step.iter().zip(&z).map(|(step, &z)| if z == 0.0 { 0.0 } else { step / length }).collect();
        add(-1.0, &hessian.pull(&step, image)?, &mut model.slope);
        (model.x, last, last_square) = (z, gradient, square);
    }
}

/// The image of `step`, which is `length * direction` except where the prox has bent it.
fn corrected(hessian: &dyn Hessian, model: &Model, step: &[f64], length: f64, direction: &[f64], along: &[f64]) -> Outcome<Vec<f64>> {
    let (x, direction) = (&model.x[..step.len()], &direction[..step.len()]);
    let bend = tabulate(step.len(), |i| {
        let bend = step[i] - length * direction[i];
        if bend.abs() > 1e-9 * step[i].abs() + 8.0 * f64::EPSILON * x[i].abs() { bend } else { 0.0 }
    });
    let mut image = if bend.iter().all(|&bend| bend == 0.0) { vec![0.0; along.len()] } else { hessian.push(&bend)? };
    add(length, along, &mut image);
    Ok(image)
}
