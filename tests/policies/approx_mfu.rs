//! The bounds that `ApproxMfu` documents.

use std::f64::consts::E;

use rand::SeedableRng;
use rand::rngs::StdRng;
use rand_distr::{Distribution, Zipf};
use sharded_mfu::policy::{ApproxMfu, Mfu, Policy};

use crate::subject::{Local, Shared, Subject};
use crate::{VALUE, builder};

const KEYS: usize = 2000;

/// The calls that only this policy has, on either type of cache.
trait Sketched: Subject {
    fn estimated(&self, key: usize) -> u64;
    fn hitters(&self) -> Vec<(u64, u64)>;
}

macro_rules! sketched {
    ($($cache:ty),+) => {$(
        impl Sketched for $cache {
            fn estimated(&self, key: usize) -> u64 {
                self.estimate(&(key as u64))
            }

            fn hitters(&self) -> Vec<(u64, u64)> {
                self.heavy_hitters().into_iter().map(|(key, estimate)| (key.to_owned(), estimate)).collect()
            }
        }
    )+};
}

sketched!(Shared<ApproxMfu>, Local<ApproxMfu>);

fn never_halving() -> ApproxMfu {
    ApproxMfu::default().halving_period(u64::MAX)
}

fn shared<P: Policy>(policy: P, capacity: usize, shards: usize) -> Shared<P> {
    builder(policy, capacity).shards(shards).build().unwrap()
}

fn local(policy: ApproxMfu, capacity: usize) -> Local<ApproxMfu> {
    builder(policy, capacity).build_local().unwrap()
}

/// Requests whose hot keys change half way.
fn zipf_requests(exponent: f64) -> impl Iterator<Item = usize> {
    const HALF: usize = 10_000;
    let ranks = Zipf::new(KEYS as f64, exponent).unwrap().sample_iter(StdRng::seed_from_u64(1));
    (0..2 * HALF).zip(ranks).map(|(index, rank)| (rank as usize + index / HALF * KEYS / 2) % KEYS)
}

/// Uses the key once, and says whether that was a hit.
fn request(cache: &mut impl Subject, key: usize) -> bool {
    cache.hit(key as u64).or_else(|| cache.write(key as u64, VALUE, None)).is_some()
}

fn never_underestimates(mut cache: impl Sketched, period: usize) {
    let mut counts = [0; KEYS];
    for (uses, key) in (1..).zip(zipf_requests(1.0)) {
        request(&mut cache, key);
        counts[key] += 1;
        assert!(cache.estimated(key) >= counts[key], "{key} after {uses} uses");
        if uses % 500 == 0 {
            assert!((0..KEYS).all(|key| cache.estimated(key) >= counts[key]), "after {uses} uses");
        }
        if uses % period == 0 {
            counts = counts.map(|count| count / 2);
        }
    }
}

#[test]
fn estimates_are_never_too_low() {
    for capacity in [10, 1000] {
        never_underestimates(shared(never_halving(), capacity, 8), usize::MAX);
        for period in [7, 3000] {
            let policy = ApproxMfu::default().halving_period(period as u64);
            never_underestimates(shared(policy.clone(), capacity, 1), period);
            never_underestimates(local(policy, capacity), period);
        }
    }
}

#[test]
fn estimates_are_halved_after_each_period_and_before_they_overflow() {
    for (period, uses, expected) in [(100, 100, 100), (100, 101, 51), (u64::MAX, 65_536, 32_768)] {
        let mut cache = local(ApproxMfu::default().halving_period(period), 10);
        for _ in 0..uses {
            request(&mut cache, 0);
        }
        assert_eq!(cache.estimated(0), expected);
    }
}

#[test]
fn at_most_one_estimate_in_twenty_is_beyond_the_error_bound() {
    for (capacity, exponent) in [(100, 0.0), (100, 1.0), (1000, 0.0), (1000, 1.0)] {
        let mut cache = shared(never_halving(), capacity, 1);
        let mut counts = [0; KEYS];
        // Filling the cache first gives the sketch its full width.
        for key in (0..capacity).chain(zipf_requests(exponent)) {
            request(&mut cache, key);
            counts[key] += 1;
        }
        let bound = E * counts.iter().sum::<u64>() as f64 / (capacity / 2).max(64) as f64;
        let beyond = (0..KEYS).filter(|&key| (cache.estimated(key) - counts[key]) as f64 > bound).count();
        assert!(beyond <= KEYS / 20, "{beyond} keys at capacity {capacity} and exponent {exponent}");
    }
}

fn lists_every_heavy_resident(mut cache: impl Sketched, tracked: usize) {
    let (mut hits, mut found) = ([0; KEYS], 0);
    for (uses, key) in (1..).zip(zipf_requests(1.3)) {
        hits[key] += usize::from(request(&mut cache, key));
        if uses % 50 == 0 {
            let hitters = cache.hitters();
            assert!(hitters.is_sorted_by(|a, b| a.1 >= b.1), "{hitters:?}");
            for &(key, estimate) in &hitters {
                assert_eq!(cache.inspect(key).2, Some(estimate));
            }
            for (key, _) in
                cache.contents().into_iter().filter(|&(key, _)| hits[key as usize] * tracked > uses)
            {
                assert!(hitters.iter().any(|&(hitter, _)| hitter == key), "{key} is not in {hitters:?}");
                found += 1;
            }
        }
    }
    assert!(found > 0, "no resident was ever above the bound");
}

#[test]
fn heavy_hitters_include_every_resident_above_the_bound() {
    for (capacity, tracked) in [(KEYS, 8), (KEYS, 32), (500, 32)] {
        let policy = never_halving().tracked(tracked);
        lists_every_heavy_resident(local(policy.clone(), capacity), tracked);
        for shards in [1, 8] {
            lists_every_heavy_resident(shared(policy.clone(), capacity, shards), tracked);
        }
    }
}

#[test]
fn an_evicted_hot_key_is_remembered_and_goes_again() {
    fn return_of_a_hot_key(mut cache: impl Subject) -> (Option<u64>, [bool; 2]) {
        for key in [0; 20].into_iter().chain([1, 1, 2, 3]) {
            request(&mut cache, key);
        }
        assert!(!cache.inspect(0).0, "the hot key was not evicted");
        cache.delete(3);
        request(&mut cache, 0);
        let count = cache.inspect(0).2;
        request(&mut cache, 4);
        (count, [0, 1].map(|key| cache.inspect(key).0))
    }
    assert_eq!(return_of_a_hot_key(shared(Mfu::default(), 3, 1)), (Some(1), [true, false]));
    assert_eq!(return_of_a_hot_key(shared(never_halving(), 3, 1)), (Some(21), [false, true]));
    assert_eq!(return_of_a_hot_key(local(never_halving(), 3)), (Some(21), [false, true]));
}

#[test]
fn without_a_heavy_hitter_the_slots_are_evicted_in_rotation() {
    let mut cache = local(ApproxMfu::default(), 10);
    for key in 0..35 {
        cache.insert(key, VALUE);
    }
    assert!((25..35).all(|key| cache.contains_key(&key)));
}
