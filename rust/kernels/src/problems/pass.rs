//! The pass over a rank's columns: slopes, responses, error bounds and the certificate's terms together.
//!
//! A block at zero is read only if it could have come into play. Its slope has moved by at most its norm
//! times the distance that the rows' slope has travelled since it was last read; while that is within its
//! margin, it stays at zero and adds nothing to any result, so skipping it is exact.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering};

use crate::base::plan::{Choice, Plan};
use crate::base::settings::FORCING;
use crate::base::vector::{self, positions, sums_along, tabulate, vectorised};
use crate::losses::Datafit;
use crate::matrices::threaded;
use crate::parallel::split::{carve, pieces};
use crate::parallel::team::{Outcome, Team};
use crate::parallel::threads::Threads;
use crate::penalties::{Dual, DualPoint, Penalty};
use crate::problems::design::Design;
use crate::problems::spread::NOISE;

/// A run has at most so many blocks for each output, and about so many columns, so that it stays in cache.
const RUN_BLOCKS: usize = 2048;
const RUN_COLUMNS: usize = 1 << 15;

pub struct Pass {
    /// This rank's blocks, among those of all ranks.
    pub blocks: Range<usize>,
    /// The columns' slopes: current for all blocks that are, or might be, away from zero.
    pub slopes: Vec<f64>,
    pub(super) row_slope: Vec<f64>,
    pub(super) travelled: f64,
    /// For each block, `travelled` when it was last read.
    pub(super) read_at: Vec<f64>,
    pub(super) norms: Vec<f64>,
    /// For each block, whether [screening](super::screening) has discarded it. Empty if none is.
    pub(super) is_discarded: Vec<bool>,
    /// What this rank has read so far, counted in passes over the rows of all.
    pub passes: f64,
}

#[derive(Clone, Copy)]
pub struct Query<'a> {
    pub design: &'a Design<'a>,
    pub datafit: &'a Datafit,
    pub penalty: &'a dyn Penalty,
    pub plan: &'a Plan,
    pub x: &'a [f64],
    pub row_slope: &'a [f64],
    /// The loss's value.
    pub loss_value: f64,
    /// The length of the error that the predictions' rounding leaves in `row_slope`, where that matters.
    pub blur: f64,
    /// The step length of each column's response, if responses are wanted.
    pub steps: Option<&'a [f64]>,
}

pub struct Summary {
    pub dual: Dual,
    /// `slopes . x`, less its rounding error.
    pub inner: f64,
    /// The squared length of a proximal-gradient step, in the norm that the columns' sizes give.
    pub stationarity: f64,
    /// Blocks that are away from zero or near to leaving it, numbered among those of all ranks.
    pub blocks: Vec<usize>,
    /// For each of those: infinite if it is away from zero, else its violation over its norm.
    pub scores: Vec<f64>,
    /// Columns whose response differs from `x`, and those responses.
    pub moved: Vec<usize>,
    pub responses: Vec<f64>,
}

impl Summary {
    fn new() -> Self {
        let (blocks, scores, moved, responses) = Default::default();
        Self { dual: Dual::NOTHING, inner: 0.0, stationarity: 0.0, blocks, scores, moved, responses }
    }

    fn and(mut self, other: Self) -> Self {
        self.dual = self.dual.and(other.dual);
        self.inner += other.inner;
        self.stationarity += other.stationarity;
        self.blocks.extend(other.blocks);
        self.scores.extend(other.scores);
        self.moved.extend(other.moved);
        self.responses.extend(other.responses);
        self
    }
}

/// A run of blocks, with the parts of the pass's state that belong to it.
struct Run<'a> {
    query: Query<'a>,
    blocks: Range<usize>,
    /// Its columns, numbered within this rank, and where each block starts among them, unless each has one.
    columns: Range<usize>,
    starts: Vec<usize>,
    slopes: &'a mut [f64],
    read_at: &'a mut [f64],
    norms: &'a [f64],
    is_discarded: &'a [bool],
}

impl Pass {
    /// Starts from `slopes`, the products of all columns with `row_slope`.
    pub fn new(
        design: &Design,
        penalty: &dyn Penalty,
        blocks: Range<usize>,
        row_slope: Vec<f64>,
        slopes: Vec<f64>,
    ) -> Self {
        let norms = norms(design, penalty, blocks.clone());
        Self {
            read_at: vec![0.0; blocks.len()],
            blocks,
            slopes,
            row_slope,
            travelled: 0.0,
            norms,
            is_discarded: Vec::new(),
            passes: design.own_entries(&tabulate(design.squares.len(), |j| j)) as f64
                / design.entries.max(1) as f64,
        }
    }

    /// Collective among the ranks that have other rows.
    pub fn run(&mut self, query: Query, team: Team) -> Outcome<Summary> {
        let size = self.travel(query.datafit, query.row_slope, team)?;
        let (travelled, design) = (self.travelled, query.design);
        let (team, entries) = (team.sized_for(design.pass_work), AtomicUsize::new(0));
        let read = |run: &mut Run, team: Team| {
            let stale = run.stale_columns(travelled);
            for (column, slope) in stale.iter().zip(design.dots(&stale, query.row_slope, team)?) {
                run.slopes[column - run.columns.start] = slope;
            }
            entries.fetch_add(design.own_entries(&stale), Ordering::Relaxed);
            Ok(())
        };
        let threads = team.threads;
        // Each run lays out the slopes of several outputs for itself, which must cost less than its own do.
        let fused = team.rows().size == 1
            && (design.outputs == 1 || query.row_slope.len() <= RUN_COLUMNS)
            && threaded::shares_columns(&*design.matrix, self.slopes.len(), threads);
        let (count, all) = (self.blocks.len(), self.blocks.clone());
        if !fused && count > 0 {
            read(&mut self.run_of(query, all), team)?;
        }

        let first = self.blocks.start;
        let most = (RUN_COLUMNS * count / self.slopes.len().max(1)).clamp(1, RUN_BLOCKS * design.outputs);
        let runs = pieces(self.blocks.clone(), count.div_ceil(8 * threads.count() - 7).clamp(1, most));
        let offset = query.penalty.start(first);
        let slopes = carve(&mut self.slopes, runs.clone().map(|blocks| query.penalty.columns(blocks).len()));
        let read_at = carve(&mut self.read_at, runs.clone().map(|blocks| blocks.len()));
        let (norms, is_discarded) = (&self.norms, &self.is_discarded);
        let noise = Noise { design, size, blur: query.blur };
        let summary = threads.map(runs.zip(slopes).zip(read_at), |((blocks, slopes), read_at)| {
            let at = blocks.start - first..blocks.end - first;
            let known = (&norms[at.clone()], is_discarded.get(at).unwrap_or_default());
            let mut run = Run::new(query, blocks, offset, slopes, read_at, known);
            if fused {
                read(&mut run, Team::of(Threads::ONE))?;
            }
            Ok(run.summarise(&noise))
        });
        self.count_read(design, entries.into_inner());
        summary.into_iter().try_fold(Summary::new(), |all, summary| Ok(all.and(summary?)))
    }

    /// Collective among the ranks that have other rows: makes every slope current at `row_slope`.
    pub fn read_all(&mut self, design: &Design, datafit: &Datafit, row_slope: &[f64], team: Team) -> Outcome {
        self.travel(datafit, row_slope, team)?;
        if self.read_at.iter().any(|&at| at != self.travelled) {
            let all = tabulate(self.slopes.len(), |column| column);
            self.slopes = design.dots(&all, row_slope, team)?;
            self.read_at.fill(self.travelled);
            self.count_read(design, design.own_entries(&all));
        }
        Ok(())
    }

    pub(super) fn count_read(&mut self, design: &Design, entries: usize) {
        self.passes += entries as f64 / design.entries.max(1) as f64;
    }

    /// Follows [`Design::multiply`].
    pub fn multiply(&mut self, design: &Design, penalty: &dyn Penalty, factors: &[f64]) {
        self.slopes.iter_mut().zip(factors).for_each(|(slope, factor)| *slope *= factor);
        self.norms = norms(design, penalty, self.blocks.clone());
    }

    /// Whether the last pass read `block`, or found it unchanged.
    pub fn is_current(&self, block: usize) -> bool {
        self.read_at[block - self.blocks.start] == self.travelled
    }

    fn run_of<'a>(&'a mut self, query: Query<'a>, all: Range<usize>) -> Run<'a> {
        let offset = query.penalty.start(all.start);
        Run::new(query, all, offset, &mut self.slopes, &mut self.read_at, (&self.norms, &self.is_discarded))
    }

    /// Moves to a new slope of the rows, and returns its length.
    pub(super) fn travel(&mut self, datafit: &Datafit, to: &[f64], team: Team) -> Outcome<f64> {
        let [distance, size, changed] =
            team.rows().totals(distances(datafit, &self.row_slope, to, team.threads))?;
        if changed != 0.0 {
            // Rounded up, so that a short step after a long way is never lost.
            self.travelled = (self.travelled + 1.000_001 * distance.sqrt()).next_up();
            team.threads.update(&mut self.row_slope, |rows, out| out.copy_from_slice(&to[rows]));
        }
        Ok(size.sqrt())
    }
}

/// Over this rank's rows: the squared distance between two slopes, the second one's squared length, and
/// whether they differ at all.
pub(super) fn distances(datafit: &Datafit, from: &[f64], to: &[f64], threads: Threads) -> [f64; 3] {
    threads.sums(to.len(), |rows| {
        let vectors = [from, to, &datafit.weights].map(|v| &v[rows.clone()]);
        vectorised!(sums_along(
            vectors,
            #[inline(always)]
            |[from, to, weight]| {
                let (inverse, step) = (if weight > 0.0 { 1.0 / weight } else { 0.0 }, to - from);
                [step * step * inverse, to * to * inverse, step.abs()]
            }
        ))
    })
}

fn norms(design: &Design, penalty: &dyn Penalty, blocks: Range<usize>) -> Vec<f64> {
    if blocks.len() == design.squares.len() {
        return design.squares.iter().map(|square| square.sqrt()).collect();
    }
    // A group has each of its columns once for every output, and each acts on that output's rows alone.
    let first = penalty.start(blocks.start);
    let squares = |block| &design.squares[penalty.start(block) - first..penalty.start(block + 1) - first];
    let greatest = |squares: &[f64]| squares.iter().copied().fold(0.0, f64::max);
    blocks.map(|block| squares(block).chunks(design.outputs).map(greatest).sum::<f64>().sqrt()).collect()
}

/// The rounding errors that go with a slope of length `size`.
struct Noise<'a> {
    design: &'a Design<'a>,
    size: f64,
    blur: f64,
}

/// The norm of a column with its mean left in.
#[inline(always)]
fn uncentred(square: f64, mean: f64, total_weight: f64) -> f64 {
    (square + total_weight * mean * mean).sqrt()
}

impl Noise<'_> {
    /// Of its product with a column.
    fn of(&self, column: usize) -> f64 {
        let Design { squares, means, total_weight, .. } = self.design;
        let mean = if self.design.is_far(column) { 0.0 } else { means[column] };
        let blur = if self.blur > 0.0 { self.blur * squares[column].sqrt() } else { 0.0 };
        NOISE * self.size * uncentred(squares[column], mean, *total_weight) + blur
    }
}

impl<'a> Run<'a> {
    fn new(
        query: Query<'a>,
        blocks: Range<usize>,
        offset: usize,
        slopes: &'a mut [f64],
        read_at: &'a mut [f64],
        (norms, is_discarded): (&'a [f64], &'a [bool]),
    ) -> Self {
        let first = query.penalty.start(blocks.start);
        let columns = first - offset..first - offset + slopes.len();
        let starts = if blocks.len() == columns.len() {
            Vec::new()
        } else {
            (blocks.start..=blocks.end).map(|block| query.penalty.start(block) - first).collect()
        };
        Self { query, blocks, columns, starts, slopes, read_at, norms, is_discarded }
    }

    /// Where a block's columns are among the run's.
    fn at(&self, block: usize) -> Range<usize> {
        self.starts.get(block..block + 2).map_or(block..block + 1, |edges| edges[0]..edges[1])
    }

    fn columns_of(&self, blocks: &[usize]) -> Vec<usize> {
        let mut columns = Vec::with_capacity(blocks.len() * self.columns.len() / self.blocks.len().max(1));
        blocks.iter().for_each(|&block| columns.extend(self.at(block)));
        columns
    }

    /// The margin of each block: minus infinity if it is away from zero, or else infinity if it is discarded.
    fn margins(&self) -> Vec<f64> {
        let mut margins = vec![0.0; self.blocks.len()];
        self.query.penalty.margins(self.blocks.clone(), self.slopes, &mut margins);
        let discarded = margins.iter_mut().zip(self.is_discarded);
        vectorised!(discarded.for_each(|(margin, &is)| *margin = if is { f64::INFINITY } else { *margin }));
        let x = &self.query.x[self.columns.clone()];
        let mark = |margin: &mut f64, away: bool| *margin = if away { f64::NEG_INFINITY } else { *margin };
        if margins.len() == x.len() {
            vectorised!(margins.iter_mut().zip(x).for_each(|(margin, &x)| mark(margin, x != 0.0)));
        } else {
            for (margin, at) in margins.iter_mut().zip(self.starts.windows(2)) {
                mark(margin, x[at[0]..at[1]].iter().fold(false, |any, &x| any | (x != 0.0)));
            }
        }
        margins
    }

    /// The columns that must be read now, which are then taken as read.
    fn stale_columns(&mut self, travelled: f64) -> Vec<usize> {
        let mut blocks = positions([&self.margins(), self.norms, self.read_at], |[margin, norm, read_at]| {
            (travelled > read_at) & (margin <= norm * (travelled - read_at))
        });
        blocks.iter().for_each(|&block| self.read_at[block] = travelled);
        if self.blocks.len() < self.columns.len() {
            blocks = self.columns_of(&blocks);
        }
        blocks.iter_mut().for_each(|column| *column += self.columns.start);
        blocks
    }

    fn summarise(&self, noise: &Noise) -> Summary {
        let Query { design, datafit, penalty, loss_value, .. } = self.query;
        let (x, slopes) = (&self.query.x[self.columns.clone()], &*self.slopes);
        let margins = self.margins();
        let near =
            if self.query.plan.allows(Choice::NearViolators, true) { FORCING.near_violation } else { 0.0 };
        let is_near = |[margin, slope]: [f64; 2]| margin < near * slope.abs();
        let listed = if margins.len() == x.len() {
            positions([&margins, slopes], is_near)
        } else {
            positions(
                [&margins, &tabulate(margins.len(), |block| vector::norm(&slopes[self.at(block)]))],
                is_near,
            )
        };
        let mut summary = Summary::new();
        summary.scores = listed.iter().map(|&block| -margins[block] / self.norms[block]).collect();
        summary.blocks = listed.iter().map(|block| self.blocks.start + block).collect();

        // What follows concerns only blocks that are not at rest at zero, taken out side by side.
        let live: Vec<usize> = listed.into_iter().filter(|&block| margins[block] < 0.0).collect();
        if live.is_empty() {
            return summary;
        }
        let at = self.columns_of(&live);
        let penalty = penalty.restricted(&tabulate(live.len(), |i| self.blocks.start + live[i]));
        let (x, mut v) = (vector::pick(x, &at), vector::pick(slopes, &at));
        penalty.add_concave_slope(&x, 1.0, &mut v);
        let columns = tabulate(at.len(), |i| self.columns.start + at[i]);
        let respond = |steps: &[f64]| {
            let mut z = tabulate(x.len(), |i| x[i] + steps[i] * v[i]);
            penalty.prox(0..live.len(), &mut z, steps, 1.0);
            z
        };
        // Predictions that cancel carry rounding far above the objective's own, which the gap must allow for.
        let [squares, means] = [&design.squares, &design.means].map(|all| vector::pick(all, &columns));
        let [rounding] = vectorised!(sums_along([&x, &squares, &means], |[x, square, mean]| {
            [x.abs() * uncentred(square, mean, design.total_weight)]
        }));
        summary.inner = vector::dot(&x, &v) - rounding * f64::EPSILON * noise.size;
        let curvature = datafit.traits.max_curvature;
        let mut steps = tabulate(x.len(), |i| curvature * design.scale(columns[i]));
        penalty.even_out(&mut steps);
        vectorised!(steps.iter_mut().for_each(|step| *step = step.recip()));
        let z = respond(&steps);
        // Damped steps only approach a bound, whereas `z` lands on it.
        summary.dual = penalty.dual(DualPoint { x: &z, v: &v, noise: &|i| noise.of(columns[i]), loss_value });
        [summary.stationarity] =
            vectorised!(sums_along([&z, &x, &steps], |[z, x, step]| [(z - x) * (z - x) / step]));
        if let Some(steps) = self.query.steps {
            let z = respond(&vector::pick(steps, &columns));
            (summary.moved, summary.responses) =
                (0..x.len()).filter(|&i| z[i] != x[i]).map(|i| (columns[i], z[i])).unzip();
        }
        summary
    }
}
