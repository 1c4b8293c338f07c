//! Where a cache gets the time.

use std::sync::{Arc, Mutex, OnceLock, PoisonError};
use std::time::{Duration, Instant};

/// A source of time for expiry. A cache without expiry never reads it.
pub trait Clock: Send + Sync + 'static {
    /// The time since some fixed moment. It must never go back.
    ///
    /// It is called under a shard's lock, and must not call the cache.
    fn now(&self) -> Duration;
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
}

/// The operating system's monotonic clock, counted from its first reading.
#[derive(Default)]
pub struct SystemClock(OnceLock<Instant>);

impl Clock for SystemClock {
    fn now(&self) -> Duration {
        self.0.get_or_init(Instant::now).elapsed()
    }
}
