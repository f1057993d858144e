//! The working set's Hessian as a stored matrix, kept up as columns come and go.
//!
//! It is held with a unit diagonal. A column keeps its *slot* from when it enters until any column leaves.

use super::cross;
use super::model::Hessian;
use super::working::Working;
use crate::team::{Outcome, Team};
use crate::tuning::CACHED_BYTE;
use crate::vector::{Real, add_multiples, dot, tabulate};

pub struct Gram<T> {
    /// The column in each slot.
    columns: Vec<usize>,
    entries: Vec<T>,
    stride: usize,
}

impl<T: Real> Gram<T> {
    /// Covers the rounding of the entries, so that the matrix stays positive definite in all but rare cases.
    pub const RIDGE: f64 = 8.0 * T::EPSILON;

    pub fn new() -> Self {
        Self { columns: Vec::new(), entries: Vec::new(), stride: 0 }
    }

    pub fn clear(&mut self) {
        self.columns.clear();
    }

    pub fn columns(&self) -> &[usize] {
        &self.columns
    }

    pub fn column(&self, slot: usize) -> &[T] {
        &self.entries[slot * self.stride..][..self.columns.len()]
    }

    /// Collective: comes to hold just the columns of `set`. Returns whether slots have changed.
    pub fn follow(&mut self, set: &Working) -> Outcome<bool> {
        let stays = |slot: &usize| set.columns.binary_search(&self.columns[*slot]).is_ok();
        let kept: Vec<usize> = (0..self.columns.len()).filter(stays).collect();
        let moved = kept.len() < self.columns.len();
        if moved || set.columns.len() > self.stride {
            self.compact(&kept, set.columns.len());
        }
        let mut slots = self.slots(set.columns);
        let entering: Vec<usize> = (0..slots.len()).filter(|&position| slots[position] == usize::MAX).collect();
        if entering.is_empty() {
            return Ok(moved);
        }
        let (tiles, products) = cross::products::<T>(set, &entering)?;
        let old = self.columns.len();
        for &position in &entering {
            slots[position] = self.columns.len();
            self.columns.push(set.columns[position]);
        }
        // Tiles give the new rows of every column; the new columns are their mirror image.
        let mut products = products.as_slice();
        for tile in tiles {
            for &position in &tile.across {
                let column = products.split_off(..tile.down.len()).expect("tiles cover the products");
                self.entries[slots[position] * self.stride + old..][tile.down.clone()].copy_from_slice(column);
            }
        }
        self.mirror(old);
        Ok(moved)
    }

    /// Fills the columns from `old` on, down to the diagonal, from the rows of the same numbers.
    fn mirror(&mut self, old: usize) {
        const BLOCK: usize = 16;
        let (k, stride) = (self.columns.len(), self.stride);
        for first in (old..k).step_by(BLOCK) {
            let last = k.min(first + BLOCK);
            for row in 0..last {
                for column in first.max(row + 1)..last {
                    self.entries[column * stride + row] = self.entries[row * stride + column];
                }
            }
        }
        (old..k).for_each(|slot| self.entries[slot * stride + slot] = T::of(1.0 + Self::RIDGE));
    }

    /// Keeps the slots `kept`, side by side, with room for `k` in all.
    fn compact(&mut self, kept: &[usize], k: usize) {
        let old_stride = self.stride;
        let mut column = Vec::with_capacity(kept.len());
        let mut old = None;
        if k > self.stride {
            // An odd number of cache lines, so that columns do not compete for the same cache sets.
            self.stride = ((k + k / 4).div_ceil(16) | 1) * 16;
            old = Some(std::mem::replace(&mut self.entries, crate::memory::zeros(self.stride * self.stride)));
        }
        for (to, &from) in kept.iter().enumerate() {
            let source = &old.as_ref().unwrap_or(&self.entries)[from * old_stride..];
            column.clear();
            column.extend(kept.iter().map(|&row| source[row]));
            self.entries[to * self.stride..][..kept.len()].copy_from_slice(&column);
        }
        self.columns = crate::vector::pick(&self.columns, kept);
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
        View { gram: self, team: set.team, slots: self.slots(set.columns), roots }
    }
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
    fn push(&self, v: &[f64]) -> Outcome<Vec<f64>> {
        let k = v.len();
        let mut scaled = vec![0.0; k];
        (0..k).for_each(|i| scaled[self.slots[i]] = v[i] * self.roots[i]);
        // Dividing by the largest factor keeps any size of `v` within single precision's range.
        let size = scaled.iter().fold(f64::MIN_POSITIVE, |most, v| if v.abs() > most { v.abs() } else { most });
        let used: Vec<usize> = (0..k).filter(|&slot| scaled[slot].abs() > 1e-18 * size).collect();
        let factors = tabulate(used.len(), |i| T::of(scaled[used[i]] / size));
        let (gram, mut product) = (self.gram, vec![T::of(0.0); k]);
        self.team.by_entries(self.work() * used.len() as f64 / k as f64, &mut product, |rows, out| {
            add_multiples(|i| &gram.column(used[i])[rows.clone()], &factors, out)
        })?;
        self.team.ranks.poll()?;
        Ok(tabulate(k, |i| product[self.slots[i]].wide() * size * self.roots[i]))
    }

    fn energy(&self, v: &[f64], image: &[f64]) -> f64 {
        dot(v, image)
    }

    fn pull(&self, _: &[f64], image: Vec<f64>) -> Outcome<Vec<f64>> {
        Ok(image)
    }

    fn work(&self) -> f64 {
        work::<T>(self.slots.len())
    }
}
