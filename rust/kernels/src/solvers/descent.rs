//! Proximal conjugate gradients.
//!
//! Each step is a proximal step along the slope plus momentum. While no coordinate meets a kink or a bound,
//! these are exactly the steps of preconditioned conjugate gradients; when some do, the prox stops them and
//! the rest keep their momentum. A step that does not lower the model gives way to a plain, shorter one.
//!
//! The preconditioner is the model's diagonal plus, if it has one, its rank-one term.

use super::model::{Goal, Hessian, Model};
use crate::base::tuning::{COORDINATE, STRAIGHT_STEPS};
use crate::base::vector::{add, dot, pick, sums, tabulate, vectorised, weighted_dot};
use crate::parallel::team::Outcome;

/// No step is longer, in units of the inverse diagonal, however flat the model.
const LONGEST: f64 = 1e6;
const SHORTEST: f64 = 1e-14;
/// The rounds of the search in [`trial`] after which every other one bisects, and after which it ends.
const SECANT_ROUNDS: usize = 6;
const MOST_ROUNDS: usize = 60;

/// A proximal step in the preconditioner's metric.
struct Trial {
    /// The slope along which the diagonal's own prox takes the same step.
    pull: Vec<f64>,
    end: Vec<f64>,
    /// The step over its length.
    direction: Vec<f64>,
}

/// Descends until the goal is met or rounding stops it (true), or the model's work reaches `limit` (false).
pub fn descend(model: &mut Model, hessian: &dyn Hessian, goal: Goal, limit: f64) -> Outcome<bool> {
    let k = model.x.len();
    // A curved penalty downdates every step, and so doubles its cost, unless steps go straight where it is
    // smooth.
    let is_curved = model.penalty.is_curved() && hessian.work() > STRAIGHT_STEPS * COORDINATE * k as f64;
    let mut length = 1.0;
    // The last step over its length, and the last proximal gradient with its squared norm.
    let mut momentum = vec![0.0; k];
    let (mut last, mut last_square) = (vec![0.0; k], f64::INFINITY);
    loop {
        let plain = trial(model, model.slope.clone(), length);
        // The prox has divided by the penalty's curvature too, which so belongs to the preconditioner.
        let face = is_curved.then(|| model.penalty.face(&plain.end));
        let precondition = |v: &[f64]| {
            let mut product = model.precondition(v);
            if let Some(face) = &face {
                face.free
                    .iter()
                    .zip(face.times(&pick(v, &face.free)))
                    .for_each(|(&i, bend)| product[i] += length * bend);
            }
            product
        };
        let weighted = precondition(&plain.direction);
        let (w, g, last_g, z) = (&weighted[..k], &plain.direction[..k], &last[..k], &plain.end[..k]);
        let [square, turn] = vectorised!(sums(k, |i| [
            w[i] * g[i],
            if z[i] == 0.0 { 0.0 } else { w[i] * (g[i] - last_g[i]) }
        ]));
        // The step's own size is free to test, but may understate the residual.
        if square <= 0.0
            || (goal.is_met(square.sqrt(), model.work) && goal.is_met(model.residual(), model.work))
        {
            return Ok(true);
        }
        if model.work >= limit {
            return Ok(false);
        }

        let keep = (turn / last_square).max(0.0);
        momentum.iter_mut().zip(z).for_each(|(m, &z)| *m = if z == 0.0 { 0.0 } else { keep * *m });
        let mut pull = precondition(&momentum);
        add(1.0, &model.slope, &mut pull);
        let carried = (keep > 0.0).then(|| trial(model, pull, length));
        let carried = carried.filter(|carried| dot(&carried.direction, &weighted) > 0.1 * square);
        let Trial { pull, direction, .. } = carried.as_ref().unwrap_or(&plain);
        let (along, fall) = (hessian.image(direction)?, dot(direction, &weighted));
        let bend = face.as_ref().map_or(0.0, |face| {
            let free = pick(direction, &face.free);
            dot(&free, &face.times(&free))
        });
        let before = length;
        length =
            (fall / (hessian.quadratic_form(direction, &along) + bend).max(fall / LONGEST)).max(SHORTEST);

        let (mut pull, mut is_straight) = (pull, is_curved);
        let (z, step, image) = loop {
            model.products += 1;
            model.work += hessian.work() + COORDINATE * k as f64;
            let mut z = model.prox(pull, length);
            if std::mem::take(&mut is_straight) {
                model.penalty.straighten(
                    &model.x,
                    &tabulate(k, |i| model.x[i] + length * direction[i]),
                    &mut z,
                );
            }
            let step = model.towards(&z, 1.0);
            let image = corrected(hessian, model, &step, length, direction, &along)?;
            let penalty = model.penalty.change(0..model.penalty.blocks(), &model.x, &z);
            let change = penalty - dot(&model.slope, &step) + 0.5 * hessian.quadratic_form(&step, &image);
            if change < -1e-6 * model.distance(&z) / length {
                break (z, step, image);
            }
            (pull, length) = (&model.slope, 0.4 * length.min(4.0));
            if length < SHORTEST || z == model.x {
                return Ok(true);
            }
        };
        momentum = step
            .iter()
            .zip(&z)
            .map(|(step, &z)| if z == 0.0 { 0.0 } else { step * length.recip() })
            .collect();
        add(-1.0, &hessian.product(&step, image)?, &mut model.slope);
        if is_curved && last_square.is_finite() {
            // The preconditioner then depends on the length, and conjugacy needs it to stay the same.
            length = before;
        }
        (model.x, last, last_square) = (z, plain.direction, square);
    }
}

/// The rank-one term's part of the step is a single number `t`, which is found by Newton's method within a
/// bracket.
fn trial(model: &Model, mut pull: Vec<f64>, length: f64) -> Trial {
    let (mut t, mut low, mut high) = (0.0, f64::NEG_INFINITY, f64::INFINITY);
    let mut last: Option<(f64, f64)> = None;
    for round in 0.. {
        let end = model.prox(&pull, length);
        let direction = model.towards(&end, length.recip());
        let Some(rank_one) = &model.rank_one else { return Trial { pull, end, direction } };
        let misfit = dot(rank_one, &direction) - t;
        if misfit * misfit <= 1e-3 * (weighted_dot(&model.diagonal, &direction, &direction) + t * t)
            || round > MOST_ROUNDS
        {
            return Trial { pull, end, direction };
        }
        *(if misfit > 0.0 { &mut low } else { &mut high }) = t;
        let rate = match last.replace((t, misfit)) {
            Some((before, its_misfit)) => ((its_misfit - misfit) / (t - before)).max(1.0),
            None => {
                let (r, steps) = (&rank_one[..end.len()], &model.steps[..end.len()]);
                1.0 + vectorised!(sums(end.len(), |i| [if end[i] == 0.0 {
                    0.0
                } else {
                    r[i] * r[i] * steps[i]
                }]))[0]
            }
        };
        let newton = t + misfit / rate;
        // Secants crawl along a kink. A search that fails ends short of the root, where the step is not zero.
        let crawls = round >= SECANT_ROUNDS && round % 2 == 0 && (high - low).is_finite();
        let next = match round {
            MOST_ROUNDS => 0f64.clamp(low, high.max(low)),
            _ if (low..=high).contains(&newton) && !crawls => newton,
            _ => low.midpoint(high),
        };
        add(t - next, rank_one, &mut pull);
        t = next;
    }
    unreachable!("the last round returns")
}

/// The image of `step`, which is `length * direction` except where the prox has bent it.
fn corrected(
    hessian: &dyn Hessian,
    model: &Model,
    step: &[f64],
    length: f64,
    direction: &[f64],
    along: &[f64],
) -> Outcome<Vec<f64>> {
    let (x, direction) = (&model.x[..step.len()], &direction[..step.len()]);
    let bend = tabulate(step.len(), |i| {
        let bend = step[i] - length * direction[i];
        if bend.abs() > 1e-9 * step[i].abs() + 8.0 * f64::EPSILON * x[i].abs() { bend } else { 0.0 }
    });
    let mut image =
        if bend.iter().all(|&bend| bend == 0.0) { vec![0.0; along.len()] } else { hessian.image(&bend)? };
    add(length, along, &mut image);
    Ok(image)
}
