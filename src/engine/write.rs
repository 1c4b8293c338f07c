//! Storing values and removing keys.

use std::borrow::Borrow;

use super::Engine;
use crate::policy::order::{Order, Traffic};
use crate::shard::{Ticket, Writing};
use crate::slots::KeyHash;
use crate::store::{Arrival, Change, Entry, Place, RemovalCause, Source, Store, Terms, Wishes, into_value};
use crate::sync::{Backoff, Branch, reached};

/// A value may be stored only if its key is as the caller last saw it.
#[derive(Clone, Copy)]
pub(super) struct Condition {
    pub ticket: Ticket,
    /// Evictions and expiry void no claim, so they are noticed by this.
    pub was_present: bool,
}

/// A place for a value, with its shard held.
pub(super) struct Reservation<'a, K, V, O> {
    writing: Writing<'a, K, V, O>,
    home: usize,
    pub arrival: Arrival,
    pub place: Place,
}

impl<K, V, O: Order> Engine<K, V, O> {
    /// Stores a value. A caller that has found the cache full passes the `source` to begin with.
    #[inline(never)]
    pub fn put(&self, hash: KeyHash, key: K, value: V, wishes: Wishes, source: Option<Source>) -> Option<V>
    where
        K: Eq,
    {
        let terms = self.rules.terms(&key, &value, wishes);
        let mut change = Change::new(&self.rules);
        if let Some(source) = source {
            self.draw_from(source, &mut change, &mut Backoff::default());
        }
        let reservation = self.reserve(hash, &key, terms, None, &mut change)?;
        let old = self.fill(reservation, (key, value), &mut change);
        change.finish_with(old, RemovalCause::Replaced).map(into_value)
    }

    /// Makes room for a value. `None` only if the condition no longer holds.
    #[inline(always)]
    pub(super) fn reserve(
        &self,
        hash: KeyHash,
        key: &K,
        terms: Terms,
        condition: Option<Condition>,
        change: &mut Change<'_, K, V>,
    ) -> Option<Reservation<'_, K, V, O>>
    where
        K: Eq,
    {
        let (home, fingerprint) = (hash.shard, hash.fingerprint);
        let mut backoff = Backoff::default();
        loop {
            let mut writing = self.shards[home].write();
            let found = writing.store().contents.table.find(fingerprint, key).map(|(slot, _)| slot);
            let arrival = Arrival { fingerprint, terms, now: self.rules.expiry.now(), found, sharers: 0 };
            if let Some(Condition { ticket, was_present }) = condition {
                if !writing.pending().is_valid(ticket)
                    || writing.store().present(arrival).is_some() != was_present
                {
                    reached(Branch::Superseded);
                    change.refund();
                    return None;
                }
            }
            let place = writing.store().place_over(arrival, change).map(Ok).unwrap_or_else(|| {
                let mut store = writing.settled_store();
                let place =
                    store.make_place(arrival, change, |urgency| self.better_source(home, urgency, arrival));
                // `fill` publishes a new entry together with what left for it.
                if !matches!(place, Ok(Place::Vacant)) {
                    self.board.publish(home, store.ledger);
                }
                place
            });
            match place {
                Ok(place) => {
                    writing.pending().void(fingerprint, key);
                    if let Some(condition) = condition {
                        writing.pending().withdraw(condition.ticket);
                    }
                    return Some(Reservation { writing, home, arrival, place });
                }
                Err(source) => {
                    drop(writing);
                    self.draw_from(source, change, &mut backoff);
                }
            }
        }
    }

    /// Stores the entry, lets go of the shard, and returns the key's old value.
    #[inline(always)]
    pub(super) fn fill(
        &self,
        reservation: Reservation<'_, K, V, O>,
        entry: Entry<K, V>,
        change: &mut Change<'_, K, V>,
    ) -> Option<Entry<K, V>> {
        let Reservation { mut writing, home, arrival, place } = reservation;
        let old = writing.store().fill(place, arrival, entry, change);
        if let Place::Occupied(slot) = place {
            match arrival.terms.traffic {
                Traffic::Ordinary => writing.count_overwrite(slot, &self.tender(home)),
                Traffic::Scan => writing.settled_store().ledger.apply_other_use(slot, Traffic::Scan),
            }
            if self.rules.expiry.is_in_use() {
                self.board.publish_deadline(home, writing.store().ledger);
            }
        } else {
            self.board.publish(home, writing.store().ledger);
        }
        old
    }

    #[inline]
    fn better_source(&self, home: usize, urgency: u64, arrival: Arrival) -> Option<Source> {
        if let Some(shard) = self.board.due(arrival.now, Some(home)) {
            return Some(Source::Expired(shard));
        }
        match self.board.choose(home, urgency) {
            Some(shard) if shard == home => None,
            Some(shard) => Some(Source::Victim(shard)),
            None => Some(Source::Nowhere),
        }
    }

    #[inline(never)]
    fn draw_from(&self, source: Source, change: &mut Change<'_, K, V>, backoff: &mut Backoff) {
        match source {
            Source::Expired(shard) => {
                self.edit(shard, |store| store.reclaim(self.rules.expiry.now(), 1, change));
            }
            Source::Victim(shard) => {
                if self.edit(shard, |store| store.shed(self.rules.expiry.now(), change)) {
                    reached(Branch::EvictedElsewhere);
                }
            }
            Source::Nowhere => {
                reached(Branch::WaitedForRoom);
                // Two heavy inserts that each kept half of the room would wait for ever.
                change.refund();
                backoff.wait();
            }
        }
    }

    pub fn remove<Q>(&self, hash: KeyHash, key: &Q) -> Option<V>
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
    {
        let mut change = Change::new(&self.rules);
        let entry = self.remove_from(self.shards[hash.shard].write(), hash, key, &mut change);
        change.finish_with(entry, RemovalCause::Removed).map(into_value)
    }

    pub(super) fn remove_from<Q>(
        &self,
        mut writing: Writing<'_, K, V, O>,
        hash: KeyHash,
        key: &Q,
        change: &mut Change<'_, K, V>,
    ) -> Option<Entry<K, V>>
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
    {
        writing.pending().void(hash.fingerprint, key);
        let (slot, _) = writing.store().contents.table.find(hash.fingerprint, key)?;
        let mut store = writing.settled_store();
        let entry = store.remove(slot, change);
        change.refund();
        self.board.publish(hash.shard, store.ledger);
        entry
    }

    /// Changes one shard under its write lock, and publishes the result.
    pub(super) fn edit<R>(&self, shard: usize, action: impl FnOnce(&mut Store<'_, K, V, O>) -> R) -> R {
        let mut writing = self.shards[shard].write();
        let mut store = writing.settled_store();
        let result = action(&mut store);
        self.board.publish(shard, store.ledger);
        result
    }

    /// Like [`edit`](Self::edit), for removals whose room is free again before the lock is.
    pub(super) fn remove_in<R>(
        &self,
        shard: usize,
        change: &mut Change<'_, K, V>,
        action: impl FnOnce(&mut Store<'_, K, V, O>, &mut Change<'_, K, V>) -> R,
    ) -> R {
        self.edit(shard, |store| {
            let result = action(store, change);
            change.refund();
            result
        })
    }
}
