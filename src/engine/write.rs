//! Storing values and removing keys.

use std::time::Duration;

use equivalent::Equivalent;

use super::events::{Event, ValueInfo};
use super::room::{Attempts, Setback};
use super::shards::Engine;
use crate::clock::{NEVER, time_left};
use crate::policy::{Order, Traffic};
use crate::shard::{ApplyUses, Change, Claims, Handover, Locked, Presence, Ticket, Work, Writing};
use crate::slots::{Key, KeyHash};
use crate::store::{
    Attributes, Cleanup, Columns, Counting, Entry, Incoming, Lifetime, Place, PutOptions, RefundGuard,
    RemovalCause, Room, RoomSource, into_value,
};
use crate::sync::{Branch, reached};

/// A place for a value, whose key's claims have been voided. It holds for as long as its shard is held.
pub(super) struct Reservation {
    home: usize,
    pub incoming: Incoming,
    pub place: Place,
}

/// The key's shard, and a place in it unless the value's claim forbids storing it.
pub(super) type Reserved<'a, K, V, O> = (Writing<'a, K, V, O>, Option<Reservation>);

impl<K: Eq, V, O: Order> Engine<K, V, O> {
    #[inline]
    pub fn insert(&self, hash: KeyHash, key: K, value: V) -> Option<V> {
        if self.config.uses_columns() {
            return self.put(hash, key, value, PutOptions::default());
        }
        self.store((hash, key, value), Attributes::NONE, Columns::Skipped)
    }

    #[inline(never)]
    pub fn put(&self, hash: KeyHash, key: K, value: V, options: PutOptions) -> Option<V> {
        let attributes = self.config.attributes(&key, &value, options);
        self.store((hash, key, value), attributes, Columns::Used)
    }

    #[inline(always)]
    fn store(
        &self,
        (hash, key, value): (KeyHash, K, V),
        attributes: Attributes,
        columns: Columns,
    ) -> Option<V> {
        let (config, home) = (&self.config, hash.shard);
        let mut locked = self.shards[home].lock_to_write();
        let is_unclaimed = locked.is_unclaimed();
        let (mut writing, incoming) = self.shut_readers_out(locked, hash.of(&key), attributes, columns);
        let mut store = if incoming.found.is_some() { writing.store() } else { writing.settled_store() };

        let source = (&self.summaries, home);
        let place = match if is_unclaimed { store.place_at_once(incoming, config, source) } else { Err(None) }
        {
            Ok(place) => place,
            Err(source) => {
                self.summaries.publish_urgency(home, store.metadata);
                drop(writing);
                return self.make_room_and_put(source, (hash, key, value), attributes);
            }
        };
        let displaced = store.occupy(place, incoming, (key, value), config);
        self.conclude(writing, Reservation { home, incoming, place });
        let cause = if incoming.found.is_some() { RemovalCause::Replaced } else { RemovalCause::Evicted };
        displaced
            .inspect(|entry| config.report(entry, cause))
            .filter(|_| incoming.found.is_some())
            .map(into_value)
    }

    #[inline(never)]
    fn make_room_and_put(
        &self,
        source: Option<RoomSource>,
        (hash, key, value): (KeyHash, K, V),
        attributes: Attributes,
    ) -> Option<V> {
        let (mut cleanup, need) = (Cleanup::new(&self.config), Room::for_entry(attributes.weight));
        let setback = source.map(|source| Setback::Room { source, need, began: NEVER });
        let (writing, reservation) = self.reserve(setback, (hash.of(&key), attributes), None, &mut cleanup);
        let old = self.fill(writing, reservation?, (key, value), &mut cleanup);
        cleanup.finish_with(old, RemovalCause::Replaced).map(into_value)
    }

    #[inline(always)]
    fn shut_readers_out<'a>(
        &self,
        mut locked: Locked<'a, K, V, O>,
        key: Key<'_, K>,
        attributes: Attributes,
        columns: Columns,
    ) -> (Writing<'a, K, V, O>, Incoming) {
        let found = locked.find_to_insert(key);
        let now = if columns == Columns::Used { self.config.expiry.now() } else { 0 };
        let writing = locked.into_writing(if found.is_some() { ApplyUses::Later } else { ApplyUses::Now });
        (writing, Incoming { columns, ..Incoming::new(key.hash.fingerprint, attributes, now, found) })
    }

    /// Makes room for a value. If it does, the value's claim has ended.
    #[inline(always)]
    pub(super) fn reserve(
        &self,
        mut setback: Option<Setback>,
        (key, attributes): (Key<'_, K>, Attributes),
        claim: Option<(Ticket, &mut Handover<K, V>)>,
        cleanup: &mut Cleanup<'_, K, V>,
    ) -> Reserved<'_, K, V, O> {
        let (mut attempts, guard) = (Attempts::FIRST, RefundGuard(cleanup));
        let (home, ticket) = (key.hash.shard, claim.as_ref().map(|&(ticket, _)| ticket));
        let (mut writing, incoming, place) = loop {
            setback.inspect(|&setback| self.overcome(setback, &mut attempts, guard.0));
            let mut locked = self.shards[home].lock_to_write();
            if ticket.is_none_or(|ticket| ticket.work != Work::Update)
                && locked.claims().holds_back(key, attempts.waits)
            {
                setback = Some(Setback::Update);
                continue;
            }
            let (mut writing, mut incoming) = self.shut_readers_out(locked, key, attributes, Columns::Used);
            let presence = Presence::of(writing.store().present(incoming));
            if ticket.is_some_and(|ticket| !writing.claims().may_store(ticket, key, presence)) {
                reached(Branch::Superseded);
                return (writing, None);
            }
            if let Some(ticket) = ticket.filter(|_| attributes.lifetime.follows_entry()) {
                let end = writing.claims().new_end_of_life(ticket);
                incoming.attributes.lifetime = end.map_or(attributes.lifetime, Lifetime::OwnUntil);
            }
            incoming.began = attempts.began.min(incoming.now);
            match self.make_place(&mut writing, home, incoming, guard.0) {
                Ok(place) => break (writing, incoming, place),
                Err(next) => setback = Some(next),
            }
        };
        let loaded = claim.and_then(|(ticket, handover)| {
            writing.claims().end(ticket, handover);
            matches!(ticket.work, Work::Load | Work::OrInsert).then_some(Change::Loaded(handover))
        });
        writing.claims().note(key, loaded.unwrap_or(Change::WrittenOrRemoved));
        std::mem::forget(guard);
        (writing, Some(Reservation { home, incoming, place }))
    }

    /// A place over the key's entry, if that needs no letting go of the shard.
    pub(super) fn reserve_over(
        &self,
        writing: &mut Writing<'_, K, V, O>,
        key: Key<'_, K>,
        incoming: Incoming,
        cleanup: &mut Cleanup<'_, K, V>,
    ) -> Option<Reservation> {
        let place = writing.store().place_over(incoming, cleanup)?;
        writing.claims().note(key, Change::WrittenOrRemoved);
        Some(Reservation { home: key.hash.shard, incoming, place })
    }
}

impl<K, V, O: Order> Engine<K, V, O> {
    /// Stores the entry, lets go of the shard, and returns the key's old value.
    #[inline(always)]
    pub(super) fn fill(
        &self,
        mut writing: Writing<'_, K, V, O>,
        reservation: Reservation,
        entry: Entry<K, V>,
        cleanup: &mut Cleanup<'_, K, V>,
    ) -> Option<Entry<K, V>> {
        let old = writing.store().fill(reservation.place, reservation.incoming, entry, cleanup);
        self.conclude(writing, reservation);
        old
    }

    #[inline(always)]
    fn conclude(
        &self,
        mut writing: Writing<'_, K, V, O>,
        Reservation { home, incoming, place }: Reservation,
    ) {
        self.note_put(home, incoming);
        if let Place::Occupied(slot) = place {
            match incoming.attributes.traffic {
                Traffic::Ordinary => writing.count_overwrite(slot, &self.shards[home]),
                Traffic::Scan => writing.settled_store().metadata.apply_other_uses(slot, 1, Traffic::Scan),
            }
        } else {
            if matches!(place, Place::Vacant) {
                self.compact_if_sparse(&mut writing.store());
            }
            self.summaries.publish_urgency(home, writing.store().metadata);
            writing.store().prefetch_victim();
        }
        if incoming.columns == Columns::Used && self.config.expiry.is_in_use() {
            self.summaries.publish_deadline(home, writing.store().metadata);
        }
        let reviews = writing.store().metadata.order_mut().take_reviews();
        if reviews > 0 {
            drop(writing);
            self.review(reviews);
        }
    }

    #[inline(always)]
    pub(super) fn note_put(&self, shard: usize, Incoming { fingerprint, attributes, now, .. }: Incoming) {
        let Attributes { weight, cost, lifetime, .. } = attributes;
        let info = || ValueInfo { weight, cost, lifetime: time_left(lifetime.end(now), now) };
        self.sampler.note(KeyHash { shard, fingerprint }, |hash| Event::Put(hash, info()));
    }

    /// Holds the key's shard, once no update of the key is under way.
    pub(super) fn write_key(&self, key: Key<'_, impl Equivalent<K> + ?Sized>) -> Writing<'_, K, V, O> {
        let mut attempts = Attempts::FIRST;
        loop {
            let mut locked = self.shards[key.hash.shard].lock_to_write();
            if !locked.claims().holds_back(key, attempts.waits) {
                return locked.into_writing(ApplyUses::Later);
            }
            drop(locked);
            attempts.wait_for_update();
        }
    }

    pub fn set_ttl(&self, key: Key<'_, impl Equivalent<K> + ?Sized>, time_to_live: Duration) -> bool {
        let (end, home) = (self.config.expiry.end_after(time_to_live), key.hash.shard);
        self.edit(home, self.shards[home].write(), |store, claims| {
            let found = store.contents.find(key.hash.fingerprint, key.query, Counting::Peek);
            let Some((slot, _)) = found else { return false };
            claims.note(key, Change::EndsAt(end));
            store.set_end_of_life(slot, end);
            true
        })
    }

    pub fn remove(&self, key: Key<'_, impl Equivalent<K> + ?Sized>) -> Option<V> {
        let mut cleanup = Cleanup::new(&self.config);
        let entry = self.remove_from(self.write_key(key), key, &mut cleanup);
        cleanup.finish_with(entry, RemovalCause::Removed).map(into_value)
    }

    pub(super) fn remove_from(
        &self,
        mut writing: Writing<'_, K, V, O>,
        key: Key<'_, impl Equivalent<K> + ?Sized>,
        cleanup: &mut Cleanup<'_, K, V>,
    ) -> Option<Entry<K, V>> {
        self.note_removal(writing.claims(), key);
        let (slot, _) = writing.store().contents.table.find(key.hash.fingerprint, key.query)?;
        self.edit(key.hash.shard, writing, |store, _| {
            let entry = store.remove(slot, cleanup);
            cleanup.refund();
            entry
        })
    }

    /// Every removal that a caller asks for comes through here, even of an absent key.
    pub(super) fn note_removal(&self, claims: &mut Claims<K, V>, key: Key<'_, impl Equivalent<K> + ?Sized>) {
        claims.note(key, Change::WrittenOrRemoved);
        self.sampler.note(key.hash, Event::Remove);
    }
}
