//! What the feature `metrics` adds.

use metrics::{counter, gauge};

use super::sharded::ShardedCache;
use super::stats::Stats;
use crate::engine::Engine;
use crate::policy::{Order, Policy};

/// # Metrics
impl<K, V, P: Policy, S> ShardedCache<K, V, P, S> {
    /// Hands the statistics to the `metrics` crate's recorder, with the cache's name as the label `cache`.
    ///
    /// Call it before each scrape. The maintenance task of a named cache calls it with each pass. A hit never
    /// pays for it. Needs the feature `metrics`.
    ///
    /// | kind | names, each after `cache_` |
    /// |---|---|
    /// | counters | `hits_total`, `misses_total`, `inserts_total`, `evictions_total`, `expirations_total`, `rejections_total`, `loads_total`, `failed_loads_total`, `shared_loads_total`, `load_milliseconds_total`, `saved_milliseconds_total` |
    /// | gauges | `entries`, `weight` |
    pub fn record_metrics(&self) {
        record(&self.engine);
    }
}

pub(super) fn record<K, V>(engine: &Engine<K, V, impl Order>) {
    let stats = Stats::from_reports(engine.reports());
    let labels = [("cache", engine.config.name.as_deref().unwrap_or("unnamed").to_owned())];
    for (name, count) in [
        ("cache_hits_total", stats.hits),
        ("cache_misses_total", stats.misses),
        ("cache_inserts_total", stats.inserts),
        ("cache_evictions_total", stats.evictions),
        ("cache_expirations_total", stats.expirations),
        ("cache_rejections_total", stats.rejections),
        ("cache_loads_total", stats.loads),
        ("cache_failed_loads_total", stats.failed_loads),
        ("cache_shared_loads_total", stats.shared_loads),
        ("cache_load_milliseconds_total", stats.load_time.as_millis() as u64),
        ("cache_saved_milliseconds_total", stats.time_saved.as_millis() as u64),
    ] {
        counter!(name, &labels).absolute(count);
    }
    gauge!("cache_entries", &labels).set(engine.config.budget.used().entries as f64);
    gauge!("cache_weight", &labels).set(engine.config.budget.weight() as f64);
}
