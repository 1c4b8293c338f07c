//! Storing a snapshot's entries in a live cache, without undoing what callers do meanwhile.

use std::collections::HashSet;
use std::num::NonZeroU64;

use super::claim::Claim;
use super::shards::Engine;
use crate::policy::Order;
use crate::policy::restore::{Ranker, SavedCache};
use crate::shard::{ApplyUses, Change, Judge, Presence, Work};
use crate::slots::KeyHash;
use crate::store::{Cleanup, RestoreOutcome, SavedEntry};
use crate::sync::{Branch, reached};

pub struct Restore<'a, K, V, O: Order> {
    engine: &'a Engine<K, V, O>,
    /// For each shard.
    claims: Vec<Claim<'a, K, V, O>>,
    judges: Vec<Vec<Judge<K, V>>>,
    /// The shards and fingerprints of the first entries. They are newer than the snapshot even once they have
    /// left.
    present: HashSet<(usize, u32)>,
}

impl<'a, K: Eq, V, O: Order> Restore<'a, K, V, O> {
    pub fn begin(engine: &'a Engine<K, V, O>) -> Self {
        let claim = |shard: usize| {
            let opened = engine.shards[shard].lock().claims().open(Work::Restore, None, Presence::Absent);
            Claim::new(engine, KeyHash { shard, ..KeyHash::new(0, 1) }, opened)
        };
        let claims = Vec::from_iter((0..engine.shards.len()).map(claim));
        let present = engine.sampled_entries(u32::MAX).map(|(hash, _)| (hash.shard, hash.fingerprint.bits()));
        Self { engine, judges: vec![Vec::new(); claims.len()], claims, present: present.collect() }
    }

    pub fn ranker(&self, saved: &SavedCache) -> Ranker {
        self.engine.shards[0].lock().metadata().order().ranker(saved)
    }

    pub fn prepare(&self, saved: &SavedCache, len: usize, sample: &[(u64, Option<NonZeroU64>)]) {
        self.engine.reclaim_all();
        self.engine.shards[0].lock().metadata().order().prepare(saved, len, sample);
    }

    pub fn store(
        &mut self,
        KeyHash { shard, fingerprint }: KeyHash,
        saved: SavedEntry<K, V>,
    ) -> RestoreOutcome {
        let (engine, ticket, judges) =
            (self.engine, self.claims[shard].terms.ticket, &mut self.judges[shard]);
        let (incoming, (key, value), mut judged) =
            (saved.incoming(fingerprint, engine.config.expiry.now()), &saved.entry, 0);
        let mut locked = loop {
            let is_swept = judges[judged..].iter().any(|(_, matches)| matches(key, value));
            if is_swept || self.present.contains(&(shard, fingerprint.bits())) {
                return RestoreOutcome::Superseded;
            }
            let mut locked = engine.shards[shard].lock_to_write();
            judged = judges.len();
            judges.append(&mut locked.claims().take_judges(ticket));
            if judged == judges.len() {
                break locked;
            }
        };
        let key = KeyHash { shard, fingerprint }.of(key);
        let presence = Presence::of(locked.find_to_insert(key));
        if !locked.claims().may_store(ticket, key, presence) {
            reached(Branch::Superseded);
            return RestoreOutcome::Superseded;
        }
        locked.claims().note(key, Change::Restored);
        // An entry that is not stored is dropped after the guard.
        let (mut saved, mut cleanup) = (Some(saved), Cleanup::new(&engine.config));
        engine.edit(shard, locked.into_writing(ApplyUses::Now), |store, _| {
            let outcome = store.restore(incoming, &mut saved, &mut cleanup);
            if matches!(outcome, RestoreOutcome::Stored) {
                engine.note_put(shard, incoming);
            }
            outcome
        })
    }
}
