//! What a store tells its policy about the entries that come and go.

use std::num::NonZeroU64;

use crate::slots::{Fingerprint, Slot};

/// Whether the caller has marked a call as part of a scan.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Traffic {
    #[default]
    Ordinary,
    Scan,
}

/// Which of the entries with equal counts is evicted first.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum TieBreak {
    /// The least recently used.
    #[default]
    Oldest,
    /// The most recently used, which is what helps on loops larger than the cache.
    Newest,
}

/// The end of the counts that is evicted.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum End {
    Highest,
    Lowest,
}

/// A key that is entering or asking to, or an entry's new value.
#[derive(Clone, Copy)]
pub struct NewEntry {
    pub fingerprint: Fingerprint,
    pub traffic: Traffic,
    /// Zero without a weigher.
    pub weight: u64,
    pub cost: Option<NonZeroU64>,
}

#[cfg(test)]
impl NewEntry {
    pub fn plain(fingerprint: Fingerprint) -> Self {
        Self { fingerprint, traffic: Traffic::Ordinary, weight: 0, cost: None }
    }
}

/// What an eviction makes room for.
#[derive(Clone, Copy)]
pub enum EvictionReason {
    NewEntry(NewEntry),
    /// A heavier value for this entry, which must not be the victim.
    Growth(Slot),
    /// An insert into another shard.
    Elsewhere,
    LowerLimit,
}

impl EvictionReason {
    #[inline]
    pub fn spares(self, slot: Slot) -> bool {
        matches!(self, Self::Growth(spared) if spared == slot)
    }

    /// The first of `candidates` that may be evicted.
    #[inline]
    pub fn pick(self, mut candidates: impl Iterator<Item = Slot>) -> Option<Slot> {
        candidates.find(|&slot| !self.spares(slot))
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Removal {
    Evicted(Fingerprint),
    /// Removed by a caller, or expired.
    Withdrawn,
}

/// What will probably happen next.
#[derive(Clone, Copy)]
pub enum PrefetchHint {
    Use(Slot),
    Arrival(Fingerprint),
    Eviction(Slot, Fingerprint),
}
