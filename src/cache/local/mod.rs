//! The single-threaded cache: one store, and no locks or rings.

mod policies;
mod write;

use std::borrow::Borrow;
use std::cmp::Reverse;
use std::fmt;
use std::hash::{BuildHasher, Hash};

use super::{Builder, DefaultHashBuilder, Stats};
use crate::policy::order::{Order, Traffic};
use crate::policy::{Mfu, Policy};
use crate::shard::Report;
use crate::slots::{Fingerprint, KeyHash, Slot};
use crate::store::{self, Budget, Cleanup, Contents, Counting, Metadata, RemovalCause, Rules, Store};

/// A cache for one thread, with the eviction policy `P` and the hasher `S`.
///
/// It behaves like a [`ShardedCache`](super::ShardedCache) with one shard, but takes `&mut self`
/// and lends values out. Configure one with [`Builder::build_local`].
pub struct LocalCache<K, V, P: Policy = Mfu, S = DefaultHashBuilder> {
    contents: Contents<K, V>,
    metadata: Metadata<P::Order>,
    rules: Rules<K, V>,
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
        self.read(key, Traffic::Ordinary)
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
        self.find(key).map(|(slot, _)| self.metadata.frequency(slot))
    }

    #[inline]
    fn read<Q>(&mut self, key: &Q, traffic: Traffic) -> Option<&V>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        let fingerprint = self.fingerprint(key);
        store::read(&self.contents, &mut self.metadata, fingerprint, key, traffic)
    }

    #[inline]
    fn fingerprint<Q: Hash + ?Sized>(&self, key: &Q) -> Fingerprint {
        KeyHash::new(self.hasher.hash_one(key), 1).fingerprint
    }

    fn find<Q>(&self, key: &Q) -> Option<(Slot, &V)>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        self.contents.find(self.fingerprint(key), key, Counting::Peek)
    }
}

impl<K, V, P: Policy, S> LocalCache<K, V, P, S> {
    pub(super) fn from_parts(order: P::Order, rules: Rules<K, V>, hasher: S) -> Self {
        Self { contents: Contents::new(&rules.expiry), metadata: Metadata::new(order), rules, hasher }
    }

    /// Removes and returns the entry with the highest count.
    pub fn pop_mfu(&mut self) -> Option<(K, V)> {
        let (mut store, mut cleanup) = self.open();
        let entry = store.pop_most_used(&mut cleanup);
        cleanup.finish_with(entry, RemovalCause::Removed)
    }

    /// The entry that [`pop_mfu`](Self::pop_mfu) would remove.
    pub fn peek_mfu(&mut self) -> Option<(&K, &V)> {
        let (mut store, mut cleanup) = self.open();
        let slot = store.most_used_live(&mut cleanup);
        drop(cleanup);
        slot.map(|slot| self.contents.table.entry(slot))
    }

    /// The live entries, in no order, without counting uses.
    pub fn iter(&self) -> impl Iterator<Item = (&K, &V)> {
        self.contents.live_slots(0..usize::MAX).map(|slot| self.contents.table.entry(slot))
    }

    /// The `limit` entries with the highest counts, and those counts, highest first.
    pub fn most_frequent(&self, limit: usize) -> Vec<(&K, &V, u64)> {
        let mut top = store::most_frequent(&self.contents, &self.metadata, limit);
        top.sort_by_key(|&(_, count)| Reverse(count));
        let with_entry = |(slot, count)| {
            let (key, value) = self.contents.table.entry(slot);
            (key, value, count)
        };
        top.into_iter().map(with_entry).collect()
    }

    /// Removes the entries for which `keep` is false.
    pub fn retain(&mut self, keep: impl FnMut(&K, &V) -> bool) {
        let (mut store, mut cleanup) = self.open();
        store.retain(0..usize::MAX, keep, &mut cleanup);
    }

    /// Removes every entry and gives their memory back.
    pub fn clear(&mut self) {
        let (mut store, mut cleanup) = self.open();
        let cleared = store.clear(cleanup.rules.expiry.now(), &mut cleanup);
        cleanup.finish_clearing(&[cleared]);
    }

    /// Reclaims what has expired.
    pub fn run_pending_tasks(&mut self) {
        let (mut store, mut cleanup) = self.open();
        store.reclaim(cleanup.rules.expiry.now(), usize::MAX, &mut cleanup);
    }

    /// The number of entries, including those that have expired and are not yet reclaimed.
    pub fn len(&self) -> usize {
        self.contents.table.len()
    }

    /// Whether [`len`](Self::len) is 0.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The total weight of the entries that [`len`](Self::len) counts.
    pub fn weight(&self) -> u64 {
        self.rules.budget.weight()
    }

    /// The limit on entries, or `usize::MAX` if there is none.
    pub fn max_entries(&self) -> usize {
        self.rules.budget.max_entries()
    }

    /// The limit on weight, or `u64::MAX` if there is none.
    pub fn max_weight(&self) -> u64 {
        self.rules.budget.max_weight()
    }

    /// Changes the limit on entries, and evicts until it holds.
    pub fn set_max_entries(&mut self, max_entries: usize) {
        self.resize(|budget| budget.set_max_entries(max_entries));
    }

    /// Changes the limit on weight, and evicts until it holds.
    pub fn set_max_weight(&mut self, max_weight: u64) {
        self.resize(|budget| budget.set_max_weight(max_weight));
    }

    /// What the cache has been doing, as for one shard that no one waits for.
    pub fn stats(&self) -> Stats {
        Stats::from_reports([Report {
            counters: self.metadata.counters,
            len: self.len(),
            max_freq: self.metadata.most_used().map_or(0, |(_, count)| count),
            course: self.metadata.order().course(),
            lock_waits: 0,
            task_drains: 0,
        }])
    }

    /// For this crate's tests: panics if the structure is unsound.
    #[doc(hidden)]
    pub fn validate(&self) {
        assert_eq!(
            store::validate(&self.contents, &self.metadata),
            self.rules.budget.used(),
            "the budget is wrong"
        );
        assert!(!self.rules.budget.is_overdrawn(), "the cache is over a limit");
    }

    fn resize(&mut self, set_limit: impl FnOnce(&Budget)) {
        let now = self.rules.expiry.now();
        set_limit(&self.rules.budget);
        let (mut store, mut cleanup) = self.open();
        while cleanup.rules.budget.is_overdrawn() && store.shed(now, &mut cleanup) {
            cleanup.refund();
        }
    }

    /// Uses are applied at once here, so the store is always settled.
    fn open(&mut self) -> (Store<'_, K, V, P::Order>, Cleanup<'_, K, V>) {
        (Store { contents: &mut self.contents, metadata: &mut self.metadata }, Cleanup::new(&self.rules))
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
