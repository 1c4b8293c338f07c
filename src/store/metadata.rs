//! What a store knows about its entries besides their keys and values. Readers never look at it.

use super::config::RemovalCause;
use super::expiry_tree::ExpiryTree;
use super::max_count::MaxCount;
use super::pending_uses::PendingUses;
use super::table::Table;
use crate::clock::Nanos;
use crate::cpu::prefetch;
use crate::policy::{Order, PrefetchHint, Removal, Traffic};
use crate::slots::{Move, Slot, get_or_grow, truncate};

/// A store with fewer entries tends to stay in the processor's cache, so prefetching only costs.
const PREFETCHING_FROM: usize = 256;

/// Those that ordinary traffic changes come last, next to the policy's own.
#[derive(Clone, Copy, Default)]
#[repr(C)]
pub struct Counters {
    pub expirations: u64,
    pub rejections: u64,
    pub failed_loads: u64,
    pub shared_loads: u64,
    pub load_time: Nanos,
    /// Overwrites, and the uses of callers who shared a load.
    pub other_uses: u64,
    pub loads: u64,
    /// Hits and other uses together, since both arrive through the same rings.
    pub uses: u64,
    pub misses: u64,
    pub inserts: u64,
    pub evictions: u64,
    pub caller_drains: u64,
}

impl Counters {
    #[inline]
    pub fn add_load_time(&mut self, time: Option<Nanos>) {
        time.into_iter().for_each(|time| self.load_time = self.load_time.saturating_add(time));
    }

    #[inline]
    pub(super) fn count_removal(&mut self, cause: RemovalCause) {
        match cause {
            RemovalCause::Evicted => self.evictions += 1,
            RemovalCause::Expired => self.expirations += 1,
            RemovalCause::Rejected => self.rejections += 1,
            RemovalCause::Replaced | RemovalCause::Removed => {}
        }
    }
}

/// Laid out so that an evicting insert writes as few cache lines as it can.
#[repr(C, align(64))]
pub struct Metadata<O> {
    pub(super) max_count: MaxCount,
    pub counters: Counters,
    pub(super) len: usize,
    pub(super) order: O,
    pub(super) expiry_tree: ExpiryTree,
    pub(super) pending_uses: PendingUses,
    /// Empty without a weigher, and 0 for a vacant slot.
    weights: Vec<u64>,
}

impl<O: Order> Metadata<O> {
    pub fn new(order: O) -> Self {
        Self {
            counters: Counters::default(),
            len: 0,
            order,
            pending_uses: PendingUses::default(),
            expiry_tree: ExpiryTree::default(),
            max_count: MaxCount::default(),
            weights: Vec::new(),
        }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    #[inline(always)]
    pub fn defer_use(&mut self, slot: Slot) {
        self.counters.uses += 1;
        self.defer_few(&[slot]);
    }

    /// Leaves the policy for later if that is cheaper. The caller counts the uses.
    #[inline(always)]
    pub fn defer_few(&mut self, slots: &[Slot]) {
        if self.order.takes_batches() {
            self.pending_uses.note_few(slots, &mut applier(&mut self.order, &mut self.max_count));
        } else {
            self.touch_all(slots.iter().copied());
        }
    }

    /// Counts uses and leaves the policy for later.
    #[inline]
    pub fn defer_uses(&mut self, slots: impl ExactSizeIterator<Item = Slot>) {
        self.counters.uses += slots.len() as u64;
        if self.order.takes_batches() {
            self.pending_uses.note(slots, &mut applier(&mut self.order, &mut self.max_count));
        } else {
            self.touch_all(slots);
        }
    }

    /// Counts uses and applies them at once, which is cheaper when the order is needed next anyway.
    #[inline(never)]
    pub fn apply_uses(&mut self, slots: impl ExactSizeIterator<Item = Slot> + Clone) {
        if self.is_worth_prefetching() {
            slots.clone().for_each(|slot| self.order.prefetch(PrefetchHint::Use(slot)));
        }
        self.apply_pending_uses();
        self.counters.uses += slots.len() as u64;
        self.touch_all(slots);
    }

    /// No earlier use may be pending. The caller counts these.
    #[inline(never)]
    pub fn touch_all(&mut self, slots: impl Iterator<Item = Slot>) {
        if let Some((slot, count)) = self.order.touch_all(slots).filter(|_| !self.order.is_sorted_by_count())
        {
            self.max_count.note(slot, count, &self.order);
        }
    }

    #[inline(always)]
    pub(super) fn is_worth_prefetching(&self) -> bool {
        self.len >= PREFETCHING_FROM
    }

    /// Counts one use that has not come through a ring.
    #[inline]
    pub fn apply_use(&mut self, slot: Slot, traffic: Traffic) {
        self.apply_pending_uses();
        self.counters.uses += 1;
        match traffic {
            Traffic::Ordinary => self.touch(slot, 1),
            Traffic::Scan => {
                let count = self.order.touch_by_scan(slot);
                self.max_count.note(slot, count, &self.order);
            }
        }
    }

    /// Like [`apply_use`](Self::apply_use), for uses that are no hits.
    pub fn apply_other_uses(&mut self, slot: Slot, uses: usize, traffic: Traffic) {
        self.counters.other_uses += uses as u64;
        if traffic == Traffic::Scan {
            return (0..uses).for_each(|_| self.apply_use(slot, traffic));
        }
        self.apply_pending_uses();
        self.counters.uses += uses as u64;
        for done in (0..uses).step_by(u8::MAX.into()) {
            self.touch(slot, (uses - done).try_into().unwrap_or(u8::MAX));
        }
    }

    #[inline(always)]
    fn touch(&mut self, slot: Slot, uses: u8) {
        let count = self.order.touch(slot, uses);
        self.max_count.note(slot, count, &self.order);
    }

    /// Brings the policy up to date with the deferred uses.
    #[inline]
    pub fn apply_pending_uses(&mut self) {
        if self.backlog() > 0 {
            self.pending_uses.apply(&mut applier(&mut self.order, &mut self.max_count));
        }
    }

    /// The number of entries that have pending uses.
    #[inline]
    pub fn backlog(&self) -> usize {
        self.pending_uses.backlog()
    }

    pub fn frequency(&self, slot: Slot) -> u64 {
        self.order.count(slot).saturating_add(self.pending_uses.pending(slot).into())
    }

    /// The entry with the highest count and that count, without the pending uses.
    pub fn most_used(&self) -> Option<(Slot, u64)> {
        self.order.most_used().map(|slot| (slot, self.order.count(slot)))
    }

    /// The highest count without the pending uses, at a bounded cost. See [`MaxCount::measure`].
    pub fn max_freq<K, V>(&self, table: &Table<K, V>) -> u64 {
        self.measure(&mut { self.max_count }, table)
    }

    /// Like [`max_freq`](Self::max_freq), and keeps what it has found out.
    pub fn search_max_freq<K, V>(&mut self, table: &Table<K, V>) -> u64 {
        let mut max_count = self.max_count;
        let max_freq = self.measure(&mut max_count, table);
        self.max_count = max_count;
        max_freq
    }

    pub fn is_max_freq_known(&self) -> bool {
        self.len == 0 || self.order.is_sorted_by_count() || self.max_count.is_known()
    }

    fn measure<K, V>(&self, max_count: &mut MaxCount, table: &Table<K, V>) -> u64 {
        if self.len == 0 || self.order.is_sorted_by_count() {
            return self.most_used().map_or(0, |(_, count)| count);
        }
        max_count.measure(table.extent(), |slot| table.is_occupied(slot), &self.order)
    }

    /// The policy, without the pending uses.
    pub fn order(&self) -> &O {
        &self.order
    }

    pub fn order_mut(&mut self) -> &mut O {
        &mut self.order
    }

    /// How ready the next victim is to go. Zero if there are no entries.
    #[inline(always)]
    pub fn urgency(&mut self) -> u64 {
        if self.len == 0 { 0 } else { self.order.urgency(self.len) }
    }

    /// No entry expires before this.
    #[inline]
    pub fn next_deadline(&self) -> Nanos {
        self.expiry_tree.earliest()
    }

    #[inline]
    pub fn weight(&self, slot: Slot) -> u64 {
        self.weights.get(slot.index()).copied().unwrap_or(0)
    }

    #[inline]
    pub(super) fn prefetch_weight(&self, slot: Slot) {
        self.weights.get(slot.index()).into_iter().for_each(prefetch);
    }

    #[inline]
    pub(super) fn set_weight(&mut self, slot: Slot, weight: u64) {
        *get_or_grow(&mut self.weights, slot, || 0) = weight;
    }

    pub(super) fn total_weight(&self) -> u64 {
        self.weights.iter().sum()
    }

    /// Forgets an entry that is leaving, and returns its weight.
    #[inline]
    pub(super) fn forget(&mut self, slot: Slot, removal: Removal) -> u64 {
        self.len -= 1;
        self.max_count.forget(slot);
        self.order.remove(slot, removal);
        self.weights.get_mut(slot.index()).map_or(0, std::mem::take)
    }

    pub(super) fn relocate(&mut self, moved: Move, deadline: Nanos) {
        moved.apply(&mut self.weights, 0);
        self.expiry_tree.schedule(moved.to, deadline);
        self.order.relocate(moved);
        if !self.order.is_sorted_by_count() {
            self.max_count.relocate(moved, &self.order);
        }
    }

    pub(super) fn truncate(&mut self, extent: usize) {
        truncate(&mut self.weights, extent);
        self.expiry_tree.truncate(extent);
        self.pending_uses.truncate(extent);
        self.order.truncate(extent);
    }

    pub(super) fn clear(&mut self) {
        self.order.clear();
        (self.len, self.pending_uses, self.expiry_tree, self.weights, self.max_count) = Default::default();
    }
}

#[inline(always)]
fn applier<'a>(order: &'a mut impl Order, max_count: &'a mut MaxCount) -> impl FnMut(Slot, u8) {
    |slot, uses| {
        let count = order.touch(slot, uses);
        max_count.note(slot, count, order);
    }
}
