//! Proximal steps with Anderson's extrapolation, for groups.
//!
//! Small groups turn fast and keep passing through zero, which takes the momentum from conjugate gradients.
//! The prox's *input* stays regular through all that. So the inputs are extrapolated, towards one that a
//! gradient step from its own prox gives back (after Mai and Johansson, arXiv:1910.08590). The model follows
//! only the points that lower it.

use std::collections::VecDeque;

use super::descent::descend;
use super::model::{Goal, Hessian, Model};
use crate::base::settings::{COST, FIRST_ORDER};
use crate::base::vector::{add, add_dots, add_multiples, collect, dot, narrowed, short_sum, tabulate};
use crate::parallel::team::Outcome;

const MEMORY: usize = FIRST_ORDER.memory;
/// Keeps steps that are nearly dependent from cancelling.
const RIDGE: f64 = 1e-8;

/// Like [`descend`], which takes over where this method stalls.
pub fn accelerate(model: &mut Model, hessian: &dyn Hessian, goal: Goal, limit: f64) -> Outcome<bool> {
    for mixing in FIRST_ORDER.mixings {
        if extrapolate(model, hessian, goal, limit, mixing)? {
            return Ok(true);
        }
    }
    descend(model, hessian, goal, limit)
}

/// Goes on until the goal is met (true), or the model's work reaches `limit` or its value stops falling
/// (false).
fn extrapolate(
    model: &mut Model,
    hessian: &dyn Hessian,
    goal: Goal,
    limit: f64,
    mixing: f64,
) -> Outcome<bool> {
    let (k, roots) = (model.x.len(), collect(model.steps.iter().map(|step| step.sqrt())));
    // An input is what stands for the slope in a unit step from `model.x`. The first ends where a short step
    // does.
    let length = FIRST_ORDER.first_step * mixing;
    let short = model.towards(&model.prox(&model.slope, length), 1.0 - length.recip());
    let mut input = tabulate(k, |i| model.slope[i] + model.diagonal[i] * short[i]);
    let (mut history, mut idle) = (History { mixing, steps: VecDeque::new(), last: None }, 0);
    while idle < FIRST_ORDER.patience && model.work < limit {
        if idle == 0 && goal.is_met(model.residual(), model.work) {
            return Ok(true);
        }
        let z = model.prox(&input, 1.0);
        let step = model.towards(&z, 1.0);
        let image = hessian.product(&step, hessian.image(&step)?)?;
        model.steps_taken += 1;
        model.work += hessian.work() + COST.coordinate * k as f64;
        let pull = collect(step.iter().zip(&model.diagonal).map(|(step, d)| step * d));
        let terms = model.slope.iter().zip(&image).zip(&pull).zip(&input).zip(&roots);
        let change = history.next(collect(
            terms.map(|((((slope, image), pull), input), root)| (slope - image + pull - input) * root),
        ));
        input.iter_mut().zip(change).zip(&roots).for_each(|((input, change), root)| *input += change / root);
        idle += 1;
        if model.try_move(z, &image) {
            add(-1.0, &pull, &mut input);
            idle = 0;
        }
    }
    Ok(false)
}

/// The last few steps, in units in which the model's diagonal is 1.
struct History {
    mixing: f64,
    steps: VecDeque<Secant>,
    /// The last residual, and the change of the input that followed.
    last: Option<(Vec<f64>, Vec<f64>)>,
}

struct Secant {
    /// What a step did to the residual, at unit length; and to the mixed input, at the same scale.
    residual: Vec<f32>,
    mixed: Vec<f32>,
    /// The first one's products with those of the steps before it, and last with itself.
    products: Vec<f64>,
}

impl History {
    /// The change of an input that has this `residual`.
    fn next(&mut self, residual: Vec<f64>) -> Vec<f64> {
        let mixing = self.mixing * if self.last.is_some() { 1.0 } else { FIRST_ORDER.first_step };
        if let Some((before, step)) = self.last.take() {
            self.remember(collect(residual.iter().zip(before).map(|(now, before)| now - before)), step);
        }
        let mut change = collect(residual.iter().map(|entry| mixing * entry));
        let factors = collect(self.fit(&residual).into_iter().map(|factor| -factor));
        add_multiples(|i| &self.steps[i].mixed, &factors, &mut change);
        self.last = Some((residual, change.clone()));
        change
    }

    fn remember(&mut self, difference: Vec<f64>, mut step: Vec<f64>) {
        let size = dot(&difference, &difference).sqrt();
        if !size.is_normal() {
            return;
        }
        if self.steps.len() == MEMORY {
            self.steps.pop_front();
        }
        add(self.mixing, &difference, &mut step);
        let residual: Vec<f32> = narrowed(&difference, size);
        let rounded = collect(residual.iter().map(|&entry| entry.into()));
        let mut products = self.dots(&rounded);
        products.push(dot(&rounded, &rounded) + RIDGE);
        self.steps.push_back(Secant { residual, mixed: narrowed(&step, size), products });
    }

    fn dots(&self, v: &[f64]) -> Vec<f64> {
        let mut dots = vec![0.0; self.steps.len()];
        add_dots(|i| &self.steps[i].residual, v, &mut dots);
        dots
    }

    /// The multiples of the steps that account for most of a `residual`. The Cholesky factor is made here,
    /// since a library's rounding may differ among the ranks' processors.
    fn fit(&self, residual: &[f64]) -> Vec<f64> {
        let (mut factor, mut fit) = ([[0.0; MEMORY]; MEMORY], self.dots(residual));
        let inner = |a: &[f64], b: &[f64]| short_sum(a, b, |a, b| a * b);
        for (i, Secant { products, .. }) in self.steps.iter().enumerate() {
            for (j, product) in products[products.len() - 1 - i..].iter().enumerate() {
                let rest = product - inner(&factor[i][..j], &factor[j][..j]);
                // The diagonal is held inverted.
                factor[i][j] = if j < i { rest * factor[j][j] } else { rest.max(RIDGE).sqrt().recip() };
            }
            fit[i] = (fit[i] - inner(&factor[i][..i], &fit[..i])) * factor[i][i];
        }
        for i in (0..fit.len()).rev() {
            fit[i] *= factor[i][i];
            (0..i).for_each(|j| fit[j] -= factor[i][j] * fit[i]);
        }
        fit
    }
}
