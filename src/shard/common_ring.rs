//! The ring that all of a shard's readers share while it is written often.
//!
//! A reader takes a place by adding to the gate, and leaves by storing what it found there. So a
//! blank place that has been taken also tells a writer that a reader is still inside.

use crate::slots::Slot;
use crate::sync::Ordering::{Acquire, Relaxed, Release};
use crate::sync::{AtomicU32, COMMON_RING_CAPACITY};

/// What one read came to: a slot, or one of the values that no slot has.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Outcome(u32);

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
}

/// A power of two, so that an index needs no check.
const SLOTS: usize = (COMMON_RING_CAPACITY + 1).next_power_of_two();

pub const HIT_BUFFER: [Slot; SLOTS] = [Slot(0); SLOTS];

/// The finished reads from the front of some places.
pub struct Finished<'a> {
    pub hits: &'a [Slot],
    pub misses: u64,
    pub reads: usize,
}

impl<'a> Finished<'a> {
    /// Leaves their places blank. It has no branch on whether a read has hit, which cannot be predicted.
    #[inline(always)]
    pub fn take(places: &[Place], buffer: &'a mut [Slot; SLOTS]) -> Self {
        let (mut hits, mut misses, mut reads) = (0, 0, 0);
        for place in places {
            let Some(outcome) = place.outcome() else { break };
            // Relaxed: the place is handed out again only through the gate, which releases this.
            place.0.store(Outcome::BLANK.0, Relaxed);
            buffer[hits % SLOTS] = Slot(outcome.0);
            hits += usize::from(outcome.slot().is_some());
            misses += u64::from(outcome == Outcome::MISS);
            reads += 1;
        }
        Self { hits: &buffer[..hits % SLOTS], misses, reads }
    }
}

pub type CommonRing = [Place; COMMON_RING_CAPACITY];

pub fn new() -> CommonRing {
    std::array::from_fn(|_| Place(AtomicU32::new(Outcome::BLANK.0)))
}
