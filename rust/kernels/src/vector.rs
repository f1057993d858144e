//! Dense vector kernels, written once over fixed lanes and compiled for each instruction set.
//!
//! They use no fused multiply-add and fix the order of every sum, so all instruction sets round alike.

use std::array::from_fn;
use std::ops::{Add, Mul};

pub const LANES: usize = 8;

/// `f32` or `f64`.
pub trait Real:
    bytemuck::Pod + Send + Sync + faer::traits::RealField + Add<Output = Self> + Mul<Output = Self>
{
    const EPSILON: f64;
    fn of(value: f64) -> Self;
    fn wide(self) -> f64;
}

macro_rules! real {
    ($type:ty) => {
        impl Real for $type {
            const EPSILON: f64 = <$type>::EPSILON as f64;
            #[inline(always)]
            fn of(value: f64) -> Self {
                value as $type
            }
            #[inline(always)]
            fn wide(self) -> f64 {
                self as f64
            }
        }
    };
}
real!(f32);
real!(f64);

/// Evaluates an expression with the widest vector instructions of this processor: AVX-512, AVX2, NEON or
/// none. What it calls must be `#[inline(always)]` to gain from them.
macro_rules! vectorised {
    ($body:expr) => {
        pulp::Arch::new().dispatch(
            #[inline(always)]
            || $body,
        )
    };
}
pub(crate) use vectorised;

/// `N` sums over `0..len` at once, of the terms that `term` gives.
#[inline(always)]
pub fn sums<const N: usize>(len: usize, mut term: impl FnMut(usize) -> [f64; N]) -> [f64; N] {
    // Terms go through a buffer, since a plain loop vectorises whatever `term` holds and a sum does not.
    const BATCH: usize = 8 * LANES;
    let mut lanes = [[0.0; LANES]; N];
    let mut buffer = [[0.0; BATCH]; N];
    for start in (0..len).step_by(BATCH) {
        let count = BATCH.min(len - start);
        if count < BATCH {
            buffer = [[0.0; BATCH]; N];
        }
        for i in 0..count {
            let terms = term(start + i);
            for (buffer, term) in buffer.iter_mut().zip(terms) {
                buffer[i] = term;
            }
        }
        for (lanes, buffer) in lanes.iter_mut().zip(&buffer) {
            for chunk in buffer.as_chunks::<LANES>().0 {
                *lanes = from_fn(|lane| lanes[lane] + chunk[lane]);
            }
        }
    }
    lanes.map(total)
}

#[inline(always)]
pub fn total(lanes: [f64; LANES]) -> f64 {
    lanes.iter().sum()
}

#[inline(always)]
fn dots_of<T: Real, const N: usize>(vectors: [&[T]; N], with: &[f64]) -> [f64; N] {
    let (chunks, tail) = with.as_chunks::<LANES>();
    let heads: [&[[T; LANES]]; N] = from_fn(|v| &vectors[v].as_chunks().0[..chunks.len()]);
    let mut lanes = [[0.0; LANES]; N];
    for (i, chunk) in chunks.iter().enumerate() {
        for v in 0..N {
            let entries = heads[v][i];
            lanes[v] = from_fn(|lane| lanes[v][lane] + entries[lane].wide() * chunk[lane]);
        }
    }
    // Hiding the lanes keeps the compiler from vectorising across the vectors instead of along them.
    let lanes = std::hint::black_box(lanes);
    from_fn(|v| {
        let rest = vectors[v][chunks.len() * LANES..].iter().zip(tail);
        total(lanes[v]) + rest.map(|(a, b)| a.wide() * b).sum::<f64>()
    })
}

/// Adds to `out[v]` the dot product of `vector(v)` and `with`.
pub fn add_dots<'a, T: Real>(vector: impl Fn(usize) -> &'a [T], with: &[f64], out: &mut [f64]) {
    vectorised!({
        let (fours, rest) = out.as_chunks_mut::<4>();
        for (i, out) in fours.iter_mut().enumerate() {
            let dots = dots_of::<T, 4>(from_fn(|v| vector(4 * i + v)), with);
            *out = from_fn(|v| out[v] + dots[v]);
        }
        for (v, out) in rest.iter_mut().enumerate() {
            *out += dots_of([vector(4 * fours.len() + v)], with)[0];
        }
    })
}

#[inline(always)]
fn add_multiples_of<T: Real, S: Real, const N: usize>(vectors: [&[T]; N], factors: &[S; N], out: &mut [S]) {
    let vectors: [&[T]; N] = from_fn(|v| &vectors[v][..out.len()]);
    let factors = *factors;
    for i in 0..out.len() {
        let mut sum = out[i];
        for v in 0..N {
            sum = sum + factors[v] * S::of(vectors[v][i].wide());
        }
        out[i] = sum;
    }
}

/// Adds to `out` every `factors[v] * vector(v)`, summing in the precision of `out`.
pub fn add_multiples<'a, T: Real, S: Real>(vector: impl Fn(usize) -> &'a [T], factors: &[S], out: &mut [S]) {
    vectorised!({
        let (groups, rest) = factors.as_chunks::<6>();
        for (i, factors) in groups.iter().enumerate() {
            add_multiples_of(from_fn(|v| vector(6 * i + v)), factors, out);
        }
        for (v, &factor) in rest.iter().enumerate() {
            add_multiples_of([vector(6 * groups.len() + v)], &[factor], out);
        }
    })
}

pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    vectorised!(dots_of([a], b)[0])
}

/// The sum of `weights * a * b`.
pub fn weighted_dot(weights: &[f64], a: &[f64], b: &[f64]) -> f64 {
    let (a, b) = (&a[..weights.len()], &b[..weights.len()]);
    vectorised!(sums(weights.len(), |i| [weights[i] * a[i] * b[i]])[0])
}

pub fn sum(a: &[f64]) -> f64 {
    vectorised!(sums(a.len(), |i| [a[i]])[0])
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

/// `values` at `indices`.
pub fn pick<T: Copy>(values: &[T], indices: &[usize]) -> Vec<T> {
    indices.iter().map(|&i| values[i]).collect()
}
