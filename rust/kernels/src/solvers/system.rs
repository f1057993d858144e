//! Newton's linear system on the free coordinates, solved with an inverse that is kept from step to step.
//!
//! Coordinates enter and leave that inverse as they become free and stop being so. Whatever else has changed
//! since it was built, conjugate gradients make up for. It is built afresh once these repairs have cost as
//! much as that would.

use faer::MatRef;

use super::gram::View;
use super::inverse::{Inverse, Probe};
use super::model::Hessian;
use crate::base::settings::{BLOCKING, SECOND_ORDER};
use crate::base::vector::{Real, add, dot, pick, tabulate};
use crate::parallel::split::split;
use crate::parallel::team::Outcome;
use crate::penalties::Face;

const MOST_ITERATIONS: usize = 20;

/// The Hessian plus the face's, on the face's free coordinates.
pub struct System<'a, T> {
    pub hessian: &'a View<'a, T>,
    pub face: Face,
}

#[derive(Default)]
pub struct Factor<T> {
    pub inverse: Inverse<T>,
    /// For each of the inverse's coordinates, the number of its column in the Gram matrix, unless it has
    /// left.
    numbers: Vec<Option<usize>>,
    /// The inverse's coordinate for each free one of the system that it last followed.
    coordinates: Vec<usize>,
    /// Work that a fresh inverse would have saved.
    waste: f64,
    /// Its order when it was built.
    built: usize,
    border: Vec<T>,
}

/// Calls `visit(i, entry)` for column `j` of the face's Hessian, at the Gram matrix's scale.
fn visit_face(face: &Face, roots: &[f64], j: usize, mut visit: impl FnMut(usize, f64)) {
    let root = |i: usize| roots[face.free[i]];
    visit(j, face.diagonal[j] / (root(j) * root(j)));
    face.partners.get(j).into_iter().for_each(|&(i, entry)| visit(i, entry / (root(i) * root(j))));
    let before = face.downdates.partition_point(|at| at.start <= j);
    if let Some(at) = face.downdates[..before].last().filter(|at| at.contains(&j)) {
        let own = face.radial[j] / root(j);
        at.clone().for_each(|i| visit(i, -own * face.radial[i] / root(i)));
    }
}

/// Collective: makes `border` the Gram matrix's columns for the coordinates `new`, which are in the order of
/// their holders, and join `rows`. Each holder calls `amend` on its own.
fn gather_border<T: Real>(
    hessian: &View<T>,
    new: &[usize],
    rows: &mut Vec<Option<u32>>,
    border: &mut Vec<T>,
    amend: impl Fn(usize, &mut [T]) + Sync,
) -> Outcome {
    let View { gram, slots, team, .. } = hessian;
    rows.extend(new.iter().map(|&i| Some(slots[i] as u32)));
    border.resize(rows.len() * new.len(), T::of(0.0));
    if new.is_empty() {
        return Ok(());
    }
    let mut counts = vec![0; team.size];
    new.iter().for_each(|&i| counts[hessian.holder(i)] += 1);
    let own = team.own(&counts);
    let columns = border.chunks_mut(rows.len()).enumerate().skip(own.start).take(own.len());
    team.threads.sized_for((rows.len() * own.len()) as f64).for_each(columns, |(c, out)| {
        let column = gram.column(slots[new[c]]);
        out.iter_mut()
            .zip(&*rows)
            .for_each(|(out, row)| *out = row.map_or(T::of(0.0), |slot| column[slot as usize]));
        amend(c, out);
    });
    team.gather(border, &counts, rows.len())
}

impl<T: Real> Factor<T> {
    /// Whether nothing has entered or left since it was built.
    pub fn is_fresh(&self) -> bool {
        self.is_forgotten() || self.numbers.len() == self.built && self.numbers.iter().all(Option::is_some)
    }

    pub fn is_forgotten(&self) -> bool {
        self.numbers.is_empty()
    }

    pub fn forget(&mut self) {
        self.numbers.clear();
    }

    /// Collective: comes to cover the free coordinates. Returns the work, or nothing if the matrix has
    /// proved indefinite.
    pub fn follow(&mut self, system: &System<T>) -> Outcome<Option<f64>> {
        let View { gram, slots, team, .. } = system.hessian;
        let free = pick(gram.numbers(), &pick(slots, &system.face.free));
        let (fresh, mut leaving) = (Inverse::<T>::build_work(free.len(), *team), Vec::new());
        self.coordinates = vec![usize::MAX; free.len()];
        let mut next = 0;
        for (coordinate, entry) in self.numbers.iter_mut().enumerate() {
            let Some(number) = *entry else { continue };
            // Most are in the order of the system's.
            match if free.get(next) == Some(&number) { Ok(next) } else { free.binary_search(&number) } {
                Ok(j) => (self.coordinates[j], next) = (coordinate, j + 1),
                Err(_) => leaving.extend(entry.take().map(|_| coordinate)),
            }
        }
        let entering: Vec<usize> = (0..free.len()).filter(|&j| self.coordinates[j] == usize::MAX).collect();
        let count = leaving.len() + entering.len();
        let work = self.inverse.update_work(count, *team);
        let is_repairable = !self.is_forgotten()
            && work + self.waste < fresh
            && self.inverse.make_room(count, free.len(), *team);
        if is_repairable && self.update(system, &leaving, &entering)? {
            return Ok(Some(work));
        }
        self.inverse.clear(free.len(), *team);
        self.built = free.len();
        (self.numbers, self.coordinates, self.waste) = (Vec::new(), vec![usize::MAX; free.len()], 0.0);
        Ok(self.update(system, &[], &tabulate(free.len(), |j| j))?.then_some(fresh))
    }

    /// Collective: the inverse's coordinates `leaving` leave, and the free ones `entering` enter, a panel at
    /// a time.
    fn update(&mut self, system: &System<T>, leaving: &[usize], entering: &[usize]) -> Outcome<bool> {
        let (hessian, face, first) = (system.hessian, &system.face, self.numbers.len());
        let (count, mut rows) = (leaving.len() + entering.len(), self.rows(system));
        for panel in split(0..count, count.div_ceil(BLOCKING.inverse_panel)) {
            let past = |at: usize| at.saturating_sub(leaving.len());
            let mut new = entering[past(panel.start)..past(panel.end)].to_vec();
            let leaving = &leaving[panel.start - past(panel.start)..panel.end - past(panel.end)];
            new.sort_by_key(|&j| hessian.holder(face.free[j]));
            new.iter().zip(rows.len()..).for_each(|(&j, coordinate)| self.coordinates[j] = coordinate);
            let (coordinates, roots, new_free) = (&self.coordinates, &hessian.roots, pick(&face.free, &new));
            // The face couples only those that enter together, which keeps the matrix positive definite.
            gather_border(hessian, &new_free, &mut rows, &mut self.border, |c, out| {
                visit_face(face, roots, new[c], |i, entry| {
                    if (first..out.len()).contains(&coordinates[i]) {
                        out[coordinates[i]] += T::of(entry);
                    }
                })
            })?;
            let border = MatRef::from_column_major_slice(&self.border, rows.len(), new.len());
            let probe = self.inverse.probe(leaving, border, hessian.team)?;
            if !self.inverse.commit(probe, &tabulate(panel.len(), |i| i), hessian.team) {
                self.forget();
                return Ok(false);
            }
            self.numbers.extend(new_free.iter().map(|&i| Some(hessian.number(i))));
        }
        Ok(true)
    }

    /// For each of the inverse's coordinates, its slot in the Gram matrix, unless it has left.
    fn rows(&self, system: &System<T>) -> Vec<Option<u32>> {
        let mut rows = vec![None; self.numbers.len()];
        for (&coordinate, &i) in
            self.coordinates.iter().zip(&system.face.free).filter(|(c, _)| **c != usize::MAX)
        {
            rows[coordinate] = Some(system.hessian.slots[i] as u32);
        }
        rows
    }

    /// Collective: tries the free coordinates `leaving`, by their places on the face; and the model's
    /// coordinates `entering`, which are in the order of their holders, and add `diagonal` to the Hessian's.
    pub fn probe(
        &mut self,
        system: &System<T>,
        leaving: &[usize],
        entering: &[usize],
        diagonal: &[f64],
    ) -> Outcome<Probe<T>> {
        let (hessian, first, mut rows) = (system.hessian, self.numbers.len(), self.rows(system));
        let roots = &hessian.roots;
        gather_border(hessian, entering, &mut rows, &mut self.border, |c, out| {
            out[first + c] += T::of(diagonal[c] / roots[entering[c]].powi(2))
        })?;
        let border = MatRef::from_column_major_slice(&self.border, rows.len(), entering.len());
        self.inverse.probe(&pick(&self.coordinates, leaving), border, hessian.team)
    }

    /// Makes the `chosen` ones among the changes of the last probe, if there is room.
    pub fn commit(
        &mut self,
        hessian: &View<T>,
        probe: Probe<T>,
        tried: (&[usize], &[usize]),
        chosen: &[usize],
    ) {
        let live = self.numbers.iter().flatten().count();
        if !self.inverse.make_room(chosen.len(), live, hessian.team)
            || !self.inverse.commit(probe, chosen, hessian.team)
        {
            return self.forget();
        }
        for &change in chosen {
            match change.checked_sub(tried.0.len()) {
                None => self.numbers[self.coordinates[tried.0[change]]] = None,
                Some(entering) => self.numbers.push(Some(hessian.number(tried.1[entering]))),
            }
        }
    }

    /// A vector over the inverse's coordinates, as a step on the free ones.
    pub fn on_face(&self, system: &System<T>, solved: &[f64]) -> Vec<f64> {
        let (roots, free) = (&system.hessian.roots, &system.face.free);
        self.coordinates.iter().zip(free).map(|(&coordinate, &i)| solved[coordinate] / roots[i]).collect()
    }

    /// Collective: the inverse times a vector on the free coordinates.
    pub fn precondition(&self, system: &System<T>, residual: &[f64]) -> Outcome<Vec<f64>> {
        let (View { roots, team, .. }, free) = (system.hessian, &system.face.free);
        let mut scaled = vec![0.0; self.inverse.order()];
        (0..free.len()).for_each(|j| scaled[self.coordinates[j]] = residual[j] / roots[free[j]]);
        Ok(self.on_face(system, &self.inverse.times(&scaled, *team)?))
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
        let iteration = self.inverse.solve_work(hessian.team) + hessian.work();
        let in_use = free.len() as f64 / self.numbers.len() as f64;
        self.waste += self.inverse.solve_work(hessian.team) * (1.0 - in_use.powi(4));
        let (mut direction, mut last) = (vec![0.0; free.len()], f64::INFINITY);
        for _ in 0..MOST_ITERATIONS {
            let mut next = self.precondition(system, &residual)?;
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
            if size(&residual) <= SECOND_ORDER.system_error.powi(2) * size(&pick(product, free)) {
                break;
            }
            self.waste += iteration;
        }
        Ok(Some(work))
    }
}
