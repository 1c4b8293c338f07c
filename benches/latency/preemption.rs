//! Tells a long call from one that lost its core.

use std::fs;
use std::time::Duration;

/// Few enough that a pause and an unrelated preemption seldom share a group.
const CALLS_PER_GROUP: usize = 256;

/// How long this thread has waited for a core. Only Linux says, and not of a hypervisor's share.
fn time_kept_waiting() -> Option<Duration> {
    let statistics = fs::read_to_string("/proc/thread-self/schedstat").ok()?;
    Some(Duration::from_nanos(statistics.split(' ').nth(1)?.parse().ok()?))
}

/// The longest of the times that `calls` yields as it makes them, less the wait for a core.
pub fn longest(mut calls: impl Iterator<Item = Duration>) -> Duration {
    let mut waited = time_kept_waiting().unwrap_or_default();
    let mut longest = Duration::ZERO;
    while let Some(group_max) = calls.by_ref().take(CALLS_PER_GROUP).max() {
        let before = waited;
        waited = time_kept_waiting().unwrap_or(before);
        longest = longest.max(group_max.saturating_sub(waited - before));
    }
    longest
}
