//! Single-flight loading: who runs the loader, who waits, and whether the result is stored.

use std::sync::Arc;
use std::task::{Poll, Waker};
use std::time::Duration;

use super::Engine;
use super::write::Condition;
use crate::policy::order::{Order, Traffic, Upcoming};
use crate::shard::{Drainer, Load, Locked, Notice, Runner, ThreadNumber, Ticket, Waiter, Waiters, Waiting};
use crate::slots::{KeyHash, Slot};
use crate::store::{Cleanup, PutOptions, after_dropping, prefetch_victim};
use crate::sync::{Branch, reached};

/// Each further loader of one key is waited for this many times as long as the last.
const PATIENCE_GROWTH: u32 = 4;

/// What a caller that missed must do.
pub enum Role<'a, K, V, O: Order> {
    /// Nothing: it has the value.
    Served(V),
    Wait(Follower<'a, K, V, O>),
    Lead(Leader<'a, K, V, O>),
}

impl<'a, K: Eq, V: Clone, O: Order> Role<'a, K, V, O> {
    /// Blocks until the caller is served or must lead.
    #[cold]
    fn outwait(mut self, patience: Option<Duration>) -> Result<V, Leader<'a, K, V, O>> {
        loop {
            match self {
                Self::Served(value) => return Ok(value),
                Self::Wait(follower) => self = follower.wait(patience),
                Self::Lead(leader) => return Err(leader),
            }
        }
    }
}

/// A call that has missed.
struct Miss<'a, K, V, O> {
    engine: &'a Engine<K, V, O>,
    hash: KeyHash,
    traffic: Traffic,
    waiting: Waiting,
}

impl<K, V, O> Clone for Miss<'_, K, V, O> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<K, V, O> Copy for Miss<'_, K, V, O> {}

impl<K: Eq, V: Clone, O: Order> Engine<K, V, O> {
    /// The value that `load` or another's loader gave, or `None` if `load` has failed.
    #[inline(never)]
    pub fn load_blocking(
        &self,
        hash: KeyHash,
        key: K,
        traffic: Traffic,
        is_pool_worker: fn() -> bool,
        load: &mut dyn FnMut() -> Option<V>,
    ) -> Option<V> {
        let leader = match self.join_load(hash, key, traffic, Waiting::Blocking) {
            Role::Lead(leader) => leader,
            role => match role.outwait(is_pool_worker().then_some(self.rules.pool_patience)) {
                Ok(value) => return Some(value),
                Err(leader) => leader,
            },
        };
        let value = load()?;
        leader.finish(&value);
        Some(value)
    }

    #[inline(never)]
    pub fn join_load(&self, hash: KeyHash, key: K, traffic: Traffic, waiting: Waiting) -> Role<'_, K, V, O> {
        let load = Arc::new(Load { key, runner: Runner::default() });
        Miss { engine: self, hash, traffic, waiting }.join(load, 0)
    }
}

impl<'a, K, V, O: Order> Miss<'a, K, V, O> {
    #[inline]
    fn lock(self) -> Locked<'a, K, V, O> {
        self.engine.shards[self.hash.shard].lock()
    }
}

impl<'a, K: Eq, V: Clone, O: Order> Miss<'a, K, V, O> {
    /// The caller has given up on `stalled` loads of the key, and waits only if there are more.
    #[inline(always)]
    fn join(self, load: Arc<Load<K>>, stalled: u32) -> Role<'a, K, V, O> {
        let fingerprint = self.hash.fingerprint;
        let mut locked = self.lock();
        let (has_expired, mut arrived) = self.look(&mut locked, &load.key);
        if has_expired {
            // Its listener may undo what the loader is about to do, such as create a file.
            drop(locked);
            self.engine.reclaim_key(self.hash, &load.key);
            locked = self.lock();
            arrived = self.look(&mut locked, &load.key).1;
        }
        if let Some((slot, value)) = arrived {
            locked.drain(Drainer::Caller);
            // No hit, because this caller has been counted as a miss.
            locked.metadata().apply_other_uses(slot, 1, self.traffic);
            locked.metadata().counters.shared_loads += 1;
            return Role::Served(after_dropping((locked, load), value));
        }
        match locked.claims().running(fingerprint, &load.key, self.waiting) {
            Some(running) if !running.is_held_up && running.count > stalled => {
                reached(Branch::JoinedLoad);
                let (ticket, loads) = (running.oldest, running.count);
                let waiter = locked.claims().enqueue(ticket, self.waiting);
                Role::Wait(Follower { miss: self, ticket, loads, waiter, load: Some(load) })
            }
            _ => {
                load.runner.resume();
                locked.with(|contents, metadata| prefetch_victim(contents, metadata));
                let ticket = locked.claims().claim_load(fingerprint, &load);
                Role::Lead(self.lead(ticket, load))
            }
        }
    }

    /// Whether the key's entry has expired, and its value if it has arrived since the miss.
    #[inline(always)]
    fn look(self, locked: &mut Locked<'a, K, V, O>, key: &K) -> (bool, Option<(Slot, V)>) {
        locked.with(|contents, metadata| {
            metadata.order().prefetch(Upcoming::Arrival(self.hash.fingerprint));
            match contents.table.find(self.hash.fingerprint, key) {
                Some((slot, value)) if contents.renew(slot) => (false, Some((slot, value.clone()))),
                found => (found.is_some(), None),
            }
        })
    }

    #[cold]
    fn join_again(self, load: Arc<Load<K>>, stalled: u32) -> Role<'a, K, V, O> {
        self.join(load, stalled)
    }

    #[inline]
    fn lead(self, ticket: Ticket, load: Arc<Load<K>>) -> Leader<'a, K, V, O> {
        Leader { claim: Claim { miss: self, ticket }, load }
    }
}

/// A place in the queue for another's load. Dropping it leaves the queue.
pub struct Follower<'a, K, V, O: Order> {
    miss: Miss<'a, K, V, O>,
    ticket: Ticket,
    /// How many loads of the key were running when this caller came.
    loads: u32,
    waiter: Arc<Waiter<V>>,
    /// `None` once the wait is over.
    load: Option<Arc<Load<K>>>,
}

impl<'a, K: Eq, V: Clone, O: Order> Follower<'a, K, V, O> {
    /// Blocks until the role changes. A caller of limited `patience` then loads for itself, unless
    /// another has begun to.
    fn wait(mut self, patience: Option<Duration>) -> Role<'a, K, V, O> {
        let growth = PATIENCE_GROWTH.saturating_pow(self.loads - 1);
        let mut patience = patience.map(|patience| patience.saturating_mul(growth));
        loop {
            if let Poll::Ready(notice) = self.waiter.wait(patience.take()) {
                return self.obey(notice);
            }
            if self.miss.lock().claims().dequeue(self.ticket, &self.waiter) {
                return self.miss.join_again(self.end_wait(), self.loads);
            }
        }
    }

    /// Gives the follower back until its role changes.
    pub fn poll(self, waker: &Waker) -> Result<Role<'a, K, V, O>, Self> {
        match self.waiter.poll(waker) {
            Poll::Ready(notice) => Ok(self.obey(notice)),
            Poll::Pending => Err(self),
        }
    }

    fn obey(mut self, notice: Notice<V>) -> Role<'a, K, V, O> {
        match notice {
            Notice::Loaded(shared) => {
                let (load, value) = (self.end_wait(), V::clone(&shared));
                Role::Served(after_dropping((load, shared, self), value))
            }
            Notice::Retry => self.miss.join_again(self.end_wait(), 0),
            Notice::TakeOver => self.take_over(),
        }
    }

    /// Until the wait ends, dropping the follower passes the duty on.
    fn take_over(mut self) -> Role<'a, K, V, O> {
        let (miss, load) = (self.miss, Arc::clone(self.load.as_ref().expect("the wait is not over")));
        load.runner.resume();
        let failed = miss.lock().claims().take_over(self.ticket, &load);
        if failed.is_none() {
            drop(self);
            return miss.join_again(load, 0);
        }
        drop((failed, load));
        Role::Lead(miss.lead(self.ticket, self.end_wait()))
    }

    fn end_wait(&mut self) -> Arc<Load<K>> {
        self.load.take().expect("a wait ends once")
    }
}

impl<K, V, O: Order> Drop for Follower<'_, K, V, O> {
    fn drop(&mut self) {
        if self.load.is_some() {
            let mut locked = self.miss.lock();
            let claims = locked.claims();
            claims.dequeue(self.ticket, &self.waiter);
            let handover = claims.is_heir(self.ticket, &self.waiter).then(|| claims.give_up(self.ticket));
            drop((locked, handover));
        }
    }
}

/// The duty to load a key. Dropping it unfinished lets a waiter take over.
pub struct Leader<'a, K, V, O: Order> {
    claim: Claim<'a, K, V, O>,
    /// Outlives the claim's copy, so that the key is not dropped under the lock.
    load: Arc<Load<K>>,
}

struct Claim<'a, K, V, O: Order> {
    miss: Miss<'a, K, V, O>,
    ticket: Ticket,
}

impl<K, V, O: Order> Drop for Claim<'_, K, V, O> {
    #[cold]
    fn drop(&mut self) {
        let mut locked = self.miss.lock();
        locked.metadata().counters.failed_loads += 1;
        let handover = locked.claims().give_up(self.ticket);
        drop((locked, handover));
    }
}

impl<K: Eq, V: Clone, O: Order> Leader<'_, K, V, O> {
    /// For a task, each time that it is about to poll its loader.
    #[inline]
    pub fn resume(&self) {
        self.load.runner.resume();
    }

    #[inline]
    pub fn suspend(&self) {
        self.load.runner.suspend_on(ThreadNumber::current());
    }

    /// Stores a clone of the value unless the key has changed meanwhile, and serves the waiters.
    #[inline(never)]
    pub fn finish(self, value: &V) {
        // Even in a panic, the waiters go on first, then the listener runs, then these two are dropped.
        let (load, stored);
        load = self.load;
        let Claim { miss: Miss { engine, hash, traffic, .. }, ticket } = self.claim;
        let mut cleanup = Cleanup::new(&engine.rules);
        let (mut waiters, claim) = (Waiters::default(), self.claim);
        let attributes = engine.rules.attributes(&load.key, value, PutOptions { lifetime: None, traffic });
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
        if waiters.len() > 0 {
            counters.shared_loads += waiters.len() as u64;
        }
        match reservation {
            Some(mut reservation) => {
                let key = Arc::into_inner(load).expect("the claim has been withdrawn").key;
                reservation.incoming.sharers = waiters.len();
                engine.fill(writing, reservation, (key, stored), &mut cleanup);
            }
            None => drop(writing),
        }
        waiters.serve(value);
    }
}
