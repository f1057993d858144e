//! Newton's linear system on the free coordinates, solved with a factor that is kept from step to step.
//!
//! A coordinate that becomes free appends a row to the factor; one that stops being free appends a
//! constraint that pins it to zero. Whatever else has changed since, conjugate gradients make up for. The
//! factor is made afresh once these repairs have cost as much as that would.

use std::ops::Range;

use super::cholesky::Cholesky;
use super::gram::View;
use crate::base::vector::{Real, add, dot, pick, tabulate};
use crate::parallel::team::Outcome;
use crate::penalties::Face;
use crate::solvers::model::Hessian;

/// The Hessian plus the face's, on the face's free coordinates.
pub struct System<'a, T> {
    pub hessian: &'a View<'a, T>,
    pub face: Face,
}

#[derive(Clone, Copy)]
enum Row {
    /// The coordinate in this slot of the Gram matrix.
    Slot(usize),
    /// Holds this earlier row's unknown at zero.
    Pin(usize),
}

pub struct Factor<T> {
    cholesky: Cholesky<T>,
    rows: Vec<Row>,
    /// For each slot, its row, if it has one that is not pinned.
    live: Vec<Option<usize>>,
    /// Work that a fresh factor would have saved.
    waste: f64,
}

/// Calls `visit(i, entry)` for column `j` of the face's Hessian, at the Gram matrix's scale.
fn visit_face(face: &Face, roots: &[f64], j: usize, mut visit: impl FnMut(usize, f64)) {
    let root = |i: usize| roots[face.free[i]];
    visit(j, face.diagonal[j] / (root(j) * root(j)));
    let before = face.downdates.partition_point(|(start, _)| *start <= j);
    if let Some((start, r)) = face.downdates[..before].last().filter(|(start, r)| j < start + r.len()) {
        let own = r[j - start] / root(j);
        r.iter().enumerate().for_each(|(i, r)| visit(start + i, -own * r / root(start + i)));
    }
}

impl<T: Real> Factor<T> {
    pub fn new() -> Self {
        Self { cholesky: Cholesky::new(), rows: Vec::new(), live: Vec::new(), waste: 0.0 }
    }

    pub fn forget(&mut self) {
        self.rows.clear();
    }

    /// Collective: comes to cover the free coordinates. Returns the work, or nothing if the matrix has
    /// proved indefinite.
    fn follow(&mut self, system: &System<T>) -> Outcome<Option<f64>> {
        let slots = pick(&system.hessian.slots, &system.face.free);
        let fresh = Cholesky::<T>::work(slots.len());
        self.live.resize(system.hessian.slots.len(), None);
        if !self.rows.is_empty() {
            let mut leaving = self.live.clone();
            slots.iter().for_each(|&slot| leaving[slot] = None);
            let entering: Vec<usize> = (0..slots.len()).filter(|&j| self.live[slots[j]].is_none()).collect();
            let count = leaving.iter().flatten().count() + entering.len();
            let work = self.cholesky.append_work(count);
            if work + self.waste < fresh && count <= self.cholesky.room() {
                (0..leaving.len())
                    .filter(|&slot| leaving[slot].is_some())
                    .for_each(|slot| self.live[slot] = None);
                let pins: Vec<Row> = leaving.into_iter().flatten().map(Row::Pin).collect();
                if count == 0 || self.extend(system, &slots, pins, &entering)? {
                    return Ok(Some(work));
                }
            }
        }
        (self.rows, self.waste) = (Vec::new(), 0.0);
        self.live.fill(None);
        let done = self.extend(system, &slots, Vec::new(), &tabulate(slots.len(), |j| j))?;
        Ok(done.then_some(fresh))
    }

    /// Appends `pins`, then the free coordinates `entering`.
    fn extend(
        &mut self,
        system: &System<T>,
        slots: &[usize],
        pins: Vec<Row>,
        entering: &[usize],
    ) -> Outcome<bool> {
        let old = self.rows.len();
        self.rows.extend(pins);
        let first = self.rows.len();
        for &j in entering {
            self.live[slots[j]] = Some(self.rows.len());
            self.rows.push(Row::Slot(slots[j]));
        }
        let (rows, live, gram) = (&self.rows, &self.live, system.hessian.gram);
        let (face, roots) = (&system.face, &system.hessian.roots);
        let fill = |at: Range<usize>, column: usize, out: &mut [T]| match rows[column] {
            Row::Pin(pinned) => at.zip(out).for_each(|(row, out)| *out = T::of(f64::from(row == pinned))),
            Row::Slot(slot) => {
                let entries = gram.column(slot);
                for (row, out) in rows[at.clone()].iter().zip(&mut *out) {
                    *out = if let Row::Slot(other) = *row { entries[other] } else { T::of(0.0) };
                }
                visit_face(face, roots, entering[column - first], |i, entry| {
                    if let Some(row) = live[slots[i]].filter(|row| *row >= first && at.contains(row)) {
                        out[row - at.start] = T::of(out[row - at.start].wide() + entry);
                    }
                });
            }
        };
        let team = system.hessian.team;
        let done = if old == 0 {
            self.cholesky.factorise(rows.len(), &fill, team)?
        } else {
            self.cholesky.append(
                &tabulate(rows.len() - old, |i| if old + i < first { -1.0 } else { 1.0 }),
                &fill,
                team,
            )?
        };
        if !done {
            self.forget();
        }
        Ok(done)
    }

    fn precondition(&self, system: &System<T>, residual: &[f64]) -> Vec<f64> {
        let View { slots, roots, team, .. } = system.hessian;
        let row = |free: usize| self.live[slots[free]].expect("the factor covers the free coordinates");
        let mut x = vec![0.0; self.rows.len()];
        system
            .face
            .free
            .iter()
            .zip(residual)
            .for_each(|(&free, residual)| x[row(free)] = residual / roots[free]);
        self.cholesky.solve(&mut x, team.threads);
        system.face.free.iter().map(|&free| x[row(free)] / roots[free]).collect()
    }

    /// Collective: adds the solution for `residual` to `d`, and its product with the Hessian to `product`.
    /// Returns the work, or nothing if the matrix has proved indefinite.
    pub fn solve(
        &mut self,
        system: &System<T>,
        mut residual: Vec<f64>,
        d: &mut [f64],
        product: &mut [f64],
    ) -> Outcome<Option<f64>> {
        let (free, hessian) = (&system.face.free, system.hessian);
        let size = |residual: &[f64]| {
            free.iter().zip(residual).map(|(&i, r)| (r / hessian.roots[i]).powi(2)).sum::<f64>()
        };
        if size(&residual) == 0.0 {
            return Ok(Some(0.0));
        }
        let Some(mut work) = self.follow(system)? else { return Ok(None) };
        let iteration = self.cholesky.solve_work() + hessian.work();
        self.waste +=
            self.cholesky.solve_work() * (1.0 - (free.len() as f64 / self.rows.len() as f64).powi(2));
        let (mut direction, mut last) = (vec![0.0; free.len()], f64::INFINITY);
        for _ in 0..20 {
            let mut next = self.precondition(system, &residual);
            let inner = dot(&next, &residual);
            add(inner / last, &direction, &mut next);
            (direction, last) = (next, inner);
            let mut whole = vec![0.0; d.len()];
            free.iter().zip(&direction).for_each(|(&i, &entry)| whole[i] = entry);
            let image = hessian.image(&whole)?;
            let mut on_face = system.face.times(&direction);
            add(1.0, &pick(&image, free), &mut on_face);
            let length = inner / dot(&direction, &on_face);
            if !(length > 0.0 && length.is_finite()) {
                self.forget();
                break;
            }
            add(length, &whole, d);
            add(length, &image, product);
            add(-length, &on_face, &mut residual);
            work += iteration;
            // The prox magnifies an error by 1 / tau, and likewise the product, so they are what to compare.
            if size(&residual) <= 0.03 * size(&pick(product, free)) {
                break;
            }
            self.waste += iteration;
        }
        Ok(Some(work))
    }
}
