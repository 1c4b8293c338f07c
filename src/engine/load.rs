//! Single-flight loading: who runs the loader, who waits, and whether the result is stored.

use std::sync::Arc;

use super::Engine;
use super::write::Condition;
use crate::policy::order::Order;
use crate::shard::{Drainer, Flight, Locked, Ticket, Waiting};
use crate::slots::KeyHash;
use crate::store::{Change, Counting, Wishes};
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
        waiting: Waiting,
        stalled: Option<&Arc<Flight<V>>>,
    ) -> Role<'_, K, V, O> {
        let mut locked = self.shards[self.home(hash)].lock();
        if let Some(value) = use_loaded(&mut locked, hash, key, V::clone) {
            locked.ledger().counters.shared_loads += 1;
            return Role::Served(value);
        }
        let can_wait = |flight: &&Arc<Flight<V>>| {
            !flight.is_held_up_by(waiting) && stalled.is_none_or(|stalled| !Arc::ptr_eq(stalled, flight))
        };
        if let Some(flight) = locked.pending().flight(hash.fingerprint(), key).filter(can_wait) {
            reached(Branch::JoinedLoad);
            return Role::Wait(Arc::clone(flight));
        }
        let flight = Arc::new(Flight::new(waiting));
        let ticket = locked.pending().claim_load(hash.fingerprint(), key, &flight);
        Role::Lead(Leader {
            engine: self,
            hash,
            ticket,
            flight,
            key: Some(Arc::clone(key)),
            has_landed: false,
        })
    }

    /// Counts a waiter that was handed the value. It has consumed the entry as a hit would have.
    pub fn count_shared_load(&self, hash: KeyHash, key: &K) {
        let mut locked = self.shards[self.home(hash)].lock();
        locked.ledger().counters.shared_loads += 1;
        use_loaded(&mut locked, hash, key, |_| ());
    }
}

/// A use that is no hit, because its caller has been counted as a miss.
fn use_loaded<K: Eq, V, O: Order, R>(
    locked: &mut Locked<'_, K, V, O>,
    hash: KeyHash,
    key: &K,
    view: impl FnOnce(&V) -> R,
) -> Option<R> {
    locked.drain(Drainer::Caller);
    locked.with(|contents, ledger| {
        let (slot, value) = contents.find(hash.fingerprint(), key, Counting::Use)?;
        ledger.counters.other_uses += 1;
        ledger.defer_uses([slot].into_iter());
        Some(view(value))
    })
}

/// The duty to load a key. Dropping it unfinished lets a waiter take over.
pub struct Leader<'a, K, V, O: Order> {
    engine: &'a Engine<K, V, O>,
    hash: KeyHash,
    ticket: Ticket,
    flight: Arc<Flight<V>>,
    /// Outlives the claim's copy, so that the key is not dropped under the lock.
    key: Option<Arc<K>>,
    has_landed: bool,
}

impl<K: Eq, V: Clone, O: Order> Leader<'_, K, V, O> {
    /// Stores a clone of the value unless the key has changed meanwhile, and serves the waiters.
    /// The caller must have dropped its own `Arc` of the key.
    pub fn finish(self, value: &V, wishes: Wishes) {
        let engine = self.engine;
        // Before the leader, so that even in a panic the waiters go on before the listener runs.
        let mut change = Change::new(&engine.rules);
        let mut leader = self;
        let key = leader.key.as_ref().expect("only `finish` takes the key");
        let terms = engine.rules.terms(key, value, wishes);
        let stored = value.clone();
        let condition = Condition { ticket: leader.ticket, was_present: false };
        if let Some(reservation) = engine.reserve(leader.hash, key, terms, Some(condition), &mut change) {
            let key = leader.key.take().and_then(Arc::into_inner).expect("the claim has been withdrawn");
            engine.fill(reservation, (key, stored), &mut change);
        }
        leader.withdraw().ledger().counters.loads += 1;
        // With the claim gone, nobody else can find the flight.
        let has_waiters = Arc::strong_count(&leader.flight) > 1;
        leader.flight.land(has_waiters.then(|| value.clone()));
        leader.has_landed = true;
    }
}

impl<K, V, O: Order> Leader<'_, K, V, O> {
    fn withdraw(&self) -> Locked<'_, K, V, O> {
        let mut locked = self.engine.shards[self.engine.home(self.hash)].lock();
        locked.pending().withdraw(self.ticket);
        locked
    }
}

impl<K, V, O: Order> Drop for Leader<'_, K, V, O> {
    fn drop(&mut self) {
        if !self.has_landed {
            self.withdraw().ledger().counters.failed_loads += 1;
            self.flight.land(None);
        }
    }
}
