//! The concurrent cache.

use std::borrow::Borrow;
use std::fmt;
use std::hash::{BuildHasher, Hash};
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;
use std::sync::atomic::Ordering::{AcqRel, Relaxed};
use std::time::Duration;

use super::iter::clone_entry;
use super::{Builder, DefaultHashBuilder, Stats};
use crate::engine::Engine;
use crate::policy::{Mfu, Policy};
use crate::slots::KeyHash;
use crate::store::{Cleanup, Cost, PutOptions, Update, Updated};

/// A concurrent cache with the eviction policy `P` and the hasher `S`. Share it in an `Arc`, or clone it:
/// clones share the entries, and the last frees them.
///
/// # Counting
/// A new key has a count of 1. Each hit and each overwrite adds 1, and no hit is ever lost.
///
/// # Capacity
/// The limits belong to the whole cache: nothing is evicted until the cache is full, and no thread
/// ever sees it hold more, except while a call that lowers a limit is running.
///
/// # Your code
/// Loaders, the closures of `compute` and `reload_if`, the listener, the weigher, `expire_after`, `cost` and
/// the `Drop` of keys and values run with no lock held, and
/// may call the cache. A key's `Eq` and `Borrow`, the `Clone` of keys and values, the clock, and the
/// closures of `read`, `update` and `retain` run under a lock: keep them short, and do not call the
/// cache from them, which can deadlock. A panic in any of these leaves the cache consistent.
///
/// The cache is `Send` and `Sync` if its keys and values are both.
pub struct ShardedCache<K, V, P: Policy = Mfu, S = DefaultHashBuilder> {
    pub(super) engine: Arc<Engine<K, V, P::Order>>,
    pub(super) hasher: S,
}

/// A concurrent cache that evicts the most frequently used entry.
///
/// ```
/// use sharded_mfu::ShardedMfu;
///
/// let cache = ShardedMfu::new(2);
/// cache.insert("read", 1);
/// cache.insert("unread", 2);
/// assert_eq!(cache.get("read"), Some(1));
///
/// cache.insert("new", 3);
/// assert!(!cache.contains_key("read"));
/// assert!(cache.contains_key("unread"));
/// ```
pub type ShardedMfu<K, V, S = DefaultHashBuilder> = ShardedCache<K, V, Mfu, S>;

impl<K, V> ShardedCache<K, V> {
    /// An MFU cache of up to `max_entries` entries, with default settings.
    pub fn new(max_entries: usize) -> Self {
        Self::builder().max_entries(max_entries).build().expect("the default settings are valid")
    }

    /// Starts to configure a cache.
    pub fn builder() -> Builder<K, V> {
        Builder::new()
    }
}

impl<K: Hash + Eq, V, P: Policy, S: BuildHasher> ShardedCache<K, V, P, S> {
    /// A clone of the key's value. A hit adds 1 to the key's count.
    ///
    /// A miss reclaims a few expired entries, and so may call the listener.
    #[inline]
    pub fn get<Q>(&self, key: &Q) -> Option<V>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
        V: Clone,
    {
        self.by_equivalent().get(key)
    }

    /// Like [`get`](Self::get), but lends the value to `view` instead of cloning it.
    ///
    /// `view` holds up the shard's writers, and must not call the cache.
    #[inline]
    pub fn read<Q, R>(&self, key: &Q, view: impl FnOnce(&V) -> R) -> Option<R>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        self.by_equivalent().read(key, view)
    }

    /// A clone of the key's value, without counting a use.
    pub fn peek<Q>(&self, key: &Q) -> Option<V>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
        V: Clone,
    {
        self.by_equivalent().peek(key)
    }

    /// Whether the key is present, without counting a use.
    pub fn contains_key<Q>(&self, key: &Q) -> bool
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        self.by_equivalent().contains_key(key)
    }

    /// The key's count, buffered hits included, without adding to it.
    pub fn frequency<Q>(&self, key: &Q) -> Option<u64>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        self.by_equivalent().frequency(key)
    }

    /// Stores a value, evicting first if the cache is full.
    ///
    /// If the key is present, its value is replaced and returned, and its count rises by 1. A value
    /// that is too heavy for the whole cache is rejected, and the key's old value leaves all the same.
    #[inline]
    pub fn insert(&self, key: K, value: V) -> Option<V> {
        self.engine.insert(self.hash(&key), key, value)
    }

    /// Like [`insert`](Self::insert), with a time to live in place of the cache's.
    pub fn insert_with_ttl(&self, key: K, value: V, time_to_live: Duration) -> Option<V> {
        let options = PutOptions::living(time_to_live);
        self.engine.put(self.hash(&key), key, value, options, None)
    }

    /// Like [`insert`](Self::insert), stating what the value would cost to get again.
    ///
    /// Only [`Saving::LoadTime`](crate::policy::Saving::LoadTime) uses it. Any one unit will do; timed loads
    /// are in nanoseconds.
    pub fn insert_with_cost(&self, key: K, value: V, cost: u64) -> Option<V> {
        let options = PutOptions { cost: Cost::Stated(cost), ..PutOptions::default() };
        self.engine.put(self.hash(&key), key, value, options, None)
    }

    /// Looks at the key's value and keeps, replaces or removes it, as one atomic step.
    ///
    /// `decide` runs under the shard's lock, usually once. It runs again if the entry leaves before the
    /// new value is stored, or if a slow weigher has kept other writes waiting too long; only its last
    /// answer takes effect. So a weigher that writes the key that it is weighing keeps this call going.
    ///
    /// An entry that has a time to live of its own keeps its deadline. The cache's starts again.
    ///
    /// ```
    /// use sharded_mfu::{ShardedMfu, Update, Updated};
    ///
    /// let visits = ShardedMfu::new(100);
    /// let add_one = |count: Option<&u64>| Update::Put(count.map_or(1, |count| count + 1));
    /// assert_eq!(visits.update("/", add_one), Updated::Inserted);
    /// assert_eq!(visits.update("/", add_one), Updated::Replaced(1));
    /// ```
    pub fn update(&self, key: K, decide: impl FnMut(Option<&V>) -> Update<V>) -> Updated<V> {
        self.engine.update(self.hash(&key), key, decide)
    }

    /// Removes the key and returns its value. A load of the key that is under way is not stored.
    pub fn remove<Q>(&self, key: &Q) -> Option<V>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        self.by_equivalent().remove(key)
    }

    #[inline]
    pub(super) fn hash<Q: Hash + ?Sized>(&self, key: &Q) -> KeyHash {
        KeyHash::new(self.hasher.hash_one(key), self.shard_count())
    }
}

impl<K, V, P: Policy, S> ShardedCache<K, V, P, S> {
    /// Removes and returns the entry with the highest count in the whole cache.
    ///
    /// It locks each shard in turn, so it costs far more than an eviction. Except under `Mfu` and
    /// `Lfu` without ageing, it looks at every entry.
    pub fn pop_mfu(&self) -> Option<(K, V)> {
        self.engine.pop_most_used()
    }

    /// A clone of the entry that [`pop_mfu`](Self::pop_mfu) would remove.
    pub fn peek_mfu(&self) -> Option<(K, V)>
    where
        K: Clone,
        V: Clone,
    {
        clone_entry(|clone| self.engine.peek_most_used(clone))
    }

    /// Removes every entry, one shard after another, and gives their memory back. Loads that are
    /// under way are not stored.
    pub fn clear(&self) {
        self.engine.clear();
    }

    /// The number of entries. It includes those that have expired and are not yet reclaimed, and
    /// those that other threads are in the middle of inserting.
    pub fn len(&self) -> usize {
        self.engine.rules.budget.used().entries as usize
    }

    /// Whether [`len`](Self::len) is 0.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The total weight of the entries that [`len`](Self::len) counts.
    pub fn weight(&self) -> u64 {
        self.engine.rules.budget.weight()
    }

    /// The limit on entries, or `usize::MAX` if there is none.
    pub fn max_entries(&self) -> usize {
        self.engine.rules.budget.max_entries()
    }

    /// The limit on weight, or `u64::MAX` if there is none.
    pub fn max_weight(&self) -> u64 {
        self.engine.rules.budget.max_weight()
    }

    /// Changes the limit on entries, and evicts until it holds.
    pub fn set_max_entries(&self, max_entries: usize) {
        self.engine.resize(|budget| budget.set_max_entries(max_entries));
    }

    /// Changes the limit on weight, and evicts until it holds.
    pub fn set_max_weight(&self, max_weight: u64) {
        self.engine.resize(|budget| budget.set_max_weight(max_weight));
    }

    /// The name that the builder was given.
    pub fn name(&self) -> Option<&str> {
        self.engine.rules.name.as_deref()
    }

    /// The number of lock stripes.
    pub fn shard_count(&self) -> usize {
        self.engine.shard_count()
    }

    /// Does the maintenance task's work now: applies every buffered hit, reclaims what has expired, and
    /// gives back the memory of entries and threads that have gone.
    pub fn run_pending_tasks(&self) {
        self.engine.tidy_all();
    }

    /// What the cache has been doing. It costs by the shard, not by the entry.
    pub fn stats(&self) -> Stats {
        Stats::from_reports(self.engine.reports())
    }

    /// For this crate's tests: panics if the structure is unsound. No one else may be using the cache.
    #[doc(hidden)]
    pub fn validate(&self) {
        self.engine.validate();
    }

    /// For this crate's tests: how often each shard has opened or shut its lanes. Odd while they are open.
    #[doc(hidden)]
    pub fn lane_switches(&self) -> Vec<u32> {
        self.engine.lane_switches()
    }
}

impl<K, V, P: Policy, S: Clone> Clone for ShardedCache<K, V, P, S> {
    fn clone(&self) -> Self {
        let hasher = self.hasher.clone();
        // Relaxed, as for an `Arc`: it is cloned from one that counts.
        self.engine.handles.fetch_add(1, Relaxed);
        Self { engine: Arc::clone(&self.engine), hasher }
    }
}

impl<K, V, P: Policy, S> Drop for ShardedCache<K, V, P, S> {
    fn drop(&mut self) {
        // AcqRel: the last sees all that the others have done.
        if self.engine.handles.fetch_sub(1, AcqRel) > 1 {
            return;
        }
        self.engine.signals.stop(None);
        // A task or a claim may hold the engine for longer. The entries must not wait.
        if Arc::get_mut(&mut self.engine).is_none() {
            drop(self.engine.take_all(0, &mut Cleanup::new(&self.engine.rules)));
        }
    }
}

// A panic in the user's code leaves the cache consistent.
impl<K, V, P: Policy, S> UnwindSafe for ShardedCache<K, V, P, S> {}
impl<K, V, P: Policy, S> RefUnwindSafe for ShardedCache<K, V, P, S> {}

impl<K, V, P: Policy, S> fmt::Debug for ShardedCache<K, V, P, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("ShardedCache");
        self.name().iter().for_each(|name| _ = fields.field("name", name));
        fields
            .field("len", &self.len())
            .field("max_entries", &self.max_entries())
            .field("shards", &self.shard_count())
            .finish_non_exhaustive()
    }
}

impl<K: Hash + Eq, V, P: Policy, S: BuildHasher> Extend<(K, V)> for &ShardedCache<K, V, P, S> {
    fn extend<I: IntoIterator<Item = (K, V)>>(&mut self, entries: I) {
        for (key, value) in entries {
            self.insert(key, value);
        }
    }
}

impl<K: Hash + Eq, V, P: Policy, S: BuildHasher> Extend<(K, V)> for ShardedCache<K, V, P, S> {
    fn extend<I: IntoIterator<Item = (K, V)>>(&mut self, entries: I) {
        (&*self).extend(entries);
    }
}
