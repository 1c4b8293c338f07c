//! A cache's size, limits and statistics.

use super::sharded::ShardedCache;
use super::stats::Stats;
use crate::policy::Policy;

/// # Size, limits and statistics
impl<K, V, P: Policy, S> ShardedCache<K, V, P, S> {
    /// The number of entries. It includes those that have expired and are not yet reclaimed, and
    /// those that other threads are in the middle of inserting.
    pub fn len(&self) -> usize {
        self.engine.config.budget.used().entries as usize
    }

    /// Whether [`len`](Self::len) is 0.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The total weight of the entries that [`len`](Self::len) counts.
    pub fn weight(&self) -> u64 {
        self.engine.config.budget.weight()
    }

    /// The limit on entries, or `usize::MAX` if there is none.
    pub fn max_entries(&self) -> usize {
        self.engine.config.budget.max_entries()
    }

    /// The limit on weight, or `u64::MAX` if there is none.
    pub fn max_weight(&self) -> u64 {
        self.engine.config.budget.max_weight()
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
        self.engine.config.name.as_deref()
    }

    /// The number of lock stripes.
    pub fn shard_count(&self) -> usize {
        self.engine.shard_count()
    }

    /// Does the maintenance task's work now: applies every buffered hit, reclaims what has expired, and
    /// gives back the memory of entries and threads that have gone.
    pub fn run_pending_tasks(&self) {
        self.engine.maintain_all();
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
