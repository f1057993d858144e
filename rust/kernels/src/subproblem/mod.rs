//! The joint response of a working set: an inexact minimiser of the loss's second-order model plus the penalty.
//!
//! Vectors over the working set are whole on every rank, and all ranks take the same decisions from them;
//! the products and factorisations are shared out. The Hessian is used through products with the columns
//! until those have cost, or promise to cost, as much as storing it.

mod cholesky;
mod compact;
mod cross;
pub(crate) mod descent;
mod gram;
pub(crate) mod model;
mod newton;
mod products;
mod row_lists;
mod stored;
mod system;
mod working;

use crate::design::Design;
use crate::loss::{Evaluation, Fit};
use crate::matrix::Layout;
use crate::pass::Pass;
use crate::penalty::Penalty;
use crate::team::{Outcome, Team};
use crate::tuning::{COORDINATE, COORDINATOR, DENSE_ENTRY, SPARSE_ENOUGH, STALE_CURVATURE, knob};
use crate::vector::weighted_dot;
use compact::Compact;
use descent::descend;
use model::{Goal, Model};
use products::Products;
use stored::{Solver, Stored};
use working::Working;

#[derive(Clone, Copy)]
pub struct Request<'a> {
    pub design: &'a Design<'a>,
    pub fit: &'a Fit,
    pub penalty: &'a dyn Penalty,
    /// The first column of each rank, and the number of columns of all.
    pub edges: &'a [usize],
    /// The working set, in rising order.
    pub blocks: &'a [usize],
    pub at: &'a Evaluation,
    /// On this rank's columns.
    pub x: &'a [f64],
    /// Last made at this very point.
    pub pass: &'a Pass,
    /// The duality gap at which the run ends, and the present one, if it is known.
    pub wanted_gap: f64,
    pub gap: Option<f64>,
}

/// What one response leaves for the next.
pub struct Subproblem {
    /// The work of a pass on all ranks, and whether the whole matrix is mostly zeros.
    pass_work: f64,
    is_sparse: bool,
    /// The last working set.
    columns: Vec<usize>,
    stored: Box<dyn Solver>,
    compact: Compact,
    /// The row curvatures of the model.
    curvature: Vec<f64>,
    /// Products with the columns so far, which a Gram matrix would have saved.
    rent: f64,
    /// The products that descent last needed for each digit, and whether it has been found too slow.
    pace: f64,
    is_hard: bool,
    /// The model's residual before and after the last response, and how often that has proved false.
    promise: (f64, f64),
    broken: usize,
}

const NO_PROMISE: (f64, f64) = (f64::INFINITY, f64::INFINITY);

impl Subproblem {
    /// Collective.
    pub fn new(design: &Design, team: Team) -> Outcome<Self> {
        let mut sums = [design.pass_work, design.entries as f64, (design.matrix.nrows() * design.matrix.ncols()) as f64];
        team.ranks.sum(&mut sums)?;
        let is_sparse = sums[1] < SPARSE_ENOUGH * sums[2];
        // Single precision saves nothing on a problem that costs less than the coordinator does.
        let stored: Box<dyn Solver> = match sums[0] < 0.02 * COORDINATOR {
            true => Box::new(Stored::<f64>::new(is_sparse)),
            false => Box::new(Stored::<f32>::new(is_sparse)),
        };
        let (columns, compact, curvature, rent, pace, is_hard, broken) = Default::default();
        Ok(Self { pass_work: sums[0], is_sparse, columns, stored, compact, curvature, rent, pace, is_hard, promise: NO_PROMISE, broken })
    }

    /// To be called when the penalty changes, after which residuals do not compare with earlier ones.
    pub fn restart(&mut self) {
        (self.promise, self.broken) = (NO_PROMISE, 0);
    }

    /// Collective. Returns this rank's columns of the working set, and their responses.
    pub fn respond(&mut self, request: Request, team: Team) -> Outcome<(Vec<usize>, Vec<f64>)> {
        let mut set = Working::new(request, team)?;
        let outer = self.pass_work + COORDINATOR + DENSE_ENTRY * set.entries.iter().sum::<usize>() as f64;
        let curvature = self.take_curvature(request, &set, outer);
        let penalty = request.penalty.restricted(request.blocks);
        let mut model = set.weigh(request, &curvature, &*penalty)?;
        let before = model.residual();
        if before > 0.0 {
            let forcing = self.forcing(before);
            self.check_promise(before, set.columns.iter().all(|column| self.columns.binary_search(column).is_ok()));
            // Near the solution, the gap is a few times the residual times the size of `x`.
            let per_residual = (knob("GPR", 6.0) * weighted_dot(&set.diagonal, &model.x, &model.x).sqrt()).max(knob("GPB", 2.0) * request.gap.unwrap_or(f64::INFINITY) / before);
            let tight = (request.wanted_gap / per_residual).max(before * if self.stored.is_single() { 1e-6 } else { 1e-12 });
            let goal = Goal { loose: forcing * before, tight, patience: knob("PAT", 0.5) * outer };
            let digits = if request.fit.loss.is_quadratic() { (before / tight).log10().clamp(1.0, knob("DIG", 5.0)) } else { 1.0 };
            self.solve(&mut model, &set, goal, (self.pace * digits).max(knob("HOPE", 8.0)))?;
            let after = model.residual();
            self.promise = (before, after);
            self.pace = model.products as f64 / (before / after).log10().max(0.3);
            if knob("TRACE", 0.0) > 0.0 {
                eprintln!("k {} res {before:.1e} -> {after:.1e} work {:.2}ms outer {:.2}ms its {} rent {} hard {} single {} build {:?}", set.columns.len(), model.work / 1e6, outer / 1e6, model.products, self.rent, self.is_hard, self.stored.is_single(), self.stored.prices(&set).map(|p| p.build / 1e6));
            }
        }
        let responses = model.x[team.own(&set.counts)].to_vec();
        let own;
        (own, self.columns) = (set.own, set.columns);
        self.curvature = curvature;
        Ok((own, responses))
    }

    /// The row curvatures to use: the Gram matrix's, if each is nearly right and a new matrix would be dear.
    fn take_curvature(&mut self, request: Request, set: &Working, outer: f64) -> Vec<f64> {
        let (Evaluation { curvature, slope, .. }, old) = (request.at, std::mem::take(&mut self.curvature));
        if request.fit.loss.is_quadratic() {
            return if old.is_empty() { curvature.clone() } else { old };
        }
        // Rows that are badly wrong have a slope but next to no curvature, and would ask for endless steps.
        let now: Vec<f64> = curvature.iter().zip(slope).map(|(curvature, slope)| curvature.max(1e-4 * slope.abs())).collect();
        let is_near = |(now, old): (&f64, &f64)| (now - old).abs() <= STALE_CURVATURE * old;
        let is_dear = self.stored.prices(set).is_some_and(|prices| prices.rebuild - prices.build > outer);
        if is_dear && now.iter().zip(&old).all(is_near) {
            return old;
        }
        self.stored.forget();
        self.rent = 0.0;
        now
    }

    /// The factor by which to lower the residual: little if the last response left much that it could not see.
    fn forcing(&self, residual: f64) -> f64 {
        let (before, after) = self.promise;
        match (before.is_finite(), self.columns.is_empty()) {
            (true, _) => ((residual - after).abs() / before * knob("EW", 1.0)).clamp(knob("ETA0", 0.01), knob("ETA", 0.3)),
            (false, true) => knob("ETA", 0.3),
            (false, false) => knob("ETAP", 1e-6),
        }
    }

    /// Moves to double precision if the true residual keeps failing to fall, though the model's does.
    fn check_promise(&mut self, residual: f64, is_settled: bool) {
        let (before, after) = self.promise;
        let is_broken = residual > 0.5 * before && (residual > 3.0 * after || after > 0.5 * before);
        self.broken = if is_broken && is_settled { self.broken + 1 } else { 0 };
        if self.broken >= 3 && self.stored.is_single() {
            self.stored = Box::new(Stored::<f64>::new(self.is_sparse));
        }
    }

    /// Solves by products with the columns until they have cost as much as a Gram matrix would, counting the
    /// `expected` ones to come; and on the Gram matrix from then on.
    fn solve(&mut self, model: &mut Model, set: &Working, goal: Goal, expected: f64) -> Outcome {
        let (work, is_compact) = products::price(set, self.stored.is_single());
        let iteration = work + COORDINATE * set.columns.len() as f64;
        let credit = expected + knob("RENT", 0.5) * self.rent;
        let [for_descent, for_newton] = self.stored.prices(set).map_or([f64::INFINITY; 2], |prices| {
            let newton = knob("NW", 10.0) * self.stored.newton_work(model);
            [prices.build / (work - prices.product).max(1e-9), (prices.build + newton) / iteration].map(|products| products - credit)
        });
        let due = if self.is_hard && for_newton.is_finite() { 0.0 } else { for_descent.min(for_newton) };

        // Scattered columns of a row-major matrix are slow to read, so a Gram matrix is made from the copy too.
        let keeps_copy = is_compact && (due > 0.0 || set.design.matrix.layout() == Layout::RowMajor);
        self.compact.follow(set.design, if keeps_copy { &set.own } else { &[] }, set.team.threads);
        let compact = keeps_copy.then_some(&self.compact);
        if due > 0.0 {
            let limit = goal.patience + 500.0 * iteration;
            let done = descend(model, &Products { set, compact, work }, goal, limit.min(due * iteration))?;
            self.rent += model.products as f64;
            if done || limit < due * iteration || model.residual() <= goal.loose {
                return Ok(());
            }
        }
        let descent = expected * self.stored.prices(set).map_or(0.0, |prices| prices.product);
        let is_hard = self.is_hard || for_newton < for_descent || descent > knob("NW2", 10.0) * self.stored.newton_work(model);
        self.is_hard = self.stored.solve(model, set, compact, goal, is_hard, self.pace)?;
        Ok(())
    }
}
