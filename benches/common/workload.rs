//! The synthetic workloads, and a cache made ready to run one.

use std::sync::atomic::{AtomicU64, Ordering};

use clap::ValueEnum;
use rand::rngs::StdRng;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use rand_distr::Distribution;

use super::datum::Datum;
use super::driver::{Access, Driver};
use super::measuring::zipf_ranks;
use super::peer::Peer;
use super::runner::Counts;

/// Operations between two looks at the clock.
pub const BATCH: usize = 1024;
const BATCHES_PER_STREAM: usize = 1024;
/// More threads than this get shorter streams, which bounds the memory.
const MOST_FULL_STREAMS: usize = 8;
pub const ZIPF_EXPONENT: f64 = 0.99;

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

/// How often each id, from zero up, is asked for.
#[derive(Clone, Copy)]
pub struct Popularity {
    pub ids: u64,
    /// Zero is uniform.
    pub zipf_exponent: f64,
}

impl Popularity {
    /// Returns a function that draws keys.
    pub fn sampler<K: Datum>(self) -> impl Fn(&mut StdRng) -> K {
        // Shuffled, or the hottest keys would be inserted first and lie side by side in memory.
        let mut id_by_rank: Vec<u64> = (0..self.ids).collect();
        id_by_rank.shuffle(&mut StdRng::seed_from_u64(0));
        let ranks = zipf_ranks(self.ids, self.zipf_exponent).expect("a valid Zipf shape");
        move |rng| K::from_id(id_by_rank[ranks.sample(rng) as usize])
    }

    pub fn draw(self, requests: usize) -> Vec<u64> {
        let (sample, mut rng) = (self.sampler(), StdRng::seed_from_u64(1));
        (0..requests).map(|_| sample(&mut rng)).collect()
    }
}

/// The size of the cache and the popularity of its keys. Each differs from the standard in one way.
#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Shape {
    /// 100,000 u64 pairs, asked for by Zipf 0.99
    Standard,
    /// String keys of 21 bytes and Arc<[u8]> values of 64
    Strings,
    /// Every key is as likely as any other
    Uniform,
    /// Every request is for the same key
    HotKey,
    /// 1,000 entries
    #[value(name = "entries-1k")]
    Small,
    /// 10,000,000 entries
    #[value(name = "entries-10m")]
    Large,
}

impl Shape {
    fn resident_keys(self) -> u64 {
        match self {
            Self::Small => 1000,
            Self::Large => 10_000_000,
            _ => 100_000,
        }
    }

    /// With room to spare, for the caches that divide their capacity among shards.
    fn capacity(self) -> usize {
        (self.resident_keys() * 131_072 / 100_000) as usize
    }

    fn popularity(self) -> Popularity {
        Popularity {
            ids: if self == Self::HotKey { 1 } else { self.resident_keys() },
            zipf_exponent: if self == Self::Uniform { 0.0 } else { ZIPF_EXPONENT },
        }
    }
}

/// One thread's operations, drawn in advance so that sampling is not timed.
struct Stream<K> {
    keys: Vec<K>,
    accesses: Vec<Access>,
}

impl<K: Datum> Stream<K> {
    fn per_thread(threads: usize, shape: Shape, write_share: f64) -> Vec<Self> {
        // Streams much shorter than the cache is large would keep to a small part of it.
        let batches = BATCHES_PER_STREAM
            .div_ceil(threads.div_ceil(MOST_FULL_STREAMS))
            .max(shape.resident_keys() as usize / threads / BATCH);
        let sample = shape.popularity().sampler::<K>();
        let draw = |seed| {
            let mut rng = StdRng::seed_from_u64(seed);
            let (keys, accesses) = (0..BATCH * batches)
                .map(|_| {
                    (
                        sample(&mut rng),
                        if rng.random_bool(write_share) { Access::Write } else { Access::Read },
                    )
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
        Self { shape, source }
    }

    /// Builds a new cache and fills it.
    pub fn trial<V: Datum>(&self, peer: Peer) -> Trial<'_, K, V> {
        let filled_ids = match self.source {
            Source::Streams(_) => self.shape.resident_keys(),
            // Twice over, so that every shard is full and has begun to reuse its space.
            Source::NewKeys => 2 * self.shape.capacity() as u64,
        };
        let cache = peer.build(self.shape.capacity());
        cache.insert_ids(0..filled_ids);
        assert_ne!(cache.settled_len(), Some(0), "the cache kept nothing");
        Trial { script: self, cache, position: AtomicU64::new(filled_ids) }
    }
}

/// A filled cache and its place in a script.
pub struct Trial<'a, K, V> {
    script: &'a Script<K>,
    cache: Box<dyn Driver<K, V>>,
    /// Operations handed out so far, the fill included. No slice repeats the last.
    position: AtomicU64,
}

impl<K: Datum, V: Datum> Trial<'_, K, V> {
    pub fn run_batch(&self, thread: usize) -> Counts {
        let first = self.position.fetch_add(BATCH as u64, Ordering::Relaxed);
        match &self.script.source {
            Source::NewKeys => self.cache.insert_ids(first..first + BATCH as u64),
            Source::Streams(streams) => {
                let Stream { keys, accesses } = &streams[thread];
                let start = first as usize / BATCH * BATCH % keys.len();
                self.cache.apply(&keys[start..][..BATCH], &accesses[start..][..BATCH])
            }
        }
    }
}
