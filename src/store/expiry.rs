//! Lifetimes, and the cache's settings for them.

use std::time::Duration;

use crate::clock::{NEVER, Nanos, TimeSource, nanos};
use crate::error::ConfigError;
use crate::sync::AtomicBool;
use crate::sync::Ordering::Relaxed;

/// When a value expires, unless it idles out before.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Lifetime {
    /// This long after it is stored, by the cache's settings.
    Usual(Nanos),
    /// The same, for this entry alone. An update keeps the deadline.
    Own(Nanos),
    /// At a deadline from the cache's settings that an update has kept.
    Until(Nanos),
    /// At a deadline of its own that an update has kept.
    OwnUntil(Nanos),
}

impl Lifetime {
    #[inline]
    pub fn end(self, now: Nanos) -> Nanos {
        match self {
            Self::Usual(length) | Self::Own(length) => now.saturating_add(length),
            Self::Until(end) | Self::OwnUntil(end) => end,
        }
    }

    #[inline]
    pub fn is_over(self, now: Nanos) -> bool {
        self.end(now) <= now
    }
}

/// What an update does to its entry's deadline.
#[derive(Clone, Copy, Default)]
pub enum Renewal {
    /// Keeps a lifetime of the entry's own, and starts the cache's again.
    #[default]
    UnlessOwn,
    Never,
    Always,
}

/// The settings that go by the clock.
#[derive(Clone, Copy, Default)]
pub struct Periods {
    pub time_to_live: Option<Duration>,
    pub time_to_idle: Option<Duration>,
    pub refresh_after: Option<Duration>,
}

impl Periods {
    pub fn is_any_set(self) -> bool {
        self.time_to_live.or(self.time_to_idle).or(self.refresh_after).is_some()
    }
}

pub struct Expiry {
    pub time_to_live: Nanos,
    pub time_to_idle: Nanos,
    pub(super) refresh_after: Nanos,
    /// Relaxed: it is set before the first deadline is, and a shard's lock orders it with that.
    is_in_use: AtomicBool,
    pub clock: TimeSource,
}

impl Expiry {
    pub fn new(periods: Periods, clock: TimeSource) -> Self {
        Self {
            time_to_live: periods.time_to_live.map_or(NEVER, nanos),
            time_to_idle: periods.time_to_idle.map_or(NEVER, nanos),
            refresh_after: periods.refresh_after.map_or(NEVER, nanos),
            is_in_use: AtomicBool::new(periods.is_any_set()),
            clock,
        }
    }

    pub(super) fn start_using(&self) {
        if !self.is_in_use() {
            assert!(self.clock.is_available(), "{}", ConfigError::NoClock);
            self.is_in_use.store(true, Relaxed);
        }
    }

    #[inline]
    pub fn is_in_use(&self) -> bool {
        self.is_in_use.load(Relaxed)
    }

    #[inline]
    pub fn refreshes(&self) -> bool {
        self.refresh_after != NEVER
    }

    #[inline]
    pub fn has_come(&self, deadline: Nanos) -> bool {
        deadline != NEVER && !self.clock.is_before(deadline)
    }

    /// The time, or 0 without a look at the clock if nothing has ever had a lifetime.
    #[inline]
    pub fn now(&self) -> Nanos {
        if self.is_in_use() { self.clock.now() } else { 0 }
    }
}
