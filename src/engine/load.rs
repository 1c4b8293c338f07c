//! Single-flight loading: who runs the loader, who waits, and whether the result is stored.

use std::sync::{Arc, Weak};

use super::Engine;
use super::write::Condition;
use crate::policy::order::{Order, Traffic};
use crate::shard::{Drainer, Flight, Locked, Ticket, Waiting};
use crate::slots::KeyHash;
use crate::store::{Cleanup, Counting, PutOptions};
use crate::sync::{Branch, reached};

/// What a caller that missed must do.
pub enum Role<'a, K, V, O: Order> {
    /// Nothing: the value has arrived since.
    Served(V),
    Wait(Arc<Flight<V>>),
    Lead(Leader<'a, K, V, O>),
}

impl<K: Eq, V: Clone, O: Order> Engine<K, V, O> {
    /// `stalled` is a flight that this caller has given up waiting for.
    pub fn join_load(
        &self,
        hash: KeyHash,
        key: &Arc<K>,
        traffic: Traffic,
        waiting: Waiting,
        stalled: &Weak<Flight<V>>,
    ) -> Role<'_, K, V, O> {
        let mut locked = self.shards[hash.shard].lock();
        locked.drain(Drainer::Caller);
        let arrived = locked.with(|contents, metadata| {
            let (slot, value) = contents.find(hash.fingerprint, &**key, Counting::Use)?;
            // No hit, because this caller has been counted as a miss.
            metadata.apply_other_use(slot, traffic);
            metadata.counters.shared_loads += 1;
            Some(value.clone())
        });
        if let Some(value) = arrived {
            return Role::Served(value);
        }
        let can_wait = |flight: &&Arc<Flight<V>>| {
            !flight.is_held_up_by(waiting) && stalled.as_ptr() != Arc::as_ptr(flight)
        };
        if let Some(flight) = locked.pending().flight(hash.fingerprint, key).filter(can_wait) {
            reached(Branch::JoinedLoad);
            return Role::Wait(Arc::clone(flight));
        }
        let flight = Arc::new(Flight::new(waiting));
        let ticket = locked.pending().claim_load(hash.fingerprint, key, &flight);
        Role::Lead(Leader {
            engine: self,
            hash,
            ticket,
            flight,
            key: Some(Arc::clone(key)),
            is_counted: false,
            has_landed: false,
        })
    }

    pub fn count_shared_load(&self, hash: KeyHash) {
        self.shards[hash.shard].lock().metadata().counters.shared_loads += 1;
    }
}

/// The duty to load a key. Dropping it unfinished lets a waiter take over.
pub struct Leader<'a, K, V, O: Order> {
    engine: &'a Engine<K, V, O>,
    hash: KeyHash,
    ticket: Ticket,
    flight: Arc<Flight<V>>,
    /// Outlives the claim's copy, so that the key is not dropped under the lock.
    key: Option<Arc<K>>,
    is_counted: bool,
    has_landed: bool,
}

impl<K: Eq, V: Clone, O: Order> Leader<'_, K, V, O> {
    /// Stores a clone of the value unless the key has changed meanwhile, and serves the waiters.
    /// The caller must have dropped its own `Arc` of the key.
    pub fn finish(mut self, value: &V, options: PutOptions) {
        // Even in a panic, the waiters go on first, then the listener runs, then these two are dropped.
        let (mut own_key, stored);
        own_key = self.key.take();
        let engine = self.engine;
        let mut cleanup = Cleanup::new(&engine.rules);
        let mut leader = self;
        let key = own_key.as_ref().expect("only `finish` takes the key");
        let attributes = engine.rules.attributes(key, value, options);
        stored = value.clone();
        let condition = Condition { ticket: leader.ticket, was_present: false };
        if let Some(mut reservation) =
            engine.reserve(leader.hash, key, attributes, Some(condition), &mut cleanup)
        {
            let key = own_key.take().and_then(Arc::into_inner).expect("the claim has been withdrawn");
            reservation.incoming.sharers = leader.waiters();
            engine.fill(reservation, (key, stored), &mut cleanup);
        }
        leader.withdraw().metadata().counters.loads += 1;
        leader.is_counted = true;
        leader.flight.land((leader.waiters() > 0).then(|| value.clone()));
        leader.has_landed = true;
    }
}

impl<K, V, O: Order> Leader<'_, K, V, O> {
    /// For after the claim is gone, when nobody else can find the flight.
    fn waiters(&self) -> usize {
        Arc::strong_count(&self.flight) - 1
    }

    fn withdraw(&self) -> Locked<'_, K, V, O> {
        let mut locked = self.engine.shards[self.hash.shard].lock();
        locked.pending().withdraw(self.ticket);
        locked
    }
}

impl<K, V, O: Order> Drop for Leader<'_, K, V, O> {
    fn drop(&mut self) {
        if !self.has_landed {
            self.withdraw().metadata().counters.failed_loads += u64::from(!self.is_counted);
            self.flight.land(None);
        }
    }
}
