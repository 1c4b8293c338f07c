//! What a cache has been doing.

use std::time::Duration;

use crate::policy::Course;
use crate::shard::ShardReport;
use crate::store::Expiry;

/// Counts since the cache was built. Shards are read one after another, so under load the figures
/// are not of one instant.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stats {
    /// Reads that found their key, buffered ones included. Peeks are not counted.
    pub hits: u64,
    /// Reads that did not.
    pub misses: u64,
    /// Keys that entered the cache. Overwrites are not counted.
    pub inserts: u64,
    /// Entries removed to make room.
    pub evictions: u64,
    /// Expired entries that have been reclaimed.
    pub expirations: u64,
    /// Values that were turned away.
    pub rejections: u64,
    /// Loaders that returned a value.
    pub loads: u64,
    /// Loaders that returned an error, panicked or were cancelled. A batch counts here and in `loads` for each
    /// key, and in neither for a key that it does not find.
    pub failed_loads: u64,
    /// Callers that missed and were then served by another's load.
    pub shared_loads: u64,
    /// Callers that missed and were then given a stale value.
    pub stale_hits: u64,
    /// The time that loaders have taken. Only [`Saving::LoadTime`](crate::policy::Saving::LoadTime) times them.
    pub load_time: Duration,
    /// Under that saving, an estimate of the loading that the cache has spared its callers: each entry's cost,
    /// read as nanoseconds, for each of its uses that has been applied.
    pub time_saved: Duration,
    /// What [`Adaptive`](crate::policy::Adaptive) is doing now. `None` under other policies.
    pub course: Option<Course>,
    /// One record for each shard.
    pub shards: Vec<ShardStats>,
}

/// One shard's size and contention.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct ShardStats {
    /// The entries in the shard.
    pub len: usize,
    /// The highest count, leaving out hits that are not yet applied. `run_pending_tasks` applies them.
    ///
    /// Except under plain `Mfu` and `Lfu`, a shard of over 1,024 entries searches for it in steps once its
    /// most used entry has left. It may be too high until then; `run_pending_tasks` ends the search. Where
    /// counts fade, it is an estimate in such a shard.
    pub max_freq: u64,
    /// Times that a thread waited for the shard's mutex, or a writer for a reader.
    pub lock_waits: u64,
    /// Drains that found hits, made by threads that called the cache.
    pub caller_drains: u64,
    /// Drains that found hits, made by the maintenance task.
    pub task_drains: u64,
}

impl Stats {
    /// Hits as a share of hits and misses, from 0 to 1. It is 0 before the first read.
    pub fn hit_ratio(&self) -> f64 {
        self.hits as f64 / (self.hits + self.misses).max(1) as f64
    }

    pub(super) fn from_reports(reports: impl IntoIterator<Item = ShardReport>, expiry: &Expiry) -> Self {
        let mut stats = Self { stale_hits: expiry.stale_hits(), ..Self::default() };
        for ShardReport { counters, len, max_freq, course, cost_saved, lock_waits, task_drains } in reports {
            stats.hits += counters.uses - counters.other_uses;
            stats.misses += counters.misses;
            stats.inserts += counters.inserts;
            stats.evictions += counters.evictions;
            stats.expirations += counters.expirations;
            stats.rejections += counters.rejections;
            stats.loads += counters.loads;
            stats.failed_loads += counters.failed_loads;
            stats.shared_loads += counters.shared_loads;
            stats.load_time += Duration::from_nanos(counters.load_time);
            stats.time_saved += Duration::from_nanos(cost_saved);
            stats.course = course;
            let caller_drains = counters.caller_drains;
            stats.shards.push(ShardStats { len, max_freq, lock_waits, caller_drains, task_drains });
        }
        stats
    }
}
