//! Loops on some of a pool's threads. No result depends on which thread takes which job.

use std::array::from_fn;
use std::ops::{AddAssign, Range};
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};

use super::pool::Pool;
use super::split::{carve, pieces, split};
use crate::base::interrupt;
use crate::base::settings::COST;
use crate::base::vector::vectorised;

/// Long vectors are summed and updated in pieces of this many entries, whatever the number of threads.
pub const PIECE: usize = 4096;

#[derive(Clone, Copy)]
pub struct Threads<'a> {
    pool: Option<&'a Pool>,
    count: usize,
}

impl<'a> Threads<'a> {
    pub const ONE: Self = Self { pool: None, count: 1 };

    pub fn of(pool: &'a Pool) -> Self {
        Self { pool: Some(pool), count: pool.count() }
    }

    pub fn count(self) -> usize {
        self.count
    }

    /// As many of these threads as `work` is worth.
    pub fn sized_for(self, work: f64) -> Self {
        Self { count: ((work / COST.thread) as usize).clamp(1, self.count), ..self }
    }

    /// Runs `task` on every job. Each thread starts on its own run of them, which keeps their data in its
    /// cache from one call to the next, and then takes what others have left.
    pub fn for_each<J: Send>(self, jobs: impl Iterator<Item = J>, task: impl Fn(J) + Sync) {
        let task = |job| {
            interrupt::check();
            task(job)
        };
        let is_shared = self.count > 1 && jobs.size_hint().1.is_none_or(|most| most > 1);
        let Some(pool) = self.pool.filter(|_| is_shared) else { return jobs.for_each(task) };
        let jobs: Vec<_> = jobs.map(|job| (AtomicBool::new(false), Mutex::new(Some(job)))).collect();
        let workers = self.count.min(jobs.len()).max(1);
        pool.share(workers, &|worker| {
            let (theirs, own) = jobs.split_at(worker * jobs.len() / workers);
            for (is_taken, job) in own.iter().chain(theirs.iter().rev()) {
                if !is_taken.load(Ordering::Relaxed) && !is_taken.swap(true, Ordering::Relaxed) {
                    job.lock().ok().and_then(|mut job| job.take()).into_iter().for_each(&task);
                }
            }
        });
    }

    /// The results of `task`, in the order of the jobs.
    pub fn map<J: Send, R: Send>(
        self,
        jobs: impl Iterator<Item = J>,
        task: impl Fn(J) -> R + Sync,
    ) -> Vec<R> {
        if self.count == 1 {
            return jobs.inspect(|_| interrupt::check()).map(task).collect();
        }
        let jobs: Vec<J> = jobs.collect();
        let mut results: Vec<Option<R>> = jobs.iter().map(|_| None).collect();
        self.for_each(jobs.into_iter().zip(&mut results), |(job, result)| *result = Some(task(job)));
        results.into_iter().flatten().collect()
    }

    /// Has `task` change each piece of a long vector, at a few operations an entry.
    pub fn update<T: Send>(self, values: &mut [T], task: impl Fn(Range<usize>, &mut [T]) + Sync) {
        let jobs = pieces(0..values.len(), PIECE);
        self.sized_for(COST.vector_entry * values.len() as f64)
            .for_each(jobs.zip(values.chunks_mut(PIECE)), |(at, piece)| task(at, piece));
    }

    /// The totals of what `task` finds in each piece of a long vector, at a few operations an entry.
    pub fn sums<const N: usize>(
        self,
        len: usize,
        task: impl Fn(Range<usize>) -> [f64; N] + Sync,
    ) -> [f64; N] {
        let parts = self.sized_for(COST.vector_entry * len as f64).map(pieces(0..len, PIECE), task);
        from_fn(|sum| parts.iter().map(|part| part[sum]).sum())
    }

    /// A vector of `len` entries, each `width` numbers, that is a sum of terms, of which `task(entries,
    /// terms, out)` adds some to some entries.
    ///
    /// Threads share out the entries, in bands of `band` or more. Only if those are too few do they share out
    /// the terms too, by `runs(count)`, each with a vector of its own. So those vectors are short.
    pub fn add_up<R: Copy + Default + AddAssign + Send + Sync>(
        self,
        (len, width): (usize, usize),
        band: usize,
        runs: impl FnOnce(usize) -> Vec<Range<usize>>,
        task: impl Fn(Range<usize>, Range<usize>, &mut [R]) + Sync,
    ) -> Vec<R> {
        let most = (len / band.max(1)).max(1);
        let bands = if most >= self.count {
            most - most % self.count
        } else {
            self.count / self.count.div_ceil(most)
        };
        let (runs, bands, len) = (runs((self.count / bands).max(1)), split(0..len, bands), len * width);
        let mut partials: Vec<Vec<R>> = self
            .sized_for(COST.dense_entry * (runs.len() * len) as f64)
            .map(runs.iter(), |_| vec![R::default(); len]);
        let jobs = partials.iter_mut().zip(&runs).flat_map(|(partial, run)| {
            bands
                .clone()
                .zip(carve(partial, bands.clone().map(|band| band.len() * width)))
                .map(move |job| (job, run))
        });
        self.for_each(jobs.collect::<Vec<_>>().into_iter(), |((band, out), run)| {
            task(band, run.clone(), out)
        });
        let (mut total, size) = (partials.remove(0), len.div_ceil(self.count).max(1));
        let threads = self.sized_for(COST.dense_entry * (partials.len() * len) as f64);
        threads.for_each(pieces(0..len, size).zip(total.chunks_mut(size)), |(at, total)| {
            vectorised!(for partial in &partials {
                total.iter_mut().zip(&partial[at.clone()]).for_each(|(sum, &term)| *sum += term);
            })
        });
        total
    }
}
