//! The working set's Hessian as a stored matrix, kept up as columns come and go.
//!
//! It is held with a unit diagonal. A column keeps its *slot* from when it enters until any column leaves.

use faer::{MatMut, MatRef};

use super::compact::Compact;
use super::cross;
use super::row_lists::{self, RowLists};
use super::working::Working;
use crate::base::tuning::CACHED_BYTE;
use crate::base::vector::{Real, add_multiples, largest, positions, tabulate};
use crate::parallel::team::{Outcome, Team};
use crate::parallel::threads::{Threads, pieces};
use crate::solvers::model::Hessian;

pub struct Gram<T> {
    /// The column in each slot.
    columns: Vec<usize>,
    entries: Vec<T>,
    stride: usize,
    /// For a sparse matrix.
    row_lists: Option<RowLists<T>>,
}

impl<T: Real> Gram<T> {
    /// Covers the rounding of the entries, so that the matrix stays positive definite in all but rare cases.
    pub const RIDGE: f64 = 8.0 * T::EPSILON;

    pub fn new(is_sparse: bool) -> Self {
        Self { columns: Vec::new(), entries: Vec::new(), stride: 0, row_lists: is_sparse.then(RowLists::new) }
    }

    pub fn clear(&mut self) {
        self.columns.clear();
        self.row_lists.iter_mut().for_each(|lists| lists.keep(&[]));
    }

    pub fn bytes(&self, set: &Working) -> f64 {
        let entries = self.row_lists.as_ref().map_or(0, |_| 4 * set.entries.iter().sum::<usize>());
        size_of::<T>() as f64 * ((set.columns.len() as f64).powi(2) + entries as f64)
    }

    /// The work of following `set` from here, and from nothing.
    pub fn build_work(&self, set: &Working) -> [f64; 2] {
        let (m, k, entries) = (set.nrows(), set.columns.len(), set.entries.iter().sum::<usize>());
        let held = self.columns.iter().filter_map(|column| set.columns.binary_search(column).ok());
        let missing = held
            .fold((k, entries), |(count, entries), position| (count - 1, entries - set.entries[position]));
        [missing, (k, entries)].map(|(count, new)| {
            let products = match self.row_lists {
                Some(_) => row_lists::work(m, entries as f64, new as f64),
                None => cross::work::<T>(m, k, count),
            };
            products + 3.0 * (k * count) as f64
        })
    }

    pub fn column(&self, slot: usize) -> &[T] {
        &self.entries[slot * self.stride..][..self.columns.len()]
    }

    /// Collective: comes to hold just the columns of `set`. Returns whether slots have changed.
    pub fn follow(&mut self, set: &Working, source: Option<&Compact>) -> Outcome<bool> {
        let stays = |slot: &usize| set.columns.binary_search(&self.columns[*slot]).is_ok();
        let kept: Vec<usize> = (0..self.columns.len()).filter(stays).collect();
        let moved = kept.len() < self.columns.len();
        if moved || set.columns.len() > self.stride {
            self.compact(&kept, set.columns.len());
        }
        let mut slots = self.slots(&set.columns);
        let entering: Vec<usize> =
            (0..slots.len()).filter(|&position| slots[position] == usize::MAX).collect();
        if entering.is_empty() {
            return Ok(moved);
        }
        let old = self.columns.len();
        for &position in &entering {
            slots[position] = self.columns.len();
            self.columns.push(set.columns[position]);
        }
        let k = self.columns.len();
        let mut whole = MatMut::from_column_major_slice_mut(&mut self.entries, self.stride, self.stride)
            .get_mut(..k, ..k);
        match &mut self.row_lists {
            Some(lists) => lists.admit(set, &entering, whole.as_mut().get_mut(.., old..))?,
            None => cross::admit(set, source, &entering, &slots, whole.as_mut().get_mut(.., old..))?,
        }
        (old..k).for_each(|slot| whole[(slot, slot)] = T::of(1.0 + Self::RIDGE));
        let (_, above, beside, corner) = whole.split_at_mut(old, old);
        transpose(above.as_ref(), beside, set.team.threads);
        mirror(corner, set.team.threads);
        Ok(moved)
    }

    /// Keeps the slots `kept`, side by side, with room for `k` in all.
    fn compact(&mut self, kept: &[usize], k: usize) {
        self.row_lists.iter_mut().for_each(|lists| lists.keep(kept));
        let old_stride = self.stride;
        let mut column = Vec::with_capacity(kept.len());
        let mut old = None;
        if k > self.stride {
            // An odd number of cache lines, so that columns do not compete for the same cache sets.
            self.stride = ((k + k / 3).div_ceil(16) | 1) * 16;
            old = Some(std::mem::replace(
                &mut self.entries,
                crate::base::memory::zeros(self.stride * self.stride),
            ));
        }
        for (to, &from) in kept.iter().enumerate() {
            let source = &old.as_ref().unwrap_or(&self.entries)[from * old_stride..];
            column.clear();
            column.extend(kept.iter().map(|&row| source[row]));
            self.entries[to * self.stride..][..kept.len()].copy_from_slice(&column);
        }
        self.columns = crate::base::vector::pick(&self.columns, kept);
    }

    /// The slot of each of `columns`, or `usize::MAX`.
    fn slots(&self, columns: &[usize]) -> Vec<usize> {
        let mut slots = vec![usize::MAX; columns.len()];
        for (slot, column) in self.columns.iter().enumerate() {
            slots[columns.binary_search(column).expect("columns that left are gone")] = slot;
        }
        slots
    }

    /// The Hessian of `set`, which this matrix has followed.
    pub fn view<'a>(&'a self, set: &Working<'a>) -> View<'a, T> {
        let roots = set.diagonal.iter().map(|d| d.sqrt()).collect();
        View { gram: self, team: set.team, slots: self.slots(&set.columns), roots }
    }
}

fn transpose<T: Real>(from: MatRef<'_, T>, mut to: MatMut<'_, T>, threads: Threads) {
    let threads = threads.sized_for((from.nrows() * from.ncols()) as f64);
    let mut bands = Vec::new();
    for rows in pieces(0..from.nrows(), 16) {
        let band;
        (band, to) = to.split_at_col_mut(rows.len());
        bands.push((from.get(rows, ..), band));
    }
    threads.for_each(bands.into_iter(), |(from, mut to)| {
        for columns in pieces(0..from.ncols(), 128) {
            to.as_mut().get_mut(columns.clone(), ..).copy_from(from.get(.., columns).transpose());
        }
    });
}

/// Copies the upper triangle to the lower.
fn mirror<T: Real>(mut square: MatMut<'_, T>, threads: Threads) {
    let k = square.nrows();
    if k <= 16 {
        return (0..k).for_each(|j| (0..j).for_each(|i| square[(j, i)] = square[(i, j)]));
    }
    let (first, above, beside, second) = square.split_at_mut(k / 2, k / 2);
    transpose(above.as_ref(), beside, threads);
    mirror(first, threads);
    mirror(second, threads);
}

/// The work of a product with a Gram matrix of order `k`.
pub fn work<T>(k: usize) -> f64 {
    CACHED_BYTE * size_of::<T>() as f64 * k as f64 * k as f64
}

/// A Gram matrix in the order and the scale of the working set.
pub struct View<'a, T> {
    pub gram: &'a Gram<T>,
    pub team: Team<'a>,
    pub slots: Vec<usize>,
    /// The square roots of the diagonal.
    pub roots: Vec<f64>,
}

impl<T: Real> Hessian for View<'_, T> {
    fn image(&self, v: &[f64]) -> Outcome<Vec<f64>> {
        let k = v.len();
        let mut scaled = vec![0.0; k];
        (0..k).for_each(|i| scaled[self.slots[i]] = v[i] * self.roots[i]);
        // Dividing by the largest factor keeps any size of `v` within single precision's range.
        let size = largest(&scaled);
        let used = positions(&scaled, |_, v| v.abs() > 1e-18 * size);
        let factors = tabulate(used.len(), |i| T::of(scaled[used[i]] / size));
        let (gram, mut product) = (self.gram, vec![T::of(0.0); k]);
        self.team.by_entries(self.work() * used.len() as f64 / k as f64, &mut product, |rows, out| {
            add_multiples(|i| &gram.column(used[i])[rows.clone()], &factors, out)
        })?;
        self.team.ranks.poll()?;
        Ok(tabulate(k, |i| product[self.slots[i]].wide() * size * self.roots[i]))
    }

    fn work(&self) -> f64 {
        work::<T>(self.slots.len())
    }
}
