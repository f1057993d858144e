//! The threads of this rank, and the way to the other ranks.

use std::ops::Range;

use super::threads::Threads;
use crate::base::interrupt;
use crate::base::settings::COST;
use crate::base::vector::{Buffer, Real};

/// Why a computation has been left unfinished.
#[derive(Debug, PartialEq)]
pub enum Stopped {
    /// An exchange has failed, and the caller knows why.
    Failed,
    /// The run is out of time. All ranks stop at the same place, so a kernel may answer with what it has.
    Late,
}

pub type Outcome<T = ()> = Result<T, Stopped>;

/// Collective operations, which all ranks call in the same order, and on the calling thread. One that is
/// stopped may keep its buffer.
pub trait Ranks {
    /// Replaces `values` by their sum over the ranks.
    fn sum(&self, values: Buffer) -> Outcome;
    /// Completes `values`, of which each rank has filled its own part, of `counts[rank]` entries.
    fn gather(&self, values: Buffer, counts: &[usize]) -> Outcome;
    /// Looks at the time limit, if this rank may stop without the others; else the exchanges do. Not
    /// collective, and cheap enough to call often.
    fn poll(&self) -> Outcome;
}

/// Every rank has the same number of threads, so that what each repeats for itself rounds alike.
#[derive(Clone, Copy)]
pub struct Team<'a> {
    pub threads: Threads<'a>,
    pub rank: usize,
    pub size: usize,
    /// Whether each rank has some rows of all columns, rather than some whole columns.
    pub by_rows: bool,
    /// None for a single rank that is never interrupted.
    pub ranks: Option<&'a dyn Ranks>,
}

impl<'a> Team<'a> {
    pub fn of(threads: Threads<'a>) -> Self {
        Self { threads, rank: 0, size: 1, by_rows: false, ranks: None }
    }

    /// This rank by itself.
    pub fn alone(self) -> Self {
        Self { rank: 0, size: 1, ..self }
    }

    /// The ranks that have the other columns of this one's rows.
    pub fn columns(self) -> Self {
        if self.by_rows { self.alone() } else { self }
    }

    /// The ranks that have the other rows of this one's columns.
    pub fn rows(self) -> Self {
        if self.by_rows { self } else { self.alone() }
    }

    /// These ranks, on as many threads as `work` is worth.
    pub fn sized_for(self, work: f64) -> Self {
        Self { threads: self.threads.sized_for(work), ..self }
    }

    pub fn workers(self) -> usize {
        self.threads.count() * self.size
    }

    /// What `work` comes to once it is shared out, with so many exchanges.
    pub fn shared(self, work: f64, exchanges: f64) -> f64 {
        let own = work / self.size as f64;
        own / self.threads.sized_for(own).count() as f64
            + if self.size > 1 { exchanges * COST.exchange } else { 0.0 }
    }

    /// This rank's part of a vector that is split by `counts`.
    pub fn own(self, counts: &[usize]) -> Range<usize> {
        let start = counts[..self.rank].iter().sum();
        start..start + counts[self.rank]
    }

    /// Collective.
    pub fn sum<T: Real>(self, values: &mut Vec<T>) -> Outcome {
        self.ranks.filter(|_| self.size > 1).map_or(Ok(()), |ranks| ranks.sum(T::buffer(values)))
    }

    /// Collective: the sums of a few numbers.
    pub fn totals<const N: usize>(self, own: [f64; N]) -> Outcome<[f64; N]> {
        if self.size == 1 {
            return Ok(own);
        }
        let mut values = own.to_vec();
        self.sum(&mut values)?;
        Ok(std::array::from_fn(|i| values[i]))
    }

    /// Collective: [`Threads::sums`] over the rows of all ranks, of which this one has `len`.
    pub fn row_sums<const N: usize>(
        self,
        len: usize,
        task: impl Fn(Range<usize>) -> [f64; N] + Sync,
    ) -> Outcome<[f64; N]> {
        self.rows().totals(self.threads.sums(len, task))
    }

    /// Collective: completes `values`, of which each rank has `width * counts[rank]`.
    pub fn gather<T: Real>(self, values: &mut Vec<T>, counts: &[usize], width: usize) -> Outcome {
        let Some(ranks) = self.ranks.filter(|_| self.size > 1) else { return Ok(()) };
        ranks.gather(T::buffer(values), &counts.iter().map(|count| count * width).collect::<Vec<_>>())
    }

    /// Collective: gives all ranks the `values` of the first.
    pub fn broadcast<T: Real>(self, values: &mut Vec<T>) -> Outcome {
        let counts: Vec<usize> = (0..self.size).map(|rank| usize::from(rank == 0)).collect();
        let len = values.len();
        self.gather(values, &counts, len)
    }

    /// Looks for Ctrl-C, and at the time limit.
    pub fn poll(self) -> Outcome {
        interrupt::check();
        self.ranks.map_or(Ok(()), Ranks::poll)
    }
}
