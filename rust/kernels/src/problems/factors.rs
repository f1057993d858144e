//! The response of one factor in a nonnegative factorisation, by sweeps of exact updates of its components.

use crate::base::interrupt;
use crate::base::vector::{add_multiples, tabulate, vectorised};
use crate::parallel::split::pieces;

/// Lowers `f' G f / 2 - c' f` over `f >= 0`, for each column `f` of `factor` and `c` of `cross`.
/// Both hold one component after another, and `gram` is `G`.
pub fn improve(factor: &mut [f64], gram: &[f64], cross: &[f64], rank: usize, sweeps: usize) {
    let len = factor.len() / rank;
    let minus = tabulate(gram.len(), |i| -gram[i]);
    let mut slope = Vec::new();
    // A tile of all components stays in the first-level cache through the sweeps.
    for tile in pieces(0..len, (3072 / rank).next_multiple_of(16).max(16)) {
        interrupt::check();
        for k in (0..sweeps).flat_map(|_| 0..rank).filter(|&k| gram[k * rank + k] > 0.0) {
            slope.clear();
            slope.extend_from_slice(&cross[k * len..][tile.clone()]);
            add_multiples(
                |other| &factor[other * len..][tile.clone()],
                &minus[k * rank..][..rank],
                &mut slope,
            );
            let (own, step) = (&mut factor[k * len..][tile.clone()], gram[k * rank + k].recip());
            vectorised!(own.iter_mut().zip(&slope).for_each(|(f, slope)| *f = (*f + step * slope).max(0.0)));
        }
    }
}
