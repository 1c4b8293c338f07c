//! What `Saving::Misses` and `Saving::LoadTime` keep, on synthetic traffic.

use std::time::Duration;

use rand::SeedableRng;
use rand::rngs::StdRng;
use rand_distr::{Distribution, Zipf};
use sharded_mfu::policy::{Adaptive, Saving};
use sharded_mfu::{Cache, Clock, ManualClock};

const SHARD_COUNTS: [usize; 2] = [1, 8];
const MILLISECOND: u64 = 1_000_000;

fn zipf(keys: u32, requests: usize) -> impl Iterator<Item = u64> {
    let keys = Zipf::new(f64::from(keys), 0.8).unwrap().sample_iter(StdRng::seed_from_u64(1));
    keys.take(requests).map(|key: f64| key as u64)
}

/// Each value is its weight.
fn weighed(saving: Saving, max_weight: u64, shards: usize) -> Cache<u64, u64> {
    let builder = Cache::builder().policy(Adaptive::default().saving(saving)).shards(shards);
    builder.max_weight(max_weight).weigher(|_, &weight| weight).build().unwrap()
}

/// Its loaders take time by moving its clock.
struct Timed {
    cache: Cache<u64, ()>,
    clock: ManualClock,
}

impl Timed {
    fn new(saving: Saving, shards: usize) -> Self {
        let clock = ManualClock::default();
        let builder = Cache::builder().policy(Adaptive::default().saving(saving)).clock(clock.clone());
        Self { cache: builder.max_entries(600).shards(shards).build().unwrap(), clock }
    }

    fn load(&self, key: u64, nanos: u64) {
        self.cache.get_or_insert_with(key, || self.clock.advance(Duration::from_nanos(nanos)));
    }
}

#[test]
fn misses_has_more_hits_where_weights_differ() {
    for shards in SHARD_COUNTS {
        let [bytes, misses] = [Saving::Bytes, Saving::Misses].map(|saving| {
            let cache = weighed(saving, 100_000, shards);
            zipf(10_000, 100_000).for_each(|key| _ = cache.get_or_insert_with(key, || 1 << (key % 11)));
            cache.validate();
            cache.stats()
        });
        assert!(misses.hit_ratio() > bytes.hit_ratio() + 0.15, "{misses:?}\n{bytes:?}");
        assert_eq!(bytes.rejections, 0);
    }
}

#[test]
fn a_large_entry_gets_in_only_if_it_is_popular() {
    const POPULAR: u64 = u64::MAX;
    for shards in SHARD_COUNTS {
        let cache = weighed(Saving::Misses, 250_000, shards);
        let mut loads = 0;
        for (step, key) in (0..).zip(zipf(50_000, 300_000)) {
            cache.get_or_insert_with(key, || 10 + key % 80);
            if step == 99_000 {
                let len = cache.len();
                cache.insert(POPULAR - 1, 80_000);
                assert_eq!(
                    (cache.contains_key(&(POPULAR - 1)), cache.len()),
                    (false, len),
                    "a stranger got in"
                );
            } else if step > 100_000 && step % 20 == 0 {
                cache.get_or_insert_with(POPULAR, || {
                    loads += 1;
                    80_000
                });
            }
        }
        assert!(loads < 1000, "{loads} loads for 10,000 requests with {shards} shards");
    }
}

#[test]
fn load_time_waits_less_for_slow_keys() {
    for shards in SHARD_COUNTS {
        let [bytes, load_time] = [Saving::Bytes, Saving::LoadTime].map(|saving| {
            let timed = Timed::new(saving, shards);
            zipf(5000, 100_000)
                .for_each(|key| timed.load(key, if key % 10 == 0 { 100 } else { 1 } * MILLISECOND));
            timed.clock.now()
        });
        assert!(load_time < bytes / 2, "{load_time:?} against {bytes:?} with {shards} shards");
    }
}

#[test]
fn a_freak_load_does_not_keep_its_entry() {
    for shards in SHARD_COUNTS {
        let timed = Timed::new(Saving::LoadTime, shards);
        zipf(5000, 10_000).for_each(|key| timed.load(key, MILLISECOND));
        timed.load(u64::MAX, 3_600_000 * MILLISECOND);
        zipf(5000, 400_000).for_each(|key| timed.load(key, MILLISECOND));
        assert!(!timed.cache.contains_key(&u64::MAX), "{shards} shards");
    }
}

#[test]
fn stats_give_the_time_spent_and_saved() {
    let timed = Timed::new(Saving::LoadTime, 1);
    (0..11).for_each(|_| timed.load(1, 8 * MILLISECOND));
    timed.cache.run_pending_tasks();
    let stats = timed.cache.stats();
    assert_eq!(stats.load_time, Duration::from_millis(8));
    assert!((79..=80).contains(&stats.time_saved.as_millis()), "{stats:?}");

    let untimed = Timed::new(Saving::Bytes, 1);
    untimed.load(1, MILLISECOND);
    assert_eq!(untimed.cache.stats().load_time, Duration::ZERO);
}

#[test]
fn stated_costs_count_and_an_unknown_one_is_typical() {
    // Keys take turns at being cheap, of unknown cost and dear.
    let cost = |key: &u64| [Some(1), None, Some(400)][(key % 3) as usize];
    let builder = || Cache::builder().policy(Adaptive::default().saving(Saving::LoadTime)).max_entries(600);
    let (by_call, by_builder) =
        (builder().build().unwrap(), builder().cost(move |key, _| cost(key)).build().unwrap());
    for key in zipf(5000, 100_000) {
        by_builder.get(&key).or_else(|| by_builder.insert(key, 0));
        by_call.get(&key).or_else(|| match cost(&key) {
            Some(cost) => by_call.insert_with_cost(key, 0, cost),
            None => by_call.insert(key, 0_u64),
        });
    }
    for cache in [by_call, by_builder] {
        let kept = [0, 1, 2].map(|turn| cache.iter().filter(|(key, _)| key % 3 == turn).count());
        assert!(kept[0] < kept[1] && kept[1] < kept[2], "{kept:?}");
    }
}
