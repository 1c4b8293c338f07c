//! What the store asks of a policy.

use super::course::Course;
#[cfg(feature = "serde")]
use super::restore::Restorable;
use super::types::{EvictionReason, NewEntry, PrefetchHint, Removal, Traffic};
use crate::slots::{Fingerprint, Move, Slot};

/// Without snapshots, it asks nothing.
#[cfg(not(feature = "serde"))]
pub trait Restorable {}
#[cfg(not(feature = "serde"))]
impl<O> Restorable for O {}

/// The eviction order of one shard: plain single-threaded code that sees slots, never keys.
pub trait Order: Restorable + Send + Sync + 'static {
    /// A new entry has entered, with a count of 1.
    fn insert(&mut self, slot: Slot, new_entry: NewEntry);

    /// An entry has been used `uses` times, the last of them just now. Returns its count, unless the
    /// policy [is sorted by count](Self::is_sorted_by_count).
    fn touch(&mut self, slot: Slot, uses: u8) -> u64;

    /// Each entry has been used once. Returns the one that has the highest count now, with what [`touch`](Self::touch)
    /// returns for it.
    #[inline(always)]
    fn touch_all(&mut self, slots: impl Iterator<Item = Slot>) -> Option<(Slot, u64)>
    where
        Self: Sized,
    {
        touch_one_by_one(self, slots)
    }

    fn remove(&mut self, slot: Slot, removal: Removal);

    /// The entry with that fingerprint is evicted, and a new one takes its slot.
    #[inline(always)]
    fn replace(&mut self, slot: Slot, victim: Fingerprint, new_entry: NewEntry) {
        self.remove(slot, Removal::Evicted(victim));
        self.insert(slot, new_entry);
    }

    /// An entry has changed slots, and keeps its standing.
    fn relocate(&mut self, moved: Move);

    /// The slots from `extent` up are vacant, and their memory can go.
    fn truncate(&mut self, extent: usize);

    /// Every entry has left.
    fn clear(&mut self);

    /// The entry to evict next. `None` only if no entry may go.
    fn victim(&mut self, reason: EvictionReason) -> Option<Slot>;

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

    /// How many shards the caller of an insert should [`review`](Self::review), once it has let go of this one.
    #[inline(always)]
    fn take_reviews(&mut self) -> u16 {
        0
    }

    /// Catches up with the time, which passes even for a shard that nothing is inserted into.
    fn review(&mut self) {}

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
    fn prefetch(&self, _: PrefetchHint) {}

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
    fn admits(&self, _: NewEntry) -> bool {
        true
    }

    /// An entry has been given another value.
    #[inline]
    fn revalue(&mut self, _: Slot, _: NewEntry) {}

    /// The costs of the entries that have been used, added up for each use.
    fn cost_saved(&self) -> u64 {
        0
    }

    /// A new key has been turned away.
    fn note_rejection(&mut self, _: NewEntry) {}

    /// What a policy that changes course is doing now.
    fn course(&self) -> Option<Course> {
        None
    }
}

pub fn touch_one_by_one(order: &mut impl Order, slots: impl Iterator<Item = Slot>) -> Option<(Slot, u64)> {
    slots.map(|slot| (slot, order.touch(slot, 1))).max_by_key(|&(_, count)| count)
}

/// Rises by 1 each time that `len` grows by a quarter or so. Finer steps would send inserts to
/// other shards for no gain.
#[inline]
pub fn size_class(len: usize) -> u64 {
    let dropped_bits = (len | 4).ilog2() - 2;
    u64::from(dropped_bits) * 4 + (len >> dropped_bits) as u64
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
