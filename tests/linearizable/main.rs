//! Records concurrent histories and checks that each key's is linearizable.
//!
//! The seeds fix each thread's calls; the scheduler interleaves them differently in each run.

mod checker;
#[allow(dead_code, reason = "shared with other tests, which use more of it")]
#[macro_use]
#[path = "../common/harness.rs"]
mod harness;
mod recorder;
mod verdicts;

use sharded_mfu::ShardedMfu;
use sharded_mfu::policy::AnyPolicy;

use checker::{Event, Step};
use recorder::{Cache, KEYS, dawdle, listen};

const SHARD_COUNTS: [usize; 3] = [1, 2, 8];
const RUNS: usize = 2;

/// Checks new caches of each shard count, and returns all their histories.
fn check_caches(build: impl Fn(usize) -> Cache) -> Vec<Vec<Event>> {
    let mut histories = Vec::new();
    for shards in SHARD_COUNTS {
        // The scheduler may run the threads one after another. Such a run is checked but does not
        // count, nor does one in which no shard opens and shuts its lanes. Without any, the deadline comes.
        let runs = (0..).map(|run| run * 100 + shards as u64).filter_map(|seed| {
            let cache = build(shards);
            let run = check_cache(&cache, seed);
            let has_switched_back = cache.lane_switches().iter().any(|&switches| switches >= 2);
            (has_switched_back && run.iter().any(|key| has_overlap(key))).then_some(run)
        });
        histories.extend(runs.take(RUNS).flatten());
    }
    histories
}

/// Records one run, checks it, and returns the history of each key.
fn check_cache(cache: &Cache, seed: u64) -> [Vec<Event>; KEYS] {
    let histories = recorder::record(cache, seed);
    for (key, history) in histories.iter().enumerate() {
        if let Err(events) = checker::check(history) {
            let lines: Vec<_> = events.iter().map(|event| format!("{event:?}")).collect();
            panic!("key {key} is not linearizable; seed {seed}, {cache:?}:\n{}", lines.join("\n"));
        }
    }
    cache.validate();
    histories
}

fn has_overlap(history: &[Event]) -> bool {
    let is_inside = |a: &Event, b: &Event| b.start < a.start && a.end < b.end;
    history.iter().any(|a| history.iter().any(|b| is_inside(a, b)))
}

fn assert_evicted(histories: &[Vec<Event>]) {
    assert!(histories.iter().flatten().any(|event| matches!(event.step, Step::Evict(_))));
}

/// Without a listener inserts take a short cut. Every key fits, as evictions would go unseen.
fn plain(policy: AnyPolicy) {
    // An insert that is under way may hold room as well.
    check_caches(|shards| harness::build(policy.clone(), 4 * KEYS, shards));
}

fn evicting(policy: AnyPolicy) {
    assert_evicted(&check_caches(|shards| {
        let builder = ShardedMfu::builder().policy(policy.clone()).shards(shards);
        builder.max_entries(2).eviction_listener(listen).build().unwrap()
    }));
}

/// The weigher runs between an update's two steps. A few values are too heavy to be stored.
fn weighed(policy: AnyPolicy) {
    assert_evicted(&check_caches(|shards| {
        let builder = ShardedMfu::builder().policy(policy.clone()).shards(shards);
        let weigh = |_: &_, &value: &u64| {
            dawdle();
            value % 13
        };
        builder.max_weight(11).weigher(weigh).eviction_listener(listen).build().unwrap()
    }));
}

macro_rules! tests_of_policy {
    ($module:ident, $policy:literal, $($test:ident),+) => {
        mod $module {$(
            #[test]
            fn $test() {
                crate::harness::with_policy($policy, crate::$test);
            }
        )+}
    };
}

for_every_policy!(tests_of_policy: plain, evicting, weighed);
