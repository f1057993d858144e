//! The joint response of a working set: an inexact minimiser of the loss's second-order model plus the penalty.
//!
//! Vectors over the working set are whole on every rank, and all ranks take the same decisions from them;
//! the products and factorisations are shared out. The Hessian is used through products with the columns
//! until those have cost, or promise to cost, as much as storing it.

mod cholesky;
mod cross;
pub(crate) mod descent;
mod gram;
pub(crate) mod model;
mod newton;
mod stored;
mod system;
mod working;

use crate::design::{Design, Spread};
use crate::loss::{Evaluation, Fit};
use crate::matrix::threaded;
use crate::penalty::Penalty;
use crate::team::{Outcome, Team};
use crate::tuning::{COORDINATE, COORDINATOR, EXPECTED_PRODUCTS, STALE_CURVATURE, knob};
use crate::vector::{self, pick, tabulate};
use descent::descend;
use model::{Goal, Model};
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
    /// From the last pass, and so current wherever `x` is not zero.
    pub slopes: &'a [f64],
    /// The factor by which the residual has yet to fall for the run to end.
    pub wanted: f64,
}

/// What one response leaves for the next.
pub struct Subproblem {
    stored: Box<dyn Solver>,
    /// The row curvatures of the model: those of the Gram matrix, if it is in use.
    curvature: Vec<f64>,
    /// Work spent on products with the columns, which a Gram matrix would have saved.
    rent: f64,
    /// Work spent on iterations with curvatures that were out of date.
    staleness: f64,
    /// The last response's residuals before and after, and the number of times they have proved false.
    promise: (f64, f64),
    broken: usize,
}

impl Default for Subproblem {
    fn default() -> Self {
        let promise = (f64::INFINITY, f64::INFINITY);
        Self { stored: Box::new(Stored::<f32>::new()), curvature: Vec::new(), rent: 0.0, staleness: 0.0, promise, broken: 0 }
    }
}

impl Subproblem {
    /// Collective. Returns this rank's columns of the working set, and their responses.
    pub fn respond(&mut self, request: Request, team: Team) -> Outcome<(Vec<usize>, Vec<f64>)> {
        let Request { design, fit, edges, blocks, at, .. } = request;
        let columns: Vec<usize> = blocks.iter().flat_map(|&block| request.penalty.columns(block..block + 1)).collect();
        let reach = |edge: usize| columns.partition_point(|&column| column < edge);
        let counts: Vec<usize> = edges.windows(2).map(|pair| reach(pair[1]) - reach(pair[0])).collect();
        let own: Vec<usize> = columns[team.own(&counts)].iter().map(|column| column - edges[team.ranks.rank()]).collect();
        let mut works = [2.0 * threaded::work(&*design.matrix, &own), design.pass_work];
        team.ranks.sum(&mut works)?;
        let (m, k) = (fit.targets.len(), columns.len());
        let (product, outer) = (works[0] + 2.0 * m as f64, works[0] + works[1] + COORDINATOR);

        self.update_curvature(request, &columns, outer);
        let spread = if fit.loss.is_quadratic() {
            let mut dots = pick(request.slopes, &own);
            let zeros: Vec<usize> = (0..own.len()).filter(|&i| request.x[own[i]] == 0.0).collect();
            zeros.iter().zip(design.dots(&pick(&own, &zeros), &at.slope, team.threads)).for_each(|(&i, dot)| dots[i] = dot);
            Spread { means: pick(&design.means, &own), squares: pick(&design.squares, &own), dots }
        } else {
            Spread::measure(&*design.matrix, &own, fit.has_intercept, &self.curvature, &at.slope, team.threads)
        };
        let mut shared = vec![[0.0; 3]; k];
        for (i, (&column, shared)) in own.iter().zip(&mut shared[team.own(&counts)]).enumerate() {
            // A column may have no curvature at present, or be dead.
            let diagonal = spread.squares[i].max(1e-14 * design.scale(column));
            *shared = [request.x[column], if design.squares[column] > 0.0 { spread.dots[i] } else { 0.0 }, diagonal];
        }
        team.gather(&mut shared, &counts, 1)?;
        let [x, slope, diagonal] = [0, 1, 2].map(|part| tabulate(k, |i| shared[i][part]));

        let penalty = request.penalty.restricted(blocks);
        let mut model = Model::new(&*penalty, &diagonal, x, slope);
        let curvature = std::mem::take(&mut self.curvature);
        let set = Working {
            design, team, columns: &columns, counts: &counts, own: &own, means: &spread.means,
            centred: fit.has_intercept, curvature: &curvature, diagonal: &diagonal, work: product,
        };
        let residual = model.residual();
        if residual > 0.0 {
            self.check_promise(residual, m, &columns);
            let tight = residual * request.wanted.max(if self.stored.is_single() { 1e-5 } else { 1e-12 });
            let goal = Goal { loose: knob("ETA", 0.2) * residual, tight, patience: knob("PAT", 0.5) * outer };
            self.solve(&mut model, &set, goal, fit.loss.is_quadratic())?;
            self.promise = (residual, model.residual());
            if knob("TRACE", 0.0) > 0.0 {
                eprintln!("k {k} res {residual:.1e} -> {:.1e} work {:.2}ms outer {:.2}ms rent {:.1} single {} held {:?}", self.promise.1, model.work / 1e6, outer / 1e6, self.rent / 1e6, self.stored.is_single(), self.stored.prices(m, &columns).map(|p| p.build / 1e6));
            }
        }
        self.curvature = curvature;
        Ok((own.clone(), model.x[team.own(&counts)].to_vec()))
    }

    /// To be called when the penalty changes, after which residuals do not compare with earlier ones.
    pub fn restart(&mut self) {
        (self.promise, self.broken) = ((f64::INFINITY, f64::INFINITY), 0);
    }

    /// Keeps the curvatures of a Gram matrix while they are nearly right and a new one would cost more.
    fn update_curvature(&mut self, request: Request, columns: &[usize], outer: f64) {
        let Evaluation { curvature, slope, .. } = request.at;
        if request.fit.loss.is_quadratic() {
            if self.curvature.is_empty() {
                self.curvature.clone_from(curvature);
            }
            return;
        }
        // Rows that are badly wrong have a slope but next to no curvature, and would ask for endless steps.
        let now: Vec<f64> = curvature.iter().zip(slope).map(|(curvature, slope)| curvature.max(1e-4 * slope.abs())).collect();
        let drift: f64 = now.iter().zip(&self.curvature).map(|(now, then)| (now - then).abs()).sum();
        let (m, k) = (now.len(), columns.len());
        let saving = self.stored.prices(m, columns).map_or(0.0, |prices| cross::work::<f32>(m, k, k) - prices.build);
        self.staleness += outer;
        if self.staleness >= saving || drift > knob("STALE", STALE_CURVATURE) * vector::sum(&now) {
            self.stored.forget();
            (self.curvature, self.staleness) = (now, 0.0);
        }
    }

    /// Moves to double precision if the true residual keeps failing to fall as the model said it would.
    fn check_promise(&mut self, residual: f64, m: usize, columns: &[usize]) {
        let (before, after) = self.promise;
        let settled = self.stored.prices(m, columns).is_some_and(|prices| prices.build == 0.0);
        self.broken = if residual > 0.5 * before && (residual > 3.0 * after || after > 0.5 * before) && settled { self.broken + 1 } else { 0 };
        let tiny = self.promise.0.is_infinite() && cross::work::<f64>(m, columns.len(), columns.len()) < 0.0;
        if self.stored.is_single() && (self.broken >= 2 || tiny) {
            self.stored = Box::new(Stored::<f64>::new());
        }
    }

    fn solve(&mut self, model: &mut Model, set: &Working, goal: Goal, rent_lasts: bool) -> Outcome {
        let iteration = set.work + COORDINATE * set.columns.len() as f64;
        let limit = goal.patience + 500.0 * iteration;
        let due = self.stored.prices(set.curvature.len(), set.columns).map_or(f64::INFINITY, |prices| {
            // If its products are no cheaper, a Gram matrix is of use only to Newton's method.
            let saving = set.work - prices.product;
            let hope = if saving > 0.0 { knob("HOPE", EXPECTED_PRODUCTS) * saving } else { -10.0 * prices.factor };
            prices.build - hope - self.rent
        });
        let done = due > 0.0 && (descend(model, set, goal, due.min(limit))? || due > limit);
        let rent = model.work;
        if !done {
            self.stored.solve(model, set, goal)?;
        }
        if rent_lasts || !done || rent >= limit {
            self.rent += rent;
        }
        Ok(())
    }
}
