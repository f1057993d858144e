//! The threads of this rank, and the way to the other ranks.

use bytemuck::Pod;
use faer::MatMut;
use faer::reborrow::{Reborrow, ReborrowMut};
use std::ops::Range;

use crate::base::tuning::SHARED_WORK;
use crate::base::vector::Real;
use crate::parallel::threads::{Threads, carve, split};

/// The caller wants the computation abandoned, and knows why.
#[derive(Debug)]
pub struct Stopped;

pub type Outcome<T = ()> = Result<T, Stopped>;

/// Collective operations, which all ranks call in the same order, and on the calling thread.
pub trait Ranks {
    fn rank(&self) -> usize;
    fn size(&self) -> usize;
    /// Replaces `values` by their sum over the ranks.
    fn sum(&self, values: &mut [f64]) -> Outcome;
    /// Completes `bytes`, of which each rank has filled its own part, of `counts[rank]` bytes.
    fn gather(&self, bytes: &mut [u8], counts: &[usize]) -> Outcome;
    /// Looks for Ctrl-C. Not collective, and cheap enough to call often.
    fn poll(&self) -> Outcome;
}

/// A single rank that is never interrupted.
pub struct Alone;

impl Ranks for Alone {
    fn rank(&self) -> usize {
        0
    }
    fn size(&self) -> usize {
        1
    }
    fn sum(&self, _: &mut [f64]) -> Outcome {
        Ok(())
    }
    fn gather(&self, _: &mut [u8], _: &[usize]) -> Outcome {
        Ok(())
    }
    fn poll(&self) -> Outcome {
        Ok(())
    }
}

/// Every rank has the same number of threads, so that what each repeats for itself rounds alike.
#[derive(Clone, Copy)]
pub struct Team<'a> {
    pub threads: Threads<'a>,
    pub ranks: &'a dyn Ranks,
}

impl Team<'_> {
    pub fn workers(self) -> usize {
        self.threads.count() * self.ranks.size()
    }

    /// This rank's part of a vector that is split by `counts`.
    pub fn own(self, counts: &[usize]) -> Range<usize> {
        let start = counts[..self.ranks.rank()].iter().sum();
        start..start + counts[self.ranks.rank()]
    }

    /// Collective: completes `values`, of which each rank has `width * counts[rank]`.
    pub fn gather<T: Pod>(self, values: &mut [T], counts: &[usize], width: usize) -> Outcome {
        let counts: Vec<usize> = counts.iter().map(|count| count * width * size_of::<T>()).collect();
        self.ranks.gather(bytemuck::cast_slice_mut(values), &counts)
    }

    /// Collective: has `task` update all columns of `out`, shared among ranks and threads.
    pub fn by_columns<T: Real>(
        self,
        work: f64,
        mut out: MatMut<'_, T>,
        task: impl Fn(Range<usize>, MatMut<'_, T>) + Sync,
    ) -> Outcome {
        let ranks = if work < SHARED_WORK { &Alone } else { self.ranks };
        let team = Team { ranks, threads: self.threads.sized_for(work) };
        let counts: Vec<usize> = split(0..out.ncols(), ranks.size()).map(|part| part.len()).collect();
        let own = team.own(&counts);

        let mut rest = out.rb_mut().get_mut(.., own.clone());
        let mut jobs = Vec::new();
        for part in split(own.clone(), team.threads.count()).filter(|part| !part.is_empty()) {
            let (head, tail) = rest.split_at_col_mut(part.len());
            jobs.push((part, head));
            rest = tail;
        }
        team.threads.for_each(jobs.into_iter(), |(part, columns)| task(part, columns));

        let height = out.nrows();
        if ranks.size() > 1 && height > 0 {
            let mut packed = vec![T::of(0.0); height * out.ncols()];
            let mut view = MatMut::from_column_major_slice_mut(&mut packed, height, out.ncols());
            view.rb_mut().get_mut(.., own.clone()).copy_from(out.rb().get(.., own));
            team.gather(&mut packed, &counts, height)?;
            out.copy_from(faer::MatRef::from_column_major_slice(&packed, height, out.ncols()));
        }
        self.ranks.poll()
    }

    /// Collective: has `task` fill all of `out`, shared among ranks and threads.
    pub fn by_entries<T: Real>(
        self,
        work: f64,
        out: &mut [T],
        task: impl Fn(Range<usize>, &mut [T]) + Sync,
    ) -> Outcome {
        let ranks = if work < SHARED_WORK { &Alone } else { self.ranks };
        let team = Team { ranks, threads: self.threads.sized_for(work) };
        let counts: Vec<usize> = split(0..out.len(), ranks.size()).map(|part| part.len()).collect();
        let own = team.own(&counts);
        let parts = split(own.clone(), team.threads.count());
        let outs = carve(&mut out[own], parts.clone().map(|part| part.len()));
        team.threads.for_each(parts.zip(outs), |(part, out)| task(part, out));
        team.gather(out, &counts, 1)
    }
}
