//! Proximal-point steps, each solved through its dual by the semismooth Newton method.
//!
//! One step minimises the model plus `tau / 2` times the squared distance from the current point. Its dual
//! variable is a point `w`, free of the penalty, to whose slope the prox gives a response `z`; the two agree
//! at the solution. `tau` falls from step to step. So the system stays solvable even when there are
//! more free columns than rows. After Li, Sun and Toh (arXiv:1607.05428), on the Gram matrix.

use super::gram::View;
use super::model::{Goal, Hessian, Model};
use super::system::{Factor, System};
use crate::base::plan::Choice;
use crate::base::settings::{COST, SECOND_ORDER};
use crate::base::vector::{Real, add, dot, pick, tabulate};
use crate::parallel::team::Outcome;
use crate::penalties::Face;

/// A step ends once its duality gap is this share of its proximal term. Below 1, it has gone downhill.
const STEP_ACCURACY: f64 = 0.9;
/// One that takes so many Newton iterations is given up for one with a greater `tau`, at most so often.
const MOST_ITERATIONS: usize = 40;
const MOST_FAILURES: usize = 4;
/// The line search ends at this share of the first derivative, or after so many rounds.
const SEARCH_ACCURACY: f64 = 0.05;
const SEARCH_ROUNDS: usize = 30;

pub struct Newton {
    tau: f64,
    /// Raised when rounding makes the system indefinite.
    least_tau: f64,
}

/// The dual variable and the quadratic's slope there.
struct Dual {
    w: Vec<f64>,
    slope: Vec<f64>,
}

/// The prox's response `z` to a dual variable, and the Hessian's products with their difference.
struct Response {
    z: Vec<f64>,
    face: Face,
    misfit: Vec<f64>,
    image: Vec<f64>,
    /// The same two, for the coordinates that are not free.
    held: Vec<f64>,
    held_image: Vec<f64>,
}

impl Newton {
    pub fn new<T: Real>() -> Self {
        Self { tau: SECOND_ORDER.first_tau, least_tau: (16.0 * T::EPSILON).max(1e-12) }
    }

    /// Collective: solves until the goal is met, rounding stops it, or the model's work reaches `limit`.
    /// Returns false if the precision has proved too low.
    pub fn solve<T: Real>(
        &mut self,
        model: &mut Model,
        hessian: &View<T>,
        factor: &mut Factor<T>,
        goal: Goal,
        limit: f64,
    ) -> Outcome<bool> {
        let restart = |model: &Model| Dual { w: model.x.clone(), slope: model.slope.clone() };
        let mut dual = restart(model);
        let (mut iterations, mut failures, mut at_least_tau) = (0, 0, 0);
        model.plan.count(Choice::SemismoothNewton, 1);
        self.tau = (SECOND_ORDER.tau_ratio * self.tau).min(SECOND_ORDER.first_tau).max(self.least_tau);
        while model.work < limit && failures < MOST_FAILURES {
            let response = Self::respond(model, hessian, &dual, self.tau)?;
            let distance = model.distance(&response.z);
            if dot(&response.misfit, &response.image) <= STEP_ACCURACY * self.tau * distance {
                model.slope = tabulate(model.x.len(), |i| dual.slope[i] - response.image[i]);
                model.x = response.z;
                if distance == 0.0 || goal.is_met(model.residual(), model.work) {
                    break;
                }
                at_least_tau += usize::from(self.tau == self.least_tau);
                if size_of::<T>() == 4
                    && model.plan.takes(Choice::EarlyDouble, at_least_tau > SECOND_ORDER.single_steps)
                {
                    return Ok(false);
                }
                (self.tau, iterations) = ((self.tau / SECOND_ORDER.tau_ratio).max(self.least_tau), 0);
            } else if iterations < MOST_ITERATIONS
                && self.iterate(model, hessian, factor, &mut dual, response)?
            {
                iterations += 1;
            } else {
                (dual, self.tau) = (restart(model), SECOND_ORDER.retreat * self.tau);
                (iterations, failures) = (0, failures + 1);
            }
        }
        Ok(self.least_tau <= SECOND_ORDER.greatest_tau)
    }

    /// Collective.
    fn respond<T: Real>(model: &mut Model, hessian: &View<T>, dual: &Dual, tau: f64) -> Outcome<Response> {
        let z = model.prox(&dual.slope, 1.0 / tau);
        let (face, misfit) = (model.penalty.face(&z), tabulate(z.len(), |i| z[i] - dual.w[i]));
        let (mut held, mut free) = (misfit.clone(), vec![0.0; z.len()]);
        face.free.iter().for_each(|&i| free[i] = std::mem::take(&mut held[i]));
        let [mut image, held_image] = hessian.times([&free, &held])?;
        add(1.0, &held_image, &mut image);
        model.work += hessian.work() + COST.coordinate * z.len() as f64;
        Ok(Response { z, face, misfit, image, held, held_image })
    }

    /// Collective: one Newton iteration on the dual. Returns whether it moved.
    fn iterate<T: Real>(
        &mut self,
        model: &mut Model,
        hessian: &View<T>,
        factor: &mut Factor<T>,
        dual: &mut Dual,
        response: Response,
    ) -> Outcome<bool> {
        // Coordinates that are not free go straight to their response; the free ones allow for that.
        let Response { mut face, misfit, held: mut d, held_image: mut product, .. } = response;
        add(self.tau, &pick(&model.diagonal, &face.free), &mut face.diagonal);
        let mut residual = face.times(&pick(&misfit, &face.free));
        add(-1.0, &pick(&product, &face.free), &mut residual);
        let system = System { hessian, face };
        let Some(work) = factor.solve(&system, residual, &mut d, &mut product)? else {
            self.least_tau = SECOND_ORDER.retreat * self.tau;
            return Ok(false);
        };
        model.work += work + 3.0 * COST.coordinate * d.len() as f64;

        let derivative = |t: f64| {
            let z = model.prox(&tabulate(d.len(), |i| dual.slope[i] - t * product[i]), 1.0 / self.tau);
            dot(&product, &tabulate(d.len(), |i| dual.w[i] + t * d[i] - z[i]))
        };
        let start = -dot(&product, &misfit);
        if start.is_nan() || start >= 0.0 {
            return Ok(false);
        }
        let length = minimise_along(start, derivative);
        add(length, &d, &mut dual.w);
        add(-length, &product, &mut dual.slope);
        Ok(true)
    }
}

/// Roughly the minimiser on `(0, 1]` of a convex function, from its derivative, which is `start < 0` at zero.
fn minimise_along(start: f64, derivative: impl Fn(f64) -> f64) -> f64 {
    let (mut low, mut high) = ((0.0, start), (1.0, derivative(1.0)));
    if high.1 <= -SEARCH_ACCURACY * start {
        return 1.0;
    }
    for _ in 0..SEARCH_ROUNDS {
        let share = (low.1 / (low.1 - high.1)).clamp(0.2, 0.8);
        let t = low.0 + share * (high.0 - low.0);
        let value = derivative(t);
        if value.abs() <= -SEARCH_ACCURACY * start {
            return t;
        }
        *(if value < 0.0 { &mut low } else { &mut high }) = (t, value);
    }
    low.0
}
