//! The quadratic model that the working set answers, and how well it has to be solved.

use crate::base::plan::{Plan, UNPLANNED};
use crate::base::vector::{add, collect, dot, sums_along, vectorised};
use crate::parallel::team::Outcome;
use crate::penalties::Penalty;

/// The model's Hessian. A product comes in two halves, so that it can be corrected in between at little cost.
pub trait Hessian {
    /// A linear image of `v`, whose cost falls with the zeros in `v`. By default, `H v` itself.
    fn image(&self, v: &[f64]) -> Outcome<Vec<f64>>;

    /// `v' H v`.
    fn quadratic_form(&self, v: &[f64], image: &[f64]) -> Outcome<f64> {
        Ok(dot(v, image))
    }

    /// `H v`.
    fn product(&self, _v: &[f64], image: Vec<f64>) -> Outcome<Vec<f64>> {
        Ok(image)
    }

    /// Whether a sparse vector's image costs little: no work for every row of the data, and no exchange.
    fn is_cheap_to_correct(&self) -> bool {
        true
    }

    /// The work of a whole product, where that matters.
    fn work(&self) -> f64 {
        0.0
    }
}

/// A convex quadratic plus a penalty, at a point that solvers move downhill.
pub struct Model<'a> {
    pub penalty: &'a dyn Penalty,
    /// About the Hessian's diagonal. All lengths are measured in it, so the columns' scales do not matter.
    pub diagonal: Vec<f64>,
    /// Its inverse.
    pub steps: Vec<f64>,
    /// A vector whose outer product is a part of the Hessian that stands far out, and is not in `diagonal`.
    pub rank_one: Option<Vec<f64>>,
    pub x: Vec<f64>,
    /// The quadratic's slope at `x`.
    pub slope: Vec<f64>,
    /// The work spent so far.
    pub work: f64,
    /// The first-order steps so far, each with one product with the Hessian.
    pub steps_taken: usize,
    pub plan: &'a Plan,
}

impl<'a> Model<'a> {
    pub fn new(penalty: &'a dyn Penalty, mut diagonal: Vec<f64>, x: Vec<f64>, slope: Vec<f64>) -> Self {
        penalty.even_out(&mut diagonal);
        let steps = diagonal.iter().map(|d| 1.0 / d).collect();
        Self {
            penalty,
            diagonal,
            steps,
            rank_one: None,
            x,
            slope,
            work: 0.0,
            steps_taken: 0,
            plan: &UNPLANNED,
        }
    }

    /// The product of `v` with the diagonal and the rank-one term.
    pub fn precondition(&self, v: &[f64]) -> Vec<f64> {
        let mut product = collect(v.iter().zip(&self.diagonal).map(|(v, d)| v * d));
        self.rank_one.iter().for_each(|rank_one| add(dot(rank_one, v), rank_one, &mut product));
        product
    }

    /// The proximal step of the given length from `x` along `slope`.
    pub fn prox(&self, slope: &[f64], length: f64) -> Vec<f64> {
        let terms = self.x.iter().zip(&self.steps).zip(slope);
        let mut z = collect(terms.map(|((x, step), slope)| x + length * step * slope));
        self.penalty.prox(0..self.penalty.blocks(), &mut z, &self.steps, length);
        z
    }

    /// `(z - x) * factor`.
    pub fn towards(&self, z: &[f64], factor: f64) -> Vec<f64> {
        collect(z.iter().zip(&self.x).map(|(z, x)| (z - x) * factor))
    }

    /// The squared distance from `x` to `z`.
    pub fn distance(&self, z: &[f64]) -> f64 {
        vectorised!(sums_along([z, &self.x, &self.diagonal], |[z, x, d]| [d * (z - x) * (z - x)])[0])
    }

    /// Moves to `z` if that is lower. `image` is the Hessian times the step.
    pub fn try_move(&mut self, z: Vec<f64>, image: &[f64]) -> bool {
        let (step, penalty) =
            (self.towards(&z, 1.0), self.penalty.change(0..self.penalty.blocks(), &self.x, &z));
        let is_lower = penalty - dot(&self.slope, &step) + 0.5 * dot(&step, image) < 0.0;
        if is_lower {
            add(-1.0, image, &mut self.slope);
            self.x = z;
        }
        is_lower
    }

    /// The length of a unit proximal-gradient step.
    pub fn residual(&self) -> f64 {
        self.distance(&self.prox(&self.slope, 1.0)).sqrt()
    }
}

/// Solve to the `loose` residual; on to the `tight` one, which should end the run, while that is cheap; and
/// on to the `least` one while that is all but free.
#[derive(Clone, Copy)]
pub struct Goal {
    pub loose: f64,
    pub tight: f64,
    pub least: f64,
    /// The work that counts as cheap, and as all but free.
    pub cheap_work: f64,
    pub free_work: f64,
}

impl Goal {
    pub fn exactly(residual: f64) -> Self {
        Self { loose: residual, tight: residual, least: residual, cheap_work: 0.0, free_work: 0.0 }
    }

    pub fn is_met(self, residual: f64, work: f64) -> bool {
        residual <= self.least
            || (residual <= self.tight && work >= self.free_work)
            || (residual <= self.loose && work >= self.cheap_work)
    }
}
