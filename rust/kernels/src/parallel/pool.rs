//! Helper threads from rayon. The calling thread works beside them, and it alone talks to Python and MPI.

use std::cell::RefCell;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering};
use std::sync::{Arc, PoisonError, RwLock};
use std::time::Instant;

use rayon::{ThreadPool, ThreadPoolBuildError, ThreadPoolBuilder};

use crate::base::interrupt;
use crate::base::tuning::LINGER;

/// The nanoseconds that callers have spent in parallel regions, for measuring the serial share.
pub static PARALLEL_TIME: AtomicU64 = AtomicU64::new(0);

type Task<'a> = &'a (dyn Fn(usize) + Sync);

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

/// A task that helpers may join for as long as it is there. Each holds a read lock while it runs it.
#[derive(Default)]
struct Offer {
    task: RwLock<Option<Task<'static>>>,
    /// A helper that was late for a wider offer must not join this one.
    workers: usize,
    panicked: AtomicBool,
}

/// Closes an offer when dropped, once the helpers that have joined it are done.
struct Closing<'a>(&'a Offer, &'a AtomicBool);

impl Drop for Closing<'_> {
    fn drop(&mut self) {
        self.1.store(std::thread::panicking(), Ordering::Relaxed);
        // Going to sleep would cost more than most of these waits.
        let start = Instant::now();
        let quickly = std::iter::repeat_with(|| self.0.task.try_write().ok())
            .find(|lock| lock.is_some() || start.elapsed() > LINGER);
        *quickly.flatten().unwrap_or_else(|| self.0.task.write().unwrap_or_else(PoisonError::into_inner)) =
            None;
        self.1.store(false, Ordering::Relaxed);
    }
}

impl Board {
    fn watch(&self, helper: usize) {
        interrupt::follow(Arc::clone(&self.is_abandoned));
        let (mut seen, mut last) = (0, Instant::now());
        while last.elapsed() < LINGER {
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

impl Offer {
    fn join(&self, worker: usize) {
        let Ok(task) = self.task.try_read() else { return };
        if worker < self.workers
            && task.is_some_and(|task| catch_unwind(AssertUnwindSafe(|| task(worker))).is_err())
        {
            self.panicked.store(true, Ordering::Relaxed);
        }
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
        // SAFETY: the reference is used only under the offer's read lock, and `closing` takes it away under
        // the write lock before this function returns or unwinds.
        let lasting = unsafe { std::mem::transmute::<Task, Task<'static>>(task) };
        let offer = Arc::new(Offer { task: RwLock::new(Some(lasting)), workers, panicked: false.into() });
        let closing = Closing(&offer, &self.board.is_abandoned);
        *self.board.offer.write().unwrap_or_else(PoisonError::into_inner) = Arc::clone(&offer);
        self.board.wanted.store(workers - 1, Ordering::Relaxed);
        self.board.number.fetch_add(1, Ordering::Release);
        for (helper, is_watching) in self.board.is_watching[..workers - 1].iter().enumerate() {
            if !is_watching.load(Ordering::Acquire) && !is_watching.swap(true, Ordering::AcqRel) {
                let board = Arc::clone(&self.board);
                helpers.spawn(move || board.watch(helper));
            }
        }
        task(0);
        drop(closing);
        PARALLEL_TIME.fetch_add(start.elapsed().as_nanos() as u64, Ordering::Relaxed);
        assert!(!offer.panicked.load(Ordering::Relaxed), "a helper thread has panicked");
    }
}

impl Drop for Pool {
    fn drop(&mut self) {
        // A forked child inherits the helpers' locks but not their threads, so it must leave them alone.
        std::mem::forget(self.helpers.take_if(|_| self.process != std::process::id()));
    }
}
