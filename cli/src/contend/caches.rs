//! The sharded cache and its baseline, behind one interface.

use parking_lot::{Mutex, MutexGuard};
use sharded_mfu::policy::AnyPolicy;
use sharded_mfu::{LocalCache, ShardedCache};

pub(super) type Value = Box<[u8]>;
type Local = LocalCache<u64, Value, AnyPolicy>;

pub(super) fn new_value(bytes: usize) -> Value {
    // Not zeros, which the allocator may hand over without touching any memory.
    vec![1; bytes].into()
}

/// Counts of threads getting in each other's way, and of who applied buffered hits.
#[derive(Clone, Copy, Default)]
pub(super) struct Contention {
    pub(super) lock_waits: u64,
    pub(super) caller_drains: u64,
    pub(super) task_drains: u64,
}

impl Contention {
    /// Combines each count with the other's.
    pub(super) fn merge(self, other: Self, combine: fn(u64, u64) -> u64) -> Self {
        Self {
            lock_waits: combine(self.lock_waits, other.lock_waits),
            caller_drains: combine(self.caller_drains, other.caller_drains),
            task_drains: combine(self.task_drains, other.task_drains),
        }
    }
}

/// A cache that threads share.
pub(super) trait Target: Sync {
    /// Copies the key's value, or returns `None` on a miss.
    fn copy_out(&self, key: u64, copy: &mut [u8]) -> Option<()>;

    fn put(&self, key: u64, value: Value);

    /// The counts since the cache was built.
    fn contention(&self) -> Contention;
}

impl Target for ShardedCache<u64, Value, AnyPolicy> {
    fn copy_out(&self, key: u64, copy: &mut [u8]) -> Option<()> {
        self.read(&key, |value| copy.copy_from_slice(value))
    }

    fn put(&self, key: u64, value: Value) {
        self.insert(key, value);
    }

    fn contention(&self) -> Contention {
        let mut total = Contention::default();
        for shard in self.stats().shards {
            total.lock_waits += shard.lock_waits;
            total.caller_drains += shard.caller_drains;
            total.task_drains += shard.task_drains;
        }
        total
    }
}

/// The single-threaded cache behind the same kind of mutex that a shard has.
// Aligned so that taking the lock does not disturb what the threads only read.
#[repr(align(128))]
pub(super) struct SingleMutex(Mutex<Guarded>);

struct Guarded {
    cache: Local,
    lock_waits: u64,
}

impl SingleMutex {
    pub(super) fn new(cache: Local) -> Self {
        Self(Mutex::new(Guarded { cache, lock_waits: 0 }))
    }

    fn lock(&self) -> MutexGuard<'_, Guarded> {
        self.0.try_lock().unwrap_or_else(|| {
            let mut guarded = self.0.lock();
            guarded.lock_waits += 1;
            guarded
        })
    }
}

impl Target for SingleMutex {
    fn copy_out(&self, key: u64, copy: &mut [u8]) -> Option<()> {
        self.lock().cache.get(&key).map(|value| copy.copy_from_slice(value))
    }

    fn put(&self, key: u64, value: Value) {
        let replaced = self.lock().cache.insert(key, value);
        // After the lock is released, as the sharded cache does it.
        drop(replaced);
    }

    fn contention(&self) -> Contention {
        Contention { lock_waits: self.0.lock().lock_waits, ..Contention::default() }
    }
}
