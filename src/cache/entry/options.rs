//! An [`Entry`]: how one begins, and its options.

use std::fmt;
use std::hash::{BuildHasher, Hash};
use std::time::Duration;

use equivalent::Equivalent;

use super::attempt::{NeverStale, StaleIf};
use super::key::{ByEquivalent, ByRef, Owned};
use crate::cache::hasher::DefaultHashBuilder;
use crate::cache::sharded::ShardedCache;
use crate::clock::nanos;
use crate::policy::{Adaptive, Mfu, Policy, Traffic};
use crate::store::{Lifetime, Renewal};

/// A key on which to load or compute, from [`entry`](ShardedCache::entry) or
/// [`entry_by_ref`](ShardedCache::entry_by_ref). It holds no lock, and does nothing until its action.
///
/// | options | |
/// |---|---|
/// | [`time_to_live`](Self::time_to_live) | a lifetime for the value that this call stores |
/// | [`reload_if`](Self::reload_if) | load although there is a value, if that is stale |
/// | [`keep_deadline`](Self::keep_deadline), [`renew_deadline`](Self::renew_deadline) | what `compute` does to the deadline |
///
/// | actions, each with an `_async` form | |
/// |---|---|
/// | [`or_insert_with`](Self::or_insert_with) | load the value if it is absent |
/// | [`or_try_insert_with`](Self::or_try_insert_with) | the same, sharing an error with all who waited |
/// | [`claim`](Self::claim) | take on the load, and supply the value later |
/// | [`compute`](Self::compute) | make the new value from the old |
/// | [`try_compute`](Self::try_compute) | the same if that can fail, or you want the result |
///
/// [`or_insert`](Self::or_insert) and [`or_default`](Self::or_default) never wait. In a signature, name that of a
/// [`Cache`](crate::Cache) as [`CacheEntry`], since this type's policy defaults to `Mfu`.
///
/// ```
/// use std::time::Duration;
///
/// let rates = sharded_mfu::Cache::new(100);
/// let rate = rates.entry("EUR").time_to_live(Duration::from_secs(60)).or_insert_with(|| 108);
/// assert!(rate.is_fresh());
/// assert_eq!(rate.into_value(), 108);
/// ```
#[must_use = "an entry does nothing until its action is called"]
pub struct Entry<'a, K, V, P: Policy = Mfu, S = DefaultHashBuilder, L = Owned<K>, C = NeverStale> {
    pub(super) cache: &'a ShardedCache<K, V, P, S>,
    pub(super) key: L,
    pub(super) staleness: C,
    pub(super) options: Options,
}

/// The [`Entry`] of a [`Cache`](crate::Cache).
///
/// ```
/// use sharded_mfu::{Cache, CacheEntry};
///
/// fn brief(cache: &Cache<u64, String>, id: u64) -> CacheEntry<'_, u64, String> {
///     cache.entry(id).time_to_live(std::time::Duration::from_secs(5))
/// }
/// assert!(brief(&Cache::new(100), 7).or_default().is_fresh());
/// ```
pub type CacheEntry<'a, K, V, S = DefaultHashBuilder> = Entry<'a, K, V, Adaptive, S>;

#[derive(Clone, Copy, Default)]
pub(super) struct Options {
    pub(super) lifetime: Option<Lifetime>,
    pub(super) renewal: Renewal,
    pub(super) traffic: Traffic,
}

/// # The entry API
impl<K: Hash + Eq, V, P: Policy, S: BuildHasher> ShardedCache<K, V, P, S> {
    /// Begins a load or a computation of this key's value. See [`Entry`].
    ///
    /// ```
    /// let cache = sharded_mfu::Cache::new(100);
    /// assert_eq!(cache.entry(12).or_insert_with(|| 144).into_value(), 144);
    /// ```
    #[inline]
    pub fn entry(&self, key: K) -> Entry<'_, K, V, P, S> {
        Entry { cache: self, key: Owned(key), staleness: NeverStale, options: Options::default() }
    }

    /// For keys that cost to make: [`entry`](Self::entry), with an owned key only if the call does not hit.
    ///
    /// ```
    /// let lengths = sharded_mfu::Cache::<String, usize>::new(100);
    /// assert_eq!(lengths.entry_by_ref("word").or_insert(4).into_value(), 4);
    /// ```
    #[inline]
    pub fn entry_by_ref<'q, Q>(&self, key: &'q Q) -> Entry<'_, K, V, P, S, ByRef<'q, Q>>
    where
        Q: Hash + Equivalent<K> + ToOwned<Owned = K> + ?Sized,
    {
        Entry { cache: self, key: ByRef(key), staleness: NeverStale, options: Options::default() }
    }

    /// For compound keys, which no `ToOwned` can make: [`entry_by_ref`](Self::entry_by_ref) with `to_key` for that.
    ///
    /// ```
    /// use sharded_mfu::{Cache, Equivalent};
    ///
    /// #[derive(Hash)]
    /// struct Pair<'a>(&'a str, &'a str);
    ///
    /// impl Equivalent<(String, String)> for Pair<'_> {
    ///     fn equivalent(&self, key: &(String, String)) -> bool {
    ///         self.0 == key.0 && self.1 == key.1
    ///     }
    /// }
    ///
    /// let (rates, pair) = (Cache::<(String, String), u32>::new(100), Pair("EUR", "JPY"));
    /// rates.entry_by_equivalent(&pair, |pair| (pair.0.into(), pair.1.into())).or_insert(160);
    /// let hit = rates.entry_by_equivalent(&pair, |_| unreachable!("a hit makes no key")).or_insert(0);
    /// assert_eq!(hit.into_value(), 160);
    /// ```
    #[inline]
    pub fn entry_by_equivalent<'q, Q, F>(
        &self,
        key: &'q Q,
        to_key: F,
    ) -> Entry<'_, K, V, P, S, ByEquivalent<'q, Q, F>>
    where
        Q: Hash + Equivalent<K> + ?Sized,
        F: FnOnce(&Q) -> K,
    {
        Entry {
            cache: self,
            key: ByEquivalent(key, to_key),
            staleness: NeverStale,
            options: Options::default(),
        }
    }
}

impl<K, V, P: Policy, S, L, C> Entry<'_, K, V, P, S, L, C> {
    /// Gives the value that this call stores a time to live of its own, as
    /// [`insert_with_ttl`](ShardedCache::insert_with_ttl) does.
    #[inline]
    pub fn time_to_live(mut self, time_to_live: Duration) -> Self {
        self.options.lifetime = Some(Lifetime::Own(nanos(time_to_live)));
        self
    }

    #[inline]
    pub(in crate::cache) fn in_scan(mut self) -> Self {
        self.options.traffic = Traffic::Scan;
        self
    }
}

impl<'a, K, V, P: Policy, S, L> Entry<'a, K, V, P, S, L> {
    /// Loads also if `is_stale` holds for the value that is there. Callers who agree share one load, and
    /// the others go on getting the old value. It stays if the load fails.
    ///
    /// `is_stale` runs with no lock held, twice at most, and never on the result of a load that this call
    /// ran or waited for. Under `stale_if_error` it also judges what would stand in for a failed load.
    ///
    /// ```
    /// let versions = sharded_mfu::Cache::new(100);
    /// versions.insert("schema", 1);
    /// let version = versions.entry("schema").reload_if(|&version| version < 2).or_insert_with(|| 2);
    /// assert_eq!(version.into_value(), 2);
    /// ```
    #[doc(alias("or_insert_with_if"))]
    #[inline]
    pub fn reload_if<F: FnMut(&V) -> bool>(self, is_stale: F) -> Entry<'a, K, V, P, S, L, StaleIf<F>> {
        Entry { cache: self.cache, key: self.key, staleness: StaleIf(is_stale), options: self.options }
    }

    /// Has [`compute`](Self::compute) keep the deadline of the value that it replaces, wherever that came
    /// from. Only a new key gets a lifetime, which makes a fixed window.
    pub fn keep_deadline(mut self) -> Self {
        self.options.renewal = Renewal::Never;
        self
    }

    /// Has [`compute`](Self::compute) give its value the cache's lifetime, even if the old had one of its own.
    pub fn renew_deadline(mut self) -> Self {
        self.options.renewal = Renewal::Always;
        self
    }
}

impl<K, V, P: Policy, S, L, C> fmt::Debug for Entry<'_, K, V, P, S, L, C> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Entry").finish_non_exhaustive()
    }
}
