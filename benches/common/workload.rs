//! The synthetic workloads, and a cache made ready to run one.

use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use clap::ValueEnum;
use rand::rngs::StdRng;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use rand_distr::{Distribution, Zipf};

use super::datum::Datum;
use super::driver::{Access, Driver};
use super::peer::Peer;
use super::runner::{self, Limit, Measurement};

/// Operations between two looks at the clock.
pub const BATCH: usize = 1024;
const BATCHES_PER_STREAM: usize = 1024;

#[derive(Clone, Copy, ValueEnum)]
pub enum Workload {
    /// Reads of resident keys
    Reads,
    /// Reads, with 5% overwrites
    #[value(name = "overwrites-5")]
    Overwrites5,
    /// Reads, with 25% overwrites
    #[value(name = "overwrites-25")]
    Overwrites25,
    /// Inserts of new keys into a full cache
    Evicting,
}

impl Workload {
    pub fn suits(self, peer: Peer) -> bool {
        peer.evicts() || !matches!(self, Self::Evicting)
    }
}

/// The size of the cache and the popularity of its keys.
#[derive(Clone, Copy)]
pub struct Shape {
    pub capacity: usize,
    pub resident_keys: u64,
    /// Zero is uniform.
    pub zipf_exponent: f64,
}

impl Shape {
    pub const STANDARD: Self = Self { capacity: 131_072, resident_keys: 100_000, zipf_exponent: 0.99 };
}

/// One thread's operations, drawn in advance so that sampling is not timed.
struct Stream<K> {
    keys: Vec<K>,
    accesses: Vec<Access>,
}

impl<K: Datum> Stream<K> {
    fn per_thread(threads: usize, shape: Shape, write_share: f64) -> Vec<Self> {
        // Shuffled, or the hottest keys would be inserted first and lie side by side in memory.
        let mut id_by_rank: Vec<u64> = (0..shape.resident_keys).collect();
        id_by_rank.shuffle(&mut StdRng::seed_from_u64(0));
        let ranks = Zipf::new(shape.resident_keys as f64, shape.zipf_exponent).expect("a valid Zipf shape");
        let draw = |seed| {
            let mut rng = StdRng::seed_from_u64(seed);
            let (keys, accesses) = (0..BATCH * BATCHES_PER_STREAM)
                .map(|_| {
                    let key = K::from_id(id_by_rank[ranks.sample(&mut rng) as usize - 1]);
                    (key, if rng.random_bool(write_share) { Access::Write } else { Access::Read })
                })
                .unzip();
            Self { keys, accesses }
        };
        (1..=threads as u64).map(draw).collect()
    }
}

enum Source<K> {
    Streams(Vec<Stream<K>>),
    /// Keys come from a counter: a stream would wrap, and its keys would no longer be new.
    NewKeys,
}

/// A workload prepared for a number of threads. Every cache runs the same one.
pub struct Script<K> {
    shape: Shape,
    threads: usize,
    source: Source<K>,
}

impl<K: Datum> Script<K> {
    pub fn new(workload: Workload, shape: Shape, threads: usize) -> Self {
        let streams = |write_share| Source::Streams(Stream::per_thread(threads, shape, write_share));
        let source = match workload {
            Workload::Reads => streams(0.0),
            Workload::Overwrites5 => streams(0.05),
            Workload::Overwrites25 => streams(0.25),
            Workload::Evicting => Source::NewKeys,
        };
        Self { shape, threads, source }
    }

    /// Builds a new cache and fills it.
    pub fn trial<V: Datum>(&self, peer: Peer) -> Trial<'_, K, V> {
        let filled_ids = match self.source {
            Source::Streams(_) => self.shape.resident_keys,
            // Twice over, so that every shard is full and has begun to reuse its space.
            Source::NewKeys => 2 * self.shape.capacity as u64,
        };
        let cache = peer.build(self.shape.capacity);
        cache.insert_ids(0..filled_ids);
        assert!(cache.settled_len() > 0, "the cache kept nothing");
        Trial { script: self, cache, position: AtomicU64::new(filled_ids) }
    }
}

/// A filled cache and its place in a script.
pub struct Trial<'a, K, V> {
    script: &'a Script<K>,
    cache: Box<dyn Driver<K, V>>,
    /// Operations handed out so far, the fill included. It outlasts a run so that none repeats the last.
    position: AtomicU64,
}

impl<K: Datum, V: Datum> Trial<'_, K, V> {
    pub fn run(&self, warm_up: Duration, limit: Limit) -> Measurement {
        let (cache, script, position) = (&*self.cache, self.script, &self.position);
        runner::run(script.threads, Limit::Time(warm_up), limit, |thread, _| {
            let first = position.fetch_add(BATCH as u64, Ordering::Relaxed);
            match &script.source {
                Source::NewKeys => cache.insert_ids(first..first + BATCH as u64),
                Source::Streams(streams) => {
                    let Stream { keys, accesses } = &streams[thread];
                    let start = first as usize / BATCH % BATCHES_PER_STREAM * BATCH;
                    cache.apply(&keys[start..][..BATCH], &accesses[start..][..BATCH])
                }
            }
        })
    }
}
