//! The whole Gram matrix of tall data, made in one read rather than column by column.

use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};

use super::working::Working;
use super::{coupled, cross, paired, row_lists};
use crate::base::plan::Choice;
use crate::base::settings::{COST, STORAGE};
use crate::base::vector::{Real, collect, tabulate};
use crate::losses::{Form, Operator};
use crate::matrices::tall::Tall;
use crate::parallel::team::Outcome;

/// A sampled matrix gets the ridge `SAMPLE_RIDGE / (rows for each column)`, for the directions that it has
/// missed.
const SAMPLE_RIDGE: f64 = 0.3;
/// One read of sparse rows costs this share of making the same matrix through [`row_lists`].
const UNLISTED: f64 = 0.3;

pub struct TallGram {
    /// This rank's share of the lower triangle, at the scale of the set's diagonal.
    pub lower: Vec<f64>,
    /// Whether that is of a sample of the rows.
    pub is_sampled: bool,
}

/// Its work over all rows, if this is the best way to make it.
pub fn work<T: Real>(set: &Working, is_sparse: bool) -> Option<f64> {
    let (m, k, entries) = (set.design.nrows, set.columns.len(), set.entries.iter().sum::<usize>() as f64);
    if set.team.columns().size > 1 {
        return None;
    }
    let Some(coupled) = set.coupled else {
        // A sparse matrix made in one read cannot grow, which least squares needs. And it is centred only
        // afterwards, so the columns' means must be small.
        let is_mild = |(mean, d): (&f64, &f64)| mean * mean * set.total_curvature <= 1e4 * d;
        let is_possible =
            !is_sparse || (!set.is_quadratic && set.means.iter().zip(&set.diagonal).all(is_mild));
        let is_tall = k <= STORAGE.tall_columns && m >= STORAGE.tall_rows * k * set.team.rows().size;
        return (is_possible && set.plan.allows(Choice::TallGram, is_tall)).then(|| match is_sparse {
            true => UNLISTED * row_lists::work(m, entries, entries),
            false => cross::work::<T>(m, k, k),
        });
    };
    let (choice, work) = match coupled.hessian.form() {
        Form::Paired => (Choice::PairedGram, paired::work(set)),
        Form::Lowered(height) if (8 * height * k) as f64 <= set.resources.copy_bytes => {
            let each = 2.0 * COST.vector_entry * m as f64 + 16.0 * COST.flop_byte * (height * k) as f64;
            (Choice::LoweredGram, cross::work::<T>(m, k, k) + k as f64 * each)
        }
        _ => return None,
    };
    set.plan.allows(choice, k <= 2 * STORAGE.tall_columns && work < coupled::work(set, k)).then_some(work)
}

/// Collective. A sample would have so many rows for each column. It serves only if it gives every column
/// nearly its true square, which is 1.
pub fn gram<T: Real>(set: &Working, is_sparse: bool, sample: f64) -> Outcome<TallGram> {
    let (k, scales) = (set.columns.len(), collect(set.diagonal.iter().map(|d| d.sqrt().recip())));
    let tall = || {
        let (matrix, columns, weights) = (set.design.source(&set.own), &set.own, set.curvature);
        Tall { matrix, columns, beside: &[], shifts: &set.means, scales: &scales, weights }
    };
    let every = (set.design.nrows as f64 / (sample * k as f64)) as usize;
    // With more than a third of the rows, a sample would save little.
    let may_sample = set.is_rough && every >= 3 && set.coupled.is_none() && !is_sparse;
    if may_sample
        && set.plan.allows(Choice::SampledGram, cross::work::<T>(set.design.nrows, k, k) > COST.coordinator)
    {
        let mut lower = tall().gram::<T>(every, set.team)?;
        let mut squares = tabulate(k, |c| lower[c * (k + 1)]);
        set.team.sum(&mut squares)?;
        if squares.iter().all(|square| (square - 1.0).abs() <= STORAGE.sample_error) {
            set.plan.count(Choice::SampledGram, 1);
            let ridge = SAMPLE_RIDGE / sample / set.team.size as f64;
            lower.iter_mut().step_by(k + 1).for_each(|square| *square += ridge);
            return Ok(TallGram { lower, is_sampled: true });
        }
    }
    let (choice, lower) = match set.coupled.map(|coupled| (coupled, coupled.hessian.form())) {
        Some((coupled, Form::Lowered(height))) => {
            (Choice::LoweredGram, lowered::<T>(set, &tall(), &*coupled.hessian, height)?)
        }
        Some((coupled, _)) => (Choice::PairedGram, paired::gram(set, coupled)?),
        None if is_sparse => (Choice::TallGram, tall().sparse_gram(set.team)?),
        None => (Choice::TallGram, tall().gram::<T>(1, set.team)?),
    };
    set.plan.count(choice, 1);
    Ok(TallGram { lower, is_sampled: false })
}

/// The matrix under a diagonal, less that of the columns' images under a factor of that `height`.
fn lowered<T: Real>(set: &Working, tall: &Tall, hessian: &dyn Operator, height: usize) -> Outcome<Vec<f64>> {
    let (m, k) = (tall.weights.len(), tall.columns.len());
    let (mut lower, mut images) = (tall.gram::<T>(1, set.team)?, vec![0.0; height * k]);
    let threads = set.team.threads.sized_for(COST.vector_entry * (m * k) as f64);
    threads.for_each(images.chunks_mut(height.max(1)).enumerate(), |(c, image)| {
        let mut column = vec![0.0; m];
        tall.matrix.copy(tall.matrix.part(&tall.columns[c..=c]), &mut column);
        column.iter_mut().for_each(|a| *a = (*a - tall.shifts[c]) * tall.scales[c]);
        hessian.factor(&column, image);
    });
    let images = MatRef::from_column_major_slice(&images, height, k);
    matmul(
        MatMut::from_column_major_slice_mut(&mut lower, k, k),
        Accum::Add,
        images.transpose(),
        images,
        -1.0,
        Par::Seq,
    );
    Ok(lower)
}
