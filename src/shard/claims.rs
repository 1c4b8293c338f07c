//! Values that callers are preparing with no lock held: loads, updates, computations and restores.
//!
//! Each may be stored only if nobody has written or removed its key meanwhile. Such a write marks
//! the claim as void, and only its owner removes it, so no key is ever dropped under the lock.

use std::collections::BTreeMap;
use std::num::NonZeroU64;
use std::ops::RangeInclusive;
use std::sync::Arc;

use equivalent::Equivalent;

use super::loader_thread::{Load, Waiting};
use super::restores::Restores;
use super::turns::{TurnTicket, Turns};
use super::updates::{UpdateTicket, Updates};
use super::waiters::{ErrorType, Queue, SharedError, Takeover, WaitResult, Waiter, Waiters};
use crate::slots::Fingerprint;

/// Names one claim.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Ticket {
    fingerprint: u32,
    number: u64,
}

struct Claim<K, V> {
    is_void: bool,
    waiters: Option<Box<Queue<V>>>,
    /// The last waiter that was told to take over.
    successor: Option<NonZeroU64>,
    load: Arc<Load<K>>,
}

/// The loads of one key whose results can still be stored. There are several only if a caller could not wait.
pub struct Running {
    pub oldest: Ticket,
    pub count: u32,
    /// Whether one of them cannot finish while the caller waits.
    pub is_held_up: bool,
}

/// What is left to do for a claim that its owner has given up. Drop it with no lock held.
#[must_use]
pub struct Handover<K, V> {
    successor: Option<Arc<Waiter<V>>>,
    failed: Option<(Queue<V>, SharedError)>,
    _ended: Option<Claim<K, V>>,
}

impl<K, V> Drop for Handover<K, V> {
    fn drop(&mut self) {
        self.successor.iter().for_each(|successor| successor.notify(WaitResult::TakeOver));
        if let Some((queue, error)) = &mut self.failed {
            queue.notify_all(|| WaitResult::Failed(Arc::clone(error)));
        }
    }
}

#[repr(C)]
pub struct Claims<K, V> {
    /// Apart from the rest, since a shard seldom has more than one.
    newest: Option<(Ticket, Claim<K, V>)>,
    /// Numbers both claims and waiters.
    issued: u64,
    older: BTreeMap<Ticket, Claim<K, V>>,
    /// Every load, turn or restore with a number up to this is void.
    void_through: u64,
    write_claims: Option<Box<WriteClaims<K>>>,
}

/// The claims of updates, computations and restores, which many caches never see.
struct WriteClaims<K> {
    updates: Updates,
    turns: Turns<K>,
    restores: Restores,
}

impl<K, V> Default for Claims<K, V> {
    fn default() -> Self {
        Self { newest: None, issued: 0, older: BTreeMap::new(), void_through: 0, write_claims: None }
    }
}

impl<K, V> Claims<K, V> {
    #[inline]
    pub fn is_empty(&self) -> bool {
        !self.has_loads()
            && self.write_claims.as_ref().is_none_or(|write_claims| {
                write_claims.updates.is_empty()
                    && write_claims.turns.is_empty()
                    && write_claims.restores.is_empty()
            })
    }

    #[inline]
    fn has_loads(&self) -> bool {
        self.newest.is_some() || !self.older.is_empty()
    }

    pub fn claim_update(&mut self, fingerprint: Fingerprint) -> UpdateTicket {
        self.issued += 1;
        let ticket = UpdateTicket(self.issued);
        self.updates().add(ticket, fingerprint);
        ticket
    }

    fn write_claims(&mut self) -> &mut WriteClaims<K> {
        self.write_claims.get_or_insert_with(|| {
            Box::new(WriteClaims {
                updates: Updates::default(),
                turns: Turns::default(),
                restores: Restores::default(),
            })
        })
    }

    pub fn updates(&mut self) -> &mut Updates {
        &mut self.write_claims().updates
    }

    /// See [`Updates::holds_back`].
    #[inline]
    pub fn holds_back(&self, fingerprint: Fingerprint, waited: u32) -> bool {
        self.write_claims
            .as_ref()
            .is_some_and(|write_claims| write_claims.updates.holds_back(fingerprint, waited))
    }

    pub fn join_line(
        &mut self,
        fingerprint: Fingerprint,
        load: &Arc<Load<K>>,
        waiting: Waiting,
    ) -> (TurnTicket, Option<Arc<Waiter<()>>>)
    where
        K: Eq,
    {
        self.issued += 1;
        let number = self.issued;
        self.write_claims().turns.join(fingerprint, number, load, waiting)
    }

    pub fn leave_line(&mut self, ticket: TurnTicket) -> Option<Arc<Waiter<()>>> {
        self.write_claims().turns.leave(ticket)
    }

    /// The holder of the turn is reading its key.
    pub fn begin_turn(&mut self, ticket: TurnTicket) {
        self.issued += 1;
        let now = self.issued;
        self.write_claims().turns.note_read(ticket, now);
    }

    pub fn is_turn_valid(&mut self, ticket: TurnTicket) -> bool {
        self.write_claims().turns.read_at(ticket) > self.void_through
    }

    #[inline]
    pub fn claim_load(&mut self, fingerprint: Fingerprint, load: &Arc<Load<K>>) -> Ticket {
        self.issued += 1;
        let ticket = Ticket { fingerprint: fingerprint.bits(), number: self.issued };
        let claim = Claim { is_void: false, waiters: None, successor: None, load: Arc::clone(load) };
        if let Some((ticket, claim)) = self.newest.replace((ticket, claim)) {
            self.older.insert(ticket, claim);
        }
        ticket
    }

    #[inline]
    pub fn running(&mut self, fingerprint: Fingerprint, key: &K, waiting: Waiting) -> Option<Running>
    where
        K: Eq,
    {
        let mut running: Option<Running> = None;
        self.for_each_valid(fingerprint, key, |oldest, claim| {
            let (count, is_held_up) =
                running.take().map_or((0, false), |so_far| (so_far.count, so_far.is_held_up));
            let is_held_up = is_held_up || claim.load.loader_thread.is_held_up_by(waiting);
            running = Some(Running { oldest, count: count + 1, is_held_up });
        });
        running
    }

    #[inline]
    pub fn is_valid(&mut self, ticket: Ticket) -> bool {
        ticket.number > self.void_through && self.get(ticket).is_some_and(|claim| !claim.is_void)
    }

    /// Whether a `compute` has read the key and may still write it.
    #[inline]
    pub fn is_being_computed(&mut self, fingerprint: Fingerprint, key: &K) -> bool
    where
        K: Eq,
    {
        let void_through = self.void_through;
        self.write_claims
            .as_mut()
            .is_some_and(|write_claims| write_claims.turns.is_read_after(void_through, fingerprint, key))
    }

    /// The key is being written or removed.
    #[inline]
    pub fn void<Q>(&mut self, fingerprint: Fingerprint, key: &Q)
    where
        Q: Equivalent<K> + ?Sized,
    {
        if let Some(write_claims) = &mut self.write_claims {
            write_claims.updates.void(fingerprint);
            write_claims.turns.void(fingerprint, key);
            write_claims.restores.note_write(fingerprint);
        }
        self.for_each_valid(fingerprint, key, |_, claim| claim.is_void = true);
    }

    /// Like [`void`](Self::void), for a loaded value, which is as good for those who wait for other loads.
    /// No load is stored during a turn, so it has none to void.
    #[inline]
    pub fn void_and_take_waiters(&mut self, fingerprint: Fingerprint, key: &K, waiters: &mut Waiters<V>)
    where
        K: Eq,
    {
        if let Some(write_claims) = &mut self.write_claims {
            write_claims.updates.void(fingerprint);
            write_claims.restores.note_write(fingerprint);
        }
        self.for_each_valid(fingerprint, key, |_, claim| {
            claim.is_void = true;
            waiters.take_from(&mut claim.waiters);
        });
    }

    /// An update needs no telling: it notices if its entry has gone.
    pub fn void_all(&mut self) {
        self.void_through = self.issued;
    }

    /// Removes the claim if it is still there. Its owner must still hold the key.
    #[inline]
    pub fn withdraw(&mut self, ticket: Ticket, waiters: &mut Waiters<V>) {
        if let Some(mut claim) = self.remove(ticket) {
            waiters.take_from(&mut claim.waiters);
        }
    }

    /// Passes the claim to one waiter, so that a failure wakes no other. Without a waiter it ends. So
    /// does a void one, as its waiters may find a value or a newer load.
    /// Those who accept the `error` get that instead.
    pub fn give_up(&mut self, ticket: Ticket, error: Option<&SharedError>) -> Handover<K, V> {
        let failed = error.and_then(|error| {
            Some((self.get(ticket)?.waiters.as_mut()?.split_off(error), Arc::clone(error)))
        });
        let is_valid = self.is_valid(ticket);
        let successor = self.get(ticket).filter(|_| is_valid).and_then(|claim| {
            let successor = claim.waiters.as_mut()?.pop_successor()?;
            claim.successor = NonZeroU64::new(successor.number);
            claim.load.loader_thread.suspend_on(successor.thread);
            Some(successor)
        });
        let ended = if successor.is_none() { self.remove(ticket) } else { None };
        Handover { successor, failed, _ended: ended }
    }

    /// Makes the successor the owner, and returns the failed load. `None` if the claim has become void.
    pub fn take_over(&mut self, ticket: Ticket, load: &Arc<Load<K>>) -> Option<Arc<Load<K>>> {
        let is_valid = self.is_valid(ticket);
        Some(std::mem::replace(&mut self.get(ticket).filter(|_| is_valid)?.load, Arc::clone(load)))
    }

    pub fn enqueue(
        &mut self,
        ticket: Ticket,
        waiting: Waiting,
        error_type: ErrorType,
        takeover: Takeover,
    ) -> Arc<Waiter<V>> {
        self.issued += 1;
        let waiter = Arc::new(Waiter::new(self.issued, waiting, error_type, takeover));
        self.get(ticket).expect("the claim was just found").waiters.get_or_insert_default().push(&waiter);
        waiter
    }

    /// False if the waiter has been taken out already, and so has a result coming.
    pub fn dequeue(&mut self, ticket: Ticket, waiter: &Waiter<V>) -> bool {
        self.get(ticket).and_then(|claim| claim.waiters.as_mut()?.remove(waiter)).is_some()
    }

    pub fn is_successor(&mut self, ticket: Ticket, waiter: &Waiter<V>) -> bool {
        self.get(ticket).is_some_and(|claim| claim.successor == NonZeroU64::new(waiter.number))
    }

    #[inline]
    fn get(&mut self, ticket: Ticket) -> Option<&mut Claim<K, V>> {
        match &mut self.newest {
            Some((newest, claim)) if *newest == ticket => Some(claim),
            _ => self.older.get_mut(&ticket),
        }
    }

    #[inline]
    fn remove(&mut self, ticket: Ticket) -> Option<Claim<K, V>> {
        let newest = self.newest.take_if(|(newest, _)| *newest == ticket);
        newest.map(|(_, claim)| claim).or_else(|| self.older.remove(&ticket))
    }

    #[inline]
    fn for_each_valid<Q>(
        &mut self,
        fingerprint: Fingerprint,
        key: &Q,
        visit: impl FnMut(Ticket, &mut Claim<K, V>),
    ) where
        Q: Equivalent<K> + ?Sized,
    {
        if self.has_loads() {
            let ticket = |number| Ticket { fingerprint: fingerprint.bits(), number };
            self.search(ticket(self.void_through + 1)..=ticket(u64::MAX), key, visit);
        }
    }

    /// Newest first. It stops at a void load of the key, since whatever voided that voided the older.
    #[inline(never)]
    fn search<Q>(
        &mut self,
        tickets: RangeInclusive<Ticket>,
        key: &Q,
        mut visit: impl FnMut(Ticket, &mut Claim<K, V>),
    ) where
        Q: Equivalent<K> + ?Sized,
    {
        let newest = self.newest.iter_mut().filter(|(ticket, _)| tickets.contains(ticket));
        let older = self.older.range_mut(tickets.clone()).rev();
        for (&ticket, claim) in newest.map(|(ticket, claim)| (&*ticket, claim)).chain(older) {
            match (key.equivalent(&claim.load.key), claim.is_void) {
                (true, true) => break,
                (true, false) => visit(ticket, claim),
                _ => {}
            }
        }
    }
}

/// Names one restore in one shard.
#[cfg(feature = "serde")]
#[derive(Clone, Copy)]
pub struct RestoreTicket(u64);

#[cfg(feature = "serde")]
impl<K, V> Claims<K, V> {
    pub fn begin_restore(&mut self) -> RestoreTicket {
        self.write_claims().restores.begin();
        self.issued += 1;
        RestoreTicket(self.issued)
    }

    /// Drop the result with no lock held.
    pub fn end_restore(&mut self) -> Option<Restores> {
        self.write_claims().restores.end()
    }

    pub fn may_restore(&mut self, ticket: RestoreTicket, fingerprint: Fingerprint) -> bool {
        ticket.0 > self.void_through && !self.write_claims().restores.is_written(fingerprint)
    }
}
