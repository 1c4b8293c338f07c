//! Collects and checks a cache's settings.

use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;
use std::time::Duration;

use super::hasher::DefaultHashBuilder;
use crate::clock::{Clock, TimeSource};
use crate::error::ConfigError;
use crate::policy::{Mfu, Policy, Seal};
use crate::store::{
    Budget, Config, CostOf, DurationOf, Expiry, Listener, Periods, RemovalCause, Weigher, Weighing,
};
use crate::sync::cores;

const MAX_SHARDS: usize = 4096;
/// Hits do not contend, so more shards than this help little, and an empty cache stays small.
const MAX_DEFAULT_SHARDS: usize = 64;
const DEFAULT_SHARDS_PER_CORE: usize = 16;
/// A smaller shard has too few entries to choose a good victim from.
const MIN_DEFAULT_SHARD_ENTRIES: usize = 64;
const DEFAULT_POOL_PATIENCE: Duration = Duration::from_millis(250);

/// The settings of a cache. Options may come in any order; a limit is required.
///
/// In a signature, name that of a [`Cache`](crate::Cache) as [`CacheBuilder`](crate::CacheBuilder), since this type's
/// policy defaults to `Mfu`.
///
/// ```
/// let cache = sharded_mfu::Cache::builder().max_entries(10_000).shards(4).build()?;
/// cache.insert("answer", 42);
/// # Ok::<(), sharded_mfu::ConfigError>(())
/// ```
#[must_use]
pub struct Builder<K, V, P = Mfu, S = DefaultHashBuilder, T = Sharded> {
    settings: Settings<K, V>,
    policy: P,
    hasher: S,
    target: PhantomData<T>,
}

/// The type of cache that a builder makes. Users cannot name this trait.
pub trait Target<K, V, P, S>: Sized {
    type Cache;

    fn build(builder: Builder<K, V, P, S, Self>) -> Result<Self::Cache, ConfigError>;
}

pub struct Sharded;

/// The options that do not change the builder's type.
struct Settings<K, V> {
    max_entries: Option<usize>,
    shards: Option<usize>,
    max_weight: Option<u64>,
    weigher: Option<Weigher<K, V>>,
    periods: Periods,
    expire_after: Option<DurationOf<K, V>>,
    refresh_after: Option<DurationOf<K, V>>,
    cost: Option<CostOf<K, V>>,
    name: Option<Box<str>>,
    clock: TimeSource,
    listener: Option<Listener<K, V>>,
    pool_patience: Duration,
    #[cfg(feature = "serde")]
    data_version: Option<u32>,
}

impl<K, V, P: Default, T> Default for Builder<K, V, P, DefaultHashBuilder, T> {
    fn default() -> Self {
        Self {
            settings: Settings {
                max_entries: None,
                shards: None,
                max_weight: None,
                weigher: None,
                periods: Periods::default(),
                expire_after: None,
                refresh_after: None,
                cost: None,
                name: None,
                clock: TimeSource::default(),
                listener: None,
                pool_patience: DEFAULT_POOL_PATIENCE,
                #[cfg(feature = "serde")]
                data_version: None,
            },
            policy: P::default(),
            target: PhantomData,
            hasher: DefaultHashBuilder::default(),
        }
    }
}

impl<K, V, P: Policy, S, T> Builder<K, V, P, S, T> {
    /// The most entries that the whole cache holds. No memory is reserved for them in advance.
    ///
    /// ```
    /// let users = sharded_mfu::Cache::<u64, String>::builder().max_entries(10_000).build()?;
    /// # Ok::<(), sharded_mfu::ConfigError>(())
    /// ```
    #[doc(alias("max_capacity", "capacity"))]
    pub fn max_entries(mut self, max_entries: usize) -> Self {
        self.settings.max_entries = Some(max_entries);
        self
    }

    /// The most that the whole cache's entries weigh together. Without a weigher each weighs 1.
    ///
    /// ```
    /// let pages = sharded_mfu::Cache::builder()
    ///     .max_weight(64 << 20)
    ///     .weigher(|path: &String, page: &String| (path.len() + page.len()) as u64)
    ///     .build()?;
    /// # Ok::<(), sharded_mfu::ConfigError>(())
    /// ```
    #[doc(alias("weight_capacity"))]
    pub fn max_weight(mut self, max_weight: u64) -> Self {
        self.settings.max_weight = Some(max_weight);
        self
    }

    /// Says that the cache has no size limit, unless one is set too. Entries then leave only by expiry or
    /// removal.
    ///
    /// ```
    /// use std::time::Duration;
    ///
    /// let sessions = sharded_mfu::Cache::<u64, String>::builder()
    ///     .unbounded()
    ///     .time_to_idle(Duration::from_secs(900))
    ///     .build()?;
    /// # Ok::<(), sharded_mfu::ConfigError>(())
    /// ```
    pub fn unbounded(mut self) -> Self {
        self.settings.max_entries.get_or_insert(usize::MAX);
        self
    }

    /// Names the cache, for [`ShardedCache::name`](crate::ShardedCache::name), its `Debug` output and its
    /// metrics.
    ///
    /// ```
    /// let users = sharded_mfu::Cache::<u64, String>::builder().max_entries(100).name("users").build()?;
    /// assert_eq!(users.name(), Some("users"));
    /// # Ok::<(), sharded_mfu::ConfigError>(())
    /// ```
    pub fn name(mut self, name: impl Into<String>) -> Self {
        self.settings.name = Some(name.into().into());
        self
    }

    /// Weighs each value once, as it is inserted, with no lock held.
    ///
    /// **Without [`max_weight`](Self::max_weight) it bounds nothing.** Entries of weight 0 are
    /// bounded only by [`max_entries`](Self::max_entries).
    ///
    /// ```
    /// let pages = sharded_mfu::Cache::builder()
    ///     .max_weight(64 << 20)
    ///     // With 128 bytes for the entry itself, without which the heap can be 2.7 times the limit.
    ///     .weigher(|path: &String, page: &String| (path.len() + page.len() + 128) as u64)
    ///     .build()?;
    /// pages.insert("/".into(), "hello".into());
    /// assert_eq!(pages.weight(), 134);
    /// # Ok::<(), sharded_mfu::ConfigError>(())
    /// ```
    #[doc(alias("weighter", "with_weighter"))]
    pub fn weigher(mut self, weigher: impl Fn(&K, &V) -> u64 + Send + Sync + 'static) -> Self {
        self.settings.weigher = Some(Box::new(weigher));
        self
    }

    /// States what each value would cost to get again, in money for example, with no lock held.
    ///
    /// Only [`Saving::LoadTime`](crate::policy::Saving::LoadTime) uses it. `None` leaves the time that the
    /// loader took, in nanoseconds.
    ///
    /// ```
    /// use sharded_mfu::policy::{Adaptive, Saving};
    ///
    /// let answers = sharded_mfu::Cache::builder()
    ///     .max_entries(1000)
    ///     .policy(Adaptive::default().saving(Saving::LoadTime))
    ///     .cost(|question: &String, answer: &String| Some((question.len() + 4 * answer.len()) as u64))
    ///     .build()?;
    /// # Ok::<(), sharded_mfu::ConfigError>(())
    /// ```
    pub fn cost(mut self, cost: impl Fn(&K, &V) -> Option<u64> + Send + Sync + 'static) -> Self {
        self.settings.cost = Some(Box::new(cost));
        self
    }

    /// How long a value lives after it is inserted.
    ///
    /// ```
    /// use std::time::Duration;
    ///
    /// let prices = sharded_mfu::Cache::<u64, String>::builder()
    ///     .max_entries(1000)
    ///     .time_to_live(Duration::from_secs(60))
    ///     .build()?;
    /// # Ok::<(), sharded_mfu::ConfigError>(())
    /// ```
    #[doc(alias("ttl", "expire_after_write"))]
    pub fn time_to_live(mut self, time_to_live: Duration) -> Self {
        self.settings.periods.time_to_live = Some(time_to_live);
        self
    }

    /// How long an entry lives after it was last inserted or hit. Peeks do not renew it.
    ///
    /// ```
    /// use std::time::Duration;
    ///
    /// let sessions = sharded_mfu::Cache::<u64, String>::builder()
    ///     .max_entries(1000)
    ///     .time_to_idle(Duration::from_secs(900))
    ///     .build()?;
    /// # Ok::<(), sharded_mfu::ConfigError>(())
    /// ```
    #[doc(alias("tti", "expire_after_access"))]
    pub fn time_to_idle(mut self, time_to_idle: Duration) -> Self {
        self.settings.periods.time_to_idle = Some(time_to_idle);
        self
    }

    /// Gives each value that is inserted, loaded or updated its time to live, with no lock held.
    ///
    /// `None` leaves the cache's own. `insert_with_ttl` and [`Entry::time_to_live`](crate::Entry::time_to_live)
    /// override it, and a time to idle still applies.
    ///
    /// ```
    /// use std::time::Duration;
    ///
    /// // Remember "not found" only briefly.
    /// let users = sharded_mfu::Cache::builder()
    ///     .max_entries(10_000)
    ///     .expire_after(|_: &u64, user: &Option<String>| user.is_none().then_some(Duration::from_secs(5)))
    ///     .build()?;
    /// # Ok::<(), sharded_mfu::ConfigError>(())
    /// ```
    #[doc(alias("Expiry"))]
    pub fn expire_after(
        mut self,
        lifetime: impl Fn(&K, &V) -> Option<Duration> + Send + Sync + 'static,
    ) -> Self {
        self.settings.expire_after = Some(Box::new(lifetime));
        self
    }

    /// Once a value is this old, the next loading call runs its loader, and the others get the old value at
    /// once.
    ///
    /// If the loader fails, its caller gets the old value too. After a failure or a panic the next try comes a
    /// sixteenth of the period later, then twice as long each time, up to the period. A refresh that is cancelled
    /// is due again at once. `get` never refreshes.
    ///
    /// **Without a time to live, a value whose refreshes fail is served for ever.** So a loader should say that
    /// a row has been deleted with a value, such as `None`, and not with an error.
    ///
    /// ```
    /// use std::time::Duration;
    ///
    /// let rates = sharded_mfu::Cache::builder()
    ///     .max_entries(1000)
    ///     .refresh_after(Duration::from_secs(60))
    ///     .time_to_live(Duration::from_secs(600))
    ///     .build()?;
    /// assert_eq!(rates.get_or_insert_with("EUR", || 108), 108);
    /// # Ok::<(), sharded_mfu::ConfigError>(())
    /// ```
    #[doc(alias("refresh_after_write"))]
    pub fn refresh_after(mut self, age: Duration) -> Self {
        self.settings.periods.refresh_after = Some(age);
        self
    }

    /// Gives each value that is stored its own period for [`refresh_after`](Self::refresh_after), with no lock
    /// held. `None` leaves the cache's own.
    ///
    /// ```
    /// use std::time::Duration;
    ///
    /// let tokens = sharded_mfu::Cache::<String, (String, Duration)>::builder()
    ///     .max_entries(1000)
    ///     .expire_after(|_, (_, valid_for)| Some(*valid_for))
    ///     .refresh_after_with(|_, (_, valid_for)| Some(*valid_for / 2))
    ///     .build()?;
    /// # Ok::<(), sharded_mfu::ConfigError>(())
    /// ```
    pub fn refresh_after_with(
        mut self,
        period: impl Fn(&K, &V) -> Option<Duration> + Send + Sync + 'static,
    ) -> Self {
        self.settings.refresh_after = Some(Box::new(period));
        self.settings.periods.values_have_periods = true;
        self
    }

    /// Keeps a value for this long after its time to live, to stand in for a load that fails.
    ///
    /// A fallible loading call whose loader fails gets the stale value in place of the error, and so do those who
    /// waited for it. Then comes a pause, a sixteenth of the window at first and twice as long after each failure.
    /// In it, fallible calls get the stale value without loading, and infallible ones load.
    ///
    /// A stale value counts against the limits, and no other call returns it. It is not served if it has idled
    /// out or if `reload_if` rejects it. Eviction and every removal end it, and the listener then hears `Expired`.
    ///
    /// ```
    /// use std::time::Duration;
    ///
    /// let clock = sharded_mfu::ManualClock::new();
    /// let rates = sharded_mfu::Cache::builder()
    ///     .max_entries(1000)
    ///     .time_to_live(Duration::from_secs(60))
    ///     .stale_if_error(Duration::from_secs(3600))
    ///     .clock(clock.clone())
    ///     .build()?;
    /// rates.insert("EUR", 108);
    /// clock.advance(Duration::from_secs(90));
    /// let rate = rates.entry("EUR").or_try_insert_with(|| Err("the bank is down")).unwrap();
    /// assert!(rate.is_stale());
    /// assert_eq!((rate.into_value(), rates.get("EUR")), (108, None));
    /// # Ok::<(), sharded_mfu::ConfigError>(())
    /// ```
    pub fn stale_if_error(mut self, window: Duration) -> Self {
        self.settings.periods.stale_if_error = Some(window);
        self
    }

    /// A load that has run this long takes no more waiters, so that one which hangs does not hold its key.
    ///
    /// The next caller loads for itself, and later ones wait for that. The first value serves all who wait, and
    /// an overtaken load is not stored after it. There is no timer: those who already wait go on waiting until
    /// some load of the key gives a value, or their own ends. A [`LocalCache`](crate::LocalCache) has no waiters.
    ///
    /// ```
    /// use std::time::Duration;
    ///
    /// let users = sharded_mfu::Cache::<u64, String>::builder()
    ///     .max_entries(1000)
    ///     .load_patience(Duration::from_secs(5))
    ///     .build()?;
    /// # Ok::<(), sharded_mfu::ConfigError>(())
    /// ```
    pub fn load_patience(mut self, patience: Duration) -> Self {
        self.settings.periods.load_patience = Some(patience);
        self
    }

    /// Shortens each time to live and each refresh period by its own random share, up to `most`, so that entries
    /// which came together do not leave together. It must be from 0 to 1.
    ///
    /// ```
    /// use std::time::Duration;
    ///
    /// let minute = Duration::from_secs(60);
    /// let pages = sharded_mfu::Cache::builder().max_entries(1000).time_to_live(minute).jitter(0.1).build()?;
    /// pages.insert("/", "lives for 54 to 60 seconds");
    /// # Ok::<(), sharded_mfu::ConfigError>(())
    /// ```
    pub fn jitter(mut self, most: f64) -> Self {
        self.settings.periods.jitter = most;
        self
    }

    /// The clock that expiry goes by, in place of the system's monotonic one.
    ///
    /// `wasm32-unknown-unknown` has none. Without this, lifetimes make `build` fail there, and
    /// `insert_with_ttl` panic.
    ///
    /// ```
    /// use std::time::Duration;
    ///
    /// let clock = sharded_mfu::ManualClock::new();
    /// let cache = sharded_mfu::Cache::builder().max_entries(100).clock(clock.clone()).build()?;
    /// cache.insert_with_ttl("token", 7, Duration::from_secs(60));
    /// clock.advance(Duration::from_secs(60));
    /// assert_eq!(cache.get("token"), None);
    /// # Ok::<(), sharded_mfu::ConfigError>(())
    /// ```
    pub fn clock(mut self, clock: impl Clock) -> Self {
        self.settings.clock = TimeSource::Custom(Box::new(clock));
        self
    }

    /// Is told once of every value that leaves or is turned away, except when the cache is dropped.
    ///
    /// It runs on the thread that caused the removal, with no lock held, and may call the cache.
    /// If it panics, the panic reaches that caller after the call's other removals are reported.
    ///
    /// Calls for one key from different threads come in no order, so the report of an old value can follow
    /// the load of a new one. Let each value own its file or connection, and not its key.
    ///
    /// ```
    /// use sharded_mfu::RemovalCause;
    ///
    /// let (sender, removals) = std::sync::mpsc::channel();
    /// let cache = sharded_mfu::Cache::builder()
    ///     .max_entries(1)
    ///     .eviction_listener(move |&key, _, cause| _ = sender.send((key, cause)))
    ///     .build()?;
    /// cache.insert("old", 1);
    /// cache.insert("new", 2);
    /// assert_eq!(removals.try_recv(), Ok(("old", RemovalCause::Evicted)));
    /// # Ok::<(), sharded_mfu::ConfigError>(())
    /// ```
    #[doc(alias("on_evict", "async_eviction_listener", "Lifecycle"))]
    pub fn eviction_listener(
        mut self,
        listener: impl Fn(&K, &V, RemovalCause) + Send + Sync + 'static,
    ) -> Self {
        self.settings.listener = Some(Box::new(listener));
        self
    }

    /// With the feature `rayon`: how long a pool's worker waits for another's load before it loads too.
    ///
    /// The worker may be sitting on top of a job that the loader needs. Each further loader of the key is
    /// waited for four times as long as the last, and all take the first result. The default is 250 ms;
    /// `Duration::MAX` suits loaders that never use the pool.
    ///
    /// ```
    /// use std::time::Duration;
    ///
    /// let cache = sharded_mfu::Cache::<u64, String>::builder()
    ///     .max_entries(1000)
    ///     .pool_patience(Duration::MAX)
    ///     .build()?;
    /// # Ok::<(), sharded_mfu::ConfigError>(())
    /// ```
    pub fn pool_patience(mut self, patience: Duration) -> Self {
        self.settings.pool_patience = patience;
        self
    }

    /// Numbers what the values in snapshots mean, and lets their type change. Needs the feature `serde`.
    ///
    /// A snapshot with the same number has its values read by serde's own rules, so a struct may gain an optional
    /// field or lose one. Keys must still be equal. An entry that fails is skipped and counted. A snapshot with
    /// another number is refused, so raise it to drop old ones. No number counts as 0.
    ///
    /// ```
    /// let users = sharded_mfu::Cache::<u64, String>::builder().max_entries(1000).data_version(3).build()?;
    /// # Ok::<(), sharded_mfu::ConfigError>(())
    /// ```
    #[cfg(feature = "serde")]
    pub fn data_version(mut self, number: u32) -> Self {
        self.settings.data_version = Some(number);
        self
    }

    /// The number of lock stripes, from 1 to 4096. With 1, eviction is exact across the cache.
    ///
    /// The default is 16 for each core, but no more than 64, nor than one for every 64 entries.
    ///
    /// ```
    /// let exact = sharded_mfu::Cache::<u64, String>::builder().max_entries(1000).shards(1).build()?;
    /// assert_eq!(exact.shard_count(), 1);
    /// # Ok::<(), sharded_mfu::ConfigError>(())
    /// ```
    #[doc(alias("segments"))]
    pub fn shards(mut self, shards: usize) -> Self {
        self.settings.shards = Some(shards);
        self
    }

    /// The hasher for keys.
    ///
    /// ```
    /// let cache = sharded_mfu::Cache::<u64, String>::builder()
    ///     .max_entries(1000)
    ///     .hasher(std::hash::RandomState::new())
    ///     .build()?;
    /// # Ok::<(), sharded_mfu::ConfigError>(())
    /// ```
    #[doc(alias("build_with_hasher", "with_hasher"))]
    pub fn hasher<H>(self, hasher: H) -> Builder<K, V, P, H, T> {
        Builder { settings: self.settings, policy: self.policy, hasher, target: PhantomData }
    }

    /// The eviction policy. A [`Cache`](crate::Cache) takes only [`Adaptive`](crate::policy::Adaptive).
    ///
    /// ```
    /// use sharded_mfu::{ShardedCache, policy::Lru};
    ///
    /// let recent = ShardedCache::<u64, String>::builder().max_entries(1000).policy(Lru::default()).build()?;
    /// # Ok::<(), sharded_mfu::ConfigError>(())
    /// ```
    #[doc(alias("eviction_policy"))]
    pub fn policy<Q: Policy>(self, policy: Q) -> Builder<K, V, Q, S, T> {
        Builder { settings: self.settings, policy, hasher: self.hasher, target: PhantomData }
    }

    /// Builds a cache of the type whose `builder` began this.
    ///
    /// ```
    /// let unlimited = sharded_mfu::Cache::<u64, String>::builder().build();
    /// assert_eq!(unlimited.err(), Some(sharded_mfu::ConfigError::NoLimit));
    /// ```
    ///
    /// # Errors
    /// If the settings make no sense; the error says what to change.
    pub fn build(self) -> Result<T::Cache, ConfigError>
    where
        T: Target<K, V, P, S>,
    {
        T::build(self)
    }

    pub(super) fn shard_count(&self) -> usize {
        self.settings.shards.unwrap_or_else(|| default_shards(cores(), self.settings.most_entries()))
    }

    /// Checks the settings, and makes a policy's state for each shard and what the shards share.
    pub(super) fn into_parts(self, shards: usize) -> Result<Parts<K, V, P::Order, S>, ConfigError> {
        self.settings.check()?;
        Ok((self.policy.orders(shards, Seal)?, self.settings.into_config(&self.policy), self.hasher))
    }
}

type Parts<K, V, O, S> = (Vec<O>, Config<K, V>, S);

impl<K, V> Settings<K, V> {
    fn check(&self) -> Result<(), ConfigError> {
        match self.shards {
            _ if self.max_entries.is_none() && self.max_weight.is_none() => Err(ConfigError::NoLimit),
            _ if (self.periods.need_clock() || self.expire_after.is_some()) && !self.clock.is_available() => {
                Err(ConfigError::NoClock)
            }
            _ if !(0.0..=1.0).contains(&self.periods.jitter) => Err(ConfigError::InvalidJitter),
            Some(0) => Err(ConfigError::NoShards),
            Some(requested) if requested > MAX_SHARDS => {
                Err(ConfigError::TooManyShards { requested, max: MAX_SHARDS })
            }
            _ => Ok(()),
        }
    }

    /// How many entries fit, if each weighs at least 1.
    fn most_entries(&self) -> usize {
        let by_weight = self.max_weight.and_then(|weight| weight.try_into().ok());
        self.max_entries.into_iter().chain(by_weight).min().unwrap_or(usize::MAX)
    }

    fn into_config(self, policy: &impl Policy) -> Config<K, V> {
        let weighing = if self.weigher.is_some() { Weighing::ByWeigher } else { Weighing::ByCount };
        Config {
            times_loads: policy.uses_costs(Seal) && self.clock.is_available(),
            cost: self.cost,
            budget: Budget::new(
                self.max_entries.unwrap_or(usize::MAX),
                self.max_weight.unwrap_or(u64::MAX),
                weighing,
            ),
            expiry: Arc::new(Expiry::new(self.periods, self.clock)),
            weigher: self.weigher,
            listener: self.listener,
            expire_after: self.expire_after,
            refresh_after: self.refresh_after,
            name: self.name,
            pool_patience: self.pool_patience,
            #[cfg(feature = "serde")]
            data_version: self.data_version,
        }
    }
}

fn default_shards(cores: usize, max_entries: usize) -> usize {
    (cores * DEFAULT_SHARDS_PER_CORE)
        .min(max_entries / MIN_DEFAULT_SHARD_ENTRIES)
        .clamp(1, MAX_DEFAULT_SHARDS)
}

impl<K, V, P: fmt::Debug, S, T> fmt::Debug for Builder<K, V, P, S, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Builder")
            .field("max_entries", &self.settings.max_entries)
            .field("max_weight", &self.settings.max_weight)
            .field("time_to_live", &self.settings.periods.time_to_live)
            .field("time_to_idle", &self.settings.periods.time_to_idle)
            .field("shards", &self.settings.shards)
            .field("policy", &self.policy)
            .finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use super::default_shards;

    #[test]
    fn default_shards_follow_cores_and_capacity() {
        assert_eq!(default_shards(2, 0), 1);
        assert_eq!(default_shards(2, 256), 4);
        assert_eq!(default_shards(2, usize::MAX), 32);
        assert_eq!(default_shards(128, usize::MAX), 64);
    }
}
