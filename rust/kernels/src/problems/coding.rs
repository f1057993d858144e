//! Sparse coding: `min |D x - b|^2 / 2 + penalty(x)` for each of many targets `b`, with one Gram matrix `D'
//! D`.
//!
//! Threads take batches of targets. Matrix products give a batch's slopes at the start; and again at the end,
//! from the true residuals, for the certificates.

use std::ops::Range;

use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};
use strum::EnumString;

use super::spread::NOISE;
use crate::base::settings::BLOCKING;
use crate::base::vector::{add_multiples, dot, nonzeros, positions, tabulate};
use crate::parallel::split::{bands, pieces};
use crate::parallel::threads::Threads;
use crate::penalties::{Dual, Penalty, Separable, Term};
use crate::solvers::pivoting::Pivoting;

pub struct Dictionary {
    /// Column after column.
    atoms: Vec<f64>,
    gram: Vec<f64>,
    penalty: Separable,
    terms: Vec<Term>,
    norms: Vec<f64>,
    /// The most nonzeros that a code may have.
    room: usize,
}

/// The solutions for some targets, as compressed columns.
#[derive(Default)]
pub struct Codes {
    pub counts: Vec<usize>,
    pub columns: Vec<usize>,
    pub values: Vec<f64>,
    /// For each target: its objective, its duality gap and the square of its stationarity.
    pub reports: Vec<[f64; 3]>,
}

/// Where each target starts. Those of target `k` are the entries from `starts[k]` to `starts[k + 1]`.
#[derive(Clone, Copy)]
pub struct Starts<'a> {
    pub starts: &'a [usize],
    pub columns: &'a [usize],
    pub values: &'a [f64],
}

#[derive(Clone, Copy, PartialEq, EnumString)]
#[strum(serialize_all = "snake_case")]
pub enum Effort {
    /// The objective at the start, with the gap that always holds.
    Evaluate,
    /// Its certificate too.
    Certify,
    Solve,
}

impl Starts<'_> {
    fn of(self, targets: Range<usize>) -> Codes {
        let at = self.starts[targets.start]..self.starts[targets.end];
        let counts = targets.map(|k| self.starts[k + 1] - self.starts[k]).collect();
        Codes {
            counts,
            columns: self.columns[at.clone()].to_vec(),
            values: self.values[at].to_vec(),
            reports: Vec::new(),
        }
    }
}

impl Codes {
    /// Each target's columns and values.
    fn each(&self) -> impl Iterator<Item = (&[usize], &[f64])> {
        self.counts.iter().scan(0, |end, count| {
            *end += count;
            Some((&self.columns[*end - count..*end], &self.values[*end - count..*end]))
        })
    }

    pub fn and(mut self, other: Self) -> Self {
        self.counts.extend(other.counts);
        self.columns.extend(other.columns);
        self.values.extend(other.values);
        self.reports.extend(other.reports);
        self
    }
}

impl Dictionary {
    /// There must be at least one atom.
    pub fn new(atoms: Vec<f64>, terms: &Separable, n: usize, room: usize, threads: Threads) -> Self {
        let (mut gram, all) = (vec![0.0; n * n], MatRef::from_column_major_slice(&atoms, atoms.len() / n, n));
        let jobs = bands(MatMut::from_row_major_slice_mut(&mut gram, n, n), 2 * BLOCKING.tile_width);
        threads.for_each(jobs.into_iter(), |(rows, out)| {
            matmul(out, Accum::Replace, all.get(.., rows).transpose(), all, 1.0, Par::Seq)
        });
        let norms = tabulate(n, |j| gram[j * n + j].sqrt());
        Self { terms: tabulate(n, |j| terms.term(j)), penalty: terms.clone(), atoms, gram, norms, room }
    }

    pub fn height(&self) -> usize {
        self.atoms.len() / self.terms.len()
    }

    /// The codes of the columns of `targets`, batch by batch.
    pub fn code(
        &self,
        targets: MatRef<'_, f64>,
        from: Starts,
        effort: Effort,
        threads: Threads,
    ) -> Vec<Codes> {
        let (m, n) = (self.height(), self.terms.len());
        let units = tabulate(n, |j| if self.norms[j] > 0.0 { self.norms[j].recip() } else { 0.0 });
        threads.map(pieces(0..targets.ncols(), 2 * BLOCKING.tile_width), |batch| {
            let (mut codes, targets) = (from.of(batch.clone()), targets.get(.., batch));
            let mut residuals = self.residuals(targets, &codes);
            let mut x = vec![0.0; n];
            if effort == Effort::Solve {
                let (mut solver, mut solved) =
                    (Pivoting::new(&self.gram, &self.terms, &units, self.room), Codes::default());
                for ((code, slopes), r) in
                    codes.each().zip(self.slopes(&residuals).chunks_mut(n)).zip(residuals.chunks(m))
                {
                    scatter(code, &mut x);
                    solver.solve(&mut x, slopes, 0.1 * NOISE * dot(r, r).sqrt());
                    let support = nonzeros(&x);
                    solved.counts.push(support.len());
                    solved.values.extend(support.iter().map(|&j| x[j]));
                    solved.columns.extend(support);
                }
                (residuals, codes) = (self.residuals(targets, &solved), solved);
            }
            let slopes = if effort == Effort::Evaluate { Vec::new() } else { self.slopes(&residuals) };
            let reports = codes.each().zip(residuals.chunks(m)).enumerate().map(|(k, (code, residual))| {
                let penalty: f64 =
                    code.0.iter().zip(code.1).map(|(&j, &x)| self.terms[j].change(0.0, x)).sum();
                let loss = 0.5 * dot(residual, residual);
                let [gap, square] = slopes.get(k * n..(k + 1) * n).map_or([f64::INFINITY; 2], |slopes| {
                    scatter(code, &mut x);
                    self.certificate(&x, slopes, loss)
                });
                // No objective is negative, which is all that is known if an unpenalised column still has a
                // slope.
                [loss + penalty, (penalty + gap).min(loss + penalty).max(0.0), square]
            });
            Codes { reports: reports.collect(), ..codes }
        })
    }

    /// `b - D x` for each target.
    fn residuals(&self, targets: MatRef<'_, f64>, codes: &Codes) -> Vec<f64> {
        let (m, count) = targets.shape();
        let mut residuals = vec![0.0; m * count];
        MatMut::from_column_major_slice_mut(&mut residuals, m, count).copy_from(targets);
        for ((columns, values), residual) in codes.each().zip(residuals.chunks_mut(m)) {
            add_multiples(
                |c| &self.atoms[columns[c] * m..][..m],
                &tabulate(values.len(), |c| -values[c]),
                residual,
            );
        }
        residuals
    }

    fn slopes(&self, residuals: &[f64]) -> Vec<f64> {
        let (m, n, count) = (self.height(), self.terms.len(), residuals.len() / self.height());
        let (atoms, residuals) = (
            MatRef::from_row_major_slice(&self.atoms, n, m),
            MatRef::from_column_major_slice(residuals, m, count),
        );
        let mut slopes = vec![0.0; n * count];
        matmul(
            MatMut::from_column_major_slice_mut(&mut slopes, n, count),
            Accum::Replace,
            atoms,
            residuals,
            1.0,
            Par::Seq,
        );
        slopes
    }

    /// The gap, less the penalty's value, and the squared stationarity; as the linear model's pass has them.
    fn certificate(&self, x: &[f64], slopes: &[f64], loss: f64) -> [f64; 2] {
        let (size, mut dual, [mut inner, mut square]) = ((2.0 * loss).sqrt(), Dual::NOTHING, [0.0; 2]);
        let mut margins = vec![0.0; x.len()];
        self.penalty.margins(0..x.len(), slopes, &mut margins);
        for j in positions([x, &margins], |[x, margin]| (x != 0.0) | (margin < 0.0)) {
            let (term, x, v, norm) = (self.terms[j], x[j], slopes[j], self.norms[j]);
            let step = if norm > 0.0 { norm.powi(-2) } else { 1.0 };
            let response = term.prox(x + step * v, step);
            dual = dual.and(term.dual(response, v, || NOISE * size * norm, loss));
            inner += x * v - f64::EPSILON * size * norm * x.abs();
            square += (response - x).powi(2) / step;
        }
        [(1.0 - dual.scale).powi(2) * loss + dual.scale * (dual.conjugate + dual.unproven - inner), square]
    }
}

fn scatter((columns, values): (&[usize], &[f64]), x: &mut [f64]) {
    x.fill(0.0);
    columns.iter().zip(values).for_each(|(&j, &value)| x[j] = value);
}
