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
    COMPACT_BYTES, COORDINATOR, DENSE_ENTRY, DIGITS_AHEAD, DOUBLE_PRECISION_ENTRIES, FREE_WORK,
    ITERATION_EXCHANGES, LEAST_CURVATURE, MEMORY_SHARE, SPARSE_ENOUGH, STALE_CURVATURE,
};
use crate::losses::Evaluation;
use crate::matrices::Storage;
use crate::parallel::team::{Outcome, Team};
use crate::problems::design::Design;
use crate::solvers::model::Model;
use accuracy::Accuracy;
use route::Route;
pub use working::Request;
use working::{Resources, Working};

/// What one response leaves for the next.
pub struct Subproblem {
    /// The work of a pass on all ranks.
    pass_work: f64,
    resources: Resources,
    /// The last working set, and the row curvatures of its model.
    columns: Vec<usize>,
    curvature: Vec<f64>,
    /// Whether its Gram matrix would cost more to make again than the rest of an iteration.
    is_dear: bool,
    accuracy: Accuracy,
    route: Route,
}

impl Subproblem {
    /// Collective. This rank's matrix takes `bytes`, and every rank can spare `memory` more.
    pub fn new(design: &Design, bytes: f64, memory: f64, team: Team) -> Outcome<Self> {
        let (is_scattered, repeats) = (design.matrix.storage() == Storage::RowMajor, team.rows().size as f64);
        let [entries, area] =
            [design.entries, design.nrows * design.squares.len()].map(|count| count as f64 / repeats);
        let [pass_work, entries, area, bytes, scattered] =
            team.totals([design.pass_work, entries, area, bytes, f64::from(is_scattered)])?;
        let allowance = MEMORY_SHARE * memory;
        let resources = Resources {
            allowance,
            copy_bytes: (COMPACT_BYTES.0 * bytes / team.size as f64).max(COMPACT_BYTES.1).min(allowance),
            entry_work: pass_work / entries.max(1.0),
            is_scattered: scattered > 0.0,
        };
        let route = Route::new(entries > DOUBLE_PRECISION_ENTRIES, entries < SPARSE_ENOUGH * area);
        let (columns, curvature, accuracy) = Default::default();
        Ok(Self { pass_work, resources, columns, curvature, is_dear: false, accuracy, route })
    }

    /// To be called when the penalty changes, after which residuals do not compare with earlier ones.
    pub fn restart(&mut self) {
        self.accuracy.restart();
    }

    /// Collective. Returns this rank's columns of the working set, and their responses.
    pub fn respond(&mut self, request: Request, team: Team) -> Outcome<(Vec<usize>, Vec<f64>)> {
        self.update_curvature(request, team)?;
        let (curvature, penalty) =
            (std::mem::take(&mut self.curvature), request.penalty.restricted(request.blocks));
        let (set, mut model) = Working::new(request, &curvature, &*penalty, self.resources, team)?;
        let reading = request.scope * self.pass_work
            + self.resources.entry_work.min(DENSE_ENTRY) * set.entries.iter().sum::<usize>() as f64;
        let outer = COORDINATOR + team.shared(reading, ITERATION_EXCHANGES);
        if model.residual().is_normal() {
            self.solve(request, &set, &mut model, outer)?;
        }
        self.is_dear =
            self.route.stored.prices(&set).is_some_and(|prices| prices.rebuild - prices.build > outer);
        // A dead column's entries in the model are rounding noise, which must not move it.
        let own = set.own.iter().zip(&model.x[set.own_positions()]);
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
        if !(request.datafit.loss.is_quadratic() && self.accuracy.is_warm) {
            // Exact steps converge quadratically, and give the same answer to any form of one problem.
            goal.free_work = goal.free_work.max(FREE_WORK);
        }
        // Only a quadratic loss keeps its Hessian for the iterations to come.
        let most = if request.datafit.loss.is_quadratic() { DIGITS_AHEAD } else { 1.0 };
        self.route.solve(model, set, goal, (residual / goal.tight).log10().clamp(1.0, most))?;
        self.accuracy.record(residual, model.residual());
        Ok(())
    }

    /// Takes the rows' present curvatures, unless a dear Gram matrix has nearly the same.
    fn update_curvature(&mut self, request: Request, team: Team) -> Outcome {
        let is_kept = !self.columns.is_empty()
            && (request.datafit.loss.is_quadratic()
                || (self.is_dear && self.is_nearly_right(request.at, team)?));
        if !is_kept {
            let floor = if request.datafit.loss.is_quadratic() { 0.0 } else { LEAST_CURVATURE };
            self.curvature.resize(request.at.z.len(), 0.0);
            team.threads.update(&mut self.curvature, |rows, out| {
                out.iter_mut().zip(rows).for_each(|(out, row)| *out = curvature_of(request.at, row, floor))
            });
            self.route.forget();
        }
        Ok(())
    }

    fn is_nearly_right(&self, at: &Evaluation, team: Team) -> Outcome<bool> {
        let is_near = |(row, old): (usize, &f64)| {
            (curvature_of(at, row, LEAST_CURVATURE) - old).abs() <= STALE_CURVATURE * old
        };
        Ok(team.rows().totals([f64::from(!self.curvature.iter().enumerate().all(is_near))])? == [0.0])
    }
}

/// Rows that are badly wrong have a slope but next to no curvature, and would ask for endless steps.
fn curvature_of(at: &Evaluation, row: usize, floor: f64) -> f64 {
    at.curvature[row].max(floor * at.slope[row].abs())
}
