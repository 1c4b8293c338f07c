//! The threads that call a cache, and what they observe.

use std::hint::black_box;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{OnceLock, RwLock};
use std::time::{Duration, Instant};
use std::{panic, thread};

use anyhow::{Context, Result};
use hdrhistogram::Histogram;
use rand::distr::Bernoulli;
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};
use rand_distr::Zipf;

use super::caches::{Target, new_value};
use super::options::OnMiss;

/// On average, one operation in this many is timed.
pub(super) const SAMPLING: usize = 128;
const SHORTEST_TAPE: usize = 1 << 18;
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
pub(super) struct Tape(Vec<u32>);

impl Tape {
    pub(super) fn new(keys: u32, skew: f64, seed: u64) -> Result<Self> {
        let ranks = SmallRng::seed_from_u64(seed).sample_iter(Zipf::new(f64::from(keys), skew)?);
        let length = SHORTEST_TAPE.max(DRAWS_PER_KEY * keys as usize);
        Ok(Self(ranks.take(length).map(|rank| (rank as u32).clamp(1, keys) - 1).collect()))
    }

    /// The keys up to and including the next that is timed. The start is random so that threads do not
    /// follow each other, and the length so that samples do not keep step with a ring that fills.
    fn stretch(&self, random: &mut SmallRng) -> &[u32] {
        let length = random.random_range(1..2 * SAMPLING);
        &self.0[random.random_range(0..=self.0.len() - length)..][..length]
    }
}

/// What threads observed.
pub(super) struct Tally {
    pub(super) hits: u64,
    pub(super) misses: u64,
    pub(super) writes: u64,
    pub(super) nanoseconds: Histogram<u64>,
}

impl Tally {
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
    tape: &Tape,
    duration: Duration,
) -> Result<(Tally, Duration)> {
    let is_write = Bernoulli::new(load.write_percent / 100.0)?;
    let shared = Shared {
        target,
        tape,
        is_write,
        value_bytes: load.value_bytes,
        on_miss: load.on_miss,
        is_over: AtomicBool::new(false),
    };
    // Unlike a barrier, this lets the threads go if a later one cannot be started.
    let gate = RwLock::new(false);
    // Set by the first thread to run, because the time that it takes to wake is not the cache's.
    let start = OnceLock::new();
    thread::scope(|scope| {
        let mut may_run = gate.write().expect("the lock is new");
        let work = || {
            let may_run = *gate.read().ok()?;
            let start = may_run.then(|| *start.get_or_init(Instant::now))?;
            Some((shared.work_until(start + duration), start.elapsed()))
        };
        let workers = (0..load.threads)
            .map(|_| thread::Builder::new().spawn_scoped(scope, work))
            .collect::<Result<Vec<_>, _>>()
            .with_context(|| format!("cannot start {} threads: lower --threads", load.threads))?;
        *may_run = true;
        drop(may_run);

        // Adding up takes a core, so it waits until all have stopped.
        let joined = workers
            .into_iter()
            .map(|worker| worker.join().unwrap_or_else(|cause| panic::resume_unwind(cause)));
        let results: Vec<_> = joined.flatten().collect();
        let (mut total, mut longest) = (Tally::new(), Duration::ZERO);
        for (tally, elapsed) in results {
            total.add(&tally);
            longest = longest.max(elapsed);
        }
        Ok((total, longest))
    })
}

struct Shared<'a, T> {
    target: &'a T,
    tape: &'a Tape,
    is_write: Bernoulli,
    value_bytes: usize,
    on_miss: OnMiss,
    is_over: AtomicBool,
}

impl<T: Target> Shared<'_, T> {
    fn work_until(&self, deadline: Instant) -> Tally {
        let mut random = SmallRng::from_rng(&mut rand::rng());
        let mut copy = new_value(self.value_bytes);
        let mut tally = Tally::new();
        loop {
            let (&timed, untimed) = self.tape.stretch(&mut random).split_last().expect("a stretch has a key");
            for &key in untimed {
                if self.is_over.load(Relaxed) {
                    return tally;
                }
                self.operate(key, &mut random, &mut copy, &mut tally);
            }
            let start = Instant::now();
            self.operate(timed, &mut random, &mut copy, &mut tally);
            let end = Instant::now();
            tally.nanoseconds += (end - start).as_nanos() as u64;
            if end >= deadline {
                self.is_over.store(true, Relaxed);
                return tally;
            }
        }
    }

    #[inline]
    fn operate(&self, key: u32, random: &mut SmallRng, copy: &mut [u8], tally: &mut Tally) {
        if random.sample(self.is_write) {
            self.target.put(key.into(), new_value(self.value_bytes));
            tally.writes += 1;
        } else if self.target.copy_out(key.into(), black_box(copy)).is_some() {
            tally.hits += 1;
        } else {
            tally.misses += 1;
            if self.on_miss == OnMiss::Insert {
                self.target.put(key.into(), new_value(self.value_bytes));
            }
        }
    }
}
