//! Least and most recently used: one list in order of use, evicted from either end.

use super::factory::{OrderFactory, Policy, Seal, independent};
use super::order::{Order, assert_same_slots};
#[cfg(feature = "serde")]
use super::restore::{History, Ranker, Restorable, SavedCache, rank};
use super::types::{EvictionReason, NewEntry, PrefetchHint, Removal, TieBreak};
use crate::error::ConfigError;
use crate::slots::{List, Move, Nodes, Slot};

/// Evicts the least recently used entry. A sound choice for a working set that drifts; a scan or a
/// loop larger than the cache flushes it.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Lru {}

/// Evicts the most recently used entry. Optimal on a loop larger than the cache, and poor elsewhere.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Mru {}

impl Policy for Lru {}
impl Policy for Mru {}

impl OrderFactory for Lru {
    type Order = RecencyOrder;

    fn orders(&self, shards: usize, _: Seal) -> Result<Vec<RecencyOrder>, ConfigError> {
        independent(shards, || RecencyOrder::evicting(TieBreak::Oldest))
    }
}

impl OrderFactory for Mru {
    type Order = RecencyOrder;

    fn orders(&self, shards: usize, _: Seal) -> Result<Vec<RecencyOrder>, ConfigError> {
        independent(shards, || RecencyOrder::evicting(TieBreak::Newest))
    }
}

pub struct RecencyOrder {
    evicts: TieBreak,
    /// Least recently used first.
    list: List,
    counts: Nodes<u64>,
}

impl RecencyOrder {
    fn evicting(evicts: TieBreak) -> Self {
        Self { evicts, list: List::default(), counts: Nodes::default() }
    }
}

impl Order for RecencyOrder {
    #[inline]
    fn insert(&mut self, slot: Slot, _: NewEntry) {
        self.counts.set(slot, 1);
        self.counts.push_back(&mut self.list, slot);
    }

    #[inline]
    fn touch(&mut self, slot: Slot, uses: u8) -> u64 {
        self.counts[slot] = self.counts[slot].saturating_add(uses.into());
        self.counts.unlink(&mut self.list, slot);
        self.counts.push_back(&mut self.list, slot);
        self.counts[slot]
    }

    fn relocate(&mut self, moved: Move) {
        self.counts.relocate(&mut self.list, moved);
    }

    fn truncate(&mut self, extent: usize) {
        self.counts.truncate(extent);
    }

    #[inline]
    fn remove(&mut self, slot: Slot, _: Removal) {
        self.counts.unlink(&mut self.list, slot);
    }

    #[inline(always)]
    fn prefetch(&self, hint: PrefetchHint) {
        if let PrefetchHint::Use(slot) = hint {
            self.counts.prefetch(slot);
        }
    }

    fn clear(&mut self) {
        *self = Self::evicting(self.evicts);
    }

    #[inline]
    fn victim(&mut self, reason: EvictionReason) -> Option<Slot> {
        match self.evicts {
            TieBreak::Oldest => reason.pick(self.counts.iter(&self.list)),
            TieBreak::Newest => reason.pick(self.counts.iter_back(&self.list)),
        }
    }

    #[inline]
    fn likely_victim(&self) -> Option<Slot> {
        // The newest was used a moment ago, and needs no fetching.
        self.list.front().filter(|_| self.evicts == TieBreak::Oldest)
    }

    fn count(&self, slot: Slot) -> u64 {
        self.counts[slot]
    }

    fn most_used(&self) -> Option<Slot> {
        self.counts.iter_back(&self.list).max_by_key(|&slot| self.counts[slot])
    }

    fn validate(&self, slots: &[Slot]) {
        self.counts.validate(&self.list);
        assert_same_slots(self.counts.iter(&self.list), slots);
    }
}

#[cfg(feature = "serde")]
impl Restorable for RecencyOrder {
    fn next_by_recency(&self, after: Option<Slot>) -> Option<Slot> {
        after.map_or(self.list.front(), |after| self.counts.next(after))
    }

    fn ranker(&self, _: &SavedCache) -> Ranker {
        let evicts = self.evicts;
        Box::new(move |history, _| rank(0, evicts, history))
    }

    fn restore(&mut self, slot: Slot, _: NewEntry, history: History) {
        let anchor = self.list.back().filter(|_| self.evicts == TieBreak::Newest);
        self.counts.set(slot, history.count);
        self.counts.insert_after(&mut self.list, anchor, slot);
    }
}
