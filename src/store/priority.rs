//! Decides between inserts that compete for the last room: the one that has been at it longest keeps what
//! it has gathered, and the others give theirs back and wait.
//!
//! Accesses are Relaxed. They guard no memory, and a stale value costs only another round.

use crate::sync::AtomicU64;
use crate::sync::Ordering::Relaxed;

const NOBODY: u64 = u64::MAX;

pub struct InsertPriority {
    issued: AtomicU64,
    /// The lowest rank that has been asserted since its last holder left.
    oldest: AtomicU64,
}

impl InsertPriority {
    pub fn new() -> Self {
        Self { issued: AtomicU64::new(0), oldest: AtomicU64::new(NOBODY) }
    }

    pub fn rank(&self) -> Rank<'_> {
        Rank { priority: self, number: self.issued.fetch_add(1, Relaxed) }
    }

    /// Whether an insert with this rank, or with none, must leave the room to another.
    #[inline]
    pub fn must_yield(&self, rank: Option<&Rank<'_>>) -> bool {
        self.oldest.load(Relaxed) < rank.map_or(NOBODY, |rank| rank.number)
    }
}

pub struct Rank<'a> {
    priority: &'a InsertPriority,
    number: u64,
}

impl Rank<'_> {
    /// Returns whether no older insert is waiting.
    pub fn claim_priority(&self) -> bool {
        self.priority.oldest.fetch_min(self.number, Relaxed) >= self.number
    }
}

impl Drop for Rank<'_> {
    fn drop(&mut self) {
        let _ = self.priority.oldest.compare_exchange(self.number, NOBODY, Relaxed, Relaxed);
    }
}
