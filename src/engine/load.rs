//! A loading call's first look, and how its load ends.

use std::num::NonZeroUsize;
use std::sync::Arc;

use equivalent::Equivalent;

use super::claim::{Claim, Ending, Terms};
use super::failure::Standby;
use super::shards::Engine;
use crate::clock::{NEVER, Nanos};
use crate::policy::{Order, Traffic};
use crate::shard::{Handover, Presence, SharedError, WaitResult, Work};
use crate::slots::KeyHash;
use crate::store::{
    Cleanup, Config, Contents, Cost, Counting, PutOptions, RemovalCause, after_dropping, share_entry,
};

/// What a loading call's first look found.
pub enum Found<V> {
    Nothing,
    Value(V),
    /// It is due for a refresh.
    Due(V),
}

impl<K: Eq, V: Clone, O: Order> Engine<K, V, O> {
    #[inline(always)]
    pub fn look_before_load(
        &self,
        hash: KeyHash,
        key: &(impl Equivalent<K> + ?Sized),
        traffic: Traffic,
    ) -> Found<V> {
        if traffic == Traffic::Scan || self.config.expiry.refreshes() {
            return self.read_checking_refresh(hash, key, traffic);
        }
        self.read(hash, key, Counting::Use, |_, _, value| value.clone()).map_or(Found::Nothing, Found::Value)
    }

    #[inline(never)]
    fn read_checking_refresh(
        &self,
        hash: KeyHash,
        key: &(impl Equivalent<K> + ?Sized),
        traffic: Traffic,
    ) -> Found<V> {
        let view = |contents: &Contents<K, V>, slot, value: &V| {
            if contents.deadlines.is_refresh_due(slot) {
                Found::Due(value.clone())
            } else {
                Found::Value(value.clone())
            }
        };
        let found = match traffic {
            Traffic::Ordinary => self.read(hash, key, Counting::Use, view),
            Traffic::Scan => self.read_for_scan(hash, key, view),
        };
        found.unwrap_or(Found::Nothing)
    }
}

impl<'a, K: Eq, V: Clone, O: Order> Claim<'a, K, V, O> {
    /// A loader of this many keys is about to run, or to be polled.
    #[inline]
    pub fn resume(&mut self, keys: NonZeroUsize) {
        let Engine { config, sampler, .. } = self.engine;
        let is_timed = config.times_loads || sampler.samples(self.terms.hash);
        self.terms.start.get_or_insert_with(|| (is_timed.then(|| config.expiry.clock.now()), keys));
        self.owner().resume();
    }

    /// Reads the user's clock, which may panic.
    #[inline]
    fn load_time(&self) -> Option<Nanos> {
        let (began, keys) = self.terms.start?;
        Some(self.engine.config.load_time(began)? / keys.get() as u64)
    }

    #[inline]
    pub fn config(&self) -> &'a Config<K, V> {
        &self.engine.config
    }

    #[inline]
    pub fn cleanup(&self) -> Cleanup<'a, K, V> {
        Cleanup::new(&self.engine.config)
    }

    fn may_have_overtaken(&self) -> bool {
        self.terms.ticket.work == Work::Load && self.engine.config.expiry.load_patience != NEVER
    }

    /// The value that the load would replace.
    pub fn present(&self) -> Option<V> {
        self.engine.read(self.terms.hash, self.owner().key(), Counting::Peek, |_, _, value| value.clone())
    }

    /// The source has no value. It is told to the waiters who accept `news`, and is no failure.
    pub fn find_nothing(mut self, news: SharedError, cleanup: &mut Cleanup<'_, K, V>) {
        let Terms { hash, ticket, .. } = self.terms;
        if self.may_have_overtaken() {
            let mut handover = Handover::NONE;
            self.lock().claims().void_overtaken(ticket, hash.of(self.owner().key()), &mut handover);
        }
        if self.has_retries() && self.lock().claims().is_refresh(ticket) {
            self.remove(cleanup)
                .flatten()
                .into_iter()
                .for_each(|entry| cleanup.push_removed(entry, RemovalCause::Removed));
        } else if self.engine.config.expiry.keeps_stale() {
            // No other work has seen a stale value, so this voids none.
            self.engine.remove_in(hash.shard, cleanup, |store, claims, cleanup| {
                let found = store.contents.table.find(hash.fingerprint, self.owner().key()).unzip().0;
                let stale = found.filter(|&slot| {
                    !store.contents.is_live(slot) && claims.stands(ticket, Presence::Present)
                });
                stale.into_iter().for_each(|slot| store.discard(slot, RemovalCause::Expired, cleanup));
            });
        }
        self.count_time();
        self.terms.start = None;
        self.end(Ending::Abandoned, Some(&news));
    }

    /// The waiters who accept this error get it, and one of the others takes over.
    pub fn fail(mut self, error: Option<SharedError>) -> Option<Standby<V>> {
        self.count_time();
        let owner = self.end(Ending::Failed, error.as_ref())?;
        let standby = self.engine.standby(self.terms.hash.of(owner.key()), self.terms.traffic);
        after_dropping((owner, error), standby)
    }

    fn count_time(&self) {
        if let time @ Some(_) = self.load_time().filter(|_| self.engine.config.times_loads) {
            self.lock().metadata().counters.add_load_time(time);
        }
    }

    /// Stores a clone of the value if it may, and serves the waiters. An `or_insert` that another write has
    /// overtaken returns the key's value.
    #[inline(never)]
    pub fn finish(self, value: &V, cleanup: &mut Cleanup<'_, K, V>) -> Option<V> {
        // Even in a panic, the waiters go on before the clone is dropped.
        let stored;
        let (mut handover, mut claim) = (Handover::NONE, self);
        let (config, time) = (&claim.engine.config, claim.load_time());
        let Terms { hash, ticket, lifetime, traffic, .. } = claim.terms;
        let cost = time.map_or(Cost::Unknown, Cost::Measured);
        let options = PutOptions { lifetime, fallback: None, cost, traffic };
        let attributes = config.attributes(claim.owner().key(), value, options);
        stored = value.clone();
        let (mut writing, reservation) = claim.reserve((value, attributes), &mut handover, cleanup);
        if reservation.is_none() && ticket.work == Work::OrInsert {
            let found =
                writing.store().contents.find(hash.fingerprint, claim.owner().key(), Counting::Use).unzip().0;
            if let Some(slot) = found.filter(|_| !writing.claims().stands(ticket, Presence::Present)) {
                claim.terms.start = None;
                let present = {
                    let store = writing.settled_store();
                    share_entry(store.contents, store.metadata, slot, traffic)
                };
                return Some(after_dropping((writing, claim, stored), present));
            }
        }
        if reservation.is_none() {
            if claim.has_retries() {
                claim.schedule_retry(&mut writing, Ending::Abandoned, &mut handover);
            }
            if claim.may_have_overtaken() {
                writing.claims().void_overtaken(ticket, hash.of(claim.owner().key()), &mut handover);
            }
            writing.claims().end(ticket, &mut handover);
        }
        let (counters, sharers) = (&mut writing.store().metadata.counters, handover.sharers());
        counters.loads += 1;
        counters.add_load_time(time.filter(|_| config.times_loads));
        if sharers > 0 {
            counters.shared_loads += sharers as u64;
        }
        if let Some(mut reservation) = reservation {
            reservation.incoming.sharers = sharers;
            if let Some(old) = claim.fill((writing, reservation), stored, cleanup) {
                cleanup.push_removed(old, RemovalCause::Replaced);
            }
        } else {
            drop(writing);
        }
        let _unstored_key = claim.owner.take();
        if sharers > 0 {
            let shared = Arc::new(value.clone());
            handover.answer(|| WaitResult::Loaded(Arc::clone(&shared)));
        }
        None
    }
}
