//! Solves on a stored Gram matrix: by first-order steps, and then by a second-order solver.
//!
//! All ranks help to build it. While it is too small to be worth their exchanges, the first holds it and
//! solves alone; after that, each holds its share.

use super::compact::Compact;
use super::coupled;
use super::cross::{self, Tiles};
use super::route::{GramPrices, Route, SecondOrder};
use super::row_lists::{self, RowLists};
use super::tall::{self, TallGram};
use super::working::Working;
use crate::base::plan::Choice;
use crate::base::settings::{BLOCKING, COST, ROUTE, STORAGE};
use crate::base::vector::{Real, flushed, pick};
use crate::parallel::team::{Outcome, Team};
use crate::parallel::threads::Threads;
use crate::solvers::active_set::ActiveSet;
use crate::solvers::descent::descend;
use crate::solvers::gram::{self, Gram};
use crate::solvers::inverse::Inverse;
use crate::solvers::model::{Goal, Model};
use crate::solvers::newton::Newton;
use crate::solvers::system::Factor;

/// How far a solve on the Gram matrix has come.
#[derive(Clone, Copy, Default)]
pub struct Progress {
    /// False if rounding has hindered it.
    pub is_done: bool,
    /// Whether first-order steps have proved too slow.
    pub is_hard: bool,
}

/// [`Stored`], in either precision.
pub trait Solver: Send + Sync {
    fn is_single(&self) -> bool;
    /// Whether it would read the columns themselves, and so gains nothing from a copy.
    fn reads_in_place(&self, set: &Working) -> bool;
    /// Nothing if the Gram matrix would not fit.
    fn prices(&self, set: &Working, model: &Model) -> Option<GramPrices>;
    /// Drops the Gram matrix, whose row curvatures no longer hold.
    fn forget(&mut self);
    /// Collective. Columns that enter are read from the `source`, if there is one.
    fn solve(
        &mut self,
        model: &mut Model,
        set: &Working,
        source: Option<&Compact>,
        route: Route,
        goal: Goal,
    ) -> Outcome<Progress>;
}

pub struct Stored<T> {
    gram: Gram<T>,
    /// For a sparse matrix.
    row_lists: Option<RowLists<T>>,
    factor: Factor<T>,
    active_set: ActiveSet,
    newton: Newton,
    /// Whether the entries no longer hold.
    is_stale: bool,
    /// The rows for each column in the next sample.
    sample: f64,
}

impl<T: Real> Stored<T> {
    pub fn new(is_sparse: bool) -> Self {
        let row_lists = is_sparse.then(RowLists::default);
        Self {
            gram: Gram::new(0, 0),
            row_lists,
            factor: Factor::default(),
            active_set: ActiveSet::new::<T>(),
            newton: Newton::new::<T>(),
            is_stale: false,
            sample: STORAGE.sample_rows,
        }
    }

    /// For where rounding has been in the way, so that no sample will do.
    pub fn exact(is_sparse: bool) -> Self {
        Self { sample: f64::INFINITY, ..Self::new(is_sparse) }
    }

    /// The ranks that are to hold the matrix of `set`.
    fn holders<'a>(&self, set: &Working<'a>) -> Team<'a> {
        let (k, alone) = (set.columns.len(), set.team.alone());
        let pays = alone.shared(gram::work::<T>(k), 0.0) >= STORAGE.shared_gram * COST.exchange;
        let must = (size_of::<T>() * k * k) as f64 > set.resources.allowance || self.gram.holders() > 1;
        if must || set.plan.allows(Choice::SharedGram, pays) { set.team } else { alone }
    }

    /// The slots whose columns stay in `set`, with their positions there.
    fn staying(&self, set: &Working) -> (Vec<usize>, Vec<usize>) {
        let is_listed = self.row_lists.as_ref().is_none_or(|lists| lists.len() == self.gram.numbers().len());
        let is_kept = !self.is_stale
            && self.holders(set).size == self.gram.holders()
            && (is_listed || set.columns == self.gram.numbers());
        let numbers = self.gram.numbers().iter().enumerate().filter(|_| is_kept);
        numbers.filter_map(|(slot, number)| Some((slot, set.columns.binary_search(number).ok()?))).unzip()
    }

    fn tall_work(&self, set: &Working) -> Option<f64> {
        tall::work::<T>(set, self.row_lists.is_some())
    }

    /// Collective: makes the matrix of `set` from nothing, in one read.
    fn admit_tall(&mut self, set: &Working) -> Outcome {
        let TallGram { lower, is_sampled } = tall::gram::<T>(set, self.row_lists.is_some(), self.sample)?;
        // Exact columns that joined a sample's could make the matrix indefinite.
        self.is_stale = is_sampled;
        self.sample *= if is_sampled { 2.0 } else { f64::INFINITY };
        let (k, is_unit) = (set.columns.len(), !is_sampled && set.coupled.is_none());
        self.gram.admit(&set.columns, is_unit, set.team, |at, mut out| {
            for (c, slot) in at.enumerate() {
                (0..=slot).for_each(|row| out[(row, c)] = T::of(flushed(lower[row * k + slot])));
            }
            Ok(())
        })
    }

    /// Collective: comes to hold just the columns of `set`.
    pub fn follow(&mut self, set: &Working, source: Option<&Compact>) -> Outcome {
        let (team, holders, (kept, _)) = (set.team, self.holders(set).size, self.staying(set));
        if holders != self.gram.holders() {
            *self = Self {
                gram: Gram::new(holders, team.rank),
                sample: self.sample,
                ..Self::new(self.row_lists.is_some())
            };
        }
        if std::mem::take(&mut self.is_stale) {
            self.factor.forget();
        }
        self.gram.keep(&kept, team.threads);
        self.row_lists.iter_mut().for_each(|lists| lists.keep(&kept, team.threads));

        if kept.is_empty() && !set.columns.is_empty() && self.tall_work(set).is_some() {
            return self.admit_tall(set);
        }

        let (mut entering, old) = (Vec::new(), kept.len());
        let slots = self.gram.slots(&set.columns).into_iter().enumerate().map(|(position, slot)| {
            slot.unwrap_or_else(|| {
                entering.push(position);
                old + entering.len() - 1
            })
        });
        let (slots, numbers): (Vec<usize>, _) = (slots.collect(), pick(&set.columns, &entering));
        match (set.coupled, &mut self.row_lists) {
            _ if entering.is_empty() => Ok(()),
            (Some(coupled), _) => self.gram.admit(&numbers, false, team, |at, out| {
                coupled::write(set, coupled, &entering[at.start - old..at.end - old], &slots, out)
            }),
            (None, Some(lists)) => self.gram.admit(&numbers, true, team, |at, out| {
                set.plan.count(Choice::SparseGram, 1);
                lists.admit(set, &entering[at.start - old..at.end - old], out)
            }),
            (None, None) => {
                let tiles = Tiles::new(set, source, &entering)?;
                self.gram.admit(&numbers, true, team, |at, out| {
                    tiles.write(at.start - old..at.end - old, &slots, out, team.threads);
                    Ok(())
                })
            }
        }
    }

    /// The work of a second-order step with a fresh inverse. Its ratio to a first-order step is taken as on
    /// one core, so that more cores do not cut the first-order stage short.
    fn inverse_work(&self, set: &Working, model: &Model) -> f64 {
        let (k, free) = (model.x.len(), model.x.iter().filter(|&&x| x != 0.0).count());
        let step = |team: Team| gram::product_work::<T>(k, team) + COST.coordinate * k as f64;
        let one = Team::of(Threads::ONE);
        (Inverse::<T>::build_work(free.midpoint(k), one) / step(one) + 4.0) * step(self.holders(set))
    }

    /// Collective among the holders.
    fn minimise(&mut self, model: &mut Model, set: &Working, route: Route, goal: Goal) -> Outcome<Progress> {
        let (hessian, inverse) =
            (self.gram.view(&set.columns, &set.diagonal, self.holders(set)), self.inverse_work(set, model));
        let is_first_try = route.gram_steps > 0.0;
        let is_met = is_first_try
            && route.first_order.solve(model, &hessian, goal, model.work + route.gram_steps * inverse)?;
        let Some(solver) = route.second_order.filter(|_| !is_met) else {
            return Ok(Progress { is_done: true, is_hard: false });
        };
        set.plan.count(Choice::SecondOrder, 1);
        let is_hard = !is_first_try || model.residual() > goal.loose;
        if set.plan.takes(Choice::SingularStart, is_first_try && set.is_singular(model)) {
            self.active_set.widen(&mut self.factor);
        }
        let limit = model.work + goal.cheap_work + ROUTE.most_inverses * inverse;
        // With one proximal-gradient step, the response is a direction of descent whatever else happens.
        let one_step = |model: &mut Model| descend(model, &hessian, goal, model.work.next_up());
        let is_done = match model.penalty.as_separable().filter(|_| solver == SecondOrder::ActiveSet) {
            Some(terms) => {
                self.active_set.solve(model, terms, &hessian, &mut self.factor, goal, limit)?
                    || one_step(model)?
            }
            None => one_step(model)? || self.newton.solve(model, &hessian, &mut self.factor, goal, limit)?,
        };
        Ok(Progress { is_done, is_hard })
    }
}

impl<T: Real> Solver for Stored<T> {
    fn is_single(&self) -> bool {
        size_of::<T>() == 4
    }

    fn reads_in_place(&self, set: &Working) -> bool {
        set.coupled.is_some() || (self.tall_work(set).is_some() && self.staying(set).0.is_empty())
    }

    fn prices(&self, set: &Working, model: &Model) -> Option<GramPrices> {
        let (m, k, entries) = (set.design.nrows, set.columns.len(), set.entries.iter().sum::<usize>());
        let numbers = k * k + self.row_lists.as_ref().map_or(0, |_| 4 * entries);
        if (size_of::<T>() * numbers / set.team.size) as f64 > STORAGE.gram_bytes.min(set.resources.allowance)
        {
            return None;
        }
        let (staying, tall) = (self.staying(set).1, self.tall_work(set));
        let missing = (k - staying.len(), entries - pick(&set.entries, &staying).iter().sum::<usize>());
        let [build, rebuild] = [missing, (k, entries)].map(|(count, new)| {
            let (products, sent) = match (tall.filter(|_| count == k), &self.row_lists) {
                (Some(work), _) => (work, 0),
                _ if set.coupled.is_some() => (coupled::work(set, count), 8 * m / set.design.outputs * count),
                (_, Some(_)) => (row_lists::work(m, entries as f64, new as f64), 16 * new),
                (_, None) => (cross::work::<T>(m, k, count), size_of::<T>() * m * count),
            };
            let exchanges =
                [if set.team.by_rows { 0 } else { sent }, size_of::<T>() * k * count].map(|bytes| {
                    bytes.div_ceil(BLOCKING.panel_bytes) as f64
                        + bytes as f64 * COST.dense_entry / COST.exchange
                });
            set.team.shared(products + 3.0 * (k * count) as f64, exchanges[0] + exchanges[1])
        });
        let product = gram::product_work::<T>(k, self.holders(set));
        Some(GramPrices { build, rebuild, product, inverse: self.inverse_work(set, model) })
    }

    fn forget(&mut self) {
        self.is_stale = true;
    }

    fn solve(
        &mut self,
        model: &mut Model,
        set: &Working,
        source: Option<&Compact>,
        route: Route,
        goal: Goal,
    ) -> Outcome<Progress> {
        self.follow(set, source)?;
        set.plan.count(Choice::SharedGram, usize::from(self.gram.holders() > 1));
        let is_holder = set.team.rank < self.gram.holders();
        let progress = if is_holder { self.minimise(model, set, route, goal)? } else { Progress::default() };
        if self.gram.holders() == set.team.size {
            return Ok(progress);
        }
        let numbers =
            [progress.is_done.into(), progress.is_hard.into(), model.steps_taken as f64, model.work];
        let mut news = [&numbers[..], &model.x, &model.slope].concat();
        set.team.broadcast(&mut news)?;
        let (&[is_done, is_hard, steps, work], vectors) = news.split_first_chunk().expect("they were sent");
        let (x, slope) = vectors.split_at(model.x.len());
        (model.x, model.slope, model.steps_taken, model.work) =
            (x.to_vec(), slope.to_vec(), steps as usize, work);
        Ok(Progress { is_done: is_done != 0.0, is_hard: is_hard != 0.0 })
    }
}
