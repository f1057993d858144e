//! The joint response of a working set: an inexact minimiser of the loss's second-order model plus the
//! penalty.
//!
//! [`route`] chooses among the solvers. Each rank multiplies its own columns, and holds its share of what is
//! stored.

mod accuracy;
mod compact;
mod cross;
mod products;
mod route;
mod row_lists;
mod stored;
mod working;

use crate::base::tuning::{
    COORDINATOR, DENSE_ENTRY, DIGITS_AHEAD, DOUBLE_PRECISION_PASS, FREE_WORK, ITERATION_EXCHANGES,
    LEAST_CURVATURE, SPARSE_ENOUGH, STALE_CURVATURE,
};
use crate::losses::Evaluation;
use crate::parallel::team::{Outcome, Team};
use crate::parallel::threads::Threads;
use crate::problems::design::Design;
use crate::solvers::model::Model;
use accuracy::Accuracy;
use route::Route;
pub use working::Request;
use working::Working;

/// What one response leaves for the next.
pub struct Subproblem {
    /// The work of a pass on all ranks.
    pass_work: f64,
    /// The last working set, and the row curvatures of its model.
    columns: Vec<usize>,
    curvature: Vec<f64>,
    /// Whether its Gram matrix would cost more to make again than the rest of an iteration.
    is_dear: bool,
    accuracy: Accuracy,
    route: Route,
}

impl Subproblem {
    /// Collective.
    pub fn new(design: &Design, team: Team) -> Outcome<Self> {
        let area = design.matrix.nrows() * design.matrix.ncols();
        let mut sums = vec![design.pass_work, design.entries as f64, area as f64];
        team.sum(&mut sums)?;
        let (pass_work, is_sparse) = (sums[0], sums[1] < SPARSE_ENOUGH * sums[2]);
        let route = Route::new(pass_work > DOUBLE_PRECISION_PASS, is_sparse);
        let (columns, curvature, accuracy) = Default::default();
        Ok(Self { pass_work, columns, curvature, is_dear: false, accuracy, route })
    }

    /// To be called when the penalty changes, after which residuals do not compare with earlier ones.
    pub fn restart(&mut self) {
        self.accuracy.restart();
    }

    /// Collective. Returns this rank's columns of the working set, and their responses.
    pub fn respond(&mut self, request: Request, team: Team) -> Outcome<(Vec<usize>, Vec<f64>)> {
        self.update_curvature(request, team.threads);
        let (curvature, penalty) =
            (std::mem::take(&mut self.curvature), request.penalty.restricted(request.blocks));
        let (set, mut model) = Working::new(request, &curvature, &*penalty, team)?;
        let reading = self.pass_work + DENSE_ENTRY * set.entries.iter().sum::<usize>() as f64;
        let outer = COORDINATOR + team.shared(reading, ITERATION_EXCHANGES);
        if model.residual().is_normal() {
            self.solve(request, &set, &mut model, outer)?;
        }
        self.is_dear =
            self.route.stored.prices(&set).is_some_and(|prices| prices.rebuild - prices.build > outer);
        // A dead column's entries in the model are rounding noise, which must not move it.
        let own = set.own.iter().zip(&model.x[team.own(&set.counts)]);
        let values =
            own.map(|(&j, &z)| if request.design.squares[j] > 0.0 { z } else { request.x[j] }).collect();
        let response = (set.own, values);
        (self.columns, self.curvature) = (set.columns, curvature);
        Ok(response)
    }

    /// Collective. `outer` is the work of the rest of an iteration.
    fn solve(&mut self, request: Request, set: &Working, model: &mut Model, outer: f64) -> Outcome {
        let residual = model.residual();
        let is_same_set = set.columns.iter().all(|column| self.columns.binary_search(column).is_ok());
        if self.accuracy.is_misled(residual, is_same_set) {
            self.route.double_precision();
        }
        let mut goal =
            self.accuracy.goal(model, residual, request.gaps, self.route.stored.is_single(), outer);
        if !request.datafit.loss.is_quadratic() {
            // Its model is not the problem, so no residual ends the run, and exact steps converge
            // quadratically.
            goal.free_work = goal.free_work.max(FREE_WORK);
        }
        // Only a quadratic loss keeps its Hessian for the iterations to come.
        let most = if request.datafit.loss.is_quadratic() { DIGITS_AHEAD } else { 1.0 };
        self.route.solve(model, set, goal, (residual / goal.tight).log10().clamp(1.0, most))?;
        self.accuracy.record(residual, model.residual());
        Ok(())
    }

    /// Takes the rows' present curvatures, unless a dear Gram matrix has nearly the same.
    fn update_curvature(&mut self, request: Request, threads: Threads) {
        let is_kept = !self.curvature.is_empty()
            && (request.datafit.loss.is_quadratic() || (self.is_dear && self.is_nearly_right(request.at)));
        if !is_kept {
            let floor = if request.datafit.loss.is_quadratic() { 0.0 } else { LEAST_CURVATURE };
            self.curvature.resize(request.at.z.len(), 0.0);
            threads.update(&mut self.curvature, |rows, out| {
                out.iter_mut().zip(rows).for_each(|(out, row)| *out = curvature_of(request.at, row, floor))
            });
            self.route.forget();
        }
    }

    fn is_nearly_right(&self, at: &Evaluation) -> bool {
        let is_near = |(row, old): (usize, &f64)| {
            (curvature_of(at, row, LEAST_CURVATURE) - old).abs() <= STALE_CURVATURE * old
        };
        self.curvature.iter().enumerate().all(is_near)
    }
}

/// Rows that are badly wrong have a slope but next to no curvature, and would ask for endless steps.
fn curvature_of(at: &Evaluation, row: usize, floor: f64) -> f64 {
    at.curvature[row].max(floor * at.slope[row].abs())
}
