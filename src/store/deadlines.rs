//! Each entry's deadline.
//!
//! An entry is *live* until its time to live or to idle ends. Under `stale_if_error`, one whose time to live
//! has ended is *stale* for a while: it stays, but only a failed load sees it. After that it is *dead*.

use std::sync::Arc;

use super::counting::Counting;
use super::expiry::{Expiry, Jitter, Lifetime, Renewal};
use super::options::Attributes;
use super::retries::Retries;
use crate::clock::{NEVER, Nanos};
use crate::cpu::prefetch;
use crate::slots::{BitSet, Move, Slot, get_or_grow, truncate};
use crate::sync::AtomicU64;
use crate::sync::Ordering::Relaxed;

/// The entries' deadlines, which readers see. It is empty until an entry has one.
#[repr(C)]
pub struct Deadlines {
    /// When each entry idles out, or without a time to idle when it dies. `NEVER` for a vacant slot.
    /// Relaxed: it guards no memory, and the shard's lock orders readers with writers.
    deadlines: Vec<AtomicU64>,
    expiry: Arc<Expiry>,
    /// The end of each time to live. Empty where that is the deadline.
    ends: Vec<Nanos>,
    extras: Option<Box<Extras>>,
}

/// What most caches never need.
#[derive(Default)]
struct Extras {
    /// The entries that have a lifetime of their own.
    own: BitSet,
    retries: Retries,
    jitter: Jitter,
}

impl Deadlines {
    pub fn new(expiry: Arc<Expiry>) -> Self {
        let extras = (expiry.refreshes() || expiry.has_jitter()).then(Box::default);
        Self { deadlines: Vec::new(), ends: Vec::new(), extras, expiry }
    }

    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.deadlines.is_empty()
    }

    #[inline]
    pub(super) fn prefetch(&self, slot: Slot) {
        self.deadlines.get(slot.index()).into_iter().for_each(prefetch);
    }

    #[inline]
    fn deadline(&self, slot: Slot) -> Nanos {
        self.deadlines.get(slot.index()).map_or(NEVER, |deadline| deadline.load(Relaxed))
    }

    /// A use starts the entry's time to idle again.
    #[inline(always)]
    pub fn is_live(&self, slot: Slot, counting: Counting) -> bool {
        match self.deadline(slot) {
            NEVER => true,
            deadline if self.ends.is_empty() => self.expiry.clock.is_before(deadline),
            _ => self.is_before(self.ends[slot.index()], slot, counting),
        }
    }

    #[inline]
    pub fn is_stale(&self, slot: Slot, counting: Counting) -> bool {
        self.has_outlived(slot) && self.is_before(self.end_of_window(self.ends[slot.index()]), slot, counting)
    }

    /// Whether the entry's time to live has ended, in a cache that keeps stale entries.
    #[inline]
    pub(super) fn has_outlived(&self, slot: Slot) -> bool {
        self.ends.get(slot.index()).is_some_and(|&end| self.expiry.keeps_stale() && self.expiry.has_come(end))
    }

    /// Whether `end` has yet to come, and the entry has not idled out.
    #[inline(never)]
    fn is_before(&self, end: Nanos, slot: Slot, counting: Counting) -> bool {
        if self.expiry.time_to_idle == NEVER {
            return self.expiry.clock.is_before(end);
        }
        let now = self.expiry.clock.now();
        let renewed = self.end_of_idling(now);
        let next = |deadline: Nanos| match counting {
            // Zeroed, so that a reader with an older `now` cannot revive what we have seen dead.
            _ if deadline <= now => (deadline > 0).then_some(0),
            Counting::Use => (renewed > deadline && now < end).then_some(renewed),
            Counting::Peek => None,
        };
        let (Ok(deadline) | Err(deadline)) =
            self.deadlines[slot.index()].fetch_update(Relaxed, Relaxed, next);
        now < deadline.min(end)
    }

    fn end_of_idling(&self, now: Nanos) -> Nanos {
        now.saturating_add(self.expiry.time_to_idle).min(NEVER - 1)
    }

    #[inline]
    fn end_of_window(&self, end: Nanos) -> Nanos {
        end.saturating_add(self.expiry.stale_window).min(NEVER - 1).max(end)
    }

    /// The first moment at which the entry is dead.
    #[inline]
    pub(super) fn of(&self, slot: Slot) -> Nanos {
        let deadline = self.deadline(slot);
        self.ends.get(slot.index()).map_or(deadline, |&end| deadline.min(self.end_of_window(end)))
    }

    /// The first moment at which the entry is not live.
    #[inline]
    pub fn live_until(&self, slot: Slot) -> Nanos {
        let deadline = self.deadline(slot);
        self.ends.get(slot.index()).map_or(deadline, |&end| deadline.min(end))
    }

    /// When the entry's time to live ends, however much it is used.
    pub fn end_of_life(&self, slot: Slot) -> Nanos {
        self.ends.get(slot.index()).copied().unwrap_or_else(|| self.deadline(slot))
    }

    /// Starts a new lifetime. Returns when the entry dies, if that is sooner than it was.
    #[inline(always)]
    pub(super) fn start(&mut self, slot: Slot, attributes: Attributes, now: Nanos) -> Option<Nanos> {
        let Attributes { lifetime, refresh_after, .. } = attributes;
        let end = lifetime.end(now);
        match self.deadlines.get(slot.index()) {
            Some(deadline) if self.extras.is_none() && self.ends.is_empty() && !lifetime.is_own() => {
                let old = deadline.load(Relaxed);
                deadline.store(end, Relaxed);
                (end < old).then_some(end)
            }
            _ => Some(self.start_in_full(slot, lifetime, refresh_after, now)),
        }
    }

    #[inline(never)]
    fn start_in_full(&mut self, slot: Slot, lifetime: Lifetime, period: Nanos, now: Nanos) -> Nanos {
        self.forget(slot);
        let mut end = lifetime.end(now);
        if lifetime.is_own() {
            self.extras.get_or_insert_default().own.insert(slot.index());
        }
        if let Some(Extras { retries, jitter, .. }) = self.extras.as_deref_mut() {
            let mut after = |length| now.saturating_add(jitter.shorten(length, &self.expiry));
            end = lifetime.length().map_or(end, &mut after);
            if self.expiry.refreshes() {
                retries.start(slot, period, after(period), &self.expiry);
            }
        }
        self.set(slot, end, self.end_of_idling(now))
    }

    /// Gives a live entry a time to live of its own. Returns when it dies.
    pub(super) fn set_end_of_life(&mut self, slot: Slot, end: Nanos) -> Nanos {
        self.extras.get_or_insert_default().own.insert(slot.index());
        self.set(slot, end, self.deadline(slot))
    }

    fn set(&mut self, slot: Slot, end: Nanos, end_of_idling: Nanos) -> Nanos {
        let idles = self.expiry.time_to_idle != NEVER;
        let deadline = if idles { end_of_idling } else { self.end_of_window(end) };
        if deadline != NEVER || slot.index() < self.deadlines.len() {
            *get_or_grow(&mut self.deadlines, slot, || AtomicU64::new(NEVER)) = AtomicU64::new(deadline);
            if idles || self.expiry.keeps_stale() {
                *get_or_grow(&mut self.ends, slot, || NEVER) = end;
            }
        }
        self.of(slot)
    }

    #[inline]
    pub(super) fn forget(&mut self, slot: Slot) {
        if let Some(deadline) = self.deadlines.get_mut(slot.index()) {
            *deadline = AtomicU64::new(NEVER);
            self.ends.get_mut(slot.index()).into_iter().for_each(|end| *end = NEVER);
        }
        if let Some(Extras { own, retries, .. }) = self.extras.as_deref_mut() {
            retries.forget_failures(slot);
            if own.contains(slot.index()) {
                own.remove(slot.index());
            }
        }
    }

    /// What an update of a live entry keeps of its lifetime.
    pub(super) fn kept_lifetime(&self, slot: Slot, renewal: Renewal) -> Option<Lifetime> {
        let end = || self.end_of_life(slot);
        match renewal {
            Renewal::UnlessOwn | Renewal::Never if self.is_own(slot) => Some(Lifetime::OwnUntil(end())),
            Renewal::Never if self.expiry.is_in_use() => Some(Lifetime::Until(end())),
            _ => None,
        }
    }

    pub(super) fn expiry(&self) -> &Expiry {
        &self.expiry
    }

    #[inline]
    fn retries(&self) -> Option<&Retries> {
        self.extras.as_ref().map(|extras| &extras.retries)
    }

    #[inline]
    pub fn is_refresh_due(&self, slot: Slot) -> bool {
        self.retries().is_some_and(|retries| self.expiry.has_come(retries.refresh_at(slot)))
    }

    /// Spares other callers the lock, until they might have to refresh the entry after all.
    pub fn note_refresh(&self, slot: Slot, now: Nanos) {
        if let Some(retries) = self.retries() {
            let wait = retries.period(slot, &self.expiry).min(self.expiry.load_patience);
            retries.set_refresh_at(slot, now.saturating_add(wait));
        }
    }

    pub fn make_refresh_due(&self, slot: Slot) {
        self.retries().inspect(|retries| retries.set_refresh_at(slot, 0));
    }

    /// For a live entry whose refresh has failed.
    pub fn postpone_refresh(&mut self, slot: Slot) {
        self.extras.get_or_insert_default().retries.postpone_refresh(slot, self.expiry.now(), &self.expiry);
    }

    /// For a stale entry whose load has failed.
    pub fn pause_loads(&mut self, slot: Slot) {
        self.extras.get_or_insert_default().retries.pause_loads(slot, self.expiry.now(), &self.expiry);
    }

    pub fn are_loads_paused(&self, slot: Slot) -> bool {
        self.retries().is_some_and(|retries| self.expiry.now() < retries.paused_until(slot))
    }

    pub(super) fn relocate(&mut self, moved: Move) {
        moved.apply(&mut self.deadlines, AtomicU64::new(NEVER));
        moved.apply(&mut self.ends, NEVER);
        if let Some(Extras { own, retries, .. }) = self.extras.as_deref_mut() {
            retries.relocate(moved, &self.expiry);
            if own.contains(moved.from.index()) {
                own.remove(moved.from.index());
                own.insert(moved.to.index());
            }
        }
    }

    pub(super) fn truncate(&mut self, extent: usize) {
        truncate(&mut self.deadlines, extent);
        truncate(&mut self.ends, extent);
        if let Some(Extras { own, retries, .. }) = self.extras.as_deref_mut() {
            own.truncate(extent);
            retries.truncate(extent);
        }
    }

    fn is_own(&self, slot: Slot) -> bool {
        self.extras.as_ref().is_some_and(|extras| extras.own.contains(slot.index()))
    }

    /// Leaves empty columns behind.
    pub(super) fn take(&mut self) -> Self {
        std::mem::replace(self, Self::new(Arc::clone(&self.expiry)))
    }
}

/// When things come due for one entry. Each is `NEVER` unless the entry has it.
#[cfg(feature = "serde")]
#[derive(Clone, Copy, PartialEq)]
pub struct Times {
    pub end_of_life: Nanos,
    /// Whether that is from a lifetime of the entry's own.
    pub is_own: bool,
    pub end_of_idling: Nanos,
    pub refresh: Nanos,
}

#[cfg(feature = "serde")]
impl Times {
    pub const NONE: Self = Self { end_of_life: NEVER, is_own: false, end_of_idling: NEVER, refresh: NEVER };

    /// Changes those that are set.
    pub fn map(self, change: impl Fn(Nanos) -> Nanos) -> Self {
        let [end_of_life, end_of_idling, refresh] = [self.end_of_life, self.end_of_idling, self.refresh]
            .map(|time| if time == NEVER { NEVER } else { change(time) });
        Self { end_of_life, end_of_idling, refresh, ..self }
    }
}

#[cfg(feature = "serde")]
impl Deadlines {
    pub fn times(&self, slot: Slot) -> Times {
        Times {
            end_of_life: self.end_of_life(slot),
            is_own: self.is_own(slot),
            end_of_idling: if self.expiry.time_to_idle == NEVER { NEVER } else { self.deadline(slot) },
            refresh: self.retries().map_or(NEVER, |retries| retries.refresh_at(slot)),
        }
    }

    /// For a lifetime that has just been started, but began earlier.
    pub(super) fn bring_forward(&mut self, slot: Slot, times: Times) {
        let deadline = self.deadline(slot).min(times.end_of_idling);
        self.deadlines.get(slot.index()).inspect(|time| time.store(deadline, Relaxed));
        self.retries()
            .inspect(|retries| retries.set_refresh_at(slot, retries.refresh_at(slot).min(times.refresh)));
    }
}
