//! A [`Store`], and the ways in which entries leave it.

use std::ops::Range;
use std::task::Poll;

use super::batches::BATCH;
use super::budget::Room;
use super::cleanup::Cleanup;
use super::config::RemovalCause;
use super::contents::Contents;
use super::entry::Entry;
use super::inspect::most_used;
use super::metadata::Metadata;
use crate::clock::{NEVER, Nanos};
use crate::policy::{EvictionReason, Order, Removal};
use crate::slots::{Fingerprint, Slot};

/// How many blocks of entries a search for expired ones looks through in vain before it gives up.
const MAX_FRUITLESS_BLOCKS: usize = 16;

/// How many expired entries a read that misses removes, so that a cache that is only read sheds them.
pub const RECLAIMED_PER_MISS: usize = 16;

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
        let now = cleanup.config.expiry.now();
        self.reclaim(now, BATCH, cleanup);
        if self.is_due(now) {
            return Poll::Pending;
        }
        match most_used(self.contents, self.metadata) {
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
        self.take(slot, Removal::Withdrawn, cleanup)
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
    pub fn evict_one(&mut self, now: Nanos, reason: EvictionReason, cleanup: &mut Cleanup<'_, K, V>) -> bool {
        let expired_by =
            if matches!(reason, EvictionReason::LowerLimit) { now } else { cleanup.expired_by(now) };
        self.reclaim(now, 1, cleanup) > 0 || self.is_due(expired_by) || {
            let victim = self.metadata.order.victim(reason);
            victim.inspect(|&victim| self.discard(victim, RemovalCause::Evicted, cleanup)).is_some()
        }
    }

    /// The live entry that the policy would evict next. Stale ones that would go before it leave.
    pub fn victim(&mut self, cleanup: &mut Cleanup<'_, K, V>) -> Option<Slot> {
        loop {
            let victim = self.metadata.order.victim(EvictionReason::LowerLimit)?;
            if !self.contents.deadlines.has_outlived(victim) {
                return Some(victim);
            }
            self.discard(victim, RemovalCause::Evicted, cleanup);
        }
    }

    /// Gives a live entry a time to live of its own.
    pub fn set_end_of_life(&mut self, slot: Slot, end: Nanos) {
        let deadline = self.contents.deadlines.set_end_of_life(slot, end);
        self.metadata.expiry_tree.schedule(slot, deadline);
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
            let (block, mut earliest, before) =
                (self.metadata.expiry_tree.earliest_block(), NEVER, reclaimed);
            for slot in (block.start..block.end.min(self.contents.table.extent())).map(Slot::at) {
                let deadline = self.contents.deadlines.of(slot);
                if deadline <= now && reclaimed < limit {
                    self.discard(slot, RemovalCause::Expired, cleanup);
                    reclaimed += 1;
                } else {
                    earliest = earliest.min(deadline);
                }
            }
            self.metadata.expiry_tree.reschedule(block, earliest);
            cleanup.fruitless_blocks += u32::from(reclaimed == before);
        }
        reclaimed
    }

    /// Removes the live and stale entries at `indices` that `keep` turns down.
    pub fn retain(
        &mut self,
        indices: Range<usize>,
        mut keep: impl FnMut(Fingerprint, &K, &V) -> bool,
        cleanup: &mut Cleanup<'_, K, V>,
    ) {
        for slot in
            Vec::from_iter(self.contents.table.slots_in(indices).filter(|&slot| self.contents.is_kept(slot)))
        {
            let (key, value) = self.contents.table.entry(slot);
            if !keep(self.contents.table.fingerprint(slot), key, value) {
                self.discard(slot, RemovalCause::Removed, cleanup);
            }
        }
    }

    /// Empties the store and hands over the live entries, for [`Cleanup::finish_clearing`].
    pub fn clear(&mut self, now: Nanos, cleanup: &mut Cleanup<'_, K, V>) -> Contents<K, V> {
        self.reclaim(now, usize::MAX, cleanup);
        if cleanup.config.expiry.keeps_stale() {
            let is_stale = |&slot: &Slot| self.contents.deadlines.live_until(slot) <= now;
            for slot in Vec::from_iter(self.contents.table.slots().filter(is_stale)) {
                self.discard(slot, RemovalCause::Expired, cleanup);
            }
        }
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
    pub fn discard(&mut self, slot: Slot, cause: RemovalCause, cleanup: &mut Cleanup<'_, K, V>) {
        let removal = match cause {
            RemovalCause::Evicted => Removal::Evicted(self.contents.table.fingerprint(slot)),
            _ => Removal::Withdrawn,
        };
        let cause = if self.contents.deadlines.has_outlived(slot) { RemovalCause::Expired } else { cause };
        self.metadata.counters.count_removal(cause);
        let entry = self.take(slot, removal, cleanup);
        cleanup.push_removed(entry, cause);
    }

    #[inline]
    fn take(&mut self, slot: Slot, removal: Removal, cleanup: &mut Cleanup<'_, K, V>) -> Entry<K, V> {
        debug_assert_eq!(self.metadata.backlog(), 0, "the store is not settled");
        cleanup.keep(Room::for_entry(self.metadata.forget(slot, removal)));
        self.contents.deadlines.forget(slot);
        self.contents.table.remove(slot)
    }
}
