//! A sum of one [`Term`] for each column, which is its own block: the Lasso, the elastic net and bounds.

use std::ops::Range;
use std::sync::Arc;

use super::{Concave, Dual, DualPoint, Face, Penalty, Term};
use crate::base::vector::{batched_sums, vectorised};

#[derive(Clone)]
pub struct Separable {
    /// One for each column, or one for them all.
    terms: Arc<[Term]>,
    len: usize,
    factor: f64,
    /// Each column loses its `l1` times this.
    concave: Option<Concave>,
}

/// Evaluates `$body` with `$term(i)` as the term of the `i`th of `$columns`. It is compiled twice, so that
/// one term for all columns stays in registers.
macro_rules! with_terms {
    ($self:ident, $columns:expr, |$term:ident| $body:expr) => {
        if let [only] = *$self.terms {
            let only = only.times($self.factor);
            let $term = |_: usize| only;
            vectorised!($body)
        } else {
            let terms = &$self.terms[$columns];
            let $term = |i: usize| terms[i].times($self.factor);
            vectorised!($body)
        }
    };
}

impl Separable {
    pub fn new(terms: Vec<Term>, len: usize) -> Self {
        assert!(terms.len() == 1 || terms.len() == len);
        Self { terms: terms.into(), len, factor: 1.0, concave: None }
    }

    pub fn with_concave(self, concave: Option<Concave>) -> Self {
        Self { concave: concave.filter(|concave| concave.lam > 0.0), ..self }
    }

    #[inline(always)]
    pub fn term(&self, column: usize) -> Term {
        self.terms[column.min(self.terms.len() - 1)].times(self.factor)
    }

    /// Whether there is plainly neither a penalty nor a bound.
    pub fn is_nothing(&self) -> bool {
        self.as_ridge() == Some(0.0)
    }

    /// Its weight, if there is plainly nothing else.
    pub fn as_ridge(&self) -> Option<f64> {
        match *self.terms {
            [Term { l1: 0.0, l2, lower: f64::NEG_INFINITY, upper: f64::INFINITY }] => Some(self.factor * l2),
            _ => None,
        }
    }

    pub fn is_within_bounds(&self, x: &[f64]) -> bool {
        with_terms!(self, 0..x.len(), |term| x
            .iter()
            .enumerate()
            .fold(true, |all, (i, &x)| all & (term(i).clip(x) == x)))
    }

    pub fn select(&self, columns: &[usize]) -> Self {
        match *self.terms {
            [_] => Self { len: columns.len(), ..self.clone() },
            _ => Self::new(columns.iter().map(|&column| self.term(column)).collect(), columns.len())
                .with_concave(self.concave),
        }
    }

    pub fn dual_of(&self, columns: Range<usize>, point: DualPoint) -> Dual {
        let DualPoint { x, v, noise, loss_value } = point;
        columns.map(|j| self.term(j).dual(x[j], v[j], || noise(j), loss_value)).fold(Dual::NOTHING, Dual::and)
    }

    pub fn times(&self, factor: f64) -> Self {
        let concave = self.concave.map(|concave| Concave { lam: factor * concave.lam, ..concave });
        Self { factor: factor * self.factor, ..self.clone() }.with_concave(concave)
    }
}

impl Penalty for Separable {
    fn blocks(&self) -> usize {
        self.len
    }

    fn start(&self, block: usize) -> usize {
        block
    }

    fn block_of(&self, column: usize) -> usize {
        column
    }

    fn term(&self, column: usize) -> Term {
        Self::term(self, column)
    }

    fn value(&self, blocks: Range<usize>, x: &[f64]) -> f64 {
        with_terms!(self, blocks, |term| batched_sums([x], |i, [x]| [term(i).change(0.0, x)], |_, _| {})[0])
    }

    fn change(&self, blocks: Range<usize>, old: &[f64], new: &[f64]) -> f64 {
        with_terms!(self, blocks, |term| {
            batched_sums([old, new], |i, [old, new]| [term(i).change(old, new)], |_, _| {})[0]
        })
    }

    fn prox(&self, blocks: Range<usize>, v: &mut [f64], steps: &[f64], scale: f64) {
        with_terms!(self, blocks, |term| {
            v.iter_mut().zip(steps).enumerate().for_each(|(i, (v, step))| *v = term(i).prox(*v, scale * step))
        })
    }

    fn margins(&self, blocks: Range<usize>, v: &[f64], out: &mut [f64]) {
        with_terms!(self, blocks, |term| {
            out.iter_mut().zip(v).enumerate().for_each(|(i, (out, &v))| *out = term(i).margin(v))
        })
    }

    fn gauge(&self, blocks: Range<usize>, v: &[f64]) -> f64 {
        let penalised = blocks.map(|column| self.term(column)).zip(v).filter(|(term, _)| term.l1 > 0.0);
        penalised.map(|(term, &v)| term.feasible_size(v) / term.l1).fold(0.0, f64::max)
    }

    fn dual(&self, point: DualPoint) -> Dual {
        self.dual_of(0..self.len, point)
    }

    fn face(&self, x: &[f64]) -> Face {
        let free: Vec<usize> = (0..x.len()).filter(|&j| self.term(j).is_smooth_at(x[j])).collect();
        Face { diagonal: free.iter().map(|&j| self.term(j).l2).collect(), free, ..Face::default() }
    }

    fn as_separable(&self) -> Option<&Separable> {
        Some(self)
    }

    fn is_convex(&self) -> bool {
        self.concave.is_none()
    }

    fn concave_change(&self, old: &[f64], new: &[f64]) -> f64 {
        self.concave.map_or(0.0, |concave| {
            (0..old.len()).map(|j| -self.term(j).l1 * concave.change(old[j], new[j])).sum()
        })
    }

    fn add_concave_slope(&self, x: &[f64], factor: f64, slope: &mut [f64]) {
        if let Some(concave) = self.concave {
            (0..x.len()).for_each(|j| slope[j] += factor * self.term(j).l1 * concave.slope(x[j]));
        }
    }

    fn is_curved(&self) -> bool {
        self.terms.iter().any(|term| term.l2 > 0.0)
    }

    fn restricted(&self, blocks: &[usize]) -> Box<dyn Penalty> {
        Box::new(self.select(blocks))
    }

    fn scaled(&self, factor: f64) -> Box<dyn Penalty> {
        Box::new(self.times(factor))
    }
}
