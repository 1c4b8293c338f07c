//! Storing a snapshot's entries in a live cache, without undoing what callers do meanwhile.

use std::collections::HashSet;
use std::num::NonZeroU64;

use super::shards::Engine;
use crate::policy::Order;
use crate::policy::restore::{Ranker, SavedCache};
use crate::shard::{ApplyUses, RestoreTicket};
use crate::slots::KeyHash;
use crate::store::{Cleanup, RestoreOutcome, SavedEntry};
use crate::sync::{Branch, reached};

/// While it exists, the shards note which keys are written or removed.
pub struct Restore<'a, K, V, O: Order> {
    engine: &'a Engine<K, V, O>,
    tickets: Vec<RestoreTicket>,
    /// The shards and fingerprints of the first entries. They are newer than the snapshot even once they have
    /// left.
    present: HashSet<(usize, u32)>,
}

impl<K, V, O: Order> Engine<K, V, O> {
    pub fn begin_restore(&self) -> Restore<'_, K, V, O> {
        let tickets = self.shards.iter().map(|shard| shard.lock().claims().begin_restore()).collect();
        let mut restore = Restore { engine: self, tickets, present: HashSet::new() };
        restore
            .present
            .extend(self.sampled_entries(u32::MAX).map(|(hash, _)| (hash.shard, hash.fingerprint.bits())));
        restore
    }
}

impl<K: Eq, V, O: Order> Restore<'_, K, V, O> {
    pub fn ranker(&self, saved: &SavedCache) -> Ranker {
        self.engine.shards[0].lock().metadata().order().ranker(saved)
    }

    pub fn prepare(&self, saved: &SavedCache, len: usize, sample: &[(u64, Option<NonZeroU64>)]) {
        self.engine.reclaim_all();
        self.engine.shards[0].lock().metadata().order().prepare(saved, len, sample);
    }

    pub fn store(
        &self,
        KeyHash { shard, fingerprint }: KeyHash,
        saved_entry: SavedEntry<K, V>,
    ) -> RestoreOutcome {
        if self.present.contains(&(shard, fingerprint.bits())) {
            return RestoreOutcome::Superseded;
        }
        let (engine, incoming) =
            (self.engine, saved_entry.incoming(fingerprint, self.engine.config.expiry.now()));
        // An entry that is not stored is dropped after the guard.
        let mut saved_entry = Some(saved_entry);
        let mut cleanup = Cleanup::new(&engine.config);
        let mut locked = engine.shards[shard].lock_to_write();
        // A `compute` that has found the key absent will store a value that knows nothing of this one.
        let is_in_use = |SavedEntry { entry: (key, _), .. }: &SavedEntry<K, V>| {
            !locked.claims().may_restore(self.tickets[shard], fingerprint)
                || locked.claims().is_being_computed(fingerprint, key)
                || locked.find_to_insert(fingerprint, key).is_some()
        };
        if saved_entry.as_ref().is_some_and(is_in_use) {
            reached(Branch::Superseded);
            return RestoreOutcome::Superseded;
        }
        engine.edit(shard, locked.into_writing(ApplyUses::Now), |store| {
            let outcome = store.restore(incoming, &mut saved_entry, &mut cleanup);
            if matches!(outcome, RestoreOutcome::Stored) {
                engine.note_put(shard, incoming);
            }
            outcome
        })
    }
}

impl<K, V, O: Order> Drop for Restore<'_, K, V, O> {
    fn drop(&mut self) {
        for shard in &self.engine.shards {
            let written = shard.lock().claims().end_restore();
            drop(written);
        }
    }
}
