//! The soak's own account of what has happened, and the keys and values that keep it.

use std::hash::{Hash, Hasher};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, LazyLock};

use crate::sabotage::burn_fuse;

pub static BOOKS: LazyLock<Books> = LazyLock::new(Books::default);

/// Relaxed, so that it orders nothing that the cache should be ordering itself.
#[derive(Default)]
pub struct Count(AtomicU64);

impl Count {
    pub fn add_one(&self) {
        self.0.fetch_add(1, Relaxed);
    }

    fn subtract_one(&self) {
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
pub struct Books {
    pub operations: Count,
    pub panics: Count,
    pub cancelled_loads: Count,
    pub live_keys: Count,
    pub live_values: Count,
    pub reported_twice: Count,
    pub reported_under_wrong_key: Count,
    pub never_reported: Count,
    pub round: RoundBooks,
}

/// Each audit takes these, so that they start again from 0.
#[derive(Default)]
pub struct RoundBooks {
    pub lookups_begun: Count,
    pub lookups_ended: Count,
    pub loaders_begun: Count,
    pub evicted: Count,
    pub expired: Count,
    pub rejected: Count,
    pub removed: Count,
}

pub struct Key(u32);

impl Key {
    pub fn new(number: u32) -> Self {
        BOOKS.live_keys.add_one();
        Self(number)
    }

    pub fn number(&self) -> u32 {
        self.0
    }
}

impl Clone for Key {
    fn clone(&self) -> Self {
        burn_fuse();
        Self::new(self.0)
    }
}

impl Hash for Key {
    fn hash<H: Hasher>(&self, state: &mut H) {
        burn_fuse();
        // Pairs of keys collide, so that `Eq` has to tell them apart.
        (self.0 / 2).hash(state);
    }
}

impl PartialEq for Key {
    fn eq(&self, other: &Self) -> bool {
        burn_fuse();
        self.0 == other.0
    }
}

impl Eq for Key {}

impl Drop for Key {
    fn drop(&mut self) {
        BOOKS.live_keys.subtract_one();
        burn_fuse();
    }
}

/// What the clones of a value share.
pub struct Fate {
    pub key: u32,
    pub weight: u64,
    is_report_due: AtomicBool,
    is_reported: AtomicBool,
}

impl Fate {
    /// The value is known to have reached a cache that has a listener.
    pub fn expect_report(&self) {
        self.is_report_due.store(true, Relaxed);
    }

    /// Counts faults instead of panicking, as the maintenance task swallows panics.
    pub fn note_report(&self, key: &Key) {
        if self.is_reported.swap(true, Relaxed) {
            BOOKS.reported_twice.add_one();
        }
        if key.0 != self.key {
            BOOKS.reported_under_wrong_key.add_one();
        }
    }

    pub fn is_reported(&self) -> bool {
        self.is_reported.load(Relaxed)
    }
}

impl Drop for Fate {
    fn drop(&mut self) {
        if *self.is_report_due.get_mut() && !self.is_reported() {
            BOOKS.never_reported.add_one();
        }
    }
}

pub struct Value(pub Arc<Fate>);

impl Value {
    pub fn new(key: u32, weight: u64) -> Self {
        Self::of(Arc::new(Fate { key, weight, is_report_due: false.into(), is_reported: false.into() }))
    }

    fn of(fate: Arc<Fate>) -> Self {
        BOOKS.live_values.add_one();
        Self(fate)
    }

    #[track_caller]
    pub fn assert_belongs_to(&self, key: u32) {
        assert_eq!(self.0.key, key, "the value is another key's");
    }
}

impl Clone for Value {
    fn clone(&self) -> Self {
        burn_fuse();
        Self::of(Arc::clone(&self.0))
    }
}

impl Drop for Value {
    fn drop(&mut self) {
        BOOKS.live_values.subtract_one();
        burn_fuse();
    }
}
