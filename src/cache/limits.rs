//! A cache's size, limits and statistics.

use std::time::Duration;

use super::sharded::ShardedCache;
use super::stats::Stats;
use crate::policy::Policy;

/// # Size, limits and statistics
impl<K, V, P: Policy, S> ShardedCache<K, V, P, S> {
    /// The number of entries. It includes those that have expired and are not yet reclaimed, and
    /// those that other threads are in the middle of inserting.
    ///
    /// ```
    /// let cache = sharded_mfu::Cache::new(100);
    /// (&cache).extend([("a", 1), ("b", 2)]);
    /// assert_eq!(cache.len(), 2);
    /// ```
    #[doc(alias("entry_count", "size"))]
    pub fn len(&self) -> usize {
        self.engine.config.budget.used().entries as usize
    }

    /// Whether [`len`](Self::len) is 0.
    ///
    /// ```
    /// assert!(sharded_mfu::Cache::<u64, u64>::new(100).is_empty());
    /// ```
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The total weight of the entries that [`len`](Self::len) counts.
    ///
    /// ```
    /// let pages = sharded_mfu::Cache::builder()
    ///     .max_weight(10)
    ///     .weigher(|_, page: &&str| page.len() as u64)
    ///     .build()?;
    /// pages.insert("/", "hello");
    /// assert_eq!(pages.weight(), 5);
    /// # Ok::<(), sharded_mfu::ConfigError>(())
    /// ```
    #[doc(alias("weighted_size"))]
    pub fn weight(&self) -> u64 {
        self.engine.config.budget.weight()
    }

    /// The limit on entries, or `usize::MAX` if there is none.
    #[doc(alias("capacity"))]
    pub fn max_entries(&self) -> usize {
        self.engine.config.budget.max_entries()
    }

    /// The limit on weight, or `u64::MAX` if there is none.
    pub fn max_weight(&self) -> u64 {
        self.engine.config.budget.max_weight()
    }

    /// Changes the limit on entries, and evicts until it holds.
    ///
    /// ```
    /// let cache = sharded_mfu::Cache::new(100);
    /// (&cache).extend([("a", 1), ("b", 2)]);
    /// cache.set_max_entries(1);
    /// assert_eq!(cache.len(), 1);
    /// ```
    #[doc(alias("set_capacity", "resize"))]
    pub fn set_max_entries(&self, max_entries: usize) {
        self.engine.resize(|budget| budget.set_max_entries(max_entries));
    }

    /// Changes the limit on weight, and evicts until it holds.
    ///
    /// ```
    /// let pages = sharded_mfu::Cache::builder()
    ///     .max_weight(10)
    ///     .weigher(|_, page: &&str| page.len() as u64)
    ///     .build()?;
    /// pages.insert("/", "hello");
    /// pages.set_max_weight(4);
    /// assert!(pages.is_empty());
    /// # Ok::<(), sharded_mfu::ConfigError>(())
    /// ```
    pub fn set_max_weight(&self, max_weight: u64) {
        self.engine.resize(|budget| budget.set_max_weight(max_weight));
    }

    /// The builder's time to live. Entries may have their own.
    pub fn time_to_live(&self) -> Option<Duration> {
        self.engine.config.expiry.periods.time_to_live
    }

    /// The builder's time to idle.
    pub fn time_to_idle(&self) -> Option<Duration> {
        self.engine.config.expiry.periods.time_to_idle
    }

    /// The name that the builder was given.
    pub fn name(&self) -> Option<&str> {
        self.engine.config.name.as_deref()
    }

    /// The number of lock stripes.
    pub fn shard_count(&self) -> usize {
        self.engine.shard_count()
    }

    /// Does the maintenance task's work now: applies every buffered hit, reclaims what has expired, and
    /// gives back the memory of entries and threads that have gone.
    ///
    /// ```
    /// use std::time::Duration;
    ///
    /// let clock = sharded_mfu::ManualClock::new();
    /// let cache = sharded_mfu::Cache::builder().max_entries(100).clock(clock.clone()).build()?;
    /// cache.insert_with_ttl("token", 7, Duration::from_secs(60));
    /// clock.advance(Duration::from_secs(60));
    /// cache.run_pending_tasks();
    /// assert!(cache.is_empty());
    /// # Ok::<(), sharded_mfu::ConfigError>(())
    /// ```
    pub fn run_pending_tasks(&self) {
        self.engine.maintain_all();
    }

    /// What the cache has been doing. It costs by the shard, not by the entry.
    ///
    /// ```
    /// let cache = sharded_mfu::Cache::new(100);
    /// cache.get_or_insert_with("a", || 1);
    /// cache.get("a");
    /// assert_eq!(cache.stats().hit_ratio(), 0.5);
    /// ```
    #[doc(alias("hits", "misses"))]
    pub fn stats(&self) -> Stats {
        Stats::from_reports(self.engine.reports(), &self.engine.config.expiry)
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
