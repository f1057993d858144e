//! Weighted statistics of columns, over the rows of all ranks.

use crate::base::vector::{self, tabulate};
use crate::matrices::{Matrix, Probe, threaded};
use crate::parallel::team::{Outcome, Team};

/// The relative error allowed for in a product with a column. A spread below this share of the mean is lost
/// in it.
pub const NOISE: f64 = 64.0 * f64::EPSILON;

/// Without an intercept, the means are taken to be zero.
#[derive(Clone, Default)]
pub struct Spread {
    pub means: Vec<f64>,
    /// Weighted sums of squares about the means: exactly zero for a column that is constant up to rounding.
    pub squares: Vec<f64>,
    /// The weighted sums of the columns if they are not centred, and otherwise zero.
    pub sums: Vec<f64>,
    /// Products with a vector, which comes at no cost while the column is being read.
    pub dots: Vec<f64>,
    pub total_weight: f64,
}

impl Spread {
    /// Of so many columns, to be filled in.
    pub fn blank(count: usize, total_weight: f64) -> Self {
        let [means, squares, sums, dots] = [(); 4].map(|()| vec![0.0; count]);
        Self { means, squares, sums, dots, total_weight }
    }

    /// Makes its `column` the one `at` that place in `other`.
    pub fn copy_column(&mut self, column: usize, other: &Self, at: usize) {
        (self.means[column], self.squares[column]) = (other.means[at], other.squares[at]);
        (self.sums[column], self.dots[column]) = (other.sums[at], other.dots[at]);
    }

    /// Collective among the ranks that have other rows.
    pub fn measure(
        matrix: &dyn Matrix,
        columns: &[usize],
        centred: bool,
        weights: &[f64],
        slope: &[f64],
        team: Team,
    ) -> Outcome<Self> {
        let [total_weight] = team.threads.sums(weights.len(), |rows| [vector::sum(&weights[rows])]);
        // Measuring from an entry of the column avoids cancellation when the mean is large.
        let heaviest = centred.then(|| vector::largest(weights));
        let anchor = heaviest.and_then(|heaviest| weights.iter().position(|&weight| weight == heaviest));
        let found =
            threaded::moments(matrix, columns, anchor, Probe { weights, total_weight, slope }, team.threads);
        let excess = |c: usize| if anchor.is_some() { found[c].moments.first / total_weight } else { 0.0 };
        let mut spread = Self {
            means: tabulate(found.len(), |c| found[c].shift + excess(c)),
            squares: tabulate(found.len(), |c| {
                (found[c].moments.second - found[c].moments.first * excess(c)).abs()
            }),
            sums: tabulate(found.len(), |c| if centred { 0.0 } else { found[c].moments.first }),
            dots: tabulate(found.len(), |c| found[c].moments.dot),
            total_weight,
        };
        drop(found);
        spread.pool(team.rows())?;
        for (square, mean) in spread.squares.iter_mut().zip(&spread.means).filter(|_| centred) {
            if (*square / spread.total_weight).sqrt() <= NOISE * mean.abs() {
                *square = 0.0;
            }
        }
        Ok(spread)
    }

    /// Collective: from each rank's own statistics to those of all, without cancellation.
    fn pool(&mut self, team: Team) -> Outcome {
        if team.size == 1 {
            return Ok(());
        }
        let (k, own) = (self.means.len(), self.total_weight);
        let mut table = [&tabulate(k, |c| own * self.means[c])[..], &self.sums, &self.dots, &[own]].concat();
        team.sum(&mut table)?;
        (self.sums, self.dots, self.total_weight) =
            (table[k..2 * k].to_vec(), table[2 * k..3 * k].to_vec(), table[3 * k]);
        for ((mean, square), sum) in self.means.iter_mut().zip(&mut self.squares).zip(&table) {
            let pooled = sum / self.total_weight.max(f64::MIN_POSITIVE);
            (*square, *mean) = (*square + own * (*mean - pooled).powi(2), pooled);
        }
        team.sum(&mut self.squares)
    }
}
