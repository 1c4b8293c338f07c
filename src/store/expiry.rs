//! Lifetimes, and the cache's settings for them.

use std::hash::{BuildHasher, RandomState};
use std::sync::atomic::AtomicU64;
use std::time::Duration;

use crossbeam_utils::CachePadded;

use crate::clock::{NEVER, Nanos, TimeSource, nanos};
use crate::error::ConfigError;
use crate::sync::AtomicBool;
use crate::sync::Ordering::Relaxed;

/// When a value expires, unless it idles out before.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Lifetime {
    /// This long after it is stored, by the cache's settings.
    Usual(Nanos),
    /// The same, from an update, which yields to a time to live that is set meanwhile.
    Renewed(Nanos),
    /// This long, for this entry alone. An update keeps the deadline.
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
            Self::Usual(length) | Self::Renewed(length) | Self::Own(length) => now.saturating_add(length),
            Self::Until(end) | Self::OwnUntil(end) => end,
        }
    }

    pub fn length(self) -> Option<Nanos> {
        matches!(self, Self::Usual(_) | Self::Renewed(_) | Self::Own(_)).then(|| self.end(0))
    }

    #[inline]
    pub fn is_own(self) -> bool {
        matches!(self, Self::Own(_) | Self::OwnUntil(_))
    }

    /// Whether it gives way to a time to live that the entry gets before the value is stored.
    #[inline]
    pub fn follows_entry(self) -> bool {
        !matches!(self, Self::Usual(_) | Self::Own(_))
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
    pub values_have_periods: bool,
    pub stale_if_error: Option<Duration>,
    pub load_patience: Option<Duration>,
    pub jitter: f64,
}

impl Periods {
    fn apply_to_every_entry(self) -> bool {
        self.time_to_live.or(self.time_to_idle).or(self.refresh_after).is_some() || self.values_have_periods
    }

    pub fn need_clock(self) -> bool {
        self.apply_to_every_entry() || self.stale_if_error.or(self.load_patience).is_some()
    }
}

/// Random shares, which differ from one shard or process to the next.
#[derive(Default)]
pub struct Jitter {
    hasher: RandomState,
    draws: u64,
}

impl Jitter {
    /// A length that is above 0 stays so.
    pub fn shorten(&mut self, length: Nanos, expiry: &Expiry) -> Nanos {
        if length == NEVER || !expiry.has_jitter() {
            return length;
        }
        self.draws += 1;
        let share_of = |whole: u64, share: u64| ((u128::from(whole) * u128::from(share)) >> 64) as u64;
        length - share_of(length, share_of(expiry.jitter, self.hasher.hash_one(self.draws)))
    }
}

pub struct Expiry {
    pub time_to_live: Nanos,
    pub time_to_idle: Nanos,
    pub(super) refresh_after: Nanos,
    refreshes: bool,
    /// Relaxed: it is set before the first deadline is, and a shard's lock orders it with that.
    is_in_use: AtomicBool,
    pub clock: TimeSource,
    pub(super) stale_window: Nanos,
    pub load_patience: Nanos,
    /// As a share of 2^64.
    jitter: u64,
    /// Counted here, since `reload_if` has its say with no lock held. Relaxed: a statistic.
    stale_hits: CachePadded<AtomicU64>,
    /// As they were given.
    pub periods: Periods,
}

impl Expiry {
    pub fn new(periods: Periods, clock: TimeSource) -> Self {
        Self {
            time_to_live: periods.time_to_live.map_or(NEVER, nanos),
            time_to_idle: periods.time_to_idle.map_or(NEVER, nanos),
            refresh_after: periods.refresh_after.map_or(NEVER, nanos),
            refreshes: periods.refresh_after.is_some() || periods.values_have_periods,
            is_in_use: AtomicBool::new(periods.apply_to_every_entry()),
            clock,
            stale_window: periods.stale_if_error.map_or(0, nanos),
            load_patience: periods.load_patience.map_or(NEVER, nanos),
            jitter: (periods.jitter * u64::MAX as f64) as u64,
            stale_hits: CachePadded::default(),
            periods,
        }
    }

    #[inline]
    pub fn keeps_stale(&self) -> bool {
        self.stale_window > 0
    }

    pub fn has_jitter(&self) -> bool {
        self.jitter > 0
    }

    pub fn count_stale_hits(&self, hits: u64) {
        self.stale_hits.fetch_add(hits, Relaxed);
    }

    pub fn stale_hits(&self) -> u64 {
        self.stale_hits.load(Relaxed)
    }

    /// When a time to live that begins now ends.
    pub fn end_after(&self, time_to_live: Duration) -> Nanos {
        self.start_using();
        self.now().saturating_add(nanos(time_to_live))
    }

    /// The time until a deadline, if it is one and has not come.
    pub fn time_until(&self, deadline: Nanos) -> Option<Duration> {
        let left = (deadline != NEVER).then(|| deadline.saturating_sub(self.clock.now()))?;
        (left > 0).then(|| Duration::from_nanos(left))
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
        self.refreshes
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
