//! More threads than cores, so that helpers come late.

use std::sync::atomic::{AtomicUsize, Ordering};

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
