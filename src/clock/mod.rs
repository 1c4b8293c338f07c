//! Where a cache gets the time.

mod span;
mod system;

use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, SystemTime};

pub use span::{NEVER, Nanos, nanos, time_left};

/// `wasm32-unknown-unknown` has no clock but the one that a user supplies.
const HAS_SYSTEM_CLOCK: bool = !cfg!(all(target_family = "wasm", target_os = "unknown"));

fn system_unix_time() -> Duration {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()
}

/// A source of time for expiry, refreshes, timed loads, recordings and snapshots. A cache with none of them
/// never reads it.
pub trait Clock: Send + Sync + 'static {
    /// The time since some fixed moment. It must never go back.
    ///
    /// It is called under a shard's lock, and must not call the cache.
    fn now(&self) -> Duration;

    /// The time since 1970, by which a snapshot tells how long it has lain. By default it is the system's.
    fn unix_time(&self) -> Duration {
        if HAS_SYSTEM_CLOCK { system_unix_time() } else { self.now() }
    }
}

/// A clock that moves only when told to, so that tests need not sleep. Clones share the time.
///
/// ```
/// use std::time::Duration;
/// use sharded_mfu::{ManualClock, ShardedMfu};
///
/// let clock = ManualClock::new();
/// let cache = ShardedMfu::builder().max_entries(10).clock(clock.clone()).build()?;
/// cache.insert_with_ttl("token", 1, Duration::from_secs(60));
/// clock.advance(Duration::from_secs(60));
/// assert_eq!(cache.get("token"), None);
/// # Ok::<(), sharded_mfu::ConfigError>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct ManualClock(Arc<Mutex<Duration>>);

impl ManualClock {
    /// A clock that stands at zero.
    pub fn new() -> Self {
        Self::default()
    }

    /// Moves the clock forward.
    pub fn advance(&self, by: Duration) {
        let mut now = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        *now = now.saturating_add(by);
    }
}

impl Clock for ManualClock {
    fn now(&self) -> Duration {
        *self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// It begins in 1970, so that the time between a save and a restore is what the test says.
    fn unix_time(&self) -> Duration {
        self.now()
    }
}

/// The clock that a cache goes by.
#[derive(Default)]
pub enum TimeSource {
    #[default]
    System,
    Custom(Box<dyn Clock>),
}

impl TimeSource {
    #[inline]
    pub fn now(&self) -> Nanos {
        match self {
            Self::System => system::now(),
            Self::Custom(clock) => nanos(clock.now()).min(NEVER - 1),
        }
    }

    pub fn is_available(&self) -> bool {
        matches!(self, Self::Custom(_)) || HAS_SYSTEM_CLOCK
    }

    /// [`now`](Self::now), and the same moment since 1970. Both are 0 without a clock.
    #[cfg(feature = "serde")]
    pub fn now_and_unix_time(&self) -> (Nanos, Nanos) {
        match self {
            Self::Custom(clock) => (self.now(), nanos(clock.unix_time())),
            Self::System if HAS_SYSTEM_CLOCK => (self.now(), nanos(system_unix_time())),
            Self::System => (0, 0),
        }
    }

    /// Whether `deadline` has yet to come. The precise time is read only if it is near.
    #[inline(always)]
    pub fn is_before(&self, deadline: Nanos) -> bool {
        matches!(self, Self::System) && system::upper_bound() < deadline || self.is_precisely_before(deadline)
    }

    #[inline(never)]
    fn is_precisely_before(&self, deadline: Nanos) -> bool {
        self.now() < deadline
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_coarse_clock_never_hides_a_deadline_that_has_passed() {
        let clock = TimeSource::System;
        for _ in 0..100_000 {
            let now = clock.now();
            assert!(system::upper_bound() > now);
            assert!(!clock.is_before(now) && clock.is_before(now + nanos(Duration::from_secs(3600))));
        }
    }
}
