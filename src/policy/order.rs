//! What the store asks of a policy. Users cannot name these traits, which seals `Policy`.

use std::num::NonZeroU64;

use super::Course;
#[cfg(feature = "serde")]
use super::restore::Restorable;
use crate::error::ConfigError;
use crate::slots::{Fingerprint, Move, Slot};

/// Only this crate can make one, so generic code outside it cannot call [`Blueprint::orders`].
pub struct Seal;

/// A policy's settings, from which the shards' state is made.
pub trait Blueprint {
    type Order: Order;

    /// The state of each of `shards` empty shards.
    fn orders(&self, shards: usize, _: Seal) -> Result<Vec<Self::Order>, ConfigError>;

    /// Whether loaders are worth timing.
    fn uses_costs(&self, _: Seal) -> bool {
        false
    }
}

/// Whether the caller has marked a call as part of a scan.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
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

/// A key that is entering, or asking to.
#[derive(Clone, Copy)]
pub struct Newcomer {
    pub fingerprint: Fingerprint,
    pub traffic: Traffic,
    /// Zero without a weigher.
    pub weight: u64,
    pub cost: Option<NonZeroU64>,
}

impl Newcomer {
    #[inline]
    pub fn plain(fingerprint: Fingerprint) -> Self {
        Self { fingerprint, traffic: Traffic::Ordinary, weight: 0, cost: None }
    }
}

/// What an eviction makes room for.
#[derive(Clone, Copy)]
pub enum Demand {
    Newcomer(Newcomer),
    /// A heavier value for this entry, which must not be the victim.
    Growth(Slot),
    /// An insert into another shard.
    Elsewhere,
    LowerLimit,
}

impl Demand {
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
pub enum Exit {
    Evicted(Fingerprint),
    /// Removed by a caller, or expired.
    Withdrawn,
}

/// What will probably happen next.
#[derive(Clone, Copy)]
pub enum Upcoming {
    Use(Slot),
    Arrival(Fingerprint),
    Eviction(Slot, Fingerprint),
}

/// Without snapshots, it asks nothing.
#[cfg(not(feature = "serde"))]
pub trait Restorable {}
#[cfg(not(feature = "serde"))]
impl<O> Restorable for O {}

/// The eviction order of one shard: plain single-threaded code that sees slots, never keys.
pub trait Order: Restorable + Send + Sync + 'static {
    /// A new entry has entered, with a count of 1.
    fn insert(&mut self, slot: Slot, newcomer: Newcomer);

    /// An entry has been used `uses` times, the last of them just now. Returns its count, unless the
    /// policy [is sorted by count](Self::is_sorted_by_count).
    fn touch(&mut self, slot: Slot, uses: u8) -> u64;

    fn remove(&mut self, slot: Slot, exit: Exit);

    /// An entry has changed slots, and keeps its standing.
    fn relocate(&mut self, moved: Move);

    /// The slots from `extent` up are vacant, and their memory can go.
    fn truncate(&mut self, extent: usize);

    /// Every entry has left.
    fn clear(&mut self);

    /// The entry to evict next. `None` only if no entry may go.
    fn victim(&mut self, demand: Demand) -> Option<Slot>;

    /// An entry's use count.
    fn count(&self, slot: Slot) -> u64;

    /// The entry with the highest count.
    fn most_used(&self) -> Option<Slot>;

    /// Whether [`most_used`](Self::most_used) is found without looking at every entry.
    #[inline]
    fn is_sorted_by_count(&self) -> bool {
        false
    }

    /// Panics unless the structure is sound and holds exactly `slots`.
    fn validate(&self, slots: &[Slot]);

    /// How ready the next victim is to go, compared between shards. It is asked only of a shard with
    /// entries, and is never 0. The default keeps the shards within a quarter of each other's size.
    #[inline]
    fn urgency(&mut self, len: usize) -> u64 {
        size_class(len)
    }

    /// By how much another shard's urgency may exceed this one's before an insert evicts there.
    fn tolerance(&self) -> u64 {
        0
    }

    /// Whether an entry's uses may be added up and reported together, in the order of last use.
    #[inline]
    fn takes_batches(&self) -> bool {
        true
    }

    /// Starts to fetch what the policy is about to need, so that waits for memory overlap.
    #[inline]
    fn prefetch(&self, _: Upcoming) {}

    /// The probable next victim, if that is cheap to tell. It serves only to prefetch.
    #[inline]
    fn likely_victim(&self) -> Option<Slot> {
        None
    }

    /// An entry has been used once by a scan.
    fn touch_by_scan(&mut self, slot: Slot) -> u64 {
        self.touch(slot, 1)
    }

    /// Whether new keys of this kind stay out even while there is room.
    #[inline]
    fn bypasses(&self, _: Traffic) -> bool {
        false
    }

    /// Whether a new key is worth an eviction.
    #[inline]
    fn admits(&self, _: Newcomer) -> bool {
        true
    }

    /// An entry has been given another value.
    #[inline]
    fn revalue(&mut self, _: Slot, _: Newcomer) {}

    /// The costs of the entries that have been used, added up for each use.
    fn cost_saved(&self) -> u64 {
        0
    }

    /// A new key has been turned away.
    fn note_rejection(&mut self, _: Newcomer) {}

    /// What a policy that changes course is doing now.
    fn course(&self) -> Option<Course> {
        None
    }
}

/// Rises by 1 each time that `len` grows by a quarter or so. Finer steps would send inserts to
/// other shards for no gain.
#[inline]
pub fn size_class(len: usize) -> u64 {
    let dropped_bits = (len | 4).ilog2() - 2;
    u64::from(dropped_bits) * 4 + (len >> dropped_bits) as u64
}

/// Makes the orders of shards that share nothing.
pub fn independent<O>(shards: usize, order: impl FnMut() -> O) -> Result<Vec<O>, ConfigError> {
    Ok(std::iter::repeat_with(order).take(shards).collect())
}

/// Panics unless `held` lists each of the ascending `slots` once, and no other.
pub fn assert_same_slots(held: impl Iterator<Item = Slot>, slots: &[Slot]) {
    let mut held: Vec<_> = held.collect();
    held.sort_unstable();
    assert_eq!(held, slots, "the policy and the table hold different slots");
}

#[cfg(test)]
mod tests {
    use super::size_class;

    #[test]
    fn size_classes_start_at_1_and_rise_in_single_steps() {
        assert_eq!(size_class(1), 1);
        assert!((1..100_000).all(|len| size_class(len + 1) - size_class(len) <= 1));
        assert_eq!(size_class(2048) - size_class(1024), 4);
    }
}
