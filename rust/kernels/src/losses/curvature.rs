//! The Hessian that a model of the loss takes, as a function of the predictions.
use std::sync::Arc;

use super::intercepts::Intercepts;
use super::joint::{Operator, output, spread};
use super::{Datafit, Evaluation, Kind};
use crate::base::vector::{add, collect, dot, sum, tabulate, vectorised};
use crate::parallel::team::{Outcome, Team};
use crate::parallel::threads::Threads;

#[derive(Default)]
pub struct Curvature {
    /// All of it, unless it is `coupled`.
    pub diagonal: Vec<f64>,
    pub coupled: Option<Coupled>,
}

/// The Hessian of a joint loss, with the intercepts minimised out.
pub struct Coupled {
    pub hessian: Arc<dyn Operator>,
    outputs: usize,
    pub intercepts: Option<Intercepts>,
    /// What damping adds to the diagonal; and if that is to be centred, its sum in each output. Empty if
    /// nothing.
    pub extra: Vec<f64>,
    extra_sums: Vec<f64>,
}

/// Floors for the rows' curvatures: one that is flat where it lies is not so wherever a step may take it.
#[derive(Clone, Copy, Default)]
pub struct Damping {
    /// A share of the row's own fallback.
    pub share: f64,
    /// A share of the mean curvature.
    pub of_mean: f64,
    /// The summed strength of logarithmic barriers at the loss's kinks. A row has their curvature, though not
    /// their slope: so it is held back by how near it is, and the minimiser stays where it was.
    pub barrier: f64,
}

impl Curvature {
    /// Collective among the ranks that have other rows.
    pub fn new(datafit: &Datafit, at: &Evaluation, damping: Damping, team: Team) -> Outcome<Self> {
        let (mut least, mut barrier) = (0.0, 0.0);
        if damping.of_mean > 0.0 || damping.barrier > 0.0 {
            let [curvature, weight] = team.rows().totals([sum(&at.curvature), sum(&datafit.weights)])?;
            (least, barrier) = (damping.of_mean * curvature / weight, damping.barrier / weight);
        }
        let mut diagonal = datafit.damped(at, damping.share, barrier, team.threads);
        if least > 0.0 {
            diagonal.iter_mut().zip(&datafit.weights).for_each(|(d, weight)| *d = d.max(least * weight));
        }
        let (Kind::Joint(loss), Some(hessian)) = (&datafit.loss, at.hessian.clone()) else {
            return Ok(Self { diagonal, coupled: None });
        };
        let (outputs, mut extra) =
            (loss.outputs(), collect(diagonal.iter().zip(&at.curvature).map(|(a, b)| a - b)));
        let mut extra_sums = tabulate(outputs, |k| sum(output(&extra, k, outputs)));
        team.rows().sum(&mut extra_sums)?;
        if extra_sums.iter().all(|&sum| sum == 0.0) {
            extra.clear();
        }
        let intercepts = if datafit.has_intercept { Intercepts::of(&hessian, team)? } else { None };
        extra_sums.retain(|_| datafit.has_intercept);
        Ok(Self { diagonal, coupled: Some(Coupled { hessian, outputs, intercepts, extra, extra_sums }) })
    }
}

impl Coupled {
    /// Collective among the ranks that have other rows: the products with some `vectors`.
    pub fn times(&self, vectors: &[Vec<f64>], team: Team) -> Outcome<Vec<Vec<f64>>> {
        let (count, rows) = (self.outputs, vectors[0].len() / self.outputs);
        let threads = team.threads.sized_for(3.0 * (vectors.len() * rows * count) as f64);
        let within = if vectors.len() == 1 { threads } else { Threads::ONE };
        let mut products = threads.map(vectors.iter(), |v| {
            let mut product = v.clone();
            self.hessian.apply(&mut product, within);
            let extra = |k| {
                if self.extra.is_empty() {
                    0.0
                } else {
                    dot(output(&self.extra, k, count), output(v, k, count))
                }
            };
            let total = |k| self.intercepts.as_ref().map_or(0.0, |_| sum(output(&product, k, count)));
            let sums = [tabulate(count, total), tabulate(count, extra)].concat();
            (product, sums)
        });
        let mut sums: Vec<f64> = products.iter().flat_map(|(_, sums)| sums).copied().collect();
        team.rows().sum(&mut sums)?;
        let step =
            |sums: &[f64]| self.intercepts.as_ref().map(|of| of.step(&sums[..count], team)).transpose();
        let steps: Vec<_> = sums.chunks(2 * count).map(step).collect::<Outcome<_>>()?;
        threads.for_each(
            products.iter_mut().zip(vectors).zip(sums.chunks(2 * count)).zip(steps),
            |((((product, _), v), sums), step)| {
                if let Some(step) = step {
                    let mut shifts = spread(&step, rows);
                    self.hessian.apply(&mut shifts, within);
                    add(-1.0, &shifts, product);
                }
                for (k, out) in product.chunks_mut(rows.max(1)).enumerate().filter(|_| !self.extra.is_empty())
                {
                    let mean = self
                        .extra_sums
                        .get(k)
                        .map_or(0.0, |total| sums[count + k] / total.max(f64::MIN_POSITIVE));
                    let terms = out.iter_mut().zip(output(&self.extra, k, count)).zip(output(v, k, count));
                    vectorised!(terms.for_each(|((out, extra), v)| *out += extra * (v - mean)));
                }
            },
        );
        Ok(products.into_iter().map(|(product, _)| product).collect())
    }
}
