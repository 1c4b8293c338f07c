//! Who gets a key's claim, and who waits for it.

use std::future::poll_fn;
use std::sync::Arc;
use std::task::{Poll, Waker};
use std::time::Duration;

use super::claim::Claim;
use super::shards::Engine;
use crate::policy::{Order, Traffic};
use crate::shard::{
    Caller, Drainer, ErrorType, Locked, Owner, Presence, SharedError, WaitResult, Waiting, Work,
};
use crate::slots::KeyHash;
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
}

/// What a caller must do.
pub enum Role<'a, K, V, O: Order> {
    /// Nothing: it has the value.
    Served(V),
    /// Nothing: the load that it waited for has failed.
    Failed(SharedError),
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
        let Request { hash, work, need, lifetime, traffic, caller, waiting, error_type } = request;
        let (lookup, counting) =
            (hash.of(&key), if work == Work::Compute { Counting::Peek } else { Counting::Use });
        let mut locked = self.shards[hash.shard].lock();
        let mut found = locked.find_to_insert(lookup);
        let is_dead = |locked: &mut Locked<'_, K, V, O>, slot| {
            locked.with(|contents, _| !contents.is_live_for(slot, counting))
        };
        if found.take_if(|slot| is_dead(&mut locked, *slot)).is_some() && caller == Caller::Single {
            // Its listener may undo what the work is about to do, such as create a file.
            drop(locked);
            self.reclaim_key(hash, &key);
            locked = self.shards[hash.shard].lock();
            found = locked.find_to_insert(lookup).filter(|&slot| !is_dead(&mut locked, slot));
        }
        if let (Some(slot), Need::Missing) = (found, need) {
            locked.drain(Drainer::Caller);
            let value = locked.with(|contents, metadata| share_entry(contents, metadata, slot, traffic));
            return Role::Served(after_dropping((locked, key), value));
        }
        let claim = |opened| {
            let mut claim = Claim::new(self, hash, opened);
            (claim.terms.lifetime, claim.terms.traffic) = (lifetime, traffic);
            claim
        };
        let presence = Presence::of(found);
        let awaited = if work == Work::OrInsert { Work::Load } else { work };
        let claims = locked.claims();
        let running = (!claims.is_empty()).then(|| claims.running(lookup, awaited, waiting, presence));
        match running.unwrap_or((None, 0)) {
            (_, 1..) if need == Need::Refresh => Role::AlreadyRefreshing,
            (Some(ticket), loads) if loads > stalled && work != Work::OrInsert => {
                reached(if work == Work::Compute { Branch::WaitedForTurn } else { Branch::JoinedLoad });
                let (owner, signal) = locked.claims().enqueue(ticket, key, (caller, waiting, error_type));
                Role::Wait(Box::new(Follower { claim: claim((ticket, owner)), request, loads, signal }))
            }
            _ => {
                locked.with(|contents, metadata| prefetch_victim(contents, metadata));
                Role::Lead(claim(locked.claims().open(work, Some((hash.fingerprint, key)), presence)))
            }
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
            WaitResult::Failed(error) => return Role::Failed(after_dropping(claim.owner.take(), error)),
            WaitResult::Retry => claim.owner.take(),
            WaitResult::TakeOver => {
                claim.owner().resume();
                if request.work == Work::Compute
                    || claim.lock().claims().stands(claim.terms.ticket, Presence::Absent)
                {
                    return Role::Lead(claim);
                }
                claim.give_up(None)
            }
        };
        claim.engine.join_again(request, take_key(owner), 0)
    }
}

fn take_key<K>(owner: Option<Arc<Owner<K>>>) -> K {
    Owner::take_key(&mut owner.expect("a wait ends once"))
}
