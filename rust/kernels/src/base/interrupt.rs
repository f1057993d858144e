//! Ctrl-C for every kernel, by one mechanism.
//!
//! Each parallel loop calls [`check`] between its jobs, and so does any other loop that can run for long.
//! Once the caller of [`interruptible`] wants to stop, `check` unwinds to it. So no kernel has to pass an
//! error on, and whatever it was changing must not be used again.

use std::cell::RefCell;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

/// How long a kernel runs between questions to its caller, each of which takes the GIL.
pub const INTERVAL: Duration = Duration::from_millis(50);

/// How a thread learns that it should stop.
enum Watch {
    /// The calling thread asks, when that is due.
    Caller { wants_to_stop: fn() -> bool, due: Instant },
    /// A helper is told, once the calling thread has begun to unwind.
    Helper(Arc<AtomicBool>),
}

struct Interrupted;

thread_local! {
    static WATCH: RefCell<Option<Watch>> = const { RefCell::new(None) };
}

/// The result of `work`, or nothing if it was abandoned because the caller `wants_to_stop`.
pub fn interruptible<R>(wants_to_stop: fn() -> bool, work: impl FnOnce() -> R) -> Option<R> {
    let outer = WATCH.replace(Some(Watch::Caller { wants_to_stop, due: Instant::now() + INTERVAL }));
    let outcome = catch_unwind(AssertUnwindSafe(work));
    WATCH.set(outer);
    match outcome {
        Err(cause) if !cause.is::<Interrupted>() => resume_unwind(cause),
        outcome => outcome.ok(),
    }
}

/// Has this helper thread stop its jobs whenever `is_abandoned` is set.
pub(crate) fn follow(is_abandoned: Arc<AtomicBool>) {
    WATCH.set(Some(Watch::Helper(is_abandoned)));
}

/// Unwinds if the work is to stop. It costs a look at the clock.
pub fn check() {
    let mut question = None;
    let is_told = WATCH.with_borrow_mut(|watch| match watch {
        Some(Watch::Caller { wants_to_stop, due }) if Instant::now() >= *due => {
            (question, *due) = (Some(*wants_to_stop), Instant::now() + INTERVAL);
            false
        }
        Some(Watch::Helper(is_abandoned)) => is_abandoned.load(Ordering::Relaxed),
        _ => false,
    });
    // The question may run a signal handler that calls a kernel itself, so the watch is no longer borrowed.
    if is_told || question.is_some_and(|wants_to_stop| wants_to_stop()) {
        resume_unwind(Box::new(Interrupted));
    }
}
