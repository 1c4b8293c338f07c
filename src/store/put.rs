//! Storing a value, in two steps: finding it a [`Place`], which may fail, and filling that.

use super::budget::Room;
use super::cleanup::Cleanup;
use super::config::{Config, RemovalCause};
use super::contents::Contents;
use super::entry::Entry;
use super::metadata::Metadata;
use super::options::Attributes;
use super::removal::Store;
use crate::clock::Nanos;
use crate::policy::{EvictionReason, NewEntry, Order, PrefetchHint};
use crate::slots::{Fingerprint, Slot};

/// More than one, so that a cache far below its limit still sheds what has expired.
const RECLAIMED_PER_INSERT: usize = 2;
/// A heavy value lets go of the shard after this many.
const EVICTIONS_PER_HOLD: usize = 64;

/// Where a value goes. The room for it is held already.
#[derive(Clone, Copy)]
pub enum Place {
    Vacant,
    /// In place of an entry that is evicted for it, which is cheaper than removing and adding.
    Victim(Slot),
    Occupied(Slot),
    /// The value is turned away, and the key's old entry must go too.
    Refused(RemovalCause, Option<Slot>),
}

/// Where an insert that should not evict at home gets its room.
#[derive(Clone, Copy)]
pub enum RoomSource {
    /// This shard has an expired entry.
    Expired(usize),
    /// This shard has a readier victim.
    Victim(usize),
    /// The insert's own shard may have more to give, but has been held for long enough.
    Again,
    /// Other inserts hold all the room.
    Nowhere,
}

/// The rest of the cache, which is asked before each eviction.
pub trait OtherStores: Copy {
    /// It must name a source if `urgency` is 0, as there is no victim here. An entry that had expired by
    /// `expired_by` goes first.
    fn better_source(self, urgency: u64, expired_by: Option<Nanos>) -> Option<RoomSource>;
}

/// There are none.
impl OtherStores for () {
    fn better_source(self, _: u64, _: Option<Nanos>) -> Option<RoomSource> {
        None
    }
}

/// A value on its way in, as one store sees it at one moment.
#[derive(Clone, Copy)]
pub struct Incoming {
    pub fingerprint: Fingerprint,
    pub attributes: Attributes,
    pub now: Nanos,
    /// When the call began, or `now` if that is earlier. Only what had expired by then must go before
    /// a live entry, so that entries which keep coming due cannot prolong the call.
    pub began: Nanos,
    /// The key's entry, which may have expired.
    pub found: Option<Slot>,
    /// Callers that wait for this value. Each consumes a new entry as a hit would.
    pub sharers: usize,
    pub columns: Columns,
}

/// Whether entries may have weights, costs or deadlines. Where it is a constant, the tests for them fold away.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Columns {
    Used,
    Skipped,
}

impl Incoming {
    #[inline(always)]
    pub fn new(fingerprint: Fingerprint, attributes: Attributes, now: Nanos, found: Option<Slot>) -> Self {
        Self { fingerprint, attributes, now, began: now, found, sharers: 0, columns: Columns::Used }
    }

    #[inline]
    pub(super) fn to_new_entry(self) -> NewEntry {
        let Attributes { traffic, weight, cost, .. } = self.attributes;
        NewEntry { fingerprint: self.fingerprint, traffic, weight, cost }
    }
}

impl<K, V, O: Order> Store<'_, K, V, O> {
    /// The key's entry, unless it has expired.
    #[inline]
    pub fn present(&self, incoming: Incoming) -> Option<Slot> {
        incoming.found.filter(|&slot| incoming.now < self.contents.deadlines.live_until(slot))
    }

    /// The place for an overwrite that needs nothing to leave, and so no settled store.
    #[inline]
    pub fn place_over(&self, incoming: Incoming, cleanup: &mut Cleanup<'_, K, V>) -> Option<Place> {
        let slot = self
            .present(incoming)
            .filter(|_| cleanup.config.refusal(incoming.attributes, incoming.now).is_none())?;
        cleanup.try_reserve(self.need(Some(slot), incoming.attributes)).then_some(Place::Occupied(slot))
    }

    /// A place that is paid for, if one live entry at most must leave for it. A new key needs a settled store.
    /// Otherwise nothing changes, and the error is where the others would have the room come from, if they were asked.
    #[inline(always)]
    pub fn place_at_once(
        &mut self,
        incoming: Incoming,
        config: &Config<K, V>,
        others: impl OtherStores,
    ) -> Result<Place, Option<RoomSource>> {
        let (budget, weight, new_entry) =
            (&config.budget, incoming.attributes.weight, incoming.to_new_entry());
        let is_bare = incoming.columns == Columns::Skipped;
        let needs_care = if is_bare {
            // Only under the lock does the flag tell that no entry here has a deadline.
            config.expiry.is_in_use()
        } else {
            let deadline = incoming
                .found
                .map_or(self.metadata.next_deadline(), |slot| self.contents.deadlines.live_until(slot));
            deadline <= incoming.now || config.refusal(incoming.attributes, incoming.now).is_some()
        };
        if needs_care {
            return Err(None);
        }
        let exchange =
            |metadata: &Metadata<O>, slot| is_bare || budget.try_exchange(|| metadata.weight(slot), weight);
        if let Some(slot) = incoming.found {
            return exchange(self.metadata, slot).then_some(Place::Occupied(slot)).ok_or(None);
        }
        if self.is_out_of_slots() || self.metadata.order.bypasses(new_entry.traffic) {
            return Err(None);
        }
        if budget.try_add(weight) {
            return Ok(Place::Vacant);
        }
        let source = others.better_source(self.metadata.urgency(), (!is_bare).then_some(incoming.now));
        if !self.metadata.order.admits(new_entry) || matches!(source, Some(RoomSource::Nowhere)) {
            return Err(None);
        }
        if source.is_some() {
            return Err(source);
        }
        let victim = self.metadata.order.victim(EvictionReason::NewEntry(new_entry)).ok_or(None)?;
        let is_live = is_bare || !self.contents.deadlines.has_outlived(victim);
        (is_live && exchange(self.metadata, victim)).then_some(Place::Victim(victim)).ok_or(None)
    }

    /// Removes entries until the value fits, the expired first.
    #[inline(always)]
    pub fn make_place(
        &mut self,
        incoming: Incoming,
        cleanup: &mut Cleanup<'_, K, V>,
        others: impl OtherStores,
    ) -> Result<Place, RoomSource> {
        let present = self.present(incoming);
        if let (Some(expired), None) = (incoming.found, present) {
            self.discard(expired, RemovalCause::Expired, cleanup);
        }
        if let Some(cause) = cleanup.config.refusal(incoming.attributes, incoming.now) {
            return Ok(Place::Refused(cause, present));
        }
        if present.is_none() && self.metadata.order.bypasses(incoming.attributes.traffic) {
            return Ok(Place::Refused(RemovalCause::Rejected, None));
        }
        self.reclaim(incoming.now, RECLAIMED_PER_INSERT, cleanup);
        let need = self.need(present, incoming.attributes);
        for _ in 0..EVICTIONS_PER_HOLD {
            let is_out_of_slots = present.is_none() && self.is_out_of_slots();
            if !is_out_of_slots && cleanup.try_reserve(need) {
                return Ok(present.map_or(Place::Vacant, Place::Occupied));
            }
            let expired_by = cleanup.expired_by(incoming.began);
            if self.is_due(expired_by) {
                return Err(RoomSource::Again);
            }
            let has_victim = self.len() > usize::from(present.is_some());
            let urgency = if has_victim { self.metadata.urgency() } else { 0 };
            let source = others.better_source(urgency, Some(expired_by)).filter(|_| !is_out_of_slots);
            let takes_live_entry = !matches!(source, Some(RoomSource::Expired(_)));
            if present.is_none() && takes_live_entry && !cleanup.is_admitted {
                if !self.metadata.order.admits(incoming.to_new_entry()) {
                    self.metadata.order.note_rejection(incoming.to_new_entry());
                    return Ok(Place::Refused(RemovalCause::Rejected, None));
                }
                cleanup.is_admitted = true;
            }
            if let Some(source) = source {
                return Err(source);
            }
            let reason =
                present.map_or(EvictionReason::NewEntry(incoming.to_new_entry()), EvictionReason::Growth);
            let victim = self.metadata.order.victim(reason).expect("the store has another entry");
            if present.is_none()
                && !self.contents.deadlines.has_outlived(victim)
                && cleanup.try_reserve(self.need(Some(victim), incoming.attributes))
            {
                return Ok(Place::Victim(victim));
            }
            self.discard(victim, RemovalCause::Evicted, cleanup);
        }
        Err(RoomSource::Again)
    }

    /// Runs no user code. Returns the key's old value; the caller counts an overwrite as a use.
    #[inline(always)]
    pub fn fill(
        &mut self,
        place: Place,
        incoming: Incoming,
        entry: Entry<K, V>,
        cleanup: &mut Cleanup<'_, K, V>,
    ) -> Option<Entry<K, V>> {
        let weight = incoming.attributes.weight;
        match place {
            Place::Vacant => cleanup.spend(Room::for_entry(weight)),
            Place::Victim(slot) | Place::Occupied(slot) => {
                cleanup.exchange(self.metadata.weight(slot), weight)
            }
            Place::Refused(cause, present) => {
                cleanup.push_removed(entry, cause);
                return self.refuse(cause, present, cleanup);
            }
        }
        let displaced = self.occupy(place, incoming, entry, cleanup.config)?;
        if matches!(place, Place::Occupied(_)) {
            return Some(displaced);
        }
        cleanup.push_removed(displaced, RemovalCause::Evicted);
        None
    }

    /// Fills a place that is paid for, and returns what was in it.
    #[inline(always)]
    pub fn occupy(
        &mut self,
        place: Place,
        incoming: Incoming,
        (key, mut value): Entry<K, V>,
        config: &Config<K, V>,
    ) -> Option<Entry<K, V>> {
        let (slot, displaced) = match place {
            Place::Vacant => (self.add(incoming.to_new_entry(), (key, value)), None),
            Place::Victim(slot) => (slot, Some(self.replace(slot, incoming.to_new_entry(), (key, value)))),
            Place::Occupied(slot) => {
                std::mem::swap(self.contents.table.value_mut(incoming.fingerprint, slot), &mut value);
                self.metadata.order.revalue(slot, incoming.to_new_entry());
                (slot, Some((key, value)))
            }
            Place::Refused(..) => unreachable!("nothing is paid for a refusal"),
        };
        if incoming.columns == Columns::Used {
            self.apply_attributes(slot, incoming, config);
        }
        if incoming.sharers > 0 {
            self.metadata.apply_other_uses(slot, incoming.sharers, incoming.attributes.traffic);
        }
        displaced
    }

    /// Notes that a value has been turned away, and takes out the key's old entry.
    pub fn refuse(
        &mut self,
        cause: RemovalCause,
        present: Option<Slot>,
        cleanup: &mut Cleanup<'_, K, V>,
    ) -> Option<Entry<K, V>> {
        self.metadata.counters.count_removal(cause);
        let old = present.map(|slot| self.withdraw(slot, cleanup));
        cleanup.refund();
        old
    }

    /// Whether every slot number is taken, so that only an eviction here makes room here.
    #[inline]
    pub fn is_out_of_slots(&self) -> bool {
        self.len() == Slot::LIMIT
    }

    /// Adds an entry whose key is absent and whose room is paid for.
    #[inline]
    pub fn add(&mut self, new_entry: NewEntry, entry: Entry<K, V>) -> Slot {
        debug_assert_eq!(self.metadata.backlog(), 0, "the store is not settled");
        let slot = self.contents.table.insert(new_entry.fingerprint, entry);
        self.metadata.len += 1;
        self.metadata.order.insert(slot, new_entry);
        self.metadata.counters.inserts += 1;
        slot
    }

    /// Evicts the entry in `slot` for one whose key is absent. Its weight and deadline stay behind.
    #[inline(always)]
    pub fn replace(&mut self, slot: Slot, new_entry: NewEntry, entry: Entry<K, V>) -> Entry<K, V> {
        self.metadata.max_count.forget(slot);
        self.metadata.order.replace(slot, self.contents.table.fingerprint(slot), new_entry);
        self.metadata.counters.evictions += 1;
        self.metadata.counters.inserts += 1;
        self.contents.table.replace(slot, new_entry.fingerprint, entry)
    }

    #[inline(always)]
    pub fn prefetch_victim(&self) {
        prefetch_victim(self.contents, self.metadata);
    }

    /// The room that a value needs besides that of the entry whose place it takes.
    #[inline]
    pub fn need(&self, present: Option<Slot>, attributes: Attributes) -> Room {
        match present {
            Some(slot) => {
                Room { entries: 0, weight: attributes.weight.saturating_sub(self.metadata.weight(slot)) }
            }
            None => Room::for_entry(attributes.weight),
        }
    }

    #[inline(always)]
    pub(super) fn apply_attributes(&mut self, slot: Slot, incoming: Incoming, config: &Config<K, V>) {
        if config.weigher.is_some() {
            self.metadata.set_weight(slot, incoming.attributes.weight);
        }
        if config.expiry.is_in_use() {
            if let Some(deadline) = self.contents.deadlines.start(slot, incoming.attributes, incoming.now) {
                self.metadata.expiry_tree.schedule(slot, deadline);
            }
        }
    }
}

/// Starts to fetch what the next eviction will change.
#[inline(always)]
pub fn prefetch_victim<K, V>(contents: &Contents<K, V>, metadata: &Metadata<impl Order>) {
    if metadata.is_worth_prefetching() {
        if let Some(slot) = metadata.order.likely_victim() {
            contents.deadlines.prefetch(slot);
            metadata.prefetch_weight(slot);
            contents.table.prefetch_removal(slot);
            metadata.order.prefetch(PrefetchHint::Eviction(slot, contents.table.fingerprint(slot)));
        }
    }
}
