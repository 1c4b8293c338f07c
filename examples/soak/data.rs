//! Keys and values that count themselves, and panic when a panic is due.

use std::hash::{Hash, Hasher};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use crate::counters::COUNTERS;
use crate::panics::panic_if_due;

pub struct Key(u32);

impl Key {
    pub fn new(number: u32) -> Self {
        COUNTERS.live_keys.add_one();
        Self(number)
    }

    pub fn number(&self) -> u32 {
        self.0
    }
}

impl Clone for Key {
    fn clone(&self) -> Self {
        panic_if_due();
        Self::new(self.0)
    }
}

impl Hash for Key {
    fn hash<H: Hasher>(&self, state: &mut H) {
        panic_if_due();
        // Pairs of keys collide, so that `Eq` has to tell them apart.
        (self.0 / 2).hash(state);
    }
}

impl PartialEq for Key {
    fn eq(&self, other: &Self) -> bool {
        panic_if_due();
        self.0 == other.0
    }
}

impl Eq for Key {}

impl Drop for Key {
    fn drop(&mut self) {
        COUNTERS.live_keys.subtract_one();
        panic_if_due();
    }
}

/// What the clones of a value share.
pub struct SharedState {
    pub key: u32,
    pub weight: u64,
    is_report_due: AtomicBool,
    is_reported: AtomicBool,
}

impl SharedState {
    /// The value is known to have reached a cache that has a listener.
    pub fn expect_report(&self) {
        self.is_report_due.store(true, Relaxed);
    }

    /// Counts faults instead of panicking, as the maintenance task swallows panics.
    pub fn note_report(&self, key: &Key) {
        if self.is_reported.swap(true, Relaxed) {
            COUNTERS.reported_twice.add_one();
        }
        if key.0 != self.key {
            COUNTERS.reported_under_wrong_key.add_one();
        }
    }

    pub fn is_reported(&self) -> bool {
        self.is_reported.load(Relaxed)
    }
}

impl Drop for SharedState {
    fn drop(&mut self) {
        if *self.is_report_due.get_mut() && !self.is_reported() {
            COUNTERS.never_reported.add_one();
        }
    }
}

pub struct Value(pub Arc<SharedState>);

impl Value {
    pub fn new(key: u32, weight: u64) -> Self {
        Self::of(Arc::new(SharedState {
            key,
            weight,
            is_report_due: false.into(),
            is_reported: false.into(),
        }))
    }

    fn of(shared: Arc<SharedState>) -> Self {
        COUNTERS.live_values.add_one();
        Self(shared)
    }

    #[track_caller]
    pub fn assert_belongs_to(&self, key: u32) {
        assert_eq!(self.0.key, key, "the value is another key's");
    }
}

impl Clone for Value {
    fn clone(&self) -> Self {
        panic_if_due();
        Self::of(Arc::clone(&self.0))
    }
}

impl Drop for Value {
    fn drop(&mut self) {
        COUNTERS.live_values.subtract_one();
        panic_if_due();
    }
}
