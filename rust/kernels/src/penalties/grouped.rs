//! `sum_g strength_g |x_g|` over consecutive groups, plus the terms and bounds of their columns.

use std::ops::Range;
use std::sync::Arc;

use super::term::soft_threshold;
use super::{Dual, DualPoint, Face, Penalty, Separable, Term};
use crate::base::vector::{largest, norm, short_sum, tabulate};

/// Steps that differ by less than this share, in all, differ only by rounding.
const EQUAL_STEPS: f64 = 64.0 * f64::EPSILON;

/// After a Newton step of this relative size, what is left is rounding.
const LAST_RISE: f64 = 1e-8;

/// A slope is plainly over a strength by this share of it, if its greatest entry's error is this share of
/// that.
const PLAIN_EXCESS: f64 = 1e-3;

pub struct Grouped {
    within: Separable,
    starts: Arc<[usize]>,
    strengths: Vec<f64>,
}

impl Grouped {
    pub fn new(within: Separable, starts: Vec<usize>, strengths: Vec<f64>) -> Self {
        assert!(starts.len() == strengths.len() + 1 && starts[strengths.len()] == within.blocks());
        Self { within, starts: starts.into(), strengths }
    }

    /// Each group, with the place of its columns in a slice that covers `blocks`.
    fn each(&self, blocks: Range<usize>) -> impl Iterator<Item = (usize, Range<usize>)> {
        let offset = self.starts[blocks.start];
        blocks.map(move |group| (group, self.starts[group] - offset..self.starts[group + 1] - offset))
    }

    /// The least `t` for which `|soft_threshold(sizes, t l1)| <= t strength`. Newton's method rises to it.
    fn gauge_of(&self, group: usize, size: impl Fn(usize) -> f64) -> f64 {
        let mut t = 0.0;
        loop {
            let (mut square, mut fall) = (0.0, 0.0);
            for (i, column) in self.columns(group..group + 1).enumerate() {
                let l1 = self.within.term(column).l1;
                let left = soft_threshold(size(i), t * l1);
                square += left * left;
                fall += left * l1;
            }
            let (length, strength) = (square.sqrt(), self.strengths[group]);
            let next = t + (length - t * strength) / (strength + fall / length);
            if next > t { t = next } else { return t }
        }
    }

    /// Given the answer's norm `r`, each column is a shrunk and clipped `v`: search for the `r` that fits.
    fn prox_of(&self, group: usize, v: &mut [f64], steps: &[f64], scale: f64) {
        let (first, strength) = (self.starts[group], scale * self.strengths[group]);
        let term = |i: usize| self.within.term(first + i);
        // A ridge term shrinks the point and the step alike.
        let mut shrunk = Vec::new();
        if (0..v.len()).any(|i| term(i).l2 > 0.0) {
            shrunk = tabulate(v.len(), |i| steps[i] / (1.0 + scale * steps[i] * term(i).l2));
            (0..v.len()).for_each(|i| v[i] *= shrunk[i] / steps[i]);
        }
        let steps = if shrunk.is_empty() { steps } else { &shrunk };
        let (mut pull, mut most, mut least_step, mut zero_fits) = (0.0, 0.0, f64::INFINITY, true);
        for (i, v) in v.iter_mut().enumerate() {
            *v = soft_threshold(*v, scale * steps[i] * term(i).l1);
            pull += (term(i).feasible_size(*v) / steps[i]).powi(2);
            most += term(i).clip(*v).powi(2);
            least_step = least_step.min(steps[i]);
            zero_fits &= term(i).clip(0.0) == 0.0;
        }
        if zero_fits && pull.sqrt() <= strength {
            return v.fill(0.0);
        }
        let (mut low, mut high) = (0.0, most.sqrt());
        let mut r = (pull.sqrt() - strength) * least_step;
        for _ in 0..200 {
            if !(low < r && r <= high) {
                r = 0.5 * (low + high);
            }
            let (mut square, mut rise) = (0.0, 0.0);
            for (i, &v) in v.iter().enumerate() {
                let shrink = r / (r + strength * steps[i]);
                let z = term(i).clip(shrink * v);
                square += z * z;
                rise += z * z * if z == shrink * v { shrink } else { 1.0 };
            }
            let misfit = square.sqrt() - r;
            if misfit.abs() <= 4.0 * f64::EPSILON * r || high - low <= f64::EPSILON * high {
                break;
            }
            *(if misfit > 0.0 { &mut low } else { &mut high }) = r;
            // Newton's step for `r / |z(r)| = 1`, which is linear if the steps are equal and nothing clips.
            r += misfit * square / rise;
        }
        for (i, v) in v.iter_mut().enumerate() {
            *v = term(i).clip(*v * if r > 0.0 { r / (r + strength * steps[i]) } else { 0.0 });
        }
    }
}

fn largest_at(v: &[f64]) -> usize {
    let size = largest(v);
    v.iter().position(|entry| entry.abs() == size).unwrap_or(0)
}

/// The prox of `strength` times the norm alone.
#[inline(always)]
fn shrink_norm(v: &mut [f64], steps: &[f64], strength: f64) {
    if strength == 0.0 || short_sum(steps, steps, |step, _| (step - steps[0]).abs()) <= EQUAL_STEPS * steps[0]
    {
        return match 1.0 - strength * steps[0] / norm(v) {
            shrink if shrink > 0.0 => v.iter_mut().for_each(|v| *v *= shrink),
            _ => v.fill(0.0),
        };
    }
    if short_sum(v, steps, |v, step| (v / step).powi(2)).sqrt() <= strength {
        return v.fill(0.0);
    }
    // The answer's norm `r` makes `v / (r + strength steps)` a unit vector. The inverse of that vector's
    // length is concave in `r`, so Newton's method rises to the root.
    let mut r = v.iter().zip(steps).map(|(v, step)| v.abs() - strength * step).fold(0.0, f64::max);
    loop {
        let (square, fall) = v.iter().zip(steps).fold((0.0, 0.0), |(square, fall), (v, step)| {
            let inverse = (r + strength * step).recip();
            (square + (v * inverse).powi(2), fall + (v * inverse).powi(2) * inverse)
        });
        let rise = (square.sqrt() - 1.0) * square / fall;
        r += rise.max(0.0);
        if rise.is_nan() || rise <= LAST_RISE * r {
            return v.iter_mut().zip(steps).for_each(|(v, step)| *v *= r / (r + strength * step));
        }
    }
}

impl Penalty for Grouped {
    fn blocks(&self) -> usize {
        self.strengths.len()
    }

    fn start(&self, block: usize) -> usize {
        self.starts[block]
    }

    fn block_of(&self, column: usize) -> usize {
        self.starts.partition_point(|&start| start <= column) - 1
    }

    fn term(&self, column: usize) -> Term {
        self.within.term(column)
    }

    fn value(&self, blocks: Range<usize>, x: &[f64]) -> f64 {
        let norms = self.each(blocks.clone()).map(|(group, at)| self.strengths[group] * norm(&x[at]));
        norms.sum::<f64>() + self.within.value(self.columns(blocks), x)
    }

    fn change(&self, blocks: Range<usize>, old: &[f64], new: &[f64]) -> f64 {
        let norms = self.each(blocks.clone()).map(|(group, at)| {
            let (old, new) = (&old[at.clone()], &new[at]);
            let squares = short_sum(old, new, |old, new| (new - old) * (new + old));
            if squares == 0.0 { 0.0 } else { self.strengths[group] * squares / (norm(old) + norm(new)) }
        });
        let within =
            if self.within.is_nothing() { 0.0 } else { self.within.change(self.columns(blocks), old, new) };
        norms.sum::<f64>() + within
    }

    fn prox(&self, blocks: Range<usize>, v: &mut [f64], steps: &[f64], scale: f64) {
        let is_plain = self.within.is_nothing();
        for (group, at) in self.each(blocks) {
            let (v, steps) = (&mut v[at.clone()], &steps[at]);
            match is_plain {
                true => shrink_norm(v, steps, scale * self.strengths[group]),
                false => self.prox_of(group, v, steps, scale),
            }
        }
    }

    fn even_out(&self, metric: &mut [f64]) {
        for (_, at) in self.each(0..self.blocks()) {
            let mean =
                short_sum(&metric[at.clone()], &metric[at.clone()], |entry, _| entry) / at.len() as f64;
            if metric[at.clone()].iter().fold(true, |all, &entry| all & (entry > 0.2 * mean)) {
                metric[at].fill(mean);
            }
        }
    }

    fn margins(&self, blocks: Range<usize>, v: &[f64], out: &mut [f64]) {
        if self.within.is_nothing() {
            let margins = self.each(blocks).map(|(group, at)| self.strengths[group] - norm(&v[at]));
            return out.iter_mut().zip(margins).for_each(|(out, margin)| *out = margin);
        }
        let mut margins = vec![0.0; v.len()];
        self.within.margins(self.columns(blocks.clone()), v, &mut margins);
        for ((group, at), out) in self.each(blocks).zip(out) {
            let margins = &margins[at];
            let square =
                short_sum(margins, margins, |margin, _| if margin < 0.0 { margin * margin } else { 0.0 });
            let least = || margins.iter().copied().fold(f64::INFINITY, f64::min);
            *out = self.strengths[group] + if square > 0.0 { -square.sqrt() } else { least() };
        }
    }

    fn gauge(&self, blocks: Range<usize>, v: &[f64]) -> f64 {
        let gauges = self.each(blocks).map(|(group, at)| match self.strengths[group] {
            0.0 => self.within.gauge(self.columns(group..group + 1), &v[at]),
            _ => self
                .gauge_of(group, |i| self.within.term(self.starts[group] + i).feasible_size(v[at.start + i])),
        });
        gauges.fold(0.0, f64::max)
    }

    fn dual(&self, point: DualPoint) -> Dual {
        let duals = self.each(0..self.blocks()).map(|(group, at)| {
            if self.strengths[group] == 0.0 {
                return self.within.dual_of(at, point);
            }
            let (x, v) = (&point.x[at.clone()], &point.v[at.clone()]);
            let length = norm(x);
            let shrink = if length > 0.0 { self.strengths[group] / length } else { 0.0 };
            // A slope that is over the strength by more than its errors is only scaled.
            let excess = if self.within.is_nothing() { norm(v) - self.strengths[group] } else { 0.0 };
            if excess > PLAIN_EXCESS * self.strengths[group]
                && (point.noise)(at.start + largest_at(v)) < PLAIN_EXCESS * excess
            {
                return Dual { scale: self.strengths[group] / norm(v), ..Dual::NOTHING };
            }
            let held = |i: usize| self.within.term(at.start + i).held(x[i], v[i] - shrink * x[i]);
            // As for a single column, an excess within rounding is paid for and not scaled away.
            let mut conjugate = 0.0;
            let sizes = tabulate(x.len(), |i| {
                let ridge = self.within.term(at.start + i).l2 * x[i];
                let size = (v[i] - ridge - held(i)).abs();
                let extra = size - self.within.term(at.start + i).l1 - shrink * x[i].abs();
                let excused = if extra > 0.0 { extra.min((point.noise)(at.start + i)) } else { 0.0 };
                conjugate += (held(i) + 0.5 * ridge) * x[i] + excused * x[i].abs();
                size - excused
            });
            Dual { scale: 1.0 / self.gauge_of(group, |i| sizes[i]).max(1.0), conjugate, unproven: 0.0 }
        });
        duals.fold(Dual::NOTHING, Dual::and)
    }

    fn face(&self, x: &[f64]) -> Face {
        let [diagonal, radial] = [(); 2].map(|()| Vec::with_capacity(x.len()));
        let mut face = Face { free: Vec::with_capacity(x.len()), diagonal, radial, ..Face::default() };
        for (group, at) in self.each(0..self.blocks()) {
            let (length, strength) = (norm(&x[at.clone()]), self.strengths[group]);
            if length == 0.0 && strength > 0.0 {
                continue;
            }
            let (start, inverse) = (face.free.len(), if strength > 0.0 { length.recip() } else { 0.0 });
            let (curvature, root) = (strength * inverse, (strength * inverse).sqrt());
            if self.within.is_nothing() {
                face.free.extend(at);
                face.diagonal.resize(face.free.len(), curvature);
            } else {
                face.free.extend(at.filter(|&j| self.within.term(j).is_smooth_at(x[j])));
                face.diagonal.extend(face.free[start..].iter().map(|&j| curvature + self.within.term(j).l2));
            }
            face.radial.extend(face.free[start..].iter().map(|&j| root * (x[j] * inverse)));
            face.downdates.push(start..face.free.len());
        }
        face
    }

    fn as_norms(&self) -> Option<(&[f64], f64)> {
        Some((&self.strengths[..], self.within.as_ridge()?))
            .filter(|(strengths, _)| strengths.iter().all(|&lam| lam > 0.0))
    }

    fn is_curved(&self) -> bool {
        true
    }

    fn restricted(&self, blocks: &[usize]) -> Box<dyn Penalty> {
        let (mut columns, mut starts) = (Vec::new(), vec![0]);
        for &group in blocks {
            columns.extend(self.columns(group..group + 1));
            starts.push(columns.len());
        }
        let strengths = blocks.iter().map(|&group| self.strengths[group]).collect();
        Box::new(Self::new(self.within.select(&columns), starts, strengths))
    }

    fn scaled(&self, factor: f64) -> Box<dyn Penalty> {
        let strengths = tabulate(self.blocks(), |group| factor * self.strengths[group]);
        Box::new(Self { within: self.within.times(factor), starts: self.starts.clone(), strengths })
    }
}
