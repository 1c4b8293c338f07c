//! How a write that cannot go ahead gets its room from other shards, and whom it waits for.

use super::shards::Engine;
use crate::clock::{NEVER, Nanos};
use crate::policy::{EvictionReason, Order};
use crate::shard::Writing;
use crate::store::{Cleanup, Incoming, Place, Rank, Room, RoomSource, WeightShortage};
use crate::sync::{Backoff, Branch, TRIPS_BEFORE_SHORTAGE, reached};

/// An insert that has to come back for its room this often is likely to compete with others.
const TRIPS_BEFORE_RANK: u32 = 2;

/// Why a write has let go of its shard.
#[derive(Clone, Copy)]
pub(super) enum Setback {
    Update,
    Room { source: RoomSource, need: Room, began: Nanos },
}

/// What one write has been through.
pub(super) struct Attempts<'a> {
    pub began: Nanos,
    pub waits: u32,
    trips: u32,
    backoff: Backoff,
    rank: Option<Rank<'a>>,
    shortage: Option<WeightShortage<'a>>,
}

impl Attempts<'_> {
    pub const FIRST: Self =
        Self { began: NEVER, waits: 0, trips: 0, backoff: Backoff::FIRST, rank: None, shortage: None };

    pub fn wait_for_update(&mut self) {
        reached(Branch::WaitedForUpdate);
        // The update may need the room.
        (self.rank, self.shortage) = (None, None);
        self.waits += 1;
        self.backoff.wait();
    }
}

impl<K, V, O: Order> Engine<K, V, O> {
    #[inline(always)]
    pub(super) fn make_place(
        &self,
        writing: &mut Writing<'_, K, V, O>,
        home: usize,
        incoming: Incoming,
        cleanup: &mut Cleanup<'_, K, V>,
    ) -> Result<Place, Setback> {
        if let Some(place) = writing.store().place_over(incoming, cleanup) {
            return Ok(place);
        }
        let mut store = writing.settled_store();
        let place = store.make_place(incoming, cleanup, (&self.summaries, home));
        // Filling publishes a new entry together with what left for it.
        if !matches!(place, Ok(Place::Vacant | Place::Victim(_))) {
            self.summaries.publish(home, store.metadata);
        }
        place.map_err(|source| {
            // An expired entry of the key has just been taken out.
            let present = store.present(incoming).filter(|&slot| store.contents.table.is_occupied(slot));
            let need = store.need(present, incoming.attributes);
            cleanup.refund_beyond(need);
            Setback::Room { source, need, began: incoming.began }
        })
    }

    #[inline(never)]
    pub(super) fn overcome<'a>(
        &'a self,
        setback: Setback,
        attempts: &mut Attempts<'a>,
        cleanup: &mut Cleanup<'_, K, V>,
    ) {
        let Setback::Room { source, need, began } = setback else {
            cleanup.refund();
            return attempts.wait_for_update();
        };
        attempts.began = began;
        let budget = &self.config.budget;
        attempts.trips = attempts.trips.saturating_add(1);
        if need.weight > 0 && attempts.trips >= TRIPS_BEFORE_SHORTAGE {
            reached(Branch::ShortOfWeight);
            attempts.shortage.get_or_insert_with(|| budget.declare_shortage());
        }
        let must_wait =
            matches!(source, RoomSource::Nowhere) || budget.priority.must_yield(attempts.rank.as_ref());
        if must_wait || attempts.trips == TRIPS_BEFORE_RANK {
            let rank = attempts.rank.get_or_insert_with(|| budget.priority.rank());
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
}
