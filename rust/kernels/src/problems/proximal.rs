//! The vector work of minimising `f(A x) + g(x)` by products and proximal maps alone.
//!
//! The coordinator makes the products. From a base `y`, with the slope `v`, the *response* is
//!
//! ```text
//! p = prox(w),   w = y + t v,   so that   s = (w - p) / t   is a subgradient of g at p
//! ```
//!
//! The next base is `p + e`, where `e` is in the span of `p - y` and the last few moves of the base. It
//! roughly minimises the augmented Lagrangian
//!
//! ```text
//! L(e) = f(A p + A e) + min over q of  g(q) + s'(p + e - q) + |p + e - q|^2 / 2t
//! ```
//!
//! which takes no product, since the images of those moves are known. While the same coefficients stay at a
//! kink or a bound, the bases are those of conjugate gradients. Throughout, `t` is `length * steps`.

use std::array::from_fn;
use std::ops::Range;

use crate::base::settings::{COST, SUBSPACE};
use crate::base::vector::{
    self, add_multiples, collect, dot, pick, positions, sums_along, tabulate, vectorised,
};
use crate::losses::{Datafit, Evaluation, output};
use crate::parallel::split::{carve, split};
use crate::parallel::team::{Outcome, Team};
use crate::parallel::threads::{PIECE, Threads};
use crate::penalties::{Dual, DualPoint, Penalty};

/// The most directions in a search.
const MOST: usize = SUBSPACE.memory + 1;
/// Keeps directions that are nearly dependent from cancelling.
const RIDGE: f64 = 1e-8;
/// The prox's derivative is a difference over this share of the last step.
const DIFFERENCE: f64 = 1e-2;
const SEARCH_ROUNDS: usize = 12;

/// A rank's blocks, and the metric in which they move.
#[derive(Clone, Copy)]
pub struct Space<'a> {
    pub penalty: &'a dyn Penalty,
    pub blocks: &'a Range<usize>,
    /// One for each column, and the same throughout a block.
    pub steps: &'a [f64],
    pub length: f64,
    /// Whether bounds keep any column away from zero.
    pub excludes_zero: bool,
}

/// Some blocks, and the places of their columns on this rank.
type Run = (Range<usize>, Range<usize>);

/// The response to a base, and this rank's terms of the certificate that the base's slope gives.
pub struct Response {
    pub x: Vec<f64>,
    /// From the base.
    pub step: Vec<f64>,
    pub dual: Dual,
    /// `slopes . base`, and the sum of `step^2 / steps`.
    pub inner: f64,
    pub square: f64,
    /// The penalty at `x`.
    pub value: f64,
}

impl Space<'_> {
    fn runs(self) -> impl Iterator<Item = Run> + Clone {
        let first = self.penalty.start(self.blocks.start);
        let runs = split(self.blocks.clone(), self.steps.len().div_ceil(PIECE / 2).min(self.blocks.len()));
        runs.map(move |blocks| {
            (blocks.clone(), self.penalty.start(blocks.start) - first..self.penalty.start(blocks.end) - first)
        })
    }

    fn sized(self, threads: Threads) -> Threads {
        threads.sized_for(COST.vector_entry * self.steps.len() as f64)
    }

    /// `noise(j)` is the rounding error of a slope, and `loss_value` is as a [`DualPoint`] has it.
    pub fn respond(
        self,
        base: &[f64],
        slopes: &[f64],
        noise: impl Fn(usize) -> f64 + Sync,
        loss_value: f64,
        threads: Threads,
    ) -> Response {
        let (mut x, mut step, lengths) =
            (vec![0.0; base.len()], vec![0.0; base.len()], self.runs().map(|(_, at)| at.len()));
        let jobs = self.runs().zip(carve(&mut x, lengths.clone())).zip(carve(&mut step, lengths));
        let parts = self.sized(threads).map(jobs, |(((blocks, at), x), step)| {
            let [base, slopes, steps] = [base, slopes, self.steps].map(|all| &all[at.clone()]);
            let terms = x.iter_mut().zip(base).zip(slopes).zip(steps);
            vectorised!(terms.for_each(|(((x, y), v), step)| *x = y + self.length * step * v));
            self.penalty.prox(blocks.clone(), x, steps, self.length);
            vectorised!(step.iter_mut().zip(&*x).zip(base).for_each(|((step, x), y)| *step = x - y));
            let [inner, square] =
                vectorised!(sums_along([base, slopes, step, steps], |[y, v, d, step]| [y * v, d * d / step]));
            let dual = self.dual(
                blocks.clone(),
                DualPoint { x, v: slopes, noise: &|i| noise(at.start + i), loss_value },
            );
            (dual, [inner, square, self.penalty.value(blocks, x)])
        });
        let [inner, square, value] = from_fn(|sum| parts.iter().map(|part| part.1[sum]).sum());
        Response {
            dual: parts.iter().map(|part| part.0).fold(Dual::NOTHING, Dual::and),
            x,
            step,
            inner,
            square,
            value,
        }
    }

    /// That of some `blocks`. One that is at zero, with a slope that keeps it there, asks nothing.
    fn dual(self, blocks: Range<usize>, point: DualPoint) -> Dual {
        let (penalty, first, mut margins) =
            (self.penalty, self.penalty.start(blocks.start), vec![0.0; blocks.len()]);
        penalty.margins(blocks.clone(), point.v, &mut margins);
        let bounded = (0..point.x.len() * usize::from(self.excludes_zero)).filter(|&j| point.x[j] != 0.0);
        bounded.for_each(|j| margins[penalty.block_of(first + j) - blocks.start] = f64::NEG_INFINITY);
        let mut live = positions([&margins], |[margin]| margin < 0.0);
        live.iter_mut().for_each(|block| *block += blocks.start);
        let mut at = Vec::with_capacity(point.x.len());
        live.iter()
            .for_each(|&block| at.extend(penalty.start(block) - first..penalty.start(block + 1) - first));
        let (x, v) = (pick(point.x, &at), pick(point.v, &at));
        penalty.restricted(&live).dual(DualPoint { x: &x, v: &v, noise: &|i| (point.noise)(at[i]), ..point })
    }
}

/// A move of the base, what it did to the predictions, and the sum of its `step^2 / steps`.
struct Move {
    step: Vec<f64>,
    image: Vec<f64>,
    square: f64,
}

/// What a search starts from: a response, and the slopes that gave it.
#[derive(Clone, Copy)]
pub struct Start<'a> {
    pub space: Space<'a>,
    pub datafit: &'a Datafit,
    pub x: &'a [f64],
    pub at: &'a Evaluation,
    pub slopes: &'a [f64],
    /// The response's step, and its image.
    pub step: &'a [f64],
    pub image: &'a [f64],
}

/// The last few moves of the base, from the latest back.
#[derive(Default)]
pub struct Subspace {
    moves: Vec<Move>,
}

/// The slopes of `L` along some directions, in the last row; and its Hessian.
type System = [[f64; MOST]; MOST + 1];

impl Start<'_> {
    /// On a run, the subgradient `s`, and a function that gives the gradient of the envelope at `factor * e`,
    /// less `s`.
    fn envelope(&self, (blocks, at): &Run) -> (Vec<f64>, impl Fn(f64, &[f64]) -> Vec<f64>) {
        let Space { penalty, steps, length, .. } = self.space;
        let [x, slopes, step, steps] = [self.x, self.slopes, self.step, steps].map(|all| &all[at.clone()]);
        let stiffness = collect(steps.iter().map(|step| (length * step).recip()));
        let subgradient = collect(slopes.iter().zip(step).zip(&stiffness).map(|((v, d), k)| v - d * k));
        let input =
            collect(x.iter().zip(&subgradient).zip(steps).map(|((x, s), step)| x + length * step * s));
        let blocks = blocks.clone();
        let pull = move |factor: f64, e: &[f64]| {
            let mut q = collect(input.iter().zip(e).map(|(w, e)| w + factor * e));
            penalty.prox(blocks.clone(), &mut q, steps, length);
            let terms = q.iter_mut().zip(x).zip(e).zip(&stiffness);
            vectorised!(terms.for_each(|(((q, x), e), k)| *q = (factor * e - (*q - x)) * k));
            q
        };
        (subgradient, pull)
    }

    /// Collective: the penalty's part of the system. `spans` are the lengths over which to take differences.
    fn of_penalty(&self, steps: &[&[f64]], spans: &[f64], team: Team) -> Outcome<System> {
        let parts = self.space.sized(team.threads).map(self.space.runs(), |run| {
            let ((subgradient, pull), mut system) = (self.envelope(&run), System::default());
            let step = |i: usize| &steps[i][run.1.clone()];
            vector::add_dots(step, &subgradient, &mut system[MOST][..steps.len()]);
            for (i, span) in spans.iter().enumerate() {
                vector::add_dots(step, &pull(*span, step(i)), &mut system[i][..steps.len()]);
                system[i].iter_mut().for_each(|entry| *entry /= span);
            }
            system
        });
        summed(&parts, team.columns())
    }

    /// Collective: the loss's part, by its diagonal curvature, with the intercepts minimised out.
    fn of_loss(&self, images: &[&[f64]], team: Team) -> Outcome<System> {
        let (mut system, outputs, count) = (System::default(), self.datafit.outputs, images.len());
        for k in 0..outputs {
            let [slope, curvature] = [&self.at.slope, &self.at.curvature].map(|all| output(all, k, outputs));
            let sums: [f64; MOST * (MOST + 2) + 1] = team.row_sums(slope.len(), |rows| {
                let (image, curvature) =
                    (|i: usize| &output(images[i], k, outputs)[rows.clone()], &curvature[rows.clone()]);
                let mut sums = [0.0; _];
                let (table, total) = sums.as_chunks_mut::<MOST>();
                for i in 0..count {
                    let weighted = collect(image(i).iter().zip(curvature).map(|(z, h)| z * h));
                    vector::add_dots(image, &weighted, &mut table[i][..=i]);
                }
                vector::add_dots(image, &slope[rows.clone()], &mut table[MOST][..count]);
                if self.datafit.has_intercept {
                    vector::add_dots(image, curvature, &mut table[MOST + 1][..count]);
                    total[0] = vector::sum(curvature);
                }
                sums
            })?;
            let (table, total) = sums.as_chunks::<MOST>();
            let shift = |i: usize| if total[0] > 0.0 { table[MOST + 1][i] / total[0].sqrt() } else { 0.0 };
            for i in 0..count {
                (0..count).for_each(|j| system[i][j] += table[i.max(j)][i.min(j)] - shift(i) * shift(j));
                system[MOST][i] += table[MOST][i];
            }
        }
        Ok(system)
    }

    /// Collective: where `e = sum_i factors[i] * steps[i]` leads.
    fn trial(&self, steps: &[&[f64]], factors: &[f64], team: Team) -> Outcome<Trial> {
        let (space, len) = (self.space, self.x.len());
        let (mut base, mut step, lengths) =
            (vec![0.0; len], vec![0.0; len], space.runs().map(|(_, at)| at.len()));
        let jobs = space.runs().zip(carve(&mut base, lengths.clone())).zip(carve(&mut step, lengths));
        let parts = space.sized(team.threads).map(jobs, |((run, base), e)| {
            add_multiples(|i| &steps[i][run.1.clone()], factors, e);
            let rise = dot(&self.envelope(&run).1(1.0, e), e);
            let terms =
                base.iter_mut().zip(e.iter_mut()).zip(&self.x[run.1.clone()]).zip(&self.step[run.1.clone()]);
            vectorised!(terms.for_each(|(((base, e), x), d)| (*base, *e) = (x + *e, d + *e)));
            [rise, vectorised!(sums_along([e, &space.steps[run.1]], |[d, step]| [d * d / step]))[0]]
        });
        let [rise, square] =
            team.columns().totals(from_fn(|sum| parts.iter().map(|part| part[sum]).sum()))?;
        Ok(Trial { base, step, rise, square })
    }
}

/// A base `p + e`.
struct Trial {
    base: Vec<f64>,
    /// From the last base, and the sum of its `step^2 / steps`.
    step: Vec<f64>,
    square: f64,
    /// How much more the envelope rises along `e` there than at `p`.
    rise: f64,
}

/// Collective.
fn summed(parts: &[System], team: Team) -> Outcome<System> {
    let sums: [f64; MOST * (MOST + 1)] =
        team.totals(from_fn(|i| parts.iter().map(|part| part.as_flattened()[i]).sum()))?;
    Ok(from_fn(|row| from_fn(|i| sums[row * MOST + i])))
}

/// `sum_i factors[i] * vectors[i]`.
fn combined(vectors: &[&[f64]], factors: &[f64], threads: Threads) -> Vec<f64> {
    let mut sum = vec![0.0; vectors[0].len()];
    threads.update(&mut sum, |at, out| add_multiples(|i| &vectors[i][at.clone()], factors, out));
    sum
}

impl Subspace {
    /// Collective: the next base, and the loss there. `square` is that of the response, over all ranks.
    pub fn extrapolate(&mut self, start: Start, square: f64, team: Team) -> Outcome<(Vec<f64>, Evaluation)> {
        let (mut steps, mut images, mut spans) = (vec![start.step], vec![start.image], vec![DIFFERENCE]);
        for Move { step, image, square: its_square } in &self.moves {
            steps.push(step);
            images.push(image);
            spans.push(DIFFERENCE * (square / its_square).sqrt());
        }
        let (penalty, loss) = (start.of_penalty(&steps, &spans, team)?, start.of_loss(&images, team)?);
        let entry = |i: usize, j: usize| loss[i][j] + penalty[i][j].midpoint(penalty[j][i]);
        let falls = tabulate(steps.len(), |i| loss[MOST][i] - penalty[MOST][i]);
        // The first direction alone, or none, will do where rounding has spoilt the system.
        let factors =
            (1..=steps.len()).rev().find_map(|count| newton(entry, &falls[..count])).unwrap_or_default();
        let along = |row: &[f64]| factors.iter().zip(row).map(|(a, b)| a * b).sum::<f64>();
        let (fall, form) = (along(&falls), along(&tabulate(factors.len(), |i| along(&loss[i]))));

        // Secants find a multiple of that step, at most 1, near which the slope of `L` is zero.
        let (mut low, mut high, mut multiple) = ((0.0, -fall), (1.0, f64::INFINITY), 1.0);
        for round in 1.. {
            let factors = tabulate(factors.len(), |i| multiple * factors[i]);
            let (trial, mut image) =
                (start.trial(&steps, &factors, team)?, combined(&images, &factors, team.threads));
            let advance = || start.datafit.advance(start.at, &image, team);
            let there = (!start.datafit.traits.is_quadratic).then(advance).transpose()?;
            let rise = there
                .as_ref()
                .map_or(multiple.powi(2) * form, |(at, change)| 2.0 * (change + at.linear_fall));
            let slope = (rise + trial.rise) / multiple - fall;
            if slope.abs() <= SUBSPACE.accuracy * fall
                || (round == 1 && slope <= 0.0)
                || round == SEARCH_ROUNDS
            {
                let (at, _) = there.map_or_else(advance, Ok)?;
                team.threads.update(&mut image, |rows, out| vector::add(1.0, &start.image[rows], out));
                if trial.square.is_normal() {
                    self.moves.insert(0, Move { step: trial.step, image, square: trial.square });
                    self.moves.truncate(SUBSPACE.memory);
                }
                return Ok((trial.base, at));
            }
            *(if slope < 0.0 { &mut low } else { &mut high }) = (multiple, slope);
            multiple = low.0 + (high.0 - low.0) * (low.1 / (low.1 - high.1)).max(SUBSPACE.least_share);
        }
        unreachable!("the last round returns")
    }
}

/// The minimiser of a small quadratic, if it is convex. Elimination rounds alike on every rank, as a library
/// might not.
fn newton(entry: impl Fn(usize, usize) -> f64, falls: &[f64]) -> Option<Vec<f64>> {
    let count = falls.len();
    let mut rows =
        tabulate(count, |i| tabulate(count + 1, |j| if j < count { entry(i, j) } else { falls[i] }));
    (0..count).for_each(|i| rows[i][i] *= 1.0 + RIDGE);
    for i in 0..count {
        let pivot = Some(rows[i].clone()).filter(|row| row[i] > 0.0 && row[i].is_normal())?;
        for (_, row) in rows.iter_mut().enumerate().filter(|(other, _)| *other != i) {
            vector::add(-row[i] / pivot[i], &pivot, row);
        }
    }
    Some(tabulate(count, |i| rows[i][count] / rows[i][i]))
        .filter(|factors| factors.iter().all(|f| f.is_finite()))
}
