//! The thread team's unsafe code under loom, which tries every order of the threads' steps.

#[path = "../src/parallel/offer.rs"]
mod offer;

mod sync {
    pub use loom::sync::atomic::{AtomicBool, Ordering};
    pub use loom::sync::{Arc, RwLock};
}

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use loom::cell::UnsafeCell;
use loom::thread;
use offer::Offer;
use sync::Arc;

/// What a task borrows: a place for each worker. Loom fails a test if two uses of one are not ordered.
struct Borrowed([UnsafeCell<usize>; 3]);

// SAFETY: loom runs one thread at a time, and checks every access.
unsafe impl Sync for Borrowed {}

impl Borrowed {
    fn swap(&self, worker: usize, value: usize) -> usize {
        // SAFETY: as above.
        self.0[worker].with_mut(|place| unsafe { place.replace(value) })
    }
}

/// Two helpers race with the caller's closing of an offer to so many `workers`. Returns in how many of the
/// interleavings none, one and both of them ran the task.
fn race(workers: usize, spins: usize, fails: bool) -> [usize; 3] {
    const GONE: usize = 7;
    let tally = std::sync::Arc::new([0; 3].map(AtomicUsize::new));
    let counted = tally.clone();
    loom::model(move || {
        let (borrowed, mut helpers) = (Borrowed([0; 3].map(UnsafeCell::new)), Vec::new());
        let task = |worker: usize| {
            assert_ne!(borrowed.swap(worker, 1), GONE);
            if fails {
                std::panic::resume_unwind(Box::new(()));
            }
        };
        let own = |offer: &Arc<Offer>| {
            for (worker, offer) in [1, 2].map(|worker| (worker, offer.clone())) {
                helpers.push(thread::spawn(move || offer.join(worker)));
            }
        };
        let mut left = 0..spins;
        let has_panicked = Offer::during(&task, workers, own, || left.next().is_some());
        let ran = borrowed.swap(1, GONE) + borrowed.swap(2, GONE);
        assert_eq!(has_panicked, fails && ran > 0);
        helpers.into_iter().for_each(|helper| helper.join().unwrap());
        assert_eq!([1, 2].map(|worker| borrowed.swap(worker, GONE)), [GONE; 2], "a helper ran too late");
        counted[ran].fetch_add(1, Relaxed);
    });
    [0, 1, 2].map(|ran| tally[ran].load(Relaxed))
}

#[test]
fn no_helper_runs_a_task_once_its_offer_has_closed() {
    for spins in [0, 2] {
        assert!(race(3, spins, false).iter().all(|&count| count > 0));
    }
}

#[test]
fn a_helper_beyond_the_workers_stays_out() {
    let [_, one, both] = race(2, 1, false);
    assert!(one > 0 && both == 0);
}

#[test]
fn every_panic_of_a_helper_is_reported() {
    assert!(race(3, 1, true)[2] > 0);
}
