//! The calls that read, write and remove by key.

use std::borrow::Borrow;
use std::hash::{BuildHasher, Hash};
use std::time::Duration;

use super::sharded::ShardedCache;
use crate::policy::Policy;
use crate::store::{Cost, PutOptions, Update, Updated};

/// # Reading and writing
impl<K: Hash + Eq, V, P: Policy, S: BuildHasher> ShardedCache<K, V, P, S> {
    /// A clone of the key's value. A hit adds 1 to the key's count.
    ///
    /// A miss reclaims a few expired entries, and so may call the listener.
    ///
    /// ```
    /// let cache = sharded_mfu::ShardedMfu::new(100);
    /// cache.insert("a".to_owned(), 1);
    /// assert_eq!(cache.get("a"), Some(1));
    /// assert_eq!(cache.get("b"), None);
    /// ```
    #[inline]
    pub fn get<Q>(&self, key: &Q) -> Option<V>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
        V: Clone,
    {
        self.by_equivalent().get(key)
    }

    /// Stores a value, evicting first if the cache is full.
    ///
    /// If the key is present, its value is replaced and returned, and its count rises by 1. A value
    /// that is too heavy for the whole cache is rejected, and the key's old value leaves all the same.
    ///
    /// ```
    /// let cache = sharded_mfu::Cache::new(100);
    /// assert_eq!(cache.insert("a", 1), None);
    /// assert_eq!(cache.insert("a", 2), Some(1));
    /// ```
    #[doc(alias("put", "set"))]
    #[inline]
    pub fn insert(&self, key: K, value: V) -> Option<V> {
        self.engine.insert(self.hash(&key), key, value)
    }

    /// For an entry with a lifetime of its own: [`insert`](Self::insert) with that in place of the cache's.
    ///
    /// ```
    /// use std::time::Duration;
    ///
    /// let cache = sharded_mfu::Cache::new(100);
    /// cache.insert_with_ttl("token", 7, Duration::from_secs(60));
    /// ```
    pub fn insert_with_ttl(&self, key: K, value: V, time_to_live: Duration) -> Option<V> {
        let options = PutOptions::with_ttl(time_to_live);
        self.engine.put(self.hash(&key), key, value, options)
    }

    /// Removes the key and returns its value. A load of the key that is under way is not stored.
    ///
    /// ```
    /// let cache = sharded_mfu::ShardedMfu::new(100);
    /// cache.insert("a", 1);
    /// assert_eq!(cache.remove("a"), Some(1));
    /// assert_eq!(cache.remove("a"), None);
    /// ```
    #[doc(alias("invalidate", "delete"))]
    pub fn remove<Q>(&self, key: &Q) -> Option<V>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        self.by_equivalent().remove(key)
    }

    /// For a value that is large or not `Clone`: [`get`](Self::get), lending it to `view`.
    ///
    /// `view` holds up the shard's writers, and must not call the cache.
    ///
    /// ```
    /// let cache = sharded_mfu::ShardedMfu::new(100);
    /// cache.insert("page", vec![0_u8; 4096]);
    /// assert_eq!(cache.read("page", Vec::len), Some(4096));
    /// ```
    #[inline]
    pub fn read<Q, R>(&self, key: &Q, view: impl FnOnce(&V) -> R) -> Option<R>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        self.by_equivalent().read(key, view)
    }

    /// For a look that must not count as a use: a clone of the key's value.
    ///
    /// ```
    /// let cache = sharded_mfu::ShardedMfu::new(100);
    /// cache.insert("a", 1);
    /// assert_eq!(cache.peek("a"), Some(1));
    /// assert_eq!(cache.stats().hits, 0);
    /// ```
    pub fn peek<Q>(&self, key: &Q) -> Option<V>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
        V: Clone,
    {
        self.by_equivalent().peek(key)
    }

    /// Whether the key is present, without counting a use.
    ///
    /// ```
    /// let cache = sharded_mfu::ShardedMfu::new(100);
    /// cache.insert("a", 1);
    /// assert!(cache.contains_key("a"));
    /// ```
    pub fn contains_key<Q>(&self, key: &Q) -> bool
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        self.by_equivalent().contains_key(key)
    }

    /// The key's count, buffered hits included, without adding to it.
    ///
    /// ```
    /// let cache = sharded_mfu::ShardedMfu::new(100);
    /// cache.insert("a", 1);
    /// cache.get("a");
    /// assert_eq!(cache.frequency("a"), Some(2));
    /// ```
    pub fn frequency<Q>(&self, key: &Q) -> Option<u64>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        self.by_equivalent().frequency(key)
    }

    /// The time until the entry's time to live or to idle ends, whichever is first. `None` if the key is absent
    /// or has neither. It counts no use.
    ///
    /// ```
    /// use std::time::Duration;
    ///
    /// let cache = sharded_mfu::Cache::new(100);
    /// cache.insert_with_ttl("token", 7, Duration::from_secs(60));
    /// assert!(cache.expires_in("token").is_some_and(|left| left <= Duration::from_secs(60)));
    /// ```
    pub fn expires_in<Q>(&self, key: &Q) -> Option<Duration>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        self.by_equivalent().expires_in(key)
    }

    /// Gives a live entry its own time to live, from now and without jitter. Says whether there was one.
    ///
    /// It is neither a use nor a write, so a load that is under way is still stored, and a `compute` or `update`
    /// that keeps the deadline keeps the new one. Like `insert_with_ttl`, it panics where there is no clock.
    ///
    /// ```
    /// use std::time::Duration;
    ///
    /// let sessions = sharded_mfu::Cache::new(100);
    /// sessions.insert("ada", 7);
    /// assert!(sessions.set_ttl("ada", Duration::from_secs(900)));
    /// ```
    #[doc(alias("expire", "touch"))]
    pub fn set_ttl<Q>(&self, key: &Q, time_to_live: Duration) -> bool
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        self.by_equivalent().set_ttl(key, time_to_live)
    }

    /// For a cache that saves load time: [`insert`](Self::insert), stating what the value would cost to get again.
    ///
    /// Only [`Saving::LoadTime`](crate::policy::Saving::LoadTime) uses it. Any one unit will do; timed loads
    /// are in nanoseconds.
    ///
    /// ```
    /// use sharded_mfu::policy::{Adaptive, Saving};
    ///
    /// let policy = Adaptive::default().saving(Saving::LoadTime);
    /// let reports = sharded_mfu::Cache::builder().max_entries(100).policy(policy).build()?;
    /// reports.insert_with_cost("yearly", "took two seconds", 2_000_000_000);
    /// # Ok::<(), sharded_mfu::ConfigError>(())
    /// ```
    pub fn insert_with_cost(&self, key: K, value: V, cost: u64) -> Option<V> {
        let options = PutOptions { cost: Cost::Stated(cost), ..PutOptions::default() };
        self.engine.put(self.hash(&key), key, value, options)
    }

    /// Keeps, replaces or removes the key's value as one atomic step. Prefer it to `compute` for a short closure.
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
    #[doc(alias("remove_if", "replace", "upsert"))]
    pub fn update(&self, key: K, decide: impl FnMut(Option<&V>) -> Update<V>) -> Updated<V> {
        self.engine.update(self.hash(&key), key, decide)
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
