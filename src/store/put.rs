//! Storing a value, in two steps: finding it a [`Place`], which may fail, and filling that.

use super::budget::Room;
use super::{Change, Entry, Nanos, RemovalCause, Store, Terms};
use crate::policy::order::{Demand, Exit, Newcomer, Order, Upcoming};
use crate::slots::{Fingerprint, Slot};

/// More than one, so that a cache far below its limit still sheds what has expired.
const RECLAIMED_PER_INSERT: usize = 2;

/// Where a value goes. The room for it is held already.
#[derive(Clone, Copy)]
pub enum Place {
    Vacant,
    Occupied(Slot),
    /// The value is turned away, and the key's old entry must go too.
    Refused(RemovalCause, Option<Slot>),
}

/// Where an insert that should not evict at home gets its room.
#[derive(Clone, Copy)]
pub enum Source {
    /// This shard has an expired entry.
    Expired(usize),
    /// This shard has a readier victim.
    Victim(usize),
    /// Other inserts hold all the room.
    Nowhere,
}

/// A value on its way in, as one store sees it at one moment.
#[derive(Clone, Copy)]
pub struct Arrival {
    pub fingerprint: Fingerprint,
    pub terms: Terms,
    pub now: Nanos,
    /// The key's entry, which may have expired.
    pub found: Option<Slot>,
    /// Callers that wait for this value. Each consumes a new entry as a hit would.
    pub sharers: usize,
}

impl Arrival {
    #[inline]
    fn newcomer(self) -> Newcomer {
        Newcomer { fingerprint: self.fingerprint, traffic: self.terms.traffic }
    }
}

impl<K, V, O: Order> Store<'_, K, V, O> {
    /// The key's entry, unless it has expired.
    #[inline]
    pub fn present(&self, arrival: Arrival) -> Option<Slot> {
        arrival.found.filter(|&slot| arrival.now < self.contents.deadlines.of(slot))
    }

    /// The place for an overwrite that needs nothing to leave, and so no settled store.
    #[inline]
    pub fn place_over(&self, arrival: Arrival, change: &mut Change<'_, K, V>) -> Option<Place> {
        let slot = self.present(arrival).filter(|_| change.rules.refusal(arrival.terms).is_none())?;
        change.try_cover(self.need(Some(slot), arrival.terms)).then_some(Place::Occupied(slot))
    }

    /// Removes entries until the value fits, the expired first.
    ///
    /// Before each eviction, `better_source` is told the victim's urgency, or 0 if there is none.
    /// What it returns ends the attempt; it must return something if there is no victim.
    #[inline]
    pub fn make_place(
        &mut self,
        arrival: Arrival,
        change: &mut Change<'_, K, V>,
        mut better_source: impl FnMut(u64) -> Option<Source>,
    ) -> Result<Place, Source> {
        let present = self.present(arrival);
        if let (Some(expired), None) = (arrival.found, present) {
            self.discard(expired, RemovalCause::Expired, change);
        }
        if let Some(cause) = change.rules.refusal(arrival.terms) {
            return Ok(Place::Refused(cause, present));
        }
        if present.is_none() && self.ledger.order.bypasses(arrival.terms.traffic) {
            return Ok(Place::Refused(RemovalCause::Rejected, None));
        }
        self.reclaim(arrival.now, RECLAIMED_PER_INSERT, change);
        let need = self.need(present, arrival.terms);
        loop {
            let is_out_of_slots = present.is_none() && self.is_out_of_slots();
            if !is_out_of_slots && change.try_cover(need) {
                return Ok(present.map_or(Place::Vacant, Place::Occupied));
            }
            if self.reclaim(arrival.now, 1, change) == 0 {
                let has_victim = self.len() > usize::from(present.is_some());
                let urgency = if has_victim { self.ledger.urgency() } else { 0 };
                let source = better_source(urgency).filter(|_| !is_out_of_slots);
                let takes_live_entry = !matches!(source, Some(Source::Expired(_)));
                if present.is_none() && takes_live_entry && !self.ledger.order.admits(arrival.newcomer()) {
                    self.ledger.order.note_rejection(arrival.newcomer());
                    return Ok(Place::Refused(RemovalCause::Rejected, None));
                }
                if let Some(source) = source {
                    return Err(source);
                }
                self.evict(present.map_or(Demand::Newcomer(arrival.newcomer()), Demand::Growth), change);
            }
        }
    }

    /// Runs no user code. Returns the key's old value; the caller counts an overwrite as a use.
    #[inline]
    pub fn fill(
        &mut self,
        place: Place,
        arrival: Arrival,
        (key, mut value): Entry<K, V>,
        change: &mut Change<'_, K, V>,
    ) -> Option<Entry<K, V>> {
        let Arrival { fingerprint, terms, .. } = arrival;
        match place {
            Place::Vacant => {
                let slot = self.add(arrival.newcomer(), (key, value));
                self.apply_terms(slot, arrival, change);
                change.spend(Room::for_entry(terms.weight));
                (0..arrival.sharers).for_each(|_| self.ledger.apply_other_use(slot, terms.traffic));
                None
            }
            Place::Occupied(slot) => {
                std::mem::swap(self.contents.table.value_mut(fingerprint, slot), &mut value);
                change.keep(Room { entries: 0, weight: self.ledger.weight(slot) });
                self.apply_terms(slot, arrival, change);
                change.spend(Room { entries: 0, weight: terms.weight });
                Some((key, value))
            }
            Place::Refused(cause, present) => {
                self.ledger.counters.count_departure(cause);
                change.depart((key, value), cause);
                let old = present.map(|slot| self.take(slot, Exit::Withdrawn, change));
                change.refund();
                old
            }
        }
    }

    /// Whether every slot number is taken, so that only an eviction here makes room here.
    #[inline]
    pub fn is_out_of_slots(&self) -> bool {
        self.len() == Slot::LIMIT
    }

    /// Adds an entry whose key is absent and whose room is paid for.
    #[inline]
    pub fn add(&mut self, newcomer: Newcomer, entry: Entry<K, V>) -> Slot {
        debug_assert_eq!(self.ledger.backlog(), 0, "the store is not settled");
        let slot = self.contents.table.insert(newcomer.fingerprint, entry);
        self.ledger.len += 1;
        self.ledger.order.insert(slot, newcomer);
        self.ledger.counters.inserts += 1;
        slot
    }

    /// Swaps the victim for an entry whose key is absent, in a store without weights or deadlines.
    #[inline(always)]
    pub fn replace_victim(&mut self, newcomer: Newcomer, entry: Entry<K, V>) -> Entry<K, V> {
        let slot =
            self.ledger.order.victim(Demand::Newcomer(newcomer)).expect("an urgent store has a victim");
        self.ledger.order.remove(slot, Exit::Evicted(self.contents.table.fingerprint(slot)));
        self.ledger.order.insert(slot, newcomer);
        self.ledger.counters.evictions += 1;
        self.ledger.counters.inserts += 1;
        self.contents.table.replace(slot, newcomer.fingerprint, entry)
    }

    /// Starts to fetch what the next eviction will change, which then has until the next insert to come.
    #[inline(always)]
    pub fn prefetch_victim(&self) {
        if self.ledger.is_worth_prefetching() {
            if let Some(slot) = self.ledger.order.likely_victim() {
                self.ledger.order.prefetch(Upcoming::Eviction(slot, self.contents.table.fingerprint(slot)));
                self.contents.table.prefetch_removal(slot);
            }
        }
    }

    #[inline]
    fn need(&self, present: Option<Slot>, terms: Terms) -> Room {
        match present {
            Some(slot) => Room { entries: 0, weight: terms.weight.saturating_sub(self.ledger.weight(slot)) },
            None => Room::for_entry(terms.weight),
        }
    }

    #[inline]
    fn apply_terms(&mut self, slot: Slot, arrival: Arrival, change: &Change<'_, K, V>) {
        if change.rules.weigher.is_some() {
            self.ledger.set_weight(slot, arrival.terms.weight);
        }
        if change.rules.expiry.is_in_use() {
            let deadline = self.contents.deadlines.start(slot, arrival.terms.time_to_live, arrival.now);
            self.ledger.schedule(slot, deadline);
        }
    }
}
