//! The room that one call holds, and its effects that must wait until it holds no lock.
//!
//! The listener and the `Drop` of what has left may call the cache, and would wait for ever for a
//! lock or for room that their own caller holds. So a [`Cleanup`] is declared before any guard.

use std::any::Any;
use std::mem;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use smallvec::SmallVec;

use super::budget::Room;
use super::config::{Config, Listener, RemovalCause};
use super::contents::Contents;
use super::entry::Entry;
use crate::clock::Nanos;

const FRUITLESS_BLOCKS_PER_INSERT: u32 = 128;

/// The few evictions of a weighed insert allocate nothing.
type RemovedEntries<K, V> = SmallVec<[(Entry<K, V>, RemovalCause); 4]>;

/// Dropping it gives back unspent room, then tells the listener, then drops what has left.
pub struct Cleanup<'a, K, V> {
    pub config: &'a Config<K, V>,
    /// Room that this call holds and no entry fills.
    credit: Room,
    /// The policy is asked once, so that it cannot turn away a value that has evicted others.
    pub(super) is_admitted: bool,
    /// The blocks of deadlines that this call has looked through and found nothing in.
    pub(super) fruitless_blocks: u32,
    removed: RemovedEntries<K, V>,
}

/// Gives the room back before a panic drops the caller's key and value, whose `Drop` may want it.
pub struct RefundGuard<'c, 'a, K, V>(pub &'c mut Cleanup<'a, K, V>);

impl<K, V> Drop for RefundGuard<'_, '_, K, V> {
    fn drop(&mut self) {
        self.0.refund();
    }
}

impl<'a, K, V> Cleanup<'a, K, V> {
    #[inline]
    pub fn new(config: &'a Config<K, V>) -> Self {
        Self {
            config,
            credit: Room::default(),
            is_admitted: false,
            fruitless_blocks: 0,
            removed: SmallVec::new(),
        }
    }

    /// For a call that stores several values, before each.
    pub fn begin_next_value(&mut self) {
        (self.is_admitted, self.fruitless_blocks) = (false, 0);
    }

    /// The time up to which an insert insists that expired entries go before live ones. Once it has searched
    /// its share of renewed entries, it leaves the rest to others.
    #[inline]
    pub(super) fn expired_by(&self, began: Nanos) -> Nanos {
        if self.fruitless_blocks < FRUITLESS_BLOCKS_PER_INSERT { began } else { 0 }
    }

    #[inline]
    pub(super) fn keep(&mut self, room: Room) {
        self.credit += room;
    }

    /// Whether the credit covers `need`, with the budget's help.
    #[inline]
    pub(super) fn try_reserve(&mut self, need: Room) -> bool {
        self.config.budget.try_reserve(&mut self.credit, need)
    }

    /// Pays for an entry out of credit that covers it, and gives back the rest.
    #[inline]
    pub(super) fn spend(&mut self, room: Room) {
        self.credit.entries -= room.entries;
        self.credit.weight -= room.weight;
        self.refund();
    }

    /// Like [`spend`](Self::spend), for a value that takes the place of another.
    #[inline]
    pub(super) fn exchange(&mut self, old_weight: u64, new_weight: u64) {
        self.credit.weight += old_weight;
        self.spend(Room { entries: 0, weight: new_weight });
    }

    /// Gives back what this call holds beyond `need`, since others would evict for want of it.
    pub fn refund_beyond(&mut self, need: Room) {
        let Room { entries, weight } = self.credit;
        self.credit = Room { entries: entries.min(need.entries), weight: weight.min(need.weight) };
        let surplus = Room { entries: entries - self.credit.entries, weight: weight - self.credit.weight };
        self.config.budget.release(surplus);
    }

    /// Gives back all the room that this call holds.
    #[inline(always)]
    pub fn refund(&mut self) {
        if self.credit.entries | self.credit.weight != 0 {
            self.config.budget.release(mem::take(&mut self.credit));
        }
    }

    #[inline]
    pub fn push_removed(&mut self, entry: Entry<K, V>, cause: RemovalCause) {
        if mem::needs_drop::<Entry<K, V>>() || self.config.listener.is_some() {
            self.removed.push((entry, cause));
        }
    }

    /// Ends a call that hands an entry back to its caller. The listener hears of that one last.
    #[inline(always)]
    pub fn finish_with(&mut self, entry: Option<Entry<K, V>>, cause: RemovalCause) -> Option<Entry<K, V>> {
        self.refund();
        if self.config.listener.is_some() {
            self.report(&mut entry.iter().map(|(key, value)| ((key, value), cause)));
        } else if mem::needs_drop::<Entry<K, V>>() {
            self.removed.clear();
        }
        entry
    }

    /// Ends a call that has emptied whole stores.
    pub fn finish_clearing(mut self, cleared: &[Contents<K, V>]) {
        let entries =
            cleared.iter().flat_map(|contents| contents.table.slots().map(|slot| contents.table.entry(slot)));
        self.report(&mut entries.map(|entry| (entry, RemovalCause::Removed)));
    }

    #[inline(never)]
    fn report<'b>(&mut self, last: &mut dyn Iterator<Item = ((&'b K, &'b V), RemovalCause)>)
    where
        K: 'b,
        V: 'b,
    {
        self.refund();
        if let Some(listener) = &self.config.listener {
            let removed = mem::take(&mut self.removed);
            let mut calls = ListenerCalls { listener, first_panic: None };
            for ((key, value), cause) in &removed {
                calls.tell(key, value, *cause);
            }
            last.for_each(|((key, value), cause)| calls.tell(key, value, cause));
            if let Some(panic) = calls.first_panic.filter(|_| !std::thread::panicking()) {
                resume_unwind(panic);
            }
        }
    }
}

impl<K, V> Drop for Cleanup<'_, K, V> {
    #[inline(always)]
    fn drop(&mut self) {
        self.refund();
        if !self.removed.is_empty() && self.config.listener.is_some() {
            self.report(&mut std::iter::empty());
        }
    }
}

/// Holds a listener's panic back until it has heard of every departure.
struct ListenerCalls<'a, K, V> {
    listener: &'a Listener<K, V>,
    first_panic: Option<Box<dyn Any + Send>>,
}

impl<K, V> ListenerCalls<'_, K, V> {
    #[inline(never)]
    fn tell(&mut self, key: &K, value: &V, cause: RemovalCause) {
        let outcome = catch_unwind(AssertUnwindSafe(|| (self.listener)(key, value, cause)));
        self.first_panic = self.first_panic.take().or(outcome.err());
    }
}
