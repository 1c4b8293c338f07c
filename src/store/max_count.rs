//! Follows the highest count under a policy that does not sort by count, so that asking costs little.

use crate::policy::Order;
use crate::slots::{Move, Slot};

/// The most slots that one step of a search looks at.
const STEP: usize = 1024;
const NO_SEARCH: u32 = u32::MAX;

/// Counts that fade are not followed down, so under those it is an estimate.
#[derive(Clone, Copy)]
pub struct MaxCount {
    /// No count is above this, but the holder's and those that a search has yet to reach.
    bound: u64,
    /// The entry with the highest count. Its own hits write nothing here. Once it has left, a search is due.
    holder: Slot,
    /// The slots that the search has looked at.
    searched: u32,
    /// The bound when the search began.
    old_bound: u64,
}

impl Default for MaxCount {
    fn default() -> Self {
        Self { bound: 1, holder: Slot::NONE, searched: NO_SEARCH, old_bound: 0 }
    }
}

impl MaxCount {
    #[inline(always)]
    pub fn note(&mut self, slot: Slot, count: u64, order: &impl Order) {
        // One comparison, since whether a hit is the holder's cannot be predicted.
        if count > (self.bound | u64::from(slot == self.holder) << 63) {
            self.raise(slot, count, order);
        }
    }

    #[cold]
    fn raise(&mut self, slot: Slot, count: u64, order: &impl Order) {
        let held = self.held(order).unwrap_or(0);
        self.bound = held.max(count);
        if count > held {
            self.holder = slot;
        }
    }

    #[inline(always)]
    pub fn forget(&mut self, slot: Slot) {
        if slot == self.holder {
            self.holder = Slot::NONE;
        }
    }

    /// Call it once the policy knows of the move.
    pub fn relocate(&mut self, Move { from, to }: Move, order: &impl Order) {
        if from == self.holder {
            self.holder = to;
        }
        self.note(to, order.count(to), order);
    }

    pub fn is_known(&self) -> bool {
        self.searched == NO_SEARCH && self.holder != Slot::NONE
    }

    /// Takes a step of the search if one is due. Returns the highest count, or until that is known a
    /// number that is no lower. A store of one step's size is always searched, and so exact.
    pub fn measure(&mut self, extent: usize, is_occupied: impl Fn(Slot) -> bool, order: &impl Order) -> u64 {
        if extent <= STEP || self.searched == NO_SEARCH && self.holder == Slot::NONE {
            *self = Self { bound: 0, holder: Slot::NONE, searched: 0, old_bound: self.bound };
        }
        if self.searched != NO_SEARCH {
            let end = extent.min(self.searched as usize + STEP);
            for slot in (self.searched..end as u32).map(Slot).filter(|&slot| is_occupied(slot)) {
                // A count that has decayed to 0 must still find a holder, or the search would never end.
                self.note(slot, order.count(slot).max(1), order);
            }
            if end < extent && self.bound < self.old_bound {
                self.searched = end as u32;
                return self.old_bound.max(self.held(order).unwrap_or(0));
            }
            self.searched = NO_SEARCH;
        }
        self.bound = self.held(order).unwrap_or(self.bound.max(1));
        self.bound
    }

    fn held(&self, order: &impl Order) -> Option<u64> {
        self.holder.get().map(|holder| order.count(holder))
    }
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use super::*;
    use crate::policy::Lru;
    use crate::policy::{NewEntry, OrderFactory, Seal};
    use crate::slots::KeyHash;

    #[test]
    fn one_measurement_looks_at_a_step_of_slots_whatever_the_size() {
        for extent in [10 * STEP, 100 * STEP] {
            let mut order = Lru::default().orders(1, Seal).unwrap().remove(0);
            let new_entry = NewEntry::plain(KeyHash::new(0, 1).fingerprint);
            (0..extent).for_each(|index| order.insert(Slot::at(index), new_entry));
            let (mut max_count, looks) = (MaxCount { bound: 9, ..MaxCount::default() }, Cell::new(0));
            let is_occupied = |_| looks.replace(looks.get() + 1) < usize::MAX;
            assert_eq!((max_count.measure(extent, is_occupied, &order), looks.get()), (9, STEP));
            while !max_count.is_known() {
                max_count.measure(extent, is_occupied, &order);
            }
            assert_eq!((max_count.measure(extent, is_occupied, &order), looks.get()), (1, extent));
        }
    }
}
