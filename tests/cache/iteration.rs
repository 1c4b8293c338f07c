//! `iter`, `retain` and `most_frequent`.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use sharded_mfu::RemovalCause::Removed;
use sharded_mfu::policy::AnyPolicy;

use crate::differences::assert_count;
use crate::harness::{build, build_with};
use crate::hashers::FixedState;
use crate::support::{assert_panics, fill, in_parallel, observed, panic_quietly, removals, sorted};

for_every_policy!(tests:
    iteration_yields_each_entry_and_counts_nothing,
    a_loop_that_writes_ends_and_sees_untouched_keys_once,
    a_loop_may_clear_the_cache,
    untouched_keys_appear_once_while_threads_write,
    retain_asks_once_about_each_entry,
    a_panic_in_retain_loses_no_removal,
    most_frequent_ranks_the_whole_cache,
);

const KEYS: u64 = 2000;

fn iteration_yields_each_entry_and_counts_nothing(policy: AnyPolicy) {
    for (entries, shards) in [(0, 8), (1, 64), (KEYS, 1), (KEYS, 8)] {
        let cache = build(policy.clone(), usize::MAX, shards);
        fill(&cache, 0..entries);
        let counts = || Vec::from_iter((0..entries).map(|key| cache.frequency(&key)));
        let before = counts();
        assert!(sorted(cache.iter()).into_iter().eq((0..entries).map(|key| (key, 1))));
        assert!(counts() == before);
        before.into_iter().for_each(|count| assert_count(&policy, count, 1));
        assert_eq!(cache.stats().hits, 0);
    }
}

fn a_loop_that_writes_ends_and_sees_untouched_keys_once(policy: AnyPolicy) {
    for shards in [1, 8] {
        let cache = build(policy.clone(), usize::MAX, shards);
        fill(&cache, 0..KEYS);
        let (mut seen, mut doomed, mut fresh) = (Vec::new(), (1..KEYS).step_by(2), KEYS..);
        for (key, _) in cache.iter() {
            seen.push(key);
            assert!(seen.len() < 1000 * KEYS as usize, "the loop chases its own inserts");
            doomed.next().and_then(|key| cache.remove(&key));
            fill(&cache, fresh.by_ref().take(2));
        }
        seen.retain(|&key| key < KEYS && key % 2 == 0);
        assert!(sorted(seen).into_iter().eq((0..KEYS).step_by(2)));
    }
}

fn a_loop_may_clear_the_cache(policy: AnyPolicy) {
    for shards in [1, 8] {
        let cache = build(policy.clone(), usize::MAX, shards);
        fill(&cache, 0..KEYS);
        assert!((1..=KEYS as usize).contains(&cache.iter().inspect(|_| cache.clear()).count()));
        cache.validate();
    }
}

fn untouched_keys_appear_once_while_threads_write(policy: AnyPolicy) {
    let cache = build(policy, usize::MAX, 4);
    fill(&cache, 0..KEYS);
    let done = AtomicBool::new(false);
    let passes = in_parallel(3, |thread| {
        if thread == 0 {
            let passes =
                Vec::from_iter((0..20).map(|_| sorted(cache.iter().filter(|(key, _)| key % 2 == 0))));
            done.store(true, Relaxed);
            return passes;
        }
        while !done.load(Relaxed) {
            fill(&cache, (1..3 * KEYS).step_by(2));
            cache.retain(|key, _| key % 2 == 0);
        }
        Vec::new()
    });
    assert!(passes.concat() == vec![Vec::from_iter((0..KEYS).step_by(2).map(|key| (key, 1))); 20]);
}

fn retain_asks_once_about_each_entry(policy: AnyPolicy) {
    let (cache, log, _) = observed(&policy, |settings| settings);
    fill(&cache, 0..KEYS);
    cache.get(&0);
    let mut asked = Vec::new();
    cache.retain(|&key, _| {
        asked.push(key);
        key < 10
    });
    assert!(sorted(asked).into_iter().eq(0..KEYS));
    assert_eq!(log.take(), removals(10..KEYS, Removed));
    assert_eq!(cache.len(), 10);
    assert_count(&policy, cache.frequency(&0), 2);
    assert_count(&policy, cache.frequency(&1), 1);
}

fn a_panic_in_retain_loses_no_removal(policy: AnyPolicy) {
    for shards in [1, 8] {
        let (cache, log, _) = observed(&policy, |settings| settings.shards(shards));
        fill(&cache, 0..100);
        assert_panics(|| cache.retain(|&key, _| key == 50 && panic_quietly()));
        assert!(cache.contains_key(&50));
        assert_eq!(log.take(), removals((0..100).filter(|key| !cache.contains_key(key)), Removed));
        cache.validate();
    }
}

fn most_frequent_ranks_the_whole_cache(policy: AnyPolicy) {
    let cache = build_with(FixedState::new(), policy.clone(), 100, 8);
    fill(&cache, 0..30);
    (0..30).for_each(|key| (0..key).for_each(|_| _ = cache.get(&key)));
    (0..30).for_each(|key| assert_count(&policy, cache.frequency(&key), key + 1));
    let counts = sorted((0..30).filter_map(|key| cache.frequency(&key)));
    for k in [0, 1, 7, 30, 31, usize::MAX] {
        let top = cache.most_frequent(k);
        assert!(top.iter().map(|(_, _, count)| count).eq(counts.iter().rev().take(k)), "{top:?}");
        assert!(top.iter().all(|&(key, value, count)| (value, Some(count)) == (1, cache.frequency(&key))));
    }
}
