//! The weight limit, and limits that change at run time.

use sharded_mfu::RemovalCause::{Evicted, Rejected, Replaced};
use sharded_mfu::policy::{AnyPolicy, Mfu};
use sharded_mfu::{ShardedMfu, Update, Updated};

use crate::differences::{assert_count, insist};
use crate::harness::with_deadline;
use crate::support::{Cache, fill, in_parallel, observed, removals, sorted, weighed};

for_every_policy!(tests:
    any_entry_within_the_limit_fits,
    nothing_is_evicted_until_the_weight_is_reached,
    a_growing_overwrite_evicts_others,
    a_shrinking_overwrite_frees_weight,
    a_value_too_heavy_is_rejected_and_hides_no_older_one,
    huge_weights_are_exact,
    weightless_entries_cannot_stall_eviction,
    a_zero_limit_stores_nothing,
    an_entry_weighs_one_without_a_weigher,
    a_weight_limit_can_be_added_later,
    both_limits_hold_under_load,
    resizing_under_load_reports_each_value_once,
);

#[track_caller]
fn assert_weight_is_exact(cache: &Cache) {
    let total: u128 = cache.iter().map(|(_, weight)| u128::from(weight)).sum();
    assert_eq!(u128::from(cache.weight()), total);
    assert!(cache.weight() <= cache.max_weight());
    cache.validate();
}

fn any_entry_within_the_limit_fits(policy: AnyPolicy) {
    for shards in [1, 16, 256] {
        let (cache, ..) = observed(&policy, |settings| weighed(settings, 1000).shards(shards));
        for weight in [63, 500, 999, 1000] {
            cache.insert(weight, weight);
            assert_eq!(cache.weight(), weight);
            assert_eq!(cache.remove(&weight), Some(weight));
        }
        assert_eq!(cache.weight(), 0);
    }
}

fn nothing_is_evicted_until_the_weight_is_reached(policy: AnyPolicy) {
    let (cache, log, _) = observed(&policy, |settings| weighed(settings, 5050));
    (1..=100).for_each(|key| _ = cache.insert(key, key));
    assert_eq!((cache.len(), cache.weight(), log.len()), (100, 5050, 0));
    let rejections = insist(&policy, || cache.insert(0, 1).is_none() && cache.contains_key(&0));
    assert_eq!((cache.len(), log.len() as u64), (100, rejections + 1));
    assert_weight_is_exact(&cache);
}

fn a_growing_overwrite_evicts_others(policy: AnyPolicy) {
    let overwrites: [fn(&Cache, u64); 2] = [
        |cache, weight| assert_eq!(cache.insert(0, weight), Some(1)),
        |cache, weight| assert!(matches!(cache.update(0, |_| Update::Put(weight)), Updated::Replaced(1))),
    ];
    for overwrite in overwrites {
        for (shards, weight, reads) in [(1, 2, 0), (1, 20, 5), (8, 11, 5), (8, 20, 0), (64, 20, 5)] {
            let (cache, log, _) = observed(&policy, |settings| weighed(settings, 20).shards(shards));
            fill(&cache, 0..20);
            (0..reads).for_each(|_| _ = cache.get(&0));
            overwrite(&cache, weight);
            assert_eq!(cache.peek(&0), Some(weight));
            assert_count(&policy, cache.frequency(&0), reads + 2);
            assert_eq!((cache.weight(), cache.stats().evictions), (20, weight - 1));
            let victims = removals((1..20).filter(|key| !cache.contains_key(key)), Evicted);
            assert_eq!(log.take(), [vec![(0, 1, Replaced)], victims].concat());
            assert_weight_is_exact(&cache);
        }
    }
}

fn a_shrinking_overwrite_frees_weight(policy: AnyPolicy) {
    let (cache, log, _) = observed(&policy, |settings| weighed(settings, 10));
    cache.insert(0, 10);
    fill(&cache, 0..10);
    assert_eq!((cache.len(), cache.weight()), (10, 10));
    assert_eq!(log.take(), [(0, 10, Replaced)]);
}

fn a_value_too_heavy_is_rejected_and_hides_no_older_one(policy: AnyPolicy) {
    let (cache, log, _) = observed(&policy, |settings| weighed(settings, 10));
    fill(&cache, 0..3);
    assert_eq!(cache.insert(9, 11), None);
    assert_eq!(log.take(), [(9, 11, Rejected)]);
    assert_eq!(cache.insert(0, u64::MAX), Some(1));
    assert_eq!(log.take(), [(0, 1, Replaced), (0, u64::MAX, Rejected)]);
    assert!(matches!(cache.update(1, |_| Update::Put(11)), Updated::Rejected));
    assert_eq!(log.take(), [(1, 1, Replaced), (1, 11, Rejected)]);
    assert_eq!(cache.get_or_insert_with(9, || 12), 12);
    assert_eq!(log.take(), [(9, 12, Rejected)]);
    assert_eq!(sorted(cache.iter()), [(2, 1)]);
    let stats = cache.stats();
    assert_eq!((stats.rejections, stats.evictions, stats.inserts), (4, 0, 3));
    assert_weight_is_exact(&cache);
}

fn huge_weights_are_exact(policy: AnyPolicy) {
    const FIVE_GIB: u64 = 5 << 30;
    for shards in [1, 8] {
        let (cache, ..) = observed(&policy, |settings| weighed(settings, u64::MAX).shards(shards));
        cache.insert(0, FIVE_GIB);
        cache.insert(1, FIVE_GIB + 1);
        assert_eq!(cache.weight(), 2 * FIVE_GIB + 1);
        for weight in [u64::MAX - 1, u64::MAX, 1, u64::MAX / 2 + 1, 0, u64::MAX - 2] {
            for key in [0, 1, 2, 2] {
                cache.insert(key, weight);
                assert!(!cache.is_empty());
                assert_weight_is_exact(&cache);
            }
        }
        cache.clear();
        assert_eq!(cache.weight(), 0);
    }
}

fn weightless_entries_cannot_stall_eviction(policy: AnyPolicy) {
    let (cache, ..) = observed(&policy, |settings| weighed(settings, 10).max_entries(50));
    (0..200).for_each(|key| _ = cache.insert(key, 0));
    assert_eq!((cache.len(), cache.weight()), (50, 0));
    for key in 200..400 {
        cache.insert(key, if key % 10 == 0 { 10 } else { 0 });
        assert!(cache.len() <= 50);
        assert_weight_is_exact(&cache);
    }
    cache.set_max_weight(0);
    assert_eq!(cache.weight(), 0);
}

fn a_zero_limit_stores_nothing(policy: AnyPolicy) {
    let (cache, log, _) = observed(&policy, |settings| weighed(settings, 0));
    cache.insert(0, 0);
    cache.insert(1, 1);
    assert!(cache.is_empty());
    assert_eq!(log.take(), [(0, 0, Rejected), (1, 1, Rejected)]);
}

fn an_entry_weighs_one_without_a_weigher(policy: AnyPolicy) {
    let cache = ShardedMfu::builder().policy(policy).max_weight(5).build().unwrap();
    assert_eq!((cache.max_entries(), cache.max_weight()), (usize::MAX, 5));
    for key in 1..20 {
        cache.insert(key, 100);
        assert_eq!((cache.len() as u64, cache.weight()), (key.min(5), key.min(5)));
    }
    cache.set_max_weight(2);
    assert_eq!((cache.len(), cache.weight()), (2, 2));
}

fn a_weight_limit_can_be_added_later(policy: AnyPolicy) {
    let (cache, log, _) = observed(&policy, |settings| settings.weigher(|_, _| 3));
    fill(&cache, 0..10);
    assert_eq!((cache.weight(), cache.max_weight()), (30, u64::MAX));
    cache.set_max_weight(13);
    assert_eq!((cache.weight(), cache.max_weight()), (12, 13));
    assert_eq!(log.take(), removals((0..10).filter(|key| !cache.contains_key(key)), Evicted));
}

fn both_limits_hold_under_load(policy: AnyPolicy) {
    let (cache, ..) = observed(&policy, |settings| weighed(settings, 100).max_entries(12));
    in_parallel(4, |thread| {
        for step in 0..4000 {
            let weight = if step % 50 == 0 { 100 } else { (step + thread) % 17 };
            cache.insert((step * 7 + thread) % 40, weight);
            assert!(cache.weight() <= 100 && cache.len() <= 12);
        }
    });
    assert_weight_is_exact(&cache);
}

fn resizing_under_load_reports_each_value_once(policy: AnyPolicy) {
    const WRITERS: u64 = 3;
    const WRITES: u64 = 4000;
    let (cache, log, _) =
        observed(&policy, |settings| settings.weigher(|_, value| value % 5).max_entries(10));
    in_parallel(WRITERS + 1, |thread| {
        if thread < WRITERS {
            (thread * WRITES..(thread + 1) * WRITES).for_each(|value| _ = cache.insert(value % 499, value));
            return;
        }
        for limit in [400, 7, 100, 0, 300, 1, 20].repeat(30) {
            cache.set_max_entries(limit);
            assert!(cache.len() <= limit);
            cache.set_max_weight(limit as u64);
            std::thread::yield_now();
            assert!(cache.len() <= limit && cache.weight() <= limit as u64);
        }
    });
    let heard = log.take();
    let values = heard.iter().map(|&(_, value, _)| value).chain(cache.iter().map(|(_, value)| value));
    assert!(sorted(values).into_iter().eq(0..WRITERS * WRITES));
    let count = |cause| heard.iter().filter(|removal| removal.2 == cause).count() as u64;
    assert_eq!((cache.stats().evictions, cache.stats().rejections), (count(Evicted), count(Rejected)));
    cache.validate();

    cache.set_max_entries(1000);
    cache.set_max_weight(1000);
    fill(&cache, 500..1400);
    assert_eq!(log.take(), []);
}

#[test]
fn mfu_makes_room_from_the_highest_counts_down() {
    with_deadline(|| {
        let (cache, log, _) = observed(&Mfu::default(), |settings| weighed(settings, 6).shards(1));
        fill(&cache, 0..6);
        (0..6).for_each(|key| (0..key).for_each(|_| _ = cache.get(&key)));
        cache.insert(9, 2);
        assert_eq!(log.take(), removals([4, 5], Evicted));
        cache.set_max_weight(5);
        assert_eq!(log.take(), removals([3], Evicted));
        cache.set_max_entries(2);
        assert_eq!(log.take(), removals([1, 2], Evicted));
    });
}

#[test]
fn mfu_empties_every_shard_for_one_heavy_entry() {
    with_deadline(|| {
        let (cache, log, _) = observed(&Mfu::default(), |settings| weighed(settings, 100).shards(16));
        fill(&cache, 0..100);
        cache.insert(100, 100);
        assert_eq!(sorted(cache.iter()), [(100, 100)]);
        assert_eq!(log.take(), removals(0..100, Evicted));
    });
}
