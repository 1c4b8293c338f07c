//! Storing values and removing keys.

use equivalent::Equivalent;

use super::events::{Event, ValueInfo};
use super::priority::Rank;
use super::shards::Engine;
use crate::clock::{NEVER, Nanos, time_left};
use crate::policy::{EvictionReason, Order, Traffic};
use crate::shard::{ApplyUses, Change, Claims, Handover, Presence, Ticket, Work, Writing};
use crate::slots::{KeyHash, Slot, deferring_frees};
use crate::store::{
    Attributes, Cleanup, Entry, Incoming, Place, PutOptions, RefundGuard, RemovalCause, Room, RoomSource,
    Slack, Store, WeightShortage, into_value,
};
use crate::sync::{Backoff, Branch, TRIPS_BEFORE_SHORTAGE, reached};

/// An insert that has to come back for its room this often is likely to compete with others.
const TRIPS_BEFORE_RANK: u32 = 2;

/// What one write has been through.
#[derive(Default)]
struct Attempts<'a> {
    trips: u32,
    waits_for_update: u32,
    backoff: Backoff,
    rank: Option<Rank<'a>>,
    shortage: Option<WeightShortage<'a>>,
}

/// A place for a value, whose key's claims have been voided. It holds for as long as its shard is held.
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
        source: Option<RoomSource>,
    ) -> Option<V>
    where
        K: Eq,
    {
        let attributes = self.config.attributes(&key, &value, options);
        let mut cleanup = Cleanup::new(&self.config);
        if let Some(source) = source {
            let need = Room::for_entry(attributes.weight);
            self.take_room_from(source, need, &mut cleanup, &mut Attempts::default());
        }
        let (writing, reservation) = self.reserve(hash, &key, attributes, None, &mut cleanup);
        let old = self.fill(writing, reservation?, (key, value), &mut cleanup);
        cleanup.finish_with(old, RemovalCause::Replaced).map(into_value)
    }

    /// Makes room for a value, unless its claim forbids it, and ends that. Returns the key's shard still held.
    #[inline(always)]
    pub(super) fn reserve(
        &self,
        hash: KeyHash,
        key: &K,
        attributes: Attributes,
        mut claim: Option<(Ticket, &mut Handover<K, V>)>,
        cleanup: &mut Cleanup<'_, K, V>,
    ) -> (Writing<'_, K, V, O>, Option<Reservation>)
    where
        K: Eq,
    {
        let (home, fingerprint) = (hash.shard, hash.fingerprint);
        let (mut attempts, mut began, guard) = (Attempts::default(), NEVER, RefundGuard(cleanup));
        let (cleanup, ticket) = (&mut *guard.0, claim.as_ref().map(|&(ticket, _)| ticket));
        loop {
            let mut locked = self.shards[home].lock_to_write();
            if ticket.is_none_or(|ticket| ticket.work != Work::Update)
                && locked.claims().holds_back(fingerprint, key, attempts.waits_for_update)
            {
                cleanup.refund();
                drop(locked);
                attempts.wait_for_update();
                continue;
            }
            let found = locked.find_to_insert(fingerprint, key);
            let now = self.config.expiry.now();
            began = Nanos::min(began, now);
            let incoming = Incoming { fingerprint, attributes, now, began, found, sharers: 0 };
            let mut writing =
                locked.into_writing(if found.is_some() { ApplyUses::Later } else { ApplyUses::Now });
            let presence = Presence::of(writing.store().present(incoming));
            if ticket.is_some_and(|ticket| !writing.claims().may_store(ticket, fingerprint, key, presence)) {
                reached(Branch::Superseded);
                return (writing, None);
            }
            let place = writing.store().place_over(incoming, cleanup).map(Ok).unwrap_or_else(|| {
                let mut store = writing.settled_store();
                let place = store.make_place(incoming, cleanup, |urgency, expired_by| {
                    self.better_source(home, urgency, expired_by)
                });
                // `fill` publishes a new entry together with what left for it.
                if !matches!(place, Ok(Place::Vacant | Place::Victim(_))) {
                    self.summaries.publish(home, store.metadata);
                }
                place
            });
            match place {
                Ok(place) => {
                    claim.iter_mut().for_each(|(ticket, handover)| writing.claims().end(*ticket, handover));
                    let loaded =
                        claim.filter(|(ticket, _)| matches!(ticket.work, Work::Load | Work::OrInsert));
                    let change =
                        loaded.map_or(Change::WrittenOrRemoved, |(_, handover)| Change::Loaded(handover));
                    writing.claims().note(fingerprint, key, change);
                    std::mem::forget(guard);
                    return (writing, Some(Reservation { home, incoming, place }));
                }
                Err(source) => {
                    let store = writing.store();
                    // An expired entry of the key has just been taken out.
                    let present =
                        store.present(incoming).filter(|&slot| store.contents.table.is_occupied(slot));
                    let need = store.need(present, attributes);
                    cleanup.refund_beyond(need);
                    drop(writing);
                    self.take_room_from(source, need, cleanup, &mut attempts);
                }
            }
        }
    }

    /// A place over the key's entry, if that needs no letting go of the shard.
    pub(super) fn reserve_over(
        &self,
        writing: &mut Writing<'_, K, V, O>,
        (KeyHash { shard: home, fingerprint }, key, slot): (KeyHash, &K, Slot),
        attributes: Attributes,
        cleanup: &mut Cleanup<'_, K, V>,
    ) -> Option<Reservation>
    where
        K: Eq,
    {
        let now = self.config.expiry.now();
        let incoming = Incoming { fingerprint, attributes, now, began: now, found: Some(slot), sharers: 0 };
        let place = writing.store().place_over(incoming, cleanup)?;
        writing.claims().note(fingerprint, key, Change::WrittenOrRemoved);
        Some(Reservation { home, incoming, place })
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
        self.note_put(home, incoming);
        let old = writing.store().fill(place, incoming, entry, cleanup);
        if let Place::Occupied(slot) = place {
            match incoming.attributes.traffic {
                Traffic::Ordinary => writing.count_overwrite(slot, &self.maintainer(home)),
                Traffic::Scan => writing.settled_store().metadata.apply_other_uses(slot, 1, Traffic::Scan),
            }
        } else {
            if matches!(place, Place::Vacant) {
                self.compact_if_sparse(&mut writing.store());
            }
            self.summaries.publish_urgency(home, writing.store().metadata);
            writing.store().prefetch_victim();
        }
        if self.config.expiry.is_in_use() {
            self.summaries.publish_deadline(home, writing.store().metadata);
        }
        old
    }

    #[inline(always)]
    pub(super) fn note_put(&self, shard: usize, incoming: Incoming) {
        let Incoming { fingerprint, attributes: Attributes { weight, cost, lifetime, .. }, now, .. } =
            incoming;
        self.sampler.note(KeyHash { shard, fingerprint }, move |hash| {
            Event::Put(hash, ValueInfo { weight, cost, lifetime: time_left(lifetime.end(now), now) })
        });
    }

    #[inline]
    fn better_source(&self, home: usize, urgency: u64, expired_by: Nanos) -> Option<RoomSource> {
        if let Some(shard) = self.summaries.due(expired_by, Some(home)) {
            return Some(RoomSource::Expired(shard));
        }
        match self.summaries.choose(home, urgency) {
            Some(shard) if shard == home => None,
            Some(shard) => Some(RoomSource::Victim(shard)),
            None => Some(RoomSource::Nowhere),
        }
    }

    #[inline(never)]
    fn take_room_from<'a>(
        &'a self,
        source: RoomSource,
        need: Room,
        cleanup: &mut Cleanup<'_, K, V>,
        attempts: &mut Attempts<'a>,
    ) {
        attempts.trips = attempts.trips.saturating_add(1);
        if need.weight > 0 && attempts.trips >= TRIPS_BEFORE_SHORTAGE {
            reached(Branch::ShortOfWeight);
            attempts.shortage.get_or_insert_with(|| self.config.budget.declare_shortage());
        }
        let must_wait =
            matches!(source, RoomSource::Nowhere) || self.priority.must_yield(attempts.rank.as_ref());
        if must_wait || attempts.trips == TRIPS_BEFORE_RANK {
            let rank = attempts.rank.get_or_insert_with(|| self.priority.rank());
            if must_wait {
                reached(Branch::WaitedForRoom);
                // Two heavy inserts that each kept half of the room would wait for ever.
                if !rank.claim_priority() {
                    reached(Branch::GaveUpRoom);
                    cleanup.refund();
                }
                return attempts.backoff.wait();
            }
        }
        let (RoomSource::Expired(shard) | RoomSource::Victim(shard)) = source else { return };
        self.edit(shard, self.shards[shard].write(), |store, _| {
            let now = self.config.expiry.now();
            if matches!(source, RoomSource::Expired(_)) {
                store.reclaim(now, 1, cleanup);
            } else if store.evict_one(now, EvictionReason::Elsewhere, cleanup) {
                reached(Branch::EvictedElsewhere);
            } else if let Some(rank) = &attempts.rank {
                // Others took the victim first, and could do so for ever.
                rank.claim_priority();
            }
            cleanup.refund_beyond(need);
        });
    }

    /// Holds the key's shard, once no update of the key is under way.
    pub(super) fn write_key<Q: Equivalent<K> + ?Sized>(
        &self,
        hash: KeyHash,
        key: &Q,
    ) -> Writing<'_, K, V, O> {
        let mut attempts = Attempts::default();
        loop {
            let mut locked = self.shards[hash.shard].lock_to_write();
            if !locked.claims().holds_back(hash.fingerprint, key, attempts.waits_for_update) {
                return locked.into_writing(ApplyUses::Later);
            }
            drop(locked);
            attempts.wait_for_update();
        }
    }

    pub fn remove<Q>(&self, hash: KeyHash, key: &Q) -> Option<V>
    where
        Q: Equivalent<K> + ?Sized,
    {
        let mut cleanup = Cleanup::new(&self.config);
        let entry = self.remove_from(self.write_key(hash, key), hash, key, &mut cleanup);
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
        Q: Equivalent<K> + ?Sized,
    {
        self.note_removal(writing.claims(), hash, key);
        let (slot, _) = writing.store().contents.table.find(hash.fingerprint, key)?;
        self.edit(hash.shard, writing, |store, _| {
            let entry = store.remove(slot, cleanup);
            cleanup.refund();
            entry
        })
    }

    /// Every removal that a caller asks for comes through here, even of an absent key.
    pub(super) fn note_removal<Q: Equivalent<K> + ?Sized>(
        &self,
        claims: &mut Claims<K, V>,
        hash: KeyHash,
        key: &Q,
    ) {
        claims.note(hash.fingerprint, key, Change::WrittenOrRemoved);
        self.sampler.note(hash, Event::Remove);
    }

    /// Removes the key's entry if it has expired, and reports that before the caller makes a new value.
    pub fn reclaim_key(&self, KeyHash { shard, fingerprint }: KeyHash, key: &K)
    where
        K: Eq,
    {
        let has_expired =
            || self.shards[shard].lock().with(|contents, _| contents.find_expired(fingerprint, key));
        if self.config.expiry.is_in_use() && has_expired().is_some() {
            let cleanup = &mut Cleanup::new(&self.config);
            self.remove_in(shard, cleanup, |store, _, cleanup| store.reclaim_key(fingerprint, key, cleanup));
        }
    }

    pub(super) fn reclaim_in(&self, shard: usize, now: Nanos, limit: usize, cleanup: &mut Cleanup<'_, K, V>) {
        self.remove_in(shard, cleanup, |store, _, cleanup| store.reclaim(now, limit, cleanup));
    }

    /// Changes a shard that is held, publishes the result and lets go.
    pub(super) fn edit<R>(
        &self,
        shard: usize,
        mut writing: Writing<'_, K, V, O>,
        action: impl FnOnce(&mut Store<'_, K, V, O>, &mut Claims<K, V>) -> R,
    ) -> R {
        writing.settled_store();
        let (mut store, claims) = writing.parts();
        let result = action(&mut store, claims);
        self.compact_if_sparse(&mut store);
        self.summaries.publish(shard, store.metadata);
        result
    }

    /// One hold of a long job. The room of what it removes is free again before the lock is.
    pub(super) fn remove_in<R>(
        &self,
        shard: usize,
        cleanup: &mut Cleanup<'_, K, V>,
        action: impl FnOnce(&mut Store<'_, K, V, O>, &mut Claims<K, V>, &mut Cleanup<'_, K, V>) -> R,
    ) -> R {
        deferring_frees(|| {
            self.edit(shard, self.shards[shard].write_last(), |store, claims| {
                let result = action(store, claims, cleanup);
                cleanup.refund();
                result
            })
        })
    }

    #[inline]
    pub(super) fn compact_if_sparse(&self, store: &mut Store<'_, K, V, O>) {
        if store.contents.has_spare_slots(Slack::Wide) && self.may_move_entries() {
            store.compact(Slack::Wide);
        }
    }
}

impl Attempts<'_> {
    #[cold]
    fn wait_for_update(&mut self) {
        reached(Branch::WaitedForUpdate);
        // The update may need the room.
        (self.rank, self.shortage) = (None, None);
        self.waits_for_update += 1;
        self.backoff.wait();
    }
}
