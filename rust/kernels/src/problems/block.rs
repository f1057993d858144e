//! One block's subproblem in Algorithm 1, where it has no closed form:
//! `min P(z; x) + tau / 2 (z - x)' Q (z - x) + g(z)`.

use crate::base::vector::{add, add_dots, add_multiples, dot, norm, pick, tabulate, weighted_dot};
use crate::losses::{Datafit, Evaluation};
use crate::parallel::team::{Outcome, Team};
use crate::penalties::Penalty;
use crate::problems::design::Design;
use crate::solvers::descent::descend;
use crate::solvers::model::{Goal, Hessian, Model};

/// The approximation `P` of the smooth part.
#[derive(Clone, Copy, PartialEq)]
pub enum Surrogate {
    Linear,
    Exact,
    Newton,
}

/// What all blocks' subproblems share.
#[derive(Clone, Copy)]
pub struct Setting<'a> {
    pub design: &'a Design<'a>,
    pub datafit: &'a Datafit,
    pub penalty: &'a dyn Penalty,
    /// This rank's first column.
    pub offset: usize,
    pub at: &'a Evaluation,
    pub x: &'a [f64],
    pub surrogate: Surrogate,
    /// A response may be off by `accuracy.0 * min(accuracy.1, 1 / |gradient|)`.
    pub accuracy: (f64, f64),
}

pub struct Block {
    /// The penalty's blocks that make up this one.
    pub members: Vec<usize>,
    /// `Q`, as its diagonal or as a whole matrix; and its least eigenvalue.
    pub scaling: Vec<f64>,
    pub least_scaling: f64,
}

/// A block's columns, dense over the rows that any of them touches.
struct Slab {
    rows: Vec<usize>,
    columns: Vec<Vec<f64>>,
}

impl Slab {
    fn new(design: &Design, columns: &[usize]) -> Self {
        let (matrix, m) = (&*design.matrix, design.matrix.nrows());
        if 2 * columns.iter().map(|&j| design.entries_of(j)).sum::<usize>() > design.nrows {
            let centred = |&j: &usize| {
                let mut values = vec![0.0; m];
                matrix.copy(matrix.part(&[j]), &mut values);
                values
                    .iter_mut()
                    .for_each(|a| *a = if design.squares[j] > 0.0 { *a - design.means[j] } else { 0.0 });
                values
            };
            return Self { rows: tabulate(m, |row| row), columns: columns.iter().map(centred).collect() };
        }
        let mut rows = Vec::new();
        columns.iter().for_each(|&j| matrix.visit(j, &mut |row, _| rows.push(row)));
        rows.sort_unstable();
        rows.dedup();
        let spread = |&j: &usize| {
            let mut values = vec![0.0; rows.len()];
            if design.squares[j] > 0.0 {
                matrix.visit(j, &mut |row, value| values[rows.partition_point(|&r| r < row)] = value);
            }
            values
        };
        Self { columns: columns.iter().map(spread).collect(), rows }
    }

    fn times(&self, v: &[f64]) -> Vec<f64> {
        let mut out = vec![0.0; self.rows.len()];
        add_multiples(|c| &self.columns[c][..], v, &mut out);
        out
    }

    fn dots(&self, u: &[f64], team: Team) -> Outcome<Vec<f64>> {
        let mut out = vec![0.0; self.columns.len()];
        add_dots(|c| &self.columns[c][..], u, &mut out);
        team.rows().sum(&mut out)?;
        Ok(out)
    }
}

/// `slab' diag(curvature) slab + tau Q`.
struct Local<'a> {
    slab: &'a Slab,
    curvature: Option<&'a [f64]>,
    tau: f64,
    scaling: &'a [f64],
    team: Team<'a>,
}

impl Local<'_> {
    fn proximal(&self, v: &[f64]) -> Vec<f64> {
        match self.scaling.len() == v.len() {
            true => tabulate(v.len(), |i| self.tau * self.scaling[i] * v[i]),
            false => self.scaling.chunks(v.len()).map(|row| self.tau * dot(row, v)).collect(),
        }
    }

    fn diagonal(&self) -> Outcome<Vec<f64>> {
        let width = self.slab.columns.len();
        let stride = if self.scaling.len() == width { 1 } else { width + 1 };
        let smooth = |a: &[f64]| self.curvature.map_or(0.0, |curvature| weighted_dot(curvature, a, a));
        let mut smooth = tabulate(width, |i| smooth(&self.slab.columns[i]));
        self.team.rows().sum(&mut smooth)?;
        Ok(tabulate(width, |i| smooth[i] + self.tau * self.scaling[i * stride]))
    }
}

impl Hessian for Local<'_> {
    fn image(&self, v: &[f64]) -> Outcome<Vec<f64>> {
        let mut product = self.proximal(v);
        if let Some(curvature) = self.curvature {
            let weighted: Vec<f64> = self.slab.times(v).iter().zip(curvature).map(|(z, d)| z * d).collect();
            add(1.0, &self.slab.dots(&weighted, self.team)?, &mut product);
        }
        Ok(product)
    }
}

impl Block {
    /// The block's columns, by this rank's numbers, and their responses. Collective among the ranks that have
    /// other rows.
    pub fn respond(&self, setting: Setting, tau: f64, team: Team) -> Outcome<(Vec<usize>, Vec<f64>)> {
        let Setting { datafit, at, surrogate, .. } = setting;
        let columns = self.members.iter().flat_map(|&member| setting.penalty.columns(member..member + 1));
        let columns: Vec<usize> = columns.map(|column| column - setting.offset).collect();
        let (penalty, slab) =
            (setting.penalty.restricted(&self.members), Slab::new(setting.design, &columns));
        // The intercept is held, as the other blocks are.
        let (targets, weights) = (pick(&datafit.targets, &slab.rows), pick(&datafit.weights, &slab.rows));
        let datafit = Datafit::new(datafit.loss.clone(), targets, weights, false);
        let mut here =
            datafit.evaluate(slab.rows.iter().map(|&row| at.z[row] + at.intercepts[0]).collect(), team)?;
        let start = pick(setting.x, &columns);
        let mut z = start.clone();

        // A residual bounds the distance to the exact response, through strong convexity and these constants.
        let whole =
            Local { slab: &slab, curvature: Some(&datafit.weights), tau, scaling: &self.scaling, team };
        let lipschitz = datafit.traits.max_curvature.max(1.0) * whole.diagonal()?.iter().sum::<f64>();
        let convexity = tau * self.least_scaling;
        let allowed =
            setting.accuracy.0 * setting.accuracy.1.min(norm(&slab.dots(&here.slope, team)?).recip());
        let mut enough = allowed * convexity.sqrt() / (1.0 + 2.0 * lipschitz / convexity);

        for round in 0..100 {
            let local =
                Local { curvature: (surrogate != Surrogate::Linear).then_some(&here.curvature), ..whole };
            let mut pull = local.proximal(&tabulate(z.len(), |i| z[i] - start[i]));
            penalty.add_concave_slope(&start, -1.0, &mut pull);
            let (mut slope, diagonal) = (slab.dots(&here.slope, team)?, local.diagonal()?);
            add(-1.0, &pull, &mut slope);
            let mut model = Model::new(&*penalty, diagonal, z.clone(), slope);
            let residual = model.residual();
            if round == 0 {
                // However much is allowed, a block that is asked gets somewhere.
                enough = enough.max(1e-11 * residual).min(0.3 * residual);
            }
            let is_last = surrogate != Surrogate::Exact || datafit.traits.is_quadratic;
            let wanted = if is_last { enough } else { enough.max(1e-3 * residual) };
            let goal = Goal::exactly(wanted);
            if residual <= enough {
                break;
            }
            descend(&mut model, &local, goal, 1e6 * z.len() as f64)?;
            if is_last {
                return Ok((columns, model.x));
            }
            let attempt = |halvings: i32| {
                let share = 0.5f64.powi(halvings);
                let next = tabulate(z.len(), |i| {
                    if halvings == 0 { model.x[i] } else { z[i] + share * (model.x[i] - z[i]) }
                });
                let step = tabulate(z.len(), |i| next[i] - z[i]);
                let (there, change) = datafit.advance(&here, &slab.times(&step), team)?;
                let rest = dot(&pull, &step) + 0.5 * dot(&local.proximal(&step), &step);
                Ok((change + rest + penalty.change(0..penalty.blocks(), &z, &next) < 0.0)
                    .then_some((next, there)))
            };
            let Some(lower) = (0..30).find_map(|halvings| attempt(halvings).transpose()) else { break };
            (z, here) = lower?;
        }
        Ok((columns, z))
    }
}
