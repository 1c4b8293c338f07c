//! Workloads on which ageing changes the outcome.

use sharded_mfu::policy::{Ageing, AnyPolicy, Lfu, Mfu};

use crate::subject::Shared;
use crate::{VALUE, builder};

/// The rules under which old uses stop counting.
fn fading_rules(span: u64) -> [Ageing; 3] {
    [Ageing::Halving { period: span }, Ageing::Window { length: span }, Ageing::Decay { half_life: span }]
}

fn cache(policy: impl Into<AnyPolicy>, capacity: usize, shards: usize) -> Shared<AnyPolicy> {
    builder(policy.into(), capacity).shards(shards).build().unwrap()
}

/// Requests the keys in turn, `rounds` times over, and counts the hits.
fn cycle(cache: &Shared<AnyPolicy>, keys: std::ops::Range<u64>, rounds: usize) -> usize {
    let requests = (0..rounds).flat_map(|_| keys.clone());
    requests.filter_map(|key| cache.get(&key).or_else(|| cache.insert(key, VALUE))).count()
}

#[test]
fn every_rule_lets_lfu_follow_a_change_of_hot_keys() {
    let late_hits = |policy: Lfu| {
        let cache = cache(policy, 10, 1);
        cycle(&cache, 0..10, 50);
        cycle(&cache, 10..20, 50);
        cycle(&cache, 10..20, 1)
    };
    assert_eq!(late_hits(Lfu::default()), 0);
    for ageing in fading_rules(40).into_iter().chain([Ageing::RisingFloor]) {
        assert_eq!(late_hits(Lfu::default().ageing(ageing)), 10, "{ageing:?}");
    }
}

#[test]
fn fading_makes_mfu_evict_what_is_hot_now_rather_than_what_once_was() {
    let survivors = |policy: Mfu| {
        let cache = cache(policy, 2, 1);
        cycle(&cache, 0..1, 100);
        cycle(&cache, 1..2, 50);
        cache.insert(2, VALUE);
        [0, 1].map(|key| cache.contains_key(&key))
    };
    assert_eq!(survivors(Mfu::default()), [false, true]);
    for ageing in fading_rules(20) {
        assert_eq!(survivors(Mfu::default().ageing(ageing)), [true, false], "{ageing:?}");
    }
}

#[test]
fn a_rising_floor_makes_mfu_evict_the_recently_used() {
    let survivors = |policy: Mfu| {
        let cache = cache(policy, 2, 1);
        cycle(&cache, 0..1, 5);
        cycle(&cache, 1..2, 10);
        cycle(&cache, 2..4, 1);
        [0, 2].map(|key| cache.contains_key(&key))
    };
    assert_eq!(survivors(Mfu::default()), [false, true]);
    assert_eq!(survivors(Mfu::default().ageing(Ageing::RisingFloor)), [true, false]);
}

#[test]
fn each_shard_ages_by_its_share_of_the_span_rounded_up() {
    let count = |ageing, shards| {
        let cache = cache(Lfu::default().ageing(ageing), 10, shards);
        cycle(&cache, 0..1, 200);
        cache.frequency(&0).unwrap()
    };
    assert_eq!(fading_rules(37).map(|rule| count(rule, 4)), fading_rules(10).map(|rule| count(rule, 1)));
}
