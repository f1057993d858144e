//! The choice among products with the columns, descent on a Gram matrix, and Newton's method.
//!
//! Products go on until they have cost, or promise to cost, as much as the matrix would. All of it is
//! reckoned in counted work, so every rank chooses alike.

use super::compact::Compact;
use super::coupled;
use super::products::{self, Products};
use super::stored::{Difficulty, Solver, Stored};
use super::working::Working;
use crate::base::tuning::{
    COORDINATE, LASTING, LEAST_PRODUCTS, MOST_PRODUCTS, NEWTON_STEPS, PAST_PRODUCTS, RETRIAL, SINGULAR,
};
use crate::parallel::team::Outcome;
use crate::problems::design::distinct;
use crate::solvers::anderson::accelerate;
use crate::solvers::model::{Goal, Hessian, Model};

/// How often a Gram matrix is tried in one response, each time with more allowance for rounding.
const ATTEMPTS: usize = 3;

pub struct Route {
    pub stored: Box<dyn Solver>,
    compact: Compact,
    /// Products with the columns so far, which a Gram matrix would have saved.
    products_made: f64,
    difficulty: Difficulty,
    retrial: Retrial,
    is_sparse: bool,
}

/// As a set grows, Newton's method gets dear faster than descent, which so deserves another trial now and
/// then.
struct Retrial {
    /// The products that descent has made in vain.
    fruitless: f64,
    /// What the last two responses by Newton's method cost, in products. One alone may have had to catch up.
    costs: [f64; 2],
}

impl Retrial {
    /// The products that descent may make first.
    fn allowance(&self) -> f64 {
        let cost = self.costs[0].min(self.costs[1]);
        if cost > RETRIAL * self.fruitless { cost } else { 0.0 }
    }
}

impl Route {
    pub fn new(is_single: bool, is_sparse: bool) -> Self {
        let stored: Box<dyn Solver> = match is_single {
            true => Box::new(Stored::<f32>::new(is_sparse)),
            false => Box::new(Stored::<f64>::new(is_sparse)),
        };
        Self {
            stored,
            compact: Compact::default(),
            products_made: 0.0,
            difficulty: Difficulty::default(),
            retrial: Retrial { fruitless: LEAST_PRODUCTS, costs: [0.0; 2] },
            is_sparse,
        }
    }

    pub fn double_precision(&mut self) {
        if self.stored.is_single() {
            self.stored = Box::new(Stored::<f64>::exact(self.is_sparse));
        }
    }

    /// Drops all that is stored.
    pub fn discard(&mut self) {
        *self = Self::new(self.stored.is_single(), self.is_sparse);
    }

    /// To be called when the row curvatures change.
    pub fn forget(&mut self) {
        self.stored.forget();
        self.products_made = 0.0;
    }

    /// Collective. The Hessian is expected to serve for about so many more `digits`.
    pub fn solve(&mut self, model: &mut Model, set: &Working, goal: Goal, digits: f64) -> Outcome {
        let (work, is_compact) = products::price(set, self.stored.is_single());
        let iteration = work + COORDINATE * set.columns.len() as f64;
        let due = self.gram_due(model, set, work, digits);

        // Scattered columns of a row-major matrix are slow to read, so a Gram matrix is made from the copy
        // too.
        let keeps_copy =
            is_compact && (due > 0.0 || (set.resources.is_scattered && !self.stored.reads_in_place(set)));
        let own = distinct(&set.own, set.design.outputs);
        match keeps_copy {
            true => self.compact.follow(set.design, &own, set.team.threads),
            // The next columns to enter will want it again.
            false if is_compact && set.resources.is_scattered => self.compact.keep(&own),
            false => self.compact.keep(&[]),
        }
        let (compact, before) = (keeps_copy.then_some(&self.compact), model.residual());
        let mut is_done = false;
        if due > 0.0 {
            let (limit, made) = (goal.cheap_work + MOST_PRODUCTS * iteration, model.products);
            let hessian: Box<dyn Hessian> = match set.coupled {
                Some(coupled) => Box::new(coupled::Products::new(set, coupled, compact, work)),
                None => Box::new(Products::new(set, compact, work)),
            };
            let is_met = accelerate(model, &*hessian, goal, model.work + limit.min(due * iteration))?
                || model.residual() <= goal.loose;
            is_done = is_met || limit < due * iteration;
            if self.difficulty.is_hard && !is_met {
                self.retrial.fruitless += (model.products - made) as f64;
            }
            self.products_made += (model.products - made) as f64;
        }
        let (is_for_newton, spent) = (self.difficulty.is_hard && !is_done, model.work);
        let prices = if is_for_newton { self.stored.prices(set) } else { None };
        for _ in 0..ATTEMPTS {
            if is_done
                || self.stored.solve(
                    model,
                    set,
                    compact.filter(|_| self.stored.is_single()),
                    goal,
                    &mut self.difficulty,
                )?
            {
                break;
            }
            let double = Stored::<f64>::exact(self.is_sparse);
            if self.stored.is_single() && double.prices(set).is_some() {
                self.stored = Box::new(double);
            }
        }
        if let Some(prices) = prices {
            self.retrial.costs = [self.retrial.costs[1], (prices.build + model.work - spent) / iteration];
        }
        if self.difficulty.is_hard && !is_done {
            self.retrial.fruitless = self.retrial.fruitless.max(model.products as f64);
        }
        self.difficulty.products_per_digit =
            model.products as f64 / (before / model.residual()).log10().max(0.3);
        Ok(())
    }

    /// The number of products, each of that `work`, after which a Gram matrix is due.
    fn gram_due(&self, model: &Model, set: &Working, work: f64, digits: f64) -> f64 {
        let Some(prices) = self.stored.prices(set) else { return f64::INFINITY };
        if set.is_singular(model, SINGULAR.2) {
            return 0.0;
        }
        if self.difficulty.is_hard {
            return self.retrial.allowance();
        }
        let expected =
            (self.difficulty.products_per_digit * digits).max(LEAST_PRODUCTS * (1.0 + LASTING * set.share));
        let newton = NEWTON_STEPS * self.stored.newton_work(set, model);
        let for_descent = prices.build / (work - prices.product).max(f64::EPSILON);
        let for_newton = (prices.build + newton) / (work + COORDINATE * set.columns.len() as f64);
        for_descent.min(for_newton) - expected - PAST_PRODUCTS * self.products_made
    }
}
