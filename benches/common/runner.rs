//! Runs batches of work on several threads and times them by the wall clock.

use std::ops::AddAssign;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Barrier, OnceLock};
use std::thread;
use std::time::{Duration, Instant};

#[derive(Clone, Copy, Default)]
pub struct Tally {
    operations: u64,
    lookups: u64,
    hits: u64,
}

impl Tally {
    pub fn of(operations: u64) -> Self {
        Self { operations, ..Self::default() }
    }

    #[inline]
    pub fn count_lookup<V>(&mut self, found: Option<V>) {
        self.lookups += 1;
        self.hits += u64::from(found.is_some());
    }
}

impl AddAssign for Tally {
    fn add_assign(&mut self, other: Self) {
        self.operations += other.operations;
        self.lookups += other.lookups;
        self.hits += other.hits;
    }
}

#[derive(Clone, Copy, Default)]
pub struct Measurement {
    tally: Tally,
    pub elapsed: Duration,
}

impl Measurement {
    /// Millions of operations a second, over all threads.
    pub fn mops(&self) -> f64 {
        self.tally.operations as f64 / self.elapsed.as_secs_f64() / 1e6
    }

    pub fn hit_percent(&self) -> Option<f64> {
        (self.tally.lookups > 0).then(|| 100.0 * self.tally.hits as f64 / self.tally.lookups as f64)
    }
}

/// When to stop. Threads share either limit, so none is left to finish its part alone.
#[derive(Clone, Copy)]
pub enum Limit {
    Time(Duration),
    Batches(u64),
}

/// One stretch of work, shared by all the threads.
struct Phase {
    limit: Limit,
    gate: Barrier,
    start: OnceLock<Instant>,
    next_batch: AtomicU64,
}

impl Phase {
    fn new(threads: usize, limit: Limit) -> Self {
        Self { limit, gate: Barrier::new(threads), start: OnceLock::new(), next_batch: AtomicU64::new(0) }
    }

    /// The first thread through the gate starts the clock for all: with more threads than cores,
    /// a clock per thread would leave out the time it waited for its first turn.
    fn take_part(&self, batch: impl Fn(u64) -> Tally) -> Measurement {
        self.gate.wait();
        let start = *self.start.get_or_init(Instant::now);
        let mut tally = Tally::default();
        while let Some(number) = self.claim_batch(start) {
            tally += batch(number);
        }
        // A thread that got no turn before the end must not lengthen the phase.
        let elapsed = if tally.operations == 0 { Duration::ZERO } else { start.elapsed() };
        Measurement { tally, elapsed }
    }

    fn claim_batch(&self, start: Instant) -> Option<u64> {
        let number = self.next_batch.fetch_add(1, Ordering::Relaxed);
        let within_limit = match self.limit {
            Limit::Time(length) => number == 0 || start.elapsed() < length,
            Limit::Batches(count) => number < count,
        };
        within_limit.then_some(number)
    }
}

/// Calls `batch(thread, batch number)` on `threads` threads: untimed until `warm_up`, and then
/// timed until `limit`. The same threads do both, so per-thread state is warm too.
pub fn run(
    threads: usize,
    warm_up: Limit,
    limit: Limit,
    batch: impl Fn(usize, u64) -> Tally + Sync,
) -> Measurement {
    let (warm_up, timed) = (Phase::new(threads, warm_up), Phase::new(threads, limit));
    let work = |thread| {
        warm_up.take_part(|number| batch(thread, number));
        timed.take_part(|number| batch(thread, number))
    };
    thread::scope(|scope| {
        let workers: Vec<_> = (0..threads).map(|thread| scope.spawn(move || work(thread))).collect();
        let mut total = Measurement::default();
        for worker in workers {
            let part = worker.join().expect("a benchmark thread panicked");
            total.tally += part.tally;
            total.elapsed = total.elapsed.max(part.elapsed);
        }
        total
    })
}
