//! The joint response of a working set: an inexact minimiser of the loss's second-order model plus the
//! penalty.
//!
//! [`damping`] sets the model's curvature, [`forcing`] how finely it is solved, and [`route`] by which
//! solvers. Each rank multiplies its own columns, and holds its share of what is stored.

mod compact;
mod coupled;
mod cross;
mod damping;
mod forcing;
mod inner;
mod kronecker;
mod paired;
mod products;
mod route;
mod row_lists;
mod stored;
mod tall;
mod working;

use crate::base::plan::{Choice, Plan};
use crate::base::settings::{COST, DAMPING, FORCING, STORAGE};
use crate::base::vector::{sums_along, vectorised};
use crate::losses::{Curvature, Datafit, Kind};
use crate::matrices::Storage;
use crate::parallel::team::{Outcome, Stopped, Team};
use crate::problems::design::Design;
use crate::solvers::model::{Goal, Model};
use damping::Damper;
use forcing::{Forcing, Residuals};
use inner::Inner;
pub use working::Request;
use working::{Measured, Resources, Working};

/// The exchanges in an iteration, apart from those of the inner solver.
const OUTER_EXCHANGES: f64 = 5.0;
const MOST_LINEARISATIONS: usize = 200;

/// The memory that a subproblem has to reckon with.
#[derive(Clone, Copy)]
pub struct Memory {
    /// The bytes of this rank's matrix, and how many solves run on it at once.
    pub matrix: f64,
    pub lanes: f64,
    /// The bytes that every rank can spare.
    pub spare: f64,
}

/// What one response leaves for the next.
pub struct Subproblem {
    /// The work of a pass on all ranks.
    pass_work: f64,
    resources: Resources,
    /// The last working set, and the row curvatures of its model.
    columns: Vec<usize>,
    curvature: Curvature,
    damper: Damper,
    measured: Measured,
    /// The gap before the last response, if that kept an older curvature.
    gap_when_kept: Option<f64>,
    /// Whether its Gram matrix would cost more to make again than the rest of an iteration.
    is_gram_costly: bool,
    forcing: Forcing,
    inner: Inner,
}

impl Subproblem {
    /// Collective.
    pub fn new(design: &Design, datafit: &Datafit, memory: Memory, plan: &Plan, team: Team) -> Outcome<Self> {
        let (is_row_major, repeats) = (design.matrix.storage() == Storage::RowMajor, team.rows().size as f64);
        let [entries, area] = [design.entries, design.nrows / design.outputs * design.squares.len()]
            .map(|count| count as f64 / repeats);
        let [pass_work, entries, area, bytes, row_major] =
            team.totals([design.pass_work, entries, area, memory.matrix, f64::from(is_row_major)])?;
        let allowance = STORAGE.memory_share * memory.spare;
        let copy_bytes =
            (STORAGE.copy_share * bytes / team.size as f64).max(STORAGE.copy_bytes) / memory.lanes;
        let is_single = plan.allows(Choice::SinglePrecision, entries > STORAGE.least_single_entries);
        let is_sparse = matches!(datafit.loss, Kind::Rows(_))
            && plan.allows(Choice::SparseGram, entries < STORAGE.sparse_matrix * area);
        Ok(Self {
            pass_work,
            resources: Resources {
                allowance,
                copy_bytes: copy_bytes.min(allowance),
                entry_work: pass_work / entries.max(1.0),
                is_row_major: row_major > 0.0,
            },
            columns: Vec::new(),
            curvature: Curvature::default(),
            damper: Damper::default(),
            measured: Measured::default(),
            gap_when_kept: None,
            is_gram_costly: false,
            forcing: Forcing::default(),
            inner: Inner::new(is_single, is_sparse),
        })
    }

    /// Whether there is room for a copy of so many entries, beside one in single precision.
    pub fn may_hold(&self, entries: usize) -> bool {
        12.0 * entries as f64 <= self.resources.copy_bytes
    }

    /// To be called when the strength changes, after which residuals do not compare with earlier ones.
    pub fn restart(&mut self) {
        self.forcing.restart();
        self.gap_when_kept = None;
    }

    /// Collective. Returns this rank's columns of the working set, and their responses.
    pub fn respond(&mut self, request: Request, team: Team) -> Outcome<(Vec<usize>, Vec<f64>)> {
        self.update_curvature(request, team)?;
        let (curvature, penalty) =
            (std::mem::take(&mut self.curvature), request.penalty.restricted(request.blocks));
        let (set, mut model) = Working::new(
            request,
            &curvature,
            self.forcing.is_warm,
            &mut self.measured,
            &*penalty,
            self.resources,
            team,
        )?;
        let reading = request.kept_share * self.pass_work
            + self.resources.entry_work.min(COST.dense_entry) * set.entries.iter().sum::<usize>() as f64;
        let outer = COST.coordinator + team.shared(reading, OUTER_EXCHANGES);
        if model.residual().is_normal() {
            match self.solve(request, &set, &mut model, outer) {
                // The model has only gone downhill, so it still makes a response. What is stored may be half
                // made.
                Err(Stopped::Late) => {
                    self.inner.discard();
                    // The first rank may have gone on alone. An exchange is complete even if it finds the run
                    // late.
                    team.broadcast(&mut model.x)
                        .or_else(|why| if why == Stopped::Late { Ok(()) } else { Err(why) })?
                }
                outcome => outcome?,
            }
        }
        self.is_gram_costly =
            self.inner.stored.prices(&set, &model).is_some_and(|gram| gram.rebuild - gram.build > outer);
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
        let before = model.residual();
        let is_same_set = set.columns.iter().all(|column| self.columns.binary_search(column).is_ok());
        if self.forcing.has_stalled(before, is_same_set) {
            self.inner.double_precision();
        }
        let mut goal = self.forcing.goal(model, before, request, self.inner.stored.is_single(), outer);
        if request.plan.allows(Choice::UniformDamping, true) {
            goal.loose =
                goal.loose.max(before * (DAMPING.forcing * self.damper.excess()).min(FORCING.greatest));
        }
        if !request.datafit.traits.is_quadratic || (set.coupled.is_some() && !self.forcing.is_warm) {
            // Nearly exact steps converge quadratically, and so end far below `tol`. Equal problems, such as
            // weighted rows and repeated ones, then get equal answers.
            goal.free_work = goal.free_work.max(FORCING.free_work);
        }
        // A concave part of the penalty is linearised, and again at each answer while that is cheap.
        let tight = goal.tight;
        for _ in 0..MOST_LINEARISATIONS {
            let start = model.x.clone();
            self.inner.solve(model, set, goal)?;
            if model.penalty.is_convex() {
                break;
            }
            model.penalty.add_concave_slope(&start, -1.0, &mut model.slope);
            model.penalty.add_concave_slope(&model.x, 1.0, &mut model.slope);
            let (residual, is_cheap) = (model.residual(), model.work <= FORCING.relinearising_share * outer);
            if residual <= tight || model.x == start || !request.plan.takes(Choice::Relinearising, is_cheap) {
                break;
            }
            goal = Goal::exactly(FORCING.greatest * residual);
        }
        self.forcing.last = Some(Residuals { before, after: model.residual() });
        Ok(())
    }

    /// Takes the rows' present curvatures, unless a costly Gram matrix has nearly the same.
    fn update_curvature(&mut self, request: Request, team: Team) -> Outcome {
        let Request { datafit, at, gap, was_shortened, plan, .. } = request;
        if datafit.traits.is_quadratic && !self.columns.is_empty() {
            return Ok(());
        }
        let damping = self.damper.next(request);
        let fresh = Curvature::new(datafit, at, damping, team)?;
        let was_slow = |before: f64| gap.is_none_or(|gap| gap > STORAGE.lagged_progress * before);
        let may_lag =
            !self.gap_when_kept.take().is_some_and(was_slow) && !was_shortened && damping.barrier == 0.0;
        if may_lag && !self.columns.is_empty() && plan.allows(Choice::LaggedGram, self.is_gram_costly) {
            let [change, total] = team.row_sums(fresh.diagonal.len(), |rows| {
                let (new, old) = (&fresh.diagonal[rows.clone()], &self.curvature.diagonal[rows]);
                vectorised!(sums_along([new, old], |[new, old]| [(new - old).abs(), old]))
            })?;
            if change <= STORAGE.lagged_change * total {
                plan.count(Choice::LaggedGram, 1);
                // The first gap at a new strength is small by chance, so progress is not judged against it.
                self.gap_when_kept = self.forcing.last.map(|_| gap.unwrap_or(0.0));
                return Ok(());
            }
        }
        (self.curvature, self.measured) = (fresh, Measured::default());
        self.inner.stored.forget();
        Ok(())
    }
}
