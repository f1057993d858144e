//! A rank's columns as the solvers see them: centred if there is an intercept, and of known size.
//!
//! If other ranks have other rows of them, all of its numbers count those too, and its methods that take a
//! team are collective.
//!
//! With `K` outputs, each column of the matrix counts as `K`: number `j K + k` is its column `j`, acting on
//! output `k` alone.

use std::borrow::Cow;
use std::sync::Arc;

use faer::{MatMut, MatRef};

use super::spread::Spread;
use crate::base::vector::{pick, positions, tabulate};
use crate::losses::{Datafit, output};
use crate::matrices::{Held, Matrix, Scaled, Shared, Storage, threaded};
use crate::parallel::team::{Outcome, Team};
use crate::parallel::threads::Threads;

/// A column is *far* if its mean is over this many times its spread. It is then centred as it is read.
const FAR: f64 = 100.0;

pub struct Design<'a> {
    pub matrix: Shared<'a>,
    /// Copies of some of its columns, if those are scattered along rows.
    held: Option<Held<'a>>,
    pub outputs: usize,
    pub means: Vec<f64>,
    /// See [`Spread::squares`]. A column with none is *dead*: it cannot change the loss.
    pub squares: Vec<f64>,
    pub sums: Vec<f64>,
    pub total_weight: f64,
    has_far: bool,
    has_dead: bool,
    /// The number of predictions, and of those that have any weight.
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
        let (n, outputs, rows, weights) = (matrix.ncols(), datafit.outputs, team.rows(), &datafit.weights);
        let (first, read) = (|values| output(values, 0, outputs), distinct(live, outputs));
        let spread =
            Spread::measure(&*matrix, &read, datafit.has_intercept, first(weights), first(slope), team)?;
        let [means, squares, sums, mut dots] =
            [spread.means, spread.squares, spread.sums, spread.dots].map(|values| {
                if live.len() == n && outputs == 1 {
                    return values;
                }
                let mut all = vec![0.0; n * outputs];
                for ((_, run), value) in runs(live, outputs).zip(values) {
                    run.iter().for_each(|&j| all[j] = value);
                }
                all
            });
        dots.iter_mut().zip(&squares).filter(|(_, square)| **square == 0.0).for_each(|(dot, _)| *dot = 0.0);
        let mut pooled_entries = (rows.size > 1).then(|| tabulate(n, |j| matrix.entries(&[j]) as f64));
        pooled_entries.iter_mut().try_for_each(|entries| rows.sum(entries))?;
        let own = [
            weights.len(),
            weights.iter().filter(|&&weight| weight > 0.0).count(),
            outputs * matrix.entries(&read),
        ]
        .map(|count| count as f64);
        let [nrows, weighted_rows, entries, work] =
            rows.totals([own[0], own[1], own[2], own[2] * matrix.entry_work()])?;
        let mut design = Self {
            matrix,
            held: None,
            outputs,
            has_dead: squares.contains(&0.0),
            means,
            squares,
            sums,
            total_weight: spread.total_weight,
            has_far: false,
            nrows: nrows as usize,
            weighted_rows: weighted_rows as usize,
            entries: entries as usize,
            pooled_entries,
            pass_work: work / rows.size as f64,
        };
        let far: Vec<usize> =
            live.iter().copied().filter(|&j| datafit.has_intercept && design.is_far(j)).collect();
        design.has_far = !far.is_empty();
        let again = if outputs > 1 { live } else { &far };
        again.iter().zip(design.dots(again, slope, team)?).for_each(|(&j, dot)| dots[j] = dot);
        Ok((design, dots))
    }

    pub fn is_far(&self, j: usize) -> bool {
        self.means[j] != 0.0
            && self.total_weight * self.means[j].powi(2) > FAR * FAR * self.squares[j]
            && self.squares[j] > 0.0
            && self.entries_of(j) * self.outputs == self.nrows
    }

    /// Replaces the `dots` of those `columns` that are far, which have lost their digits.
    fn mend(&self, columns: &[usize], u: &[f64], dots: &mut [f64], team: Team) -> Outcome {
        let far: Vec<usize> =
            (0..columns.len() * usize::from(self.has_far)).filter(|&c| self.is_far(columns[c])).collect();
        if far.is_empty() {
            return Ok(());
        }
        let mut mended = vec![0.0; far.len()];
        for (k, (at, read)) in self.by_output(&pick(columns, &far)).into_iter().enumerate() {
            let (means, u) =
                (tabulate(at.len(), |i| self.means[columns[far[at[i]]]]), output(u, k, self.outputs));
            let own = threaded::shifted_dots(self.source(&read), &read, &means, u, team.threads);
            at.into_iter().zip(own).for_each(|(i, dot)| mended[i] = dot);
        }
        team.rows().sum(&mut mended)?;
        far.into_iter().zip(mended).for_each(|(c, dot)| dots[c] = dot);
        Ok(())
    }

    /// Multiplies each column by its factor, without reading it.
    pub fn multiply(&mut self, factors: Vec<f64>) {
        for (j, factor) in factors.iter().enumerate() {
            self.means[j] *= factor;
            self.sums[j] *= factor;
            self.squares[j] = self.squares[j] * factor * factor;
        }
        let factors = factors.into_iter().step_by(self.outputs).collect();
        (self.matrix, self.held) = (Arc::new(Scaled { matrix: self.matrix.clone(), factors }), None);
    }

    /// Comes to have copies of the matrix's `columns`; and of no others, unless it has them all already.
    pub fn hold(&mut self, columns: &[usize], threads: Threads) {
        let last = self.held.take().unwrap_or_else(|| Held::new(self.matrix.clone()));
        self.held = Some(if last.has(columns) { last } else { last.of(columns, threads) });
    }

    pub fn drop_copies(&mut self) {
        self.held = None;
    }

    /// The matrix, as it is quickest to read those of its `columns`.
    pub fn source(&self, columns: &[usize]) -> &dyn Matrix {
        match &self.held {
            Some(held) if held.has(columns) => held,
            _ => &*self.matrix,
        }
    }

    /// This rank's stored entries in `columns`.
    pub fn own_entries(&self, columns: &[usize]) -> usize {
        match self.outputs {
            1 => self.matrix.entries(columns),
            count => {
                runs(columns, count).map(|(column, run)| run.len() * self.matrix.entries(&[column])).sum()
            }
        }
    }

    /// For each output, the positions among `columns` that act on it, and those columns of the matrix.
    fn by_output(&self, columns: &[usize]) -> Vec<(Vec<usize>, Vec<usize>)> {
        let (mut parts, mut positions) = (vec![(Vec::new(), Vec::new()); self.outputs], 0..);
        for (column, run) in runs(columns, self.outputs) {
            for (j, position) in run.iter().zip(&mut positions) {
                let (positions, columns) = &mut parts[j - column * self.outputs];
                positions.push(position);
                columns.push(column);
            }
        }
        parts
    }

    /// The predictions of `columns` times `x`, as they lie: not centred.
    pub fn product(&self, columns: &[usize], x: &[f64], threads: Threads) -> Vec<f64> {
        if self.outputs == 1 {
            return threaded::product(self.source(columns), columns, x, threads);
        }
        let mut z = Vec::with_capacity(self.outputs * self.matrix.nrows());
        for (at, columns) in self.by_output(columns) {
            z.extend(threaded::product(self.source(&columns), &columns, &pick(x, &at), threads));
        }
        z
    }

    /// The statistics of `columns` under other `weights`, each within its output.
    pub fn spread(
        &self,
        columns: &[usize],
        centred: bool,
        weights: &[f64],
        u: &[f64],
        team: Team,
    ) -> Outcome<Spread> {
        if self.outputs == 1 {
            let mut all = Spread::measure(self.source(columns), columns, centred, weights, u, team)?;
            return self.mend(columns, u, &mut all.dots, team).map(|()| all);
        }
        let mut all = Spread::blank(columns.len(), 0.0);
        for (k, (at, columns)) in self.by_output(columns).into_iter().enumerate() {
            let [weights, u] = [weights, u].map(|values| output(values, k, self.outputs));
            let own = Spread::measure(self.source(&columns), &columns, centred, weights, u, team)?;
            at.into_iter().enumerate().for_each(|(i, c)| all.copy_column(c, &own, i));
            all.total_weight += own.total_weight;
        }
        self.mend(columns, u, &mut all.dots, team).map(|()| all)
    }

    /// [`Self::many_dots`] over this rank's rows alone.
    pub fn own_dots(&self, columns: &[usize], count: usize, u: &[f64], threads: Threads) -> Vec<f64> {
        let (read, outputs, m) = (distinct(columns, self.outputs), self.outputs, self.matrix.nrows());
        let matrix = self.source(&read);
        if outputs == 1 {
            return threaded::many_dots(matrix, columns, count, u, threads);
        }
        // One read serves all outputs, unless most of them have few of its columns.
        if count == 1 && (3 * columns.len() >= outputs * read.len() || matrix.storage() == Storage::RowMajor)
        {
            let mut together = vec![0.0; u.len()];
            MatMut::from_row_major_slice_mut(&mut together, m, outputs)
                .copy_from(MatRef::from_column_major_slice(u, m, outputs));
            let all = threaded::many_dots(matrix, &read, outputs, &together, threads);
            if all.len() == columns.len()
                && columns.windows(2).fold(true, |all, pair| all & (pair[0] < pair[1]))
            {
                return all;
            }
            let mut dots = Vec::with_capacity(columns.len());
            for ((column, run), all) in runs(columns, outputs).zip(all.chunks(outputs)) {
                dots.extend(run.iter().map(|j| all[j - column * outputs]));
            }
            return dots;
        }
        let mut dots = vec![0.0; columns.len() * count];
        for (k, (at, columns)) in self.by_output(columns).into_iter().enumerate() {
            let own = threaded::many_dots(matrix, &columns, count, output(u, k, outputs), threads);
            at.iter()
                .zip(own.chunks(count))
                .for_each(|(c, own)| dots[c * count..][..count].copy_from_slice(own));
        }
        dots
    }

    pub fn entries_of(&self, column: usize) -> usize {
        let column = if self.outputs == 1 { column } else { column / self.outputs };
        self.pooled_entries
            .as_ref()
            .map_or_else(|| self.matrix.entries(&[column]), |entries| entries[column] as usize)
    }

    /// The products of centred columns with a `u` that, if there is an intercept, sums to zero.
    pub fn dots(&self, columns: &[usize], u: &[f64], team: Team) -> Outcome<Vec<f64>> {
        let mut dots = self.many_dots(columns, 1, u, team)?;
        self.mend(columns, u, &mut dots, team).map(|()| dots)
    }

    /// The same for `count` vectors, as [`threaded::many_dots`] takes them.
    pub fn many_dots(&self, columns: &[usize], count: usize, u: &[f64], team: Team) -> Outcome<Vec<f64>> {
        if columns.is_empty() {
            return Ok(Vec::new());
        }
        let mut dots = self.own_dots(columns, count, u, team.threads);
        team.rows().sum(&mut dots)?;
        // The product with a constant column is rounding noise, which must not move its coefficient.
        for (c, _) in columns.iter().enumerate().filter(|&(_, &j)| self.has_dead && self.squares[j] == 0.0) {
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
        let mut dead =
            positions([&self.squares, &self.means], |[square, mean]| square == 0.0 && mean.abs() < 1e-50);
        dead.retain(|&j| self.entries_of(j) > 0);
        if dead.is_empty() {
            return Ok(None);
        }
        let weights: Vec<f64> =
            datafit.weights.iter().map(|&weight| if weight > 0.0 { 1e290 } else { 0.0 }).collect();
        let spread = self.spread(&dead, datafit.has_intercept, &weights, &datafit.weights, team)?;
        Ok(dead.into_iter().zip(spread.squares).find(|&(_, square)| square != 0.0).map(|(column, _)| column))
    }

    /// A positive scale for a column: its sum of squares, or 1 if it is dead and so never moves.
    pub fn scale(&self, column: usize) -> f64 {
        if self.squares[column] > 0.0 { self.squares[column] } else { 1.0 }
    }
}

/// With so many `outputs`: each column of the matrix that `columns` stand for, and the run of them that does.
pub fn runs(mut columns: &[usize], outputs: usize) -> impl Iterator<Item = (usize, &[usize])> {
    std::iter::from_fn(move || {
        let column = columns.first()? / outputs;
        let own = column * outputs..(column + 1) * outputs;
        let is_whole = columns.get(outputs - 1) == Some(&(own.end - 1))
            && columns[..outputs].iter().fold(true, |all, j| all & own.contains(j));
        let count = if is_whole { outputs } else { columns.iter().take_while(|j| own.contains(j)).count() };
        Some((column, columns.split_off(..count)?))
    })
}

/// Those columns of the matrix alone.
pub fn distinct(columns: &[usize], outputs: usize) -> Cow<'_, [usize]> {
    match outputs {
        1 => columns.into(),
        _ => runs(columns, outputs).map(|(column, _)| column).collect(),
    }
}
