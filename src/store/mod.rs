//! The single-threaded core: one shard's entries, their eviction order and their deadlines.
//!
//! It is split in two because the halves are locked differently. Readers share the [`Contents`]; only
//! the holder of the shard's mutex sees the [`Metadata`]. A [`Store`] borrows both to change them.

mod agenda;
mod batches;
mod budget;
mod cleanup;
mod compact;
mod contents;
mod deadlines;
mod expiry;
mod index;
mod metadata;
mod options;
mod peak;
mod put;
#[cfg(feature = "serde")]
mod restore;
mod rules;
mod table;
mod tally;
mod update;
mod vacancies;

use std::ops::Range;
use std::task::Poll;

use equivalent::Equivalent;

pub use batches::{BATCH, Progress, in_batches, is_reporting_batch};
pub use budget::{Budget, Room, Shortage, Weighing};
pub use cleanup::Cleanup;
pub use compact::Slack;
pub use contents::{Contents, Counting};
#[cfg(feature = "serde")]
pub use deadlines::Times;
pub use expiry::{Expiry, Lifetime, Periods, Renewal};
pub use index::Glance;
pub use metadata::{Counters, Metadata};
pub use options::{Attributes, Cost, PutOptions};
pub use put::{Incoming, Place, Source, prefetch_victim};
#[cfg(feature = "serde")]
pub use restore::{Downtime, Restored, RestoredEntry};
pub use rules::{CostOf, ExpireAfter, Listener, RemovalCause, Rules, Weigher};
pub use update::{Update, Updated};

pub use crate::clock::{NEVER, Nanos, time_left};
use crate::policy::order::{Demand, Exit, Order, Traffic};
use crate::slots::{Fingerprint, Slot};

/// How many blocks of entries a search for expired ones looks through in vain before it gives up.
const MAX_FRUITLESS_BLOCKS: usize = 16;

/// How many expired entries a read that misses removes, so that a cache that is only read sheds them.
pub const RECLAIMED_PER_MISS: usize = 16;

pub type Entry<K, V> = (K, V);

/// Before a slot is added or freed the store must be *settled*: every hit applied to the policy.
/// The room of whatever leaves goes to the [`Cleanup`] as credit.
pub struct Store<'a, K, V, O> {
    pub contents: &'a mut Contents<K, V>,
    pub metadata: &'a mut Metadata<O>,
}

impl<K, V, O: Order> Store<'_, K, V, O> {
    #[inline]
    pub fn len(&self) -> usize {
        self.metadata.len
    }

    /// Removes an entry for the caller to keep, unless it turns out to have expired.
    pub fn remove(&mut self, slot: Slot, cleanup: &mut Cleanup<'_, K, V>) -> Option<Entry<K, V>> {
        if self.contents.is_live(slot) {
            return Some(self.withdraw(slot, cleanup));
        }
        self.discard(slot, RemovalCause::Expired, cleanup);
        None
    }

    /// Finds the live entry with the highest count. `Pending` if a batch of reclaiming was not enough.
    pub fn most_used_live(&mut self, cleanup: &mut Cleanup<'_, K, V>) -> Poll<Option<Slot>> {
        let now = cleanup.rules.expiry.now();
        self.reclaim(now, BATCH, cleanup);
        if self.is_due(now) {
            return Poll::Pending;
        }
        match self.metadata.most_used() {
            // A reader has seen it dead, and the clock has gone back since.
            Some((slot, _)) if self.contents.deadlines.of(slot) <= now => {
                self.discard(slot, RemovalCause::Expired, cleanup);
                Poll::Pending
            }
            most_used => Poll::Ready(most_used.map(|(slot, _)| slot)),
        }
    }

    /// Removes a live entry for the caller to keep.
    pub fn withdraw(&mut self, slot: Slot, cleanup: &mut Cleanup<'_, K, V>) -> Entry<K, V> {
        self.take(slot, Exit::Withdrawn, cleanup)
    }

    /// Removes the key's entry if it has expired.
    pub fn reclaim_key(&mut self, fingerprint: Fingerprint, key: &K, cleanup: &mut Cleanup<'_, K, V>)
    where
        K: Eq,
    {
        if let Some(slot) = self.contents.find_expired(fingerprint, key) {
            self.discard(slot, RemovalCause::Expired, cleanup);
        }
    }

    /// Takes a step towards removing an expired entry, or else removes the policy's victim. False if
    /// the store is empty.
    pub fn shed(&mut self, now: Nanos, demand: Demand, cleanup: &mut Cleanup<'_, K, V>) -> bool {
        self.reclaim(now, 1, cleanup) > 0 || self.is_due(now) || {
            let victim = self.metadata.order.victim(demand);
            victim.inspect(|&victim| self.discard(victim, RemovalCause::Evicted, cleanup)).is_some()
        }
    }

    /// The entry that the policy would evict next.
    pub fn victim(&mut self) -> Option<Slot> {
        self.metadata.order.victim(Demand::LowerLimit)
    }

    /// Whether an entry may have expired.
    #[inline]
    pub fn is_due(&self, now: Nanos) -> bool {
        self.metadata.next_deadline() <= now
    }

    /// Removes up to `limit` expired entries, and returns how many. Its work is in proportion to the
    /// limit, so it may stop short while the store [is still due](Self::is_due).
    #[inline]
    pub fn reclaim(&mut self, now: Nanos, limit: usize, cleanup: &mut Cleanup<'_, K, V>) -> usize {
        if self.is_due(now) { self.reclaim_due(now, limit, cleanup) } else { 0 }
    }

    #[inline(never)]
    fn reclaim_due(&mut self, now: Nanos, limit: usize, cleanup: &mut Cleanup<'_, K, V>) -> usize {
        let mut reclaimed = 0;
        for _ in 0..limit.saturating_add(MAX_FRUITLESS_BLOCKS) {
            if reclaimed == limit || !self.is_due(now) {
                break;
            }
            let (block, mut earliest) = (self.metadata.agenda.earliest_block(), NEVER);
            for slot in (block.start..block.end.min(self.contents.table.extent())).map(Slot::at) {
                let deadline = self.contents.deadlines.of(slot);
                if deadline <= now && reclaimed < limit {
                    self.discard(slot, RemovalCause::Expired, cleanup);
                    reclaimed += 1;
                } else {
                    earliest = earliest.min(deadline);
                }
            }
            self.metadata.agenda.reschedule(block, earliest);
        }
        reclaimed
    }

    /// Removes the live entries at `indices` that `keep` turns down.
    pub fn retain(
        &mut self,
        indices: Range<usize>,
        mut keep: impl FnMut(Fingerprint, &K, &V) -> bool,
        cleanup: &mut Cleanup<'_, K, V>,
    ) {
        for slot in self.contents.live_slots(indices).collect::<Vec<_>>() {
            let (key, value) = self.contents.table.entry(slot);
            if !keep(self.contents.table.fingerprint(slot), key, value) {
                self.discard(slot, RemovalCause::Removed, cleanup);
            }
        }
    }

    /// Empties the store and hands over the live entries, for [`Cleanup::finish_clearing`].
    pub fn clear(&mut self, now: Nanos, cleanup: &mut Cleanup<'_, K, V>) -> Contents<K, V> {
        self.reclaim(now, usize::MAX, cleanup);
        cleanup.keep(self.room());
        self.metadata.clear();
        Contents {
            table: std::mem::take(&mut self.contents.table),
            deadlines: self.contents.deadlines.take(),
        }
    }

    fn room(&self) -> Room {
        Room { entries: self.len() as u64, weight: self.metadata.total_weight() }
    }

    #[inline]
    fn discard(&mut self, slot: Slot, cause: RemovalCause, cleanup: &mut Cleanup<'_, K, V>) {
        self.metadata.counters.count_departure(cause);
        let exit = match cause {
            RemovalCause::Evicted => Exit::Evicted(self.contents.table.fingerprint(slot)),
            _ => Exit::Withdrawn,
        };
        let entry = self.take(slot, exit, cleanup);
        cleanup.depart(entry, cause);
    }

    #[inline]
    fn take(&mut self, slot: Slot, exit: Exit, cleanup: &mut Cleanup<'_, K, V>) -> Entry<K, V> {
        debug_assert_eq!(self.metadata.backlog(), 0, "the store is not settled");
        cleanup.keep(Room::for_entry(self.metadata.forget(slot, exit)));
        self.contents.deadlines.forget(slot);
        self.contents.table.remove(slot)
    }
}

/// Finds a value, and counts the hit or the miss at once.
#[inline]
pub fn read<'a, K, V, Q: Equivalent<K> + ?Sized>(
    contents: &'a Contents<K, V>,
    metadata: &mut Metadata<impl Order>,
    fingerprint: Fingerprint,
    key: &Q,
    traffic: Traffic,
) -> Option<(Slot, &'a V)> {
    let found = contents.find(fingerprint, key, Counting::Use);
    match found {
        Some((slot, _)) => metadata.apply_use(slot, traffic),
        None => metadata.counters.misses += 1,
    }
    found
}

/// Panics unless the contents and the metadata are sound and agree. Returns the room that they fill.
pub fn validate<K, V, O: Order>(contents: &Contents<K, V>, metadata: &Metadata<O>) -> Room {
    let slots: Vec<_> = contents.table.slots().collect();
    contents.table.validate();
    assert_eq!(metadata.len, slots.len(), "the metadata has miscounted");
    metadata.order.validate(&slots);
    metadata.tally.validate(&slots);
    metadata.agenda.validate();
    for slot in (0..contents.table.extent()).map(Slot::at) {
        let deadline = contents.deadlines.of(slot);
        assert!(deadline == NEVER || slots.binary_search(&slot).is_ok(), "a vacant slot has a deadline");
        // A reader zeroes a deadline that it has seen pass.
        assert!(metadata.agenda.time_of(slot) <= deadline || deadline == 0, "a deadline is not scheduled");
    }
    let weight = slots.iter().map(|&slot| metadata.weight(slot)).sum();
    assert_eq!(weight, metadata.total_weight(), "a vacant slot has a weight");
    Room { entries: slots.len() as u64, weight }
}

/// The slots and counts of up to `limit` live entries with the highest counts, in no order.
pub fn most_frequent<K, V, O: Order>(
    contents: &Contents<K, V>,
    metadata: &Metadata<O>,
    limit: usize,
) -> Vec<(Slot, u64)> {
    let live = contents.live_slots(0..usize::MAX);
    let mut counted: Vec<_> = live.map(|slot| (slot, metadata.frequency(slot))).collect();
    if limit < counted.len() {
        counted.select_nth_unstable_by_key(limit, |&(_, count)| std::cmp::Reverse(count));
        counted.truncate(limit);
    }
    counted
}

/// Drops `unused` first: a value that is already being returned leaks if a destructor panics.
#[inline]
pub fn after_dropping<V>(unused: impl Sized, value: V) -> V {
    drop(unused);
    value
}

#[inline]
pub fn into_value<K, V>((key, value): Entry<K, V>) -> V {
    after_dropping(key, value)
}
