//! The half of a store that readers see: the table, less whatever has expired.

use std::borrow::Borrow;
use std::sync::Arc;

use super::expiry::{Deadlines, Expiry};
use super::index::Glance;
use super::table::Table;
use crate::slots::{Fingerprint, Slot};

/// Whether a read is a use of the entry, and a hit or a miss in the statistics.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Counting {
    Use,
    Peek,
}

#[repr(C)]
pub struct Contents<K, V> {
    pub table: Table<K, V>,
    pub(super) deadlines: Deadlines,
}

impl<K, V> Contents<K, V> {
    pub fn new(expiry: &Arc<Expiry>) -> Self {
        Self { table: Table::default(), deadlines: Deadlines::new(Arc::clone(expiry)) }
    }

    #[inline]
    pub fn find<Q>(&self, fingerprint: Fingerprint, key: &Q, counting: Counting) -> Option<(Slot, &V)>
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
    {
        // Reading the clock waits for earlier loads but not for prefetches, so the two can overlap.
        let likely = if self.deadlines.is_empty() { None } else { self.table.prefetch(fingerprint) };
        let now = likely.map(|slot| self.deadlines.now_for(slot));
        self.table.find(fingerprint, key).filter(|&(slot, _)| self.deadlines.is_live(slot, counting, now))
    }

    /// A short cut for [`find`](Self::find) where nothing can expire.
    #[inline(always)]
    pub fn glance<Q>(&self, fingerprint: Fingerprint, key: &Q) -> Glance<(Slot, &V)>
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
    {
        if self.deadlines.is_empty() { self.table.glance(fingerprint, key) } else { Glance::Unsure }
    }

    pub fn is_live(&self, slot: Slot) -> bool {
        self.deadlines.is_live(slot, Counting::Peek, None)
    }

    /// The slots of the live entries among those at `indices`, ascending.
    pub fn live_slots(&self, indices: std::ops::Range<usize>) -> impl Iterator<Item = Slot> {
        self.table.slots_in(indices).filter(|&slot| self.is_live(slot))
    }
}
