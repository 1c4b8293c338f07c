//! Taking an entry from a snapshot into a store.

use std::num::NonZeroU64;

use super::budget::Room;
use super::cleanup::Cleanup;
use super::config::{Config, RemovalCause};
use super::deadlines::Times;
use super::entry::Entry;
use super::expiry::Lifetime;
use super::options::{Attributes, Cost, PutOptions};
use super::put::Incoming;
use super::removal::Store;
use crate::clock::{NEVER, Nanos};
use crate::policy::restore::History;
use crate::policy::{Order, Traffic};
use crate::slots::Fingerprint;

/// The time between a save and a restore.
#[derive(Clone, Copy)]
pub struct Downtime {
    pub length: Nanos,
    /// By the restored cache's clock.
    pub ended: Nanos,
}

/// A saved entry, as this cache's settings see it. Millions may wait to be ranked, so it is small.
pub struct SavedEntry<K, V> {
    pub entry: Entry<K, V>,
    pub history: History,
    pub weight: u64,
    /// With the period of refreshes.
    times: Option<Box<(Times, Nanos)>>,
}

/// What became of a saved entry.
pub enum RestoreOutcome {
    Stored,
    Expired,
    Superseded,
    NoRoom,
}

impl<K, V> Config<K, V> {
    /// Runs the user's code. `saved` counts from the save. `None` if the entry has expired.
    pub fn prepare_saved_entry(
        &self,
        entry: Entry<K, V>,
        history: History,
        saved: Times,
        downtime: Downtime,
    ) -> Option<SavedEntry<K, V>> {
        let cost = history.cost.map(NonZeroU64::get).map_or(Cost::Unknown, Cost::Stated);
        let usual = self.attributes(&entry.0, &entry.1, PutOptions { cost, ..PutOptions::default() });
        // The value is no younger than the snapshot, so this cache's own periods count from then at the latest.
        // But `expire_after` may tell what is left now, of the very deadline that was saved.
        let counts_from_now = self.expire_after.is_some() && saved.end_of_life != NEVER;
        let usual_end = usual.lifetime.end(if counts_from_now { downtime.length } else { 0 });
        let mut times = Times {
            end_of_life: saved.end_of_life.min(if saved.is_own { NEVER } else { usual_end }),
            end_of_idling: saved.end_of_idling.min(self.expiry.time_to_idle),
            refresh: saved.refresh.min(usual.refresh_after),
            ..saved
        };
        if times.end_of_life.min(times.end_of_idling) <= downtime.length {
            return None;
        }
        if self.expiry.time_to_idle == NEVER {
            times.end_of_idling = NEVER;
        }
        if times.end_of_life != NEVER || times.is_own {
            self.expiry.clock.is_available().then(|| self.expiry.start_using())?;
        }
        let times = times.map(|time| downtime.ended.saturating_add(time.saturating_sub(downtime.length)));
        Some(SavedEntry {
            entry,
            history: History { cost: usual.cost, ..history },
            weight: usual.weight,
            times: (times != Times::NONE).then(|| Box::new((times, usual.refresh_after))),
        })
    }
}

impl<K, V> SavedEntry<K, V> {
    fn times(&self) -> Times {
        self.times.as_ref().map_or(Times::NONE, |times| times.0)
    }

    pub fn incoming(&self, fingerprint: Fingerprint, now: Nanos) -> Incoming {
        let Times { end_of_life: end, is_own, .. } = self.times();
        let lifetime = if is_own { Lifetime::OwnUntil(end) } else { Lifetime::Until(end) };
        let refresh_after = self.times.as_ref().map_or(NEVER, |times| times.1);
        let attributes = Attributes {
            weight: self.weight,
            cost: self.history.cost,
            lifetime,
            refresh_after,
            traffic: Traffic::Ordinary,
        };
        Incoming::new(fingerprint, attributes, now, None)
    }
}

impl<K, V, O: Order> Store<'_, K, V, O> {
    /// Takes an entry whose key is absent out of `saved_entry`, if there is free room. It never evicts.
    pub fn restore(
        &mut self,
        incoming: Incoming,
        saved_entry: &mut Option<SavedEntry<K, V>>,
        cleanup: &mut Cleanup<'_, K, V>,
    ) -> RestoreOutcome {
        let times = saved_entry.as_ref().map_or(Times::NONE, SavedEntry::times);
        let (refusal, room) = (
            cleanup.config.refusal(incoming.attributes, incoming.now),
            Room::for_entry(incoming.attributes.weight),
        );
        if refusal == Some(RemovalCause::Expired) || times.end_of_idling <= incoming.now {
            return RestoreOutcome::Expired;
        }
        let fits = refusal.is_none() && !self.is_out_of_slots() && cleanup.try_reserve(room);
        let Some(SavedEntry { entry, history, .. }) = saved_entry.take_if(|_| fits) else {
            cleanup.refund();
            return RestoreOutcome::NoRoom;
        };
        cleanup.spend(room);
        let (slot, metadata) = (self.contents.table.insert(incoming.fingerprint, entry), &mut *self.metadata);
        metadata.len += 1;
        metadata.counters.inserts += 1;
        metadata.order.restore(slot, incoming.to_new_entry(), history);
        if !metadata.order.is_sorted_by_count() {
            metadata.max_count.note(slot, metadata.order.count(slot), &metadata.order);
        }
        self.apply_attributes(slot, incoming, cleanup.config);
        self.contents.deadlines.bring_forward(slot, times);
        self.metadata.expiry_tree.schedule(slot, self.contents.deadlines.of(slot));
        RestoreOutcome::Stored
    }
}
