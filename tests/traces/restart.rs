//! What a restart half-way through a trace costs, with a snapshot and without.

use std::hash::BuildHasher;

use libtest_mimic::Trial;
use sharded_mfu::ShardedCache;
use sharded_mfu::policy::Adaptive;

use crate::harness::build;
use crate::{count_hits, default_shards, keys_of, percent, trial};

const MEASURED_REQUESTS: usize = 100_000;
const MAX_POINTS_LOST: f64 = 0.5;

fn serve(cache: &ShardedCache<u64, (), Adaptive, impl BuildHasher>, keys: &[u64]) -> f64 {
    percent(count_hits(keys, |key| cache.get(&key).or_else(|| cache.insert(key, ()))), keys.len())
}

/// Means over several seeds of the hasher, which is new in each cache, as after a real restart.
fn restart_costs_little(capacity: usize, restored_cores: usize) {
    const SEEDS: usize = 5;
    let keys = keys_of("orm-night");
    let (before, after) = keys.split_at(keys.len() / 2);
    let mut means = [0.0; 3];
    for _ in 0..SEEDS {
        let caches = [2, restored_cores, restored_cores]
            .map(|cores| build(Adaptive::default(), capacity, default_shards(cores, capacity)));
        let mut snapshot = Vec::new();
        serve(&caches[0], before);
        caches[0].save_snapshot(&mut snapshot).unwrap();
        caches[1].restore_snapshot(snapshot.as_slice()).unwrap();
        for (mean, cache) in means.iter_mut().zip(&caches) {
            *mean += serve(cache, &after[..MEASURED_REQUESTS]) / SEEDS as f64;
        }
    }
    let [unbroken, warm, cold] = means;
    println!(
        "at {capacity}: {unbroken:.2}% without a restart, {warm:.2}% after a warm one, {cold:.2}% after a cold one"
    );
    assert!(unbroken - warm < MAX_POINTS_LOST);
}

pub fn trials() -> impl Iterator<Item = Trial> {
    [(1000, 2), (5000, 2), (5000, 1), (5000, 4)].into_iter().map(|(capacity, cores)| {
        trial(format!("a_warm_restart_at_{capacity}_on_{cores}_cores_costs_little"), move || {
            restart_costs_little(capacity, cores)
        })
    })
}
