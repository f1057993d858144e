//! A Hessian as a stored matrix, kept up as columns come and go. Its columns are dealt out among the ranks.
//!
//! It is held with a diagonal of about 1 at most. A column's *slot* is its row, until any column leaves. Its
//! *place* says which rank holds it and where, until it leaves itself.

use std::array::from_fn;
use std::ops::Range;

use faer::{MatMut, MatRef};

use super::model::Hessian;
use crate::base::memory;
use crate::base::settings::{BLOCKING, COST};
use crate::base::vector::{Real, add_multiples, flushed, largest_product, pick};
use crate::parallel::split::{pieces, split};
use crate::parallel::team::{Outcome, Team};
use crate::parallel::threads::Threads;

pub struct Gram<T> {
    /// For each slot: the caller's number for its column, and its place.
    numbers: Vec<usize>,
    places: Vec<usize>,
    /// The first so many ranks hold columns, each every so many places.
    holders: usize,
    rank: usize,
    entries: Vec<T>,
    stride: usize,
}

impl<T: Real> Gram<T> {
    /// Covers the rounding of the entries, so that the matrix stays positive definite in all but rare cases.
    pub const RIDGE: f64 = 8.0 * T::EPSILON;

    pub fn new(holders: usize, rank: usize) -> Self {
        Self { numbers: Vec::new(), places: Vec::new(), holders, rank, entries: Vec::new(), stride: 0 }
    }

    pub fn numbers(&self) -> &[usize] {
        &self.numbers
    }

    pub fn holders(&self) -> usize {
        self.holders
    }

    fn holder(&self, slot: usize) -> usize {
        self.places[slot] % self.holders
    }

    /// The column in a slot that this rank holds.
    pub fn column(&self, slot: usize) -> &[T] {
        &self.entries[self.places[slot] / self.holders * self.stride..][..self.numbers.len()]
    }

    /// This rank's slots, each with all the storage of its column.
    fn held(&mut self) -> Vec<(usize, &mut [T])> {
        let mut slots = vec![None; self.entries.len() / self.stride.max(1)];
        for slot in (0..self.places.len()).filter(|&slot| self.holder(slot) == self.rank) {
            slots[self.places[slot] / self.holders] = Some(slot);
        }
        let columns = slots.into_iter().zip(self.entries.chunks_mut(self.stride.max(1)));
        columns.filter_map(|(slot, column)| Some((slot?, column))).collect()
    }

    /// Keeps just the slots `kept`, which are in rising order.
    pub fn keep(&mut self, kept: &[usize], threads: Threads) {
        if kept.len() == self.numbers.len() {
            return;
        }
        (self.numbers, self.places) = (pick(&self.numbers, kept), pick(&self.places, kept));
        let runs: Vec<&[usize]> = kept.chunk_by(|a, b| a + 1 == *b).collect();
        let threads = threads.sized_for(work::<T>(kept.len()) / self.holders as f64);
        threads.for_each(self.held().chunks_mut(16), |columns| {
            for (_, column) in columns {
                runs.iter().fold(0, |to, run| {
                    column.copy_within(run[0]..run[0] + run.len(), to);
                    to + run.len()
                });
            }
        });
    }

    fn make_room(&mut self, k: usize, threads: Threads) {
        if k <= self.stride {
            return;
        }
        let (old_stride, height) = (self.stride.max(1), self.numbers.len());
        self.stride = memory::odd_lines(k + k / 3);
        let width = if self.rank < self.holders { self.stride.div_ceil(self.holders) } else { 0 };
        let old = std::mem::replace(&mut self.entries, bytemuck::zeroed_vec(self.stride * width));
        let columns = self.entries.chunks_mut(self.stride).zip(old.chunks(old_stride));
        threads
            .sized_for(0.3 * old.len() as f64)
            .for_each(columns, |(new, old)| new[..height].copy_from_slice(&old[..height]));
    }

    /// Collective: gives the next slots to the columns `numbers`. For some of those slots at a time, `fill`
    /// adds this rank's share of their entries above the diagonal; and on it, unless that `is_unit`.
    pub fn admit(
        &mut self,
        numbers: &[usize],
        is_unit: bool,
        team: Team,
        mut fill: impl FnMut(Range<usize>, MatMut<'_, T>) -> Outcome,
    ) -> Outcome {
        let (old, k) = (self.numbers.len(), self.numbers.len() + numbers.len());
        self.make_room(k, team.threads);
        let mut is_taken = vec![false; self.stride];
        self.places.iter().for_each(|&place| is_taken[place] = true);
        self.places.extend((0..self.stride).filter(|&place| !is_taken[place]).take(numbers.len()));
        self.numbers.extend(numbers);

        let width = (BLOCKING.panel_bytes / size_of::<T>() / k.max(1)).max(k / (8 * team.size)).max(16);
        let mut panel = Vec::new();
        for slots in pieces(old..k, width) {
            panel.resize(slots.end * slots.len(), T::of(0.0));
            team.threads.update(&mut panel, |_, piece| piece.fill(T::of(0.0)));
            fill(slots.clone(), MatMut::from_column_major_slice_mut(&mut panel, slots.end, slots.len()))?;
            team.sum(&mut panel)?;
            self.store(&panel, slots, is_unit, team.threads);
            team.poll()?;
        }
        Ok(())
    }

    /// Writes the columns of `slots`, down to the diagonal, and their mirror image.
    fn store(&mut self, panel: &[T], slots: Range<usize>, is_unit: bool, threads: Threads) {
        let threads = threads.sized_for((panel.len() / self.holders) as f64);
        let rows = MatRef::from_column_major_slice(panel, slots.end, slots.len());
        let mut held = self.held();
        held.retain(|(slot, _)| *slot < slots.end);
        held.sort_unstable_by_key(|(slot, _)| *slot);
        threads.for_each(held.chunks_mut(16), |columns| {
            for across in pieces(slots.clone(), 64) {
                for (slot, column) in columns.iter_mut() {
                    let row = rows.get(*slot, across.start - slots.start..across.end - slots.start);
                    column[across.clone()].iter_mut().zip(row.iter()).for_each(|(to, &from)| *to = from);
                }
            }
            for (slot, column) in columns.iter_mut().filter(|(slot, _)| slots.contains(slot)) {
                column[..*slot].copy_from_slice(&panel[(*slot - slots.start) * slots.end..][..*slot]);
                column[*slot] =
                    T::of(if is_unit { 1.0 } else { column[*slot].wide().max(0.0) } + Self::RIDGE);
            }
        });
    }

    /// The slot of each of `numbers`, if it has one. They are in rising order, and include all that have.
    pub fn slots(&self, numbers: &[usize]) -> Vec<Option<usize>> {
        let mut slots = vec![None; numbers.len()];
        for (slot, number) in self.numbers.iter().enumerate() {
            slots[numbers.binary_search(number).expect("columns that left are gone")] = Some(slot);
        }
        slots
    }

    /// The Hessian of its columns in the order of their `numbers`, for a `team` of its holders.
    pub fn view<'a>(&'a self, numbers: &[usize], diagonal: &[f64], team: Team<'a>) -> View<'a, T> {
        let slots: Vec<usize> = self.slots(numbers).into_iter().flatten().collect();
        let own = (0..slots.len()).filter(|&slot| self.holder(slot) == self.rank);
        let own = own.map(|slot| (slot, self.column(slot))).collect();
        View { gram: self, team, slots, roots: diagonal.iter().map(|d| d.sqrt()).collect(), own }
    }
}

/// The work of a product with a Gram matrix of order `k`.
pub fn work<T>(k: usize) -> f64 {
    COST.cached_byte * size_of::<T>() as f64 * k as f64 * k as f64
}

/// What that comes to for a `team` of its holders.
pub fn product_work<T>(k: usize, team: Team) -> f64 {
    team.shared(work::<T>(k), 1.1)
}

/// A Gram matrix in the order and the scale of a model.
pub struct View<'a, T> {
    pub gram: &'a Gram<T>,
    pub team: Team<'a>,
    pub slots: Vec<usize>,
    /// The square roots of the diagonal.
    pub roots: Vec<f64>,
    /// The slots whose columns this rank holds, in rising order, and those columns.
    own: Vec<(usize, &'a [T])>,
}

impl<T: Real> View<'_, T> {
    /// The rank that holds a coordinate's column.
    pub fn holder(&self, coordinate: usize) -> usize {
        self.gram.holder(self.slots[coordinate])
    }

    pub fn number(&self, coordinate: usize) -> usize {
        self.gram.numbers[self.slots[coordinate]]
    }

    /// Collective: the products with several vectors, in one exchange.
    pub fn times<const N: usize>(&self, vectors: [&[f64]; N]) -> Outcome<[Vec<f64>; N]> {
        let (k, roots, own) = (self.slots.len(), &self.roots, &self.own);
        let sizes = vectors.map(|v| largest_product(v, roots));
        let used = vectors.map(|v| v.iter().filter(|&&entry| entry != 0.0).count());
        let threads = self
            .team
            .threads
            .sized_for(work::<T>(k) * used.iter().sum::<usize>() as f64 / (k * self.team.size) as f64);
        let factors: [_; N] = from_fn(|n| {
            let mut factors = vec![T::of(0.0); k];
            let terms = self.slots.iter().zip(vectors[n]).zip(roots);
            terms.for_each(|((&slot, v), root)| factors[slot] = T::of(flushed(v * root * sizes[n].recip())));
            factors
        });
        let runs = |count| split(0..own.len(), count).collect();
        let mut products = threads.add_up((N * k, 1), usize::MAX, runs, |_, run, out: &mut [T]| {
            for (v, out) in factors.iter().zip(out.chunks_mut(k)) {
                let used = own[run.clone()].iter().filter(|(slot, _)| v[*slot].wide() != 0.0);
                let (columns, factors): (Vec<&[T]>, Vec<T>) =
                    used.map(|&(slot, column)| (column, v[slot])).unzip();
                add_multiples(|c| columns[c], &factors, out);
            }
        });
        self.team.sum(&mut products)?;
        self.team.poll()?;
        Ok(from_fn(|n| {
            let product = &products[n * k..][..k];
            self.slots.iter().zip(roots).map(|(&slot, root)| product[slot].wide() * sizes[n] * root).collect()
        }))
    }
}

impl<T: Real> Hessian for View<'_, T> {
    fn image(&self, v: &[f64]) -> Outcome<Vec<f64>> {
        self.times([v]).map(|[product]| product)
    }

    fn is_cheap_to_correct(&self) -> bool {
        self.team.size == 1
    }

    fn work(&self) -> f64 {
        product_work::<T>(self.slots.len(), self.team)
    }
}
