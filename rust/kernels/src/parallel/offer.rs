//! Lends a borrowed task to threads that outlive it. This is all of the thread team's unsafe code.
//!
//! It takes its primitives from the parent module, so that `tests/interleavings.rs` can give it loom's.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::PoisonError;

use super::sync::{Arc, AtomicBool, Ordering, RwLock};

pub type Task<'a> = &'a (dyn Fn(usize) + Sync);

/// A task that helpers may join for as long as it is there. Each holds a read lock while it runs it.
#[derive(Default)]
pub struct Offer {
    task: RwLock<Option<Task<'static>>>,
    /// A helper that was late for a wider offer must not join this one.
    workers: usize,
    panicked: AtomicBool,
}

/// Closes an offer when dropped, once the helpers that have joined it are done.
struct Closing<'a, S: FnMut() -> bool> {
    offer: &'a Offer,
    may_spin: S,
}

impl<S: FnMut() -> bool> Drop for Closing<'_, S> {
    fn drop(&mut self) {
        while (self.may_spin)() {
            if let Ok(mut task) = self.offer.task.try_write() {
                *task = None;
                return;
            }
        }
        *self.offer.task.write().unwrap_or_else(PoisonError::into_inner) = None;
    }
}

impl Offer {
    /// Offers `task` to so many `workers` for as long as `own` runs. Then waits for those that have joined:
    /// awake while it `may_spin`, and then asleep. Returns whether any of them has panicked.
    pub fn during(
        task: Task,
        workers: usize,
        own: impl FnOnce(&Arc<Self>),
        may_spin: impl FnMut() -> bool,
    ) -> bool {
        // SAFETY: the reference is used only under the offer's read lock, and `closing` takes it away under
        // the write lock before this function returns or unwinds.
        let lasting = unsafe { std::mem::transmute::<Task, Task<'static>>(task) };
        let offer =
            Arc::new(Self { task: RwLock::new(Some(lasting)), workers, panicked: AtomicBool::new(false) });
        let closing = Closing { offer: &offer, may_spin };
        own(&offer);
        drop(closing);
        offer.panicked.load(Ordering::Relaxed)
    }

    /// Runs the task as that `worker`, unless the offer has closed.
    pub fn join(&self, worker: usize) {
        let Ok(task) = self.task.try_read() else { return };
        if worker < self.workers
            && task.is_some_and(|task| catch_unwind(AssertUnwindSafe(|| task(worker))).is_err())
        {
            self.panicked.store(true, Ordering::Relaxed);
        }
    }
}
