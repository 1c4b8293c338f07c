//! The cache for ordinary traffic.

use std::fmt;
use std::hash::{BuildHasher, Hash};
use std::ops::Deref;
use std::time::Duration;

use equivalent::Equivalent;

use super::builder::{Builder, Target};
use super::hasher::DefaultHashBuilder;
use super::iter::Iter;
use super::sharded::ShardedCache;
use crate::error::ConfigError;
use crate::policy::Adaptive;

/// A concurrent cache that learns what to evict. Start here.
///
/// Clones share the entries, and the last frees them.
///
/// ```
/// use sharded_mfu::Cache;
///
/// let users = Cache::new(10_000);
/// users.insert(7, "Ada");
///
/// let shared = users.clone();
/// let name = std::thread::spawn(move || shared.get(&7)).join().unwrap();
/// assert_eq!(name, Some("Ada"));
/// assert_eq!(users.get_or_insert_with(8, || "Grace"), "Grace");
/// ```
///
/// # Methods by task
///
/// It dereferences to a [`ShardedCache`] under [`Adaptive`], which has most of them.
///
/// | to | call |
/// |---|---|
/// | build one | [`new`](Self::new), [`builder`](Self::builder) |
/// | read | [`get`](Self::get), [`read`](Self::read), [`peek`](Self::peek), [`contains_key`](Self::contains_key), [`frequency`](Self::frequency) |
/// | write | [`insert`](ShardedCache::insert), [`insert_with_ttl`](ShardedCache::insert_with_ttl), [`insert_with_cost`](ShardedCache::insert_with_cost) |
/// | load what is absent | [`get_or_insert_with`](ShardedCache::get_or_insert_with), [`get_or_insert_async`](ShardedCache::get_or_insert_async), [`get_or_insert_with_by_ref`](ShardedCache::get_or_insert_with_by_ref), [`get_or_insert_async_by_ref`](ShardedCache::get_or_insert_async_by_ref) |
/// | load what can fail, or with options | [`entry`](ShardedCache::entry), [`entry_by_ref`](ShardedCache::entry_by_ref), [`entry_by_equivalent`](ShardedCache::entry_by_equivalent), and then an [`Entry`](crate::Entry)'s action |
/// | keep each error to its caller | [`try_get_or_insert_with`](ShardedCache::try_get_or_insert_with), [`try_get_or_insert_async`](ShardedCache::try_get_or_insert_async), [`try_get_or_insert_with_by_ref`](ShardedCache::try_get_or_insert_with_by_ref), [`try_get_or_insert_async_by_ref`](ShardedCache::try_get_or_insert_async_by_ref) |
/// | load many keys | [`load_many`](ShardedCache::load_many), [`try_load_many`](ShardedCache::try_load_many), [`load_many_async`](ShardedCache::load_many_async), [`try_load_many_async`](ShardedCache::try_load_many_async) |
/// | change a value | [`update`](ShardedCache::update), [`Entry::compute`](crate::Entry::compute) |
/// | remove | [`remove`](Self::remove), [`remove_where`](ShardedCache::remove_where), [`retain`](ShardedCache::retain), [`clear`](ShardedCache::clear) |
/// | see or change lifetimes | [`expires_in`](Self::expires_in), [`set_ttl`](Self::set_ttl), [`time_to_live`](ShardedCache::time_to_live), [`time_to_idle`](ShardedCache::time_to_idle) |
/// | visit entries | [`iter`](ShardedCache::iter), [`most_frequent`](ShardedCache::most_frequent), [`peek_mfu`](ShardedCache::peek_mfu), [`pop_mfu`](ShardedCache::pop_mfu), [`scan`](ShardedCache::scan) |
/// | see or change the size | [`len`](ShardedCache::len), [`is_empty`](ShardedCache::is_empty), [`weight`](ShardedCache::weight), [`max_entries`](ShardedCache::max_entries), [`max_weight`](ShardedCache::max_weight), [`set_max_entries`](ShardedCache::set_max_entries), [`set_max_weight`](ShardedCache::set_max_weight) |
/// | watch it | [`stats`](ShardedCache::stats), [`name`](ShardedCache::name), [`shard_count`](ShardedCache::shard_count), [`record`](ShardedCache::record), [`record_to_file`](ShardedCache::record_to_file) |
/// | reclaim what has expired | [`run_pending_tasks`](ShardedCache::run_pending_tasks), [`start_maintenance`](ShardedCache::start_maintenance), [`start_maintenance_every`](ShardedCache::start_maintenance_every) |
#[cfg_attr(
    feature = "serde",
    doc = "| restart warm | [`save_snapshot`](ShardedCache::save_snapshot), [`save_snapshot_to_file`](ShardedCache::save_snapshot_to_file), [`restore_snapshot`](ShardedCache::restore_snapshot), [`restore_snapshot_from_file`](ShardedCache::restore_snapshot_from_file) |"
)]
#[cfg_attr(
    feature = "tokio",
    doc = "| reclaim on tokio | [`spawn_maintenance`](ShardedCache::spawn_maintenance), [`spawn_maintenance_every`](ShardedCache::spawn_maintenance_every) |"
)]
#[cfg_attr(
    feature = "metrics",
    doc = "| export statistics | [`record_metrics`](ShardedCache::record_metrics) |"
)]
#[cfg_attr(feature = "rayon", doc = "| visit in parallel | [`par_iter`](ShardedCache::par_iter) |")]
///
/// Name its builder as [`CacheBuilder`] and its entries as [`CacheEntry`](crate::CacheEntry).
///
/// # In a trait of your own
///
/// If your trait's method has the same name as one of these, `self.insert(..)` would call itself. Go through the
/// `Deref`, as `Cache::insert(&cache, ..)` does not:
///
/// ```
/// use sharded_mfu::Cache;
///
/// trait Store {
///     fn insert(&self, key: u64, value: String);
/// }
///
/// impl Store for Cache<u64, String> {
///     fn insert(&self, key: u64, value: String) {
///         (**self).insert(key, value);
///     }
/// }
///
/// let cache = Cache::new(100);
/// Store::insert(&cache, 7, "Ada".into());
/// assert!(cache.contains_key(&7));
/// ```
pub struct Cache<K, V, S = DefaultHashBuilder>(ShardedCache<K, V, Adaptive, S>);

/// The [`Builder`] of a [`Cache`].
pub type CacheBuilder<K, V, S = DefaultHashBuilder> = Builder<K, V, Adaptive, S, General>;

pub struct General;

impl<K, V, S> Target<K, V, Adaptive, S> for General {
    type Cache = Cache<K, V, S>;

    fn build(builder: CacheBuilder<K, V, S>) -> Result<Self::Cache, ConfigError> {
        builder.build_sharded().map(Cache)
    }
}

impl<K, V> Cache<K, V> {
    /// A cache of up to `max_entries` entries, with default settings.
    ///
    /// ```
    /// let users = sharded_mfu::Cache::<u64, String>::new(10_000);
    /// ```
    pub fn new(max_entries: usize) -> Self {
        Self::builder().max_entries(max_entries).build().expect("the default settings are valid")
    }

    /// Starts to configure a cache.
    ///
    /// ```
    /// use std::time::Duration;
    ///
    /// let pages = sharded_mfu::Cache::builder()
    ///     .max_weight(64 << 20)
    ///     .weigher(|path: &String, page: &String| (path.len() + page.len()) as u64)
    ///     .time_to_live(Duration::from_secs(300))
    ///     .build()?;
    /// # Ok::<(), sharded_mfu::ConfigError>(())
    /// ```
    pub fn builder() -> CacheBuilder<K, V> {
        Builder::default()
    }
}

impl<K: Hash + Eq, V, S: BuildHasher> Cache<K, V, S> {
    /// A clone of the key's value. See [`ShardedCache::get`].
    ///
    /// Like the other lookups, it takes any key that hashes like the cache's and is [`Equivalent`] to it:
    ///
    /// ```
    /// use sharded_mfu::{Cache, Equivalent};
    ///
    /// #[derive(Hash)]
    /// struct Pair<'a>(&'a str, &'a str);
    ///
    /// impl Equivalent<(String, String)> for Pair<'_> {
    ///     fn equivalent(&self, (tenant, user): &(String, String)) -> bool {
    ///         self.0 == tenant && self.1 == user
    ///     }
    /// }
    ///
    /// let roles = Cache::new(100);
    /// roles.insert(("acme".to_owned(), "ada".to_owned()), "admin");
    /// assert_eq!(roles.get(&Pair("acme", "ada")), Some("admin"));
    /// ```
    #[inline]
    pub fn get<Q: Hash + Equivalent<K> + ?Sized>(&self, key: &Q) -> Option<V>
    where
        V: Clone,
    {
        self.by_equivalent().get(key)
    }

    /// Lends the value to `view` instead of cloning it. See [`ShardedCache::read`].
    ///
    /// ```
    /// let cache = sharded_mfu::Cache::new(100);
    /// cache.insert("page", vec![0_u8; 4096]);
    /// assert_eq!(cache.read("page", Vec::len), Some(4096));
    /// ```
    #[inline]
    pub fn read<Q: Hash + Equivalent<K> + ?Sized, R>(
        &self,
        key: &Q,
        view: impl FnOnce(&V) -> R,
    ) -> Option<R> {
        self.by_equivalent().read(key, view)
    }

    /// A clone of the key's value, without counting a use.
    ///
    /// ```
    /// let cache = sharded_mfu::Cache::new(100);
    /// cache.insert("a", 1);
    /// assert_eq!(cache.peek("a"), Some(1));
    /// assert_eq!(cache.stats().hits, 0);
    /// ```
    pub fn peek<Q: Hash + Equivalent<K> + ?Sized>(&self, key: &Q) -> Option<V>
    where
        V: Clone,
    {
        self.by_equivalent().peek(key)
    }

    /// Whether the key is present, without counting a use.
    ///
    /// ```
    /// let cache = sharded_mfu::Cache::new(100);
    /// cache.insert("a", 1);
    /// assert!(cache.contains_key("a"));
    /// ```
    pub fn contains_key<Q: Hash + Equivalent<K> + ?Sized>(&self, key: &Q) -> bool {
        self.by_equivalent().contains_key(key)
    }

    /// The key's count, buffered hits included, without adding to it.
    ///
    /// ```
    /// let cache = sharded_mfu::Cache::new(100);
    /// cache.insert("a", 1);
    /// cache.get("a");
    /// assert_eq!(cache.frequency("a"), Some(2));
    /// ```
    pub fn frequency<Q: Hash + Equivalent<K> + ?Sized>(&self, key: &Q) -> Option<u64> {
        self.by_equivalent().frequency(key)
    }

    /// The time that the entry has left. See [`ShardedCache::expires_in`].
    pub fn expires_in<Q: Hash + Equivalent<K> + ?Sized>(&self, key: &Q) -> Option<Duration> {
        self.by_equivalent().expires_in(key)
    }

    /// Gives a live entry its own time to live, from now. See [`ShardedCache::set_ttl`].
    pub fn set_ttl<Q: Hash + Equivalent<K> + ?Sized>(&self, key: &Q, time_to_live: Duration) -> bool {
        self.by_equivalent().set_ttl(key, time_to_live)
    }

    /// Removes the key and returns its value. A load of the key that is under way is not stored.
    ///
    /// ```
    /// let cache = sharded_mfu::Cache::new(100);
    /// cache.insert("a", 1);
    /// assert_eq!(cache.remove("a"), Some(1));
    /// assert_eq!(cache.remove("a"), None);
    /// ```
    #[doc(alias("invalidate", "delete"))]
    pub fn remove<Q: Hash + Equivalent<K> + ?Sized>(&self, key: &Q) -> Option<V> {
        self.by_equivalent().remove(key)
    }
}

impl<K, V, S> Deref for Cache<K, V, S> {
    type Target = ShardedCache<K, V, Adaptive, S>;

    #[inline]
    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

impl<K, V, S: Clone> Clone for Cache<K, V, S> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<K, V, S> From<ShardedCache<K, V, Adaptive, S>> for Cache<K, V, S> {
    fn from(cache: ShardedCache<K, V, Adaptive, S>) -> Self {
        Self(cache)
    }
}

impl<K, V, S> fmt::Debug for Cache<K, V, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Cache").field(&self.0).finish()
    }
}

impl<'a, K: Clone, V: Clone, S> IntoIterator for &'a Cache<K, V, S> {
    type Item = (K, V);
    type IntoIter = Iter<'a, K, V, Adaptive>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}

impl<K: Hash + Eq, V, S: BuildHasher> Extend<(K, V)> for &Cache<K, V, S> {
    fn extend<I: IntoIterator<Item = (K, V)>>(&mut self, entries: I) {
        (&self.0).extend(entries);
    }
}

impl<K: Hash + Eq, V, S: BuildHasher> Extend<(K, V)> for Cache<K, V, S> {
    fn extend<I: IntoIterator<Item = (K, V)>>(&mut self, entries: I) {
        self.0.extend(entries);
    }
}
