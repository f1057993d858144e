//! `(z - b)^2 / 2`, of one target or summed over several.

use std::sync::Arc;

use super::intercepts::InterceptHessian;
use super::joint::{Joint, Local, Operator, output};
use super::{Given, Kind, Loss, Row, RowLoss, Rows, Traits};
use crate::base::vector::{sum, vectorised};
use crate::parallel::threads::Threads;

pub(super) fn build(given: Given) -> Option<Kind> {
    let &[count] = given.settings else { return given.of_rows(Squared) };
    let several = Several::new(count as usize, given.targets, given.weights);
    given.has_width(count as usize).then(|| Kind::Joint(Arc::new(several)))
}

pub struct Squared;

impl Loss for Squared {
    const MAX_CURVATURE: f64 = 1.0;
    const QUADRATIC: bool = true;

    #[inline(always)]
    fn at(&self, z: f64, b: f64) -> Row {
        Row { value: 0.5 * (b - z) * (b - z), slope: b - z, curvature: 1.0 }
    }

    #[inline(always)]
    fn gap(&self, z: f64, b: f64, u: f64) -> f64 {
        0.5 * (b - z - u) * (b - z - u)
    }
}

#[derive(Clone)]
pub struct Several {
    count: usize,
    targets: Arc<[f64]>,
    weights: Arc<[f64]>,
}

impl Several {
    pub fn new(count: usize, targets: &[f64], weights: &[f64]) -> Self {
        Self { count, targets: targets.into(), weights: weights.into() }
    }
}

impl Joint for Several {
    fn traits(&self) -> Traits {
        Squared.traits()
    }

    fn outputs(&self) -> usize {
        self.count
    }

    fn at(&self, z: &[f64], shifts: &[f64], threads: Threads) -> Local {
        let (mut slope, mut curvature, m) =
            (vec![0.0; z.len()], vec![0.0; z.len()], self.weights.len().max(1));
        let jobs = slope.chunks_mut(m).zip(curvature.chunks_mut(m)).enumerate();
        let values = threads.sized_for(z.len() as f64).map(jobs, |(k, (slope, curvature))| {
            let [targets, z] = [&self.targets[..], z].map(|all| output(all, k, self.count));
            Squared.evaluate(Rows { targets, weights: &self.weights, z, shift: shifts[k] }, slope, curvature)
                [0]
        });
        Local { value: sum(&values), misfit: sum(&values), slope, curvature, hessian: Arc::new(self.clone()) }
    }
}

impl Operator for Several {
    fn apply(&self, v: &mut [f64], _: Threads) {
        vectorised!(for v in v.chunks_mut(self.weights.len().max(1)) {
            v.iter_mut().zip(&*self.weights).for_each(|(v, weight)| *v *= weight);
        })
    }

    fn of_intercepts(&self, _: Threads) -> Option<InterceptHessian> {
        Some(InterceptHessian::Diagonal(vec![sum(&self.weights); self.count]))
    }
}
