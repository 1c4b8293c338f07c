//! The single-threaded core: one shard's entries and their eviction order.
//!
//! It is split in two because the halves are locked differently. Readers share the [`Table`]; only
//! the holder of the shard's mutex sees the [`Ledger`]. A [`Store`] borrows both to change them.

mod ledger;
mod table;
mod tally;

pub use ledger::{Counters, Ledger};
pub use table::Table;

use crate::policy::order::Order;
use crate::slots::{Fingerprint, Slot};

pub struct Store<'a, K, V, O> {
    pub table: &'a mut Table<K, V>,
    ledger: &'a mut Ledger<O>,
}

impl<'a, K, V, O: Order> Store<'a, K, V, O> {
    /// Relinks first, so that no deferred use outlives its entry or misses an eviction.
    #[inline]
    pub fn open(table: &'a mut Table<K, V>, ledger: &'a mut Ledger<O>) -> Self {
        ledger.relink();
        Self { table, ledger }
    }

    /// Whether every slot number is taken, so that only an eviction here makes room here.
    #[inline]
    pub fn is_out_of_slots(&self) -> bool {
        self.table.len() == Slot::LIMIT
    }

    #[inline]
    pub fn urgency(&self) -> u64 {
        self.ledger.urgency()
    }

    /// Adds an entry whose key is absent.
    #[inline]
    pub fn insert(&mut self, fingerprint: Fingerprint, entry: (K, V)) {
        let slot = self.table.insert(fingerprint, entry);
        self.ledger.order.insert(slot);
        self.ledger.counters.inserts += 1;
    }

    #[inline]
    pub fn remove(&mut self, slot: Slot) -> (K, V) {
        self.ledger.order.remove(slot);
        self.table.remove(slot)
    }

    #[inline]
    pub fn evict(&mut self) -> Option<(K, V)> {
        let victim = self.ledger.order.victim()?;
        self.ledger.counters.evictions += 1;
        Some(self.remove(victim))
    }

    pub fn pop_most_used(&mut self) -> Option<(K, V)> {
        let (slot, _) = self.ledger.most_used()?;
        Some(self.remove(slot))
    }

    /// Empties the store and hands over the entries, to be dropped outside any lock.
    pub fn clear(&mut self) -> Table<K, V> {
        self.ledger.order.clear();
        self.ledger.tally = Default::default();
        std::mem::take(self.table)
    }
}

/// Panics unless the table and the ledger are sound and agree.
pub fn validate<K, V, O: Order>(table: &Table<K, V>, ledger: &Ledger<O>) {
    let slots: Vec<_> = table.slots().collect();
    table.validate();
    ledger.order.validate(&slots);
    ledger.tally.validate(&slots);
}

/// Drops the key first: a value that is already being returned leaks if a destructor panics.
#[inline]
pub fn into_value<K, V>((key, value): (K, V)) -> V {
    drop(key);
    value
}
