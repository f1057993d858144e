//! Proximal conjugate gradients.
//!
//! Each step is a proximal step along the slope plus momentum. While no coordinate meets a kink or a bound,
//! these are exactly the steps of preconditioned conjugate gradients; when some do, the prox stops them and
//! the rest keep their momentum. A step that does not lower the model gives way to a plain, shorter one.
//!
//! The preconditioner is the model's diagonal plus, if it has one, its rank-one term.

use super::model::{Goal, Hessian, Model};
use crate::base::interrupt;
use crate::base::plan::Choice;
use crate::base::settings::{COST, FIRST_ORDER};
use crate::base::vector::{add, collect, dot, sums_along, vectorised, weighted_dot};
use crate::parallel::team::Outcome;

/// No step is longer, in units of the inverse diagonal, however flat the model.
const LONGEST: f64 = 1e6;
const SHORTEST: f64 = 1e-14;
/// A step must gain this share of its squared size over its length.
const SUFFICIENT: f64 = 1e-6;
/// The rounds of the search in [`trial`] after which every other one bisects, and after which it ends.
const SECANT_ROUNDS: usize = 6;
const MOST_ROUNDS: usize = 60;

/// A proximal step in the preconditioner's metric.
struct Trial {
    /// The slope along which the diagonal's own prox takes the same step.
    slope: Vec<f64>,
    end: Vec<f64>,
    /// The step over its length.
    direction: Vec<f64>,
}

/// The plain proximal step from a point, and what conjugate gradients need of it.
struct Gradient {
    trial: Trial,
    /// The preconditioner times its direction, and that times the direction.
    weighted: Vec<f64>,
    square: f64,
}

/// A step that lowers the model.
struct Step {
    end: Vec<f64>,
    step: Vec<f64>,
    image: Vec<f64>,
}

struct Descent<'a> {
    hessian: &'a dyn Hessian,
    /// Whether the last step may have left coordinates beside a kink that they should be at.
    has_overshot: bool,
    length: f64,
    /// The last step over its length, and the last gradient's direction and square.
    momentum: Vec<f64>,
    last: Vec<f64>,
    last_square: f64,
}

/// Descends until the goal is met or rounding stops it (true), or the model's work reaches `limit` (false).
pub fn descend(model: &mut Model, hessian: &dyn Hessian, goal: Goal, limit: f64) -> Outcome<bool> {
    let mut descent = Descent::new(model, hessian);
    loop {
        interrupt::check();
        let gradient = descent.gradient(model);
        // The step's own size is free to test, but may understate the residual.
        let is_met =
            goal.is_met(gradient.square.sqrt(), model.work) && goal.is_met(model.residual(), model.work);
        let is_last = is_met || model.work >= limit;
        if gradient.square <= 0.0 || (is_last && !descent.has_overshot) {
            return Ok(is_met || gradient.square <= 0.0);
        }
        let conjugate = descent.conjugate(model, &gradient);
        let search = conjugate.as_ref().unwrap_or(&gradient.trial);
        let mut along = hessian.image(&search.direction)?;
        let mut length = descent.exact_length(&gradient, search, &along)?;
        let mut step =
            if is_last { None } else { descent.straight_step(model, &gradient, search, &mut along, length) };
        descent.has_overshot = step.is_some();
        if step.is_none() {
            step = descent.backtrack(model, search, &along, &mut length)?;
        }
        let Some(step) = step else { return Ok(true) };
        descent.take(model, step, length, gradient)?;
    }
}

impl<'a> Descent<'a> {
    fn new(model: &Model, hessian: &'a dyn Hessian) -> Self {
        let k = model.x.len();
        let (momentum, last) = (vec![0.0; k], vec![0.0; k]);
        Self { hessian, has_overshot: false, length: 1.0, momentum, last, last_square: f64::INFINITY }
    }

    fn gradient(&self, model: &Model) -> Gradient {
        let trial = trial(model, model.slope.clone(), self.length);
        let weighted = model.precondition(&trial.direction);
        Gradient { square: dot(&weighted, &trial.direction), trial, weighted }
    }

    /// The step with Polak and Ribiere's share of the momentum, if that still goes well downhill.
    fn conjugate(&mut self, model: &Model, gradient: &Gradient) -> Option<Trial> {
        let (w, g, z) = (&gradient.weighted[..], &gradient.trial.direction, &gradient.trial.end);
        let [turn] = vectorised!(sums_along([w, g, z, &self.last], |[w, g, z, last]| [if z == 0.0 {
            0.0
        } else {
            w * (g - last)
        }]));
        let share = Some(turn / self.last_square).filter(|&share| share > 0.0)?;
        vectorised!(
            self.momentum.iter_mut().zip(z).for_each(|(m, &z)| *m = if z == 0.0 { 0.0 } else { share * *m })
        );
        let mut slope = model.precondition(&self.momentum);
        add(1.0, &model.slope, &mut slope);
        Some(trial(model, slope, self.length))
            .filter(|trial| dot(&trial.direction, w) > FIRST_ORDER.downhill * gradient.square)
    }

    /// The length that would be best if the prox bent nothing. `along` is the image of the direction.
    fn exact_length(&self, gradient: &Gradient, search: &Trial, along: &[f64]) -> Outcome<f64> {
        let fall = dot(&search.direction, &gradient.weighted);
        let curvature = self.hessian.quadratic_form(&search.direction, along)?;
        Ok((fall / curvature.max(fall / LONGEST)).max(SHORTEST))
    }

    /// The straight step, past any kinks, if that loses little: stopping at them would take another product.
    /// It then takes `along` for its image.
    fn straight_step(
        &self,
        model: &mut Model,
        gradient: &Gradient,
        search: &Trial,
        along: &mut Vec<f64>,
        length: f64,
    ) -> Option<Step> {
        let k = model.x.len();
        let pays = model.plan.allows(Choice::StraightSteps, !self.hessian.is_cheap_to_correct());
        let terms = model.penalty.as_separable().filter(|_| pays)?;
        let end = collect(model.x.iter().zip(&search.direction).map(|(x, direction)| x + length * direction));
        let (step, fall) = (model.towards(&end, 1.0), dot(&search.direction, &gradient.weighted));
        let change =
            model.penalty.change(0..k, &model.x, &end) - dot(&model.slope, &step) + 0.5 * length * fall;
        if length <= SHORTEST
            || change > -0.5 * length * fall * FIRST_ORDER.straight_gain
            || !terms.is_within_bounds(&end)
        {
            return None;
        }
        model.plan.count(Choice::StraightSteps, 1);
        model.steps_taken += 1;
        model.work += self.hessian.work() + COST.coordinate * k as f64;
        let mut image = std::mem::take(along);
        vectorised!(image.iter_mut().for_each(move |entry| *entry *= length));
        Some(Step { end, step, image })
    }

    /// The search's step, or else ever shorter plain ones, until one lowers the model. Nothing if none does.
    fn backtrack(
        &self,
        model: &mut Model,
        search: &Trial,
        along: &[f64],
        length: &mut f64,
    ) -> Outcome<Option<Step>> {
        let k = model.x.len();
        let mut end = model.prox(&search.slope, *length);
        loop {
            model.steps_taken += 1;
            model.work += self.hessian.work() + COST.coordinate * k as f64;
            let step = model.towards(&end, 1.0);
            let image = corrected(self.hessian, model, &step, *length, &search.direction, along)?;
            let penalty = model.penalty.change(0..model.penalty.blocks(), &model.x, &end);
            let change =
                penalty - dot(&model.slope, &step) + 0.5 * self.hessian.quadratic_form(&step, &image)?;
            if change < -SUFFICIENT * weighted_dot(&model.diagonal, &step, &step) / *length {
                return Ok(Some(Step { end, step, image }));
            }
            *length = FIRST_ORDER.shrink * length.min(4.0);
            if *length < SHORTEST || end == model.x {
                return Ok(None);
            }
            end = model.prox(&model.slope, *length);
        }
    }

    fn take(&mut self, model: &mut Model, step: Step, length: f64, gradient: Gradient) -> Outcome {
        let Step { end, step, image } = step;
        let moves = self.momentum.iter_mut().zip(&step).zip(&end);
        vectorised!(
            moves.for_each(|((m, step), &z)| *m = if z == 0.0 { 0.0 } else { step * length.recip() })
        );
        add(-1.0, &self.hessian.product(&step, image)?, &mut model.slope);
        self.length = length;
        (model.x, self.last, self.last_square) = (end, gradient.trial.direction, gradient.square);
        Ok(())
    }
}

/// The rank-one term's part of the step is a single number `t`, which is found by Newton's method within a
/// bracket.
fn trial(model: &Model, mut slope: Vec<f64>, length: f64) -> Trial {
    let (mut t, mut low, mut high) = (0.0, f64::NEG_INFINITY, f64::INFINITY);
    let mut last: Option<(f64, f64)> = None;
    for round in 0.. {
        let end = model.prox(&slope, length);
        let direction = model.towards(&end, length.recip());
        let Some(rank_one) = &model.rank_one else { return Trial { slope, end, direction } };
        let misfit = dot(rank_one, &direction) - t;
        if misfit * misfit <= 1e-3 * (weighted_dot(&model.diagonal, &direction, &direction) + t * t)
            || round > MOST_ROUNDS
        {
            return Trial { slope, end, direction };
        }
        *(if misfit > 0.0 { &mut low } else { &mut high }) = t;
        let rate = match last.replace((t, misfit)) {
            Some((before, its_misfit)) => ((its_misfit - misfit) / (t - before)).max(1.0),
            None => {
                let term = |[z, r, step]: [f64; 3]| [if z == 0.0 { 0.0 } else { r * r * step }];
                1.0 + vectorised!(sums_along([&end, rank_one, &model.steps], term))[0]
            }
        };
        let newton = t + misfit / rate;
        // Secants make slow progress along a kink. A search that fails ends short of the root, where the step
        // is not zero.
        let must_bisect = round >= SECANT_ROUNDS && round % 2 == 0 && (high - low).is_finite();
        let next = match round {
            MOST_ROUNDS => 0f64.clamp(low, high.max(low)),
            _ if (low..=high).contains(&newton) && !must_bisect => newton,
            _ => low.midpoint(high),
        };
        add(t - next, rank_one, &mut slope);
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
    let bend = collect(step.iter().zip(direction).zip(&model.x).map(|((step, direction), x)| {
        let bend = step - length * direction;
        if bend.abs() > 1e-9 * step.abs() + 8.0 * f64::EPSILON * x.abs() { bend } else { 0.0 }
    }));
    if bend.iter().all(|&bend| bend == 0.0) {
        return Ok(collect(along.iter().map(|along| length * along)));
    }
    let mut image = hessian.image(&bend)?;
    add(length, along, &mut image);
    Ok(image)
}
