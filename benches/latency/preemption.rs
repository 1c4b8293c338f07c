//! Tells a long call from one that lost its core.

use std::fs;
use std::time::Duration;

/// Few enough that a pause and an unrelated preemption seldom share a group.
const CALLS_PER_GROUP: usize = 256;

/// How long this thread has waited for a core. Only Linux says, and not of a hypervisor's share.
pub fn time_kept_waiting() -> Option<Duration> {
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

/// The processor time of one thread, which any other can read while that one lives.
pub struct ThreadClock(
    #[cfg(target_os = "linux")] libc::clockid_t,
    #[cfg(not(target_os = "linux"))] std::time::Instant,
);

#[cfg(target_os = "linux")]
#[allow(unsafe_code, reason = "std has no such clock")]
impl ThreadClock {
    pub fn current() -> Self {
        let mut clock = 0;
        // SAFETY: the thread is this one, and the call writes one `clockid_t`.
        assert_eq!(unsafe { libc::pthread_getcpuclockid(libc::pthread_self(), &raw mut clock) }, 0);
        Self(clock)
    }

    pub fn used(&self) -> Duration {
        let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
        // SAFETY: the call writes one `timespec`.
        assert_eq!(unsafe { libc::clock_gettime(self.0, &raw mut time) }, 0);
        Duration::new(time.tv_sec as u64, time.tv_nsec as u32)
    }
}

/// Elsewhere the wall clock stands in.
#[cfg(not(target_os = "linux"))]
impl ThreadClock {
    pub fn current() -> Self {
        Self(std::time::Instant::now())
    }

    pub fn used(&self) -> Duration {
        self.0.elapsed()
    }
}
