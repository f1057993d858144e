//! A penalty on the moduli of complex coefficients: `g(x) = h(|x|)`, for an `h` that signs do not change.
//!
//! Then `g*(v) = h*(|v|)`, and the prox shrinks each modulus as `h` would, and keeps its phase.

use std::ops::Range;

use super::{Dual, DualPoint, Face, Penalty, Term};
use crate::base::vector::{collect, tabulate, vectorised};

/// By so much a modulus's rounding is magnified, to find the penalty's slope along it.
const MAGNIFIED: f64 = (1 << 24) as f64;

/// Coefficients come in runs of `2 width`: so many real parts, and then their imaginary parts.
pub struct Moduli {
    inner: Box<dyn Penalty>,
    width: usize,
    /// The inner blocks in each of its own, which hold whole runs.
    span: usize,
}

impl Moduli {
    pub fn new(inner: Box<dyn Penalty>, width: usize) -> Self {
        Self { span: if inner.as_separable().is_some() { width } else { 1 }, inner, width }
    }

    fn within(&self, blocks: Range<usize>) -> Range<usize> {
        self.span * blocks.start..self.span * blocks.end
    }

    /// Where the two parts of a complex coefficient are.
    #[inline(always)]
    fn parts(&self, entry: usize) -> [usize; 2] {
        let real = entry + entry / self.width * self.width;
        [real, real + self.width]
    }

    /// A function of each coefficient's two parts.
    #[inline(always)]
    fn each(&self, v: &[f64], of: impl Fn(f64, f64) -> f64) -> Vec<f64> {
        match self.width {
            1 => collect(v.as_chunks().0.iter().map(|&[re, im]| of(re, im))),
            _ => tabulate(v.len() / 2, |entry| of(v[self.parts(entry)[0]], v[self.parts(entry)[1]])),
        }
    }

    fn moduli(&self, v: &[f64]) -> Vec<f64> {
        self.each(v, |re, im| (re * re + im * im).sqrt())
    }

    /// Takes each coefficient from its `old` modulus to a `new` one.
    fn rescale(&self, v: &mut [f64], old: &[f64], new: &[f64]) {
        let factors = old.iter().zip(new).map(|(&old, new)| if old > 0.0 { new / old } else { 0.0 });
        // Adding zero turns a negative zero into a plain one.
        match self.width {
            1 => {
                vectorised!(
                    v.as_chunks_mut().0.iter_mut().zip(factors).for_each(|([re, im], factor)| {
                        (*re, *im) = (*re * factor + 0.0, *im * factor + 0.0)
                    })
                )
            }
            _ => factors
                .enumerate()
                .for_each(|(e, factor)| self.parts(e).iter().for_each(|&i| v[i] = v[i] * factor + 0.0)),
        }
    }
}

impl Penalty for Moduli {
    fn blocks(&self) -> usize {
        self.inner.blocks() / self.span
    }

    fn start(&self, block: usize) -> usize {
        2 * self.inner.start(self.span * block)
    }

    fn block_of(&self, column: usize) -> usize {
        self.inner.block_of(column / (2 * self.width) * self.width) / self.span
    }

    fn term(&self, column: usize) -> Term {
        self.inner.term(column / (2 * self.width) * self.width + column % self.width)
    }

    fn value(&self, blocks: Range<usize>, x: &[f64]) -> f64 {
        self.inner.value(self.within(blocks), &self.moduli(x))
    }

    /// The difference of two rounded moduli may have lost its digits, unlike `(|new|^2 - |old|^2) / their
    /// sum`.
    fn change(&self, blocks: Range<usize>, old: &[f64], new: &[f64]) -> f64 {
        let (from, to, blocks) = (self.moduli(old), self.moduli(new), self.within(blocks));
        let squares = collect(old.iter().zip(new).map(|(old, new)| (new - old) * (new + old)));
        let squares = self.each(&squares, |re, im| re + im);
        let beyond = collect(squares.iter().zip(&from).zip(&to).map(|((square, &from), &to)| {
            let lost = square / (from + to) - (to - from);
            if 2.0 * to > from && 2.0 * from > to { to + MAGNIFIED * lost } else { to }
        }));
        self.inner.change(blocks.clone(), &from, &to) + self.inner.change(blocks, &to, &beyond) / MAGNIFIED
    }

    /// The two parts of a coefficient must have one step, up to rounding.
    fn prox(&self, blocks: Range<usize>, v: &mut [f64], steps: &[f64], scale: f64) {
        let old = self.moduli(v);
        let mut new = old.clone();
        self.inner.prox(self.within(blocks), &mut new, &self.each(steps, |re, _| re), scale);
        self.rescale(v, &old, &new);
    }

    fn even_out(&self, metric: &mut [f64]) {
        let mut means = self.each(metric, f64::midpoint);
        self.inner.even_out(&mut means);
        means
            .iter()
            .enumerate()
            .for_each(|(entry, &mean)| self.parts(entry).iter().for_each(|&i| metric[i] = mean));
    }

    fn margins(&self, blocks: Range<usize>, v: &[f64], out: &mut [f64]) {
        if self.span == 1 {
            return self.inner.margins(blocks, &self.moduli(v), out);
        }
        let mut all = vec![0.0; self.span * out.len()];
        self.inner.margins(self.within(blocks), &self.moduli(v), &mut all);
        for (out, run) in out.iter_mut().zip(all.chunks(self.span)) {
            *out = run.iter().copied().fold(f64::INFINITY, f64::min);
        }
    }

    fn gauge(&self, blocks: Range<usize>, v: &[f64]) -> f64 {
        self.inner.gauge(self.within(blocks), &self.moduli(v))
    }

    fn dual(&self, point: DualPoint) -> Dual {
        let noise = |entry: usize| self.parts(entry).map(point.noise).iter().sum();
        self.inner.dual(DualPoint {
            x: &self.moduli(point.x),
            v: &self.moduli(point.v),
            noise: &noise,
            ..point
        })
    }

    /// Beside the inner one's Hessian, `l1 |x|` has the curvature `l1 / |x|` across the phase of `x`.
    fn face(&self, x: &[f64]) -> Face {
        let moduli = self.moduli(x);
        let (inner, mut face) = (self.inner.face(&moduli), Face::default());
        let mut positions = 0..;
        for run in inner.free.chunk_by(|a, b| a / self.width == b / self.width) {
            let (start, positions): (_, Vec<usize>) =
                (face.free.len(), positions.by_ref().take(run.len()).collect());
            for part in 0..2 {
                for (place, (&entry, &position)) in run.iter().zip(&positions).enumerate() {
                    let inverse = if moduli[entry] > 0.0 { moduli[entry].recip() } else { 0.0 };
                    let (phase, across) =
                        (self.parts(entry).map(|i| x[i] * inverse), self.inner.term(entry).l1 * inverse);
                    face.free.push(self.parts(entry)[part]);
                    face.diagonal.push(inner.diagonal[position] + across * phase[1 - part].powi(2));
                    face.partners
                        .push((start + (1 - part) * run.len() + place, -across * phase[0] * phase[1]));
                    face.radial.extend(inner.radial.get(position).map(|radial| radial * phase[part]));
                }
            }
        }
        face.downdates = inner.downdates.iter().map(|at| 2 * at.start..2 * at.end).collect();
        face
    }

    fn is_convex(&self) -> bool {
        self.inner.is_convex()
    }

    fn concave_change(&self, old: &[f64], new: &[f64]) -> f64 {
        if self.is_convex() { 0.0 } else { self.inner.concave_change(&self.moduli(old), &self.moduli(new)) }
    }

    fn add_concave_slope(&self, x: &[f64], factor: f64, slope: &mut [f64]) {
        if !self.is_convex() {
            let (moduli, mut sizes, mut turned) = (self.moduli(x), vec![0.0; x.len() / 2], x.to_vec());
            self.inner.add_concave_slope(&moduli, factor, &mut sizes);
            self.rescale(&mut turned, &moduli, &sizes);
            slope.iter_mut().zip(turned).for_each(|(slope, term)| *slope += term);
        }
    }

    fn is_curved(&self) -> bool {
        true
    }

    fn restricted(&self, blocks: &[usize]) -> Box<dyn Penalty> {
        let inner: Vec<usize> = blocks.iter().flat_map(|&block| self.within(block..block + 1)).collect();
        Box::new(Self::new(self.inner.restricted(&inner), self.width))
    }

    fn scaled(&self, factor: f64) -> Box<dyn Penalty> {
        Box::new(Self::new(self.inner.scaled(factor), self.width))
    }
}
