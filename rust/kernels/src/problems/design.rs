//! A rank's columns as the solvers see them: centred if there is an intercept, and of known size.
//!
//! If other ranks have other rows of them, all of its numbers count those too, and its methods that take a
//! team are collective.

use std::sync::Arc;

use super::spread::Spread;
use crate::base::vector::{positions, tabulate};
use crate::losses::Datafit;
use crate::matrices::{Scaled, Shared, threaded};
use crate::parallel::team::{Outcome, Team};

pub struct Design<'a> {
    pub matrix: Shared<'a>,
    pub means: Vec<f64>,
    /// See [`Spread::squares`]. A column with none is *dead*: it cannot change the loss.
    pub squares: Vec<f64>,
    pub sums: Vec<f64>,
    pub total_weight: f64,
    /// The number of rows, and of those that have any weight.
    pub nrows: usize,
    pub weighted_rows: usize,
    pub entries: usize,
    /// The stored entries of each column, if the matrix has only some of them.
    pooled_entries: Option<Vec<f64>>,
    /// A rank's work in one pass over all columns.
    pub pass_work: f64,
}

impl<'a> Design<'a> {
    /// Reads the `live` columns once, and takes the others to be dead. Also returns their products with
    /// `slope`.
    pub fn new(
        matrix: Shared<'a>,
        live: &[usize],
        datafit: &Datafit,
        slope: &[f64],
        team: Team,
    ) -> Outcome<(Self, Vec<f64>)> {
        let (n, rows, weights) = (matrix.ncols(), team.rows(), &datafit.weights);
        let spread = Spread::measure(&*matrix, live, datafit.has_intercept, weights, slope, team)?;
        let [means, squares, sums, mut dots] =
            [spread.means, spread.squares, spread.sums, spread.dots].map(|values| {
                if live.len() == n {
                    return values;
                }
                let mut all = vec![0.0; n];
                live.iter().zip(values).for_each(|(&j, value)| all[j] = value);
                all
            });
        dots.iter_mut().zip(&squares).filter(|(_, square)| **square == 0.0).for_each(|(dot, _)| *dot = 0.0);

        let mut pooled_entries = (rows.size > 1).then(|| tabulate(n, |j| matrix.entries(&[j]) as f64));
        pooled_entries.iter_mut().try_for_each(|entries| rows.sum(entries))?;
        let own =
            [weights.len(), weights.iter().filter(|&&weight| weight > 0.0).count(), matrix.entries(live)]
                .map(|count| count as f64);
        let [nrows, weighted_rows, entries, work] =
            rows.totals([own[0], own[1], own[2], own[2] * matrix.entry_work()])?;
        let design = Self {
            matrix,
            means,
            squares,
            sums,
            total_weight: spread.total_weight,
            nrows: nrows as usize,
            weighted_rows: weighted_rows as usize,
            entries: entries as usize,
            pooled_entries,
            pass_work: work / rows.size as f64,
        };
        Ok((design, dots))
    }

    /// Multiplies each column by its factor, without reading it.
    pub fn multiply(&mut self, factors: Vec<f64>) {
        for (j, factor) in factors.iter().enumerate() {
            self.means[j] *= factor;
            self.sums[j] *= factor;
            self.squares[j] = self.squares[j] * factor * factor;
        }
        self.matrix = Arc::new(Scaled { matrix: self.matrix.clone(), factors });
    }

    pub fn entries_of(&self, column: usize) -> usize {
        self.pooled_entries
            .as_ref()
            .map_or_else(|| self.matrix.entries(&[column]), |entries| entries[column] as usize)
    }

    /// The products of centred columns with a `u` that, if there is an intercept, sums to zero.
    pub fn dots(&self, columns: &[usize], u: &[f64], team: Team) -> Outcome<Vec<f64>> {
        self.many_dots(columns, 1, u, team)
    }

    /// The same for `count` vectors, as [`threaded::many_dots`] takes them.
    pub fn many_dots(&self, columns: &[usize], count: usize, u: &[f64], team: Team) -> Outcome<Vec<f64>> {
        if columns.is_empty() {
            return Ok(Vec::new());
        }
        let mut dots = threaded::many_dots(&*self.matrix, columns, count, u, team.threads);
        team.rows().sum(&mut dots)?;
        // The product with a constant column is rounding noise, which must not move its coefficient.
        for (c, _) in columns.iter().enumerate().filter(|&(_, &j)| self.squares[j] == 0.0) {
            dots[c * count..][..count].fill(0.0);
        }
        Ok(dots)
    }

    /// A column that is not finite, or whose squares are too near to overflow or underflow to work with.
    pub fn find_unusable(&self, datafit: &Datafit, team: Team) -> Outcome<Option<usize>> {
        let usable = |j: usize| self.squares[j] == 0.0 || (1e-200..=1e200).contains(&self.squares[j]);
        if let Some(column) = (0..self.squares.len()).find(|&j| !(usable(j) && self.means[j].abs() <= 1e100))
        {
            return Ok(Some(column));
        }
        // A column may look dead only because its squares underflow, which huge weights bring to light.
        let dead = positions(&self.squares, |j, square| {
            square == 0.0 && self.means[j].abs() < 1e-50 && self.entries_of(j) > 0
        });
        if dead.is_empty() {
            return Ok(None);
        }
        let weights: Vec<f64> =
            datafit.weights.iter().map(|&weight| if weight > 0.0 { 1e290 } else { 0.0 }).collect();
        let spread =
            Spread::measure(&*self.matrix, &dead, datafit.has_intercept, &weights, &datafit.weights, team)?;
        Ok(dead.into_iter().zip(spread.squares).find(|&(_, square)| square != 0.0).map(|(column, _)| column))
    }

    /// A positive scale for a column: its sum of squares, or 1 if it is dead and so never moves.
    pub fn scale(&self, column: usize) -> f64 {
        if self.squares[column] > 0.0 { self.squares[column] } else { 1.0 }
    }
}
