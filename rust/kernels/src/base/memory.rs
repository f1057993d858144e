//! Hints to the memory system.

use bytemuck::Zeroable;

/// On huge pages where the system has them: touching small pages for the first time can cost as much as the
/// products that fill them.
pub fn zeros<T: Zeroable>(len: usize) -> Vec<T> {
    let mut zeros: Vec<T> = bytemuck::zeroed_vec(len);
    advise(zeros.as_mut_ptr().cast(), size_of_val(zeros.as_slice()));
    zeros
}

/// At least `len`, as an odd number of cache lines, so that columns so far apart do not compete for cache
/// sets.
pub fn odd_lines(len: usize) -> usize {
    (len.div_ceil(16) | 1) * 16
}

#[cfg(target_os = "linux")]
fn advise(start: *mut u8, bytes: usize) {
    const HUGE_PAGE: usize = 2 << 20;
    let skip = start.align_offset(HUGE_PAGE);
    if bytes >= skip + HUGE_PAGE {
        // SAFETY: the range lies within one live allocation, and this advice does not change its contents.
        unsafe {
            libc::madvise(start.add(skip).cast(), (bytes - skip) / HUGE_PAGE * HUGE_PAGE, libc::MADV_HUGEPAGE)
        };
    }
}

#[cfg(not(target_os = "linux"))]
fn advise(_: *mut u8, _: usize) {}

/// Asks for `values` to be brought into the cache.
#[inline(always)]
pub fn prefetch<T>(values: &[T]) {
    #[cfg(target_arch = "x86_64")]
    for line in values.chunks(64 / size_of::<T>()) {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        // SAFETY: every x86-64 processor has this instruction, which reads nothing and never faults.
        unsafe { _mm_prefetch(line.as_ptr().cast(), _MM_HINT_T0) };
    }
    let _ = values;
}
