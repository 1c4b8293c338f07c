//! Counts the heap bytes in use. Install [`CountingAllocator`] as the `#[global_allocator]`.
#![allow(unsafe_code, reason = "an allocator cannot be written without it")]

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

static LIVE_BYTES: AtomicUsize = AtomicUsize::new(0);
static PEAK_BYTES: AtomicUsize = AtomicUsize::new(0);

/// Bytes that the whole process has asked for and not yet freed.
pub fn live_bytes() -> usize {
    LIVE_BYTES.load(Relaxed)
}

/// The most that has been live since the last call.
#[allow(dead_code, reason = "not every program that shares this file asks")]
pub fn take_peak_bytes() -> usize {
    PEAK_BYTES.swap(live_bytes(), Relaxed)
}

/// The system allocator, with a count of live bytes.
pub struct CountingAllocator;

// SAFETY: every block comes from `System` and goes back to it with its layout unchanged. The provided
// `realloc` and `alloc_zeroed` are built on these two methods, so they are counted too.
unsafe impl GlobalAlloc for CountingAllocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller promises a layout of non-zero size.
        let block = unsafe { System.alloc(layout) };
        if !block.is_null() {
            let live = LIVE_BYTES.fetch_add(layout.size(), Relaxed) + layout.size();
            if live > PEAK_BYTES.load(Relaxed) {
                PEAK_BYTES.fetch_max(live, Relaxed);
            }
        }
        block
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        LIVE_BYTES.fetch_sub(layout.size(), Relaxed);
        // SAFETY: the caller promises that `alloc` returned this block for this layout.
        unsafe { System.dealloc(block, layout) }
    }
}
