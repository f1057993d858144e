//! Huber's loss of the seen entries of `M - P Q'`, by the rows of `P`. With an infinite `level`, that is
//! least squares.
//!
//! Given `Q`, the rows of `P` are independent. Each is a weighted ridge problem, whose weights `min(1, level
//! / |r|)` give the least parabola above the loss. Rows of factors are padded with zeros to whole vectors.

use std::array::from_fn;

use crate::base::settings::COST;
use crate::base::vector::{LANES, total, vectorised};
use crate::matrices::seen::Seen;
use crate::parallel::threads::Threads;

type Row<'a> = &'a [[f64; LANES]];

/// A matrix of rows of `width` numbers, which is a multiple of [`LANES`].
#[derive(Clone, Copy)]
pub struct Factor<'a> {
    pub entries: &'a [f64],
    pub width: usize,
}

impl<'a> Factor<'a> {
    #[inline(always)]
    fn row(self, row: usize) -> Row<'a> {
        self.entries[row * self.width..][..self.width].as_chunks().0
    }
}

#[derive(Clone, Copy)]
pub struct Fit<'a> {
    pub seen: Seen<'a>,
    /// `Q`, whole.
    pub other: Factor<'a>,
    pub level: f64,
}

#[inline(always)]
fn dot(a: Row, b: Row) -> f64 {
    total(a.iter().zip(b).fold([0.0; LANES], |sums, (a, b)| from_fn(|l| sums[l] + a[l] * b[l])))
}

/// `out += factor * of(row)`.
#[inline(always)]
fn add(factor: f64, row: Row, out: &mut [f64], of: impl Fn(f64) -> f64) {
    for (out, row) in out.as_chunks_mut::<LANES>().0.iter_mut().zip(row) {
        *out = from_fn(|l| out[l] + factor * of(row[l]));
    }
}

/// The vectors of one row's conjugate gradients, and its entries' residuals, weights and images.
#[derive(Default)]
struct Scratch {
    vectors: Vec<f64>,
    entries: Vec<[f64; 3]>,
}

impl<'a> Fit<'a> {
    /// The index of an entry in the other mode.
    #[inline(always)]
    fn index(self, line: usize, entry: usize) -> usize {
        if self.seen.is_dense() { entry - self.seen.starts[line] } else { self.seen.indices[entry] as usize }
    }

    /// An entry's residual, slope and weight: all zero if it is not seen.
    #[inline(always)]
    fn entry(self, entry: usize, own: Row, other: Row) -> [f64; 3] {
        match self.seen.values[entry] - dot(own, other) {
            residual if residual.abs() <= self.level => [residual, residual, 1.0],
            residual if residual.is_nan() => [0.0; 3],
            residual => [residual, self.level.copysign(residual), self.level / residual.abs()],
        }
    }

    fn entry_work(self, passes: usize) -> f64 {
        COST.dense_entry * (passes * self.other.width) as f64
    }

    /// Lowers the loss plus `sum ridges p^2 / 2` in each row `p` of `own`, by conjugate gradients: at most so
    /// many `steps`, or until the slope has fallen by `forcing`. An infinite ridge holds its column. Returns
    /// the loss.
    pub fn respond(
        self,
        own: &mut [f64],
        ridges: &[f64],
        (steps, forcing): (usize, f64),
        threads: Threads,
    ) -> f64 {
        let losses = self.seen.by_runs((own, ridges.len()), self.entry_work(3), threads, |lines, own| {
            let (mut scratch, mut loss) = (Scratch::default(), 0.0);
            vectorised!(for (line, own) in lines.zip(own.chunks_mut(ridges.len())) {
                loss += self.respond_in(line, own, ridges, (steps, forcing), &mut scratch);
            });
            loss
        });
        losses.iter().sum()
    }

    #[inline(always)]
    fn respond_in(
        self,
        line: usize,
        own: &mut [f64],
        ridges: &[f64],
        (steps, forcing): (usize, f64),
        scratch: &mut Scratch,
    ) -> f64 {
        let (Scratch { vectors, entries }, at, width) = (scratch, self.seen.at(line), own.len());
        vectors.clear();
        vectors.resize(4 * width, 0.0);
        entries.resize(at.len(), [0.0; 3]);
        let (slope, rest) = vectors.split_at_mut(width);
        let (scales, rest) = rest.split_at_mut(width);
        let (direction, product) = rest.split_at_mut(width);
        for (entry, state) in at.clone().zip(entries.iter_mut()) {
            let other = self.other.row(self.index(line, entry));
            let [residual, pull, weight] = self.entry(entry, own.as_chunks().0, other);
            *state = [residual, weight, 0.0];
            add(pull, other, slope, |q| q);
            add(weight, other, scales, |q| q * q);
        }
        let ridge = |k: usize| if ridges[k] < f64::INFINITY { ridges[k] } else { 0.0 };
        for k in 0..width {
            slope[k] -= ridge(k) * own[k];
            scales[k] = if scales[k] + ridges[k] > 0.0 { (scales[k] + ridges[k]).recip() } else { 0.0 };
        }
        let (mut last, mut least) = (f64::INFINITY, 0.0);
        for step in 0..steps {
            product
                .iter_mut()
                .zip(&*slope)
                .zip(&*scales)
                .for_each(|((out, slope), scale)| *out = slope * scale);
            let square = dot(product.as_chunks().0, slope.as_chunks().0);
            if square <= least {
                break;
            }
            least = if step == 0 { forcing * forcing * square } else { least };
            direction.iter_mut().zip(&*product).for_each(|(d, scaled)| *d = scaled + square / last * *d);
            (0..width).for_each(|k| product[k] = ridge(k) * direction[k]);
            for (entry, [_, weight, image]) in at.clone().zip(entries.iter_mut()) {
                let other = self.other.row(self.index(line, entry));
                *image = dot(direction.as_chunks().0, other);
                add(*weight * *image, other, product, |q| q);
            }
            let length = square / dot(direction.as_chunks().0, product.as_chunks().0);
            if !length.is_normal() {
                break;
            }
            add(length, direction.as_chunks().0, own, |d| d);
            add(-length, product.as_chunks().0, slope, |h| h);
            entries.iter_mut().for_each(|[residual, weight, image]| {
                *residual -= if *weight > 0.0 { length * *image } else { 0.0 }
            });
            last = square;
        }
        entries.iter().map(|[residual, ..]| huber(*residual, self.level)).sum()
    }

    /// For each row of `own`: the slopes' product with a `block`, followed by the weights' with its squares
    /// if those are wanted. Also the sums of the loss, of `slope^2` and of `slope * value`.
    pub fn products(
        self,
        own: Factor,
        block: Factor,
        squares: bool,
        threads: Threads,
    ) -> (Vec<f64>, [f64; 3]) {
        let width = block.width * (1 + usize::from(squares));
        let mut out = vec![0.0; width * self.seen.count()];
        let parts = self.seen.by_runs((&mut out, width), self.entry_work(2), threads, |lines, out| {
            let (mut sums, first) = ([0.0; 3], lines.start);
            vectorised!(for line in lines {
                let (out, own) = (&mut out[(line - first) * width..][..width], own.row(line));
                let (product, curvatures) = out.split_at_mut(block.width);
                // Each line is summed by itself, which keeps the rounding of millions of terms small.
                let mut terms = [0.0; 3];
                for entry in self.seen.at(line) {
                    let index = self.index(line, entry);
                    let [residual, slope, weight] = self.entry(entry, own, self.other.row(index));
                    add(slope, block.row(index), product, |b| b);
                    add(weight, block.row(index), curvatures, |b| b * b);
                    let value = if weight > 0.0 { self.seen.values[entry] } else { 0.0 };
                    terms = [
                        terms[0] + huber(residual, self.level),
                        terms[1] + slope * slope,
                        terms[2] + slope * value,
                    ];
                }
                sums = from_fn(|sum| sums[sum] + terms[sum]);
            });
            sums
        });
        (out, from_fn(|sum| parts.iter().map(|part| part[sum]).sum()))
    }

    /// Each entry's slope.
    pub fn slopes(self, own: Factor, threads: Threads) -> Vec<f64> {
        let runs = self.seen.by_runs((&mut [], 0), self.entry_work(1), threads, |lines, _| {
            let mut slopes = Vec::with_capacity(self.seen.starts[lines.end] - self.seen.starts[lines.start]);
            vectorised!(for line in lines {
                for entry in self.seen.at(line) {
                    slopes.push(self.entry(entry, own.row(line), self.other.row(self.index(line, entry)))[1]);
                }
            });
            slopes
        });
        runs.concat()
    }
}

#[inline(always)]
fn huber(residual: f64, level: f64) -> f64 {
    let size = residual.abs();
    if size <= level { 0.5 * size * size } else { level * (size - 0.5 * level) }
}
