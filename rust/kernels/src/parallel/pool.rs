//! Helper threads from rayon. The calling thread works beside them, and it alone talks to Python and MPI.

use std::cell::RefCell;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering};
use std::sync::{Arc, PoisonError, RwLock};
use std::time::Instant;

use rayon::{ThreadPool, ThreadPoolBuildError, ThreadPoolBuilder};

use super::offer::{Offer, Task};
use crate::base::interrupt;
use crate::base::settings::BLOCKING;

/// The nanoseconds that callers have spent in parallel regions, for measuring the serial share.
pub static PARALLEL_TIME: AtomicU64 = AtomicU64::new(0);

/// Where helpers look for work. Waking a thread takes longer than a small product, so they watch it for a
/// moment after each task.
#[derive(Default)]
struct Board {
    /// The latest offer, its number, and how many helpers it wants.
    offer: RwLock<Arc<Offer>>,
    number: AtomicU64,
    wanted: AtomicUsize,
    is_watching: Vec<AtomicBool>,
    /// Set while the calling thread unwinds, so that helpers drop their jobs too.
    is_abandoned: Arc<AtomicBool>,
}

impl Board {
    fn watch(&self, helper: usize) {
        interrupt::follow(Arc::clone(&self.is_abandoned));
        let (mut seen, mut last) = (0, Instant::now());
        while last.elapsed() < BLOCKING.linger {
            let number = self.number.load(Ordering::Acquire);
            if std::mem::replace(&mut seen, number) == number || helper >= self.wanted.load(Ordering::Relaxed)
            {
                std::thread::yield_now();
                continue;
            }
            let offer = Arc::clone(&self.offer.read().unwrap_or_else(PoisonError::into_inner));
            offer.join(helper + 1);
            last = Instant::now();
        }
        self.is_watching[helper].store(false, Ordering::Release);
    }
}

pub struct Pool {
    /// None for a single thread.
    helpers: Option<ThreadPool>,
    board: Arc<Board>,
    process: u32,
}

thread_local! {
    /// The pool that this thread last asked for, kept because starting threads takes longer than a small
    /// solve.
    static LAST: RefCell<Option<Arc<Pool>>> = const { RefCell::new(None) };
}

impl Pool {
    /// For `count` threads, the caller's among them.
    pub fn new(count: usize) -> Result<Arc<Self>, ThreadPoolBuildError> {
        let process = std::process::id();
        if count <= 1 {
            return Ok(Arc::new(Self { helpers: None, board: Arc::default(), process }));
        }
        LAST.with_borrow_mut(|last| {
            if let Some(pool) = last.as_ref().filter(|pool| pool.process == process && pool.count() == count)
            {
                return Ok(Arc::clone(pool));
            }
            let helpers = Some(ThreadPoolBuilder::new().num_threads(count - 1).build()?);
            let board = Board { is_watching: (1..count).map(|_| false.into()).collect(), ..Board::default() };
            Ok(Arc::clone(last.insert(Arc::new(Self { helpers, board: board.into(), process }))))
        })
    }

    pub fn count(&self) -> usize {
        self.board.is_watching.len() + 1
    }

    /// Runs `task(0)` here, and `task(worker)` on those of the other `workers` that come in time. Unlike a
    /// rayon scope, this does not wait for helpers that have not begun, which could take a whole time slice.
    pub(super) fn share(&self, workers: usize, task: Task) {
        let (Some(helpers), start) = (&self.helpers, Instant::now()) else { return task(0) };
        let (board, mut outcome, mut waiting) = (&self.board, Ok(()), None);
        let own = |offer: &Arc<Offer>| {
            *board.offer.write().unwrap_or_else(PoisonError::into_inner) = Arc::clone(offer);
            board.wanted.store(workers - 1, Ordering::Relaxed);
            board.number.fetch_add(1, Ordering::Release);
            for (helper, is_watching) in board.is_watching[..workers - 1].iter().enumerate() {
                if !is_watching.load(Ordering::Acquire) && !is_watching.swap(true, Ordering::AcqRel) {
                    let board = Arc::clone(board);
                    helpers.spawn(move || board.watch(helper));
                }
            }
            outcome = catch_unwind(AssertUnwindSafe(|| task(0)));
            board.is_abandoned.store(outcome.is_err(), Ordering::Relaxed);
        };
        // Going to sleep would cost more than most of the waits for helpers.
        let may_spin = || waiting.get_or_insert_with(Instant::now).elapsed() < BLOCKING.linger;
        let has_panicked = Offer::during(task, workers, own, may_spin);
        board.is_abandoned.store(false, Ordering::Relaxed);
        PARALLEL_TIME.fetch_add(start.elapsed().as_nanos() as u64, Ordering::Relaxed);
        outcome.unwrap_or_else(|cause| resume_unwind(cause));
        assert!(!has_panicked, "a helper thread has panicked");
    }
}

impl Drop for Pool {
    fn drop(&mut self) {
        // A forked child inherits the helpers' locks but not their threads, so it must leave them alone.
        std::mem::forget(self.helpers.take_if(|_| self.process != std::process::id()));
    }
}
