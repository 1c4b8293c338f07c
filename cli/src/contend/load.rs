//! The threads that call a cache, and what they observe.

use std::hint::black_box;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use hdrhistogram::Histogram;
use rand::distr::Bernoulli;
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};

use super::caches::{Target, new_value};
use super::options::OnMiss;
use crate::measuring::{run_together, zipf_ranks};

/// On average, one operation in this many is timed.
pub(super) const SAMPLING: usize = 128;
const SHORTEST_SEQUENCE: usize = 1 << 18;
const DRAWS_PER_KEY: usize = 4;

/// What is asked of the cache.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Load {
    pub(super) threads: usize,
    pub(super) skew: f64,
    pub(super) write_percent: f64,
    pub(super) value_bytes: usize,
    pub(super) on_miss: OnMiss,
}

/// Keys drawn in advance, because a draw costs more than a hit. Key 0 is the most popular.
pub(super) struct KeySequence(Vec<u32>);

impl KeySequence {
    pub(super) fn new(keys: u32, skew: f64, seed: u64) -> Result<Self> {
        let ranks = SmallRng::seed_from_u64(seed).sample_iter(zipf_ranks(keys.into(), skew)?);
        let length = SHORTEST_SEQUENCE.max(DRAWS_PER_KEY * keys as usize);
        Ok(Self(ranks.take(length).map(|rank| rank as u32).collect()))
    }

    /// The keys up to and including the next that is timed. The start is random so that threads do not
    /// follow each other, and the length so that samples do not keep step with a ring that fills.
    fn stretch(&self, random: &mut SmallRng) -> &[u32] {
        let length = random.random_range(1..2 * SAMPLING);
        &self.0[random.random_range(0..=self.0.len() - length)..][..length]
    }
}

/// What threads observed.
pub(super) struct Observations {
    pub(super) hits: u64,
    pub(super) misses: u64,
    pub(super) writes: u64,
    pub(super) nanoseconds: Histogram<u64>,
}

impl Observations {
    pub(super) fn new() -> Self {
        let nanoseconds = Histogram::new(2).expect("two significant digits are allowed");
        Self { hits: 0, misses: 0, writes: 0, nanoseconds }
    }

    pub(super) fn operations(&self) -> u64 {
        self.hits + self.misses + self.writes
    }

    pub(super) fn add(&mut self, other: &Self) {
        self.hits += other.hits;
        self.misses += other.misses;
        self.writes += other.writes;
        self.nanoseconds += &other.nanoseconds;
    }
}

/// Applies the load for `duration`. Returns what the threads saw, and the time until the last stopped.
pub(super) fn apply(
    target: &impl Target,
    load: Load,
    keys: &KeySequence,
    duration: Duration,
) -> Result<(Observations, Duration)> {
    let is_write = Bernoulli::new(load.write_percent / 100.0)?;
    let shared = Shared {
        target,
        keys,
        is_write,
        value_bytes: load.value_bytes,
        on_miss: load.on_miss,
        is_over: AtomicBool::new(false),
    };
    // Set by the first thread to run, because the time that it takes to wake is not the cache's.
    let start = OnceLock::new();
    let work = |_| {
        let start = *start.get_or_init(Instant::now);
        (shared.work_until(start + duration), start.elapsed())
    };
    let results = run_together(load.threads, work)
        .with_context(|| format!("cannot start {} threads: lower --threads", load.threads))?;
    let (mut total, mut longest) = (Observations::new(), Duration::ZERO);
    for (observed, elapsed) in results {
        total.add(&observed);
        longest = longest.max(elapsed);
    }
    Ok((total, longest))
}

struct Shared<'a, T> {
    target: &'a T,
    keys: &'a KeySequence,
    is_write: Bernoulli,
    value_bytes: usize,
    on_miss: OnMiss,
    is_over: AtomicBool,
}

impl<T: Target> Shared<'_, T> {
    fn work_until(&self, deadline: Instant) -> Observations {
        let mut random = SmallRng::from_rng(&mut rand::rng());
        let mut copy = new_value(self.value_bytes);
        let mut observed = Observations::new();
        loop {
            let (&timed, untimed) = self.keys.stretch(&mut random).split_last().expect("a stretch has a key");
            for &key in untimed {
                if self.is_over.load(Relaxed) {
                    return observed;
                }
                self.operate(key, &mut random, &mut copy, &mut observed);
            }
            let start = Instant::now();
            self.operate(timed, &mut random, &mut copy, &mut observed);
            let end = Instant::now();
            observed.nanoseconds += (end - start).as_nanos() as u64;
            if end >= deadline {
                self.is_over.store(true, Relaxed);
                return observed;
            }
        }
    }

    #[inline]
    fn operate(&self, key: u32, random: &mut SmallRng, copy: &mut [u8], observed: &mut Observations) {
        if random.sample(self.is_write) {
            self.target.put(key.into(), new_value(self.value_bytes));
            observed.writes += 1;
        } else if self.target.copy_out(key.into(), black_box(copy)).is_some() {
            observed.hits += 1;
        } else {
            observed.misses += 1;
            if self.on_miss == OnMiss::Insert {
                self.target.put(key.into(), new_value(self.value_bytes));
            }
        }
    }
}
