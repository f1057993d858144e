//! More threads than cores, so that helpers come late.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use fpa_kernels::base::interrupt::{self, interruptible};
use fpa_kernels::parallel::pool::Pool;
use fpa_kernels::parallel::threads::Threads;

#[test]
fn every_job_runs_once_as_wide_and_narrow_loops_alternate() {
    let pool = Pool::new(24).unwrap();
    for jobs in [40, 2].repeat(50_000) {
        let total = AtomicUsize::new(0);
        Threads::of(&pool).for_each(1..=jobs, |job| _ = total.fetch_add(job, Ordering::Relaxed));
        assert_eq!(total.into_inner(), jobs * (jobs + 1) / 2);
    }
}

#[test]
fn an_interruption_ends_endless_jobs_on_all_threads_and_leaves_the_pool_usable() {
    let pool = Pool::new(3).unwrap();
    let endless = |_| loop {
        interrupt::check()
    };
    assert!(interruptible(|| true, || Threads::of(&pool).for_each(0..9, endless)).is_none());
    assert_eq!(interruptible(|| false, || Threads::of(&pool).map(0..3, |job| job)), Some(vec![0, 1, 2]));
}

#[test]
fn a_panic_on_any_thread_reaches_the_caller_once_all_have_stopped_and_leaves_the_pool_usable() {
    let (pool, caller) = (Pool::new(2).unwrap(), thread::current().id());
    // Says whether the loop has panicked, and how many jobs had finished by then; unless the helper never
    // came.
    let attempt = |fails_on_helper: bool| {
        let (has_come, finished, start) = (AtomicBool::new(false), AtomicUsize::new(0), Instant::now());
        let task = |_| {
            let is_helper = thread::current().id() != caller;
            has_come.fetch_or(is_helper, Ordering::Relaxed);
            while !has_come.load(Ordering::Relaxed) && start.elapsed() < Duration::from_secs(1) {
                thread::yield_now();
            }
            thread::sleep(Duration::from_millis(if is_helper == fails_on_helper { 20 } else { 60 }));
            assert_ne!(is_helper, fails_on_helper, "this one fails");
            finished.fetch_add(1, Ordering::Relaxed);
        };
        let outcome = catch_unwind(AssertUnwindSafe(|| Threads::of(&pool).for_each(0..2, task)));
        has_come.into_inner().then(|| (outcome.is_err(), finished.into_inner()))
    };
    for fails_on_helper in [true, false] {
        assert_eq!((0..10).find_map(|_| attempt(fails_on_helper)), Some((true, 1)));
        assert_eq!(Threads::of(&pool).map(0..3, |job| job), [0, 1, 2]);
    }
}
