//! Dense vector kernels, written once over fixed lanes and compiled for each instruction set.
//!
//! They use no fused multiply-add and fix the order of every sum, so all instruction sets round alike.

use std::array::from_fn;
use std::ops::{Add, AddAssign, Mul, Range};

pub(crate) use super::dispatch::vectorised;

pub const LANES: usize = 8;

/// A number in a matrix.
pub trait Entry: bytemuck::Pod + Send + Sync {
    fn wide(self) -> f64;
}

impl<T: bytemuck::Pod + Send + Sync + Into<f64>> Entry for T {
    #[inline(always)]
    fn wide(self) -> f64 {
        self.into()
    }
}

/// `f32` or `f64`.
pub trait Real:
    Entry + Default + faer::traits::RealField + Add<Output = Self> + AddAssign + Mul<Output = Self>
{
    const EPSILON: f64;
    fn of(value: f64) -> Self;
    fn buffer(values: &mut Vec<Self>) -> Buffer<'_>;
}

/// A vector of either kind.
pub enum Buffer<'a> {
    Single(&'a mut Vec<f32>),
    Double(&'a mut Vec<f64>),
}

macro_rules! real {
    ($type:ty, $variant:ident) => {
        impl Real for $type {
            const EPSILON: f64 = <$type>::EPSILON as f64;
            #[inline(always)]
            fn of(value: f64) -> Self {
                value as $type
            }
            fn buffer(values: &mut Vec<Self>) -> Buffer<'_> {
                Buffer::$variant(values)
            }
        }
    };
}
real!(f32, Single);
real!(f64, Double);

/// Terms go through a buffer of this many, since a plain loop vectorises whatever it holds and a sum does not.
pub const BATCH: usize = 8 * LANES;

/// `N` sums over `0..len` at once, of the terms that `fill` writes for each batch.
#[inline(always)]
pub fn batched_sums<const N: usize>(
    len: usize,
    mut fill: impl FnMut(Range<usize>, &mut [[f64; BATCH]; N]),
) -> [f64; N] {
    let (mut lanes, mut buffer) = ([[0.0; LANES]; N], [[0.0; BATCH]; N]);
    for start in (0..len).step_by(BATCH) {
        if len - start < BATCH {
            buffer = [[0.0; BATCH]; N];
        }
        fill(start..start + BATCH.min(len - start), &mut buffer);
        for (lanes, buffer) in lanes.iter_mut().zip(&buffer) {
            for chunk in buffer.as_chunks::<LANES>().0 {
                *lanes = from_fn(|lane| lanes[lane] + chunk[lane]);
            }
            if N > 1 {
                // This keeps the compiler from vectorising across the sums, with gathers.
                std::hint::black_box(());
            }
        }
    }
    lanes.map(total)
}

/// The same, of the terms that `term` gives.
#[inline(always)]
pub fn sums<const N: usize>(len: usize, mut term: impl FnMut(usize) -> [f64; N]) -> [f64; N] {
    batched_sums(
        len,
        #[inline(always)]
        |at, buffer| {
            for i in 0..at.len().min(BATCH) {
                buffer.iter_mut().zip(term(at.start + i)).for_each(|(buffer, term)| buffer[i] = term);
            }
        },
    )
}

/// The same along some vectors. With no index to check, no part of a batch is left to scalar instructions.
#[inline(always)]
pub fn sums_along<const M: usize, const N: usize>(
    vectors: [&[f64]; M],
    term: impl Fn([f64; M]) -> [f64; N],
) -> [f64; N] {
    batched_sums(
        vectors[0].len(),
        #[inline(always)]
        |at, buffer| {
            let count = at.len().min(BATCH);
            let parts: [&[f64]; M] = from_fn(
                #[inline(always)]
                |v| &vectors[v][at.start..][..count],
            );
            for i in 0..count {
                let terms = term(from_fn(
                    #[inline(always)]
                    |v| parts[v][i],
                ));
                buffer.iter_mut().zip(terms).for_each(|(buffer, term)| buffer[i] = term);
            }
        },
    )
}

#[inline(always)]
pub fn total<S: Real>(lanes: [S; LANES]) -> S {
    ((lanes[0] + lanes[4]) + (lanes[2] + lanes[6])) + ((lanes[1] + lanes[5]) + (lanes[3] + lanes[7]))
}

#[inline(always)]
fn dots_of<T: Entry, S: Real, const N: usize>(vectors: [&[T]; N], with: &[S]) -> [S; N] {
    let (chunks, tail) = with.as_chunks::<LANES>();
    let heads: [&[[T; LANES]]; N] = from_fn(|v| &vectors[v].as_chunks().0[..chunks.len()]);
    let mut lanes = [[S::of(0.0); LANES]; N];
    for (i, chunk) in chunks.iter().enumerate() {
        for v in 0..N {
            let entries = heads[v][i];
            lanes[v] = from_fn(|lane| lanes[v][lane] + S::of(entries[lane].wide()) * chunk[lane]);
        }
    }
    // Hiding the lanes keeps the compiler from vectorising across the vectors instead of along them.
    let lanes = std::hint::black_box(lanes);
    let mut dots = [S::of(0.0); N];
    for v in 0..N {
        dots[v] = total(lanes[v]);
        for (a, b) in vectors[v][chunks.len() * LANES..].iter().zip(tail) {
            dots[v] += S::of(a.wide()) * *b;
        }
    }
    dots
}

/// Adds to `out[v]` the dot product of `vector(v)` and `with`, summing in the precision of `out`.
pub fn add_dots<'a, T: Entry, S: Real>(vector: impl Fn(usize) -> &'a [T], with: &[S], out: &mut [S]) {
    // One vector from each quarter of the list: neighbours in memory then form four long, steady streams.
    let quarter = out.len() / 4;
    vectorised!({
        for i in 0..quarter {
            let dots = dots_of(
                [vector(i), vector(quarter + i), vector(2 * quarter + i), vector(3 * quarter + i)],
                with,
            );
            for v in 0..4 {
                out[v * quarter + i] += dots[v];
            }
        }
        for (v, out) in out.iter_mut().enumerate().skip(4 * quarter) {
            *out += dots_of([vector(v)], with)[0];
        }
    })
}

#[inline(always)]
fn add_multiples_of<T: Entry, S: Real, const N: usize>(vectors: [&[T]; N], factors: &[S; N], out: &mut [S]) {
    let vectors: [&[T]; N] = from_fn(|v| &vectors[v][..out.len()]);
    let factors = *factors;
    for i in 0..out.len() {
        let mut sum = out[i];
        for v in 0..N {
            sum += factors[v] * S::of(vectors[v][i].wide());
        }
        out[i] = sum;
    }
}

/// Adds to `out` every `factors[v] * vector(v)`, summing in the precision of `out`.
pub fn add_multiples<'a, T: Entry, S: Real>(vector: impl Fn(usize) -> &'a [T], factors: &[S], out: &mut [S]) {
    let sixth = factors.len() / 6;
    vectorised!({
        for i in 0..sixth {
            add_multiples_of::<T, S, 6>(
                from_fn(|v| vector(v * sixth + i)),
                &from_fn(|v| factors[v * sixth + i]),
                out,
            );
        }
        for (v, &factor) in factors.iter().enumerate().skip(6 * sixth) {
            add_multiples_of([vector(v)], &[factor], out);
        }
    })
}

pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    vectorised!(dots_of([a], b)[0])
}

/// The sum of `weights * a * b`.
pub fn weighted_dot(weights: &[f64], a: &[f64], b: &[f64]) -> f64 {
    vectorised!(sums_along([weights, a, b], |[weight, a, b]| [weight * a * b])[0])
}

pub fn sum(a: &[f64]) -> f64 {
    vectorised!(sums_along([a], |a| a)[0])
}

/// The largest size of an entry, but never less than can be divided by.
pub fn largest(a: &[f64]) -> f64 {
    // The bits of numbers that are not negative are ordered as the numbers are, and vectorise.
    f64::from_bits(vectorised!(a.iter().map(|a| a.abs().to_bits() as i64).fold(0, i64::max)) as u64)
        .max(1e-300)
}

/// The same for the products of two vectors' entries.
pub fn largest_product(a: &[f64], b: &[f64]) -> f64 {
    let bits = vectorised!(a.iter().zip(b).map(|(a, b)| (a * b).abs().to_bits() as i64).fold(0, i64::max));
    f64::from_bits(bits as u64).max(1e-300)
}

/// Numbers too small to matter would be subnormal in single-precision products, and slow.
#[inline(always)]
pub fn flushed(value: f64) -> f64 {
    if value.abs() < 1e-18 { 0.0 } else { value }
}

/// `values / size` in the precision `T`. With their `largest` as `size`, any values fit its range.
pub fn narrowed<T: Real>(values: &[f64], size: f64) -> Vec<T> {
    let mut out = vec![T::of(0.0); values.len()];
    vectorised!(
        out.iter_mut().zip(values).for_each(|(out, value)| *out = T::of(flushed(value * size.recip())))
    );
    out
}

pub fn norm(a: &[f64]) -> f64 {
    a.iter().map(|a| a * a).sum::<f64>().sqrt()
}

/// `out += factor * a`.
pub fn add(factor: f64, a: &[f64], out: &mut [f64]) {
    vectorised!(add_multiples_of([a], &[factor], out))
}

/// The vector of `entry(i)` for `i` in `0..len`.
#[inline(always)]
pub fn tabulate<T>(len: usize, entry: impl FnMut(usize) -> T) -> Vec<T> {
    (0..len).map(entry).collect()
}

/// Like `Iterator::collect`, but on vector instructions.
#[inline(always)]
pub fn collect(entries: impl ExactSizeIterator<Item = f64>) -> Vec<f64> {
    let mut out = vec![0.0; entries.len()];
    vectorised!(out.iter_mut().zip(entries).for_each(|(out, entry)| *out = entry));
    out
}

/// The positions of the entries that are not zero, found quickly if they are few.
pub fn nonzeros(x: &[f64]) -> Vec<usize> {
    let mut found = Vec::new();
    vectorised!(for (number, run) in x.chunks(32).enumerate() {
        if run.iter().fold(0, |bits, x| bits | x.to_bits()) != 0 {
            found.extend((0..run.len()).filter(|&i| run[i] != 0.0).map(|i| 32 * number + i));
        }
    });
    found
}

/// `values` at `indices`.
pub fn pick<T: Copy>(values: &[T], indices: &[usize]) -> Vec<T> {
    indices.iter().map(|&i| values[i]).collect()
}

/// The positions in `values` that pass `test`, found without a branch on it.
#[inline(always)]
pub fn positions(values: &[f64], test: impl Fn(usize, f64) -> bool) -> Vec<usize> {
    let (mut found, mut count) = (vec![0; values.len()], 0);
    for (position, &value) in values.iter().enumerate() {
        found[count] = position;
        count += usize::from(test(position, value));
    }
    found.truncate(count);
    found
}
