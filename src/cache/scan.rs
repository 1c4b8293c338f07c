//! Calls that are marked as part of a scan.

use std::borrow::Borrow;
use std::fmt;
use std::hash::{BuildHasher, Hash};

use super::entry::{LoadFuture, OwnError, Plain};
use super::hasher::DefaultHashBuilder;
use super::sharded::ShardedCache;
use crate::policy::{Mfu, Policy};
use crate::store::PutOptions;

/// A view of a cache whose calls are part of a scan, from [`ShardedCache::scan`].
///
/// Each method is the cache's own of that name, except that a hit takes the shard's mutex.
pub struct Scan<'a, K, V, P: Policy = Mfu, S = DefaultHashBuilder>(&'a ShardedCache<K, V, P, S>);

/// # Scans
impl<K, V, P: Policy, S> ShardedCache<K, V, P, S> {
    /// Marks calls as part of a scan. [`Hybrid`](crate::policy::Hybrid) keeps those apart; other policies
    /// ignore the mark.
    ///
    /// ```
    /// use sharded_mfu::{ShardedMfu, policy::Hybrid};
    ///
    /// let cache = ShardedMfu::builder().max_entries(100).policy(Hybrid::default()).build()?;
    /// cache.insert(0, "hot page");
    /// for page in 1..10_000 {
    ///     cache.scan().get_or_insert_with(page, || "scanned page");
    /// }
    /// assert!(cache.contains_key(&0));
    /// # Ok::<(), sharded_mfu::ConfigError>(())
    /// ```
    pub fn scan(&self) -> Scan<'_, K, V, P, S> {
        Scan(self)
    }
}

impl<K: Hash + Eq, V, P: Policy, S: BuildHasher> Scan<'_, K, V, P, S> {
    /// See [`ShardedCache::insert`].
    pub fn insert(self, key: K, value: V) -> Option<V> {
        self.0.engine.put(self.0.hash(&key), key, value, PutOptions::SCAN)
    }
}

impl<K: Hash + Eq, V: Clone, P: Policy, S: BuildHasher> Scan<'_, K, V, P, S> {
    /// See [`ShardedCache::get`].
    pub fn get<Q>(self, key: &Q) -> Option<V>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        let hash = self.0.hash(key);
        let found = self.0.engine.read_for_scan(hash, key, |_, _, value| value.clone());
        if found.is_none() {
            self.0.engine.after_miss(hash.shard);
        }
        found
    }

    /// See [`ShardedCache::get_or_insert_with`].
    pub fn get_or_insert_with(self, key: K, load: impl FnOnce() -> V) -> V {
        self.0.entry(key).in_scan().load(load, Plain)
    }

    /// See [`ShardedCache::try_get_or_insert_with`].
    ///
    /// # Errors
    /// This call's own loader's.
    pub fn try_get_or_insert_with<E>(self, key: K, load: impl FnOnce() -> Result<V, E>) -> Result<V, E> {
        self.0.entry(key).in_scan().load(load, OwnError)
    }

    /// See [`ShardedCache::get_or_insert_async`].
    pub fn get_or_insert_async(self, key: K, load: impl Future<Output = V>) -> impl Future<Output = V> {
        LoadFuture::new(self.0.entry(key).in_scan(), load, Plain)
    }

    /// See [`ShardedCache::try_get_or_insert_async`].
    ///
    /// # Errors
    /// This call's own loader's.
    pub fn try_get_or_insert_async<E>(
        self,
        key: K,
        load: impl Future<Output = Result<V, E>>,
    ) -> impl Future<Output = Result<V, E>> {
        LoadFuture::new(self.0.entry(key).in_scan(), load, OwnError)
    }
}

impl<K, V, P: Policy, S> Clone for Scan<'_, K, V, P, S> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<K, V, P: Policy, S> Copy for Scan<'_, K, V, P, S> {}

impl<K, V, P: Policy, S> fmt::Debug for Scan<'_, K, V, P, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Scan").field(self.0).finish()
    }
}
