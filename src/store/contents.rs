//! The half of a store that readers see: the table, less whatever has expired.

use std::sync::Arc;

use equivalent::Equivalent;

use super::counting::Counting;
use super::deadlines::Deadlines;
use super::expiry::{Expiry, Lifetime, Renewal};
use super::index::QuickLookup;
use super::options::PutOptions;
use super::table::Table;
use crate::slots::{Fingerprint, Slot};

#[repr(C)]
pub struct Contents<K, V> {
    pub deadlines: Deadlines,
    pub table: Table<K, V>,
}

impl<K, V> Contents<K, V> {
    pub fn new(expiry: &Arc<Expiry>) -> Self {
        Self { table: Table::default(), deadlines: Deadlines::new(Arc::clone(expiry)) }
    }

    #[inline(always)]
    pub fn find<Q>(&self, fingerprint: Fingerprint, key: &Q, counting: Counting) -> Option<(Slot, &V)>
    where
        Q: Equivalent<K> + ?Sized,
    {
        // The waits for the entry and for its deadline overlap.
        let found = self.table.find_preparing(fingerprint, key, |slot| self.deadlines.prefetch(slot));
        found.filter(|&(slot, _)| self.deadlines.is_live(slot, counting))
    }

    /// A short cut for [`find`](Self::find).
    #[inline(always)]
    pub fn quick_lookup<Q>(
        &self,
        fingerprint: Fingerprint,
        key: &Q,
        counting: Counting,
    ) -> QuickLookup<(Slot, &V)>
    where
        Q: Equivalent<K> + ?Sized,
    {
        // A call of the clock would cost plain keys their registers. Others make calls to compare anyway.
        if !std::mem::needs_drop::<K>() && !self.deadlines.is_empty() {
            return QuickLookup::Unsure;
        }
        match self.table.quick_lookup(fingerprint, key, |slot| self.deadlines.prefetch(slot)) {
            QuickLookup::Found((slot, _)) if !self.deadlines.is_live(slot, counting) => QuickLookup::Absent,
            other => other,
        }
    }

    /// [`find`](Self::find), after a [quick lookup](Self::quick_lookup) that may not have looked.
    #[inline(always)]
    pub fn search<Q>(&self, fingerprint: Fingerprint, key: &Q, counting: Counting) -> Option<(Slot, &V)>
    where
        Q: Equivalent<K> + ?Sized,
    {
        match self.table.quick_lookup(fingerprint, key, |slot| self.deadlines.prefetch(slot)) {
            QuickLookup::Found(found) => self.deadlines.is_live(found.0, counting).then_some(found),
            _ => self.find(fingerprint, key, counting),
        }
    }

    pub fn is_live(&self, slot: Slot) -> bool {
        self.deadlines.is_live(slot, Counting::Peek)
    }

    /// Whether the entry is live or stale.
    pub fn is_kept(&self, slot: Slot) -> bool {
        self.is_live(slot) || self.deadlines.is_stale(slot, Counting::Peek)
    }

    /// The key's slot, if its entry is dead.
    pub fn find_expired(&self, fingerprint: Fingerprint, key: &K) -> Option<Slot>
    where
        K: Eq,
    {
        if self.deadlines.is_empty() {
            return None;
        }
        self.table.find(fingerprint, key).map(|(slot, _)| slot).filter(|&slot| !self.is_kept(slot))
    }

    /// How to store a value that was made from the entry in `slot`.
    pub fn options_for_update(&self, slot: Option<Slot>, renewal: Renewal) -> PutOptions {
        let kept = slot.and_then(|slot| self.deadlines.kept_lifetime(slot, renewal));
        let renewed = Some(Lifetime::Renewed(self.deadlines.expiry().time_to_live));
        match renewal {
            Renewal::Never => PutOptions { lifetime: kept, fallback: renewed, ..PutOptions::default() },
            Renewal::UnlessOwn => PutOptions { fallback: kept.or(renewed), ..PutOptions::default() },
            Renewal::Always => PutOptions::default(),
        }
    }

    /// The slots of the live entries among those at `indices`, ascending.
    pub fn live_slots(&self, indices: std::ops::Range<usize>) -> impl Iterator<Item = Slot> {
        self.table.slots_in(indices).filter(|&slot| self.is_live(slot))
    }
}
