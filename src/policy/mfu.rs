//! Most frequently used.

use super::Policy;
use super::buckets::Buckets;
use super::order::{Blueprint, Order};
use crate::slots::Slot;

/// Evicts the entry with the highest count, and among equals the least recently used.
///
/// Optimal where use consumes an item, as in hand-off and fan-out. Poor on ordinary traffic.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Mfu {}

impl Policy for Mfu {}

impl Blueprint for Mfu {
    type Order = MfuOrder;

    fn order(&self) -> MfuOrder {
        MfuOrder::default()
    }
}

#[derive(Default)]
pub struct MfuOrder(Buckets);

impl Order for MfuOrder {
    #[inline(always)]
    fn insert(&mut self, slot: Slot) {
        self.0.insert(slot);
    }

    #[inline]
    fn touch(&mut self, slot: Slot, uses: u32) {
        self.0.raise(slot, uses.into());
    }

    #[inline(always)]
    fn remove(&mut self, slot: Slot) {
        self.0.remove(slot);
    }

    fn clear(&mut self) {
        *self = Self::default();
    }

    #[inline(always)]
    fn victim(&mut self, spared: Option<Slot>) -> Option<Slot> {
        match self.0.most_used() {
            first if first == spared => self.0.highest_first().nth(1),
            first => first,
        }
    }

    fn count(&self, slot: Slot) -> u64 {
        self.0.count(slot)
    }

    fn most_used(&self) -> Option<Slot> {
        self.0.most_used()
    }

    #[inline]
    fn urgency(&self) -> u64 {
        self.0.max_freq()
    }

    fn validate(&self, slots: &[Slot]) {
        self.0.validate(slots);
    }
}
