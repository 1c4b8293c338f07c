//! A projection to many cores, by instruction counts and heap bytes: `cargo bench --bench scale`.
//!
//! It shows the work that a call does. It cannot show what moving cache lines between cores costs.

mod common;
#[allow(dead_code, reason = "shared with the tests, which use more of it")]
#[path = "../tests/common/heap.rs"]
mod heap;

use std::hint::black_box;
use std::ops::Range;
use std::path::Path;
use std::process::{self, Command};
use std::sync::Barrier;
use std::{env, fs, thread};

use clap::{Parser, Subcommand, ValueEnum};
use sharded_mfu::ShardedMfu;

use common::datum::Datum;
use common::report::{figure, name, print_header, print_row};

#[global_allocator]
static ALLOCATOR: heap::CountingAllocator = heap::CountingAllocator;

const CAPACITY: u64 = 65_536;
/// So many that the chance of missing one of 64 shards is below 10⁻¹².
const KEYS_FOR_EVERY_SHARD: u64 = 2048;
const CALLS_PER_BATCH: u64 = 1024;
/// What each of the two threads that stay active reads before each batch.
const READS_PER_BATCH: u64 = 256;
const MANY_CORES: Machine = Machine { shards: 64, threads: 128 };
const CROWD: usize = 256;

type Cache = ShardedMfu<u64, u64>;

/// Counts instructions with valgrind's callgrind, and heap bytes, as for this machine and a large one.
#[derive(Parser)]
struct Options {
    #[command(subcommand)]
    child: Option<Child>,

    /// Passed by `cargo bench`
    #[arg(long = "bench", hide = true)]
    _bench: bool,
}

#[derive(Subcommand)]
enum Child {
    /// What this program runs under callgrind
    #[command(hide = true)]
    Count { call: Call, stage: Stage, shards: usize, threads: usize },
}

#[derive(Clone, Copy, ValueEnum)]
enum Call {
    Hit,
    Overwrite,
    EvictingInsert,
}

#[derive(Clone, Copy, ValueEnum)]
enum Stage {
    /// All but two threads have gone quiet.
    FewReaders,
    /// The first batch, which pays for every thread's reads.
    AllJustRead,
}

impl Stage {
    fn counted_batches(self) -> Range<u64> {
        match self {
            Self::FewReaders => 64..192,
            Self::AllJustRead => 0..1,
        }
    }
}

#[derive(Clone, Copy)]
struct Machine {
    shards: usize,
    threads: usize,
}

impl Machine {
    fn this_one() -> Self {
        let threads = thread::available_parallelism().map_or(1, usize::from);
        Self { shards: Cache::new(CAPACITY as usize).shard_count(), threads }
    }

    fn title(self) -> String {
        format!("{} shards, {} threads", self.shards, self.threads)
    }

    fn full_cache(self) -> Cache {
        let builder = ShardedMfu::builder().max_entries(CAPACITY as usize).shards(self.shards);
        let cache = builder.build().expect("a valid configuration");
        write(&cache, 0..CAPACITY);
        cache
    }

    /// Has every thread read every shard, and runs `then` on the last to do so, which has the highest
    /// lane number, while the others stay alive.
    fn after_all_have_read(self, cache: &Cache, then: impl FnOnce() + Send) {
        let (have_read, may_end) = (Barrier::new(self.threads), Barrier::new(self.threads));
        thread::scope(|scope| {
            for _ in 1..self.threads {
                scope.spawn(|| {
                    read(cache, 0..KEYS_FOR_EVERY_SHARD);
                    have_read.wait();
                    may_end.wait();
                });
            }
            have_read.wait();
            let last = scope.spawn(|| {
                read(cache, 0..KEYS_FOR_EVERY_SHARD);
                then();
            });
            let outcome = last.join();
            may_end.wait();
            outcome.expect("the measuring thread panicked");
        });
    }
}

fn read(cache: &Cache, ids: Range<u64>) {
    for id in ids {
        black_box(cache.get(&u64::from_id(id)));
    }
}

fn write(cache: &Cache, ids: Range<u64>) {
    for id in ids {
        black_box(cache.insert(u64::from_id(id), id));
    }
}

/// Callgrind counts only inside this function, which it finds by name.
#[inline(never)]
fn counted_by_callgrind(work: &dyn Fn()) {
    black_box(work)();
    // Keeps the call from becoming a jump.
    black_box(());
}

fn make_calls(call: Call, stage: Stage, machine: Machine) {
    let (cache, counted) = (machine.full_cache(), stage.counted_batches());
    machine.after_all_have_read(&cache, || {
        for batch in 0..counted.end {
            let done = batch * CALLS_PER_BATCH;
            let (first_id, recent_id) = match call {
                Call::Hit | Call::Overwrite => (done % CAPACITY, done % CAPACITY),
                Call::EvictingInsert => (CAPACITY + done, CAPACITY + done - READS_PER_BATCH),
            };
            let read_recent = || read(&cache, recent_id..recent_id + READS_PER_BATCH);
            // Joined by its handle, which waits until the thread has given its lane back.
            thread::scope(|scope| scope.spawn(read_recent).join()).expect("the other reader panicked");
            read_recent();

            let ids = || first_id..first_id + CALLS_PER_BATCH;
            let work = || match call {
                Call::Hit => read(&cache, ids()),
                Call::Overwrite | Call::EvictingInsert => write(&cache, ids()),
            };
            if counted.contains(&batch) { counted_by_callgrind(&work) } else { work() }
        }
    });
}

fn instructions_per_call(call: Call, stage: Stage, machine: Machine) -> f64 {
    let profile = Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("callgrind.{}", process::id()));
    let status = Command::new("valgrind")
        .args(["--quiet", "--tool=callgrind", "--toggle-collect=*counted_by_callgrind*"])
        .arg(format!("--callgrind-out-file={}", profile.display()))
        .arg(format!("--max-threads={}", 2 * machine.threads + 8))
        .arg(env::current_exe().expect("this program has a path"))
        .args(["count", &name(call), &name(stage), &machine.shards.to_string(), &machine.threads.to_string()])
        .status()
        .expect("valgrind should start");
    assert!(status.success(), "the run under callgrind failed: {status}");

    let text = fs::read_to_string(&profile).expect("callgrind should write a profile");
    fs::remove_file(&profile).expect("the profile should be removable");
    let total = text.lines().find_map(|line| line.strip_prefix("totals:")?.trim().parse::<u64>().ok());
    let total = total.filter(|&total| total > 0).expect("callgrind should find the counted function");
    total as f64 / (stage.counted_batches().count() as u64 * CALLS_PER_BATCH) as f64
}

fn report_instructions(here: Machine) {
    print_header(&["instructions per call", "after", &here.title(), &MANY_CORES.title(), "ratio"]);
    for &stage in Stage::value_variants() {
        for &call in Call::value_variants() {
            let [few, many] = [here, MANY_CORES].map(|machine| instructions_per_call(call, stage, machine));
            print_row(&[
                name(call),
                name(stage),
                format!("{few:.1}"),
                format!("{many:.1}"),
                figure(Some(many / few)),
            ]);
        }
    }
    println!("\nEvery thread has read every shard and stays alive; the one with the highest lane calls.");
    println!("It and one other read {READS_PER_BATCH} keys before each {CALLS_PER_BATCH} calls.");
    println!("{} is the mean of the first {CALLS_PER_BATCH} calls alone.\n", name(Stage::AllJustRead));
}

fn report_heap(here: Machine) {
    let subject = format!("heap bytes, {CAPACITY} entries");
    print_header(&[&subject, "before any read", "after all have read", "added per shard and thread"]);
    for machine in
        [here, MANY_CORES, Machine { threads: CROWD, ..here }, Machine { threads: CROWD, ..MANY_CORES }]
    {
        let baseline = heap::live_bytes();
        let cache = machine.full_cache();
        let before = heap::live_bytes() - baseline;
        // Lanes outlive their threads, whose own memory is gone by the time that this returns.
        machine.after_all_have_read(&cache, || ());
        let after = heap::live_bytes() - baseline;
        let per_lane = (after - before) / (machine.shards * machine.threads);
        print_row(&[machine.title(), before.to_string(), after.to_string(), per_lane.to_string()]);
    }
}

fn main() {
    if let Some(Child::Count { call, stage, shards, threads }) = Options::parse().child {
        return make_calls(call, stage, Machine { shards, threads });
    }
    let here = Machine::this_one();
    if Command::new("valgrind").arg("--version").output().is_ok() {
        report_instructions(here);
    } else {
        // Not a failure, or a plain `cargo bench` would stop here.
        eprintln!("instruction counts skipped: install valgrind");
    }
    report_heap(here);
}
