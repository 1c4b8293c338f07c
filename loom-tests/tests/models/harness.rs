//! Runs a model under a deadline, and builds caches that behave the same in every execution.

use std::hash::{BuildHasherDefault, DefaultHasher};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, LazyLock, Mutex};
use std::time::Duration;

use loom::thread::JoinHandle;
use sharded_mfu_loom::model::{self, Branch, COMMON_RING_CAPACITY};
use sharded_mfu_loom::{RemovalCause, ShardedMfu};

const DEADLINE: Duration = Duration::from_secs(120);

/// loom replays executions, so the hasher must have no random seed.
pub type FixedState = BuildHasherDefault<DefaultHasher>;
pub type Cache = ShardedMfu<u64, u64, FixedState>;

/// How far to explore a model, and what the exploration must come across.
#[derive(Clone, Copy)]
pub struct Model {
    /// How many threads can have a lane at once.
    pub lanes: usize,
    pub preemptions: usize,
    pub reaches: &'static [Branch],
}

impl Model {
    pub const DEFAULT: Self = Self { lanes: 2, preemptions: 4, reaches: &[] };

    pub fn check_both_modes(self, execution: impl Fn(Mode) + Copy + Send + Sync + 'static) {
        Mode::BOTH.into_iter().for_each(|mode| self.check(move || execution(mode)));
    }

    pub fn check(self, execution: impl Fn() + Send + Sync + 'static) {
        let Self { lanes, preemptions, reaches } = self;
        let (sender, receiver) = mpsc::channel();
        // loom's own `max_duration` would end the search early and call that a pass.
        std::thread::spawn(move || {
            let mut builder = loom::model::Builder::new();
            builder.preemption_bound = Some(preemptions);
            builder.max_branches = 5000;
            builder.check(move || {
                model::start_execution(lanes);
                execution();
            });
            sender.send(model::take_reached())
        });
        let reached = match receiver.recv_timeout(DEADLINE) {
            Ok(reached) => reached,
            Err(RecvTimeoutError::Timeout) => panic!("the model took more than {DEADLINE:?}"),
            Err(RecvTimeoutError::Disconnected) => panic!("an execution failed"),
        };
        for branch in reaches {
            assert!(reached.contains(branch), "no execution reached {branch:?}, only {reached:?}");
        }
    }
}

/// A cache in which each of `keys` has the value [`value_of`] it and a count of 1.
pub fn sharded(shards: usize, max_entries: usize, keys: &[u64]) -> Arc<Cache> {
    let builder = ShardedMfu::builder().shards(shards).max_entries(max_entries);
    let cache = builder.hasher(FixedState::default()).build().unwrap();
    keys.iter().for_each(|&key| insert_new(&cache, key));
    Arc::new(cache)
}

pub fn one_shard(max_entries: usize, keys: &[u64]) -> Arc<Cache> {
    sharded(1, max_entries, keys)
}

/// How a shard's readers buffer their hits when a model begins.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Mode {
    CommonRing,
    Lanes,
}

impl Mode {
    pub const BOTH: [Self; 2] = [Self::CommonRing, Self::Lanes];

    pub fn one_shard(self, max_entries: usize, keys: &[u64]) -> Arc<Cache> {
        let cache = one_shard(max_entries, keys);
        while Self::of(&cache) != self {
            peek_and_drain(&cache);
        }
        cache
    }

    pub fn of(cache: &Cache) -> Self {
        Self::BOTH[cache.lane_switches()[0] as usize % 2]
    }
}

/// Brings a shard closer to opening its lanes, without a hit, a miss or a lane for this thread.
pub fn peek_and_drain(cache: &Cache) {
    (0..COMMON_RING_CAPACITY).for_each(|_| assert!(!cache.contains_key(&u64::MAX)));
    assert_eq!(cache.frequency(&u64::MAX), None);
}

/// What a listener heard. The mutex is the real one, so it adds no schedules and orders nothing.
#[derive(Clone, Default)]
pub struct Reports(Arc<Mutex<Vec<(u64, RemovalCause)>>>);

impl Reports {
    /// Each reported value with its cause, lowest value first.
    pub fn sorted(&self) -> Vec<(u64, RemovalCause)> {
        let mut reports = self.0.lock().unwrap().clone();
        reports.sort_by_key(|&(value, _)| value);
        reports
    }

    /// Checks that each of `values` is in the cache or was reported, once and not both.
    pub fn assert_accounts_for(&self, cache: &Cache, values: &[u64]) {
        cache.validate();
        let present: Vec<_> = cache.iter().map(|(_, value)| value).collect();
        assert_eq!((cache.len(), cache.weight()), (present.len(), present.iter().sum()));
        let mut found: Vec<_> = self.sorted().into_iter().map(|(value, _)| value).chain(present).collect();
        found.sort_unstable();
        assert_eq!(found, values);
    }
}

/// A cache with a listener, in which a value is its own weight.
pub fn weighted(shards: usize, max_weight: u64, entries: &[(u64, u64)]) -> (Arc<Cache>, Reports) {
    let reports = Reports::default();
    let heard = reports.clone();
    let builder = ShardedMfu::builder()
        .shards(shards)
        .max_weight(max_weight)
        .weigher(|_, &value| value)
        .eviction_listener(move |_, &value, cause| heard.0.lock().unwrap().push((value, cause)));
    let cache = builder.hasher(FixedState::default()).build().unwrap();
    entries.iter().for_each(|&(key, value)| assert_eq!(cache.insert(key, value), None));
    (Arc::new(cache), reports)
}

pub fn value_of(key: u64) -> u64 {
    key + 100
}

pub fn insert_new(cache: &Cache, key: u64) {
    assert_eq!(cache.insert(key, value_of(key)), None);
}

/// Reads a key that may be absent, and returns how many hits that made.
pub fn try_hit(cache: &Cache, key: u64) -> u64 {
    cache.get(&key).inspect(|&value| assert_eq!(value, value_of(key))).is_some().into()
}

pub fn hit(cache: &Cache, key: u64) {
    assert_eq!(cache.get(&key), Some(value_of(key)));
}

pub fn spawn<R: 'static>(cache: &Arc<Cache>, work: impl FnOnce(&Cache) -> R + 'static) -> JoinHandle<R> {
    let cache = Arc::clone(cache);
    loom::thread::spawn(move || work(&cache))
}

/// Two keys for each shard of a two-shard cache. Call it outside any model.
pub fn keys_by_shard() -> [[u64; 2]; 2] {
    static KEYS: LazyLock<[[u64; 2]; 2]> = LazyLock::new(|| {
        let (sender, receiver) = mpsc::channel();
        Model::DEFAULT.check(move || {
            let keys_in = |shard: usize| {
                let mut keys = (0..).filter(|&key| sharded(2, 2, &[key]).stats().shards[shard].len == 1);
                [keys.next().unwrap(), keys.next().unwrap()]
            };
            sender.send([keys_in(0), keys_in(1)]).unwrap();
        });
        receiver.recv().unwrap()
    });
    *KEYS
}
