//! The one capacity that all shards draw on.
//!
//! Every access is Relaxed. The counter guards no memory, and a single atomic has one order of
//! changes, in none of which it exceeds the limit.

use crossbeam_utils::CachePadded;

use crate::sync::AtomicUsize;
use crate::sync::Ordering::Relaxed;

pub struct Budget {
    /// Entries in the shards, and places held by inserts that are under way.
    used: CachePadded<AtomicUsize>,
    limit: usize,
}

impl Budget {
    pub fn new(limit: usize) -> Self {
        Self { used: CachePadded::new(AtomicUsize::new(0)), limit }
    }

    pub fn limit(&self) -> usize {
        self.limit
    }

    pub fn used(&self) -> usize {
        self.used.load(Relaxed)
    }

    pub fn release(&self, entries: usize) {
        self.used.fetch_sub(entries, Relaxed);
    }

    /// Takes a free place. A full cache is only read, so its inserts share the cache line.
    #[inline]
    pub fn try_take(&self) -> bool {
        self.used.fetch_update(Relaxed, Relaxed, |used| (used < self.limit).then(|| used + 1)).is_ok()
    }
}

/// A victim's place, kept for the insert that evicted it. It goes back to the budget if unused.
pub struct Credit<'a> {
    budget: &'a Budget,
    is_held: bool,
}

impl<'a> Credit<'a> {
    #[inline]
    pub fn none(budget: &'a Budget) -> Self {
        Self { budget, is_held: false }
    }

    #[inline]
    pub fn keep_place(&mut self) {
        debug_assert!(!self.is_held);
        self.is_held = true;
    }

    /// Pays for one entry with the place held, or else from the budget.
    #[inline]
    pub fn try_pay(&mut self) -> bool {
        std::mem::take(&mut self.is_held) || self.budget.try_take()
    }
}

impl Drop for Credit<'_> {
    #[inline]
    fn drop(&mut self) {
        if self.is_held {
            self.budget.release(1);
        }
    }
}
