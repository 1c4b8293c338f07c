//! The one capacity that all shards draw on.
//!
//! The meters guard no memory, and each has one order of changes, in none of which it passes its
//! limit. Room is taken only under a shard's lock, so whoever lowers a limit and then passes through
//! every lock knows that nobody still acts on the old one. Accesses are Relaxed, but for one pair:
//! whoever sees room taken under a raised limit sees that limit too.

use std::ops::AddAssign;

use crossbeam_utils::CachePadded;

use super::priority::InsertPriority;
use crate::sync::Ordering::{Acquire, Relaxed, Release};
use crate::sync::{AtomicU64, Branch, reached};

/// An amount of capacity. Without a weigher, the weight is always 0 and only entries are metered.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Room {
    pub entries: u64,
    pub weight: u64,
}

impl Room {
    #[inline]
    pub fn for_entry(weight: u64) -> Self {
        Self { entries: 1, weight }
    }
}

/// Sums stay within what the budget has handed out, so they cannot overflow.
impl AddAssign for Room {
    #[inline]
    fn add_assign(&mut self, other: Self) {
        self.entries += other.entries;
        self.weight += other.weight;
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Weighing {
    /// Each entry weighs 1.
    ByCount,
    ByWeigher,
}

/// What the shards hold, and what inserts that are under way have set aside.
struct Meters {
    entries: AtomicU64,
    weight: AtomicU64,
}

pub struct Budget {
    used: CachePadded<Meters>,
    max_entries: AtomicU64,
    max_weight: AtomicU64,
    weighing: Weighing,
    /// Relaxed: it guards no memory, and a stale value costs only another eviction.
    shortages: AtomicU64,
    pub priority: InsertPriority,
}

/// While one exists, a new entry of weight 0 must take a victim's place. Otherwise such entries could come
/// faster than an insert that needs weight evicts them.
pub struct WeightShortage<'a>(&'a Budget);

impl Drop for WeightShortage<'_> {
    fn drop(&mut self) {
        self.0.shortages.fetch_sub(1, Relaxed);
    }
}

impl Budget {
    pub fn new(max_entries: usize, max_weight: u64, weighing: Weighing) -> Self {
        Self {
            used: CachePadded::new(Meters { entries: AtomicU64::new(0), weight: AtomicU64::new(0) }),
            max_entries: AtomicU64::new(max_entries as u64),
            max_weight: AtomicU64::new(max_weight),
            weighing,
            shortages: AtomicU64::new(0),
            priority: InsertPriority::new(),
        }
    }

    pub fn max_entries(&self) -> usize {
        self.max_entries.load(Relaxed) as usize
    }

    #[inline]
    pub fn max_weight(&self) -> u64 {
        self.max_weight.load(Relaxed)
    }

    pub fn set_max_entries(&self, max_entries: usize) {
        self.max_entries.store(max_entries as u64, Relaxed);
    }

    pub fn set_max_weight(&self, max_weight: u64) {
        self.max_weight.store(max_weight, Relaxed);
    }

    pub fn used(&self) -> Room {
        Room { entries: self.used.entries.load(Acquire), weight: self.used.weight.load(Acquire) }
    }

    /// The weight as users see it.
    pub fn weight(&self) -> u64 {
        match self.weighing {
            Weighing::ByCount => self.used().entries,
            Weighing::ByWeigher => self.used().weight,
        }
    }

    /// Whether an entry of this weight would fit in the empty cache.
    #[inline]
    pub fn can_hold(&self, weight: u64) -> bool {
        weight.max(1) <= self.max_weight() && self.max_entries.load(Relaxed) > 0
    }

    /// True only after a limit has been lowered.
    pub fn is_overdrawn(&self) -> bool {
        let used = self.used();
        used.entries > self.entry_limit() || used.weight > self.max_weight()
    }

    /// Tops `held` up to `need`. If one meter refuses, `held` keeps what the other gave.
    #[inline(always)]
    pub fn try_reserve(&self, held: &mut Room, need: Room) -> bool {
        if self.weighing == Weighing::ByCount {
            let limit = || self.max_entries.load(Relaxed).min(self.max_weight());
            return try_reserve(&self.used.entries, limit, &mut held.entries, need.entries);
        }
        if need.weight == 0 && held.entries < need.entries && self.is_short_of_weight() {
            reached(Branch::HeldBackWeightless);
            return false;
        }
        try_reserve(&self.used.weight, || self.max_weight(), &mut held.weight, need.weight)
            && try_reserve(&self.used.entries, || self.entry_limit(), &mut held.entries, need.entries)
    }

    /// Takes all the room for a new entry, or none.
    #[inline(always)]
    pub fn try_add(&self, weight: u64) -> bool {
        let mut held = Room::default();
        self.try_reserve(&mut held, Room::for_entry(weight)) || {
            self.release(held);
            false
        }
    }

    /// Takes or gives back the difference between two entries' weights.
    #[inline(always)]
    pub fn try_exchange(&self, old_weight: impl FnOnce() -> u64, weight: u64) -> bool {
        self.weighing == Weighing::ByCount || {
            let mut held = old_weight();
            try_reserve(&self.used.weight, || self.max_weight(), &mut held, weight) && {
                self.release(Room { entries: 0, weight: held - weight });
                true
            }
        }
    }

    pub fn declare_shortage(&self) -> WeightShortage<'_> {
        self.shortages.fetch_add(1, Relaxed);
        WeightShortage(self)
    }

    #[cold]
    fn is_short_of_weight(&self) -> bool {
        self.shortages.load(Relaxed) > 0 || self.used.weight.load(Relaxed) > self.max_weight()
    }

    #[inline]
    pub fn release(&self, room: Room) {
        if room.entries > 0 {
            self.used.entries.fetch_sub(room.entries, Relaxed);
        }
        if room.weight > 0 {
            self.used.weight.fetch_sub(room.weight, Relaxed);
        }
    }

    /// A weight limit of 0 stores nothing, not even entries that weigh nothing.
    #[inline]
    pub fn entry_limit(&self) -> u64 {
        let (max_entries, max_weight) = (self.max_entries.load(Relaxed), self.max_weight());
        if self.weighing == Weighing::ByWeigher && max_weight > 0 {
            max_entries
        } else {
            max_entries.min(max_weight)
        }
    }
}

/// A full meter is only read, so the inserts of a full cache share its cache line.
#[inline]
fn try_reserve(meter: &AtomicU64, limit: impl FnOnce() -> u64, held: &mut u64, need: u64) -> bool {
    if *held < need {
        let (lack, limit) = (need - *held, limit());
        let take = |used: u64| used.checked_add(lack).filter(|&total| total <= limit);
        if meter.fetch_update(Release, Relaxed, take).is_err() {
            return false;
        }
        *held = need;
    }
    true
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn weightless_entries_do_not_multiply_while_weight_is_short() {
        let budget = Budget::new(usize::MAX, 10, Weighing::ByWeigher);
        let has_room = |weight| budget.try_reserve(&mut Room::default(), Room::for_entry(weight));
        assert!(has_room(10) && has_room(0));
        let shortage = budget.declare_shortage();
        assert!(!has_room(0));
        drop(shortage);
        assert!(has_room(0));
        budget.set_max_weight(9);
        assert!(!has_room(0));
    }
}
