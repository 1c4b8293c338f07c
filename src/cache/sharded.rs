//! The concurrent cache.

use std::fmt;
use std::hash::{BuildHasher, Hash};
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;
use std::sync::atomic::Ordering::{AcqRel, Relaxed};

use super::builder::{Builder, Sharded, Target};
use super::hasher::DefaultHashBuilder;
use crate::engine::Engine;
use crate::error::ConfigError;
use crate::policy::{Mfu, Policy};
use crate::slots::KeyHash;
use crate::store::Cleanup;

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
/// Loaders, the closures of `compute` and `reload_if`, the listener, the weigher, `expire_after`,
/// `refresh_after_with`, `cost` and the `Drop` of keys and values run with no lock held, and
/// may call the cache. A key's `Eq` and `Borrow`, the `Clone` of keys and values, the clock, and the
/// closures of `read`, `update`, `retain` and `remove_where` run under a lock: keep them short, and do not call the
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
    /// **An MFU cache**, which evicts its most used entries first, of up to `max_entries` entries. For ordinary
    /// traffic use [`Cache`](crate::Cache).
    ///
    /// ```
    /// let chunks = sharded_mfu::ShardedMfu::<u64, Vec<u8>>::new(10_000);
    /// ```
    pub fn new(max_entries: usize) -> Self {
        Self::builder().max_entries(max_entries).build().expect("the default settings are valid")
    }

    /// Starts to configure a cache.
    ///
    /// ```
    /// use sharded_mfu::{ShardedCache, policy::Lru};
    ///
    /// let recent = ShardedCache::builder().max_entries(1000).policy(Lru::default()).build()?;
    /// recent.insert(1, "one");
    /// # Ok::<(), sharded_mfu::ConfigError>(())
    /// ```
    pub fn builder() -> Builder<K, V> {
        Builder::default()
    }
}

impl<K, V, P: Policy, S> Target<K, V, P, S> for Sharded {
    type Cache = ShardedCache<K, V, P, S>;

    fn build(builder: Builder<K, V, P, S>) -> Result<Self::Cache, ConfigError> {
        builder.build_sharded()
    }
}

impl<K, V, P: Policy, S, T> Builder<K, V, P, S, T> {
    pub(super) fn build_sharded(self) -> Result<ShardedCache<K, V, P, S>, ConfigError> {
        let shards = self.shard_count();
        let (orders, config, hasher) = self.into_parts(shards)?;
        Ok(ShardedCache { engine: Arc::new(Engine::new(orders, config)), hasher })
    }
}

impl<K, V, P: Policy, S: BuildHasher> ShardedCache<K, V, P, S> {
    #[inline]
    pub(super) fn hash<Q: Hash + ?Sized>(&self, key: &Q) -> KeyHash {
        KeyHash::new(self.hasher.hash_one(key), self.engine.shard_count())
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
        #[cfg(feature = "metrics")]
        super::metrics::record_last(&self.engine);
        // A task or a claim may hold the engine for longer. The entries must not wait.
        if Arc::get_mut(&mut self.engine).is_none() {
            drop(self.engine.take_all(0, &mut Cleanup::new(&self.engine.config)));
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
