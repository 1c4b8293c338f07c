//! When each entry may next be loaded again: its refresh, and the pauses after failures.

use std::collections::BTreeMap;

use super::expiry::Expiry;
use crate::clock::{NEVER, Nanos};
use crate::slots::{Move, Slot, get_or_grow, truncate};
use crate::sync::AtomicU64;
use crate::sync::Ordering::Relaxed;

/// The first pause is this many doublings short of the longest.
const DOUBLINGS: u8 = 4;

#[derive(Default)]
pub struct Retries {
    /// Relaxed: readers take it as a hint, and the holder of the shard's mutex decides.
    refresh_at: Vec<AtomicU64>,
    /// Empty unless values have periods of their own.
    periods: Vec<Nanos>,
    failures: BTreeMap<usize, Failures>,
}

/// Those since the value was stored.
#[derive(Clone, Copy, Default)]
struct Failures {
    while_live: u8,
    while_stale: u8,
    paused_until: Nanos,
}

/// Counts a failure, and gives the pause that follows it.
fn next_pause(failures: &mut u8, longest: Nanos) -> Nanos {
    let pause = longest >> DOUBLINGS.saturating_sub(*failures);
    *failures = failures.saturating_add(1);
    pause
}

impl Retries {
    pub fn start(&mut self, slot: Slot, period: Nanos, due: Nanos, expiry: &Expiry) {
        *get_or_grow(&mut self.refresh_at, slot, || AtomicU64::new(NEVER)) = AtomicU64::new(due);
        if period != expiry.refresh_after || slot.index() < self.periods.len() {
            *get_or_grow(&mut self.periods, slot, || expiry.refresh_after) = period;
        }
    }

    #[inline]
    pub fn forget_failures(&mut self, slot: Slot) {
        if !self.failures.is_empty() {
            self.failures.remove(&slot.index());
        }
    }

    #[inline]
    pub fn refresh_at(&self, slot: Slot) -> Nanos {
        self.refresh_at.get(slot.index()).map_or(NEVER, |due| due.load(Relaxed))
    }

    pub fn set_refresh_at(&self, slot: Slot, time: Nanos) {
        self.refresh_at.get(slot.index()).inspect(|due| due.store(time, Relaxed));
    }

    pub fn period(&self, slot: Slot, expiry: &Expiry) -> Nanos {
        self.periods.get(slot.index()).copied().unwrap_or(expiry.refresh_after)
    }

    pub fn postpone_refresh(&mut self, slot: Slot, now: Nanos, expiry: &Expiry) {
        let period = self.period(slot, expiry);
        let pause = next_pause(&mut self.failures.entry(slot.index()).or_default().while_live, period);
        self.set_refresh_at(slot, now.saturating_add(pause));
    }

    pub fn pause_loads(&mut self, slot: Slot, now: Nanos, expiry: &Expiry) {
        let failures = self.failures.entry(slot.index()).or_default();
        // Loads that overlap fail for one reason.
        if failures.paused_until <= now {
            failures.paused_until =
                now.saturating_add(next_pause(&mut failures.while_stale, expiry.stale_window));
        }
    }

    pub fn paused_until(&self, slot: Slot) -> Nanos {
        self.failures.get(&slot.index()).map_or(0, |failures| failures.paused_until)
    }

    pub fn relocate(&mut self, moved: Move, expiry: &Expiry) {
        moved.apply(&mut self.refresh_at, AtomicU64::new(NEVER));
        if moved.to.index() < self.periods.len() {
            self.periods[moved.to.index()] = self.period(moved.from, expiry);
        }
        let failures = self.failures.remove(&moved.from.index());
        self.failures.extend(failures.map(|failures| (moved.to.index(), failures)));
    }

    pub fn truncate(&mut self, extent: usize) {
        truncate(&mut self.refresh_at, extent);
        truncate(&mut self.periods, extent);
    }
}
