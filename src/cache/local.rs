//! The single-threaded cache: one store, and no locks or rings.

use std::borrow::Borrow;
use std::fmt;
use std::hash::{BuildHasher, Hash};

use super::hasher::hash_key;
use super::{Builder, DefaultHashBuilder, Stats};
use crate::policy::{Mfu, Policy};
use crate::shard::Report;
use crate::slots::Slot;
use crate::store::{self, Ledger, Store, Table, into_value};

/// A cache for one thread, with the eviction policy `P` and the hasher `S`.
///
/// It behaves like a [`ShardedCache`](super::ShardedCache) with one shard, but takes `&mut self`
/// and lends values out. Configure one with [`Builder::build_local`].
pub struct LocalCache<K, V, P: Policy = Mfu, S = DefaultHashBuilder> {
    table: Table<K, V>,
    ledger: Ledger<P::Order>,
    max_entries: usize,
    hasher: S,
}

/// A cache for one thread that evicts the most frequently used entry.
///
/// ```
/// let mut cache = sharded_mfu::LocalMfu::new(100);
/// cache.insert("chunk", vec![1, 2, 3]);
/// assert_eq!(cache.get("chunk"), Some(&vec![1, 2, 3]));
/// assert_eq!(cache.frequency("chunk"), Some(2));
/// ```
pub type LocalMfu<K, V, S = DefaultHashBuilder> = LocalCache<K, V, Mfu, S>;

impl<K, V> LocalCache<K, V> {
    /// An MFU cache of up to `max_entries` entries, with default settings.
    pub fn new(max_entries: usize) -> Self {
        Builder::new().max_entries(max_entries).build_local().expect("the default settings are valid")
    }
}

impl<K: Hash + Eq, V, P: Policy, S: BuildHasher> LocalCache<K, V, P, S> {
    /// The key's value. A hit adds 1 to the key's count.
    #[inline]
    pub fn get<Q>(&mut self, key: &Q) -> Option<&V>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        let found = self.table.find(hash_key(&self.hasher, key).fingerprint(), key);
        match found {
            Some((slot, _)) => self.ledger.apply_uses([slot].into_iter()),
            None => self.ledger.counters.misses += 1,
        }
        found.map(|(_, value)| value)
    }

    /// The key's value, without counting a use.
    pub fn peek<Q>(&self, key: &Q) -> Option<&V>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        self.find(key).map(|(_, value)| value)
    }

    /// Whether the key is present, without counting a use.
    pub fn contains_key<Q>(&self, key: &Q) -> bool
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        self.find(key).is_some()
    }

    /// The key's count, without adding to it.
    pub fn frequency<Q>(&self, key: &Q) -> Option<u64>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        self.find(key).map(|(slot, _)| self.ledger.frequency(slot))
    }

    /// Stores a value, evicting first if the cache is full.
    ///
    /// If the key is present, its value is replaced and returned, and its count rises by 1.
    pub fn insert(&mut self, key: K, value: V) -> Option<V> {
        let fingerprint = hash_key(&self.hasher, &key).fingerprint();
        if let Some((slot, present)) = self.table.find_mut(fingerprint, &key) {
            self.ledger.counters.overwrites += 1;
            self.ledger.apply_uses([slot].into_iter());
            return Some(into_value((key, std::mem::replace(present, value))));
        }
        if self.max_entries > 0 {
            let is_full = self.len() == self.max_entries;
            let mut store = self.store();
            let _victim = (is_full || store.is_out_of_slots()).then(|| store.evict());
            store.insert(fingerprint, (key, value));
        }
        None
    }

    /// Removes the key and returns its value.
    pub fn remove<Q>(&mut self, key: &Q) -> Option<V>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        let (slot, _) = self.find(key)?;
        Some(into_value(self.store().remove(slot)))
    }

    fn find<Q>(&self, key: &Q) -> Option<(Slot, &V)>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        self.table.find(hash_key(&self.hasher, key).fingerprint(), key)
    }
}

impl<K, V, P: Policy, S> LocalCache<K, V, P, S> {
    pub(super) fn from_parts(order: P::Order, max_entries: usize, hasher: S) -> Self {
        Self { table: Table::default(), ledger: Ledger::new(order), max_entries, hasher }
    }

    /// Removes and returns the entry with the highest count.
    pub fn pop_mfu(&mut self) -> Option<(K, V)> {
        self.store().pop_most_used()
    }

    /// The entry that [`pop_mfu`](Self::pop_mfu) would remove.
    pub fn peek_mfu(&mut self) -> Option<(&K, &V)> {
        self.ledger.most_used().map(|(slot, _)| self.table.entry(slot))
    }

    /// Removes every entry and gives their memory back.
    pub fn clear(&mut self) {
        self.store().clear();
    }

    /// The number of entries.
    pub fn len(&self) -> usize {
        self.table.len()
    }

    /// Whether there are no entries.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The cache's capacity in entries.
    pub fn max_entries(&self) -> Option<usize> {
        Some(self.max_entries)
    }

    /// What the cache has been doing, as for one shard that no one waits for.
    pub fn stats(&self) -> Stats {
        Stats::from_reports([Report {
            counters: self.ledger.counters,
            len: self.len(),
            max_freq: self.ledger.most_used().map_or(0, |(_, count)| count),
            lock_waits: 0,
            caller_drains: 0,
            task_drains: 0,
        }])
    }

    /// For this crate's tests: panics if the structure is unsound.
    #[doc(hidden)]
    pub fn validate(&self) {
        store::validate(&self.table, &self.ledger);
        assert!(self.len() <= self.max_entries, "the cache is over its limit");
    }

    fn store(&mut self) -> Store<'_, K, V, P::Order> {
        Store::open(&mut self.table, &mut self.ledger)
    }
}

impl<K, V, P: Policy, S> fmt::Debug for LocalCache<K, V, P, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LocalCache")
            .field("len", &self.len())
            .field("max_entries", &self.max_entries())
            .finish_non_exhaustive()
    }
}

impl<K: Hash + Eq, V, P: Policy, S: BuildHasher> Extend<(K, V)> for LocalCache<K, V, P, S> {
    fn extend<I: IntoIterator<Item = (K, V)>>(&mut self, entries: I) {
        for (key, value) in entries {
            self.insert(key, value);
        }
    }
}
