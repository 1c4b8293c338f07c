//! The one record of the work that callers do on a shard's keys with no lock held, and the one rule for
//! whether its value may be stored: [`Claims::note`] voids, and [`Claims::may_store`] decides.

use std::collections::{BTreeMap, BTreeSet};
use std::mem;
use std::num::NonZeroU64;
use std::ops::{RangeBounds, RangeInclusive};
use std::sync::Arc;

use equivalent::Equivalent;

use super::handover::{Handover, Judge, Leftover, Predicate};
use super::owner::{Owner, ThreadNumber, Waiting};
use super::waiters::{Caller, ErrorType, Queue, SharedError, WaitResult, Waiter};
use crate::clock::{NEVER, Nanos};
use crate::slots::{Fingerprint, Key};
use crate::store::Expiry;
use crate::sync::{FIRST_PATIENCE, Signal};

/// Loads come first, so that a search from the newest can stop at them.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Work {
    Load,
    /// Of a value that is at hand, so nobody waits for it and no sweep judges it.
    OrInsert,
    Compute,
    Update,
    /// It claims every key, under a fingerprint that no key has.
    #[cfg_attr(not(feature = "serde"), allow(dead_code, reason = "nothing begins one"))]
    Restore,
}

/// Names one claim.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Ticket {
    fingerprint: u32,
    pub work: Work,
    number: u64,
}

/// Whether a key has a live entry.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Presence {
    Absent,
    Present,
}

impl Presence {
    #[inline]
    pub fn of<T>(entry: Option<T>) -> Self {
        entry.map_or(Self::Absent, |_| Self::Present)
    }
}

/// What is happening to a key. Eviction and expiry are none of these.
pub enum Change<'a, K, V> {
    WrittenOrRemoved,
    /// The value is as good for those who wait for other loads of the key.
    Loaded(&'a mut Handover<K, V>),
    /// From a snapshot, which is older than any load.
    #[cfg_attr(not(feature = "serde"), allow(dead_code, reason = "nothing is restored"))]
    Restored,
    /// By the `retain` that has this number.
    Kept(u64),
    /// Its time to live now ends then.
    EndsAt(Nanos),
}

fn at_least_one(time: Nanos) -> NonZeroU64 {
    NonZeroU64::new(time).unwrap_or(NonZeroU64::MIN)
}

const VOID: u64 = 0;
const EVERY_KEY: u32 = 0;
const CLOSED: Nanos = 0;

struct Claim<K, V> {
    owner: Arc<Owner<K>>,
    /// The shard's number when the work last saw its key, or `VOID`.
    seen_at: u64,
    presence: Presence,
    /// The shard's `retains` then, and one more for each that has kept the key since.
    retains: u64,
    /// For how many rounds others wait, so that they cannot make the work start again for ever. It doubles
    /// each time that they do. They do not wait without end, since the user's code may need them.
    patience: u32,
    /// When a load stops taking waiters, and `CLOSED` once a caller has seen that it has.
    closes_at: Nanos,
    /// For a refresh, when its entry expires. For a `compute` or an update, the end of a time to live that has
    /// been set since it read the key.
    entry_ends_at: Option<NonZeroU64>,
    extras: Option<Box<Extras<K, V>>>,
}

/// What most claims never need.
struct Extras<K, V> {
    waiters: Queue<K, V>,
    /// Those that have yet to see the work's value.
    judges: Vec<Judge<K, V>>,
    /// For a restore, the fingerprints that have been written or removed. A false alarm costs only an entry.
    written: BTreeSet<u32>,
}

impl<K, V> Extras<K, V> {
    #[cold]
    fn hand_over(self, handover: &mut Handover<K, V>) {
        handover.0.extend([
            Leftover::Sharers(self.waiters),
            Leftover::Judges(self.judges),
            Leftover::Written(self.written),
        ]);
    }
}

impl<K, V> Claim<K, V> {
    fn extras(&mut self) -> &mut Extras<K, V> {
        let none = || Extras { waiters: Queue::default(), judges: Vec::new(), written: BTreeSet::new() };
        self.extras.get_or_insert_with(|| Box::new(none()))
    }

    #[cold]
    fn add_judges(&mut self, work: Work, judges: &[Judge<K, V>]) {
        if !matches!(work, Work::OrInsert | Work::Update) {
            self.extras().judges.extend_from_slice(judges);
        }
    }

    fn takes_waiters(&mut self, presence: Presence, expiry: &Expiry) -> bool {
        let has_expired = || self.entry_ends_at.is_some_and(|end| expiry.has_come(end.get()));
        if expiry.has_come(self.closes_at) || presence == Presence::Absent && has_expired() {
            self.closes_at = CLOSED;
        }
        self.closes_at != CLOSED
    }

    fn ask_for_patience(&mut self) {
        self.patience = self.patience.saturating_mul(2).max(FIRST_PATIENCE);
    }
}

/// The sweeps that a shard has seen.
#[derive(Clone, Copy, Default)]
struct Sweeps {
    cleared_at: u64,
    retains: u64,
}

impl Sweeps {
    /// Whether nothing has happened that the work should have seen.
    #[inline]
    fn spare<K, V>(self, work: Work, claim: &Claim<K, V>, presence: Presence) -> bool {
        let is_present = presence == Presence::Present;
        match work {
            // A `retain` that has yet to keep a key which is still there will see the new value.
            Work::Load => claim.seen_at > self.cleared_at && (claim.retains == self.retains || is_present),
            Work::OrInsert => claim.seen_at != VOID || !is_present,
            Work::Compute => claim.seen_at > self.cleared_at,
            Work::Update => claim.seen_at != VOID && claim.presence == presence,
            Work::Restore => claim.seen_at > self.cleared_at && claim.retains == self.retains && !is_present,
        }
    }
}

#[repr(C, align(64))]
pub struct Claims<K, V> {
    /// Apart from the rest, since a shard seldom has more than one.
    newest: Option<(Ticket, Claim<K, V>)>,
    older: BTreeMap<Ticket, Claim<K, V>>,
    /// Numbers claims, waiters and sweeps.
    issued: u64,
    updates: u32,
    has_load_patience: bool,
    sweeps: Sweeps,
    /// Those of the `remove_where` calls that have not returned.
    judges: Vec<Judge<K, V>>,
    spare: Option<Arc<Owner<K>>>,
    /// The keys' `Eq`, for callers who lack that bound. It is set with the first claim.
    are_equal: fn(&K, &K) -> bool,
}

/// A key from the table, comparable with those of the claims.
pub struct EntryKey<'a, K>(&'a K, fn(&K, &K) -> bool);

impl<K> Equivalent<K> for EntryKey<'_, K> {
    fn equivalent(&self, key: &K) -> bool {
        self.1(self.0, key)
    }
}

impl<K, V> Claims<K, V> {
    #[cold]
    pub(super) fn new() -> Box<Self> {
        let (newest, older, issued, updates, has_load_patience, sweeps, judges, spare) = Default::default();
        Box::new(Self {
            newest,
            older,
            issued,
            updates,
            has_load_patience,
            sweeps,
            judges,
            spare,
            are_equal: |_, _| false,
        })
    }

    pub fn comparable<'a>(&self, key: &'a K) -> EntryKey<'a, K> {
        EntryKey(key, self.are_equal)
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.newest.is_none() && self.older.is_empty()
    }

    /// A restore has no key.
    #[inline(always)]
    pub fn open(
        &mut self,
        work: Work,
        key: Option<(Fingerprint, K)>,
        presence: Presence,
    ) -> (Ticket, Arc<Owner<K>>)
    where
        K: Eq,
    {
        self.are_equal = K::eq;
        let (fingerprint, key) = key.map_or((EVERY_KEY, None), |(print, key)| (print.bits(), Some(key)));
        let mut owner = self.spare.take().unwrap_or_else(|| Arc::new(Owner::new(None, 0)));
        Arc::get_mut(&mut owner).expect("a spare is not shared").key = key;
        owner.resume();
        let (seen_at, retains) = (self.issue(), self.sweeps.retains);
        self.updates += u32::from(work == Work::Update);
        let patience = if work == Work::Update { FIRST_PATIENCE } else { 0 };
        let ticket = Ticket { fingerprint, work, number: seen_at };
        if self.newest.is_some() {
            self.set_newest_aside();
        }
        let claim = Claim {
            owner: Arc::clone(&owner),
            seen_at,
            presence,
            retains,
            patience,
            closes_at: NEVER,
            entry_ends_at: None,
            extras: None,
        };
        let (_, claim) = self.newest.get_or_insert((ticket, claim));
        if !self.judges.is_empty() {
            claim.add_judges(work, &self.judges);
        }
        (ticket, owner)
    }

    #[inline(never)]
    fn set_newest_aside(&mut self) {
        self.older.extend(self.newest.take());
    }

    /// The work is looking at its key afresh.
    pub fn renew(&mut self, ticket: Ticket, presence: Presence, handover: &mut Handover<K, V>) {
        let (seen_at, retains, judges) = (self.issue(), self.sweeps.retains, self.judges.clone());
        let claim = self.get(ticket);
        (claim.seen_at, claim.presence, claim.retains, claim.entry_ends_at) =
            (seen_at, presence, retains, None);
        if ticket.work == Work::Update {
            claim.ask_for_patience();
        } else if claim.extras.is_some() {
            claim.patience = 0;
            handover.0.push(Leftover::Judges(mem::replace(&mut claim.extras().judges, judges)));
        }
    }

    /// Says until when a load takes waiters.
    pub fn limit(&mut self, ticket: Ticket, closes_at: Nanos, refreshed_entry_ends_at: Option<Nanos>) {
        self.has_load_patience |= closes_at != NEVER;
        let claim = self.get(ticket);
        (claim.closes_at, claim.entry_ends_at) = (closes_at, refreshed_entry_ends_at.map(at_least_one));
    }

    /// The load takes no more waiters, and none inherits it.
    pub fn close(&mut self, ticket: Ticket) {
        self.get(ticket).closes_at = CLOSED;
    }

    pub fn is_open(&mut self, load: Ticket) -> bool {
        self.get(load).closes_at != CLOSED
    }

    /// Those who wait for overtaken loads of the key are to try again.
    pub fn dismiss_overtaken(
        &mut self,
        newer: Ticket,
        key: Key<'_, impl Equivalent<K>>,
        handover: &mut Handover<K, V>,
    ) {
        handover.0.extend(self.take_waiters(key, ..newer.number).map(Leftover::Dismissed));
    }

    /// A newer load has a result that it does not store. The overtaken may not store theirs either.
    pub fn void_overtaken(
        &mut self,
        newer: Ticket,
        key: Key<'_, impl Equivalent<K>>,
        handover: &mut Handover<K, V>,
    ) {
        let overtaken =
            self.of_key(key, Work::Load..=Work::Load).filter(|(load, _)| load.number < newer.number);
        overtaken.for_each(|(_, claim)| claim.seen_at = VOID);
        self.dismiss_overtaken(newer, key, handover);
    }

    /// Under a patience, those of every load of the key with such a number, void or not, since any may hang.
    fn take_waiters(
        &mut self,
        key: Key<'_, impl Equivalent<K> + ?Sized>,
        numbers: impl RangeBounds<u64>,
    ) -> impl Iterator<Item = Queue<K, V>> {
        let loads =
            self.has_load_patience.then(|| self.among(key.hash.fingerprint.bits(), Work::Load..=Work::Load));
        let loads = loads.into_iter().flatten();
        loads
            .filter(move |(ticket, claim)| {
                numbers.contains(&ticket.number) && key.query.equivalent(claim.owner.key())
            })
            .filter_map(|(_, claim)| Some(mem::take(&mut claim.extras.as_mut()?.waiters)))
    }

    pub fn is_refresh(&mut self, load: Ticket) -> bool {
        self.get(load).entry_ends_at.is_some()
    }

    /// The end of a time to live that has been set since a `compute` or an update read the key.
    pub fn new_end_of_life(&mut self, ticket: Ticket) -> Option<Nanos> {
        self.get(ticket).entry_ends_at.map(NonZeroU64::get)
    }

    pub fn is_held_by(&mut self, ticket: Ticket, owner: &Owner<K>) -> bool {
        self.find(ticket).is_some_and(|claim| std::ptr::eq(&*claim.owner, owner))
    }

    /// Every write and removal of a key comes through here.
    #[inline]
    pub fn note(&mut self, key: Key<'_, impl Equivalent<K> + ?Sized>, change: Change<'_, K, V>) {
        if !self.is_empty() {
            self.void(key, change);
        }
    }

    #[inline(never)]
    fn void(&mut self, key: Key<'_, impl Equivalent<K> + ?Sized>, mut change: Change<'_, K, V>) {
        let sweeps = self.sweeps;
        for (ticket, claim) in self.of_key(key, Work::Load..=Work::Update) {
            let is_current = sweeps.spare(ticket.work, claim, Presence::Absent);
            match (&mut change, ticket.work) {
                (Change::Kept(retain), _) => claim.retains += u64::from(claim.seen_at < *retain),
                (&mut Change::EndsAt(end), Work::Load | Work::OrInsert) => {
                    claim.entry_ends_at = claim.entry_ends_at.min(Some(at_least_one(end)));
                }
                (&mut Change::EndsAt(end), _) => claim.entry_ends_at = Some(at_least_one(end)),
                (Change::Restored, Work::Load) if is_current => {}
                (Change::Loaded(handover), Work::Load) if is_current && claim.extras.is_some() => {
                    handover.0.push(Leftover::Sharers(mem::take(&mut claim.extras().waiters)));
                    claim.seen_at = VOID;
                }
                _ => claim.seen_at = VOID,
            }
        }
        if let Change::Loaded(handover) = &mut change {
            handover.0.extend(self.take_waiters(key, ..).map(Leftover::Sharers));
        }
        if matches!(change, Change::WrittenOrRemoved | Change::Loaded(_)) {
            for (_, restore) in self.among(EVERY_KEY, Work::Restore..=Work::Restore) {
                restore.extras().written.insert(key.hash.fingerprint.bits());
            }
        }
    }

    /// Whether the key is as the work saw it, as far as that matters to such work.
    #[inline]
    pub fn stands(&mut self, ticket: Ticket, presence: Presence) -> bool {
        self.sweeps.spare(ticket.work, self.get(ticket), presence)
    }

    /// If not, it may be for want of [judging](Self::take_judges).
    #[inline]
    pub fn may_store(
        &mut self,
        ticket: Ticket,
        key: Key<'_, impl Equivalent<K>>,
        presence: Presence,
    ) -> bool {
        let objects = |extras: &Extras<K, V>| {
            !extras.judges.is_empty() || extras.written.contains(&key.hash.fingerprint.bits())
        };
        let (sweeps, is_alone, claim) = (self.sweeps, self.older.is_empty(), self.get(ticket));
        // A `compute` that has read the key will store a value that knows nothing of a load's.
        let has_read = |(_, claim): (_, &mut Claim<K, V>)| sweeps.spare(Work::Compute, claim, presence);
        sweeps.spare(ticket.work, claim, presence)
            && !claim.extras.as_deref().is_some_and(objects)
            && (is_alone
                || matches!(ticket.work, Work::Compute | Work::Update)
                || !self.any(key, Work::Compute, has_read))
    }

    /// Whether a write that has waited this many rounds for an update of its key must wait another.
    #[inline]
    pub fn holds_back(&mut self, key: Key<'_, impl Equivalent<K> + ?Sized>, waited: u32) -> bool {
        let holds_back = |(_, update): (_, &mut Claim<K, V>)| {
            waited < update.patience && !update.owner.is_held_up_by(Waiting::Async)
        };
        self.updates > 0 && self.any(key, Work::Update, holds_back)
    }

    /// Ends a claim whose work is done. A `compute` passes its turn on, and a load's waiters share its value.
    #[inline(always)]
    pub fn end(&mut self, ticket: Ticket, handover: &mut Handover<K, V>) {
        if ticket.work == Work::Compute && self.pass_on(ticket, handover) {
            return;
        }
        self.updates -= u32::from(ticket.work == Work::Update);
        match &mut self.newest {
            Some((newest, claim)) if newest.number == ticket.number && claim.extras.is_none() => {
                self.newest = None
            }
            _ => self.end_shared(ticket, handover),
        }
    }

    #[inline(never)]
    fn end_shared(&mut self, ticket: Ticket, handover: &mut Handover<K, V>) {
        let newest = self.newest.take_if(|(newest, _)| newest.number == ticket.number);
        let claim = newest.map(|(_, claim)| claim).or_else(|| self.older.remove(&ticket));
        claim.and_then(|claim| claim.extras).into_iter().for_each(|extras| extras.hand_over(handover));
    }

    /// Takes the key back from a claim that has ended, and keeps its allocation for the next.
    #[inline]
    pub fn take_key(&mut self, mut owner: Arc<Owner<K>>) -> K {
        let key = Owner::take_key(&mut owner);
        self.spare = Some(owner);
        key
    }

    /// For an owner or a waiter that leaves without a value. Those who accept the `error` share it. One other
    /// inherits the claim, so that a failure wakes no more; but those of a void or closed load may find a newer value.
    pub fn give_up(
        &mut self,
        ticket: Ticket,
        owner: &Arc<Owner<K>>,
        error: Option<&SharedError>,
    ) -> Handover<K, V> {
        let mut handover = Handover::NONE;
        if !self.is_held_by(ticket, owner) {
            handover.0.extend(self.dequeue(ticket, owner).map(Leftover::Waiter));
            return handover;
        }
        let sharers = error.map(|error| self.get(ticket).extras().waiters.split_off_accepting(error));
        handover.0.extend(sharers.map(Leftover::Sharers));
        if ticket.work == Work::Load {
            if self.is_open(ticket)
                && self.stands(ticket, Presence::Absent)
                && self.pass_on(ticket, &mut handover)
            {
                return handover;
            }
            self.dismiss_from(ticket, 0, &mut handover);
        }
        self.end(ticket, &mut handover);
        handover
    }

    fn pass_on(&mut self, ticket: Ticket, handover: &mut Handover<K, V>) -> bool {
        let claim = self.get(ticket);
        let Some(mut heir) = claim.extras.as_mut().and_then(|extras| extras.waiters.pop_successor()) else {
            return false;
        };
        (claim.owner, heir.result) = (heir.owner.take().expect("a waiter has a key"), WaitResult::TakeOver);
        handover.0.push(Leftover::Waiter(heir));
        match ticket.work {
            // Until the heir reads the key.
            Work::Compute => claim.seen_at = VOID,
            _ => self.renew(ticket, Presence::Absent, handover),
        }
        true
    }

    /// The oldest claim that a caller could wait for, unless one needs its thread, and how many there are.
    /// There are several only if a caller could not wait.
    #[inline(never)]
    pub fn running(
        &mut self,
        key: Key<'_, impl Equivalent<K>>,
        work: Work,
        waiting: Waiting,
        (presence, expiry): (Presence, &Expiry),
    ) -> (Option<Ticket>, u32) {
        let (sweeps, mut oldest, mut count, mut is_held_up) = (self.sweeps, None, 0, false);
        for (ticket, claim) in self.of_key(key, work..=work) {
            if work == Work::Load
                && !(sweeps.spare(work, claim, presence) && claim.takes_waiters(presence, expiry))
            {
                break;
            }
            let needs_this_thread = claim.owner.is_held_up_by(waiting)
                || (work, waiting) == (Work::Compute, Waiting::Blocking)
                    && claim.extras().waiters.has_task_of_this_thread();
            (oldest, count) = (if needs_this_thread { oldest } else { Some(ticket) }, count + 1);
            // Another load of the key may be waiting for this one.
            is_held_up |= needs_this_thread && work == Work::Load;
        }
        (oldest.filter(|_| !is_held_up), count)
    }

    pub fn enqueue(
        &mut self,
        ticket: Ticket,
        key: K,
        (caller, waiting, error_type): (Caller, Waiting, ErrorType),
    ) -> (Arc<Owner<K>>, Arc<Signal<WaitResult<V>>>) {
        let (owner, signal) = (Arc::new(Owner::new(Some(key), self.issue())), Arc::default());
        owner.suspend();
        let (result, thread) = (WaitResult::Retry, ThreadNumber::current());
        let waiter =
            Waiter { owner: Some(Arc::clone(&owner)), result, signal: Arc::clone(&signal), thread, caller };
        self.get(ticket).extras().waiters.push(owner.arrival, waiter, waiting, error_type);
        (owner, signal)
    }

    /// `None` if the waiter has been taken out already, and so has a result coming.
    pub fn dequeue(&mut self, ticket: Ticket, owner: &Owner<K>) -> Option<Waiter<K, V>> {
        self.find(ticket)?.extras.as_mut()?.waiters.remove(owner.arrival)
    }

    /// The waiters for a load who came from this number on are to try again.
    pub fn dismiss_from(&mut self, ticket: Ticket, arrival: u64, handover: &mut Handover<K, V>) {
        let extras = self.get(ticket).extras.as_mut().filter(|_| ticket.work == Work::Load);
        handover.0.extend(extras.map(|extras| Leftover::Dismissed(extras.waiters.split_off_from(arrival))));
    }

    pub fn note_clear(&mut self) {
        self.sweeps.cleared_at = self.issued;
    }

    /// Returns its number.
    pub fn begin_retain(&mut self) -> u64 {
        self.sweeps.retains += 1;
        self.issue()
    }

    /// Has the predicate judge all work from now until [`remove_judge`](Self::remove_judge). It fails if work
    /// that is being judged asks a caller who has waited this many rounds to wait another.
    pub fn try_add_judge(&mut self, predicate: &Predicate<K, V>, waited: u32) -> bool {
        let judge = [(self.issue(), Arc::clone(predicate))];
        if self.all().any(|(ticket, claim)| ticket.work != Work::Update && waited < claim.patience) {
            return false;
        }
        self.all().for_each(|(ticket, claim)| claim.add_judges(ticket.work, &judge));
        self.judges.extend(judge);
        true
    }

    pub fn remove_judge(&mut self, predicate: &Predicate<K, V>) {
        self.judges.retain(|(_, other)| !Arc::ptr_eq(other, predicate));
    }

    /// The owner must show them its value with no lock held, and ask again.
    pub fn take_judges(&mut self, ticket: Ticket) -> Vec<Judge<K, V>> {
        let claim = self.get(ticket);
        let judges = claim.extras.as_mut().map_or(Vec::new(), |extras| mem::take(&mut extras.judges));
        if !judges.is_empty() {
            claim.ask_for_patience();
        } else if ticket.work == Work::Restore {
            claim.patience = 0;
        }
        judges
    }

    #[inline]
    fn issue(&mut self) -> u64 {
        self.issued += 1;
        self.issued
    }

    #[inline]
    fn find(&mut self, ticket: Ticket) -> Option<&mut Claim<K, V>> {
        match &mut self.newest {
            Some((newest, claim)) if newest.number == ticket.number => Some(claim),
            _ => self.older.get_mut(&ticket),
        }
    }

    #[inline]
    fn get(&mut self, ticket: Ticket) -> &mut Claim<K, V> {
        self.find(ticket).expect("only its owner ends a claim")
    }

    #[inline(never)]
    fn any(
        &mut self,
        key: Key<'_, impl Equivalent<K> + ?Sized>,
        work: Work,
        test: impl Fn((Ticket, &mut Claim<K, V>)) -> bool,
    ) -> bool {
        self.of_key(key, work..=work).any(test)
    }

    fn all(&mut self) -> impl Iterator<Item = (&Ticket, &mut Claim<K, V>)> {
        self.newest.iter_mut().map(|(ticket, claim)| (&*ticket, claim)).chain(&mut self.older)
    }

    /// Of each kind of work, the newest first.
    #[inline]
    fn among(
        &mut self,
        fingerprint: u32,
        work: RangeInclusive<Work>,
    ) -> impl Iterator<Item = (Ticket, &mut Claim<K, V>)> {
        let ticket = |&work, number| Ticket { fingerprint, work, number };
        let tickets = ticket(work.start(), 0)..=ticket(work.end(), u64::MAX);
        let newest = self.newest.as_mut().filter(|(ticket, _)| tickets.contains(ticket));
        let older =
            (!self.older.is_empty()).then(|| self.older.range_mut(tickets).rev()).into_iter().flatten();
        newest
            .map(|(ticket, claim)| (&*ticket, claim))
            .into_iter()
            .chain(older)
            .map(|(&ticket, claim)| (ticket, claim))
    }

    /// It stops at the second void load, since whatever voided that voided the older. The first may be
    /// `newest`, which is out of order.
    #[inline]
    fn of_key(
        &mut self,
        key: Key<'_, impl Equivalent<K> + ?Sized>,
        work: RangeInclusive<Work>,
    ) -> impl Iterator<Item = (Ticket, &mut Claim<K, V>)> {
        let (cleared_at, mut void_loads) = (self.sweeps.cleared_at, 0);
        let claims = self
            .among(key.hash.fingerprint.bits(), work)
            .filter(|(_, claim)| key.query.equivalent(claim.owner.key()));
        claims.take_while(move |(ticket, claim)| {
            void_loads += u8::from(ticket.work == Work::Load && claim.seen_at <= cleared_at);
            void_loads < 2
        })
    }
}
