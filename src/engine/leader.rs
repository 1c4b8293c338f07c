//! Running a load, and whether its result is stored.

use std::num::NonZeroUsize;
use std::sync::Arc;

use super::request::{Miss, Request};
use super::shards::Engine;
use super::write::Condition;
use crate::clock::Nanos;
use crate::policy::Order;
use crate::shard::{Load, SharedError, ThreadNumber, Ticket, Waiters};
use crate::store::{Cleanup, Cost, Counting, PutOptions, RemovalCause};

/// The caller that runs a key's loader. Dropping it unfinished lets a waiter take over.
pub struct Leader<'a, K, V, O: Order> {
    claim: Claim<'a, K, V, O>,
    /// Outlives the claim's copy, so that the key is not dropped under the lock.
    load: Arc<Load<K>>,
}

struct Claim<'a, K, V, O: Order> {
    miss: Miss<'a, K, V, O>,
    ticket: Ticket,
    /// Only a loader that has begun can fail.
    start: Option<Start>,
    error: Option<SharedError>,
}

#[derive(Clone, Copy)]
struct Start {
    /// If the policy or a recording wants the loader timed.
    time: Option<Nanos>,
    /// The keys that the loader is run for, each of which bears a share of its time.
    keys: NonZeroUsize,
}

impl<K, V, O: Order> Claim<'_, K, V, O> {
    /// Reads the user's clock, which may panic.
    #[inline]
    fn load_time(&self) -> Option<Nanos> {
        let start = self.start?;
        Some(self.miss.engine.config.load_time(start.time)? / start.keys.get() as u64)
    }
}

impl<K, V, O: Order> Drop for Claim<'_, K, V, O> {
    #[cold]
    fn drop(&mut self) {
        let mut locked = self.miss.lock();
        locked.metadata().counters.failed_loads += u64::from(self.start.is_some());
        let handover = locked.claims().give_up(self.ticket, self.error.as_ref());
        drop((locked, handover));
    }
}

impl<'a, K, V, O: Order> Leader<'a, K, V, O> {
    #[inline]
    pub(super) fn new(miss: Miss<'a, K, V, O>, ticket: Ticket, load: Arc<Load<K>>) -> Self {
        Self { claim: Claim { miss, ticket, start: None, error: None }, load }
    }

    pub fn key(&self) -> &K {
        &self.load.key
    }

    /// The loader is about to run, or to be polled.
    #[inline]
    pub fn resume(&mut self) {
        self.resume_among(NonZeroUsize::MIN);
    }

    /// Like [`resume`](Self::resume), for a loader of this many keys.
    #[inline]
    pub fn resume_among(&mut self, keys: NonZeroUsize) {
        if self.claim.start.is_none() {
            let Miss { engine, request } = &self.claim.miss;
            let is_timed = engine.config.times_loads || engine.sampler.samples(request.hash);
            self.claim.start = Some(Start { time: is_timed.then(|| engine.config.expiry.clock.now()), keys });
        }
        self.load.loader_thread.resume();
    }

    #[inline]
    pub fn suspend(&self) {
        self.load.loader_thread.suspend_on(ThreadNumber::current());
    }

    /// The waiters who accept this error get it, and one of the others takes over.
    pub fn fail(mut self, error: Option<SharedError>) {
        self.claim.error = error;
        if let time @ Some(_) = self.claim.load_time().filter(|_| self.claim.miss.engine.config.times_loads) {
            self.claim.miss.lock().metadata().counters.add_load_time(time);
        }
    }

    /// `engine` must be the one that this borrows.
    pub fn detach(self, engine: &Arc<Engine<K, V, O>>) -> DetachedLeader<K, V, O> {
        self.suspend();
        let Self { claim, load } = self;
        let Claim { miss: Miss { request, .. }, ticket, start, .. } = claim;
        std::mem::forget(claim);
        DetachedLeader { engine: Arc::clone(engine), request, ticket, start, load: Some(load) }
    }
}

impl<K: Eq, V: Clone, O: Order> Leader<'_, K, V, O> {
    /// The value that the load would replace.
    pub fn present(&self) -> Option<V> {
        let Miss { engine, request } = &self.claim.miss;
        engine.read(request.hash, self.key(), Counting::Peek, |_, _, value| value.clone())
    }

    /// Removes the value that the load would replace, unless the key has changed meanwhile.
    pub fn remove_present(&self) {
        let Miss { engine, request } = &self.claim.miss;
        let mut cleanup = Cleanup::new(&engine.config);
        let mut writing = engine.write_key(request.hash);
        if writing.claims().is_valid(self.claim.ticket) {
            let entry = engine.remove_from(writing, request.hash, self.key(), &mut cleanup);
            entry.into_iter().for_each(|entry| cleanup.push_removed(entry, RemovalCause::Removed));
        }
    }

    /// Stores a clone of the value unless the key has changed meanwhile, and serves the waiters.
    #[inline(never)]
    pub fn finish(self, value: &V) {
        // Even in a panic, the waiters go on first, then the listener runs, then these two are dropped.
        let (load, stored);
        load = self.load;
        let Claim { miss: Miss { engine, request: Request { hash, lifetime, traffic, .. } }, ticket, .. } =
            self.claim;
        let mut cleanup = Cleanup::new(&engine.config);
        let (mut waiters, claim) = (Waiters::default(), self.claim);
        let time = claim.load_time();
        let cost = time.map_or(Cost::Unknown, Cost::Measured);
        let attributes = engine.config.attributes(
            &load.key,
            value,
            PutOptions { lifetime, fallback: None, cost, traffic },
        );
        stored = value.clone();
        let (mut writing, reservation) =
            engine.reserve(hash, &load.key, attributes, Some(Condition::Load(ticket)), &mut cleanup);
        writing.claims().withdraw(ticket, &mut waiters);
        if reservation.is_some() {
            writing.claims().void_and_take_waiters(hash.fingerprint, &load.key, &mut waiters);
        }
        std::mem::forget(claim);
        let counters = &mut writing.store().metadata.counters;
        counters.loads += 1;
        counters.add_load_time(time.filter(|_| engine.config.times_loads));
        if waiters.len() > 0 {
            counters.shared_loads += waiters.len() as u64;
        }
        match reservation {
            Some(mut reservation) => {
                let key = Arc::into_inner(load).expect("the claim has been withdrawn").key;
                reservation.incoming.sharers = waiters.len();
                if let Some(old) = engine.fill(writing, reservation, (key, stored), &mut cleanup) {
                    cleanup.push_removed(old, RemovalCause::Replaced);
                }
            }
            None => drop(writing),
        }
        waiters.serve(value);
    }
}

/// A [`Leader`] that borrows nothing.
pub struct DetachedLeader<K, V, O: Order> {
    engine: Arc<Engine<K, V, O>>,
    request: Request,
    ticket: Ticket,
    start: Option<Start>,
    /// `None` once it has been attached.
    load: Option<Arc<Load<K>>>,
}

impl<K, V, O: Order> DetachedLeader<K, V, O> {
    pub fn key(&self) -> Option<&K> {
        self.load.as_ref().map(|load| &load.key)
    }

    /// `None` after the first time.
    pub fn attach(&mut self) -> Option<Leader<'_, K, V, O>> {
        let mut leader =
            Leader::new(Miss { engine: &self.engine, request: self.request }, self.ticket, self.load.take()?);
        leader.claim.start = self.start;
        Some(leader)
    }
}

impl<K, V, O: Order> Drop for DetachedLeader<K, V, O> {
    fn drop(&mut self) {
        drop(self.attach());
    }
}
