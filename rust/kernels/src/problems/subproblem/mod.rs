//! The joint response of a working set: an inexact minimiser of the loss's second-order model plus the
//! penalty.
//!
//! Vectors over the working set are whole on every rank, and all ranks take the same decisions from them;
//! the products and factorisations are shared out. [`route`] chooses among the solvers.

mod accuracy;
mod cholesky;
mod compact;
mod cross;
mod gram;
mod newton;
mod products;
mod route;
mod row_lists;
mod stored;
mod system;
mod working;

use crate::base::tuning::{COORDINATOR, DENSE_ENTRY, DOUBLE_PRECISION_PASS, SPARSE_ENOUGH, STALE_CURVATURE};
use crate::losses::{Datafit, Evaluation};
use crate::parallel::team::{Outcome, Team};
use crate::penalties::Penalty;
use crate::problems::design::Design;
use crate::problems::pass::Pass;
use accuracy::Accuracy;
use route::Route;
use working::Working;

#[derive(Clone, Copy)]
pub struct Request<'a> {
    pub design: &'a Design<'a>,
    pub datafit: &'a Datafit,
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
    pub gaps: (f64, Option<f64>),
    /// The bytes that every rank can spare.
    pub memory: f64,
}

/// What one response leaves for the next.
pub struct Subproblem {
    /// The work of a pass on all ranks, and whether the whole matrix is mostly zeros.
    pass_work: f64,
    is_sparse: bool,
    /// The last working set, and the row curvatures of its model.
    columns: Vec<usize>,
    curvature: Vec<f64>,
    accuracy: Accuracy,
    route: Route,
}

impl Subproblem {
    /// Collective.
    pub fn new(design: &Design, team: Team) -> Outcome<Self> {
        let mut sums =
            [design.pass_work, design.entries as f64, (design.matrix.nrows() * design.matrix.ncols()) as f64];
        team.ranks.sum(&mut sums)?;
        let (pass_work, is_sparse) = (sums[0], sums[1] < SPARSE_ENOUGH * sums[2]);
        let route = Route::new(pass_work > DOUBLE_PRECISION_PASS, is_sparse);
        Ok(Self {
            pass_work,
            is_sparse,
            columns: Vec::new(),
            curvature: Vec::new(),
            accuracy: Accuracy::default(),
            route,
        })
    }

    /// To be called when the penalty changes, after which residuals do not compare with earlier ones.
    pub fn restart(&mut self) {
        self.accuracy.restart();
    }

    /// Collective. Returns this rank's columns of the working set, and their responses.
    pub fn respond(&mut self, request: Request, team: Team) -> Outcome<(Vec<usize>, Vec<f64>)> {
        let mut set = Working::new(request, team)?;
        let outer = self.pass_work + COORDINATOR + DENSE_ENTRY * set.entries.iter().sum::<usize>() as f64;
        let curvature = self.take_curvature(request, &set, outer);
        let penalty = request.penalty.restricted(request.blocks);
        let mut model = set.weigh(request, &curvature, &*penalty)?;
        let residual = model.residual();
        if residual.is_normal() {
            let is_same_set = set.columns.iter().all(|column| self.columns.binary_search(column).is_ok());
            if self.accuracy.is_misled(residual, is_same_set) && self.route.stored.is_single() {
                self.route.double_precision(self.is_sparse);
            }
            let goal =
                self.accuracy.goal(&model, residual, request.gaps, self.route.stored.is_single(), outer);
            // Only a quadratic loss keeps its Hessian for the iterations to come.
            let digits = if request.datafit.loss.is_quadratic() {
                (residual / goal.tight).log10().clamp(1.0, 3.0)
            } else {
                1.0
            };
            self.route.solve(&mut model, &set, goal, digits)?;
            self.accuracy.record(residual, model.residual());
        }
        // A dead column's entries in the model are rounding noise, which must not move it.
        let own = set.own.iter().zip(&model.x[team.own(&set.counts)]);
        let values =
            own.map(|(&j, &z)| if request.design.squares[j] > 0.0 { z } else { request.x[j] }).collect();
        let response = (set.own, values);
        (self.columns, self.curvature) = (set.columns, curvature);
        Ok(response)
    }

    /// The row curvatures to use: the Gram matrix's, if each is nearly right and a new matrix would be dear.
    fn take_curvature(&mut self, request: Request, set: &Working, outer: f64) -> Vec<f64> {
        let (Evaluation { curvature, slope, .. }, old) = (request.at, std::mem::take(&mut self.curvature));
        if request.datafit.loss.is_quadratic() {
            return if old.is_empty() { curvature.clone() } else { old };
        }
        // Rows that are badly wrong have a slope but next to no curvature, and would ask for endless steps.
        let now: Vec<f64> =
            curvature.iter().zip(slope).map(|(curvature, slope)| curvature.max(1e-4 * slope.abs())).collect();
        let is_near = |(now, old): (&f64, &f64)| (now - old).abs() <= STALE_CURVATURE * old;
        let is_dear =
            self.route.stored.prices(set).is_some_and(|prices| prices.rebuild - prices.build > outer);
        if is_dear && !old.is_empty() && now.iter().zip(&old).all(is_near) {
            return old;
        }
        self.route.forget();
        now
    }
}
