//! Threads share a cache, and every count adds up exactly.

use std::cell::RefCell;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::Duration;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use sharded_mfu::policy::{AnyPolicy, Lru};
use sharded_mfu::{ShardedCache, ShardedMfu};

use crate::counting::counts_add_up;
use crate::differences::{assert_count, has_gate};
use crate::harness::{OVERFILL, build, with_deadline};
use crate::support::in_parallel;

for_every_policy!(tests:
    no_hit_is_lost,
    no_hit_is_lost_with_the_task,
    thread_local_destructors_may_read,
    every_entry_is_accounted_for_under_churn,
    racing_inserts_evict_nothing_until_the_cache_is_full,
    the_limit_holds_while_the_cache_is_cleared,
    inserts_are_readable_at_once_while_rings_are_full,
);

fn no_hit_is_lost(policy: AnyPolicy) {
    for shards in [1, 4] {
        let cache = build(policy.clone(), 8, shards);
        counts_add_up(&policy, &cache, 8, 10_050);
        cache.validate();
    }
}

fn no_hit_is_lost_with_the_task(policy: AnyPolicy) {
    let cache = build(policy.clone(), 8, 2);
    let task = cache.start_maintenance_every(Duration::from_millis(1)).unwrap();
    counts_add_up(&policy, &cache, 8, 10_050);
    drop(task);
    cache.validate();
}

struct AtExit(Box<dyn Fn()>);

impl Drop for AtExit {
    fn drop(&mut self) {
        (self.0)();
    }
}

// One for each side of the cache's own thread-local, whichever way the platform tears them down.
thread_local! {
    static EARLY: RefCell<Option<AtExit>> = const { RefCell::new(None) };
    static LATE: RefCell<Option<AtExit>> = const { RefCell::new(None) };
}

#[test]
fn uses_in_thread_local_destructors_count_after_earlier_ones() {
    type Use = fn(&ShardedCache<u64, (), Lru>, u64);
    let uses: [Use; 2] = [|cache, key| _ = cache.get(&key), |cache, key| _ = cache.insert(key, ())];
    with_deadline(move || {
        for use_key in uses {
            let caches = [(); 2].map(|()| Arc::new(build(Lru::default(), 2, 1)));
            caches.iter().for_each(|cache| _ = [1, 2].map(|key| cache.insert(key, ())));
            let at_exit = |cache| AtExit(Box::new(move || use_key(Arc::as_ref(&cache), 1)));
            in_parallel(1, |_| {
                EARLY.set(Some(at_exit(Arc::clone(&caches[0]))));
                caches.iter().for_each(|cache| _ = cache.get(&2));
                LATE.set(Some(at_exit(Arc::clone(&caches[1]))));
            });
            for cache in caches {
                cache.insert(3, ());
                assert_eq!([1, 2].map(|key| cache.contains_key(&key)), [true, false]);
            }
        }
    });
}

fn thread_local_destructors_may_read(policy: AnyPolicy) {
    let cache = Arc::new(build(policy, 8, 2));
    cache.insert(1, ());
    let reader = || {
        let cache = Arc::clone(&cache);
        AtExit(Box::new(move || (0..OVERFILL).for_each(|_| _ = cache.get(&1))))
    };
    in_parallel(8, |_| {
        EARLY.set(Some(reader()));
        cache.get(&1);
        LATE.set(Some(reader()));
    });
    let hits = 8 * (1 + 2 * OVERFILL);
    assert_eq!((cache.stats().hits, cache.frequency(&1)), (hits, Some(1 + hits)));
    cache.validate();
}

fn every_entry_is_accounted_for_under_churn(policy: AnyPolicy) {
    for (capacity, shards) in [(1, 4), (3, 16), (64, 1), (64, 5)] {
        let cache = build(policy.clone(), capacity, shards);
        let task = (shards > 4).then(|| cache.start_maintenance().unwrap());
        let token = Arc::new(());
        let tallies = in_parallel(6, |seed| {
            let mut rng = StdRng::seed_from_u64(seed);
            let [mut hits, mut misses, mut inserts, mut removals] = [0; 4];
            for _ in 0..10_000 {
                let key = rng.random_range(0..3 * capacity);
                match rng.random_range(0..10) {
                    0 => removals += u64::from(cache.remove(&key).is_some()),
                    1..5 => inserts += u64::from(cache.insert(key, (key, Arc::clone(&token))).is_none()),
                    _ => match cache.read(&key, |value| assert_eq!(value.0, key)) {
                        Some(()) => hits += 1,
                        None => misses += 1,
                    },
                }
                assert!(cache.len() <= capacity);
            }
            [hits, misses, inserts, removals]
        });
        drop(task);
        let [hits, misses, inserts, removals] =
            [0, 1, 2, 3].map(|i| tallies.iter().map(|t| t[i]).sum::<u64>());
        let stats = cache.stats();
        assert_eq!((stats.hits, stats.misses, stats.inserts + stats.rejections), (hits, misses, inserts));
        assert!(stats.rejections == 0 || has_gate(&policy));
        assert_eq!(stats.inserts, removals + stats.evictions + cache.len() as u64);
        assert_eq!(Arc::strong_count(&token) - 1, cache.len());
        cache.validate();
    }
}

fn racing_inserts_evict_nothing_until_the_cache_is_full(policy: AnyPolicy) {
    for _ in 0..50 {
        let cache = build(policy.clone(), 200, 16);
        // All threads insert the same keys, so a place reserved twice for one key would evict.
        in_parallel(4, |_| (0..200).for_each(|key| _ = cache.insert(key, ())));
        assert_eq!((cache.len(), cache.stats().evictions), (200, 0));
        (0..200).for_each(|key| assert_count(&policy, cache.frequency(&key), 4));
    }
}

fn the_limit_holds_while_the_cache_is_cleared(policy: AnyPolicy) {
    let mut cache = build(policy, 20, 8);
    in_parallel(4, |thread| {
        for step in 0..10_000 {
            cache.insert((thread, step), ());
            cache.get(&(thread, step));
            if step % 97 == 0 {
                cache.clear();
            }
            assert!(cache.len() <= 20);
        }
    });
    cache.validate();
    cache.clear();
    cache.extend((0..20).map(|step| ((0, step), ())));
    assert_eq!(cache.len(), 20, "places were lost");
}

fn inserts_are_readable_at_once_while_rings_are_full(policy: AnyPolicy) {
    // The only writer, so nothing else can evict what it has just inserted, or be rejected.
    let write = |cache: &ShardedCache<u64, u64, AnyPolicy>| {
        let mut rejections = 0;
        (0..2000).find(|&step| {
            cache.insert(step % 40, step);
            match cache.get(&(step % 40)) {
                None if has_gate(&policy) => {
                    rejections += 1;
                    cache.stats().rejections != rejections
                }
                seen => seen != Some(step),
            }
        })
    };
    for shards in [1, 4] {
        let cache = build(policy.clone(), 32, shards);
        let done = AtomicBool::new(false);
        in_parallel(4, |thread| {
            if thread == 0 {
                cache.insert(0, 0);
                while cache.stats().hits < 3 * OVERFILL {
                    thread::yield_now();
                }
                let unreadable = write(&cache);
                done.store(true, Relaxed);
                assert_eq!(unreadable, None);
            }
            while !done.load(Relaxed) {
                (0..40).for_each(|key| _ = cache.get(&key));
            }
        });
        cache.validate();
    }
}

#[test]
fn racing_pops_take_each_entry_once() {
    with_deadline(|| {
        let mut cache = ShardedMfu::builder().max_entries(5000).shards(8).build().unwrap();
        cache.extend((0..5000).map(|key| (key, ())));
        let mut popped = in_parallel(4, |_| Vec::from_iter(std::iter::from_fn(|| cache.pop_mfu()))).concat();
        popped.sort_unstable();
        assert!(popped.into_iter().map(|(key, ())| key).eq(0..5000));
        assert!(cache.is_empty());
    });
}
