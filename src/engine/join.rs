//! Who gets a key's claim, and who waits for it.

use std::future::poll_fn;
use std::sync::Arc;
use std::task::{Poll, Waker};
use std::time::Duration;

use super::claim::Claim;
use super::failure::{Standby, use_stale};
use super::shards::Engine;
use crate::clock::{NEVER, Nanos};
use crate::policy::{Order, Traffic};
use crate::shard::{
    Caller, Drainer, ErrorType, Locked, Owner, Presence, SharedError, WaitResult, Waiting, Work,
};
use crate::slots::{KeyHash, Slot};
use crate::store::{Counting, Lifetime, after_dropping, prefetch_victim, share_entry};
use crate::sync::{Branch, Signal, reached};

/// Each further loader of one key is waited for this many times as long as the last.
const PATIENCE_GROWTH: u32 = 4;

/// What a caller makes of a value that is there.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Need {
    /// Any will do.
    Missing,
    /// It will look once it has the claim.
    Stale,
    /// It has that value, and waits for nobody.
    Refresh,
}

/// What a caller can do about a failed load.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum OnError {
    /// Its own loader cannot fail, or it has turned the stale value down.
    Load,
    TakeStale,
}

#[derive(Clone, Copy)]
pub struct Request {
    pub hash: KeyHash,
    pub work: Work,
    pub need: Need,
    pub lifetime: Option<Lifetime>,
    pub traffic: Traffic,
    pub caller: Caller,
    pub waiting: Waiting,
    pub error_type: ErrorType,
    pub on_error: OnError,
}

/// What a caller must do.
pub enum Role<'a, K, V, O: Order> {
    /// Nothing: it has the value.
    Served(V),
    /// Nothing: the load that it waited for has failed.
    Failed(SharedError),
    /// Accept or reject a value that stands in for a load.
    Offered(Box<Offer<'a, K, V, O>>),
    /// Nothing: another is refreshing the key.
    AlreadyRefreshing,
    Wait(Box<Follower<'a, K, V, O>>),
    Lead(Claim<'a, K, V, O>),
}

impl<K: Eq, V: Clone, O: Order> Engine<K, V, O> {
    #[inline(never)]
    pub fn join_again(&self, request: Request, key: K, stalled: u32) -> Role<'_, K, V, O> {
        self.join(request, key, stalled)
    }

    /// The caller has given up on `stalled` loads of the key, and waits only if there are more.
    #[inline(always)]
    pub fn join(&self, request: Request, key: K, stalled: u32) -> Role<'_, K, V, O> {
        let Request { hash, work, need, lifetime, traffic, caller, waiting, error_type, on_error } = request;
        let (lookup, counting) =
            (hash.of(&key), if work == Work::Compute { Counting::Peek } else { Counting::Use });
        let mut locked = self.shards[hash.shard].lock();
        let mut found = locked.find_to_insert(lookup);
        let is_dead = |locked: &mut Locked<'_, K, V, O>, slot| {
            locked.with(|contents, _| !contents.deadlines.is_live(slot, counting))
        };
        if let Some(slot) = found.take_if(|slot| is_dead(&mut locked, *slot)) {
            if locked.with(|contents, _| contents.deadlines.is_stale(slot, Counting::Peek)) {
                let is_paused = on_error == OnError::TakeStale
                    && locked.with(|contents, _| contents.deadlines.are_loads_paused(slot));
                if let Some(value) =
                    is_paused.then(|| use_stale(&mut locked, slot, traffic)).flatten().map(Standby::Stale)
                {
                    return Role::Offered(Box::new(Offer {
                        engine: self,
                        value,
                        otherwise: Ok((request, key)),
                    }));
                }
            } else if caller == Caller::Single {
                // Its listener may undo what the work is about to do, such as create a file.
                drop(locked);
                self.reclaim_key(hash, &key);
                locked = self.shards[hash.shard].lock();
                found = locked.find_to_insert(lookup).filter(|&slot| !is_dead(&mut locked, slot));
            }
        }
        if let (Some(slot), Need::Missing) = (found, need) {
            locked.drain(Drainer::Caller);
            let value = locked.with(|contents, metadata| share_entry(contents, metadata, slot, traffic));
            return Role::Served(after_dropping((locked, key), value));
        }
        let refreshed = found.filter(|_| need == Need::Refresh);
        if refreshed.is_some_and(|slot| locked.with(|contents, _| !contents.deadlines.is_refresh_due(slot))) {
            return Role::AlreadyRefreshing;
        }
        let claim = |opened| {
            let mut claim = Claim::new(self, hash, opened);
            (claim.terms.lifetime, claim.terms.traffic) = (lifetime, traffic);
            claim
        };
        let presence = Presence::of(found);
        let awaited = if work == Work::OrInsert { Work::Load } else { work };
        let claims = locked.claims();
        let running = (!claims.is_empty())
            .then(|| claims.running(lookup, awaited, waiting, (presence, &self.config.expiry)));
        match running.unwrap_or((None, 0)) {
            (_, 1..) if need == Need::Refresh => Role::AlreadyRefreshing,
            (Some(ticket), loads) if loads > stalled && work != Work::OrInsert => {
                reached(if work == Work::Compute { Branch::WaitedForTurn } else { Branch::JoinedLoad });
                let (owner, signal) = locked.claims().enqueue(ticket, key, (caller, waiting, error_type));
                Role::Wait(Box::new(Follower { claim: claim((ticket, owner)), request, loads, signal }))
            }
            _ => {
                locked.with(|contents, metadata| prefetch_victim(contents, metadata));
                let is_limited = refreshed.is_some() || self.config.expiry.load_patience != NEVER;
                let limits =
                    (is_limited && work == Work::Load).then(|| self.begin_load(&mut locked, refreshed));
                let opened = locked.claims().open(work, Some((hash.fingerprint, key)), presence);
                if let Some((closes_at, entry_ends_at)) = limits {
                    locked.claims().limit(opened.0, closes_at, entry_ends_at);
                }
                Role::Lead(claim(opened))
            }
        }
    }

    /// When a load that begins now stops taking waiters, and when the entry that it refreshes expires.
    #[cold]
    fn begin_load(
        &self,
        locked: &mut Locked<'_, K, V, O>,
        refreshed: Option<Slot>,
    ) -> (Nanos, Option<Nanos>) {
        let now = self.config.expiry.clock.now();
        let entry_ends_at = locked.with(|contents, _| {
            contents.deadlines.note_refresh(refreshed?, now);
            refreshed.map(|slot| contents.deadlines.live_until(slot))
        });
        (now.saturating_add(self.config.expiry.load_patience), entry_ends_at)
    }
}

/// A value in place of a load that is paused or of the error of one that the caller waited for.
pub struct Offer<'a, K, V, O> {
    pub engine: &'a Engine<K, V, O>,
    pub value: Standby<V>,
    pub otherwise: Result<(Request, K), SharedError>,
}

impl<'a, K: Eq, V: Clone, O: Order> Offer<'a, K, V, O> {
    pub fn reject(self) -> Role<'a, K, V, O> {
        match after_dropping(self.value, self.otherwise) {
            Ok((request, key)) => {
                self.engine.join_again(Request { on_error: OnError::Load, ..request }, key, 0)
            }
            Err(error) => Role::Failed(error),
        }
    }
}

/// A place in the queue for another's claim. Dropping it leaves the queue.
pub struct Follower<'a, K, V, O: Order> {
    claim: Claim<'a, K, V, O>,
    request: Request,
    /// How many loads of the key were running when this caller came.
    loads: u32,
    signal: Arc<Signal<WaitResult<V>>>,
}

impl<'a, K: Eq, V: Clone, O: Order> Follower<'a, K, V, O> {
    /// Blocks until the role changes, or a limited `patience` runs out.
    #[cold]
    pub fn wait(self: Box<Self>, patience: Option<Duration>) -> Role<'a, K, V, O> {
        match self.signal.wait(patience.map(|patience| self.scaled_patience(patience))) {
            Poll::Ready(result) => self.role_after(result),
            Poll::Pending => self.stop_waiting(),
        }
    }

    pub fn scaled_patience(&self, patience: Duration) -> Duration {
        patience.saturating_mul(PATIENCE_GROWTH.saturating_pow(self.loads - 1))
    }

    /// Loads for itself, unless another has begun to or its result is on the way.
    pub fn stop_waiting(mut self: Box<Self>) -> Role<'a, K, V, O> {
        let waiter = self.claim.lock().claims().dequeue(self.claim.terms.ticket, self.claim.owner());
        if waiter.map(drop).is_none() {
            return Role::Wait(self);
        }
        self.claim.engine.join_again(self.request, take_key(self.claim.owner.take()), self.loads)
    }

    /// Gives the follower back until its role changes.
    pub fn poll(self: Box<Self>, waker: &Waker) -> Result<Role<'a, K, V, O>, Box<Self>> {
        match self.signal.poll(waker) {
            Poll::Ready(result) => Ok(self.role_after(result)),
            Poll::Pending => Err(self),
        }
    }

    pub async fn woken(self: Box<Self>) -> Role<'a, K, V, O> {
        let signal = &*self.signal;
        let result = poll_fn(|context| signal.poll(context.waker())).await;
        self.role_after(result)
    }

    fn role_after(self, result: WaitResult<V>) -> Role<'a, K, V, O> {
        let Self { mut claim, request, .. } = self;
        let owner = match result {
            WaitResult::Loaded(shared) => {
                let (owner, value) = (claim.owner.take(), V::clone(&shared));
                return Role::Served(after_dropping((owner, shared), value));
            }
            WaitResult::Failed(error) => {
                let (engine, key) = (claim.engine, take_key(claim.owner.take()));
                let may_be_stale = request.on_error == OnError::TakeStale;
                let stale = may_be_stale.then(|| engine.standby(request.hash.of(&key), request.traffic));
                return match after_dropping(key, stale.flatten()) {
                    Some(value) => Role::Offered(Box::new(Offer { engine, value, otherwise: Err(error) })),
                    None => Role::Failed(error),
                };
            }
            WaitResult::Retry => claim.owner.take(),
            WaitResult::TakeOver => {
                claim.owner().resume();
                if request.work == Work::Compute || claim.take_over_load() {
                    return Role::Lead(claim);
                }
                claim.give_up()
            }
        };
        claim.engine.join_again(request, take_key(owner), 0)
    }
}

impl<K: Eq, V: Clone, O: Order> Claim<'_, K, V, O> {
    /// False if the key has changed, or another load has begun, since the claim was passed on.
    fn take_over_load(&self) -> bool {
        let mut locked = self.lock();
        if !locked.claims().is_open(self.terms.ticket) {
            return false;
        }
        if self.engine.config.expiry.load_patience != NEVER {
            let (closes_at, _) = self.engine.begin_load(&mut locked, None);
            locked.claims().limit(self.terms.ticket, closes_at, None);
        }
        locked.claims().stands(self.terms.ticket, Presence::Absent)
    }
}

fn take_key<K>(owner: Option<Arc<Owner<K>>>) -> K {
    Owner::take_key(&mut owner.expect("a wait ends once"))
}
