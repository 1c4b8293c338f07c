//! Every cache behind one trait, each with its default settings and hasher.

use std::time::Duration;

use cachekit::policy::mfu::MfuCore;
use dashmap::DashMap;
use parking_lot::Mutex;
use sharded_mfu::policy::{Mfu, Policy};
use sharded_mfu::{Maintenance, Recording, RecordingOptions, ShardedCache, ShardedMfu};
use tinyufo::TinyUfo;

use super::datum::Datum;

pub trait Cache<K, V>: Send + Sync {
    fn get(&self, key: &K) -> Option<V>;

    /// Adds the key or overwrites its value.
    fn insert(&self, key: K, value: V);

    /// Finishes deferred work, then counts the entries, if the cache can.
    fn settled_len(&self) -> Option<usize>;
}

pub struct Ours<K, V, P: Policy = Mfu> {
    _task: Option<Maintenance>,
    _recording: Option<Recording>,
    pub cache: ShardedCache<K, V, P>,
}

impl<K: Datum, V: Datum> Ours<K, V> {
    pub fn new(capacity: usize) -> Self {
        Self::alone(ShardedMfu::new(capacity))
    }

    pub fn with_ttl(capacity: usize, time_to_live: Duration) -> Self {
        let builder = ShardedMfu::builder().max_entries(capacity).time_to_live(time_to_live);
        Self::alone(builder.build().expect("a valid configuration"))
    }

    pub fn with_task(capacity: usize) -> Self {
        let cache = ShardedMfu::new(capacity);
        let task = cache.start_maintenance().expect("the maintenance task should start");
        Self { _task: Some(task), ..Self::alone(cache) }
    }

    pub fn with_recording(capacity: usize, one_key_in: u32) -> Self {
        let cache = ShardedMfu::new(capacity);
        let recording = cache.record(std::io::sink(), RecordingOptions::default().one_key_in(one_key_in));
        Self { _recording: Some(recording.expect("the recording should start")), ..Self::alone(cache) }
    }
}

impl<K: Datum, V: Datum, P: Policy> Ours<K, V, P> {
    pub fn with_policy(capacity: usize, policy: P) -> Self {
        let builder = ShardedMfu::builder().max_entries(capacity).policy(policy);
        Self::alone(builder.build().expect("a valid configuration"))
    }

    fn alone(cache: ShardedCache<K, V, P>) -> Self {
        Self { _task: None, _recording: None, cache }
    }
}

impl<K: Datum, V: Datum, P: Policy> Cache<K, V> for Ours<K, V, P> {
    #[inline]
    fn get(&self, key: &K) -> Option<V> {
        self.cache.get(key)
    }

    #[inline]
    fn insert(&self, key: K, value: V) {
        self.cache.insert(key, value);
    }

    fn settled_len(&self) -> Option<usize> {
        self.cache.run_pending_tasks();
        Some(self.cache.len())
    }
}

impl<K: Datum, V: Datum> Cache<K, V> for quick_cache::sync::Cache<K, V> {
    #[inline]
    fn get(&self, key: &K) -> Option<V> {
        Self::get(self, key)
    }

    #[inline]
    fn insert(&self, key: K, value: V) {
        Self::insert(self, key, value);
    }

    fn settled_len(&self) -> Option<usize> {
        Some(self.len())
    }
}

impl<K: Datum, V: Datum> Cache<K, V> for moka::sync::Cache<K, V> {
    #[inline]
    fn get(&self, key: &K) -> Option<V> {
        Self::get(self, key)
    }

    #[inline]
    fn insert(&self, key: K, value: V) {
        Self::insert(self, key, value);
    }

    fn settled_len(&self) -> Option<usize> {
        self.run_pending_tasks();
        Some(self.entry_count() as usize)
    }
}

impl<K: Datum, V: Datum> Cache<K, V> for foyer_memory::Cache<K, V> {
    #[inline]
    fn get(&self, key: &K) -> Option<V> {
        Self::get(self, key).map(|entry| entry.value().clone())
    }

    #[inline]
    fn insert(&self, key: K, value: V) {
        Self::insert(self, key, value);
    }

    fn settled_len(&self) -> Option<usize> {
        Some(self.entries())
    }
}

impl<K: Datum, V: Datum> Cache<K, V> for TinyUfo<K, V> {
    #[inline]
    fn get(&self, key: &K) -> Option<V> {
        Self::get(self, key)
    }

    #[inline]
    fn insert(&self, key: K, value: V) {
        self.put(key, value, 1);
    }

    fn settled_len(&self) -> Option<usize> {
        None
    }
}

impl<K: Datum, V: Datum> Cache<K, V> for scc::HashCache<K, V> {
    /// Takes scc's faster path: a shared lock, and no update of its recency list.
    #[inline]
    fn get(&self, key: &K) -> Option<V> {
        self.read_sync(key, |_, value| value.clone())
    }

    /// Goes through the entry because `put_sync` refuses to overwrite.
    #[inline]
    fn insert(&self, key: K, value: V) {
        self.entry_sync(key).put_entry(value);
    }

    fn settled_len(&self) -> Option<usize> {
        Some(self.len())
    }
}

impl<K: Datum, V: Datum> Cache<K, V> for Mutex<MfuCore<K, V>> {
    #[inline]
    fn get(&self, key: &K) -> Option<V> {
        self.lock().get(key).cloned()
    }

    #[inline]
    fn insert(&self, key: K, value: V) {
        self.lock().insert(key, value);
    }

    fn settled_len(&self) -> Option<usize> {
        Some(self.lock().len())
    }
}

impl<K: Datum, V: Datum> Cache<K, V> for DashMap<K, V> {
    #[inline]
    fn get(&self, key: &K) -> Option<V> {
        Self::get(self, key).map(|entry| entry.value().clone())
    }

    #[inline]
    fn insert(&self, key: K, value: V) {
        Self::insert(self, key, value);
    }

    fn settled_len(&self) -> Option<usize> {
        Some(self.len())
    }
}
