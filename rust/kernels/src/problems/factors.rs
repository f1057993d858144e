//! The response of one factor in a factorisation of a matrix or a tensor: whole, or from its seen entries.

use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};

use crate::base::settings::COST;
use crate::base::vector::{add_multiples, short_sum, tabulate, vectorised};
use crate::matrices::seen::Seen;
use crate::parallel::split::pieces;
use crate::parallel::threads::Threads;

/// The entries whose products with the other factors are formed at a time.
const PANEL: usize = 256;
/// The proximal term that keeps a row with few entries solvable, as a share of each curvature.
const RIDGE: f64 = 1e-9;
const SWEEPS: usize = 6;

/// Lowers `f' G f / 2 - c' f` over `f >= 0`, for each column `f` of `factor` and `c` of `cross`.
/// Both hold one component after another, and `gram` is `G`.
pub fn improve(
    factor: &mut [f64],
    gram: &[f64],
    cross: &[f64],
    rank: usize,
    sweeps: usize,
    threads: Threads,
) {
    let (len, minus) = (factor.len() / rank, tabulate(gram.len(), |i| -gram[i]));
    // A tile of all components stays in the first-level cache through the sweeps.
    let size = (3072 / rank).next_multiple_of(16).max(16);
    let mut tiles = tabulate(len.div_ceil(size), |_| Vec::with_capacity(rank));
    for component in factor.chunks_mut(len.max(1)) {
        tiles.iter_mut().zip(component.chunks_mut(size)).for_each(|(tile, part)| tile.push(part));
    }
    let threads = threads.sized_for(COST.cached_byte * (4 * len * rank * rank * sweeps) as f64);
    threads.for_each(pieces(0..len, size).zip(tiles), |(at, mut tile)| {
        let mut slope = Vec::new();
        for k in (0..sweeps).flat_map(|_| 0..rank).filter(|&k| gram[k * rank + k] > 0.0) {
            slope.clear();
            slope.extend_from_slice(&cross[k * len..][at.clone()]);
            add_multiples(|other| &*tile[other], &minus[k * rank..][..rank], &mut slope);
            let step = gram[k * rank + k].recip();
            vectorised!(
                tile[k].iter_mut().zip(&slope).for_each(|(f, slope)| *f = (*f + step * slope).max(0.0))
            );
        }
    });
}

/// Least squares on the seen entries, for each row of one mode's factor. All factors go row after row.
#[derive(Clone, Copy)]
pub struct Gaps<'a> {
    pub seen: Seen<'a>,
    pub others: &'a [&'a [f64]],
    pub rank: usize,
    pub is_nonnegative: bool,
    /// Each component is drawn towards zero by this share of its curvature.
    pub damping: f64,
}

impl Gaps<'_> {
    /// Has each row of `own` respond. Returns the loss after that, and the squared stationarity before.
    pub fn respond(self, own: &mut [f64], threads: Threads) -> [f64; 2] {
        let (rank, work) =
            (self.rank, COST.dense_entry * (self.rank * (self.rank + self.others.len())) as f64);
        let parts = self.seen.by_runs((own, rank), work, threads, |lines, own| {
            let (mut panel, mut gram) = (vec![0.0; PANEL * (rank + 1)], vec![0.0; (rank + 1) * (rank + 1)]);
            lines.zip(own.chunks_mut(rank)).fold([0.0; 2], |sums, (line, own)| {
                // A row with no entries has nothing to say.
                if self.seen.at(line).is_empty() {
                    own.fill(0.0);
                }
                self.gram_of(line, own, &mut panel, &mut gram);
                let [loss, square] = self.solve(&gram, own);
                [sums[0] + loss, sums[1] + square]
            })
        });
        [0, 1].map(|sum| parts.iter().map(|part| part[sum]).sum())
    }

    /// That of the entries' products of the other factors, and last of their residuals.
    fn gram_of(self, line: usize, own: &[f64], panel: &mut [f64], gram: &mut [f64]) {
        let (rank, modes) = (self.rank, self.others.len());
        gram.fill(0.0);
        for entries in pieces(self.seen.at(line), PANEL) {
            vectorised!(for (entry, row) in entries.clone().zip(panel.chunks_mut(rank + 1)) {
                let of = |mode: usize| {
                    &self.others[mode][self.seen.indices[modes * entry + mode] as usize * rank..][..rank]
                };
                let (product, last) = (&mut row[..rank], of(modes - 1));
                match modes {
                    1 => product.copy_from_slice(last),
                    _ => product.iter_mut().zip(of(0)).zip(last).for_each(|((out, a), b)| *out = a * b),
                }
                (1..modes - 1)
                    .for_each(|mode| product.iter_mut().zip(of(mode)).for_each(|(out, a)| *out *= a));
                row[rank] = self.seen.values[entry] - short_sum(&row[..rank], own, |a, b| a * b);
            });
            let rows = MatRef::from_column_major_slice(
                &panel[..entries.len() * (rank + 1)],
                rank + 1,
                entries.len(),
            );
            matmul(
                MatMut::from_column_major_slice_mut(gram, rank + 1, rank + 1),
                Accum::Add,
                rows,
                rows.transpose(),
                1.0,
                Par::Seq,
            );
        }
    }

    fn solve(self, gram: &[f64], own: &mut [f64]) -> [f64; 2] {
        let (rank, row) = (self.rank, |k: usize| &gram[k * (self.rank + 1)..][..self.rank]);
        let least = |k: usize| if self.is_nonnegative { -own[k] } else { f64::NEG_INFINITY };
        let curvatures = tabulate(rank, |k| row(k)[k].max(f64::MIN_POSITIVE));
        let square =
            (0..rank).map(|k| curvatures[k] * (row(rank)[k] / curvatures[k]).max(least(k)).powi(2)).sum();

        let extra = tabulate(rank, |k| (RIDGE + self.damping) * curvatures[k]);
        let mut step = tabulate(rank, |k| row(rank)[k] - self.damping * curvatures[k] * own[k]);
        if self.is_nonnegative {
            let slope = std::mem::replace(&mut step, vec![0.0; rank]);
            for k in (0..SWEEPS).flat_map(|_| 0..rank) {
                let rest = slope[k] - short_sum(row(k), &step, |g, d| g * d) - extra[k] * step[k];
                step[k] = (step[k] + rest / (curvatures[k] + extra[k])).max(least(k));
            }
        } else {
            solve_definite(|i, j| if i == j { curvatures[i] + extra[i] } else { row(i)[j] }, &mut step);
        }
        let change: f64 =
            (0..rank).map(|k| step[k] * (0.5 * short_sum(row(k), &step, |g, d| g * d) - row(rank)[k])).sum();
        own.iter_mut().zip(step).for_each(|(own, step)| *own += step);
        [(0.5 * gram[gram.len() - 1] + change).max(0.0), square]
    }
}

/// Divides `vector` by a small positive definite matrix, by Cholesky's method. A library's takes longer to
/// set up.
fn solve_definite(entry: impl Fn(usize, usize) -> f64, vector: &mut [f64]) {
    let (n, inner) = (vector.len(), |a: &[f64], b: &[f64]| short_sum(a, b, |a, b| a * b));
    let mut factor = vec![0.0; n * n];
    for i in 0..n {
        for j in 0..=i {
            let rest = entry(i, j) - inner(&factor[i * n..][..j], &factor[j * n..][..j]);
            // The diagonal is held inverted.
            factor[i * n + j] =
                if j < i { rest * factor[j * n + j] } else { rest.max(RIDGE * entry(i, i)).sqrt().recip() };
        }
        vector[i] = (vector[i] - inner(&factor[i * n..][..i], &vector[..i])) * factor[i * n + i];
    }
    for i in (0..n).rev() {
        vector[i] *= factor[i * n + i];
        (0..i).for_each(|j| vector[j] -= factor[i * n + j] * vector[i]);
    }
}
