//! `logsumexp(z) - z[b]`, over a row's outputs.
use std::sync::Arc;

use super::Traits;
use super::joint::{Joint, Local, Operator, output};
use crate::base::elementary::{exp, ln};
use crate::base::tuning::LEAST_CURVATURE;
use crate::base::vector::{add, sums_along, vectorised, weighted_dot};
use crate::parallel::threads::Threads;

pub struct Multinomial {
    count: usize,
    classes: Vec<usize>,
    weights: Arc<[f64]>,
}

/// A row's Hessian is its weight times `diag(p) - p p'`.
struct Probabilities {
    count: usize,
    p: Vec<f64>,
    weights: Arc<[f64]>,
}

impl Multinomial {
    /// Nothing unless the `targets` number the classes from 0.
    pub fn new(count: usize, targets: &[f64], weights: &[f64]) -> Option<Self> {
        let classes: Vec<usize> = targets.iter().map(|&b| b as usize).collect();
        classes.iter().all(|&class| class < count).then(|| Self { count, classes, weights: weights.into() })
    }
}

impl Joint for Multinomial {
    fn traits(&self) -> Traits {
        Traits {
            max_curvature: 0.5,
            is_quadratic: false,
            first_damping: LEAST_CURVATURE,
            is_smooth: true,
            cancellation: 0.0,
        }
    }

    fn outputs(&self) -> usize {
        self.count
    }

    fn at(&self, z: &[f64], shifts: &[f64], threads: Threads) -> Local {
        let (m, w) = (self.weights.len(), &self.weights[..]);
        let (mut top, mut p, mut others) = (vec![f64::NEG_INFINITY; m], z.to_vec(), vec![0.0; m]);
        vectorised!(for (z, shift) in z.chunks(m.max(1)).zip(shifts) {
            top.iter_mut().zip(z).for_each(|(top, z)| *top = top.max(z + shift));
        });
        threads.sized_for(3.0 * z.len() as f64).for_each(p.chunks_mut(m.max(1)).zip(shifts), |(p, shift)| {
            vectorised!(p.iter_mut().zip(&top).for_each(
                #[inline(always)]
                |(p, top)| *p = exp(*p + shift - top)
            ))
        });
        // The own class is kept apart, since one less its probability would cancel.
        let places = || self.classes.iter().enumerate().map(|(i, class)| class * m + i);
        let own: Vec<f64> = places().map(|at| std::mem::take(&mut p[at])).collect();
        places()
            .zip(&self.classes)
            .zip(&mut top)
            .for_each(|((at, &class), top)| *top -= z[at] + shifts[class]);
        p.chunks(m.max(1)).for_each(|p| add(1.0, p, &mut others));
        let [value, misfit] = vectorised!(sums_along(
            [w, &top, &own, &others],
            #[inline(always)]
            |[w, top, own, others]| {
                let total = own + others;
                [w * (top + ln(total) + (others - (total - own)) / total), w * (others / own.max(1e-200))]
            }
        ));
        let (mut slope, mut curvature) = (vec![0.0; z.len()], vec![0.0; z.len()]);
        vectorised!(for ((p, slope), curvature) in
            p.chunks_mut(m.max(1)).zip(slope.chunks_mut(m.max(1))).zip(curvature.chunks_mut(m.max(1)))
        {
            for i in 0..m {
                p[i] /= own[i] + others[i];
                (slope[i], curvature[i]) = (-w[i] * p[i], w[i] * p[i] * (1.0 - p[i]));
            }
        });
        for (i, at) in places().enumerate() {
            let total = own[i] + others[i];
            (p[at], slope[at]) = (own[i] / total, w[i] * others[i] / total);
            curvature[at] = slope[at] * p[at];
        }
        let hessian = Arc::new(Probabilities { count: self.count, p, weights: self.weights.clone() });
        // A probability that has underflowed leaves the misfit unknown.
        let is_lost = own.iter().zip(w).any(|(&own, &w)| own < 1e-200 && w > 0.0);
        Local { value, misfit: if is_lost { f64::INFINITY } else { misfit }, slope, curvature, hessian }
    }
}

impl Operator for Probabilities {
    fn apply(&self, v: &mut [f64]) {
        let (m, mut means) = (self.weights.len().max(1), vec![0.0; self.weights.len()]);
        vectorised!({
            for (p, v) in self.p.chunks(m).zip(v.chunks(m)) {
                means.iter_mut().zip(p).zip(v).for_each(|((mean, p), v)| *mean += p * v);
            }
            for (p, v) in self.p.chunks(m).zip(v.chunks_mut(m)) {
                let terms = v.iter_mut().zip(p).zip(&means).zip(&*self.weights);
                terms.for_each(|(((v, p), mean), w)| *v = w * p * (*v - mean));
            }
        })
    }

    fn of_intercepts(&self) -> Option<Vec<f64>> {
        let (count, mut rows) = (self.count, vec![0.0; self.count * self.count]);
        for (k, l) in (0..count).flat_map(|k| (0..k).map(move |l| (k, l))) {
            let both = weighted_dot(&self.weights, output(&self.p, k, count), output(&self.p, l, count));
            (rows[k * count + l], rows[l * count + k]) = (-both, -both);
            rows[k * (count + 1)] += both;
            rows[l * (count + 1)] += both;
        }
        Some(rows)
    }
}
