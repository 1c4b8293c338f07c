//! The single-threaded cache: building, reading and upkeep.

use std::borrow::Borrow;
use std::cmp::Reverse;
use std::fmt;
use std::hash::{BuildHasher, Hash};
use std::task::Poll;
use std::time::Duration;

use equivalent::Equivalent;

use crate::cache::builder::{Builder, Target};
use crate::cache::hasher::DefaultHashBuilder;
use crate::cache::stats::Stats;
use crate::error::ConfigError;
use crate::policy::{EvictionReason, Mfu, Order, Policy, Traffic};
use crate::shard::ShardReport;
use crate::slots::{Fingerprint, KeyHash, Slot};
use crate::store::{
    self, BATCH, Budget, Cleanup, Config, Contents, Counting, Metadata, Progress, RECLAIMED_PER_MISS,
    RemovalCause, Slack, Store, in_batches,
};

/// A cache for one thread, with the eviction policy `P` and the hasher `S`.
///
/// It behaves like a [`ShardedCache`](crate::ShardedCache) with one shard, but takes `&mut self`
/// and lends values out. Configure one with [`builder`](Self::builder).
pub struct LocalCache<K, V, P: Policy = Mfu, S = DefaultHashBuilder> {
    pub(super) contents: Contents<K, V>,
    pub(super) metadata: Metadata<P::Order>,
    pub(super) config: Config<K, V>,
    pub(super) hasher: S,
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
    /// **An MFU cache**, which evicts its most used entries first, of up to `max_entries` entries. For ordinary
    /// traffic use `Cache::builder()` and [`build_local`](Builder::build_local).
    pub fn new(max_entries: usize) -> Self {
        Self::builder().max_entries(max_entries).build().expect("the default settings are valid")
    }

    /// Starts to configure a cache. Its policy is `Mfu` unless it is given another.
    ///
    /// ```
    /// use sharded_mfu::{LocalCache, policy::Lru};
    ///
    /// let mut recent = LocalCache::builder().max_entries(2).policy(Lru::default()).build()?;
    /// recent.extend([("a", 1), ("b", 2)]);
    /// *recent.get_mut("a").unwrap() += 10;
    /// assert_eq!(recent.pop_victim(), Some(("b", 2)));
    /// # Ok::<(), sharded_mfu::ConfigError>(())
    /// ```
    pub fn builder() -> LocalBuilder<K, V> {
        Builder::default()
    }
}

/// The [`Builder`] of a [`LocalCache`].
pub type LocalBuilder<K, V, P = Mfu, S = DefaultHashBuilder> = Builder<K, V, P, S, Local>;

pub struct Local;

impl<K, V, P: Policy, S> Target<K, V, P, S> for Local {
    type Cache = LocalCache<K, V, P, S>;

    fn build(builder: LocalBuilder<K, V, P, S>) -> Result<Self::Cache, ConfigError> {
        builder.build_local()
    }
}

impl<K, V, P: Policy, S, T> Builder<K, V, P, S, T> {
    /// Builds the single-threaded cache, which has no use for [`shards`](Self::shards).
    ///
    /// ```
    /// let mut cache = sharded_mfu::Cache::builder().max_entries(100).build_local()?;
    /// cache.insert("a", 1);
    /// # Ok::<(), sharded_mfu::ConfigError>(())
    /// ```
    ///
    /// # Errors
    /// As for [`build`](Self::build).
    #[doc(alias("unsync"))]
    pub fn build_local(self) -> Result<LocalCache<K, V, P, S>, ConfigError> {
        let (mut orders, config, hasher) = self.into_parts(1)?;
        let (contents, metadata) = (Contents::new(&config.expiry), Metadata::new(orders.remove(0)));
        Ok(LocalCache { contents, metadata, config, hasher })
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
        self.read(self.fingerprint(key), key, Traffic::Ordinary).map(|(_, value)| value)
    }

    /// Like [`get`](Self::get), for changing the value in place. Its weight and lifetime stay as they are.
    pub fn get_mut<Q: Hash + Equivalent<K> + ?Sized>(&mut self, key: &Q) -> Option<&mut V> {
        let fingerprint = self.fingerprint(key);
        let (slot, _) = self.read(fingerprint, key, Traffic::Ordinary)?;
        Some(self.contents.table.value_mut(fingerprint, slot))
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

    /// See [`ShardedCache::expires_in`](crate::ShardedCache::expires_in).
    pub fn expires_in<Q>(&self, key: &Q) -> Option<Duration>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        self.config.expiry.time_until(self.contents.deadlines.live_until(self.find(key)?.0))
    }

    /// See [`ShardedCache::set_ttl`](crate::ShardedCache::set_ttl).
    pub fn set_ttl<Q>(&mut self, key: &Q, time_to_live: Duration) -> bool
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        let Some((slot, _)) = self.find(key) else { return false };
        let end = self.config.expiry.end_after(time_to_live);
        self.open().0.set_end_of_life(slot, end);
        true
    }

    #[inline]
    pub(super) fn read<Q>(
        &mut self,
        fingerprint: Fingerprint,
        key: &Q,
        traffic: Traffic,
    ) -> Option<(Slot, &V)>
    where
        Q: Equivalent<K> + ?Sized,
    {
        if self.config.expiry.has_come(self.metadata.next_deadline()) {
            self.edit(|store, cleanup| {
                store.reclaim(cleanup.config.expiry.now(), RECLAIMED_PER_MISS, cleanup)
            });
        }
        store::read(&self.contents, &mut self.metadata, fingerprint, key, traffic)
    }

    #[inline]
    pub(super) fn fingerprint<Q: Hash + ?Sized>(&self, key: &Q) -> Fingerprint {
        KeyHash::new(self.hasher.hash_one(key), 1).fingerprint
    }

    pub(super) fn find<Q>(&self, key: &Q) -> Option<(Slot, &V)>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        self.contents.find(self.fingerprint(key), key, Counting::Peek)
    }
}

impl<K, V, P: Policy, S> LocalCache<K, V, P, S> {
    /// Removes and returns the entry with the highest count.
    pub fn pop_mfu(&mut self) -> Option<(K, V)> {
        let slot = self.most_used_live()?;
        self.withdraw(slot)
    }

    /// Removes and returns the live entry that the policy would evict next. The listener hears `Removed`.
    #[doc(alias("pop_lru"))]
    pub fn pop_victim(&mut self) -> Option<(K, V)> {
        self.reclaim_all(Slack::Wide);
        let slot = {
            let (mut store, mut cleanup) = self.open();
            store.victim(&mut cleanup)?
        };
        self.withdraw(slot)
    }

    fn withdraw(&mut self, slot: Slot) -> Option<(K, V)> {
        let (mut store, mut cleanup) = self.open();
        let entry = store.withdraw(slot, &mut cleanup);
        compact(&mut store, Slack::Wide);
        cleanup.finish_with(Some(entry), RemovalCause::Removed)
    }

    /// The entry that [`pop_mfu`](Self::pop_mfu) would remove.
    pub fn peek_mfu(&mut self) -> Option<(&K, &V)> {
        self.most_used_live().map(|slot| self.contents.table.entry(slot))
    }

    fn most_used_live(&mut self) -> Option<Slot> {
        loop {
            let (mut store, mut cleanup) = self.open();
            if let Poll::Ready(slot) = store.most_used_live(&mut cleanup) {
                return slot;
            }
        }
    }

    /// The live entries, in no order, without counting uses.
    pub fn iter(&self) -> impl Iterator<Item = (&K, &V)> {
        self.into_iter()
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
    pub fn retain(&mut self, mut keep: impl FnMut(&K, &V) -> bool) {
        let mut starts = (0..self.contents.table.extent()).step_by(BATCH);
        self.edit_in_batches(Slack::Wide, |store, cleanup| {
            let Some(start) = starts.next() else { return Progress::Finished };
            store.retain(start..start + BATCH, |_, key, value| keep(key, value), cleanup);
            Progress::Unfinished
        });
    }

    /// Removes every entry and gives their memory back.
    pub fn clear(&mut self) {
        let (mut store, mut cleanup) = self.open();
        let cleared = store.clear(cleanup.config.expiry.now(), &mut cleanup);
        cleanup.finish_clearing(&[cleared]);
    }

    /// Reclaims what has expired, and gives back the memory of entries that have gone.
    pub fn run_pending_tasks(&mut self) {
        self.reclaim_all(Slack::Narrow);
        while !self.metadata.is_max_freq_known() {
            self.metadata.search_max_freq(&self.contents.table);
        }
    }

    fn reclaim_all(&mut self, slack: Slack) {
        let now = self.config.expiry.now();
        self.edit_in_batches(slack, |store, cleanup| {
            store.reclaim(now, BATCH, cleanup);
            if store.is_due(now) { Progress::Unfinished } else { Progress::Finished }
        });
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
        self.config.budget.weight()
    }

    /// The limit on entries, or `usize::MAX` if there is none.
    pub fn max_entries(&self) -> usize {
        self.config.budget.max_entries()
    }

    /// The limit on weight, or `u64::MAX` if there is none.
    pub fn max_weight(&self) -> u64 {
        self.config.budget.max_weight()
    }

    /// Changes the limit on entries, and evicts until it holds.
    pub fn set_max_entries(&mut self, max_entries: usize) {
        self.resize(|budget| budget.set_max_entries(max_entries));
    }

    /// Changes the limit on weight, and evicts until it holds.
    pub fn set_max_weight(&mut self, max_weight: u64) {
        self.resize(|budget| budget.set_max_weight(max_weight));
    }

    /// The builder's time to live. Entries may have their own.
    pub fn time_to_live(&self) -> Option<Duration> {
        self.config.expiry.periods.time_to_live
    }

    /// The builder's time to idle.
    pub fn time_to_idle(&self) -> Option<Duration> {
        self.config.expiry.periods.time_to_idle
    }

    /// The name that the builder was given.
    pub fn name(&self) -> Option<&str> {
        self.config.name.as_deref()
    }

    /// What the cache has been doing, as for one shard that no one waits for.
    pub fn stats(&self) -> Stats {
        Stats::from_reports(
            [ShardReport {
                counters: self.metadata.counters,
                len: self.len(),
                max_freq: self.metadata.max_freq(&self.contents.table),
                cost_saved: self.metadata.order().cost_saved(),
                course: self.metadata.order().course(),
                lock_waits: 0,
                task_drains: 0,
            }],
            &self.config.expiry,
        )
    }

    /// For this crate's tests: panics if the structure is unsound.
    #[doc(hidden)]
    pub fn validate(&self) {
        assert_eq!(
            store::validate(&self.contents, &self.metadata),
            self.config.budget.used(),
            "the budget is wrong"
        );
        assert!(!self.config.budget.is_overdrawn(), "the cache is over a limit");
    }

    fn resize(&mut self, set_limit: impl FnOnce(&Budget)) {
        let now = self.config.expiry.now();
        set_limit(&self.config.budget);
        self.edit_in_batches(Slack::Wide, |store, cleanup| {
            for _ in 0..BATCH {
                if !cleanup.config.budget.is_overdrawn()
                    || !store.evict_one(now, EvictionReason::LowerLimit, cleanup)
                {
                    return Progress::Finished;
                }
                cleanup.refund();
            }
            Progress::Unfinished
        });
    }

    #[cold]
    pub(super) fn edit<R>(
        &mut self,
        action: impl FnOnce(&mut Store<'_, K, V, P::Order>, &mut Cleanup<'_, K, V>) -> R,
    ) {
        let (mut store, mut cleanup) = self.open();
        action(&mut store, &mut cleanup);
        compact(&mut store, Slack::Wide);
    }

    fn edit_in_batches(
        &mut self,
        slack: Slack,
        mut batch: impl FnMut(&mut Store<'_, K, V, P::Order>, &mut Cleanup<'_, K, V>) -> Progress,
    ) {
        let mut store = Store { contents: &mut self.contents, metadata: &mut self.metadata };
        in_batches(&self.config, &mut |cleanup| batch(&mut store, cleanup));
        compact(&mut store, slack);
    }

    /// Uses are applied at once here, so the store is always settled.
    pub(super) fn open(&mut self) -> (Store<'_, K, V, P::Order>, Cleanup<'_, K, V>) {
        (Store { contents: &mut self.contents, metadata: &mut self.metadata }, Cleanup::new(&self.config))
    }
}

pub(super) fn compact<K, V>(store: &mut Store<'_, K, V, impl Order>, slack: Slack) {
    while !store.contents.is_compact(slack) {
        store.compact(slack);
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
