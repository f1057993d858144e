//! Solves on a stored Gram matrix: by descent while that is quick, and by Newton's method from then on.

use super::cholesky::Cholesky;
use super::compact::Compact;
use super::gram::{self, Gram};
use super::newton::Newton;
use super::working::Working;
use crate::base::tuning::{COORDINATE, FACTORISATIONS_BEFORE_NEWTON, GRAM_BYTES};
use crate::base::vector::Real;
use crate::parallel::team::Outcome;
use crate::solvers::descent::descend;
use crate::solvers::model::{Goal, Hessian, Model};

/// The work of the parts of solving on a Gram matrix.
pub struct Prices {
    /// To bring it up to date, and to make it from nothing.
    pub build: f64,
    pub rebuild: f64,
    pub product: f64,
}

/// [`Stored`], in either precision.
pub trait Solver: Send + Sync {
    fn is_single(&self) -> bool;
    /// Nothing if the Gram matrix would not fit.
    fn prices(&self, set: &Working) -> Option<Prices>;
    /// The work of one step of Newton's method with a fresh factor.
    fn newton_work(&self, model: &Model) -> f64;
    /// Drops the Gram matrix, whose row curvatures no longer hold.
    fn forget(&mut self);
    /// Collective. Returns whether descent proved too slow; if that is known already, it is cut short.
    fn solve(
        &mut self,
        model: &mut Model,
        set: &Working,
        source: Option<&Compact>,
        goal: Goal,
        is_hard: bool,
        products_per_digit: f64,
    ) -> Outcome<bool>;
}

pub struct Stored<T> {
    gram: Gram<T>,
    newton: Newton<T>,
}

impl<T: Real> Stored<T> {
    pub fn new(is_sparse: bool) -> Self {
        Self { gram: Gram::new(is_sparse), newton: Newton::new() }
    }
}

impl<T: Real> Solver for Stored<T> {
    fn is_single(&self) -> bool {
        size_of::<T>() == 4
    }

    fn prices(&self, set: &Working) -> Option<Prices> {
        let k = set.columns.len();
        let [build, rebuild] = self.gram.build_work(set);
        (self.gram.bytes(set) <= GRAM_BYTES.min(set.allowance)).then_some(Prices {
            build,
            rebuild,
            product: gram::work::<T>(k),
        })
    }

    fn newton_work(&self, model: &Model) -> f64 {
        let (k, free) = (model.x.len(), model.x.iter().filter(|&&x| x != 0.0).count());
        Cholesky::<T>::work(free.midpoint(k)) + 4.0 * (gram::work::<T>(k) + COORDINATE * k as f64)
    }

    fn forget(&mut self) {
        self.gram.clear();
        self.newton.factor.forget();
    }

    fn solve(
        &mut self,
        model: &mut Model,
        set: &Working,
        source: Option<&Compact>,
        goal: Goal,
        is_hard: bool,
        products_per_digit: f64,
    ) -> Outcome<bool> {
        if self.gram.follow(set, source)? {
            self.newton.factor.forget();
        }
        let (hessian, step) = (self.gram.view(set), self.newton_work(model));
        let product = hessian.work() + COORDINATE * model.x.len() as f64;
        let trial = if is_hard { product } else { FACTORISATIONS_BEFORE_NEWTON * step };
        if descend(model, &hessian, goal, model.work + trial)? {
            return Ok(is_hard);
        }
        let is_hard = is_hard || model.residual() > goal.loose;
        self.newton.solve(
            model,
            &hessian,
            goal,
            products_per_digit.max(model.products as f64),
            model.work + goal.cheap_work + 40.0 * step,
        )?;
        Ok(is_hard)
    }
}
