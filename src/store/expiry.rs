//! Lifetimes: the cache's settings for them, and each entry's deadline.

use std::sync::Arc;
use std::time::Duration;

use super::Counting;
use crate::clock::Clock;
use crate::cpu::prefetch;
use crate::slots::{Slot, cover};
use crate::sync::Ordering::Relaxed;
use crate::sync::{AtomicBool, AtomicU64};

/// A moment or a span. It saturates at [`NEVER`], after 584 years.
pub type Nanos = u64;
pub const NEVER: Nanos = u64::MAX;

#[inline]
pub fn nanos(duration: Duration) -> Nanos {
    duration.as_secs().saturating_mul(1_000_000_000).saturating_add(duration.subsec_nanos().into())
}

pub struct Expiry {
    pub(super) time_to_live: Nanos,
    pub(super) time_to_idle: Nanos,
    /// Relaxed: it is set before the first deadline is, and a shard's lock orders it with that.
    is_in_use: AtomicBool,
    clock: Box<dyn Clock>,
}

impl Expiry {
    pub fn new(to_live: Option<Duration>, to_idle: Option<Duration>, clock: Box<dyn Clock>) -> Self {
        Self {
            time_to_live: to_live.map_or(NEVER, nanos),
            time_to_idle: to_idle.map_or(NEVER, nanos),
            is_in_use: AtomicBool::new(to_live.is_some() || to_idle.is_some()),
            clock,
        }
    }

    pub(super) fn start_using(&self) {
        if !self.is_in_use() {
            self.is_in_use.store(true, Relaxed);
        }
    }

    #[inline]
    pub fn is_in_use(&self) -> bool {
        self.is_in_use.load(Relaxed)
    }

    /// The time, or 0 without a look at the clock if nothing has ever had a lifetime.
    #[inline]
    pub fn now(&self) -> Nanos {
        if self.is_in_use() { self.read_clock() } else { 0 }
    }

    #[inline]
    fn read_clock(&self) -> Nanos {
        nanos(self.clock.now()).min(NEVER - 1)
    }
}

/// The entries' deadlines, which readers see. It is empty until an entry has one.
pub struct Deadlines {
    /// The first moment at which each entry is dead. Readers move it under a time to idle.
    /// Relaxed: it guards no memory, and the shard's lock orders readers with writers.
    deadlines: Vec<AtomicU64>,
    /// Under a time to idle, the end of each time to live, past which no use moves the deadline.
    latest: Vec<Nanos>,
    expiry: Arc<Expiry>,
}

impl Deadlines {
    pub fn new(expiry: Arc<Expiry>) -> Self {
        Self { deadlines: Vec::new(), latest: Vec::new(), expiry }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.deadlines.is_empty()
    }

    /// Reads the clock while the slot's deadline is being fetched.
    #[inline]
    pub fn now_for(&self, slot: Slot) -> Nanos {
        self.deadlines.get(slot.index()).inspect(|deadline| prefetch(*deadline));
        self.expiry.read_clock()
    }

    /// Whether the entry has not expired. A use starts its time to idle again. The clock is read if
    /// it has to be and `now` is not known.
    #[inline]
    pub fn is_live(&self, slot: Slot, counting: Counting, now: Option<Nanos>) -> bool {
        let now = || now.unwrap_or_else(|| self.expiry.read_clock());
        match self.of(slot) {
            NEVER => true,
            deadline if self.latest.is_empty() => now() < deadline,
            _ => self.check_idling(slot, counting, now()),
        }
    }

    fn check_idling(&self, slot: Slot, counting: Counting, now: Nanos) -> bool {
        let renewed = now.saturating_add(self.expiry.time_to_idle).min(self.latest[slot.index()]);
        let next = |deadline: Nanos| match counting {
            // Zeroed, so that a reader with an older `now` cannot revive what we have seen dead.
            _ if deadline <= now => (deadline > 0).then_some(0),
            Counting::Use => (renewed > deadline).then_some(renewed),
            Counting::Peek => None,
        };
        let (Ok(deadline) | Err(deadline)) =
            self.deadlines[slot.index()].fetch_update(Relaxed, Relaxed, next);
        now < deadline
    }

    #[inline]
    pub fn of(&self, slot: Slot) -> Nanos {
        self.deadlines.get(slot.index()).map_or(NEVER, |deadline| deadline.load(Relaxed))
    }

    /// Starts a new lifetime, and returns its deadline.
    pub fn start(&mut self, slot: Slot, time_to_live: Nanos, now: Nanos) -> Nanos {
        let latest = now.saturating_add(time_to_live);
        let deadline = now.saturating_add(self.expiry.time_to_idle).min(latest);
        if deadline != NEVER || slot.index() < self.deadlines.len() {
            *cover(&mut self.deadlines, slot, || AtomicU64::new(NEVER)) = AtomicU64::new(deadline);
            if self.expiry.time_to_idle != NEVER {
                *cover(&mut self.latest, slot, || NEVER) = latest;
            }
        }
        deadline
    }

    /// Leaves empty columns behind.
    pub fn take(&mut self) -> Self {
        std::mem::replace(self, Self::new(Arc::clone(&self.expiry)))
    }
}
