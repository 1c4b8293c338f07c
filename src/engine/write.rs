//! Storing values and removing keys.

use std::borrow::Borrow;

use super::Engine;
use crate::policy::order::{Order, Traffic};
use crate::shard::{Relink, Ticket, Writing};
use crate::slots::KeyHash;
use crate::store::{
    Attributes, Cleanup, Entry, Incoming, Place, PutOptions, RemovalCause, Source, Store, into_value,
};
use crate::sync::{Backoff, Branch, reached};

/// A value may be stored only if its key is as the caller last saw it.
#[derive(Clone, Copy)]
pub(super) struct Condition {
    pub ticket: Ticket,
    /// Evictions and expiry void no claim, so they are noticed by this.
    pub was_present: bool,
}

/// A place for a value. It holds for as long as its shard is held.
pub(super) struct Reservation {
    home: usize,
    pub incoming: Incoming,
    pub place: Place,
}

impl<K, V, O: Order> Engine<K, V, O> {
    /// Stores a value. A caller that has found the cache full passes the `source` to begin with.
    #[inline(never)]
    pub fn put(
        &self,
        hash: KeyHash,
        key: K,
        value: V,
        options: PutOptions,
        source: Option<Source>,
    ) -> Option<V>
    where
        K: Eq,
    {
        let attributes = self.rules.attributes(&key, &value, options);
        let mut cleanup = Cleanup::new(&self.rules);
        if let Some(source) = source {
            self.draw_from(source, &mut cleanup, &mut Backoff::default());
        }
        let (mut writing, reservation) = self.reserve(hash, &key, attributes, None, &mut cleanup);
        writing.claims().void(hash.fingerprint, &key);
        let old = self.fill(writing, reservation?, (key, value), &mut cleanup);
        cleanup.finish_with(old, RemovalCause::Replaced).map(into_value)
    }

    /// Makes room for a value, unless the condition no longer holds. Returns the key's shard still held.
    #[inline(always)]
    pub(super) fn reserve(
        &self,
        hash: KeyHash,
        key: &K,
        attributes: Attributes,
        condition: Option<Condition>,
        cleanup: &mut Cleanup<'_, K, V>,
    ) -> (Writing<'_, K, V, O>, Option<Reservation>)
    where
        K: Eq,
    {
        let (home, fingerprint) = (hash.shard, hash.fingerprint);
        let mut backoff = Backoff::default();
        loop {
            let mut locked = self.shards[home].lock_to_write();
            let found = locked.find_to_insert(fingerprint, key);
            let now = self.rules.expiry.now();
            let incoming = Incoming { fingerprint, attributes, now, found, sharers: 0 };
            let mut writing = locked.into_writing(if found.is_some() { Relink::Later } else { Relink::Now });
            if let Some(Condition { ticket, was_present }) = condition {
                if !writing.claims().is_valid(ticket)
                    || writing.store().present(incoming).is_some() != was_present
                {
                    reached(Branch::Superseded);
                    cleanup.refund();
                    return (writing, None);
                }
            }
            let place = writing.store().place_over(incoming, cleanup).map(Ok).unwrap_or_else(|| {
                let mut store = writing.settled_store();
                let place = store
                    .make_place(incoming, cleanup, |urgency| self.better_source(home, urgency, incoming));
                // `fill` publishes a new entry together with what left for it.
                if !matches!(place, Ok(Place::Vacant | Place::Victim(_))) {
                    self.board.publish(home, store.metadata);
                }
                place
            });
            match place {
                Ok(place) => return (writing, Some(Reservation { home, incoming, place })),
                Err(source) => {
                    drop(writing);
                    self.draw_from(source, cleanup, &mut backoff);
                }
            }
        }
    }

    /// Stores the entry, lets go of the shard, and returns the key's old value.
    #[inline(always)]
    pub(super) fn fill(
        &self,
        mut writing: Writing<'_, K, V, O>,
        Reservation { home, incoming, place }: Reservation,
        entry: Entry<K, V>,
        cleanup: &mut Cleanup<'_, K, V>,
    ) -> Option<Entry<K, V>> {
        let old = writing.store().fill(place, incoming, entry, cleanup);
        if let Place::Occupied(slot) = place {
            match incoming.attributes.traffic {
                Traffic::Ordinary => writing.count_overwrite(slot, &self.maintainer(home)),
                Traffic::Scan => writing.settled_store().metadata.apply_other_uses(slot, 1, Traffic::Scan),
            }
        } else {
            self.board.publish_urgency(home, writing.store().metadata);
            writing.store().prefetch_victim();
        }
        if self.rules.expiry.is_in_use() {
            self.board.publish_deadline(home, writing.store().metadata);
        }
        old
    }

    #[inline]
    fn better_source(&self, home: usize, urgency: u64, incoming: Incoming) -> Option<Source> {
        if let Some(shard) = self.board.due(incoming.now, Some(home)) {
            return Some(Source::Expired(shard));
        }
        match self.board.choose(home, urgency) {
            Some(shard) if shard == home => None,
            Some(shard) => Some(Source::Victim(shard)),
            None => Some(Source::Nowhere),
        }
    }

    #[inline(never)]
    fn draw_from(&self, source: Source, cleanup: &mut Cleanup<'_, K, V>, backoff: &mut Backoff) {
        match source {
            Source::Expired(shard) => {
                self.edit(shard, |store| store.reclaim(self.rules.expiry.now(), 1, cleanup));
            }
            Source::Victim(shard) => {
                if self.edit(shard, |store| store.shed(self.rules.expiry.now(), cleanup)) {
                    reached(Branch::EvictedElsewhere);
                }
            }
            Source::Again => {}
            Source::Nowhere => {
                reached(Branch::WaitedForRoom);
                // Two heavy inserts that each kept half of the room would wait for ever.
                cleanup.refund();
                backoff.wait();
            }
        }
    }

    pub fn remove<Q>(&self, hash: KeyHash, key: &Q) -> Option<V>
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
    {
        let mut cleanup = Cleanup::new(&self.rules);
        let entry = self.remove_from(self.shards[hash.shard].write(), hash, key, &mut cleanup);
        cleanup.finish_with(entry, RemovalCause::Removed).map(into_value)
    }

    pub(super) fn remove_from<Q>(
        &self,
        mut writing: Writing<'_, K, V, O>,
        hash: KeyHash,
        key: &Q,
        cleanup: &mut Cleanup<'_, K, V>,
    ) -> Option<Entry<K, V>>
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
    {
        writing.claims().void(hash.fingerprint, key);
        let (slot, _) = writing.store().contents.table.find(hash.fingerprint, key)?;
        let mut store = writing.settled_store();
        let entry = store.remove(slot, cleanup);
        cleanup.refund();
        self.board.publish(hash.shard, store.metadata);
        entry
    }

    /// Changes one shard under its write lock, and publishes the result.
    pub(super) fn edit<R>(&self, shard: usize, action: impl FnOnce(&mut Store<'_, K, V, O>) -> R) -> R {
        let mut writing = self.shards[shard].write();
        let mut store = writing.settled_store();
        let result = action(&mut store);
        self.board.publish(shard, store.metadata);
        result
    }

    /// Like [`edit`](Self::edit), for removals whose room is free again before the lock is.
    pub(super) fn remove_in<R>(
        &self,
        shard: usize,
        cleanup: &mut Cleanup<'_, K, V>,
        action: impl FnOnce(&mut Store<'_, K, V, O>, &mut Cleanup<'_, K, V>) -> R,
    ) -> R {
        self.edit(shard, |store| {
            let result = action(store, cleanup);
            cleanup.refund();
            result
        })
    }
}
