//! The ring that all of a shard's readers share while it is written often.
//!
//! A reader takes a place by adding to the gate, and leaves by storing what it found there. So a
//! blank place that has been taken also tells a writer that a reader is still inside.

use crate::slots::Slot;
use crate::sync::Ordering::{Acquire, Relaxed, Release};
use crate::sync::{AtomicU32, COMMON_RING_CAPACITY};

/// What one read came to: a slot, or one of the values that no slot has.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Outcome(pub(super) u32);

impl Outcome {
    pub const MISS: Self = Self(Slot::LIMIT as u32);
    /// A peek, a read that panicked, or one that has been counted already.
    pub const UNCOUNTED: Self = Self(Self::MISS.0 + 1);
    const BLANK: Self = Self(Self::MISS.0 + 2);

    #[inline]
    pub fn hit(slot: Slot) -> Self {
        Self(slot.0)
    }

    #[inline]
    pub fn slot(self) -> Option<Slot> {
        (self.0 < Self::MISS.0).then_some(Slot(self.0))
    }
}

pub struct Place(AtomicU32);

impl Place {
    /// Release: whoever sees the outcome sees the read finished.
    #[inline]
    pub fn fill(&self, outcome: Outcome) {
        self.0.store(outcome.0, Release);
    }

    /// `None` while the reader is inside. Acquire pairs with `fill`.
    #[inline]
    pub fn outcome(&self) -> Option<Outcome> {
        Some(Outcome(self.0.load(Acquire))).filter(|&outcome| outcome != Outcome::BLANK)
    }

    /// Leaves it blank. Relaxed: it is handed out again only through the gate, which releases this.
    #[inline]
    pub fn take(&self) -> Option<Outcome> {
        self.outcome().inspect(|_| self.0.store(Outcome::BLANK.0, Relaxed))
    }
}

pub type CommonRing = [Place; COMMON_RING_CAPACITY];

pub fn new() -> CommonRing {
    std::array::from_fn(|_| Place(AtomicU32::new(Outcome::BLANK.0)))
}
