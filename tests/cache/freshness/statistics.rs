//! Counts for batches, and for caches that share a name.

use metrics_exporter_prometheus::PrometheusBuilder;
use sharded_mfu::Cache;

#[test]
fn a_key_that_a_batch_does_not_find_is_no_failure() {
    let cache = Cache::new(10);
    cache.load_many(0..5, |_| [(0, 0)]);
    assert!(cache.try_load_many(5..7, |_| Err::<[_; 0], _>(())).is_err());
    assert_eq!((cache.stats().loads, cache.stats().failed_loads), (1, 2));
}

#[test]
fn the_counters_of_rebuilt_and_unnamed_caches_add_up() {
    let recorder = PrometheusBuilder::new().build_recorder();
    let miss = |cache: &Cache<u64, u64>, times| (0..times).for_each(|key| _ = cache.get(&key));
    metrics::with_local_recorder(&recorder, || {
        let unnamed = [Cache::new(1), Cache::new(1)];
        for (times, unnamed) in [5, 3].into_iter().zip(&unnamed) {
            let named = Cache::builder().max_entries(1).name("users").build().unwrap();
            for cache in [&named, unnamed, &named] {
                miss(cache, times);
                cache.record_metrics();
            }
            miss(&named, 100);
        }
    });
    let rendered = recorder.handle().render();
    for line in ["cache_misses_total{cache=\"users\"} 216", "cache_misses_total{cache=\"unnamed\"} 8"] {
        assert!(rendered.lines().any(|reported| reported == line), "{rendered}");
    }
}
