//! A rayon search for the longest Collatz chain. Chains merge, so the workers memoise their lengths.
//!
//! Run with `cargo run --release --example rayon_memo`.

use rayon::prelude::*;
use sharded_mfu::Cache;

const LAST_START: u64 = 100_000;
const CAPACITY: usize = 250_000;

/// From a number to the steps that take it to 1.
pub type Memo = Cache<u64, u32>;

/// Loaders run with no lock held, so this one can recurse through the cache.
fn steps(memo: &Memo, number: u64) -> u32 {
    if number == 1 {
        return 0;
    }
    let next = if number % 2 == 0 { number / 2 } else { 3 * number + 1 };
    memo.get_or_insert_with(number, || 1 + steps(memo, next))
}

/// The start up to `last_start` with the longest chain, and its steps.
pub fn longest_chain(memo: &Memo, last_start: u64) -> Option<(u64, u32)> {
    (1..=last_start).into_par_iter().map(|start| (start, steps(memo, start))).max_by_key(|&(_, steps)| steps)
}

fn main() {
    let memo = Memo::new(CAPACITY);
    let (start, steps) = longest_chain(&memo, LAST_START).expect("there is at least one start");
    println!("of the starts up to {LAST_START}, {start} takes the most steps: {steps}");

    let stats = memo.stats();
    println!("{} lengths computed, {} reused", stats.loads, stats.hits + stats.shared_loads);
    let highest = memo.par_iter().map(|(number, _)| number).max().unwrap_or(1);
    println!("highest number memoised: {highest}");
}
