//! The joint response of a working set: an inexact minimiser of the loss's second-order model plus the
//! penalty.
//!
//! [`route`] chooses among the solvers. Each rank multiplies its own columns, and holds its share of what is
//! stored.

mod accuracy;
mod caution;
mod compact;
mod coupled;
mod cross;
mod paired;
mod products;
mod route;
mod row_lists;
mod stored;
mod whole;
mod working;

use crate::base::tuning::{
    CAUTION, COMPACT_BYTES, COORDINATOR, DENSE_ENTRY, DIGITS_AHEAD, DOUBLE_PRECISION_ENTRIES, FORCING,
    FREE_WORK, ITERATION_EXCHANGES, LINEARISED_WORK, MEMORY_SHARE, MOST_LINEARISATIONS, SPARSE_ENOUGH,
    STALE_CURVATURE, STALE_PROGRESS,
};
use crate::base::vector::{sums_along, vectorised};
use crate::losses::Curvature;
use crate::matrices::Storage;
use crate::parallel::team::{Outcome, Stopped, Team};
use crate::problems::design::Design;
use crate::solvers::model::{Goal, Model};
use accuracy::Accuracy;
use caution::Caution;
use route::Route;
pub use working::Request;
use working::{Measured, Resources, Working};

/// What one response leaves for the next.
pub struct Subproblem {
    /// The work of a pass on all ranks.
    pass_work: f64,
    resources: Resources,
    /// The last working set, and the row curvatures of its model.
    columns: Vec<usize>,
    curvature: Curvature,
    caution: Caution,
    measured: Measured,
    /// The gap before the last response, if that kept an older curvature.
    gap_when_kept: Option<f64>,
    /// Whether its Gram matrix would cost more to make again than the rest of an iteration.
    is_dear: bool,
    accuracy: Accuracy,
    route: Route,
}

impl Subproblem {
    /// Collective. This rank's matrix takes `bytes`, which so many `lanes` solve on at once; and every rank
    /// can spare `memory` more.
    pub fn new(
        design: &Design,
        is_joint: bool,
        (bytes, lanes): (f64, f64),
        memory: f64,
        team: Team,
    ) -> Outcome<Self> {
        let (is_scattered, repeats) = (design.matrix.storage() == Storage::RowMajor, team.rows().size as f64);
        let [entries, area] = [design.entries, design.nrows / design.outputs * design.squares.len()]
            .map(|count| count as f64 / repeats);
        let [pass_work, entries, area, bytes, scattered] =
            team.totals([design.pass_work, entries, area, bytes, f64::from(is_scattered)])?;
        let allowance = MEMORY_SHARE * memory;
        let resources = Resources {
            allowance,
            copy_bytes: ((COMPACT_BYTES.0 * bytes / team.size as f64).max(COMPACT_BYTES.1) / lanes)
                .min(allowance),
            entry_work: pass_work / entries.max(1.0),
            is_scattered: scattered > 0.0,
        };
        let route =
            Route::new(entries > DOUBLE_PRECISION_ENTRIES, entries < SPARSE_ENOUGH * area && !is_joint);
        let (columns, curvature, accuracy) = Default::default();
        Ok(Self {
            pass_work,
            resources,
            columns,
            curvature,
            caution: Caution::default(),
            measured: Measured::default(),
            gap_when_kept: None,
            is_dear: false,
            accuracy,
            route,
        })
    }

    /// Whether there is room for a copy of so many entries, beside one in single precision.
    pub fn may_hold(&self, entries: usize) -> bool {
        12.0 * entries as f64 <= self.resources.copy_bytes
    }

    /// To be called when the penalty changes, after which residuals do not compare with earlier ones.
    pub fn restart(&mut self) {
        self.accuracy.restart();
        self.gap_when_kept = None;
    }

    /// Collective. Returns this rank's columns of the working set, and their responses.
    pub fn respond(&mut self, request: Request, team: Team) -> Outcome<(Vec<usize>, Vec<f64>)> {
        self.update_curvature(request, team)?;
        let (curvature, penalty) =
            (std::mem::take(&mut self.curvature), request.penalty.restricted(request.blocks));
        let (set, mut model) = Working::new(
            request,
            (&curvature, self.accuracy.is_warm),
            &mut self.measured,
            &*penalty,
            self.resources,
            team,
        )?;
        let reading = request.scope * self.pass_work
            + self.resources.entry_work.min(DENSE_ENTRY) * set.entries.iter().sum::<usize>() as f64;
        let outer = COORDINATOR + team.shared(reading, ITERATION_EXCHANGES);
        if model.residual().is_normal() {
            match self.solve(request, &set, &mut model, outer) {
                // The model has only gone downhill, so it still makes a response. What is stored may be half
                // made.
                Err(Stopped::Late) => {
                    self.route.discard();
                    // The first rank may have gone on alone. An exchange is complete even if it finds the run
                    // late.
                    team.broadcast(&mut model.x)
                        .or_else(|why| if why == Stopped::Late { Ok(()) } else { Err(why) })?
                }
                outcome => outcome?,
            }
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
        let mut goal = self.accuracy.goal(model, residual, request, self.route.stored.is_single(), outer);
        goal.loose = goal.loose.max(residual * (CAUTION.2 * self.caution.owed()).min(FORCING.1));
        if !request.datafit.traits.is_quadratic || (set.coupled.is_some() && !self.accuracy.is_warm) {
            // Exact steps converge quadratically, and give the same answer to any form of one problem.
            goal.free_work = goal.free_work.max(FREE_WORK);
        }
        // Only a quadratic loss keeps its Hessian for the iterations to come.
        let most = if request.datafit.traits.is_quadratic { DIGITS_AHEAD } else { 1.0 };
        let (digits, tight) = ((residual / goal.tight).log10().clamp(1.0, most), goal.tight);
        // A concave part of the penalty is linearised, and again at each answer while that is cheap.
        for _ in 0..MOST_LINEARISATIONS {
            let start = model.x.clone();
            self.route.solve(model, set, goal, digits)?;
            if model.penalty.is_convex() {
                break;
            }
            model.penalty.add_concave_slope(&start, -1.0, &mut model.slope);
            model.penalty.add_concave_slope(&model.x, 1.0, &mut model.slope);
            let residual = model.residual();
            if residual <= tight || model.work > LINEARISED_WORK * outer || model.x == start {
                break;
            }
            goal = Goal::exactly(FORCING.1 * residual);
        }
        self.accuracy.record(residual, model.residual());
        Ok(())
    }

    /// Takes the rows' present curvatures, unless a dear Gram matrix has nearly the same.
    fn update_curvature(&mut self, request: Request, team: Team) -> Outcome {
        let Request { datafit, at, was_shortened, .. } = request;
        if datafit.traits.is_quadratic && !self.columns.is_empty() {
            return Ok(());
        }
        let damping = self.caution.next(request);
        let fresh = Curvature::new(datafit, at, damping, team)?;
        let is_slow = self
            .gap_when_kept
            .take()
            .is_some_and(|before| request.gaps.1.is_none_or(|gap| gap > STALE_PROGRESS * before));
        if self.is_dear && !is_slow && !was_shortened && damping.barrier == 0.0 {
            let [change, total] = team.row_sums(fresh.diagonal.len(), |rows| {
                let (new, old) = (&fresh.diagonal[rows.clone()], &self.curvature.diagonal[rows]);
                vectorised!(sums_along([new, old], |[new, old]| [(new - old).abs(), old]))
            })?;
            if change <= STALE_CURVATURE * total {
                // A new penalty's first gap is of second order in the change, and so no measure for the next.
                self.gap_when_kept = (!self.accuracy.is_fresh()).then_some(request.gaps.1.unwrap_or(0.0));
                return Ok(());
            }
        }
        (self.curvature, self.measured) = (fresh, Measured::default());
        self.route.forget();
        Ok(())
    }
}
