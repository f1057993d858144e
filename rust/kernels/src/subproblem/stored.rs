//! Solves on a stored Gram matrix: by descent while that is quick, and by Newton's method from then on.

use super::cholesky::Cholesky;
use super::descent::descend;
use super::gram::{self, Gram};
use super::model::{Goal, Hessian, Model};
use super::newton::Newton;
use super::working::Working;
use super::cross;
use crate::team::Outcome;
use crate::tuning::{COORDINATE, FACTORISATIONS_BEFORE_NEWTON, GRAM_BYTES};
use crate::vector::Real;

/// The work of the parts of solving on a Gram matrix.
pub struct Prices {
    pub build: f64,
    pub product: f64,
    pub factor: f64,
}

/// [`Stored`], in either precision.
pub trait Solver: Send + Sync {
    fn is_single(&self) -> bool;
    /// What it would cost to serve `columns` of `m` rows; nothing if their Gram matrix would not fit.
    fn prices(&self, m: usize, columns: &[usize]) -> Option<Prices>;
    /// Drops the Gram matrix, whose row curvatures no longer hold.
    fn forget(&mut self);
    /// Collective.
    fn solve(&mut self, model: &mut Model, set: &Working, goal: Goal) -> Outcome;
}

pub struct Stored<T> {
    gram: Gram<T>,
    newton: Newton<T>,
    /// Descent has been too slow on this problem.
    is_hard: bool,
}

impl<T: Real> Stored<T> {
    pub fn new() -> Self {
        Self { gram: Gram::new(), newton: Newton::new(), is_hard: false }
    }
}

impl<T: Real> Solver for Stored<T> {
    fn is_single(&self) -> bool {
        size_of::<T>() == 4
    }

    fn prices(&self, m: usize, columns: &[usize]) -> Option<Prices> {
        let k = columns.len();
        let held = self.gram.columns().iter().filter(|column| columns.binary_search(column).is_ok()).count();
        let prices = Prices { build: cross::work::<T>(m, k, k - held), product: gram::work::<T>(k), factor: Cholesky::<T>::work(k) };
        ((k as f64).powi(2) * size_of::<T>() as f64 <= GRAM_BYTES).then_some(prices)
    }

    fn forget(&mut self) {
        self.gram.clear();
        self.newton.factor.forget();
    }

    fn solve(&mut self, model: &mut Model, set: &Working, goal: Goal) -> Outcome {
        if self.gram.follow(set)? {
            self.newton.factor.forget();
        }
        let (hessian, k) = (self.gram.view(set), model.x.len());
        let product = hessian.work() + COORDINATE * k as f64;
        let free = model.x.iter().filter(|&&x| x != 0.0).count();
        let factor = Cholesky::<T>::work(free.midpoint(k)) + 4.0 * product;
        let trial = if self.is_hard { crate::tuning::knob("PRE", 2.0) * product } else { crate::tuning::knob("FBN", FACTORISATIONS_BEFORE_NEWTON) * factor };
        if descend(model, &hessian, goal, model.work + trial)? {
            return Ok(());
        }
        self.is_hard |= model.residual() > goal.loose;
        self.newton.solve(model, &hessian, goal, model.work + goal.patience + 40.0 * factor)
    }
}
