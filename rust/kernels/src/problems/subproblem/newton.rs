//! Proximal-point steps, each solved through its dual by the semismooth Newton method.
//!
//! One step minimises the model plus `tau / 2` times the squared distance from the current point. Its dual
//! variable is a point `w`, free of the penalty, to whose slope the prox gives a response `z`; the two agree
//! at the solution. `tau` falls as long as steps are easy, so the system stays solvable even when there are
//! more free columns than rows. After Li, Sun and Toh (arXiv:1607.05428), on the Gram matrix.

use super::gram::View;
use super::system::{Factor, System};
use crate::base::tuning::COORDINATE;
use crate::base::vector::{Real, add, dot, pick, tabulate};
use crate::parallel::team::Outcome;
use crate::solvers::model::{Goal, Hessian, Model};

const FIRST_TAU: f64 = 0.03;
/// A step that takes this many Newton iterations is given up for one with a greater `tau`.
const TOO_HARD: usize = 40;

pub struct Newton<T> {
    pub factor: Factor<T>,
    tau: f64,
    /// Raised when rounding makes the system indefinite.
    least_tau: f64,
}

/// The dual variable and the quadratic's slope there.
struct Dual {
    w: Vec<f64>,
    slope: Vec<f64>,
}

impl<T: Real> Newton<T> {
    pub fn new() -> Self {
        Self { factor: Factor::new(), tau: FIRST_TAU, least_tau: (16.0 * T::EPSILON).max(1e-12) }
    }

    /// Collective: solves until the goal is met, rounding stops it, or the model's work reaches `limit`.
    pub fn solve(
        &mut self,
        model: &mut Model,
        hessian: &View<T>,
        goal: Goal,
        products_per_digit: f64,
        limit: f64,
    ) -> Outcome {
        let restart = |model: &Model| Dual { w: model.x.clone(), slope: model.slope.clone() };
        let mut dual = restart(model);
        let (mut iterations, mut failures) = (0, 0);
        // Descent has already dealt with curvatures down to about one over the square of its
        // `products_per_digit`. The last response's `tau` is a guide too, but columns have entered since.
        let resolved = 30.0 / (products_per_digit * products_per_digit);
        self.tau = (4.0 * self.tau).min(FIRST_TAU).min(resolved).max(self.least_tau);
        while model.work < limit && failures < 4 {
            let z = model.prox(&dual.slope, 1.0 / self.tau);
            let misfit = tabulate(z.len(), |i| z[i] - dual.w[i]);
            let image = hessian.image(&misfit)?;
            model.work += hessian.work() + COORDINATE * z.len() as f64;
            // Twice the step's duality gap on the left: if it is this small, `z` is lower than the centre.
            let distance = model.distance(&z);
            if dot(&misfit, &image) <= 0.9 * self.tau * distance {
                model.x = z;
                model.slope = tabulate(image.len(), |i| dual.slope[i] - image[i]);
                if distance == 0.0 || goal.is_met(model.residual(), model.work) {
                    break;
                }
                let fall = match iterations {
                    0..=1 => 8.0,
                    2..=5 => 4.0,
                    _ => 1.5,
                };
                (self.tau, iterations) = ((self.tau / fall).max(self.least_tau), 0);
            } else if iterations < TOO_HARD && self.iterate(model, hessian, &mut dual, &z, &misfit)? {
                iterations += 1;
            } else {
                (dual, self.tau) = (restart(model), 10.0 * self.tau);
                (iterations, failures) = (0, failures + 1);
            }
        }
        Ok(())
    }

    /// One Newton iteration on the dual. Returns whether it moved.
    fn iterate(
        &mut self,
        model: &mut Model,
        hessian: &View<T>,
        dual: &mut Dual,
        z: &[f64],
        misfit: &[f64],
    ) -> Outcome<bool> {
        let mut face = model.penalty.face(z);
        add(self.tau, &pick(&model.diagonal, &face.free), &mut face.diagonal);
        let system = System { hessian, face };
        let free = &system.face.free;

        // Coordinates that are not free go straight to their response; the free ones allow for that.
        let mut d = misfit.to_vec();
        free.iter().for_each(|&i| d[i] = 0.0);
        let mut product = hessian.image(&d)?;
        let mut residual = system.face.times(&pick(misfit, free));
        add(-1.0, &pick(&product, free), &mut residual);
        let Some(work) = self.factor.solve(&system, residual, &mut d, &mut product)? else {
            self.least_tau = 10.0 * self.tau;
            return Ok(false);
        };
        model.work += work + 3.0 * COORDINATE * d.len() as f64;

        let start = -dot(&product, misfit);
        if start.is_nan() || start >= 0.0 {
            return Ok(false);
        }
        let length = minimise_along(start, |t| {
            let z = model.prox(&tabulate(d.len(), |i| dual.slope[i] - t * product[i]), 1.0 / self.tau);
            dot(&product, &tabulate(d.len(), |i| dual.w[i] + t * d[i] - z[i]))
        });
        add(length, &d, &mut dual.w);
        add(-length, &product, &mut dual.slope);
        Ok(true)
    }
}

/// Roughly the minimiser on `(0, 1]` of a convex function, from its derivative, which is `start < 0` at zero.
fn minimise_along(start: f64, derivative: impl Fn(f64) -> f64) -> f64 {
    let (mut low, mut high) = ((0.0, start), (1.0, derivative(1.0)));
    if high.1 <= -0.05 * start {
        return 1.0;
    }
    for _ in 0..30 {
        let share = (low.1 / (low.1 - high.1)).clamp(0.2, 0.8);
        let t = low.0 + share * (high.0 - low.0);
        let value = derivative(t);
        if value.abs() <= -0.05 * start {
            return t;
        }
        *(if value < 0.0 { &mut low } else { &mut high }) = (t, value);
    }
    low.0
}
