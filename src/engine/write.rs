//! Storing values and removing keys.

use equivalent::Equivalent;

use super::events::{Event, ValueInfo};
use super::priority::Rank;
use super::shards::Engine;
use crate::clock::{NEVER, Nanos, time_left};
use crate::policy::{EvictionReason, Order, Traffic};
use crate::shard::{ApplyUses, Ticket, TurnTicket, UpdateTicket, Writing};
use crate::slots::{KeyHash, deferring_frees};
use crate::store::{
    Attributes, Cleanup, Entry, Incoming, Place, PutOptions, RemovalCause, Room, RoomSource, Slack, Store,
    WeightShortage, into_value,
};
use crate::sync::{Backoff, Branch, reached};

/// A value may be stored only if its key is as the caller last saw it.
#[derive(Clone, Copy)]
pub(super) enum Condition {
    Load(Ticket),
    Turn(TurnTicket),
    Update {
        ticket: UpdateTicket,
        /// Evictions, expiry and `clear` void no update, so they are noticed by this.
        was_present: bool,
    },
}

/// An insert that has to come back for its room this often is likely to compete with others.
const TRIPS_BEFORE_RANK: u32 = 2;

/// One that still lacks weight after this many may be evicting nothing but entries of weight 0.
const TRIPS_BEFORE_SHORTAGE: u32 = 64;

/// What one write has been through.
#[derive(Default)]
struct Attempts<'a> {
    trips: u32,
    waits_for_update: u32,
    backoff: Backoff,
    rank: Option<Rank<'a>>,
    shortage: Option<WeightShortage<'a>>,
}

/// A place for a value. It holds for as long as its shard is held.
pub(super) struct Reservation {
    pub home: usize,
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
            self.take_room_from(
                source,
                Room::for_entry(attributes.weight),
                &mut cleanup,
                &mut Attempts::default(),
            );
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
        let (mut attempts, mut began) = (Attempts::default(), NEVER);
        loop {
            let mut locked = self.shards[home].lock_to_write();
            if locked.claims().holds_back(fingerprint, attempts.waits_for_update)
                && !matches!(condition, Some(Condition::Update { .. }))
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
            let holds = condition.is_none_or(|condition| match condition {
                // A `compute` that has read the key has overtaken the load.
                Condition::Load(ticket) => {
                    writing.claims().is_valid(ticket) && !writing.claims().is_being_computed(fingerprint, key)
                }
                Condition::Turn(ticket) => writing.claims().is_turn_valid(ticket),
                Condition::Update { ticket, was_present } => {
                    writing.claims().updates().is_valid(ticket)
                        && writing.store().present(incoming).is_some() == was_present
                }
            });
            if !holds {
                reached(Branch::Superseded);
                cleanup.refund();
                return (writing, None);
            }
            let place = writing.store().place_over(incoming, cleanup).map(Ok).unwrap_or_else(|| {
                let mut store = writing.settled_store();
                let place = store
                    .make_place(incoming, cleanup, |urgency| self.better_source(home, urgency, incoming));
                // `fill` publishes a new entry together with what left for it.
                if !matches!(place, Ok(Place::Vacant | Place::Victim(_))) {
                    self.summaries.publish(home, store.metadata);
                }
                place
            });
            match place {
                Ok(place) => return (writing, Some(Reservation { home, incoming, place })),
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
    fn better_source(&self, home: usize, urgency: u64, incoming: Incoming) -> Option<RoomSource> {
        if let Some(shard) = self.summaries.due(incoming.began, Some(home)) {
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
        self.edit(shard, self.shards[shard].write(), |store| {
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
    pub(super) fn write_key(&self, hash: KeyHash) -> Writing<'_, K, V, O> {
        let mut attempts = Attempts::default();
        loop {
            let mut locked = self.shards[hash.shard].lock_to_write();
            if !locked.claims().holds_back(hash.fingerprint, attempts.waits_for_update) {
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
        let entry = self.remove_from(self.write_key(hash), hash, key, &mut cleanup);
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
        self.sampler.note(hash, Event::Remove);
        writing.claims().void(hash.fingerprint, key);
        let (slot, _) = writing.store().contents.table.find(hash.fingerprint, key)?;
        self.edit(hash.shard, writing, |store| {
            let entry = store.remove(slot, cleanup);
            cleanup.refund();
            entry
        })
    }

    /// Removes the key's entry if it has expired, and reports that before the caller makes a new value.
    #[cold]
    pub(super) fn reclaim_key(&self, hash: KeyHash, key: &K)
    where
        K: Eq,
    {
        self.remove_in(hash.shard, &mut Cleanup::new(&self.config), |store, cleanup| {
            store.reclaim_key(hash.fingerprint, key, cleanup);
        });
    }

    /// Changes a shard that is held, publishes the result and lets go.
    pub(super) fn edit<R>(
        &self,
        shard: usize,
        mut writing: Writing<'_, K, V, O>,
        action: impl FnOnce(&mut Store<'_, K, V, O>) -> R,
    ) -> R {
        let mut store = writing.settled_store();
        let result = action(&mut store);
        self.compact_if_sparse(&mut store);
        self.summaries.publish(shard, store.metadata);
        result
    }

    /// One hold of a long job. The room of what it removes is free again before the lock is.
    pub(super) fn remove_in<R>(
        &self,
        shard: usize,
        cleanup: &mut Cleanup<'_, K, V>,
        action: impl FnOnce(&mut Store<'_, K, V, O>, &mut Cleanup<'_, K, V>) -> R,
    ) -> R {
        deferring_frees(|| {
            self.edit(shard, self.shards[shard].write_last(), |store| {
                let result = action(store, cleanup);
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
