//! Works caches hard from many threads for a set time, and checks that everything adds up.
//!
//! ```sh
//! cargo run --release --example soak -- --seconds 600
//! ```
//!
//! A cache of each kind is built for each policy, and lives for the whole run. They take turns: a
//! *round* sets new threads on one cache, and then audits it.

mod audit;
mod counters;
mod data;
#[path = "../../tests/common/heap.rs"]
mod heap;
mod memory;
mod panics;
#[cfg(test)]
mod regressions;
mod round;
mod subject;
mod watchdog;
mod worker;

use std::panic::resume_unwind;
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::time::{Duration, Instant};
use std::{process, thread};

use clap::Parser;
use rand::SeedableRng;
use rand::rngs::StdRng;

use counters::COUNTERS;
use memory::HeapPeaks;
use subject::Subject;

#[global_allocator]
static ALLOCATOR: heap::CountingAllocator = heap::CountingAllocator;

const LONGEST_ROUND: Duration = Duration::from_millis(50);
/// A short run shortens its rounds, to give each cache about this many.
const ROUNDS_WANTED: u32 = 8;
/// Only a hang makes a round last this long, even under valgrind.
const PATIENCE: Duration = Duration::from_secs(60);
/// After fewer operations, the caches are still growing to their working size.
const OPERATIONS_TO_LEVEL_OFF: u64 = 10_000_000;
/// So they are after fewer rounds each, however fast the machine: they have yet to meet every mix.
const ROUNDS_TO_LEVEL_OFF: usize = 2 * ROUNDS_WANTED as usize;

/// Works caches hard from many threads, and checks that everything adds up.
#[derive(Clone, Copy, Parser)]
struct Options {
    /// How long to run. Every cache gets a round, however short this is.
    #[arg(long, default_value_t = 60)]
    seconds: u32,
    /// Fixes the settings and each thread's operations, but not how threads interleave.
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// Threads in each round; by default four for each core.
    #[arg(long, default_value_t = default_threads(), value_parser = clap::value_parser!(u16).range(1..))]
    threads: u16,
}

fn default_threads() -> u16 {
    thread::available_parallelism().map_or(8, |cores| (4 * cores.get()).try_into().unwrap_or(u16::MAX))
}

fn main() {
    watch(Options::parse());
    println!("passed");
}

/// Runs the soak, and ends the process if a round does not finish.
fn watch(options: Options) {
    let (announce, announcements) = mpsc::channel();
    let runner = thread::spawn(move || soak(options, &announce));
    let mut stage = "starting".to_owned();
    loop {
        match announcements.recv_timeout(PATIENCE) {
            Ok(next) => stage = next,
            Err(RecvTimeoutError::Disconnected) => break,
            Err(RecvTimeoutError::Timeout) => {
                eprintln!("hung for {PATIENCE:?} with seed {}: {stage}", options.seed);
                process::exit(1);
            }
        }
    }
    if let Err(panic) = runner.join() {
        eprintln!("failed with seed {}: {stage}", options.seed);
        resume_unwind(panic);
    }
}

fn soak(options: Options, watchdog: &Sender<String>) {
    let announce = |stage| watchdog.send(stage).expect("the watchdog outlives the soak");
    let mut rng = StdRng::seed_from_u64(options.seed);
    let subjects = Subject::all(&mut rng);
    let duration = Duration::from_secs(options.seconds.into());
    let round_length = LONGEST_ROUND.min(duration / (ROUNDS_WANTED * subjects.len() as u32));
    let (start, mut peaks, mut rounds) = (Instant::now(), HeapPeaks::default(), 0);

    while rounds < subjects.len() || start.elapsed() < duration {
        let subject = &subjects[rounds % subjects.len()];
        announce(format!("round {rounds}, {}", subject.name));
        let before = subject.cache.stats();
        round::run(subject, options.threads, round_length, &mut rng);
        watchdog::check();
        audit::after_round(subject, &before);
        audit::alive(subjects.iter().map(|subject| subject.cache.len()).sum());
        peaks.record(start.elapsed().div_duration_f64(duration), heap::live_bytes());
        rounds += 1;
    }
    println!("{rounds} rounds of {} threads on {} caches", options.threads, subjects.len());
    audit::summarize(&subjects);
    println!("the longest call took {:.0?}", watchdog::longest());

    let rounds_each = rounds / subjects.len();
    announce("dropping the caches".to_owned());
    drop(subjects);
    audit::alive(0);

    println!("heap: {peaks}; {} KiB without the caches", heap::live_bytes() / 1024);
    if COUNTERS.operations.get() < OPERATIONS_TO_LEVEL_OFF || rounds_each < ROUNDS_TO_LEVEL_OFF {
        println!("too short a run to tell whether the heap levels off");
    } else {
        assert!(peaks.have_levelled_off(), "the heap is still growing");
    }
}

#[test]
fn a_short_soak_adds_up() {
    watch(Options { seconds: 2, seed: 1, threads: default_threads() });
    assert!(COUNTERS.panics.get() > 0 && COUNTERS.cancelled_loads.get() > 0);
}
