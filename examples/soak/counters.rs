//! The soak's own account of what has happened.

use std::sync::LazyLock;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

pub static COUNTERS: LazyLock<Counters> = LazyLock::new(Counters::default);

/// Relaxed, so that it orders nothing that the cache should be ordering itself.
#[derive(Default)]
pub struct Count(AtomicU64);

impl Count {
    pub fn add_one(&self) {
        self.0.fetch_add(1, Relaxed);
    }

    pub fn subtract_one(&self) {
        self.0.fetch_sub(1, Relaxed);
    }

    pub fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }

    pub fn take(&self) -> u64 {
        self.0.swap(0, Relaxed)
    }
}

#[derive(Default)]
pub struct Counters {
    pub operations: Count,
    pub panics: Count,
    pub cancelled_loads: Count,
    pub live_keys: Count,
    pub live_values: Count,
    pub reported_twice: Count,
    pub reported_under_wrong_key: Count,
    pub never_reported: Count,
    pub round: RoundCounters,
}

/// Each audit takes these, so that they start again from 0.
#[derive(Default)]
pub struct RoundCounters {
    pub lookups_begun: Count,
    pub lookups_ended: Count,
    pub loaders_begun: Count,
    /// Of calls that panicked, and so did not say whether they count as loads.
    pub possible_loads: Count,
    pub evicted: Count,
    pub expired: Count,
    pub rejected: Count,
    pub removed: Count,
}
