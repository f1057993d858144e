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

/// Terms go through a buffer of this many, since a plain loop vectorises whatever it holds and a sum does
/// not.
pub const BATCH: usize = 8 * LANES;

/// `N` sums at once, of the terms that `term` gives for each position and the `vectors`' entries there.
/// `keep` is shown each batch of terms.
#[inline(always)]
pub fn batched_sums<const M: usize, const N: usize>(
    vectors: [&[f64]; M],
    term: impl Fn(usize, [f64; M]) -> [f64; N],
    mut keep: impl FnMut(Range<usize>, &[[f64; BATCH]; N]),
) -> [f64; N] {
    let (len, mut lanes, mut buffer) = (vectors[0].len(), [[0.0; LANES]; N], [[0.0; BATCH]; N]);
    assert!(vectors.iter().all(|vector| vector.len() >= len));
    for start in (0..len).step_by(BATCH) {
        let count = BATCH.min(len - start);
        if count < BATCH {
            buffer = [[0.0; BATCH]; N];
        }
        for i in 0..count {
            // SAFETY: the position is below `len`, and no vector is shorter.
            let entries = unsafe { entries_at(&vectors, start + i) };
            buffer.iter_mut().zip(term(start + i, entries)).for_each(|(buffer, term)| buffer[i] = term);
        }
        keep(start..start + count, &buffer);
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

/// The same, of terms that depend on the entries alone.
#[inline(always)]
pub fn sums_along<const M: usize, const N: usize>(
    vectors: [&[f64]; M],
    term: impl Fn([f64; M]) -> [f64; N],
) -> [f64; N] {
    batched_sums(
        vectors,
        #[inline(always)]
        |_, entries| term(entries),
        |_, _| {},
    )
}

#[inline(always)]
pub fn total<S: Real>(lanes: [S; LANES]) -> S {
    ((lanes[0] + lanes[4]) + (lanes[2] + lanes[6])) + ((lanes[1] + lanes[5]) + (lanes[3] + lanes[7]))
}

/// A vector in runs of `L` entries. Its last `L` follow as one more run, with zeros for those that it has
/// had.
struct Runs<'a, S, const L: usize> {
    whole: &'a [[S; L]],
    last: [S; L],
    len: usize,
}

impl<'a, S: Real, const L: usize> Runs<'a, S, L> {
    /// It must have at least `L` entries.
    #[inline(always)]
    fn new(vector: &'a [S]) -> Self {
        let ((whole, tail), mut last) = (vector.as_chunks(), [S::of(0.0); L]);
        last[L - tail.len()..].copy_from_slice(tail);
        Self { whole, last, len: vector.len() }
    }

    #[inline(always)]
    fn dots<T: Entry, const N: usize>(&self, vectors: [&[T]; N]) -> [S; N] {
        let heads: [&[[T; L]]; N] = from_fn(|v| &vectors[v].as_chunks().0[..self.whole.len()]);
        let mut lanes = [[S::of(0.0); L]; N];
        for (i, run) in self.whole.iter().enumerate() {
            for v in 0..N {
                let entries = heads[v][i];
                for lane in 0..L {
                    lanes[v][lane] += S::of(entries[lane].wide()) * run[lane];
                }
            }
        }
        // Hiding the lanes keeps the compiler from vectorising across the vectors instead of along them.
        let mut lanes = std::hint::black_box(lanes);
        for v in 0..N {
            let entries: [T; L] = *vectors[v][..self.len].last_chunk().expect("there is a whole run");
            for lane in 0..L {
                lanes[v][lane] += S::of(entries[lane].wide()) * self.last[lane];
            }
        }
        std::hint::black_box(&mut lanes);
        let mut dots = [S::of(0.0); N];
        for v in 0..N {
            let halves = lanes[v].as_chunks::<LANES>().0;
            dots[v] = total(if L == LANES {
                halves[0]
            } else {
                from_fn(|l| halves[0][l] + halves[L / LANES - 1][l])
            });
        }
        dots
    }
}

#[inline(always)]
fn add_dots_in_lanes<'a, T: Entry, S: Real, const L: usize>(
    vector: impl Fn(usize) -> &'a [T],
    with: &[S],
    out: &mut [S],
) {
    if with.len() < L {
        for (v, out) in out.iter_mut().enumerate() {
            *out += vector(v).iter().zip(with).fold(S::of(0.0), |sum, (a, &b)| sum + S::of(a.wide()) * b);
        }
        return;
    }
    // One vector from each quarter of the list: neighbours in memory then form four long, steady streams.
    let (quarter, with) = (out.len() / 4, Runs::<S, L>::new(with));
    for i in 0..quarter {
        let dots =
            with.dots([vector(i), vector(quarter + i), vector(2 * quarter + i), vector(3 * quarter + i)]);
        for v in 0..4 {
            out[v * quarter + i] += dots[v];
        }
    }
    for (v, out) in out.iter_mut().enumerate().skip(4 * quarter) {
        *out += with.dots([vector(v)])[0];
    }
}

/// Adds to `out[v]` the dot product of `vector(v)` and `with`, summing in the precision of `out`.
pub fn add_dots<'a, T: Entry, S: Real>(vector: impl Fn(usize) -> &'a [T], with: &[S], out: &mut [S]) {
    // Single precision has twice the lanes, to fill the same registers.
    vectorised!(match size_of::<S>() {
        4 => add_dots_in_lanes::<T, S, { 2 * LANES }>(vector, with, out),
        _ => add_dots_in_lanes::<T, S, LANES>(vector, with, out),
    })
}

#[inline(always)]
fn add_run<T: Entry, S: Real, const L: usize>(sums: &mut [S; L], entries: [T; L], factor: S) {
    for lane in 0..L {
        sums[lane] += factor * S::of(entries[lane].wide());
    }
}

#[inline(always)]
fn add_multiples_of<T: Entry, S: Real, const N: usize>(vectors: [&[T]; N], factors: [S; N], out: &mut [S]) {
    const L: usize = 2 * LANES;
    let len = out.len();
    let mut heads: [&[[T; L]]; N] = [&[][..]; N];
    let Some(&(mut last)) = out.last_chunk::<L>() else {
        for v in 0..N {
            out.iter_mut().zip(vectors[v]).for_each(|(out, a)| *out += factors[v] * S::of(a.wide()));
        }
        return;
    };
    for v in 0..N {
        heads[v] = &vectors[v].as_chunks().0[..len / L];
    }
    for (i, out) in out.as_chunks_mut::<L>().0.iter_mut().enumerate() {
        let mut sums = *out;
        for v in 0..N {
            add_run(&mut sums, heads[v][i], factors[v]);
        }
        *out = sums;
        // This keeps the compiler from vectorising across the runs, with gathers.
        std::hint::black_box(());
    }
    // The last run overlaps the one before, and gives the same sums where it does.
    for v in 0..N {
        add_run(&mut last, *vectors[v][..len].last_chunk().expect("there is a whole run"), factors[v]);
    }
    out[len - L..].copy_from_slice(&last);
}

/// Adds to `out` every `factors[v] * vector(v)`, summing in the precision of `out`.
pub fn add_multiples<'a, T: Entry, S: Real>(vector: impl Fn(usize) -> &'a [T], factors: &[S], out: &mut [S]) {
    let sixth = factors.len() / 6;
    vectorised!({
        for i in 0..sixth {
            let (mut vectors, mut multiples) = ([&[][..]; 6], [S::of(0.0); 6]);
            for v in 0..6 {
                (vectors[v], multiples[v]) = (vector(v * sixth + i), factors[v * sixth + i]);
            }
            add_multiples_of(vectors, multiples, out);
        }
        for (v, &factor) in factors.iter().enumerate().skip(6 * sixth) {
            add_multiples_of([vector(v)], [factor], out);
        }
    })
}

pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    let mut dot = [0.0];
    add_dots(|_| a, b, &mut dot);
    dot[0]
}

/// The sum of `weights * a * b`.
pub fn weighted_dot(weights: &[f64], a: &[f64], b: &[f64]) -> f64 {
    vectorised!(sums_along([weights, a, b], |[weight, a, b]| [weight * a * b])[0])
}

pub fn sum(a: &[f64]) -> f64 {
    vectorised!(sums_along([a], |a| a)[0])
}

/// The largest size of some `entries`, but never less than can be divided by; or NaN if there is one.
#[inline(always)]
fn largest_of(entries: impl Iterator<Item = f64>) -> f64 {
    // The bits of numbers that are not negative are ordered as the numbers are, and vectorise.
    let bits = vectorised!(entries.map(|a| a.abs().to_bits() as i64).fold(0, i64::max));
    f64::from_bits(bits as u64).clamp(1e-300, f64::INFINITY)
}

pub fn largest(a: &[f64]) -> f64 {
    largest_of(a.iter().copied())
}

pub fn largest_product(a: &[f64], b: &[f64]) -> f64 {
    largest_of(a.iter().zip(b).map(|(a, b)| a * b))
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

/// The sum of a `term` of two vectors' entries. With no dispatch and few lanes, it suits short ones.
#[inline(always)]
pub fn short_sum(a: &[f64], b: &[f64], term: impl Fn(f64, f64) -> f64) -> f64 {
    let ((a, last_a), (b, last_b)) = (a.as_chunks::<4>(), b.as_chunks::<4>());
    let lanes = a.iter().zip(b).fold([0.0; 4], |lanes, (a, b)| from_fn(|l| lanes[l] + term(a[l], b[l])));
    last_a
        .iter()
        .zip(last_b)
        .fold((lanes[0] + lanes[2]) + (lanes[1] + lanes[3]), |sum, (&a, &b)| sum + term(a, b))
}

#[inline(always)]
pub fn norm(a: &[f64]) -> f64 {
    short_sum(a, a, |a, _| a * a).sqrt()
}

/// `out += factor * a`.
pub fn add(factor: f64, a: &[f64], out: &mut [f64]) {
    let a = &a[..out.len()];
    vectorised!(out.iter_mut().zip(a).for_each(|(out, a)| *out += factor * a))
}

/// The vector of `entry(i)` for `i` in `0..len`.
#[inline(always)]
pub fn tabulate<T>(len: usize, entry: impl FnMut(usize) -> T) -> Vec<T> {
    (0..len).map(entry).collect()
}

/// Like `Iterator::collect`, but on vector instructions.
#[inline(always)]
pub fn collect(entries: impl ExactSizeIterator<Item = f64>) -> Vec<f64> {
    let mut out = Vec::with_capacity(entries.len());
    let pairs = out.spare_capacity_mut().iter_mut().zip(entries);
    let count = vectorised!(pairs.fold(0, |count, (out, entry)| {
        out.write(entry);
        count + 1
    }));
    // SAFETY: the first `count` entries have just been written.
    unsafe { out.set_len(count) };
    out
}

/// The positions of the entries that are not zero.
pub fn nonzeros(x: &[f64]) -> Vec<usize> {
    positions([x], |[x]| x != 0.0)
}

/// `values` at `indices`.
pub fn pick<T: Copy>(values: &[T], indices: &[usize]) -> Vec<T> {
    indices.iter().map(|&i| values[i]).collect()
}

/// The positions at which the `vectors`' entries pass `test`, found quickly if they are few.
#[inline(always)]
pub fn positions<const M: usize>(vectors: [&[f64]; M], test: impl Fn([f64; M]) -> bool) -> Vec<usize> {
    let (len, mut found) = (vectors[0].len(), Vec::new());
    assert!(vectors.iter().all(|vector| vector.len() >= len));
    vectorised!(for start in (0..len).step_by(64) {
        let mut mask = 0u64;
        for i in 0..(len - start).min(64) {
            // SAFETY: the position is below `len`, and no vector is shorter.
            mask |= u64::from(test(unsafe { entries_at(&vectors, start + i) })) << i;
        }
        found.extend((0..mask.count_ones()).map(|_| {
            let lowest = mask.trailing_zeros() as usize;
            mask &= mask - 1;
            start + lowest
        }));
    });
    found
}

/// Has no check, which would leave the end of each batch to scalar instructions.
///
/// # Safety
/// All `vectors` must reach the `position`.
#[inline(always)]
unsafe fn entries_at<const M: usize>(vectors: &[&[f64]; M], position: usize) -> [f64; M] {
    let mut entries = [0.0; M];
    for v in 0..M {
        // SAFETY: the caller has seen to it.
        entries[v] = unsafe { *vectors[v].get_unchecked(position) };
    }
    entries
}
