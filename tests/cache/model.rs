//! Seeded random operations, checked step by step against an O(n) model of MFU.

use std::hash::{BuildHasherDefault, DefaultHasher};

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed, TestRunner};
use rand::SeedableRng;
use rand::rngs::StdRng;
use rand_distr::{Distribution, Zipf};
use sharded_mfu::{LocalMfu, ShardedMfu};

use crate::harness::with_deadline;

const KEYS: u64 = 40;

/// Hashes alike in every run, so that a failure repeats.
type Shared = ShardedMfu<u64, usize, BuildHasherDefault<DefaultHasher>>;

#[derive(Clone, Copy, Debug)]
enum Operation {
    Get { times: u64 },
    GetOrInsert,
    Insert,
    Remove,
    Inspect,
    PopMfu,
    RunPendingTasks,
    Clear,
}

#[derive(Clone, Copy)]
struct Entry {
    key: u64,
    value: usize,
    count: u64,
}

struct Model {
    /// Least recently used first.
    entries: Vec<Entry>,
    shard_of: Vec<usize>,
}

impl Model {
    fn find(&self, key: u64) -> Option<Entry> {
        self.entries.iter().copied().find(|entry| entry.key == key)
    }

    fn remove(&mut self, key: u64) -> Option<Entry> {
        let index = self.entries.iter().position(|entry| entry.key == key)?;
        Some(self.entries.remove(index))
    }

    fn touch(&mut self, key: u64, times: u64) -> Option<&mut Entry> {
        let entry = self.remove(key)?;
        self.entries.push(Entry { count: entry.count + times, ..entry });
        self.entries.last_mut()
    }

    /// The cache picks the shard, and the model dictates the victim in it. With one shard that is exact.
    fn evict(&mut self, key: u64) -> Entry {
        let shard = self.shard_of[key as usize];
        let rivals = self.entries.iter().filter(|entry| self.shard_of[entry.key as usize] == shard);
        let victim = rivals.rev().max_by_key(|entry| entry.count);
        assert_eq!(Some(key), victim.map(|entry| entry.key), "wrong victim");
        self.remove(key).unwrap()
    }
}

/// Defines the check for one cache type. The two types share their method names but no trait.
macro_rules! checker {
    ($name:ident, $cache:ty, $run_pending_tasks:expr) => {
        fn $name(cache: &mut $cache, shard_of: Vec<usize>, capacity: usize, steps: &[(Operation, u64)]) {
            let mut model = Model { entries: Vec::new(), shard_of };
            let final_inspection = (0..KEYS).map(|key| (Operation::Inspect, key));
            for (value, (operation, key)) in steps.iter().copied().chain(final_inspection).enumerate() {
                let known = model.find(key);
                let known_value = known.map(|entry| entry.value);
                match (operation, known) {
                    (Operation::Get { times }, _) => {
                        for _ in 0..times {
                            assert_eq!(cache.get(&key).map(|found| found.to_owned()), known_value);
                        }
                        model.touch(key, times);
                    }
                    (Operation::GetOrInsert, Some(_)) => {
                        assert!(cache.get(&key).is_some());
                        model.touch(key, 1);
                    }
                    (Operation::Insert, Some(_)) => {
                        assert_eq!(cache.insert(key, value), known_value);
                        model.touch(key, 1).unwrap().value = value;
                    }
                    (Operation::GetOrInsert | Operation::Insert, None) => {
                        assert!(cache.get(&key).is_none());
                        assert_eq!(cache.insert(key, value), None);
                        if capacity > 0 {
                            if model.entries.len() == capacity {
                                let gone = model.entries.iter().find(|entry| !cache.contains_key(&entry.key));
                                model.evict(gone.expect("a full cache evicts").key);
                            }
                            model.entries.push(Entry { key, value, count: 1 });
                        }
                    }
                    (Operation::Remove, _) => {
                        assert_eq!(cache.remove(&key), known_value);
                        model.remove(key);
                    }
                    (Operation::Inspect, _) => {
                        assert_eq!(cache.contains_key(&key), known.is_some());
                        assert_eq!(cache.peek(&key).map(|found| found.to_owned()), known_value);
                        assert_eq!(cache.frequency(&key), known.map(|entry| entry.count));
                    }
                    (Operation::PopMfu, _) => {
                        let highest = model.entries.iter().map(|entry| entry.count).max();
                        let peeked = cache.peek_mfu().map(|(key, value)| (key.to_owned(), value.to_owned()));
                        assert_eq!(cache.pop_mfu(), peeked);
                        let popped = peeked.map(|(key, _)| model.evict(key));
                        assert_eq!(popped.map(|entry| (entry.key, entry.value)), peeked);
                        assert_eq!(popped.map(|entry| entry.count), highest);
                    }
                    (Operation::RunPendingTasks, _) => $run_pending_tasks(&*cache),
                    (Operation::Clear, _) => {
                        cache.clear();
                        model.entries.clear();
                    }
                }
                assert_eq!((cache.len(), cache.is_empty()), (model.entries.len(), model.entries.is_empty()));
                cache.validate();
            }
        }
    };
}

checker!(check_shared, Shared, Shared::run_pending_tasks);
checker!(check_local, LocalMfu<u64, usize>, |_| ());

fn shared(capacity: usize, shards: usize) -> Shared {
    ShardedMfu::builder()
        .hasher(BuildHasherDefault::new())
        .max_entries(capacity)
        .shards(shards)
        .build()
        .unwrap()
}

/// Finds each key's shard by watching which one grows.
fn shards_of_keys(shards: usize) -> Vec<usize> {
    let cache = shared(1, shards);
    let shard_of = |key| {
        cache.clear();
        cache.insert(key, 0);
        cache.stats().shards.iter().position(|shard| shard.len == 1).unwrap()
    };
    (0..KEYS).map(shard_of).collect()
}

fn operations() -> impl Strategy<Value = Operation> {
    prop_oneof![
        600 => Just(Operation::Get { times: 1 }),
        40 => (2..6_u64).prop_map(|times| Operation::Get { times }),
        // Bursts that fill a ring and pass what 8 and 16 bits can count.
        20 => (250..520_u64).prop_map(|times| Operation::Get { times }),
        1 => (65_530..65_800_u64).prop_map(|times| Operation::Get { times }),
        600 => Just(Operation::GetOrInsert),
        300 => Just(Operation::Insert),
        80 => Just(Operation::Remove),
        120 => Just(Operation::Inspect),
        50 => Just(Operation::PopMfu),
        20 => Just(Operation::RunPendingTasks),
        4 => Just(Operation::Clear),
    ]
}

/// Checks every kind of cache. `key_at` turns a step's index and a random number into its key.
fn check_against_model(key_at: fn(u64, u64) -> u64) {
    with_deadline(move || {
        let config =
            Config { cases: 96, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() };
        let cases = (0..32_usize, 2..10_usize, vec((operations(), any::<u64>()), 0..600));
        let outcome = TestRunner::new(config).run(&cases, |(capacity, many, mut steps)| {
            for (index, (_, key)) in (0..).zip(&mut steps) {
                *key = key_at(index, *key);
            }
            check_local(&mut LocalMfu::new(capacity), vec![0; KEYS as usize], capacity, &steps);
            for shards in [1, many] {
                check_shared(&mut shared(capacity, shards), shards_of_keys(shards), capacity, &steps);
            }
            Ok(())
        });
        outcome.unwrap();
    });
}

#[test]
fn uniform_keys() {
    check_against_model(|_, random| random % KEYS);
}

#[test]
fn zipf_keys() {
    check_against_model(|_, random| {
        let rank = Zipf::new(KEYS as f64, 0.99).unwrap().sample(&mut StdRng::seed_from_u64(random));
        rank as u64 - 1
    });
}

#[test]
fn looping_keys() {
    check_against_model(|index, _| index % (KEYS / 2));
}
