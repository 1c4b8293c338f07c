//! How long the copies that came through one connection may be served.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::Instant;

/// Each answered heartbeat extends it, since every earlier invalidation has then arrived. A hit checks it, so
/// the bound on staleness holds even while no task gets to run.
pub struct Lease {
    origin: Instant,
    /// In nanoseconds since the origin.
    ends: AtomicU64,
    /// Relaxed: it guards no memory, and the bound does not rely on it.
    is_revoked: AtomicBool,
}

impl Lease {
    pub fn new() -> Self {
        Self { origin: Instant::now(), ends: AtomicU64::new(0), is_revoked: AtomicBool::new(false) }
    }

    /// Acquire, with the Release below: whoever sees the extension sees the removals that came before it.
    pub fn holds_at(&self, now: Instant) -> bool {
        self.nanos(now) < self.ends.load(Acquire) && !self.is_revoked()
    }

    pub fn extend_to(&self, end: Instant) {
        self.ends.store(self.nanos(end), Release);
    }

    /// For good.
    pub fn revoke(&self) {
        self.is_revoked.store(true, Relaxed);
    }

    pub fn is_revoked(&self) -> bool {
        self.is_revoked.load(Relaxed)
    }

    fn nanos(&self, time: Instant) -> u64 {
        time.saturating_duration_since(self.origin).as_nanos() as u64
    }
}
