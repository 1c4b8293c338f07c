//! What each policy makes of a snapshot.

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use sharded_mfu::policy::AnyPolicy;

use super::{restore, save};
use crate::harness::build;
use crate::support::{Cache, observed, sorted, weighed};

fn policy(name: &str) -> AnyPolicy {
    name.parse().unwrap()
}

/// "Get, and on a miss insert", with low keys the more popular. Returns the hits.
fn serve(cache: &Cache, seed: u64, requests: usize) -> usize {
    let mut random = StdRng::seed_from_u64(seed);
    let keys = (0..requests).map(|_| (random.random::<f64>().powi(3) * 5000.0) as u64);
    keys.filter(|&key| cache.get(&key).or_else(|| cache.insert(key, key % 7)).is_some()).count()
}

fn counts(cache: &Cache) -> Vec<(u64, u64, u64)> {
    sorted(cache.most_frequent(usize::MAX))
}

for_every_policy!(tests: any_snapshot_restores_with_its_counts_and_weights, a_smaller_cache_is_filled_and_evicts_nothing);

fn any_snapshot_restores_with_its_counts_and_weights(target: AnyPolicy) {
    for (source, shards) in [("adaptive:load-time", 1), ("mfu", 3), ("hybrid", 8), ("lfu:floor", 2)] {
        let (old, ..) = observed(&policy(source), |settings| weighed(settings, 900).shards(shards));
        serve(&old, 1, 2000);
        let (new, ..) = observed(&target, |settings| weighed(settings, 900).shards(5));
        assert_eq!(restore(&new, &save(&old)).restored, old.len() as u64);
        assert_eq!((sorted(&new), new.weight()), (sorted(&old), old.weight()));
        if !matches!(target, AnyPolicy::ApproxMfu(_)) {
            assert_eq!(counts(&new), counts(&old));
        }
        serve(&new, 2, 2000);
        new.validate();
    }
}

fn a_smaller_cache_is_filled_and_evicts_nothing(policy: AnyPolicy) {
    let old = build(policy.clone(), 500, 4);
    serve(&old, 1, 3000);
    for capacity in [0, 1, 50] {
        let (new, log, _) = observed(&policy, |settings| settings.max_entries(capacity as usize));
        let summary = restore(&new, &save(&old));
        assert_eq!((summary.restored, summary.no_room, log.len()), (capacity, 500 - capacity, 0));
    }
    let (light, ..) = observed(&policy, |settings| weighed(settings, 100));
    restore(&light, &save(&old));
    assert!((95..=100).contains(&light.weight()));
}

/// The larger cache has lists longer than one hold follows.
#[test]
fn an_exact_policy_with_one_shard_evicts_the_same_victims() {
    for name in ["mfu", "mfu:newest", "lfu", "lfu:newest", "lru", "mru"] {
        for (capacity, restored_capacity) in [(40, 40), (2500, 2500), (2500, 300)] {
            let cache =
                |capacity| observed(&policy(name), |settings| settings.shards(1).max_entries(capacity));
            let ((old, old_log, _), (new, new_log, _)) = (cache(capacity), cache(restored_capacity));
            serve(&old, 1, 12_000);
            restore(&new, &save(&old));
            old.set_max_entries(restored_capacity);
            assert_eq!(counts(&new), counts(&old), "{name} keeps others than shrinking would");
            old_log.take();
            for seed in 0..1500 {
                assert_eq!(serve(&new, seed, 1), serve(&old, seed, 1));
                assert_eq!(new_log.take(), old_log.take(), "{name}");
            }
            old.set_max_entries(restored_capacity / 2);
            new.set_max_entries(restored_capacity / 2);
            assert_eq!(counts(&new), counts(&old), "{name}");
        }
    }
}

#[test]
fn the_cold_entries_do_not_push_the_hot_ones_uses_out_of_a_window() {
    let (old, new) = (build(policy("lfu"), 2000, 1), build(policy("lfu:window=100"), 2000, 1));
    crate::support::fill(&old, (0..2000).chain([7; 30]));
    restore(&new, &save(&old));
    assert_eq!(new.frequency(&7), Some(31));
    serve(&new, 1, 500);
    new.validate();
}

#[test]
fn adaptive_keeps_the_popular_keys_and_the_costly_ones() {
    let (old, ..) = observed(&policy("adaptive:load-time"), |settings| settings.max_entries(1000));
    serve(&old, 1, 50_000);
    let small = build(policy("adaptive"), 200, 2);
    restore(&small, &save(&old));
    assert!((0..10).all(|key| small.contains_key(&key)));

    old.clear();
    (0..100).for_each(|key| _ = old.insert_with_cost(key, 1, if key % 2 == 0 { 1 << 20 } else { 1 << 10 }));
    let half = build(policy("adaptive:load-time"), 50, 1);
    restore(&half, &save(&old));
    assert_eq!(sorted(half.iter().map(|(key, _)| key)), Vec::from_iter((0..100).step_by(2)));
    half.get(&0);
    half.run_pending_tasks();
    assert_eq!(half.stats().time_saved.as_nanos(), 1 << 20);
}

/// Only the learning comes over, since the entries are cleared first.
#[test]
fn what_adaptive_has_learnt_serves_any_shard_count() {
    // Each item is read once, 150 items after it is made.
    let hand_off = |cache: &Cache, items: std::ops::Range<u64>| {
        items.filter(|&item| cache.insert(item + 150, 0).or_else(|| cache.get(&item)).is_some()).count()
    };
    let build = |shards| crate::harness::build(policy("adaptive"), 200, shards);
    let old = build(2);
    hand_off(&old, 0..30_000);
    let snapshot = save(&old);
    for shards in [1, 2, 3] {
        let (taught, cold) = (build(shards), build(shards));
        restore(&taught, &snapshot);
        taught.retain(|_, _| false);
        let hits = [&taught, &cold].map(|cache| hand_off(cache, 100_000..100_600));
        println!("{shards} shards: {hits:?}");
        assert!(hits[0] >= 430 && hits[0] > hits[1], "{hits:?} of 450 with {shards} shards");
    }
}
