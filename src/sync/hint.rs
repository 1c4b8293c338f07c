//! A shared number on which nothing's correctness depends.

use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

/// Relaxed, since a stale value costs only speed or memory. It is no step in a loom model.
#[derive(Default)]
pub struct Hint(AtomicU32);

impl Hint {
    #[inline]
    pub fn get(&self) -> u32 {
        self.0.load(Relaxed)
    }

    /// Leaves the cache line shared while the value stays the same.
    #[inline]
    pub fn set(&self, value: u32) {
        if self.get() != value {
            self.0.store(value, Relaxed);
        }
    }
}
