//! What a store knows about its entries besides their keys and values. Readers never look at it.

use super::tally::Tally;
use crate::policy::order::Order;
use crate::slots::Slot;

#[derive(Clone, Copy, Default)]
pub struct Counters {
    /// Hits and overwrites together, since both arrive through the same rings.
    pub uses: u64,
    pub overwrites: u64,
    pub misses: u64,
    pub inserts: u64,
    pub evictions: u64,
}

pub struct Ledger<O> {
    pub counters: Counters,
    pub(super) order: O,
    pub(super) tally: Tally,
}

impl<O: Order> Ledger<O> {
    pub fn new(order: O) -> Self {
        Self { counters: Counters::default(), order, tally: Tally::default() }
    }

    /// Counts uses and leaves the relinking for later.
    #[inline]
    pub fn defer_uses(&mut self, slots: impl ExactSizeIterator<Item = Slot>) {
        self.counters.uses += slots.len() as u64;
        self.tally.note(slots, &mut self.order);
    }

    /// Counts uses and relinks at once, which is cheaper when the order is needed next anyway.
    #[inline]
    pub fn apply_uses(&mut self, slots: impl ExactSizeIterator<Item = Slot>) {
        self.relink();
        self.counters.uses += slots.len() as u64;
        slots.for_each(|slot| self.order.touch(slot, 1));
    }

    /// Brings the policy up to date with the deferred uses.
    #[inline]
    pub fn relink(&mut self) {
        if self.backlog() > 0 {
            self.tally.apply(&mut self.order);
        }
    }

    /// The number of entries that wait to be relinked.
    #[inline]
    pub fn backlog(&self) -> usize {
        self.tally.backlog()
    }

    pub fn frequency(&self, slot: Slot) -> u64 {
        self.order.count(slot).saturating_add(self.tally.pending(slot).into())
    }

    /// The entry with the highest count and that count, as of the last relinking.
    pub fn most_used(&self) -> Option<(Slot, u64)> {
        self.order.most_used().map(|slot| (slot, self.order.count(slot)))
    }

    #[inline]
    pub fn urgency(&self) -> u64 {
        self.order.urgency()
    }
}
