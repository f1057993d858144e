//! A rayon pool in which the calling thread takes part, so that it alone talks to Python and MPI.

use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, PoisonError, RwLock};
use std::time::Instant;

use rayon::{ThreadPool, ThreadPoolBuildError, ThreadPoolBuilder, Yield};

use crate::base::tuning::{LINGER, THREADED_WORK};

struct Helpers {
    pool: ThreadPool,
    process: u32,
    awake: Arc<AtomicUsize>,
}

/// The helpers last asked for, kept because starting threads takes longer than a small solve.
static LAST: Mutex<Option<Arc<Helpers>>> = Mutex::new(None);

/// Owns helper threads, which end once no pool has them and others have been asked for.
pub struct Pool(Option<Arc<Helpers>>);

impl Pool {
    /// For `count` threads, the caller's among them.
    pub fn new(count: usize) -> Result<Self, ThreadPoolBuildError> {
        if count <= 1 {
            return Ok(Self(None));
        }
        let process = std::process::id();
        let mut last = LAST.lock().expect("no holder of this lock panics");
        // A forked child inherits the helpers' locks but not their threads, so it must leave them alone.
        std::mem::forget(last.take_if(|helpers| helpers.process != process));
        if last.as_ref().is_none_or(|helpers| helpers.pool.current_num_threads() != count - 1) {
            let pool = ThreadPoolBuilder::new().num_threads(count - 1).build()?;
            *last = Some(Arc::new(Helpers { pool, process, awake: Arc::default() }));
        }
        Ok(Self(last.clone()))
    }

    pub fn threads(&self) -> Threads<'_> {
        Threads(self.0.as_deref())
    }
}

#[derive(Clone, Copy)]
pub struct Threads<'a>(Option<&'a Helpers>);

impl Threads<'_> {
    pub const ONE: Self = Self(None);

    pub fn count(self) -> usize {
        self.0.map_or(1, |helpers| helpers.pool.current_num_threads() + 1)
    }

    /// These threads, or one alone if `work` is too little to share.
    pub fn sized_for(self, work: f64) -> Self {
        if work < THREADED_WORK { Self::ONE } else { self }
    }

    /// Runs `task` on every job, each thread taking the next as it comes free.
    pub fn for_each<J>(self, jobs: impl Iterator<Item = J> + Send, task: impl Fn(J) + Sync) {
        let Some(helpers) = self.0.filter(|_| jobs.size_hint().1.is_none_or(|most| most > 1)) else {
            return jobs.for_each(task);
        };
        let wanted = jobs.size_hint().1.unwrap_or(usize::MAX).min(self.count()) - 1;
        let jobs = Mutex::new(jobs);
        let drain = || std::iter::from_fn(|| jobs.lock().ok()?.next()).for_each(&task);
        helpers.share(wanted, &drain);
    }

    /// The results of `task`, in the order of the jobs.
    pub fn map<J: Send, R: Send>(
        self,
        jobs: impl Iterator<Item = J>,
        task: impl Fn(J) -> R + Sync,
    ) -> Vec<R> {
        let jobs: Vec<J> = jobs.collect();
        let mut results: Vec<Option<R>> = jobs.iter().map(|_| None).collect();
        self.for_each(jobs.into_iter().zip(&mut results), |(job, result)| *result = Some(task(job)));
        results.into_iter().flatten().collect()
    }
}

/// A task that helpers may join for as long as the offer is open. Each holds a read lock while it runs it.
struct Offer {
    task: RwLock<Option<&'static (dyn Fn() + Sync)>>,
    panicked: AtomicBool,
}

/// Closes an offer when dropped, once the helpers that have joined it are done.
struct Closing<'a>(&'a Offer);

impl Drop for Closing<'_> {
    fn drop(&mut self) {
        // Going to sleep would cost more than most of these waits.
        let start = Instant::now();
        let quickly = std::iter::repeat_with(|| self.0.task.try_write().ok())
            .find(|lock| lock.is_some() || start.elapsed() > LINGER);
        *quickly.flatten().unwrap_or_else(|| self.0.task.write().unwrap_or_else(PoisonError::into_inner)) =
            None;
    }
}

impl Helpers {
    /// Runs `task` here, and on up to `wanted` helpers. Unlike a rayon scope, this does not wait for helpers
    /// that have not begun, which on a busy machine could take a whole time slice.
    fn share(&self, wanted: usize, task: &(dyn Fn() + Sync)) {
        // SAFETY: the reference is used only under the offer's read lock, and `closing` takes it away under
        // the write lock before this function returns or unwinds.
        let lasting = unsafe { std::mem::transmute::<&(dyn Fn() + Sync), &'static (dyn Fn() + Sync)>(task) };
        let offer = Arc::new(Offer { task: RwLock::new(Some(lasting)), panicked: AtomicBool::new(false) });
        let closing = Closing(&offer);
        for offer in std::iter::repeat_n(&offer, wanted).map(Arc::clone) {
            self.pool.spawn(move || {
                let Ok(task) = offer.task.try_read() else { return };
                if task.is_some_and(|task| catch_unwind(AssertUnwindSafe(task)).is_err()) {
                    offer.panicked.store(true, Ordering::Relaxed);
                }
            });
        }
        self.keep_awake();
        task();
        drop(closing);
        assert!(!offer.panicked.load(Ordering::Relaxed), "a helper thread has panicked");
    }

    /// Waking a thread takes longer than a small product, so helpers poll for a moment between tasks.
    fn keep_awake(&self) {
        let count = self.pool.current_num_threads();
        if self.awake.compare_exchange(0, count, Ordering::AcqRel, Ordering::Relaxed).is_err() {
            return;
        }
        let awake = Arc::clone(&self.awake);
        self.pool.spawn_broadcast(move |_| {
            let mut last = Instant::now();
            while last.elapsed() < LINGER {
                match rayon::yield_now() {
                    Some(Yield::Executed) => last = Instant::now(),
                    _ => std::thread::yield_now(),
                }
            }
            awake.fetch_sub(1, Ordering::AcqRel);
        });
    }
}

/// `range` in `parts` nearly equal pieces, of which some may be empty.
pub fn split(range: Range<usize>, parts: usize) -> impl Iterator<Item = Range<usize>> + Clone + Send {
    let edge = move |part: usize| range.start + range.len() * part / parts;
    (0..parts).map(move |part| edge(part)..edge(part + 1))
}

/// `range` in pieces of `size`, the last one perhaps shorter.
pub fn pieces(range: Range<usize>, size: usize) -> impl Iterator<Item = Range<usize>> + Clone + Send {
    range.clone().step_by(size).map(move |start| start..range.end.min(start + size))
}

/// Consecutive parts of `slice`, of the given lengths.
pub fn carve<T>(mut slice: &mut [T], lengths: impl Iterator<Item = usize>) -> impl Iterator<Item = &mut [T]> {
    lengths.map(move |length| slice.split_off_mut(..length).expect("the lengths fit the slice"))
}

/// The positions of `weights` in `parts` runs of nearly equal weight.
pub fn weighted_split(weights: &[f64], parts: usize) -> Vec<Range<usize>> {
    let share = weights.iter().sum::<f64>() / parts as f64;
    if parts == 1 {
        return split(0..weights.len(), 1).collect();
    }
    let (mut runs, mut start, mut reached) = (Vec::with_capacity(parts), 0, 0.0);
    for (position, weight) in weights.iter().enumerate() {
        reached += weight;
        if runs.len() + 1 < parts && reached >= share * (runs.len() + 1) as f64 {
            runs.push(std::mem::replace(&mut start, position + 1)..start);
        }
    }
    runs.push(start..weights.len());
    runs
}
