//! Hints to the memory system.

use std::alloc::{GlobalAlloc, Layout, System};

/// The system's allocator, on huge pages where it has them: touching small pages for the first time can cost as
/// much as the arithmetic that fills them.
pub struct OnHugePages;

// SAFETY: every call goes on to the system's allocator as it came, and returns what that does.
unsafe impl GlobalAlloc for OnHugePages {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promises are those that it needs.
        advised(unsafe { System.alloc(layout) }, layout.size())
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: likewise.
        advised(unsafe { System.alloc_zeroed(layout) }, layout.size())
    }

    unsafe fn realloc(&self, start: *mut u8, layout: Layout, bytes: usize) -> *mut u8 {
        // SAFETY: likewise.
        unsafe { System.realloc(start, layout, bytes) }
    }

    unsafe fn dealloc(&self, start: *mut u8, layout: Layout) {
        // SAFETY: likewise.
        unsafe { System.dealloc(start, layout) }
    }
}

/// At least `len`, as an odd number of cache lines, so that columns so far apart do not compete for cache
/// sets.
pub fn odd_lines(len: usize) -> usize {
    (len.div_ceil(16) | 1) * 16
}

#[cfg(target_os = "linux")]
fn advised(start: *mut u8, bytes: usize) -> *mut u8 {
    const HUGE_PAGE: usize = 2 << 20;
    let skip = start.align_offset(HUGE_PAGE);
    if bytes >= skip + HUGE_PAGE && !start.is_null() {
        // SAFETY: the range lies within one live allocation, and this advice does not change its contents.
        unsafe {
            libc::madvise(start.add(skip).cast(), (bytes - skip) / HUGE_PAGE * HUGE_PAGE, libc::MADV_HUGEPAGE)
        };
    }
    start
}

#[cfg(not(target_os = "linux"))]
fn advised(start: *mut u8, _: usize) -> *mut u8 {
    start
}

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
