//! Newton's method on the groups' norms, for least squares of several targets that share their columns.
//!
//! With a column of `X` for each target, `lam |X_g|` is the least of `(|X_g|^2 / t + lam^2 t) / 2` over `t >=
//! 0`. For given `t`, what remains is a ridge problem with one small Gram matrix `G` for all targets:
//!
//! ```text
//! X = T V,   V = C - G X,   F(t) = (sum lam^2 t - <C, X>) / 2,   dF / dt_g = (lam^2 - |V_g|^2) / 2
//! ```
//!
//! `F` is convex. Its Hessian is `(G - G (G + 1 / T)^-1 G) .* (V V')`, summed over each pair of groups.

use faer::linalg::matmul::matmul;
use faer::linalg::solvers::Solve;
use faer::{Accum, Mat, MatRef, Par, Side};

use super::model::{Goal, Model};
use super::pivoting::Pivoting;
use crate::base::settings::COST;
use crate::base::vector::{norm, tabulate};
use crate::parallel::team::{Outcome, Team};
use crate::penalties::Term;

const MOST_STEPS: usize = 60;
const MOST_HALVINGS: i32 = 8;

/// A quadratic plus the norms of groups of rows.
struct Reweighting<'a> {
    gram: MatRef<'a, f64>,
    /// The quadratic's slope at zero.
    cross: Mat<f64>,
    /// The group of each row, and each group's strength.
    groups: Vec<usize>,
    strengths: &'a [f64],
}

/// The ridge problem's solution for some `t`.
struct Ridge {
    t: Vec<f64>,
    value: f64,
    x: Mat<f64>,
    slopes: Mat<f64>,
    /// `L` of `L L' = I + sqrt(T) G sqrt(T)`.
    factor: Mat<f64>,
}

/// That of one step, with so many rows and targets.
pub fn step_work(rows: usize, targets: usize) -> f64 {
    8.0 * COST.flop_byte * (rows * rows * (5 * rows + 10 * targets)) as f64
        + 3.0 * COST.coordinate * (rows * targets) as f64
}

pub fn times(left: MatRef<'_, f64>, right: MatRef<'_, f64>) -> Mat<f64> {
    let mut product = Mat::zeros(left.nrows(), right.ncols());
    matmul(&mut product, Accum::Replace, left, right, 1.0, Par::Seq);
    product
}

/// Moves the `model`, whose Hessian is `gram` for each target, until its goal is met or rounding stops it.
/// Its penalty must be the `strengths` times the norms of groups of whole rows, and a `ridge`.
pub fn reweight(
    model: &mut Model,
    gram: MatRef<'_, f64>,
    (strengths, ridge): (&[f64], f64),
    goal: Goal,
    team: Team,
) -> Outcome {
    let (rows, targets) = (gram.nrows(), model.x.len() / gram.nrows());
    let as_matrix = |v| MatRef::from_row_major_slice(v, rows, targets);
    let flat = |matrix: &Mat<f64>| tabulate(rows * targets, |at| matrix[(at / targets, at % targets)]);
    let ridged = Mat::from_fn(rows, rows, |i, j| gram[(i, j)] + if i == j { ridge } else { 0.0 });
    let problem = Reweighting {
        gram: ridged.as_ref(),
        cross: as_matrix(&model.slope) + times(gram, as_matrix(&model.x)),
        groups: tabulate(rows, |row| model.penalty.block_of(row * targets)),
        strengths,
    };
    let mut at = problem
        .ridge(tabulate(strengths.len(), |g| norm(&model.x[model.penalty.columns(g..g + 1)]) / strengths[g]));
    for _ in 0..MOST_STEPS {
        team.poll()?;
        at = at.and_then(|at| problem.step(&at));
        let Some(Ridge { x, .. }) = &at else { break };
        let x = flat(x);
        let image = times(gram, MatRef::from_row_major_slice(&model.towards(&x, 1.0), rows, targets));
        model.work += step_work(rows, targets);
        let is_lower = model.try_move(x, &flat(&image));
        if goal.is_met(model.residual(), model.work) || (!is_lower && model.residual() <= goal.tight) {
            break;
        }
    }
    Ok(())
}

impl Reweighting<'_> {
    fn ridge(&self, t: Vec<f64>) -> Option<Ridge> {
        let ((rows, targets), roots) =
            (self.cross.shape(), tabulate(self.groups.len(), |i| t[self.groups[i]].sqrt()));
        let scaled = |matrix: &Mat<f64>| Mat::from_fn(rows, targets, |i, k| roots[i] * matrix[(i, k)] + 0.0);
        let system =
            Mat::from_fn(rows, rows, |i, j| roots[i] * self.gram[(i, j)] * roots[j] + f64::from(i == j));
        let factor = system.llt(Side::Lower).ok()?;
        let x = scaled(&factor.solve(scaled(&self.cross)));
        let inner: f64 = (0..targets).map(|k| x.col(k).transpose() * self.cross.col(k)).sum();
        let value = 0.5 * (t.iter().zip(self.strengths).map(|(t, lam)| lam * lam * t).sum::<f64>() - inner);
        Some(Ridge {
            t,
            value,
            slopes: &self.cross - times(self.gram, x.as_ref()),
            x,
            factor: factor.L().to_owned(),
        })
    }

    /// Newton's step within `t >= 0`, halved until it lowers `F`. Nothing if it never does.
    fn step(&self, at: &Ridge) -> Option<Ridge> {
        let (rows, count) = (self.groups.len(), at.t.len());
        let mut half = Mat::from_fn(rows, rows, |i, j| at.t[self.groups[i]].sqrt() * self.gram[(i, j)]);
        at.factor.solve_lower_triangular_in_place(&mut half);
        let (taken, outer) =
            (times(half.transpose(), half.as_ref()), times(at.slopes.as_ref(), at.slopes.transpose()));
        let (mut hessian, mut squares) = (vec![0.0; count * count], vec![0.0; count]);
        for (j, &group) in self.groups.iter().enumerate() {
            squares[group] += outer[(j, j)];
            (0..rows).for_each(|i| {
                hessian[group * count + self.groups[i]] += (self.gram[(i, j)] - taken[(i, j)]) * outer[(i, j)]
            });
        }
        let units = tabulate(count, |g| {
            Some(hessian[g * count + g]).filter(|&h| h > 0.0).map_or(0.0, |h| h.sqrt().recip())
        });
        let terms = vec![Term { l1: 0.0, l2: 0.0, lower: 0.0, upper: f64::INFINITY }; count];
        // The first is the step for `1 / |V_g| = 1 / lam`, which is linear in a lone group, but need not
        // descend.
        let secular = tabulate(count, |g| squares[g] * (squares[g].sqrt() / self.strengths[g] - 1.0));
        let plain = tabulate(count, |g| 0.5 * (squares[g] - self.strengths[g].powi(2)));
        [(secular, 1), (plain, MOST_HALVINGS)].into_iter().find_map(|(mut slopes, halvings)| {
            let mut end = at.t.clone();
            Pivoting::new(&hessian, &terms, &units, count).solve(&mut end, &mut slopes, 0.0);
            let on_way = |share: f64| tabulate(count, |g| (1.0 - share) * at.t[g] + share * end[g]);
            let mut trials = (0..=halvings).filter_map(|halved| self.ridge(on_way(0.5f64.powi(halved))));
            trials.find(|trial| trial.value <= at.value + 1e-14 * at.value.abs() && trial.t != at.t)
        })
    }
}
