//! Heap bytes of every cache, empty and after churn: `cargo bench --bench memory`.

mod common;
#[allow(dead_code, reason = "shared with the tests, which use more of it")]
#[path = "../tests/common/heap.rs"]
mod heap;

use std::hint::black_box;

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

/// Inserts new keys, and after each reads one of the latest, so that counts differ.
fn churn(cache: &dyn Driver<u64, u64>) {
    let mut rng = StdRng::seed_from_u64(0);
    for id in CAPACITY..CAPACITY * (1 + TURNOVERS) {
        cache.insert(u64::from_id(id), id);
        black_box(cache.get(&u64::from_id(id - rng.random_range(0..CAPACITY))));
    }
}

fn main() {
    print_header(&["cache", "bytes when empty", "entries", "bytes per entry"]);
    for peer in [&Peer::PLAIN[..], &[Peer::OursTtl, Peer::MokaTtl], Peer::POLICIES].concat() {
        let before = heap::live_bytes();
        let cache = peer.build::<u64, u64>(CAPACITY as usize);
        let empty_bytes = heap::live_bytes() - before;

        cache.insert_ids(0..CAPACITY);
        if peer.evicts() {
            churn(&*cache);
        }
        let entries = cache.settled_len();
        let per_entry = (heap::live_bytes() - before) as f64 / entries as f64;
        print_row(&[name(peer), empty_bytes.to_string(), entries.to_string(), figure(Some(per_entry))]);
    }
    println!("\n{} never evicts, so it is filled but not churned.", name(Peer::Dashmap));
}
