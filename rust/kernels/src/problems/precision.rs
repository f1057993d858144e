//! One sweep of block coordinate ascent on the dual of the graphical Lasso.
//!
//! The dual maximises `log det W` with `W` within `lam` of `S` off the diagonal. Column `j` of `W` is best at
//! `W beta`, where `beta` solves a Lasso whose Hessian is `W` without that column.

use crate::base::vector::{add_multiples, dot, pick, tabulate};
use crate::parallel::team::{Outcome, Team};
use crate::penalties::{Separable, Term};
use crate::solvers::descent::descend;
use crate::solvers::model::{Goal, Hessian, Model};

struct Dense(Vec<Vec<f64>>);

impl Hessian for Dense {
    fn image(&self, v: &[f64]) -> Outcome<Vec<f64>> {
        Ok(combination(|c| &self.0[c], v, v.len()))
    }
}

fn combination<'a>(column: impl Fn(usize) -> &'a [f64], v: &[f64], len: usize) -> Vec<f64> {
    let used: Vec<usize> = (0..v.len()).filter(|&c| v[c] != 0.0).collect();
    let mut out = vec![0.0; len];
    add_multiples(|i| column(used[i]), &pick(v, &used), &mut out);
    out
}

/// Updates `w`, which stays positive definite, and `betas`, one column's after another. All are `p` by `p`.
/// That also holds of a sweep that is stopped.
pub fn sweep(s: &[f64], lam: f64, w: &mut [f64], betas: &mut [f64], p: usize, team: Team) -> Outcome {
    let term = Term { l1: lam, l2: 0.0, lower: f64::NEG_INFINITY, upper: f64::INFINITY };
    for (j, (beta, target)) in betas.chunks_mut(p).zip(s.chunks(p)).enumerate() {
        team.poll()?;
        let column = |beta: &[f64]| combination(|c| &w[c * p..][..p], beta, p);
        let (mut fitted, mut enough) = (column(beta), None);
        for _ in 0..50 {
            let excess = |i: usize| ((target[i] - fitted[i]).abs() - lam) / w[i * p + i].sqrt();
            let (mut set, mut entering): (Vec<usize>, Vec<usize>) = (0..p)
                .filter(|&i| i != j && (beta[i] != 0.0 || excess(i) > 0.0))
                .partition(|&i| beta[i] != 0.0);
            entering.sort_by(|&a, &b| excess(b).total_cmp(&excess(a)));
            set.extend(entering.iter().take(set.len().max(20)));
            let (penalty, diagonal) =
                (Separable::new(vec![term], set.len()), tabulate(set.len(), |i| w[set[i] * (p + 1)]));
            let slope = tabulate(set.len(), |i| target[set[i]] - fitted[set[i]]);
            let mut model = Model::new(&penalty, diagonal, pick(beta, &set), slope);
            let (residual, size) = (model.residual(), w[j * p + j].sqrt());
            // Tight against `lam` too, since an error in the slope takes `w` that far out of its box.
            let wanted = *enough.get_or_insert((1e-2 * residual).min(1e-3 * lam / size).max(1e-15 * size));
            if residual <= wanted {
                break;
            }
            let hessian = Dense(set.iter().map(|&c| pick(&w[c * p..][..p], &set)).collect());
            let goal = Goal::exactly(0.5 * wanted);
            descend(&mut model, &hessian, goal, 3e4 * set.len() as f64)?;
            set.iter().zip(&model.x).for_each(|(&i, &value)| beta[i] = value);
            fitted = column(beta);
        }
        if dot(beta, &fitted) < w[j * p + j] {
            (0..p).filter(|&i| i != j).for_each(|i| (w[j * p + i], w[i * p + j]) = (fitted[i], fitted[i]));
        }
    }
    Ok(())
}
