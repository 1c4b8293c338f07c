//! Each entry's deadline, and when it is due for a refresh.

use std::sync::Arc;

use super::counting::Counting;
use super::expiry::{Expiry, Lifetime, Renewal};
use crate::clock::{NEVER, Nanos};
use crate::cpu::prefetch;
use crate::slots::{BitSet, Move, Slot, get_or_grow, truncate};
use crate::sync::AtomicU64;
use crate::sync::Ordering::Relaxed;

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
    extras: Option<Box<Extras>>,
}

/// What most caches never need.
#[derive(Default)]
struct Extras {
    /// The entries that have a lifetime of their own.
    own: BitSet,
    /// When each entry is next to be refreshed. Relaxed, as it only picks one of the readers.
    refresh_at: Vec<AtomicU64>,
}

impl Deadlines {
    pub fn new(expiry: Arc<Expiry>) -> Self {
        Self { deadlines: Vec::new(), latest: Vec::new(), extras: None, expiry }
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
    #[inline(always)]
    pub fn start(&mut self, slot: Slot, lifetime: Lifetime, now: Nanos) -> Nanos {
        match lifetime {
            Lifetime::Usual(_) | Lifetime::Until(_) => self.clear_own_lifetime(slot),
            Lifetime::Own(_) | Lifetime::OwnUntil(_) => {
                self.extras.get_or_insert_default().own.insert(slot.index())
            }
        }
        if self.expiry.refreshes() {
            let refresh_at = AtomicU64::new(now.saturating_add(self.expiry.refresh_after));
            *get_or_grow(&mut self.extras.get_or_insert_default().refresh_at, slot, || {
                AtomicU64::new(NEVER)
            }) = refresh_at;
        }
        let latest = lifetime.end(now);
        let deadline = now.saturating_add(self.expiry.time_to_idle).min(latest);
        if deadline != NEVER || slot.index() < self.deadlines.len() {
            *get_or_grow(&mut self.deadlines, slot, || AtomicU64::new(NEVER)) = AtomicU64::new(deadline);
            if self.expiry.time_to_idle != NEVER {
                *get_or_grow(&mut self.latest, slot, || NEVER) = latest;
            }
        }
        deadline
    }

    #[inline]
    pub fn forget(&mut self, slot: Slot) {
        if let Some(deadline) = self.deadlines.get_mut(slot.index()) {
            *deadline = AtomicU64::new(NEVER);
        }
        self.clear_own_lifetime(slot);
    }

    /// When the entry's time to live ends, however much it is used.
    pub fn end_of_life(&self, slot: Slot) -> Nanos {
        self.latest.get(slot.index()).copied().unwrap_or_else(|| self.of(slot))
    }

    /// What an update of a live entry keeps of its lifetime.
    pub fn kept_lifetime(&self, slot: Slot, renewal: Renewal) -> Option<Lifetime> {
        let end = || self.end_of_life(slot);
        match renewal {
            Renewal::UnlessOwn | Renewal::Never if self.is_own(slot) => Some(Lifetime::OwnUntil(end())),
            Renewal::Never if self.expiry.is_in_use() => Some(Lifetime::Until(end())),
            _ => None,
        }
    }

    /// Whether the entry is due for a refresh. If so, no other caller is told for another period.
    pub fn take_refresh(&self, slot: Slot) -> bool {
        let Some(refresh_at) = self.extras.as_ref().and_then(|extras| extras.refresh_at.get(slot.index()))
        else {
            return false;
        };
        let due = refresh_at.load(Relaxed);
        self.expiry.has_come(due) && {
            let next = self.expiry.clock.now().saturating_add(self.expiry.refresh_after);
            refresh_at.compare_exchange(due, next, Relaxed, Relaxed).is_ok()
        }
    }

    pub fn relocate(&mut self, moved: Move) {
        moved.apply(&mut self.deadlines, AtomicU64::new(NEVER));
        moved.apply(&mut self.latest, NEVER);
        if let Some(Extras { own, refresh_at }) = self.extras.as_deref_mut() {
            moved.apply(refresh_at, AtomicU64::new(NEVER));
            if own.contains(moved.from.index()) {
                own.remove(moved.from.index());
                own.insert(moved.to.index());
            }
        }
    }

    pub fn truncate(&mut self, extent: usize) {
        truncate(&mut self.deadlines, extent);
        truncate(&mut self.latest, extent);
        if let Some(Extras { own, refresh_at }) = self.extras.as_deref_mut() {
            own.truncate(extent);
            truncate(refresh_at, extent);
        }
    }

    fn is_own(&self, slot: Slot) -> bool {
        self.extras.as_ref().is_some_and(|extras| extras.own.contains(slot.index()))
    }

    #[inline]
    fn clear_own_lifetime(&mut self, slot: Slot) {
        if let Some(extras) = self.extras.as_mut().filter(|extras| extras.own.contains(slot.index())) {
            extras.own.remove(slot.index());
        }
    }

    /// Leaves empty columns behind.
    pub fn take(&mut self) -> Self {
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
        let refresh = self.extras.as_ref().and_then(|extras| extras.refresh_at.get(slot.index()));
        Times {
            end_of_life: self.end_of_life(slot),
            is_own: self.is_own(slot),
            end_of_idling: if self.latest.is_empty() { NEVER } else { self.of(slot) },
            refresh: refresh.map_or(NEVER, |refresh| refresh.load(Relaxed)),
        }
    }

    /// For a lifetime that has just been started, but began earlier.
    pub fn bring_forward(&mut self, slot: Slot, times: Times) {
        let refresh = self.extras.as_ref().and_then(|extras| extras.refresh_at.get(slot.index()));
        for (time, earlier) in
            [(self.deadlines.get(slot.index()), times.end_of_idling), (refresh, times.refresh)]
        {
            time.inspect(|time| time.store(time.load(Relaxed).min(earlier), Relaxed));
        }
    }
}
