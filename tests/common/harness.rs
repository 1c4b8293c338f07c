//! Deadlines, and the list of policies that the policy-independent tests run for.

use std::panic::resume_unwind;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::{Duration, Instant};

use sharded_mfu::policy::Policy;
use sharded_mfu::{ShardedCache, ShardedMfu};

/// Long enough that only a hang reaches it, even on a loaded machine.
const DEADLINE: Duration = Duration::from_secs(120);

/// More hits than one thread's ring holds.
pub const OVERFILL: u64 = 1000;

/// An interval that no test outlasts, so that only a wake-up can rouse the maintenance task.
pub const HOUR: Duration = Duration::from_secs(3600);

/// Expands `$each!(module_name, PolicyType, ...)` once per policy.
macro_rules! for_every_policy {
    ($each:ident: $($test:ident),+ $(,)?) => {
        $each!(mfu, sharded_mfu::policy::Mfu, $($test),+);
    };
}

pub fn build<K, V, P: Policy>(policy: P, capacity: usize, shards: usize) -> ShardedCache<K, V, P> {
    ShardedMfu::builder().policy(policy).max_entries(capacity).shards(shards).build().unwrap()
}

/// Fails the test, rather than hanging the run, if it does not finish.
pub fn with_deadline(test: impl FnOnce() + Send + 'static) {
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
