//! A table's vacant slots.

use crate::slots::{BitSet, Slot};

const RECENT: usize = 4;

#[derive(Default)]
pub struct Vacancies {
    /// A bit for each slot, so that emptying a table takes next to no memory.
    older: BitSet,
    /// A stack, which is all that ordinary churn touches.
    recent: [u32; RECENT],
    recent_len: u32,
    len: u32,
}

impl Vacancies {
    #[inline]
    pub fn len(&self) -> usize {
        self.len as usize
    }

    #[inline]
    pub fn push(&mut self, slot: Slot) {
        self.len += 1;
        match self.recent.get_mut(self.recent_len as usize) {
            Some(place) => (*place, self.recent_len) = (slot.0, self.recent_len + 1),
            None => self.older.insert(slot.index()),
        }
    }

    #[inline]
    pub fn pop(&mut self) -> Option<Slot> {
        let Some(top) = self.recent_len.checked_sub(1) else { return self.pop_lowest() };
        (self.recent_len, self.len) = (top, self.len - 1);
        Some(Slot(self.recent[top as usize]))
    }

    /// What [`pop`](Self::pop) would return.
    pub fn peek(&self) -> Option<Slot> {
        let recent = self.recent[..self.recent_len as usize].last().copied().map(Slot);
        recent.or_else(|| self.older.next(0).map(Slot::at))
    }

    pub fn pop_lowest(&mut self) -> Option<Slot> {
        self.merge();
        let lowest = Slot::at(self.older.next(0)?);
        self.remove(lowest);
        Some(lowest)
    }

    /// The slot must be vacant.
    pub fn remove(&mut self, slot: Slot) {
        self.merge();
        self.older.remove(slot.index());
        self.len -= 1;
    }

    pub fn truncate(&mut self, extent: usize) {
        self.older.truncate(extent);
    }

    fn merge(&mut self) {
        let recent = &self.recent[..std::mem::take(&mut self.recent_len) as usize];
        recent.iter().for_each(|&slot| self.older.insert(slot as usize));
    }
}
