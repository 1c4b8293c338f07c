//! `Adaptive` finds the right rule for synthetic workloads, and says which it has found.

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use rand_distr::{Distribution, Exp1};
use sharded_mfu::policy::{Adaptive, AnyPolicy, Course, Lru, Mfu, Policy};

use crate::subject::{Shared, Subject};
use crate::{VALUE, builder};

const CAPACITY: u64 = 600;
const SHARD_COUNTS: [usize; 2] = [1, 8];
/// What learning may cost, in points of hit ratio.
const MAX_POINTS_LOST: f64 = 3.0;

/// Each item is made, and read by each reader after lags that let the unfinished items just fit.
fn fan_out(readers: u64) -> Vec<u64> {
    let longest_of_lags: f64 = (1..=readers).map(|reader| 1.0 / reader as f64).sum();
    let mut random = StdRng::seed_from_u64(1);
    let mut requests = Vec::new();
    for item in 0..(120_000 / readers).max(15_000) {
        requests.push((item, item));
        for _ in 0..readers {
            let lag: f64 = Exp1.sample(&mut random);
            requests.push((item + (lag * 0.85 / longest_of_lags * CAPACITY as f64) as u64, item));
        }
    }
    requests.sort_unstable();
    requests.into_iter().map(|(_, item)| item).collect()
}

fn loop_of_twice_the_capacity() -> Vec<u64> {
    (0..50).flat_map(|_| 0..2 * CAPACITY).collect()
}

/// A sliding window of keys, half as wide as the cache.
fn drift() -> Vec<u64> {
    let mut random = StdRng::seed_from_u64(2);
    (0..200_000).map(|step| step / 5 + random.random_range(0..CAPACITY / 2)).collect()
}

fn cache<P: Policy>(policy: P, shards: usize) -> Shared<P> {
    builder(policy, CAPACITY as usize).shards(shards).build().unwrap()
}

fn percent_of_hits(cache: &mut impl Subject, keys: &[u64]) -> f64 {
    let hits =
        keys.iter().filter_map(|&key| cache.hit(key).or_else(|| cache.write(key, VALUE, None))).count();
    cache.check_invariants();
    100.0 * hits as f64 / keys.len() as f64
}

/// Each fixed rule is exact with one shard.
fn percent_under(policy: impl Into<AnyPolicy>, keys: &[u64]) -> f64 {
    percent_of_hits(&mut cache(policy.into(), 1), keys)
}

#[test]
fn it_finds_the_result_of_mfu_on_a_fan_out() {
    [3, 12, 40].into_iter().for_each(check_fan_out);
}

fn check_fan_out(readers: u64) {
    let keys = fan_out(readers);
    let (mfu, lru) = (percent_under(Mfu::default(), &keys), percent_under(Lru::default(), &keys));
    assert!(mfu > lru + 0.8, "the trace does not favour MFU: {mfu:.1}% to {lru:.1}%");
    for shards in SHARD_COUNTS {
        let adaptive = percent_of_hits(&mut cache(Adaptive::default(), shards), &keys);
        assert!(
            adaptive >= mfu - MAX_POINTS_LOST.min((mfu - lru) / 2.0),
            "{readers} readers, {shards} shards: {adaptive:.1}% to MFU's {mfu:.1}%"
        );
    }
}

#[test]
fn it_beats_lru_on_a_loop() {
    let keys = loop_of_twice_the_capacity();
    assert_eq!(percent_under(Lru::default(), &keys), 0.0);
    for shards in SHARD_COUNTS {
        // At best half of the loop stays in the cache.
        let adaptive = percent_of_hits(&mut cache(Adaptive::default(), shards), &keys);
        assert!(adaptive >= 50.0 - MAX_POINTS_LOST, "{shards} shards: {adaptive:.1}%");
    }
}

#[test]
fn it_takes_up_a_new_working_set_within_two_passes() {
    for shards in SHARD_COUNTS {
        let mut cache = cache(Adaptive::default(), shards);
        for change in 0..5 {
            let keys = Vec::from_iter((0..CAPACITY * 8 / 10).map(|key| change << 32 | key));
            let passes = Vec::from_iter((0..10).map(|_| percent_of_hits(&mut cache, &keys)));
            // The first change is the first evidence that used keys are ever abandoned.
            let allowed = if change == 1 { 4 } else { 2 };
            assert!(passes[allowed] >= 90.0, "change {change}, {shards} shards: {passes:.0?}");
        }
    }
}

#[test]
fn its_course_follows_a_workload_that_changes() {
    // The popular keys fill the cache, which leaves strangers no room to grow idle in.
    let popular_among_strangers = (0..120_000).flat_map(|step| [step % CAPACITY, CAPACITY + step]).collect();
    let phases = [
        (fan_out(3), Course::EvictingUsed),
        (drift(), Course::EvictingIdle),
        (popular_among_strangers, Course::EvictingNew),
        (fan_out(3), Course::EvictingUsed),
    ];
    for shards in SHARD_COUNTS {
        let mut cache = cache(Adaptive::default(), shards);
        assert_eq!(cache.stats().course, Some(Course::Watching));
        for (phase, (keys, course)) in (0u64..).zip(&phases) {
            let fresh_keys: Vec<_> = keys.iter().map(|key| phase << 32 | key).collect();
            percent_of_hits(&mut cache, &fresh_keys);
            assert_eq!(cache.stats().course, Some(*course), "phase {phase} with {shards} shards");
        }
    }
}

#[test]
fn a_fixed_policy_has_no_course() {
    assert_eq!(cache(Mfu::default(), 1).stats().course, None);
}
