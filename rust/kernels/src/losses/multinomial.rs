//! `logsumexp(z) - z[b]`, over a row's outputs.
use std::ops::Range;
use std::sync::Arc;

use super::intercepts::InterceptHessian;
use super::joint::{Form, Joint, Local, Operator, output};
use super::{Given, Kind, Traits};
use crate::base::elementary::{exp, ln};
use crate::base::settings::{COST, DAMPING};
use crate::base::vector::{add_dots, add_multiples, collect, positions, sums_along, tabulate, vectorised};
use crate::parallel::split::{pieces, split};
use crate::parallel::threads::Threads;

pub(super) fn build(given: Given) -> Option<Kind> {
    let (&[count], true) = (given.settings, given.has_width(1)) else { return None };
    Some(Kind::Joint(Arc::new(Multinomial::new(count as usize, given.targets, given.weights)?)))
}

/// The predictions that are worked on at a time, and stay in cache.
const PIECE_ENTRIES: usize = 8192;
/// Up to so many classes, the intercepts' Hessian costs no more to make than the products that would solve
/// it.
const FEW_CLASSES: usize = 40;
const ROUNDING: f64 = 64.0 * f64::EPSILON;

/// Each class's numbers in a band of rows.
type Piece<'a> = Vec<&'a mut [f64]>;

pub struct Multinomial {
    count: usize,
    classes: Vec<f64>,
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
        let classes: Vec<f64> = targets.iter().map(|&b| b as usize as f64).collect();
        classes.iter().all(|&class| class < count as f64).then(|| Self {
            count,
            classes,
            weights: weights.into(),
        })
    }

    /// Writes each class's probabilities, slopes and curvatures in some `rows`. Returns their value and
    /// misfit.
    fn at_rows(&self, rows: Range<usize>, z: &[f64], shifts: &[f64], outs: [Piece; 3]) -> [f64; 2] {
        let (w, classes) = (&self.weights[rows.clone()], &self.classes[rows.clone()]);
        let (z, [mut p, mut slope, mut curvature]) = (piece(z, self.count, &rows), outs);
        let mut top = vec![f64::NEG_INFINITY; w.len()];
        let [mut below, mut own, mut others] = [(); 3].map(|()| vec![0.0; w.len()]);
        vectorised!({
            for (z, &shift) in z.iter().zip(shifts) {
                top.iter_mut().zip(*z).for_each(|(top, z)| *top = top.max(z + shift));
            }
            for (k, ((p, z), &shift)) in p.iter_mut().zip(&z).zip(shifts).enumerate() {
                p.iter_mut().zip(*z).zip(&top).for_each(
                    #[inline(always)]
                    |((p, z), top)| *p = exp(z + shift - top),
                );
                // The own class is kept apart, since one less its probability would cancel.
                for (((own, others), &p), &class) in own.iter_mut().zip(&mut others).zip(&**p).zip(classes) {
                    let mine = if class == k as f64 { p } else { 0.0 };
                    (*own, *others) = (*own + mine, *others + (p - mine));
                }
                for (((below, &top), &z), &class) in below.iter_mut().zip(&top).zip(*z).zip(classes) {
                    *below += if class == k as f64 { top - (z + shift) } else { 0.0 };
                }
            }
        });
        let [value, misfit] = vectorised!(sums_along(
            [w, &below, &own, &others],
            #[inline(always)]
            |[w, below, own, others]| {
                let total = own + others;
                [w * (below + ln(total) + (others - (total - own)) / total), w * (others / own.max(1e-200))]
            }
        ));
        let inverses = collect(own.iter().zip(&others).map(|(own, others)| (own + others).recip()));
        vectorised!(for (k, ((p, slope), curvature)) in
            p.iter_mut().zip(&mut slope).zip(&mut curvature).enumerate()
        {
            let outs = p.iter_mut().zip(slope.iter_mut()).zip(curvature.iter_mut());
            let terms = inverses.iter().zip(&others).zip(w).zip(classes);
            outs.zip(terms).for_each(|(((p, slope), curvature), (((&inverse, &others), &w), &class))| {
                let (share, is_own) = (*p * inverse, class == k as f64);
                let rest = if is_own { others * inverse } else { 1.0 - share };
                (*p, *slope, *curvature) = (share, w * if is_own { rest } else { -share }, w * share * rest);
            });
        });
        // A probability that has underflowed leaves the misfit unknown.
        let is_lost = !positions([&own, w], |[own, w]| (own < 1e-200) & (w > 0.0)).is_empty();
        [value, if is_lost { f64::INFINITY } else { misfit }]
    }
}

impl Joint for Multinomial {
    fn traits(&self) -> Traits {
        Traits {
            max_curvature: 0.5,
            is_quadratic: false,
            has_kinks: false,
            first_damping: DAMPING.least_share,
            is_smooth: true,
            cancellation: 0.0,
        }
    }

    fn outputs(&self) -> usize {
        self.count
    }

    fn at(&self, z: &[f64], shifts: &[f64], threads: Threads) -> Local {
        let [mut p, mut slope, mut curvature] = [(); 3].map(|()| vec![0.0; z.len()]);
        let [all_p, slopes, curvatures] =
            [&mut p, &mut slope, &mut curvature].map(|all| in_pieces(all, self.count));
        let jobs = bands(z, self.count).zip(all_p).zip(slopes).zip(curvatures);
        let parts = threads.sized_for(5.0 * z.len() as f64).map(jobs, |(((rows, p), slope), curvature)| {
            self.at_rows(rows, z, shifts, [p, slope, curvature])
        });
        let [value, misfit] = [0, 1].map(|sum| parts.iter().map(|part| part[sum]).sum());
        let hessian = Arc::new(Probabilities { count: self.count, p, weights: self.weights.clone() });
        Local { value, misfit, slope, curvature, hessian }
    }
}

impl Operator for Probabilities {
    fn apply(&self, v: &mut [f64], threads: Threads) {
        let jobs = bands(&self.p, self.count).zip(in_pieces(v, self.count));
        threads.sized_for(COST.vector_entry * self.p.len() as f64).for_each(jobs, |(rows, mut v)| {
            let (p, mut means) = (piece(&self.p, self.count, &rows), vec![0.0; rows.len()]);
            vectorised!({
                for (p, v) in p.iter().zip(&v) {
                    means.iter_mut().zip(*p).zip(&**v).for_each(|((mean, p), v)| *mean += p * v);
                }
                for (p, v) in p.iter().zip(&mut v) {
                    let terms = v.iter_mut().zip(*p).zip(&means).zip(&self.weights[rows.clone()]);
                    terms.for_each(|(((v, p), mean), w)| *v = w * p * (*v - mean));
                }
            })
        })
    }

    fn form(&self) -> Form {
        Form::Paired
    }

    fn pair(&self, k: usize, l: usize) -> Vec<f64> {
        let [p, q] = [k, l].map(|k| output(&self.p, k, self.count));
        collect(self.weights.iter().zip(p).zip(q).map(|((w, p), q)| w * p * q))
    }

    fn of_intercepts(&self, threads: Threads) -> Option<InterceptHessian> {
        let count = self.count;
        if count > FEW_CLASSES {
            let diagonal = threads.sized_for(COST.dense_entry * self.p.len() as f64).map(0..count, |k| {
                let vectors = [output(&self.p, k, count), &self.weights];
                // The rounding of a product is in proportion to `p`, and must not make it indefinite.
                vectorised!(sums_along(vectors, |[p, w]| [w * p * (1.0 - p + ROUNDING)]))[0]
            });
            return Some(InterceptHessian::Implicit(diagonal));
        }
        let threads = threads.sized_for(0.1 * (count * self.p.len()) as f64);
        let mut rows = self.over_bands(count * count, threads, |p, w, out| {
            for k in 1..count {
                let weighted = collect(p[k].iter().zip(w).map(|(p, w)| -w * p));
                add_dots(|l| p[l], &weighted, &mut out[k * count..][..k]);
            }
        });
        for (k, l) in (0..count).flat_map(|k| (0..k).map(move |l| (k, l))) {
            let both = rows[k * count + l];
            rows[l * count + k] = both;
            rows[k * (count + 1)] -= both;
            rows[l * (count + 1)] -= both;
        }
        Some(InterceptHessian::Dense(rows))
    }

    fn times_intercepts(&self, v: &[f64], threads: Threads) -> Vec<f64> {
        self.over_bands(self.count, threads.sized_for(COST.dense_entry * self.p.len() as f64), |p, w, out| {
            let (mut means, mut totals) = (vec![0.0; w.len()], vec![0.0; self.count]);
            add_multiples(|k| p[k], v, &mut means);
            add_dots(|k| p[k], &collect(means.iter().zip(w).map(|(mean, w)| -w * mean)), out);
            add_dots(|k| p[k], w, &mut totals);
            out.iter_mut()
                .zip(totals)
                .zip(v)
                .for_each(|((out, total), v)| *out += (1.0 + ROUNDING) * total * v);
        })
    }
}

impl Probabilities {
    /// A sum of `len` numbers, to which `task` adds for each band of rows, from their probabilities and
    /// weights.
    fn over_bands(
        &self,
        len: usize,
        threads: Threads,
        task: impl Fn(&[&[f64]], &[f64], &mut [f64]) + Sync,
    ) -> Vec<f64> {
        let all: Vec<_> = bands(&self.p, self.count).collect();
        let runs = |parts| split(0..all.len(), parts).collect();
        threads.add_up((len, 1), usize::MAX, runs, |_, run, out: &mut [f64]| {
            for rows in &all[run] {
                task(&piece(&self.p, self.count, rows), &self.weights[rows.clone()], out);
            }
        })
    }
}

/// The rows of some `values` for `count` classes, in bands that stay in cache.
fn bands(values: &[f64], count: usize) -> impl Iterator<Item = Range<usize>> + use<> {
    pieces(0..values.len() / count, (PIECE_ENTRIES / count).max(256))
}

/// Each class's `values` in some `rows`.
fn piece<'a>(values: &'a [f64], count: usize, rows: &Range<usize>) -> Vec<&'a [f64]> {
    tabulate(count, |k| &output(values, k, count)[rows.clone()])
}

/// The same for every band, to be written.
fn in_pieces(values: &mut [f64], count: usize) -> Vec<Piece<'_>> {
    let (rows, m) = (bands(values, count), values.len() / count);
    let mut classes: Vec<&mut [f64]> = values.chunks_mut(m.max(1)).collect();
    rows.map(|rows| classes.iter_mut().filter_map(|class| class.split_off_mut(..rows.len())).collect())
        .collect()
}
