//! Block-separable convex penalties, each together with the bounds on its columns.
//!
//! Where a method takes a range of blocks, its slices cover just those blocks' columns.
//!
//! A penalty may also have a smooth concave part, which only the methods that name it count.

mod concave;
mod grouped;
mod moduli;
mod separable;
mod term;

use std::ops::Range;

use crate::base::vector::{collect, nonzeros, pick, short_sum};
pub use concave::Concave;
pub use grouped::Grouped;
pub use moduli::Moduli;
pub use separable::Separable;
pub use term::Term;

/// What some blocks ask of a dual point whose product with their columns is `v`.
///
/// For every `t <= scale`, the penalty's conjugate at `t v` is at most `t (conjugate + unproven)`.
#[derive(Clone, Copy)]
pub struct Dual {
    pub scale: f64,
    pub conjugate: f64,
    /// The share of unpenalised columns, which no scaling removes. Infinite if they are unbounded.
    pub unproven: f64,
}

impl Dual {
    pub const NOTHING: Self = Self { scale: 1.0, conjugate: 0.0, unproven: 0.0 };

    pub fn and(self, other: Self) -> Self {
        Self {
            scale: self.scale.min(other.scale),
            conjugate: self.conjugate + other.conjugate,
            unproven: self.unproven + other.unproven,
        }
    }
}

/// What a penalty knows when it judges a dual point.
#[derive(Clone, Copy)]
pub struct DualPoint<'a> {
    /// A feasible point near the solution.
    pub x: &'a [f64],
    pub v: &'a [f64],
    /// The rounding error of each entry of `v`.
    pub noise: &'a dyn Fn(usize) -> f64,
    /// Roughly what the gap would be if the dual point were scaled to zero.
    pub loss_value: f64,
}

/// The columns in which the penalty is smooth at a point, and its Hessian there.
#[derive(Default)]
pub struct Face {
    pub free: Vec<usize>,
    pub diagonal: Vec<f64>,
    /// For each of these runs of positions in `free`, its part `r` of `radial` takes `r r'` from the Hessian.
    pub downdates: Vec<Range<usize>>,
    pub radial: Vec<f64>,
    /// If it has any: for each position, one more at which the Hessian has an entry, and that entry.
    pub partners: Vec<(usize, f64)>,
}

impl Face {
    /// The Hessian times `v`, which has one entry for each free column.
    pub fn times(&self, v: &[f64]) -> Vec<f64> {
        let mut product = collect(self.diagonal.iter().zip(v).map(|(d, v)| d * v));
        for at in &self.downdates {
            let r = &self.radial[at.clone()];
            let along = short_sum(r, &v[at.clone()], |r, v| r * v);
            product[at.clone()].iter_mut().zip(r).for_each(|(product, r)| *product -= along * r);
        }
        product
            .iter_mut()
            .zip(&self.partners)
            .for_each(|(product, &(other, entry))| *product += entry * v[other]);
        product
    }
}

pub trait Penalty: Send + Sync {
    fn blocks(&self) -> usize;

    /// The first column of `block`; past the last block, the number of columns.
    fn start(&self, block: usize) -> usize;

    fn block_of(&self, column: usize) -> usize;

    fn columns(&self, blocks: Range<usize>) -> Range<usize> {
        self.start(blocks.start)..self.start(blocks.end)
    }

    /// The part that is one column's own.
    fn term(&self, column: usize) -> Term;

    fn value(&self, blocks: Range<usize>, x: &[f64]) -> f64;

    /// `value(new) - value(old)`, without cancellation.
    fn change(&self, blocks: Range<usize>, old: &[f64], new: &[f64]) -> f64;

    /// Replaces `v` by the minimiser of the penalty plus the sum of `(z - v)^2 / (2 scale steps)`.
    fn prox(&self, blocks: Range<usize>, v: &mut [f64], steps: &[f64], scale: f64);

    /// May change a metric a little, to one in which the prox is cheaper.
    fn even_out(&self, _metric: &mut [f64]) {}

    /// How far the slope `v` of each block at zero can move before the block does; negative if it would now.
    fn margins(&self, blocks: Range<usize>, v: &[f64], out: &mut [f64]);

    /// The least multiple of the penalty that holds the penalised columns at zero against the slope `v`.
    fn gauge(&self, blocks: Range<usize>, v: &[f64]) -> f64;

    fn dual(&self, point: DualPoint) -> Dual;

    fn face(&self, x: &[f64]) -> Face;

    /// The penalty as one [`Term`] for each column, if it is that.
    fn as_separable(&self) -> Option<&Separable> {
        None
    }

    /// The groups' strengths, all positive, and the weight of a ridge, if the penalty is just those.
    fn as_norms(&self) -> Option<(&[f64], f64)> {
        None
    }

    fn is_convex(&self) -> bool {
        true
    }

    /// Over all columns.
    fn concave_change(&self, _old: &[f64], _new: &[f64]) -> f64 {
        0.0
    }

    /// Adds a multiple of the concave part's slope at `x` to `slope`, over all columns.
    fn add_concave_slope(&self, _x: &[f64], _factor: f64, _slope: &mut [f64]) {}

    /// Whether any face has a Hessian.
    fn is_curved(&self) -> bool;

    /// The penalty of `blocks` alone, numbered from zero.
    fn restricted(&self, blocks: &[usize]) -> Box<dyn Penalty>;

    /// The penalty at a multiple of its strength, within the same bounds.
    fn scaled(&self, factor: f64) -> Box<dyn Penalty>;
}

/// The blocks among `within` that hold any of `columns`, and all their columns, counted from the first of
/// `within`.
fn around(penalty: &dyn Penalty, within: &Range<usize>, columns: &[usize]) -> (Vec<usize>, Vec<usize>) {
    let offset = penalty.start(within.start);
    let (mut blocks, mut last) = (Vec::with_capacity(columns.len()), 0..0);
    for column in columns.iter().map(|column| offset + column) {
        if !last.contains(&column) {
            let block = penalty.block_of(column);
            last = penalty.columns(block..block + 1);
            blocks.push(block);
        }
    }
    blocks.sort_unstable();
    blocks.dedup();
    let columns = blocks.iter().flat_map(|&block| penalty.columns(block..block + 1));
    let columns = columns.map(|column| column - offset).collect();
    (blocks, columns)
}

/// The value with the concave part, for an `x` that is mostly zero.
pub fn sparse_value(penalty: &dyn Penalty, blocks: Range<usize>, x: &[f64]) -> f64 {
    let (blocks, columns) = around(penalty, &blocks, &nonzeros(x));
    let (penalty, x) = (penalty.restricted(&blocks), pick(x, &columns));
    penalty.value(0..blocks.len(), &x) + penalty.concave_change(&vec![0.0; x.len()], &x)
}

/// The change with the concave part, where only the columns `changed` differ.
pub fn sparse_change(
    penalty: &dyn Penalty,
    blocks: Range<usize>,
    old: &[f64],
    new: &[f64],
    changed: &[usize],
) -> f64 {
    let (blocks, columns) = around(penalty, &blocks, changed);
    let (penalty, old, new) = (penalty.restricted(&blocks), pick(old, &columns), pick(new, &columns));
    penalty.change(0..blocks.len(), &old, &new) + penalty.concave_change(&old, &new)
}
