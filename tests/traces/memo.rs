//! Work that several tests need, done once.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, OnceLock};

pub struct Memo<K, V>(Mutex<BTreeMap<K, Arc<OnceLock<V>>>>);

impl<K: Ord, V: Clone> Memo<K, V> {
    pub const fn new() -> Self {
        Self(Mutex::new(BTreeMap::new()))
    }

    /// If `work` panics, the next caller runs its own, so each test that needs the value fails.
    pub fn get(&self, key: K, work: impl FnOnce() -> V) -> V {
        let cell = self.0.lock().unwrap().entry(key).or_default().clone();
        cell.get_or_init(work).clone()
    }
}
