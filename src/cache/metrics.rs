//! What the feature `metrics` adds.

use std::sync::atomic::Ordering::Relaxed;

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
    /// A call adds what is new since the last, and so does dropping the cache after a first call. The counters
    /// of caches with one name, or with none, thus add up. Their gauges show the one that was recorded last.
    ///
    /// | kind | names, each after `cache_` |
    /// |---|---|
    /// | counters | `hits_total`, `misses_total`, `inserts_total`, `evictions_total`, `expirations_total`, `rejections_total`, `loads_total`, `failed_loads_total`, `shared_loads_total`, `stale_hits_total`, `load_milliseconds_total`, `saved_milliseconds_total` |
    /// | gauges | `entries`, `weight` |
    pub fn record_metrics(&self) {
        record(&self.engine);
    }
}

pub(super) fn record<K, V>(engine: &Engine<K, V, impl Order>) {
    add_to_counters(engine);
    gauge!("cache_entries", &labels(engine)).set(engine.config.budget.used().entries as f64);
    gauge!("cache_weight", &labels(engine)).set(engine.config.budget.weight() as f64);
}

/// Leaves the gauges alone, since a successor may have set them.
pub(super) fn record_last<K, V>(engine: &Engine<K, V, impl Order>) {
    if engine.recorded_metrics.get().is_some() {
        add_to_counters(engine);
    }
}

fn labels<K, V, O>(engine: &Engine<K, V, O>) -> [(&'static str, String); 1] {
    [("cache", engine.config.name.as_deref().unwrap_or("unnamed").to_owned())]
}

fn add_to_counters<K, V>(engine: &Engine<K, V, impl Order>) {
    let (stats, labels) = (Stats::from_reports(engine.reports(), &engine.config.expiry), labels(engine));
    let counts = [
        ("cache_hits_total", stats.hits),
        ("cache_misses_total", stats.misses),
        ("cache_inserts_total", stats.inserts),
        ("cache_evictions_total", stats.evictions),
        ("cache_expirations_total", stats.expirations),
        ("cache_rejections_total", stats.rejections),
        ("cache_loads_total", stats.loads),
        ("cache_failed_loads_total", stats.failed_loads),
        ("cache_shared_loads_total", stats.shared_loads),
        ("cache_stale_hits_total", stats.stale_hits),
        ("cache_load_milliseconds_total", stats.load_time.as_millis() as u64),
        ("cache_saved_milliseconds_total", stats.time_saved.as_millis() as u64),
    ];
    let recorded = engine.recorded_metrics.get_or_init(|| counts.map(|_| 0.into()).into());
    for ((name, count), recorded) in counts.into_iter().zip(recorded) {
        // Relaxed: each count stands alone, and racing calls add each part of it once.
        counter!(name, &labels).increment(count.saturating_sub(recorded.fetch_max(count, Relaxed)));
    }
}
