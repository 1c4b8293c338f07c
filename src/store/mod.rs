//! The single-threaded core: one shard's entries, their eviction order and their deadlines.
//!
//! It is split in two because the halves are locked differently. Readers share the [`Contents`]; only
//! the holder of the shard's mutex sees the [`Ledger`]. A [`Store`] borrows both to change them.

mod budget;
mod change;
mod contents;
mod expiry;
mod index;
mod ledger;
mod put;
mod rules;
mod table;
mod tally;
mod update;

use std::borrow::Borrow;
use std::ops::Range;

pub use budget::{Budget, Room, Weighing};
pub use change::Change;
pub use contents::{Contents, Counting};
pub use expiry::{Expiry, NEVER, Nanos};
pub use index::Glance;
pub use ledger::{Counters, Ledger};
pub use put::{Arrival, Place, Source};
pub use rules::{Listener, RemovalCause, Rules, Terms, Weigher, Wishes};
pub use update::{Update, Updated};

use crate::policy::order::{Demand, Exit, Order, Traffic};
use crate::slots::{Fingerprint, Slot};

pub type Entry<K, V> = (K, V);

/// Before a slot is added or freed the store must be *settled*: every hit applied to the policy.
/// The room of whatever leaves goes to the [`Change`] as credit.
pub struct Store<'a, K, V, O> {
    pub contents: &'a mut Contents<K, V>,
    pub ledger: &'a mut Ledger<O>,
}

impl<K, V, O: Order> Store<'_, K, V, O> {
    #[inline]
    pub fn len(&self) -> usize {
        self.contents.table.len()
    }

    /// Removes an entry for the caller to keep, unless it turns out to have expired.
    pub fn remove(&mut self, slot: Slot, change: &mut Change<'_, K, V>) -> Option<Entry<K, V>> {
        if self.contents.is_live(slot) {
            return Some(self.take(slot, Exit::Withdrawn, change));
        }
        self.discard(slot, RemovalCause::Expired, change);
        None
    }

    /// Removes the entry with the highest count, of those that have not expired.
    pub fn pop_most_used(&mut self, change: &mut Change<'_, K, V>) -> Option<Entry<K, V>> {
        let slot = self.most_used_live(change)?;
        Some(self.take(slot, Exit::Withdrawn, change))
    }

    /// Reclaims what has expired, and finds the entry with the highest count.
    pub fn most_used_live(&mut self, change: &mut Change<'_, K, V>) -> Option<Slot> {
        self.reclaim(change.rules.expiry.now(), usize::MAX, change);
        loop {
            let (slot, _) = self.ledger.most_used()?;
            if self.contents.is_live(slot) {
                return Some(slot);
            }
            // The time has moved since, forwards or back.
            self.discard(slot, RemovalCause::Expired, change);
        }
    }

    /// Removes an expired entry, or else the policy's victim. False if the store is empty.
    pub fn shed(&mut self, now: Nanos, change: &mut Change<'_, K, V>) -> bool {
        self.reclaim(now, 1, change) > 0 || self.evict(Demand::Elsewhere, change)
    }

    /// Removes up to `limit` expired entries, and returns how many.
    #[inline]
    pub fn reclaim(&mut self, now: Nanos, limit: usize, change: &mut Change<'_, K, V>) -> usize {
        if self.ledger.next_deadline() > now { 0 } else { self.reclaim_due(now, limit, change) }
    }

    fn reclaim_due(&mut self, now: Nanos, limit: usize, change: &mut Change<'_, K, V>) -> usize {
        let mut reclaimed = 0;
        while let Some((_, slot)) =
            self.ledger.agenda.least().filter(|&(due, _)| due <= now && reclaimed < limit)
        {
            match self.contents.deadlines.of(slot) {
                // Readers have renewed its time to idle.
                deadline if deadline > now => self.ledger.schedule(slot, deadline),
                _ => {
                    self.discard(slot, RemovalCause::Expired, change);
                    reclaimed += 1;
                }
            }
        }
        reclaimed
    }

    /// Removes the live entries at `indices` that `keep` turns down.
    pub fn retain(
        &mut self,
        indices: Range<usize>,
        mut keep: impl FnMut(&K, &V) -> bool,
        change: &mut Change<'_, K, V>,
    ) {
        for slot in self.contents.live_slots(indices).collect::<Vec<_>>() {
            let (key, value) = self.contents.table.entry(slot);
            if !keep(key, value) {
                self.discard(slot, RemovalCause::Removed, change);
            }
        }
    }

    /// Empties the store and hands over the live entries, for [`Change::finish_clearing`].
    pub fn clear(&mut self, now: Nanos, change: &mut Change<'_, K, V>) -> Contents<K, V> {
        self.reclaim(now, usize::MAX, change);
        change.keep(self.room());
        self.ledger.clear();
        Contents {
            table: std::mem::take(&mut self.contents.table),
            deadlines: self.contents.deadlines.take(),
        }
    }

    fn room(&self) -> Room {
        Room { entries: self.len() as u64, weight: self.ledger.total_weight() }
    }

    #[inline]
    fn evict(&mut self, demand: Demand, change: &mut Change<'_, K, V>) -> bool {
        let victim = self.ledger.order.victim(demand);
        victim.inspect(|&victim| self.discard(victim, RemovalCause::Evicted, change)).is_some()
    }

    #[inline]
    fn discard(&mut self, slot: Slot, cause: RemovalCause, change: &mut Change<'_, K, V>) {
        self.ledger.counters.count_departure(cause);
        let exit = match cause {
            RemovalCause::Evicted => Exit::Evicted(self.contents.table.fingerprint(slot)),
            _ => Exit::Withdrawn,
        };
        let entry = self.take(slot, exit, change);
        change.depart(entry, cause);
    }

    #[inline]
    fn take(&mut self, slot: Slot, exit: Exit, change: &mut Change<'_, K, V>) -> Entry<K, V> {
        debug_assert_eq!(self.ledger.backlog(), 0, "the store is not settled");
        change.keep(Room::for_entry(self.ledger.forget(slot, exit)));
        self.contents.table.remove(slot)
    }
}

/// Finds a value, and counts the hit or the miss at once.
#[inline]
pub fn read<'a, K: Borrow<Q>, V, Q: Eq + ?Sized>(
    contents: &'a Contents<K, V>,
    ledger: &mut Ledger<impl Order>,
    fingerprint: Fingerprint,
    key: &Q,
    traffic: Traffic,
) -> Option<&'a V> {
    let found = contents.find(fingerprint, key, Counting::Use);
    match found {
        Some((slot, _)) => ledger.apply_use(slot, traffic),
        None => ledger.counters.misses += 1,
    }
    found.map(|(_, value)| value)
}

/// Panics unless the contents and the ledger are sound and agree. Returns the room that they fill.
pub fn validate<K, V, O: Order>(contents: &Contents<K, V>, ledger: &Ledger<O>) -> Room {
    let slots: Vec<_> = contents.table.slots().collect();
    contents.table.validate();
    assert_eq!(ledger.len, slots.len(), "the ledger has miscounted");
    ledger.order.validate(&slots);
    ledger.tally.validate(&slots);
    ledger.agenda.validate();
    let mortal: Vec<_> = slots.iter().copied().filter(|&slot| contents.deadlines.of(slot) != NEVER).collect();
    let mut scheduled: Vec<_> = ledger.agenda.iter().map(|(_, slot)| slot).collect();
    scheduled.sort_unstable();
    assert!(mortal.iter().all(|slot| scheduled.binary_search(slot).is_ok()), "a deadline is not scheduled");
    assert!(scheduled.iter().all(|slot| slots.binary_search(slot).is_ok()), "a vacant slot is scheduled");
    let weight = slots.iter().map(|&slot| ledger.weight(slot)).sum();
    assert_eq!(weight, ledger.total_weight(), "a vacant slot has a weight");
    Room { entries: slots.len() as u64, weight }
}

/// The slots and counts of up to `limit` live entries with the highest counts, in no order.
pub fn most_frequent<K, V, O: Order>(
    contents: &Contents<K, V>,
    ledger: &Ledger<O>,
    limit: usize,
) -> Vec<(Slot, u64)> {
    let live = contents.live_slots(0..usize::MAX);
    let mut counted: Vec<_> = live.map(|slot| (slot, ledger.frequency(slot))).collect();
    if limit < counted.len() {
        counted.select_nth_unstable_by_key(limit, |&(_, count)| std::cmp::Reverse(count));
        counted.truncate(limit);
    }
    counted
}

/// Drops the key first: a value that is already being returned leaks if a destructor panics.
#[inline]
pub fn into_value<K, V>((key, value): Entry<K, V>) -> V {
    drop(key);
    value
}
