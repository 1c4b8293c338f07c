//! Heap bytes of the caches: `cargo bench --bench memory -- --help`.

mod common;
#[allow(dead_code, reason = "shared with the tests, which use more of it")]
#[path = "../tests/common/heap.rs"]
mod heap;

use std::hint::black_box;
use std::sync::{Barrier, OnceLock};
use std::thread;
use std::time::Duration;

use clap::{Parser, ValueEnum};
use parking_lot::{Condvar, Mutex};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use common::datum::Datum;
use common::driver::Driver;
use common::peer::Peer;
use common::report::{figure, name, print_header, print_row};

#[global_allocator]
static ALLOCATOR: heap::CountingAllocator = heap::CountingAllocator;

const CAPACITY: u64 = 1_000_000;
/// How many times the capacity is inserted into the full cache.
const TURNOVERS: u64 = 3;

const SMALL_ENTRIES: u64 = 200;
const SMALL_CAPACITY: usize = 10_000;
const READERS: usize = 64;

#[derive(Clone, Copy, ValueEnum)]
enum Table {
    /// Every cache, empty and with 1,000,000 entries after churn
    PerEntry,
    /// A small cache that many threads have read
    ManyReaders,
}

/// Counts the heap bytes of caches of u64 pairs.
#[derive(Parser)]
struct Options {
    /// Tables to print
    #[arg(long, value_delimiter = ',', value_enum, default_values_t = Table::value_variants().to_vec())]
    tables: Vec<Table>,

    /// Passed by `cargo bench`
    #[arg(long = "bench", hide = true)]
    _bench: bool,
}

/// Inserts new keys, and after each reads one of the latest, so that counts differ.
fn churn(cache: &dyn Driver<u64, u64>) {
    let mut rng = StdRng::seed_from_u64(0);
    for id in CAPACITY..CAPACITY * (1 + TURNOVERS) {
        cache.insert(u64::from_id(id), id);
        black_box(cache.get(&u64::from_id(id - rng.random_range(0..CAPACITY))));
    }
}

/// For a cache that cannot count its own entries.
fn count_by_lookups(cache: &dyn Driver<u64, u64>) -> usize {
    (0..CAPACITY * (1 + TURNOVERS)).filter_map(|id| cache.get(&u64::from_id(id))).count()
}

fn report_per_entry() {
    print_header(&["cache", "bytes when empty", "entries", "bytes per entry"]);
    for peer in [&Peer::PLAIN[..], &[Peer::OursTtl, Peer::MokaTtl], Peer::POLICIES].concat() {
        let before = heap::live_bytes();
        let cache = peer.build::<u64, u64>(CAPACITY as usize);
        let empty_bytes = heap::live_bytes() - before;

        cache.insert_ids(0..CAPACITY);
        if peer.evicts() {
            churn(&*cache);
        }
        let entries = cache.settled_len().unwrap_or_else(|| count_by_lookups(&*cache));
        let per_entry = (heap::live_bytes() - before) as f64 / entries as f64;
        print_row(&[name(peer), empty_bytes.to_string(), entries.to_string(), figure(Some(per_entry))]);
    }
    println!("\n{} never evicts, so it is filled but not churned.", name(Peer::Dashmap));
}

/// parking_lot grows one table for the whole process as threads first wait. That is no cache's memory.
fn register_with_parking_lot() {
    Condvar::new().wait_for(&mut Mutex::new(()).lock(), Duration::from_micros(1));
}

/// The readers start before the count and end after it, so their own memory is left out.
fn bytes_after_reads(peer: Peer, passes: usize) -> usize {
    let cache = OnceLock::<Box<dyn Driver<u64, u64>>>::new();
    let [started, filled, have_read, counted] = [(); 4].map(|()| Barrier::new(READERS + 1));
    thread::scope(|scope| {
        for _ in 0..READERS {
            scope.spawn(|| {
                register_with_parking_lot();
                started.wait();
                filled.wait();
                let cache = cache.get().expect("the cache is filled");
                for id in (0..passes).flat_map(|_| 0..SMALL_ENTRIES) {
                    black_box(cache.get(&u64::from_id(id)));
                }
                have_read.wait();
                counted.wait();
            });
        }
        started.wait();
        let before = heap::live_bytes();
        cache.get_or_init(|| peer.build(SMALL_CAPACITY)).insert_ids(0..SMALL_ENTRIES);
        filled.wait();
        have_read.wait();
        let bytes = heap::live_bytes() - before;
        counted.wait();
        bytes
    })
}

fn report_many_readers() {
    print_header(&["cache", "KiB after 1 pass", "KiB after 100 passes"]);
    for peer in [Peer::Ours, Peer::OursAdaptive, Peer::QuickCache] {
        let kib = |passes| bytes_after_reads(peer, passes).div_ceil(1024).to_string();
        print_row(&[name(peer), kib(1), kib(100)]);
    }
    println!(
        "\n{SMALL_ENTRIES} entries, limit {SMALL_CAPACITY}. In a pass, each of {READERS} live threads reads them all."
    );
}

fn main() {
    for table in Options::parse().tables {
        match table {
            Table::PerEntry => report_per_entry(),
            Table::ManyReaders => report_many_readers(),
        }
        println!();
    }
}
