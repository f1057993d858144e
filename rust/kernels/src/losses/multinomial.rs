//! `logsumexp(z) - z[b]`, over a row's outputs.
use std::ops::Range;
use std::sync::Arc;

use super::Traits;
use super::joint::{Joint, Local, Operator, output};
use crate::base::elementary::{exp, ln};
use crate::base::tuning::LEAST_CURVATURE;
use crate::base::vector::{add, collect, sums_along, tabulate, vectorised, weighted_dot};
use crate::parallel::split::pieces;
use crate::parallel::threads::Threads;

/// The predictions that are worked on at a time, and stay in cache.
const PIECE_ENTRIES: usize = 8192;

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

    /// Writes each class's probabilities, slopes and curvatures in some `rows`. Returns their value and misfit.
    fn at_rows(
        &self,
        rows: Range<usize>,
        z: &[f64],
        shifts: &[f64],
        outs: &mut [[&mut [f64]; 3]],
    ) -> [f64; 2] {
        let (w, classes) = (&self.weights[rows.clone()], &self.classes[rows.clone()]);
        let z = tabulate(self.count, |k| &output(z, k, self.count)[rows.clone()]);
        let (mut top, mut others) = (vec![f64::NEG_INFINITY; w.len()], vec![0.0; w.len()]);
        vectorised!({
            for (z, &shift) in z.iter().zip(shifts) {
                top.iter_mut().zip(*z).for_each(|(top, z)| *top = top.max(z + shift));
            }
            for (([p, ..], z), &shift) in outs.iter_mut().zip(&z).zip(shifts) {
                p.iter_mut().zip(*z).zip(&top).for_each(
                    #[inline(always)]
                    |((p, z), top)| *p = exp(z + shift - top),
                );
            }
        });
        // The own class is kept apart, since one less its probability would cancel.
        let own = tabulate(w.len(), |i| {
            top[i] -= z[classes[i]][i] + shifts[classes[i]];
            std::mem::take(&mut outs[classes[i]][0][i])
        });
        outs.iter().for_each(|[p, ..]| add(1.0, p, &mut others));
        let [value, misfit] = vectorised!(sums_along(
            [w, &top, &own, &others],
            #[inline(always)]
            |[w, top, own, others]| {
                let total = own + others;
                [w * (top + ln(total) + (others - (total - own)) / total), w * (others / own.max(1e-200))]
            }
        ));
        let inverses = collect(own.iter().zip(&others).map(|(own, others)| (own + others).recip()));
        vectorised!(for [p, slope, curvature] in outs.iter_mut() {
            let terms = p.iter_mut().zip(slope.iter_mut()).zip(curvature.iter_mut()).zip(&inverses).zip(w);
            terms.for_each(|((((p, slope), curvature), &inverse), &w)| {
                let share = *p * inverse;
                (*p, *slope, *curvature) = (share, -w * share, w * share * (1.0 - share));
            });
        });
        for (i, &class) in classes.iter().enumerate() {
            let [p, slope, curvature] = &mut outs[class];
            (p[i], slope[i]) = (own[i] * inverses[i], w[i] * others[i] * inverses[i]);
            curvature[i] = slope[i] * p[i];
        }
        // A probability that has underflowed leaves the misfit unknown.
        let is_lost = own.iter().zip(w).any(|(&own, &w)| own < 1e-200 && w > 0.0);
        [value, if is_lost { f64::INFINITY } else { misfit }]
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
        let (m, [mut p, mut slope, mut curvature]) =
            (self.weights.len(), [(); 3].map(|()| vec![0.0; z.len()]));
        let height = (PIECE_ENTRIES / self.count).max(256);
        let mut jobs: Vec<_> = pieces(0..m, height).map(|rows| (rows, Vec::new())).collect();
        let [all_p, slopes, curvatures] =
            [&mut p, &mut slope, &mut curvature].map(|all| all.chunks_mut(m.max(1)));
        for ((p, slope), curvature) in all_p.zip(slopes).zip(curvatures) {
            let outs = p.chunks_mut(height).zip(slope.chunks_mut(height)).zip(curvature.chunks_mut(height));
            jobs.iter_mut()
                .zip(outs)
                .for_each(|((_, outs), ((p, slope), curvature))| outs.push([p, slope, curvature]));
        }
        let threads = threads.sized_for(5.0 * z.len() as f64);
        let parts =
            threads.map(jobs.into_iter(), |(rows, mut outs)| self.at_rows(rows, z, shifts, &mut outs));
        let [value, misfit] = [0, 1].map(|sum| parts.iter().map(|part| part[sum]).sum());
        let hessian = Arc::new(Probabilities { count: self.count, p, weights: self.weights.clone() });
        Local { value, misfit, slope, curvature, hessian }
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

    fn is_paired(&self) -> bool {
        true
    }

    fn pair(&self, k: usize, l: usize) -> Vec<f64> {
        let [p, q] = [k, l].map(|k| output(&self.p, k, self.count));
        collect(self.weights.iter().zip(p).zip(q).map(|((w, p), q)| w * p * q))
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
