//! The choice among products with the columns, descent on a Gram matrix, and Newton's method.
//!
//! It is the choice between renting and buying: products go on until they have cost, or last_residuals to
//! cost, as much as the matrix would. All of it is reckoned in counted work, so every rank chooses alike.

use super::compact::Compact;
use super::products::{self, Products};
use super::stored::{Solver, Stored};
use super::working::Working;
use crate::base::tuning::{COORDINATE, LEAST_PRODUCTS, MOST_PRODUCTS, NEWTON_STEPS, PAST_PRODUCTS};
use crate::matrices::Storage;
use crate::parallel::team::Outcome;
use crate::solvers::descent::descend;
use crate::solvers::model::{Goal, Model};

pub struct Route {
    pub stored: Box<dyn Solver>,
    compact: Compact,
    /// Products with the columns so far, which a Gram matrix would have saved.
    products_made: f64,
    /// The products that descent last needed for each digit, and whether it has been found too slow.
    products_per_digit: f64,
    is_hard: bool,
}

impl Route {
    pub fn new(is_single: bool, is_sparse: bool) -> Self {
        let stored: Box<dyn Solver> = if is_single {
            Box::new(Stored::<f32>::new(is_sparse))
        } else {
            Box::new(Stored::<f64>::new(is_sparse))
        };
        Self {
            stored,
            compact: Compact::default(),
            products_made: 0.0,
            products_per_digit: 0.0,
            is_hard: false,
        }
    }

    pub fn double_precision(&mut self, is_sparse: bool) {
        self.stored = Box::new(Stored::<f64>::new(is_sparse));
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
        // A set that has most of the columns already will last, and its Gram matrix with it.
        let (expected, newton) = (
            (self.products_per_digit * digits).max(LEAST_PRODUCTS * (1.0 + 3.0 * set.share)),
            NEWTON_STEPS * self.stored.newton_work(model),
        );
        // The number of products after which a Gram matrix is due, and whether for Newton's method.
        let (due, is_hard) = self.stored.prices(set).map_or((f64::INFINITY, false), |prices| {
            let (for_descent, for_newton) =
                (prices.build / (work - prices.product).max(1e-9), (prices.build + newton) / iteration);
            let due = if self.is_hard {
                0.0
            } else {
                for_descent.min(for_newton) - expected - PAST_PRODUCTS * self.products_made
            };
            (due, self.is_hard || for_newton < for_descent || expected * prices.product > newton)
        });

        // Scattered columns of a row-major matrix are slow to read, so a Gram matrix is made from the copy
        // too.
        let keeps_copy = is_compact && (due > 0.0 || set.design.matrix.storage() == Storage::RowMajor);
        self.compact.follow(set.design, if keeps_copy { &set.own } else { &[] }, set.team.threads);
        let (compact, before) = (keeps_copy.then_some(&self.compact), model.residual());
        let mut is_done = false;
        if due > 0.0 {
            let limit = goal.cheap_work + MOST_PRODUCTS * iteration;
            is_done = descend(model, &Products { set, compact, work }, goal, limit.min(due * iteration))?
                || limit < due * iteration
                || model.residual() <= goal.loose;
            self.products_made += model.products as f64;
        }
        if !is_done {
            self.is_hard = self.stored.solve(model, set, compact, goal, is_hard, self.products_per_digit)?;
        }
        self.products_per_digit = model.products as f64 / (before / model.residual()).log10().max(0.3);
        Ok(())
    }
}
