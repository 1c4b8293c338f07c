//! Deadlines, and the list of policies that the policy-independent tests run for.

use std::hash::Hash;
use std::panic::resume_unwind;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::{Duration, Instant};

use sharded_mfu::policy::{AnyPolicy, Policy};
use sharded_mfu::{DefaultHashBuilder, ShardedCache, ShardedMfu};

/// Long enough that only a hang reaches it, even on a loaded machine.
const DEADLINE: Duration = Duration::from_secs(120);

/// The hits that one thread's ring holds. A half-full ring wakes the maintenance task.
pub const RING_CAPACITY: usize = 256;

/// More hits than one thread's ring holds.
pub const OVERFILL: u64 = 1000;

/// An interval that no test outlasts, so that only a wake-up can rouse the maintenance task.
pub const HOUR: Duration = Duration::from_secs(3600);

/// Expands `$each!(module_name, "policy text", ...)` once per policy. Every policy runs as an
/// `AnyPolicy`, so that the tests are compiled once. No test lasts long enough for a count to fade.
macro_rules! for_every_policy {
    ($each:ident: $($test:ident),+ $(,)?) => {
        $each!(mfu, "mfu", $($test),+);
        $each!(mfu_newest, "mfu:newest", $($test),+);
        $each!(lfu, "lfu", $($test),+);
        $each!(lru, "lru", $($test),+);
        $each!(mru, "mru", $($test),+);
        $each!(halving, "mfu:halving=4000000000", $($test),+);
        $each!(window, "lfu:window=4000000000", $($test),+);
        $each!(decay, "mfu:decay=200000000000000", $($test),+);
        $each!(floor, "lfu:floor", $($test),+);
        $each!(approx_mfu, "approx-mfu:halving=4000000000", $($test),+);
        $each!(adaptive, "adaptive", $($test),+);
        $each!(misses, "adaptive:misses", $($test),+);
        $each!(load_time, "adaptive:load-time", $($test),+);
        $each!(hybrid, "hybrid", $($test),+);
    };
}

/// Makes a module of `#[test]`s, each with a deadline, from functions that take a policy.
#[allow(unused_macros, reason = "some test programs have a harness of their own")]
macro_rules! tests {
    ($module:ident, $policy:literal, $($test:ident),+) => {
        mod $module {$(
            #[test]
            fn $test() {
                crate::harness::with_policy($policy, super::$test);
            }
        )+}
    };
}

pub fn build<K, V, P: Policy>(policy: P, capacity: usize, shards: usize) -> ShardedCache<K, V, P> {
    build_with(DefaultHashBuilder::default(), policy, capacity, shards)
}

pub fn build_with<K, V, P: Policy, S>(
    hasher: S,
    policy: P,
    capacity: usize,
    shards: usize,
) -> ShardedCache<K, V, P, S> {
    ShardedMfu::builder().hasher(hasher).policy(policy).max_entries(capacity).shards(shards).build().unwrap()
}

/// Peeks at `key` until its shard lets readers use their lanes.
pub fn open_lanes<K: Hash + Eq, V, P: Policy>(cache: &ShardedCache<K, V, P>, key: &K) {
    while cache.lane_switches().iter().all(|switches| switches % 2 == 0) {
        (0..RING_CAPACITY).for_each(|_| _ = cache.contains_key(key));
    }
}

/// Fails the test, rather than hanging the run, if it does not finish.
pub fn with_deadline(test: impl FnOnce() + Send + 'static) {
    run_boxed(Box::new(test));
}

/// Runs one test of `for_every_policy!`, with a deadline.
pub fn with_policy(policy: &'static str, test: fn(AnyPolicy)) {
    with_deadline(move || test(policy.parse().unwrap()));
}

/// Not generic, as compiling `thread::spawn` for every test takes minutes.
fn run_boxed(test: Box<dyn FnOnce() + Send>) {
    let (running, ended) = mpsc::channel::<()>();
    let runner = thread::spawn(move || {
        let _running = running;
        test();
    });
    assert_ne!(ended.recv_timeout(DEADLINE), Err(RecvTimeoutError::Timeout), "the test hangs");
    runner.join().unwrap_or_else(|panic| resume_unwind(panic));
}

#[track_caller]
pub fn wait_until(what: &str, mut holds: impl FnMut() -> bool) {
    let start = Instant::now();
    while !holds() {
        assert!(start.elapsed() < DEADLINE / 4, "gave up waiting until {what}");
        thread::sleep(Duration::from_millis(1));
    }
}
