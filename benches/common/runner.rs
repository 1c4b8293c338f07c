//! Runs batches of work on several threads and times them by the wall clock.

use std::ops::AddAssign;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Barrier, OnceLock};
use std::time::{Duration, Instant};

use super::measuring::run_together;

#[derive(Clone, Copy, Default)]
pub struct Counts {
    operations: u64,
    lookups: u64,
    hits: u64,
}

impl Counts {
    pub fn of(operations: u64) -> Self {
        Self { operations, ..Self::default() }
    }

    #[inline]
    pub fn count_lookup<V>(&mut self, found: Option<V>) {
        self.lookups += 1;
        self.hits += u64::from(found.is_some());
    }

    pub fn hit_percent(&self) -> Option<f64> {
        (self.lookups > 0).then(|| 100.0 * self.hits as f64 / self.lookups as f64)
    }
}

impl AddAssign for Counts {
    fn add_assign(&mut self, other: Self) {
        self.operations += other.operations;
        self.lookups += other.lookups;
        self.hits += other.hits;
    }
}

/// What a batch reports. It is summed over the batches and threads of a phase.
pub trait Outcome: Default + AddAssign + Send {}

impl<T: Default + AddAssign + Send> Outcome for T {}

#[derive(Default)]
pub struct Measurement<T = Counts> {
    pub outcome: T,
    pub elapsed: Duration,
}

impl Measurement {
    /// Millions of operations a second, over all threads.
    pub fn mops(&self) -> f64 {
        self.outcome.operations as f64 / self.elapsed.as_secs_f64() / 1e6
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
    fn take_part<T: Outcome>(&self, batch: impl Fn(u64) -> T) -> Measurement<T> {
        self.gate.wait();
        let start = *self.start.get_or_init(Instant::now);
        let (mut outcome, mut had_turn) = (T::default(), false);
        while let Some(number) = self.claim_batch(start) {
            outcome += batch(number);
            had_turn = true;
        }
        // A thread that got no turn before the end must not lengthen the phase.
        let elapsed = if had_turn { start.elapsed() } else { Duration::ZERO };
        Measurement { outcome, elapsed }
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

/// Which batch a thread is to run.
#[derive(Clone, Copy)]
pub struct Turn {
    pub phase: usize,
    pub thread: usize,
    /// Counted from zero in each phase, over all threads.
    pub batch: u64,
}

/// Runs one phase for each limit. The same threads run them all, so per-thread state stays warm.
pub fn run<T: Outcome>(
    threads: usize,
    limits: &[Limit],
    work: impl Fn(Turn) -> T + Sync,
) -> Vec<Measurement<T>> {
    let phases: Vec<_> = limits.iter().map(|&limit| Phase::new(threads, limit)).collect();
    let run_phases = |thread| -> Vec<_> {
        let numbered = phases.iter().enumerate();
        numbered
            .map(|(phase, shared)| shared.take_part(|batch| work(Turn { phase, thread, batch })))
            .collect()
    };
    let mut totals: Vec<Measurement<T>> = limits.iter().map(|_| Measurement::default()).collect();
    for parts in run_together(threads, run_phases).expect("the threads can be started") {
        for (total, part) in totals.iter_mut().zip(parts) {
            total.outcome += part.outcome;
            total.elapsed = total.elapsed.max(part.elapsed);
        }
    }
    totals
}
