//! Follows a [`Route`], and keeps what it has stored and learnt for the next response.

use super::compact::Compact;
use super::coupled;
use super::kronecker;
use super::products::{self, Products};
use super::route::{self, FirstOrder, History, Prices, Route, Shape};
use super::stored::{Solver, Stored};
use super::working::Working;
use crate::base::plan::Choice;
use crate::base::settings::{COST, ROUTE};
use crate::parallel::team::Outcome;
use crate::problems::design::distinct;
use crate::solvers::anderson::accelerate;
use crate::solvers::descent::descend;
use crate::solvers::model::{Goal, Hessian, Model};

/// How often a Gram matrix is tried in one response, each time with more allowance for rounding.
const ATTEMPTS: usize = 3;

pub struct Inner {
    pub stored: Box<dyn Solver>,
    compact: Compact,
    history: History,
    is_sparse: bool,
    /// Whether first-order steps have had to give way to [`kronecker`].
    has_reweighted: bool,
}

impl FirstOrder {
    /// Steps until the goal is met (true), or the model's work reaches `limit`.
    pub fn solve(self, model: &mut Model, hessian: &dyn Hessian, goal: Goal, limit: f64) -> Outcome<bool> {
        model
            .plan
            .count(if self == Self::Anderson { Choice::Anderson } else { Choice::ConjugateGradients }, 1);
        match self {
            Self::ConjugateGradients => descend(model, hessian, goal, limit),
            Self::Anderson => accelerate(model, hessian, goal, limit),
        }
    }
}

impl Inner {
    pub fn new(is_single: bool, is_sparse: bool) -> Self {
        let stored: Box<dyn Solver> = match is_single {
            true => Box::new(Stored::<f32>::new(is_sparse)),
            false => Box::new(Stored::<f64>::new(is_sparse)),
        };
        Self {
            stored,
            compact: Compact::default(),
            history: History::default(),
            is_sparse,
            has_reweighted: false,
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

    /// Collective.
    pub fn solve(&mut self, model: &mut Model, set: &Working, goal: Goal) -> Outcome {
        let (in_place, compact) = products::prices(set);
        let compact = compact.filter(|_| self.stored.is_single());
        let prices = Prices { in_place, compact, gram: self.stored.prices(set, model) };
        let mut route = route::choose(shape_of(set, model), prices, self.history, set.plan);
        let (step, reweighting) =
            (route.product + COST.coordinate * set.columns.len() as f64, kronecker::price(set, model));
        if let Some(work) = reweighting {
            // Exact answers keep the support of coherent columns small, so they are worth a little more.
            let is_due = self.has_reweighted
                || work <= ROUTE.reweighting_share * goal.cheap_work
                || set.plan.forced(Choice::Reweighting).is_some();
            route.column_steps = if is_due { 0.0 } else { route.column_steps.min(work / step) };
        }
        set.plan.count(Choice::SinglePrecision, usize::from(self.stored.is_single()));

        let (has_copy, before) = (self.update_copy(set, route), model.residual());
        let mut is_done = route.column_steps > 0.0 && self.by_columns(model, set, route, goal, step)?;
        if !is_done && reweighting.is_some() {
            kronecker::solve(set, model, goal)?;
            (is_done, self.has_reweighted) = (
                model.residual() <= goal.loose || prices.gram.is_none(),
                self.has_reweighted || route.column_steps > 0.0,
            );
        }
        if !is_done {
            let (was_hard, spent) = (self.history.is_hard, model.work);
            self.by_gram(model, set, route, goal, has_copy)?;
            let History { second_order_costs: costs, wasted_steps, is_hard, .. } = &mut self.history;
            if let Some(gram) = prices.gram.filter(|_| was_hard) {
                *costs = [costs[1], (gram.build + model.work - spent) / step];
            }
            if *is_hard {
                *wasted_steps = wasted_steps.max(model.steps_taken as f64);
            }
        }
        self.history.steps_per_digit =
            model.steps_taken as f64 / (before / model.residual()).log10().max(0.3);
        Ok(())
    }

    /// Returns whether the compact copy is now that of `set`.
    fn update_copy(&mut self, set: &Working, route: Route) -> bool {
        let (own, is_row_major) = (distinct(&set.own, set.design.outputs), set.resources.is_row_major);
        // A row-major matrix's columns are slow to read, so its Gram matrix is made from the copy too.
        let is_read = route.column_steps > 0.0 || (is_row_major && !self.stored.reads_in_place(set));
        match route.is_compact {
            true if is_read => self.compact.follow(set.design, &own, set.plan, set.team.threads),
            // The next columns to enter will want it again.
            true if is_row_major => self.compact.keep(&own),
            _ => self.compact.keep(&[]),
        }
        route.is_compact && is_read
    }

    /// Collective: first-order steps by products with the columns, each of the work `step`. Returns whether
    /// they end the response.
    fn by_columns(
        &mut self,
        model: &mut Model,
        set: &Working,
        route: Route,
        goal: Goal,
        step: f64,
    ) -> Outcome<bool> {
        let compact = route.is_compact.then_some(&self.compact);
        let hessian: Box<dyn Hessian> = match set.coupled {
            Some(coupled) => Box::new(coupled::Products::new(set, coupled, compact, route.product)),
            None => Box::new(Products::new(set, compact, route.product)),
        };
        let (most, due) = (goal.cheap_work + ROUTE.most_steps * step, route.column_steps * step);
        let before = model.steps_taken;
        let is_met = route.first_order.solve(model, &*hessian, goal, model.work + most.min(due))?
            || model.residual() <= goal.loose;
        set.plan.count(Choice::Products, 2 * (model.steps_taken - before));
        if self.history.is_hard {
            set.plan.count(Choice::FirstOrderRetry, usize::from(due.is_finite()));
            self.history.wasted_steps += if is_met { 0.0 } else { (model.steps_taken - before) as f64 };
        }
        Ok(is_met || most < due)
    }

    /// Collective. Goes over to double precision if rounding is in the way.
    fn by_gram(
        &mut self,
        model: &mut Model,
        set: &Working,
        mut route: Route,
        goal: Goal,
        has_copy: bool,
    ) -> Outcome {
        set.plan.count(Choice::Gram, 1);
        for _ in 0..ATTEMPTS {
            let source = (has_copy && self.stored.is_single()).then_some(&self.compact);
            let progress = self.stored.solve(model, set, source, route, goal)?;
            if progress.is_hard {
                (self.history.is_hard, route.gram_steps) = (true, 0.0);
            }
            if progress.is_done {
                break;
            }
            if self.stored.is_single() && Stored::<f64>::exact(self.is_sparse).prices(set, model).is_some() {
                self.double_precision();
            }
        }
        Ok(())
    }
}

fn shape_of(set: &Working, model: &Model) -> Shape {
    let rows = set.design.nrows / set.design.outputs;
    Shape {
        columns: set.columns.len(),
        share: set.share,
        is_gathered: set.resources.is_row_major || set.entries.iter().any(|&count| count < rows),
        is_separable: model.penalty.as_separable().is_some(),
    }
}
