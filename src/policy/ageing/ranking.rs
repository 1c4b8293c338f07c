//! Entries in order of eviction: by score from one end, then by last use.

use std::cmp::Reverse;

use crate::policy::order::assert_same_slots;
use crate::policy::types::{End, TieBreak};
use crate::slots::{Heap, Move, Slot};

/// A fixed-point number.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Score {
    pub whole: u64,
    pub fraction: u32,
}

impl From<u64> for Score {
    fn from(whole: u64) -> Self {
        Self { whole, fraction: 0 }
    }
}

pub struct Ranking {
    end: End,
    tie_break: TieBreak,
    /// The heap yields its least key, so a part whose greatest must come first has its bits flipped.
    heap: Heap<(Score, i64)>,
}

impl Ranking {
    pub fn new(end: End, tie_break: TieBreak) -> Self {
        Self { end, tie_break, heap: Heap::default() }
    }

    pub fn score(&self, slot: Slot) -> Score {
        self.oriented(self.heap.key(slot).0)
    }

    /// A restored entry may have been used before the time began.
    pub fn set(&mut self, slot: Slot, score: Score, last_use: i64) {
        let last_use = if self.tie_break == TieBreak::Newest { !last_use } else { last_use };
        self.heap.set(slot, (self.oriented(score), last_use));
    }

    #[cfg(feature = "serde")]
    pub fn last_use(&self, slot: Slot) -> i64 {
        let stored = self.heap.key(slot).1;
        if self.tie_break == TieBreak::Newest { !stored } else { stored }
    }

    /// Changes the score and keeps the time of last use.
    pub fn rescore(&mut self, slot: Slot, score: Score) {
        self.heap.set(slot, (self.oriented(score), self.heap.key(slot).1));
    }

    pub fn remove(&mut self, slot: Slot) {
        self.heap.remove(slot);
    }

    pub fn relocate(&mut self, moved: Move) {
        self.heap.relocate(moved);
    }

    pub fn truncate(&mut self, extent: usize) {
        self.heap.truncate(extent);
    }

    pub fn clear(&mut self) {
        self.heap = Heap::default();
    }

    pub fn first_two(&self) -> impl Iterator<Item = Slot> {
        self.heap.least().into_iter().chain(self.heap.second_least()).map(|(_, slot)| slot)
    }

    /// Among equals, the one that would be evicted first.
    pub fn highest_by(&self, count: impl Fn(Slot) -> u64) -> Option<Slot> {
        self.heap.iter().min_by_key(|&(key, slot)| (Reverse(count(slot)), key)).map(|(_, slot)| slot)
    }

    pub fn validate(&self, slots: &[Slot]) {
        self.heap.validate();
        assert_same_slots(self.heap.iter().map(|(_, slot)| slot), slots);
    }

    fn oriented(&self, score: Score) -> Score {
        match self.end {
            End::Lowest => score,
            End::Highest => Score { whole: !score.whole, fraction: !score.fraction },
        }
    }
}
