//! Lifetimes: the cache's settings for them, and each entry's deadline.

use std::sync::Arc;
use std::time::Duration;

use super::Counting;
use crate::clock::{NEVER, Nanos, TimeSource, nanos};
use crate::cpu::prefetch;
use crate::error::ConfigError;
use crate::slots::{BitSet, Move, Slot, cover, truncate};
use crate::sync::Ordering::Relaxed;
use crate::sync::{AtomicBool, AtomicU64};

/// When a value expires, unless it idles out before.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Lifetime {
    /// This long after it is stored, by the cache's settings.
    Usual(Nanos),
    /// The same, for this entry alone. An update keeps the deadline.
    Own(Nanos),
    /// At a deadline of its own that an update has kept.
    OwnUntil(Nanos),
}

impl Lifetime {
    #[inline]
    fn end(self, now: Nanos) -> Nanos {
        match self {
            Self::Usual(length) | Self::Own(length) => now.saturating_add(length),
            Self::OwnUntil(end) => end,
        }
    }

    #[inline]
    pub fn is_zero(self) -> bool {
        self.end(0) == 0
    }
}

pub struct Expiry {
    pub(super) time_to_live: Nanos,
    pub(super) time_to_idle: Nanos,
    /// Relaxed: it is set before the first deadline is, and a shard's lock orders it with that.
    is_in_use: AtomicBool,
    clock: TimeSource,
}

impl Expiry {
    pub fn new(to_live: Option<Duration>, to_idle: Option<Duration>, clock: TimeSource) -> Self {
        Self {
            time_to_live: to_live.map_or(NEVER, nanos),
            time_to_idle: to_idle.map_or(NEVER, nanos),
            is_in_use: AtomicBool::new(to_live.is_some() || to_idle.is_some()),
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
    pub fn has_come(&self, deadline: Nanos) -> bool {
        deadline != NEVER && !self.clock.is_before(deadline)
    }

    /// The time, or 0 without a look at the clock if nothing has ever had a lifetime.
    #[inline]
    pub fn now(&self) -> Nanos {
        if self.is_in_use() { self.clock.now() } else { 0 }
    }
}

/// The entries' deadlines, which readers see. It is empty until an entry has one.
#[repr(C)]
pub struct Deadlines {
    /// The first moment at which each entry is dead, and `NEVER` for a vacant slot.
    /// Readers move it under a time to idle.
    /// Relaxed: it guards no memory, and the shard's lock orders readers with writers.
    deadlines: Vec<AtomicU64>,
    expiry: Arc<Expiry>,
    /// Under a time to idle, the end of each time to live, past which no use moves the deadline.
    latest: Vec<Nanos>,
    /// The entries that have a lifetime of their own.
    own: Option<Box<BitSet>>,
}

impl Deadlines {
    pub fn new(expiry: Arc<Expiry>) -> Self {
        Self { deadlines: Vec::new(), latest: Vec::new(), own: None, expiry }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.deadlines.is_empty()
    }

    #[inline]
    pub fn prefetch(&self, slot: Slot) {
        self.deadlines.get(slot.index()).into_iter().for_each(prefetch);
    }

    /// Whether the entry has not expired. A use starts its time to idle again.
    #[inline(always)]
    pub fn is_live(&self, slot: Slot, counting: Counting) -> bool {
        match self.of(slot) {
            NEVER => true,
            deadline if self.latest.is_empty() => self.expiry.clock.is_before(deadline),
            _ => self.check_idling(slot, counting),
        }
    }

    #[inline(never)]
    fn check_idling(&self, slot: Slot, counting: Counting) -> bool {
        let now = self.expiry.clock.now();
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
    #[inline]
    pub fn start(&mut self, slot: Slot, lifetime: Lifetime, now: Nanos) -> Nanos {
        match lifetime {
            Lifetime::Usual(_) => self.disown(slot),
            _ => self.own.get_or_insert_default().insert(slot.index()),
        }
        let latest = lifetime.end(now);
        let deadline = now.saturating_add(self.expiry.time_to_idle).min(latest);
        if deadline != NEVER || slot.index() < self.deadlines.len() {
            *cover(&mut self.deadlines, slot, || AtomicU64::new(NEVER)) = AtomicU64::new(deadline);
            if self.expiry.time_to_idle != NEVER {
                *cover(&mut self.latest, slot, || NEVER) = latest;
            }
        }
        deadline
    }

    #[inline]
    pub fn forget(&mut self, slot: Slot) {
        if let Some(deadline) = self.deadlines.get_mut(slot.index()) {
            *deadline = AtomicU64::new(NEVER);
        }
        self.disown(slot);
    }

    /// What an update of a live entry keeps of its lifetime.
    pub fn own_lifetime(&self, slot: Slot) -> Option<Lifetime> {
        let end = || self.latest.get(slot.index()).copied().unwrap_or_else(|| self.of(slot));
        self.is_own(slot).then(|| Lifetime::OwnUntil(end()))
    }

    pub fn relocate(&mut self, moved: Move) {
        moved.apply(&mut self.deadlines, AtomicU64::new(NEVER));
        moved.apply(&mut self.latest, NEVER);
        if let Some(own) = self.own.as_mut().filter(|own| own.contains(moved.from.index())) {
            own.remove(moved.from.index());
            own.insert(moved.to.index());
        }
    }

    pub fn truncate(&mut self, extent: usize) {
        truncate(&mut self.deadlines, extent);
        truncate(&mut self.latest, extent);
        self.own.iter_mut().for_each(|own| own.truncate(extent));
    }

    fn is_own(&self, slot: Slot) -> bool {
        self.own.as_ref().is_some_and(|own| own.contains(slot.index()))
    }

    #[inline]
    fn disown(&mut self, slot: Slot) {
        if let Some(own) = self.own.as_mut().filter(|own| own.contains(slot.index())) {
            own.remove(slot.index());
        }
    }

    /// Leaves empty columns behind.
    pub fn take(&mut self) -> Self {
        std::mem::replace(self, Self::new(Arc::clone(&self.expiry)))
    }
}
