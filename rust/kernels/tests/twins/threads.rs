//! More threads than cores, so that helpers come late.

use std::sync::atomic::{AtomicUsize, Ordering};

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
