//! A caller's hold on its claim, whatever the work: giving it up, and storing a value under it.

use std::num::NonZeroUsize;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;
use std::thread;

use super::shards::Engine;
use super::write::{Reservation, Reserved};
use crate::clock::Nanos;
use crate::policy::{Order, Traffic};
use crate::shard::{Handover, Locked, Owner, Presence, SharedError, Ticket, WaitResult, Writing};
use crate::slots::{Key, KeyHash};
use crate::store::{Attributes, Cleanup, Entry, Lifetime};

/// Dropping it unfinished lets a waiter take over.
pub struct Claim<'a, K, V, O: Order> {
    pub(super) engine: &'a Engine<K, V, O>,
    pub(super) terms: Terms,
    /// `None` once the claim has ended.
    pub(super) owner: Option<Arc<Owner<K>>>,
}

#[derive(Clone, Copy)]
pub(super) struct Terms {
    pub hash: KeyHash,
    pub ticket: Ticket,
    pub lifetime: Option<Lifetime>,
    pub traffic: Traffic,
    /// Once a loader has begun, and so can fail: the time, if that is wanted, and the keys that share it.
    pub start: Option<(Option<Nanos>, NonZeroUsize)>,
}

/// How work ends that stores nothing.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Ending {
    /// With an error or a panic.
    Failed,
    Abandoned,
}

impl<K, V, O: Order> Drop for Claim<'_, K, V, O> {
    #[inline]
    fn drop(&mut self) {
        if self.owner.is_some() {
            self.give_up();
        }
    }
}

impl<'a, K, V, O: Order> Claim<'a, K, V, O> {
    #[inline]
    pub(super) fn new(
        engine: &'a Engine<K, V, O>,
        hash: KeyHash,
        (ticket, owner): (Ticket, Arc<Owner<K>>),
    ) -> Self {
        let terms = Terms { hash, ticket, lifetime: None, traffic: Traffic::Ordinary, start: None };
        Self { engine, terms, owner: Some(owner) }
    }

    #[inline]
    pub fn owner(&self) -> &Owner<K> {
        self.owner.as_ref().expect("the claim has not ended")
    }

    #[inline]
    pub fn key(&self) -> Key<'_, K> {
        self.terms.hash.of(self.owner().key())
    }

    #[inline]
    pub(super) fn lock(&self) -> Locked<'a, K, V, O> {
        self.engine.shards[self.terms.hash.shard].lock()
    }

    #[cold]
    pub(super) fn give_up(&mut self) -> Option<Arc<Owner<K>>> {
        self.end(if thread::panicking() { Ending::Failed } else { Ending::Abandoned }, None)
    }

    #[cold]
    pub(super) fn end(&mut self, ending: Ending, error: Option<&SharedError>) -> Option<Arc<Owner<K>>> {
        // The claim must end even if the user's code panics, and this may be its `Drop`.
        let mut dismissed = Handover::NONE;
        let schedule = || {
            self.schedule_retry(
                &mut self.engine.shards[self.terms.hash.shard].write(),
                ending,
                &mut dismissed,
            )
        };
        let scheduled =
            (self.owner.is_some() && self.has_retries()).then(|| catch_unwind(AssertUnwindSafe(schedule)));
        let (owner, mut locked) = (self.owner.take()?, self.lock());
        locked.metadata().counters.failed_loads += u64::from(self.terms.start.is_some());
        let handover = locked.claims().give_up(self.terms.ticket, &owner, error);
        drop(locked);
        handover.answer(|| error.cloned().map_or(WaitResult::Retry, WaitResult::Failed));
        match scheduled {
            Some(Err(panic)) if !thread::panicking() => resume_unwind(panic),
            _ => Some(owner),
        }
    }

    /// `engine` must be the one that this borrows.
    pub fn detach(mut self, engine: &Arc<Engine<K, V, O>>) -> DetachedClaim<K, V, O> {
        self.owner().suspend();
        DetachedClaim { engine: Arc::clone(engine), terms: self.terms, owner: self.owner.take() }
    }
}

impl<'a, K: Eq, V, O: Order> Claim<'a, K, V, O> {
    /// Finds the value a place, and ends the claim, unless the value may not be stored.
    #[inline(always)]
    pub(super) fn reserve(
        &self,
        (value, attributes): (&V, Attributes),
        handover: &mut Handover<K, V>,
        cleanup: &mut Cleanup<'_, K, V>,
    ) -> Reserved<'a, K, V, O> {
        let (ticket, key) = (self.terms.ticket, self.key());
        loop {
            let (mut writing, reservation) =
                self.engine.reserve(None, (key, attributes), Some((ticket, handover)), cleanup);
            let judges =
                if reservation.is_some() { Vec::new() } else { writing.claims().take_judges(ticket) };
            if judges.is_empty() {
                return (writing, reservation);
            }
            drop(writing);
            let matched =
                judges.into_iter().find(|(_, matches)| matches(key.query, value)).map(|(since, _)| since);
            if let Some(since) = matched {
                let mut writing = self.engine.shards[key.hash.shard].write();
                // Those who came after the sweep must not get what it would have removed.
                writing.claims().dismiss_from(ticket, since, handover);
                return (writing, None);
            }
        }
    }

    /// Returns the key's old value.
    #[inline(always)]
    pub(super) fn fill(
        &mut self,
        (mut writing, reservation): (Writing<'_, K, V, O>, Reservation),
        value: V,
        cleanup: &mut Cleanup<'_, K, V>,
    ) -> Option<Entry<K, V>> {
        let key = writing.claims().take_key(self.owner.take().expect("a claim stores one value"));
        self.engine.fill(writing, reservation, (key, value), cleanup)
    }

    /// Removes the key. `None` if it has changed meanwhile.
    pub(super) fn remove(&self, cleanup: &mut Cleanup<'_, K, V>) -> Option<Option<Entry<K, V>>> {
        let (ticket, key) = (self.terms.ticket, self.key());
        let mut writing = self.engine.write_key(key);
        let stands = writing.claims().stands(ticket, Presence::Present);
        stands.then(|| self.engine.remove_from(writing, key, cleanup))
    }
}

/// A [`Claim`] that borrows nothing.
pub struct DetachedClaim<K, V, O: Order> {
    engine: Arc<Engine<K, V, O>>,
    terms: Terms,
    owner: Option<Arc<Owner<K>>>,
}

impl<K, V, O: Order> DetachedClaim<K, V, O> {
    pub fn key(&self) -> &K {
        self.owner.as_ref().expect("it has not been attached").key()
    }

    /// Only the first result holds the claim.
    pub fn attach(&mut self) -> Claim<'_, K, V, O> {
        Claim { engine: &self.engine, terms: self.terms, owner: self.owner.take() }
    }
}

impl<K, V, O: Order> Drop for DetachedClaim<K, V, O> {
    fn drop(&mut self) {
        drop(self.attach());
    }
}
