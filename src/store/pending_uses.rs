//! Uses are added up per entry and handed to the policy later, in the order of
//! each entry's last use. The policy ends in the state that it would have reached use by use.

use crate::slots::{Slot, get_or_grow, truncate};

/// A cell holds an entry's pending uses in its low byte and the stamp of the last one above that.
const PENDING: u32 = 0xFF;
const STAMP_STEP: u32 = PENDING + 1;

/// A list of dirty entries longer than this gives its memory back once it has been applied.
const KEPT_DIRTY_CAPACITY: usize = 4096;

/// With this many entries waiting, their uses are applied, so that no hold of the lock inherits more.
const MAX_BACKLOG: usize = 16_384;

/// Single uses are added up this many at a time, so that the waits for their cells overlap.
const BATCH: usize = 128;

#[derive(Default)]
pub struct PendingUses {
    cells: Vec<u32>,
    /// The slots that have pending uses, and then the last `unsummed` uses, oldest first.
    dirty: Vec<Slot>,
    unsummed: u32,
    stamp: u32,
}

impl PendingUses {
    /// The number of entries that have pending uses, or a few more.
    #[inline]
    pub fn backlog(&self) -> usize {
        self.dirty.len()
    }

    pub fn pending(&self, slot: Slot) -> u32 {
        let unsummed = self.dirty[self.summed()..].iter().filter(|&&used| used == slot).count();
        self.cells.get(slot.index()).map_or(0, |cell| cell & PENDING) + unsummed as u32
    }

    /// At most [`BATCH`].
    #[inline(always)]
    pub fn note_few(&mut self, slots: &[Slot], touch: &mut impl FnMut(Slot, u8)) {
        if self.unsummed as usize + slots.len() > BATCH {
            self.sum_singles(touch);
        }
        self.dirty.extend_from_slice(slots);
        self.unsummed += slots.len() as u32;
    }

    #[inline]
    pub fn note(&mut self, slots: impl ExactSizeIterator<Item = Slot>, touch: &mut impl FnMut(Slot, u8)) {
        if self.unsummed > 0 {
            self.sum_singles(touch);
        }
        self.sum(slots, touch);
    }

    fn summed(&self) -> usize {
        self.dirty.len() - self.unsummed as usize
    }

    #[inline(never)]
    fn sum_singles(&mut self, touch: &mut impl FnMut(Slot, u8)) {
        let (mut buffer, summed) = ([Slot(0); BATCH], self.summed());
        let singles = &mut buffer[..std::mem::take(&mut self.unsummed) as usize];
        singles.copy_from_slice(&self.dirty[summed..]);
        self.dirty.truncate(summed);
        self.sum(singles.iter().copied(), touch);
    }

    #[inline]
    fn sum(&mut self, slots: impl ExactSizeIterator<Item = Slot>, touch: &mut impl FnMut(Slot, u8)) {
        if slots.len() >= ((u32::MAX - self.stamp) / STAMP_STEP) as usize || self.backlog() >= MAX_BACKLOG {
            self.apply(touch);
        }
        let mut stamp = self.stamp;
        let mut cells = self.cells.as_mut_slice();
        for slot in slots {
            stamp += STAMP_STEP;
            match cells.get_mut(slot.index()) {
                Some(cell) if *cell != 0 && *cell & PENDING != PENDING => {
                    *cell = stamp | ((*cell & PENDING) + 1)
                }
                _ => {
                    self.start_count(slot, stamp, touch);
                    cells = self.cells.as_mut_slice();
                }
            }
        }
        self.stamp = stamp;
    }

    /// Notes the use of an entry that has no pending uses, or as many as a cell holds.
    #[inline(always)]
    fn start_count(&mut self, slot: Slot, stamp: u32, touch: &mut impl FnMut(Slot, u8)) {
        match std::mem::replace(get_or_grow(&mut self.cells, slot, || 0), stamp | 1) {
            0 => self.dirty.push(slot),
            // The entry stays dirty, so its place among its equals is put right later.
            _ => touch(slot, PENDING as u8),
        }
    }

    #[inline(never)]
    pub fn apply(&mut self, touch: &mut impl FnMut(Slot, u8)) {
        if self.summed() == 0 {
            self.unsummed = 0;
            return self.dirty.drain(..).for_each(|slot| touch(slot, 1));
        }
        if self.unsummed > 0 {
            self.sum_singles(touch);
        }
        let take = |slot: Slot| {
            let cell = std::mem::take(&mut self.cells[slot.index()]);
            u64::from(cell) << 32 | u64::from(slot.0)
        };
        let mut by_stamp: Vec<u64> = self.dirty.drain(..).map(take).collect();
        by_stamp.sort_unstable();
        for packed in by_stamp {
            touch(Slot(packed as u32), (packed >> 32) as u8);
        }
        self.dirty.shrink_to(KEPT_DIRTY_CAPACITY);
        self.stamp = 0;
    }

    /// No use may be pending.
    pub fn truncate(&mut self, extent: usize) {
        truncate(&mut self.cells, extent);
        self.dirty.shrink_to(extent);
    }

    pub fn validate(&self, slots: &[Slot]) {
        let with_pending = self.cells.iter().filter(|&&cell| cell != 0).count();
        assert_eq!(with_pending, self.summed(), "pending uses are not listed as dirty");
        let is_sound = |slot| self.pending(slot) > 0 && slots.binary_search(&slot).is_ok();
        assert!(self.dirty.iter().copied().all(is_sound), "a dirty slot is clean or vacant");
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::policy::Mfu;
    use crate::policy::{NewEntry, Order, OrderFactory, Seal};
    use crate::slots::KeyHash;

    #[test]
    fn order_and_counts_survive_running_out_of_stamps() {
        let mut order = Mfu::default().orders(1, Seal).unwrap().remove(0);
        let new_entry = NewEntry::plain(KeyHash::new(0, 1).fingerprint);
        order.insert(Slot(0), new_entry);
        order.insert(Slot(1), new_entry);
        let mut pending_uses = PendingUses { stamp: !PENDING - 3 * STAMP_STEP, ..PendingUses::default() };
        for slot in [0, 1, 0, 1, 1, 0] {
            pending_uses.note([Slot(slot)].into_iter(), &mut |slot, uses| _ = order.touch(slot, uses));
        }
        pending_uses.apply(&mut |slot, uses| _ = order.touch(slot, uses));
        assert_eq!((order.count(Slot(0)), order.count(Slot(1))), (4, 4));
        assert_eq!(order.most_used(), Some(Slot(1)));
    }
}
