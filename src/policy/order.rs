//! What the store asks of a policy. Users cannot name these traits, which seals `Policy`.

use crate::slots::Slot;

/// A policy's settings, from which each shard's state is made.
pub trait Blueprint {
    type Order: Order;

    /// The state of one empty shard.
    fn order(&self) -> Self::Order;
}

/// The eviction order of one shard: plain single-threaded code that sees slots, never keys.
pub trait Order: Send + Sync + 'static {
    /// A new entry has entered, with a count of 1.
    fn insert(&mut self, slot: Slot);

    /// An entry has been used `uses` times, the last of them just now.
    fn touch(&mut self, slot: Slot, uses: u32);

    /// An entry has left.
    fn remove(&mut self, slot: Slot);

    /// Every entry has left.
    fn clear(&mut self);

    /// The entry to evict next, other than `spared`.
    fn victim(&mut self, spared: Option<Slot>) -> Option<Slot>;

    /// An entry's use count.
    fn count(&self, slot: Slot) -> u64;

    /// The entry with the highest count.
    fn most_used(&self) -> Option<Slot>;

    /// How ready the next victim is to go, compared between shards. Zero only if there is none.
    fn urgency(&self) -> u64;

    /// Panics unless the structure is sound and holds exactly `slots`.
    fn validate(&self, slots: &[Slot]);
}

/// Panics unless `held` lists each of the ascending `slots` once, and no other.
pub fn assert_same_slots(held: impl Iterator<Item = Slot>, slots: &[Slot]) {
    let mut held: Vec<_> = held.collect();
    held.sort_unstable();
    assert_eq!(held, slots, "the policy and the table hold different slots");
}
