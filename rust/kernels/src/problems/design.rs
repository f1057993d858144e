//! A rank's columns as the solvers see them: centred if there is an intercept, and of known size.

use crate::base::vector::{self, tabulate};
use crate::losses::Datafit;
use crate::matrices::{Matrix, Probe, threaded};
use crate::parallel::threads::Threads;

/// The relative error allowed for in a product with a column. A spread below this share of the mean is lost
/// in it.
pub const NOISE: f64 = 64.0 * f64::EPSILON;

/// Weighted statistics of columns. Without an intercept, the means are taken to be zero.
pub struct Spread {
    pub means: Vec<f64>,
    /// Weighted sums of squares about the means: exactly zero for a column that is constant up to rounding.
    pub squares: Vec<f64>,
    /// The weighted sums of the columns if they are not centred, and otherwise zero.
    pub sums: Vec<f64>,
    /// Products with a vector, which comes at no cost while the column is being read.
    pub dots: Vec<f64>,
}

impl Spread {
    pub fn measure(
        matrix: &dyn Matrix,
        columns: &[usize],
        centred: bool,
        weights: &[f64],
        slope: &[f64],
        threads: Threads,
    ) -> Self {
        let total_weight = vector::sum(weights);
        // Measuring from an entry of the column avoids cancellation when the mean is large.
        let heaviest = || (0..weights.len()).max_by(|&a, &b| weights[a].total_cmp(&weights[b]));
        let anchor = (centred && total_weight > 0.0).then(heaviest).flatten();
        let probe = Probe { weights, total_weight, slope };
        let (moments, mut means) = threaded::moments(matrix, columns, anchor, probe, threads);
        let mut squares: Vec<f64> = moments.iter().map(|moments| moments.second).collect();
        if anchor.is_some() {
            for ((mean, square), moments) in means.iter_mut().zip(&mut squares).zip(&moments) {
                *mean += moments.first / total_weight;
                *square = (*square - moments.first * (moments.first / total_weight)).abs();
                if (*square / total_weight).sqrt() <= NOISE * mean.abs() {
                    *square = 0.0;
                }
            }
        }
        let sums = moments.iter().map(|moments| if centred { 0.0 } else { moments.first }).collect();
        Self { means, squares, sums, dots: moments.iter().map(|moments| moments.dot).collect() }
    }
}

pub struct Design<'a> {
    pub matrix: Box<dyn Matrix + 'a>,
    pub means: Vec<f64>,
    /// See [`Spread::squares`]. A column with none is *dead*: it cannot change the loss.
    pub squares: Vec<f64>,
    pub sums: Vec<f64>,
    pub entries: usize,
    pub total_weight: f64,
    /// The work of one pass over all columns.
    pub pass_work: f64,
}

impl<'a> Design<'a> {
    /// Reads the matrix once. Also returns its products with `slope`.
    pub fn new(
        matrix: Box<dyn Matrix + 'a>,
        centred: bool,
        weights: &[f64],
        slope: &[f64],
        threads: Threads,
    ) -> (Self, Vec<f64>) {
        let all = tabulate(matrix.ncols(), |column| column);
        let Spread { means, squares, sums, mut dots } =
            Spread::measure(&*matrix, &all, centred, weights, slope, threads);
        let entries = matrix.entries(&all);
        let design = Self {
            pass_work: threaded::entry_work(&*matrix) * entries as f64,
            entries,
            total_weight: vector::sum(weights),
            matrix,
            means,
            squares,
            sums,
        };
        design.silence_dead(&all, &mut dots);
        (design, dots)
    }

    /// The products of centred columns with a `u` that, if there is an intercept, sums to zero.
    pub fn dots(&self, columns: &[usize], u: &[f64], threads: Threads) -> Vec<f64> {
        let mut dots = threaded::dots(&*self.matrix, columns, u, threads);
        self.silence_dead(columns, &mut dots);
        dots
    }

    /// The product with a constant column is rounding noise, which must not move its coefficient.
    fn silence_dead(&self, columns: &[usize], dots: &mut [f64]) {
        dots.iter_mut()
            .zip(columns)
            .filter(|&(_, &j)| self.squares[j] == 0.0)
            .for_each(|(dot, _)| *dot = 0.0);
    }

    /// A column that is not finite, or whose squares are too near to overflow or underflow to work with.
    pub fn find_unusable(&self, datafit: &Datafit, threads: Threads) -> Option<usize> {
        let usable = |j: usize| self.squares[j] == 0.0 || (1e-200..=1e200).contains(&self.squares[j]);
        let all = 0..self.squares.len();
        if let Some(column) = all.clone().find(|&j| !(usable(j) && self.means[j].abs() <= 1e100)) {
            return Some(column);
        }
        // A column may look dead only because its squares underflow, which huge weights bring to light.
        let dead: Vec<usize> =
            all.filter(|&j| self.squares[j] == 0.0 && self.means[j].abs() < 1e-50).collect();
        if dead.is_empty() {
            return None;
        }
        let weights: Vec<f64> =
            datafit.weights.iter().map(|&weight| if weight > 0.0 { 1e290 } else { 0.0 }).collect();
        let spread =
            Spread::measure(&*self.matrix, &dead, datafit.has_intercept, &weights, &datafit.weights, threads);
        dead.into_iter().zip(spread.squares).find(|&(_, square)| square != 0.0).map(|(column, _)| column)
    }

    /// A positive scale for a column: its sum of squares, or 1 if it is dead and so never moves.
    pub fn scale(&self, column: usize) -> f64 {
        if self.squares[column] > 0.0 { self.squares[column] } else { 1.0 }
    }
}
