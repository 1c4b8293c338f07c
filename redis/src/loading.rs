//! The loads that are under way, so that this replica's own writes overtake them.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::Mutex;
use sharded_mfu::Cache;

/// Held while a loaded value is written to the server, so that a write which finds it too late comes after.
type IsOvertaken = Arc<tokio::sync::Mutex<bool>>;

pub struct Loads<V> {
    /// It stores nothing, and only lets callers share a load.
    pub shared: Cache<String, V>,
    running: Mutex<HashMap<String, Vec<IsOvertaken>>>,
}

impl<V> Loads<V> {
    pub fn new() -> Self {
        Self { shared: Cache::new(0), running: Mutex::default() }
    }

    pub fn begin<'a>(&'a self, key: &'a str) -> Load<'a, V> {
        let is_overtaken = IsOvertaken::default();
        self.running.lock().entry(key.into()).or_default().push(Arc::clone(&is_overtaken));
        Load { loads: self, key, is_overtaken }
    }

    /// None of the key's running loads writes to the server after this.
    pub async fn overtake(&self, key: &str) {
        let running = self.running.lock().get(key).cloned();
        for is_overtaken in running.unwrap_or_default() {
            *is_overtaken.lock().await = true;
        }
    }
}

pub struct Load<'a, V> {
    loads: &'a Loads<V>,
    key: &'a str,
    is_overtaken: IsOvertaken,
}

impl<V> Load<'_, V> {
    pub async fn unless_overtaken<T>(&self, write: impl Future<Output = T>) -> Option<T> {
        let is_overtaken = self.is_overtaken.lock().await;
        if *is_overtaken { None } else { Some(write.await) }
    }
}

impl<V> Drop for Load<'_, V> {
    fn drop(&mut self) {
        let mut running = self.loads.running.lock();
        if let Some(others) = running.get_mut(self.key) {
            others.retain(|other| !Arc::ptr_eq(other, &self.is_overtaken));
            if others.is_empty() {
                running.remove(self.key);
            }
        }
    }
}
