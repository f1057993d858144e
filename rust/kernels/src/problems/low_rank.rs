//! Huber's loss of the seen entries of `M - P Q'`, by the rows of `P`. With an infinite `level`, that is
//! least squares.
//!
//! Given `Q`, the rows of `P` are independent. Each is a weighted ridge problem, whose weights `min(1, level
//! / |r|)` give the least parabola above the loss. Rows of factors are padded with zeros to whole vectors.

use std::array::from_fn;
use std::ops::Range;

use crate::base::settings::COST;
use crate::base::vector::{LANES, total, vectorised};
use crate::matrices::seen::Seen;
use crate::parallel::threads::Threads;

/// A line is gone through in batches of so many entries, whose rows then stay in the nearest cache.
const BATCH: usize = 64;

/// Calls a method for each tile of at most four vectors, which fits the registers, along a `vector`.
macro_rules! by_tiles {
    ($factor:ident.$method:ident($vector:expr, $($argument:expr),*)) => {
        for start in (0..$factor.width).step_by(4 * LANES) {
            match ($factor.width - start) / LANES {
                1 => $factor.$method::<1>(start, $vector, $($argument),*),
                2 => $factor.$method::<2>(start, $vector, $($argument),*),
                3 => $factor.$method::<3>(start, $vector, $($argument),*),
                _ => $factor.$method::<4>(start, $vector, $($argument),*),
            }
        }
    };
}

/// A matrix of rows of `width` numbers, which is a multiple of [`LANES`].
#[derive(Clone, Copy)]
pub struct Factor<'a> {
    pub entries: &'a [f64],
    pub width: usize,
}

#[inline(always)]
fn tile<const N: usize>(numbers: &[f64], start: usize) -> &[[f64; LANES]; N] {
    numbers[start..start + N * LANES].as_chunks().0.first_chunk().expect("it has that length")
}

impl<'a> Factor<'a> {
    #[inline(always)]
    fn row(self, row: usize) -> &'a [f64] {
        &self.entries[row * self.width..][..self.width]
    }

    /// The product with it of the sparse matrix that has these `factors` in place of the `seen` entries.
    pub fn multiplied(self, seen: Seen, factors: &[f64], threads: Threads) -> Vec<f64> {
        let mut out = vec![0.0; self.width * seen.count()];
        seen.by_runs((&mut out, self.width), COST.dense_entry * self.width as f64, threads, |lines, out| {
            vectorised!(for (line, out) in lines.zip(out.chunks_mut(self.width)) {
                self.add(out, &seen.indices[seen.at(line)], &factors[seen.at(line)], |q| q);
            })
        });
        out
    }

    /// `out[i] = vector . row(rows[i])`.
    #[inline(always)]
    fn dots(self, vector: &[f64], rows: &[u32], out: &mut [f64]) {
        out.fill(0.0);
        by_tiles!(self.add_tile_dots(vector, rows, out));
    }

    #[inline(always)]
    fn add_tile_dots<const N: usize>(self, start: usize, vector: &[f64], rows: &[u32], out: &mut [f64]) {
        let own = *tile::<N>(vector, start);
        for (out, &row) in out.iter_mut().zip(rows) {
            let other = tile::<N>(self.entries, row as usize * self.width + start);
            let mut sums: [f64; LANES] = from_fn(|l| own[0][l] * other[0][l]);
            for k in 1..N {
                sums = from_fn(|l| sums[l] + own[k][l] * other[k][l]);
            }
            *out += total(sums);
        }
    }

    /// `out += sum_i factors[i] * of(row(rows[i]))`.
    #[inline(always)]
    fn add(self, out: &mut [f64], rows: &[u32], factors: &[f64], of: impl Fn(f64) -> f64 + Copy) {
        if !out.is_empty() {
            by_tiles!(self.add_tile(out, rows, factors, of));
        }
    }

    #[inline(always)]
    fn add_tile<const N: usize>(
        self,
        start: usize,
        out: &mut [f64],
        rows: &[u32],
        factors: &[f64],
        of: impl Fn(f64) -> f64,
    ) {
        let mut sums = *tile::<N>(out, start);
        for (&factor, &row) in factors.iter().zip(rows) {
            let other = tile::<N>(self.entries, row as usize * self.width + start);
            for k in 0..N {
                sums[k] = from_fn(|l| sums[k][l] + factor * of(other[k][l]));
            }
        }
        out[start..start + N * LANES].copy_from_slice(sums.as_flattened());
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
fn dot(a: &[f64], b: &[f64]) -> f64 {
    let pairs = a.as_chunks::<LANES>().0.iter().zip(b.as_chunks::<LANES>().0);
    total(pairs.fold([0.0; LANES], |sums, (a, b)| from_fn(|l| sums[l] + a[l] * b[l])))
}

/// `sum_i term(a[i], b[i])`, lane by lane.
#[inline(always)]
fn sum_of(a: &[f64], b: &[f64], term: impl Fn(f64, f64) -> f64) -> f64 {
    let ((a, a_rest), (b, b_rest)) = (a.as_chunks::<LANES>(), b.as_chunks::<LANES>());
    let sums = a.iter().zip(b).fold([0.0; LANES], |sums, (a, b)| from_fn(|l| sums[l] + term(a[l], b[l])));
    a_rest.iter().zip(b_rest).fold(total(sums), |sum, (&a, &b)| sum + term(a, b))
}

/// The vectors of one row's conjugate gradients; and its entries' residuals, weights and images.
#[derive(Default)]
struct Scratch {
    vectors: Vec<f64>,
    entries: [Vec<f64>; 3],
}

impl<'a> Fit<'a> {
    /// What stands for the indices of dense lines.
    fn every_index(self) -> Vec<u32> {
        let count = if self.seen.is_dense() { self.other.entries.len() / self.other.width } else { 0 };
        (0..count as u32).collect()
    }

    /// A line's indices in the other mode, and its values.
    #[inline(always)]
    fn line<'b>(self, line: usize, every: &'b [u32]) -> (&'b [u32], &'a [f64])
    where
        'a: 'b,
    {
        let at = self.seen.at(line);
        (if self.seen.is_dense() { every } else { &self.seen.indices[at.clone()] }, &self.seen.values[at])
    }

    /// Some entries' residuals, slopes and weights: all zero for one that is not seen.
    #[inline(always)]
    fn evaluate(
        self,
        own: &[f64],
        rows: &[u32],
        values: &[f64],
        [residuals, slopes, weights]: [&mut [f64]; 3],
    ) {
        self.other.dots(own, rows, residuals);
        for (((residual, slope), weight), value) in residuals.iter_mut().zip(slopes).zip(weights).zip(values)
        {
            *residual = if value.is_nan() { 0.0 } else { value - *residual };
            *slope = residual.max(-self.level).min(self.level);
            *weight = if value.is_nan() {
                0.0
            } else if residual.abs() <= self.level {
                1.0
            } else {
                self.level / residual.abs()
            };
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
            let (mut scratch, mut loss, every) = (Scratch::default(), 0.0, self.every_index());
            vectorised!(for (line, own) in lines.zip(own.chunks_mut(ridges.len())) {
                loss += self.respond_in(self.line(line, &every), own, ridges, (steps, forcing), &mut scratch);
            });
            loss
        });
        losses.iter().sum()
    }

    #[inline(always)]
    fn respond_in(
        self,
        (rows, values): (&[u32], &[f64]),
        own: &mut [f64],
        ridges: &[f64],
        (steps, forcing): (usize, f64),
        Scratch { vectors, entries }: &mut Scratch,
    ) -> f64 {
        let (width, mut pulls) = (own.len(), [0.0; BATCH]);
        vectors.clear();
        vectors.resize(4 * width, 0.0);
        let [residuals, weights, images] = entries.each_mut().map(|all| {
            all.resize(all.len().max(rows.len()), 0.0);
            &mut all[..rows.len()]
        });
        let (slope, rest) = vectors.split_at_mut(width);
        let (scales, rest) = rest.split_at_mut(width);
        let (direction, product) = rest.split_at_mut(width);
        for at in batches(rows.len()) {
            let (rows, pulls, weights) =
                (&rows[at.clone()], &mut pulls[..at.len()], &mut weights[at.clone()]);
            self.evaluate(own, rows, &values[at.clone()], [&mut residuals[at], pulls, weights]);
            self.other.add(slope, rows, pulls, |q| q);
            self.other.add(scales, rows, weights, |q| q * q);
        }
        let ridge = |ridge: f64| if ridge < f64::INFINITY { ridge } else { 0.0 };
        for (((slope, scale), own), &its) in slope.iter_mut().zip(&mut *scales).zip(&*own).zip(ridges) {
            *slope -= ridge(its) * own;
            *scale = if *scale + its > 0.0 { (*scale + its).recip() } else { 0.0 };
        }
        let (mut last, mut least) = (f64::INFINITY, 0.0);
        for step in 0..steps {
            product
                .iter_mut()
                .zip(&*slope)
                .zip(&*scales)
                .for_each(|((out, slope), scale)| *out = slope * scale);
            let square = dot(product, slope);
            if square <= least {
                break;
            }
            least = if step == 0 { forcing * forcing * square } else { least };
            for ((d, product), &its) in direction.iter_mut().zip(&mut *product).zip(ridges) {
                *d = *product + square / last * *d;
                *product = ridge(its) * *d;
            }
            for at in batches(rows.len()) {
                let (rows, pulls, images) =
                    (&rows[at.clone()], &mut pulls[..at.len()], &mut images[at.clone()]);
                self.other.dots(direction, rows, images);
                for ((pull, image), &weight) in pulls.iter_mut().zip(images).zip(&weights[at]) {
                    (*pull, *image) = (weight * *image, if weight > 0.0 { *image } else { 0.0 });
                }
                self.other.add(product, rows, pulls, |q| q);
            }
            let length = square / dot(direction, product);
            if !length.is_normal() {
                break;
            }
            own.iter_mut().zip(&*direction).for_each(|(own, d)| *own += length * d);
            slope.iter_mut().zip(&*product).for_each(|(slope, h)| *slope -= length * h);
            residuals.iter_mut().zip(&*images).for_each(|(residual, image)| *residual -= length * image);
            last = square;
        }
        sum_of(residuals, residuals, |residual, _| huber(residual, self.level))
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
            let (mut sums, mut scratch, every) = ([0.0; 3], [[0.0; BATCH]; 3], self.every_index());
            vectorised!(for (line, out) in lines.zip(out.chunks_mut(width)) {
                let ((rows, values), (product, curvatures)) =
                    (self.line(line, &every), out.split_at_mut(block.width));
                // Each line is summed by itself, which keeps the rounding of millions of terms small.
                let mut terms = [0.0; 3];
                for at in batches(rows.len()) {
                    let (rows, values) = (&rows[at.clone()], &values[at]);
                    let [residuals, slopes, weights] = &mut scratch;
                    let [residuals, slopes, weights] =
                        [&mut residuals[..rows.len()], &mut slopes[..rows.len()], &mut weights[..rows.len()]];
                    self.evaluate(own.row(line), rows, values, [residuals, slopes, weights]);
                    block.add(product, rows, slopes, |b| b);
                    block.add(curvatures, rows, weights, |b| b * b);
                    terms[0] += sum_of(residuals, residuals, |residual, _| huber(residual, self.level));
                    terms[1] += sum_of(slopes, slopes, |a, b| a * b);
                    terms[2] += sum_of(
                        slopes,
                        values,
                        |slope, value| if value.is_nan() { 0.0 } else { slope * value },
                    );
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
            let mut all = Vec::with_capacity(self.seen.starts[lines.end] - self.seen.starts[lines.start]);
            let ([mut residuals, mut slopes, mut weights], every) = ([[0.0; BATCH]; 3], self.every_index());
            vectorised!(for line in lines {
                let (rows, values) = self.line(line, &every);
                for at in batches(rows.len()) {
                    let (count, rows) = (at.len(), &rows[at.clone()]);
                    self.evaluate(
                        own.row(line),
                        rows,
                        &values[at],
                        [&mut residuals[..count], &mut slopes, &mut weights],
                    );
                    all.extend_from_slice(&slopes[..count]);
                }
            });
            all
        });
        runs.concat()
    }
}

#[inline(always)]
fn batches(count: usize) -> impl Iterator<Item = Range<usize>> {
    (0..count).step_by(BATCH).map(move |start| start..count.min(start + BATCH))
}

#[inline(always)]
fn huber(residual: f64, level: f64) -> f64 {
    let size = residual.abs();
    if size <= level { 0.5 * size * size } else { level * (size - 0.5 * level) }
}
