//! What the savings that count weights add. It is out of line to keep the default saving's inserts short.

use std::num::NonZeroU64;

use super::AdaptiveOrder;
use crate::policy::adaptive::cost_offset::CostOffsets;
use crate::policy::adaptive::features::Class;
use crate::policy::order::Order;
use crate::policy::types::{NewEntry, Removal};
use crate::slots::{Fingerprint, Slot};

impl AdaptiveOrder {
    #[inline(never)]
    pub(super) fn replace_weighed(&mut self, slot: Slot, victim: Fingerprint, new_entry: NewEntry) {
        self.remove(slot, Removal::Evicted(victim));
        self.insert(slot, new_entry);
    }

    #[inline(never)]
    pub(super) fn weigh_arrival(&mut self, slot: Slot, class: Class, weight: u64, cost: Option<NonZeroU64>) {
        let moment = self.moment();
        if let Some(offsets) = &mut self.offsets {
            offsets.note_arrival(weight, cost, moment);
            let offset = offsets.set(slot, weight, cost).offset;
            self.note_if_spent(slot, class, offset);
        }
    }

    #[inline(never)]
    pub(super) fn forget_offset(&mut self, slot: Slot, removal: Removal) {
        let (moment, next) = (self.moment(), self.hot.next);
        if let Some(offsets) = &mut self.offsets {
            if removal != Removal::Withdrawn && next.slot == slot {
                offsets.note_victim(next.density(), moment);
            }
            offsets.forget(slot);
        }
    }

    #[inline(never)]
    pub(super) fn admits_weighed(
        &self,
        offsets: &CostOffsets,
        key: Fingerprint,
        weight: u64,
        cost: Option<NonZeroU64>,
    ) -> bool {
        let density = || {
            let ghost = self.ghosts.peek(key, self.hot.now);
            let class = ghost.map_or(Class::NEW, |ghost| self.forecast.class_after_use(ghost));
            self.forecast.density_after_use(class)
        };
        self.forecast.conditions.is_changing
            || offsets.admits(weight, cost, density, self.hot.next.density(), self.forecast.shard_len)
    }
}
