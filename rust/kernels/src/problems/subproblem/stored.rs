//! Solves on a stored Gram matrix: by descent while that is quick, and by Newton's method from then on.
//!
//! All ranks help to build it. While it is too small to be worth their exchanges, the first holds it and
//! solves alone; after that, each holds its share.

use super::compact::Compact;
use super::coupled;
use super::cross::{self, Tiles};
use super::row_lists::{self, RowLists};
use super::whole::{self, Whole};
use super::working::Working;
use crate::base::tuning::{
    COORDINATE, EXCHANGE, EXCHANGED_BYTE, GRAM_BYTES, INVERSES_BEFORE_NEWTON, MOST_NEWTON_STEPS, PANEL_BYTES,
    SAMPLE, SHARED_GRAM, SINGULAR,
};
use crate::base::vector::{Real, flushed, pick};
use crate::parallel::team::{Outcome, Team};
use crate::parallel::threads::Threads;
use crate::solvers::active_set::ActiveSet;
use crate::solvers::anderson::accelerate;
use crate::solvers::descent::descend;
use crate::solvers::gram::{self, Gram};
use crate::solvers::inverse::Inverse;
use crate::solvers::model::{Goal, Model};
use crate::solvers::newton::Newton;
use crate::solvers::system::Factor;

/// What descent has shown of a problem.
#[derive(Clone, Copy, Default)]
pub struct Difficulty {
    pub products_per_digit: f64,
    /// Whether it has been found too slow.
    pub is_hard: bool,
}

/// The work of the parts of solving on a Gram matrix.
pub struct Prices {
    /// To bring it up to date, and to make it from nothing.
    pub build: f64,
    pub rebuild: f64,
    pub product: f64,
}

/// [`Stored`], in either precision.
pub trait Solver: Send + Sync {
    fn is_single(&self) -> bool;
    /// Whether it would read the columns themselves, and so gains nothing from a copy.
    fn reads_in_place(&self, set: &Working) -> bool;
    /// Nothing if the Gram matrix would not fit.
    fn prices(&self, set: &Working) -> Option<Prices>;
    /// The work of one step of Newton's method with a fresh inverse.
    fn newton_work(&self, set: &Working, model: &Model) -> f64;
    /// Drops the Gram matrix, whose row curvatures no longer hold.
    fn forget(&mut self);
    /// Collective. Returns false if rounding has hindered it. Descent is skipped once it is known to be too
    /// slow.
    fn solve(
        &mut self,
        model: &mut Model,
        set: &Working,
        source: Option<&Compact>,
        goal: Goal,
        known: &mut Difficulty,
    ) -> Outcome<bool>;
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
            sample: SAMPLE.0,
        }
    }

    /// For where rounding has been in the way, so that no sample will do.
    pub fn exact(is_sparse: bool) -> Self {
        Self { sample: f64::INFINITY, ..Self::new(is_sparse) }
    }

    /// The ranks that are to hold the matrix of `set`.
    fn holders<'a>(&self, set: &Working<'a>) -> Team<'a> {
        let (k, alone) = (set.columns.len(), set.team.alone());
        let is_small = alone.shared(gram::work::<T>(k), 0.0) < SHARED_GRAM * EXCHANGE
            && (size_of::<T>() * k * k) as f64 <= set.resources.allowance;
        if is_small && self.gram.holders() <= 1 { alone } else { set.team }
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

    fn whole_work(&self, set: &Working) -> Option<f64> {
        whole::work::<T>(set, self.row_lists.is_some())
    }

    /// Collective: makes the matrix of `set` from nothing, in one read.
    fn admit_whole(&mut self, set: &Working) -> Outcome {
        let Whole { lower, is_sampled } = whole::gram::<T>(set, self.row_lists.is_some(), self.sample)?;
        // Exact columns that joined a sample's could make the matrix indefinite.
        self.is_stale = is_sampled;
        self.sample *= if is_sampled { SAMPLE.1 } else { f64::INFINITY };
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

        if kept.is_empty() && !set.columns.is_empty() && self.whole_work(set).is_some() {
            return self.admit_whole(set);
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

    /// Collective among the holders.
    fn minimise(
        &mut self,
        model: &mut Model,
        set: &Working,
        goal: Goal,
        known: &mut Difficulty,
    ) -> Outcome<bool> {
        let (hessian, step) =
            (self.gram.view(&set.columns, &set.diagonal, self.holders(set)), self.newton_work(set, model));
        if !known.is_hard {
            if accelerate(model, &hessian, goal, model.work + INVERSES_BEFORE_NEWTON * step)? {
                return Ok(true);
            }
            known.is_hard = model.residual() > goal.loose;
            if set.is_singular(model, SINGULAR.0) {
                self.active_set.widen(&mut self.factor);
            }
        }
        let limit = model.work + goal.cheap_work + MOST_NEWTON_STEPS * step;
        let one_step = |model: &mut Model| descend(model, &hessian, goal, model.work.next_up());
        if let Some(terms) = model.penalty.as_separable().filter(|_| !set.is_singular(model, SINGULAR.1)) {
            return Ok(self.active_set.solve(model, terms, &hessian, &mut self.factor, goal, limit)?
                || one_step(model)?);
        }
        let products = known.products_per_digit.max(model.products as f64);
        Ok(one_step(model)? || self.newton.solve(model, &hessian, &mut self.factor, goal, products, limit)?)
    }
}

impl<T: Real> Solver for Stored<T> {
    fn is_single(&self) -> bool {
        size_of::<T>() == 4
    }

    fn reads_in_place(&self, set: &Working) -> bool {
        set.coupled.is_some() || (self.whole_work(set).is_some() && self.staying(set).0.is_empty())
    }

    fn prices(&self, set: &Working) -> Option<Prices> {
        let (m, k, entries) = (set.design.nrows, set.columns.len(), set.entries.iter().sum::<usize>());
        let numbers = k * k + self.row_lists.as_ref().map_or(0, |_| 4 * entries);
        if (size_of::<T>() * numbers / set.team.size) as f64 > GRAM_BYTES.min(set.resources.allowance) {
            return None;
        }
        let (staying, whole) = (self.staying(set).1, self.whole_work(set));
        let missing = (k - staying.len(), entries - pick(&set.entries, &staying).iter().sum::<usize>());
        let [build, rebuild] = [missing, (k, entries)].map(|(count, new)| {
            let (products, sent) = match (whole.filter(|_| count == k), &self.row_lists) {
                (Some(work), _) => (work, 0),
                _ if set.coupled.is_some() => (coupled::work(set, count), 8 * m / set.design.outputs * count),
                (_, Some(_)) => (row_lists::work(m, entries as f64, new as f64), 16 * new),
                (_, None) => (cross::work::<T>(m, k, count), size_of::<T>() * m * count),
            };
            let exchanges = [if set.team.by_rows { 0 } else { sent }, size_of::<T>() * k * count]
                .map(|bytes| bytes.div_ceil(PANEL_BYTES) as f64 + bytes as f64 * EXCHANGED_BYTE / EXCHANGE);
            set.team.shared(products + 3.0 * (k * count) as f64, exchanges[0] + exchanges[1])
        });
        Some(Prices { build, rebuild, product: gram::product_work::<T>(k, self.holders(set)) })
    }

    fn newton_work(&self, set: &Working, model: &Model) -> f64 {
        // Reckoned in steps of descent on one core, since fewer of those would leave Newton's method more to
        // do.
        let (k, free) = (model.x.len(), model.x.iter().filter(|&&x| x != 0.0).count());
        let step = |team: Team| gram::product_work::<T>(k, team) + COORDINATE * k as f64;
        let one = Team::of(Threads::ONE);
        (Inverse::<T>::build_work(free.midpoint(k), one) / step(one) + 4.0) * step(self.holders(set))
    }

    fn forget(&mut self) {
        self.is_stale = true;
    }

    fn solve(
        &mut self,
        model: &mut Model,
        set: &Working,
        source: Option<&Compact>,
        goal: Goal,
        known: &mut Difficulty,
    ) -> Outcome<bool> {
        self.follow(set, source)?;
        let is_done = set.team.rank < self.gram.holders() && self.minimise(model, set, goal, known)?;
        if self.gram.holders() == set.team.size {
            return Ok(is_done);
        }
        let mut news = [
            &[f64::from(is_done), f64::from(known.is_hard), model.products as f64, model.work][..],
            &model.x,
            &model.slope,
        ]
        .concat();
        set.team.broadcast(&mut news)?;
        let (x, slope) = news[4..].split_at(model.x.len());
        (model.x, model.slope, model.products, model.work) =
            (x.to_vec(), slope.to_vec(), news[2] as usize, news[3]);
        known.is_hard = news[1] != 0.0;
        Ok(news[0] != 0.0)
    }
}
