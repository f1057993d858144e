//! The working set: its columns where they lie, each on its own rank, and what all ranks know of them.

use std::array::from_fn;
use std::ops::Range;

use crate::base::plan::{Choice, Plan};
use crate::base::settings::{ROUTE, SECOND_ORDER};
use crate::base::vector::{pick, tabulate, vectorised, weighted_dot};
use crate::losses::{Coupled, Curvature, Datafit, Evaluation};
use crate::parallel::team::{Outcome, Team};
use crate::penalties::Penalty;
use crate::problems::design::Design;
use crate::problems::pass::Pass;
use crate::problems::spread::Spread;
use crate::solvers::model::Model;

/// The least share of a column's square that its diagonal entry keeps; and of that, beside the rank-one term.
const LEAST_DIAGONAL: f64 = 1e-14;
const LEAST_REST: f64 = 1e-3;

/// Keeps the model strongly convex, relative to its diagonal, without slowing anything that can be resolved.
const RIDGE: f64 = 1e-13;

/// What a response is asked for.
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
    /// The share of the matrix that a pass reads.
    pub kept_share: f64,
    pub plan: &'a Plan,
    /// The duality gap at which the run ends, and the present one, if it is known.
    pub wanted_gap: f64,
    pub gap: Option<f64>,
    /// Whether the step towards the last response had to be shortened.
    pub was_shortened: bool,
}

/// Some of a rank's columns, and their statistics under the curvature in use.
#[derive(Default)]
pub struct Measured {
    columns: Vec<usize>,
    spread: Spread,
    has_read: bool,
}

impl Measured {
    /// Comes to have just `columns`. Returns the positions of those that it had to `read`.
    fn follow(
        &mut self,
        columns: &[usize],
        read: impl Fn(&[usize]) -> Outcome<Spread>,
    ) -> Outcome<Vec<usize>> {
        let (mut spread, mut new) = (Spread::blank(columns.len(), self.spread.total_weight), Vec::new());
        for (i, j) in columns.iter().enumerate() {
            match self.columns.binary_search(j) {
                Ok(at) => spread.copy_column(i, &self.spread, at),
                Err(_) => new.push(i),
            }
        }
        // A rank with no columns needs the rows' total weight too.
        if !self.has_read || !new.is_empty() {
            let fresh = read(&pick(columns, &new))?;
            new.iter().enumerate().for_each(|(at, &i)| spread.copy_column(i, &fresh, at));
            spread.total_weight = fresh.total_weight;
        }
        *self = Self { columns: columns.to_vec(), spread, has_read: true };
        Ok(new)
    }
}

/// What is the same for all of a problem's working sets, and on all ranks.
#[derive(Clone, Copy)]
pub struct Resources {
    /// The most bytes that a rank may spend on any one stored form of the Hessian, and on a copy of columns.
    pub allowance: f64,
    pub copy_bytes: f64,
    /// The work of reading a stored entry in place, and whether any rank's matrix is row-major.
    pub entry_work: f64,
    pub is_row_major: bool,
}

/// Its Hessian is `A' diag(curvature) A` over `columns`, centred if there is an intercept.
pub struct Working<'a> {
    pub design: &'a Design<'a>,
    pub team: Team<'a>,
    pub plan: &'a Plan,
    pub centred: bool,
    pub is_quadratic: bool,
    /// Numbered among the columns of all ranks, in rising order; and the stored entries of each.
    pub columns: Vec<usize>,
    pub entries: Vec<usize>,
    /// Their share of all columns.
    pub share: f64,
    pub resources: Resources,
    /// How many columns each rank has, among those that have this one's rows.
    pub counts: Vec<usize>,
    /// This rank's, by its own numbers.
    pub own: Vec<usize>,
    pub curvature: &'a [f64],
    /// Takes its place, for a joint loss; the diagonal then only measures lengths.
    pub coupled: Option<&'a Coupled>,
    pub total_curvature: f64,
    /// Whether a rough Hessian will do, since the next one will differ anyway.
    pub is_rough: bool,
    /// Of this rank's columns, weighted by the curvature.
    pub means: Vec<f64>,
    pub diagonal: Vec<f64>,
}

impl<'a> Working<'a> {
    /// Collective: the set under the rows' `curvature`, and the loss's model on it, with its own `penalty`.
    pub fn new(
        request: Request<'a>,
        curvature: &'a Curvature,
        is_warm: bool,
        measured: &mut Measured,
        penalty: &'a dyn Penalty,
        resources: Resources,
        team: Team<'a>,
    ) -> Outcome<(Self, Model<'a>)> {
        let (Request { design, edges, .. }, across) = (request, team.columns());
        let (curvature, coupled) = (&curvature.diagonal[..], curvature.coupled.as_ref());
        let columns: Vec<usize> =
            request.blocks.iter().flat_map(|&block| request.penalty.columns(block..block + 1)).collect();
        let reach = |edge: usize| columns.partition_point(|&column| column < edge);
        let counts: Vec<usize> = edges.windows(2).map(|pair| reach(pair[1]) - reach(pair[0])).collect();
        let own: Vec<usize> =
            columns[across.own(&counts)].iter().map(|column| column - edges[across.rank]).collect();

        let spread = measure(request, &own, curvature, measured, team)?;
        let mut table = vec![0.0; 5 * columns.len()];
        for (i, (&j, row)) in own.iter().zip(&mut table.as_chunks_mut().0[across.own(&counts)]).enumerate() {
            // A column may be dead, or have no curvature at present.
            let slope = if design.squares[j] > 0.0 { spread.dots[i] } else { 0.0 };
            let square = spread.squares[i].max(LEAST_DIAGONAL * design.scale(j));
            *row = [request.x[j], slope, square, spread.sums[i], design.entries_of(j) as f64];
        }
        across.gather(&mut table, &counts, 5)?;
        let [x, mut slope, diagonal, sums, entries] =
            from_fn(|part| tabulate(columns.len(), |i| table[5 * i + part]));

        let set = Self {
            design,
            team,
            plan: request.plan,
            is_quadratic: request.datafit.traits.is_quadratic,
            centred: request.datafit.has_intercept,
            share: columns.len() as f64 / edges[edges.len() - 1] as f64,
            resources,
            entries: entries.iter().map(|&count| count as usize).collect(),
            columns,
            counts,
            own,
            curvature,
            coupled,
            is_rough: !(request.datafit.traits.is_quadratic || request.was_shortened || is_warm)
                && penalty.is_convex(),
            total_curvature: spread.total_weight.max(f64::MIN_POSITIVE),
            means: spread.means,
            diagonal,
        };
        penalty.add_concave_slope(&x, 1.0, &mut slope);
        let model = set.model(penalty, x, slope, &sums);
        Ok((set, model))
    }

    /// Columns that are not centred all lean the same way, which gives the Hessian one huge eigenvalue.
    fn model(&self, penalty: &'a dyn Penalty, x: Vec<f64>, slope: Vec<f64>, sums: &[f64]) -> Model<'a> {
        let rank_one = tabulate(x.len(), |i| sums[i] / self.total_curvature.sqrt());
        let shares = || rank_one.iter().zip(&self.diagonal).map(|(r, d)| r * r / d);
        let usual = 1.0 + x.len() as f64 / self.design.weighted_rows as f64;
        let stands_out = shares().sum::<f64>() >= ROUTE.outlying_eigenvalue * usual;
        if self.coupled.is_some() || !self.plan.takes(Choice::RankOne, stands_out) {
            return Model { plan: self.plan, ..Model::new(penalty, self.diagonal.clone(), x, slope) };
        }
        let rest = shares().zip(&self.diagonal).map(|(share, d)| d * (1.0 - share).max(LEAST_REST)).collect();
        Model { plan: self.plan, rank_one: Some(rank_one), ..Model::new(penalty, rest, x, slope) }
    }

    /// Whether the support is about as large as the rows, with nothing to curve the penalty; and too large
    /// for one round of the active-set method to deal with.
    pub fn is_singular(&self, model: &Model) -> bool {
        let support = model.x.iter().filter(|&&x| x != 0.0).count() as f64;
        !model.penalty.is_curved()
            && support > SECOND_ORDER.most_probed.max(0.95 * self.design.weighted_rows as f64)
    }

    /// Collective: the Hessian times `v`, from this rank's entries of the loss's part of that `product`.
    pub fn completed(&self, mut product: Vec<f64>, v: &[f64]) -> Outcome<Vec<f64>> {
        self.team.columns().gather(&mut product, &self.counts, 1)?;
        self.team.poll()?;
        let terms = product.iter_mut().zip(&self.diagonal).zip(v);
        vectorised!(terms.for_each(|((product, d), v)| *product += RIDGE * d * v));
        Ok(product)
    }

    /// What the same adds to the loss's part of `v' H v`.
    pub fn ridge_form(&self, v: &[f64]) -> f64 {
        RIDGE * weighted_dot(&self.diagonal, v, v)
    }

    /// The positions of this rank's columns.
    pub fn own_positions(&self) -> Range<usize> {
        self.team.columns().own(&self.counts)
    }

    /// How many of the columns at `positions`, which are in rising order, each rank has; weighted by `size`.
    pub fn counts_of(&self, mut positions: &[usize], size: impl Fn(usize) -> usize) -> Vec<usize> {
        let mut end = 0;
        tabulate(self.counts.len(), |rank| {
            end += self.counts[rank];
            let theirs = positions.split_off(..positions.partition_point(|&position| position < end));
            theirs.unwrap_or_default().iter().map(|&position| size(position)).sum()
        })
    }
}

/// This rank's columns under `curvature`. The design, or an earlier set, and the last pass may know most of
/// it.
fn measure(
    request: Request,
    own: &[usize],
    curvature: &[f64],
    measured: &mut Measured,
    team: Team,
) -> Outcome<Spread> {
    let (Request { design, datafit, pass, .. }, u) = (request, &request.at.slope);
    let (mut spread, mut has_dot) = (Spread::blank(own.len(), design.total_weight), vec![false; own.len()]);
    if datafit.traits.is_quadratic {
        [spread.means, spread.squares, spread.sums] =
            [&design.means, &design.squares, &design.sums].map(|all| pick(all, own));
    } else {
        let read = |new: &[usize]| design.spread(new, datafit.has_intercept, curvature, u, team);
        measured.follow(own, read)?.into_iter().for_each(|i| has_dot[i] = true);
        spread = measured.spread.clone();
    }
    let (first, mut stale) = (request.edges[team.columns().rank], Vec::new());
    for (i, &j) in own.iter().enumerate().filter(|(i, _)| !has_dot[*i]) {
        spread.dots[i] = pass.slopes[j];
        stale.extend((!pass.is_current(request.penalty.block_of(first + j))).then_some(i));
    }
    stale.iter().zip(design.dots(&pick(own, &stale), u, team)?).for_each(|(&i, dot)| spread.dots[i] = dot);
    Ok(spread)
}
