//! A cache that shrinks moves its entries to other slots, and no caller can tell.

use std::collections::BTreeMap;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use sharded_mfu::policy::AnyPolicy;
use sharded_mfu::{ShardedMfu, Update};

use crate::harness::{build, build_with};
use crate::hashers::FixedState;
use crate::support::{SECOND, fill, observed, sorted, weighed};

for_every_policy!(tests:
    moved_entries_keep_their_counts_weights_and_deadlines,
    a_loop_that_empties_the_cache_sees_the_survivors_once,
    max_freq_follows_the_most_used_entry_of_a_large_shard,
);

const KEYS: u64 = 5000;

fn moved_entries_keep_their_counts_weights_and_deadlines(policy: AnyPolicy) {
    let (cache, _, clock) = observed(&policy, |settings| weighed(settings, u64::MAX).shards(2));
    let survivors = || (0..KEYS).step_by(50);
    for key in 0..KEYS {
        cache.insert_with_ttl(key, key % 7, SECOND * (key as u32 + 1));
        (0..key % 3).for_each(|_| _ = cache.get(&key));
    }
    let counts = || Vec::from_iter(survivors().map(|key| cache.frequency(&key)));
    let before = counts();
    (0..KEYS).filter(|key| key % 50 != 0).for_each(|key| _ = cache.remove(&key));
    cache.run_pending_tasks();
    cache.validate();
    if matches!(policy, AnyPolicy::ApproxMfu(_)) {
        assert!(counts().into_iter().zip(before).all(|(now, before)| now >= before));
    } else {
        assert_eq!(counts(), before);
    }
    for key in survivors() {
        assert_eq!(cache.weight(), survivors().filter(|&left| left >= key).map(|left| left % 7).sum::<u64>());
        cache.update(key, |value| Update::Put(*value.unwrap()));
        clock.advance(50 * SECOND);
        cache.run_pending_tasks();
        assert_eq!(cache.peek(&key), None);
    }
}

fn a_loop_that_empties_the_cache_sees_the_survivors_once(policy: AnyPolicy) {
    let cache = build(policy, usize::MAX, 1);
    fill(&cache, 0..2 * KEYS);
    let shrink = |_: &_| {
        cache.retain(|&key, _| key % KEYS < 5 && key != KEYS);
        cache.run_pending_tasks();
    };
    let seen = sorted(cache.iter().inspect(shrink).map(|(key, _)| key));
    assert!(seen.into_iter().eq((0..5).chain(KEYS + 1..KEYS + 5)));
}

fn max_freq_follows_the_most_used_entry_of_a_large_shard(policy: AnyPolicy) {
    let cache = build_with(FixedState::new(), policy, usize::MAX, 1);
    fill(&cache, 0..KEYS);
    let hot = [4000, 10, 2500];
    (1..).zip(hot).for_each(|(rank, key)| (0..100 * rank).for_each(|_| _ = cache.get(&key)));
    for key in hot.into_iter().rev() {
        let count = cache.frequency(&key).unwrap();
        assert!(key == 2500 || cache.stats().shards[0].max_freq >= count);
        cache.run_pending_tasks();
        assert_eq!(cache.stats().shards[0].max_freq, count);
        cache.remove(&key);
    }
}

/// An iterator keeps the twin's entries where they are.
#[test]
fn moving_entries_changes_no_count_and_no_victim() {
    for policy in
        ["mfu", "lfu", "lru", "mru", "lfu:halving=700", "lfu:window=3000", "mfu:decay=900", "lfu:floor"]
    {
        let [cache, twin] =
            [(); 2].map(|()| observed(&policy.parse::<AnyPolicy>().unwrap(), |s| s.shards(1)));
        let (_pinned, mut rng) = (twin.0.iter(), StdRng::seed_from_u64(1));
        for limit in [900, 200, 20, 900, 5, 400, 100] {
            let keys: Vec<u64> = (0..1500).map(|_| rng.random_range(0..1200)).collect();
            let [moved, unmoved] = [&cache, &twin].map(|(cache, log, _)| {
                cache.set_max_entries(limit);
                cache.run_pending_tasks();
                keys.iter().for_each(|&key| _ = cache.get_or_insert_with(key, || 1));
                cache.validate();
                (log.take(), sorted(cache.most_frequent(limit)))
            });
            assert!(moved == unmoved, "{policy} at {limit}");
        }
    }
}

#[test]
fn a_large_index_is_rebuilt_while_entries_come_and_go() {
    let mut cache = ShardedMfu::builder().max_entries(usize::MAX).build_local().unwrap();
    let (mut model, mut rng) = (BTreeMap::new(), StdRng::seed_from_u64(1));
    for step in 0..200_000_u64 {
        assert_eq!(cache.insert(step, step), model.insert(step, step));
        if step % 2 == 0 {
            let key = rng.random_range(0..=step);
            assert_eq!(cache.remove(&key), model.remove(&key));
        }
    }
    cache.validate();
    assert!(sorted(cache.iter()).into_iter().eq(&model));
}

#[test]
fn a_large_halving_is_spread_over_later_uses_and_shows_at_once() {
    let cache = build("lfu:halving=20001".parse::<AnyPolicy>().unwrap(), usize::MAX, 1);
    (0..4).for_each(|_| fill(&cache, 0..KEYS));
    fill(&cache, [KEYS]);
    assert!((0..KEYS).all(|key| cache.frequency(&key) == Some(2)));
    fill(&cache, (0..KEYS).rev());
    assert!((0..KEYS).all(|key| cache.frequency(&key) == Some(3)));
    cache.validate();
}
