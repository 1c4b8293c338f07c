//! The local tier.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::AcqRel;
use std::time::Instant;

use parking_lot::Mutex;
use sharded_mfu::Cache;
use tokio::runtime::Handle;

use crate::counters::Counters;
use crate::lease::Lease;
use crate::options::Options;
use crate::watchers::Watchers;

/// About what an entry takes besides its key's and its value's bytes.
const OVERHEAD_BYTES: usize = 150;

/// What the server had for a key.
#[derive(Clone)]
pub struct LocalCopy<V> {
    /// The server tracks absent keys too.
    pub value: Option<V>,
    pub encoded_len: usize,
    pub requested: Instant,
    pub deadline: Instant,
    /// `None` if the server will not announce a change.
    pub lease: Option<Arc<Lease>>,
}

impl<V> LocalCopy<V> {
    pub fn may_be_served(&self) -> bool {
        let now = Instant::now();
        now < self.deadline && self.lease.as_ref().is_some_and(|lease| lease.holds_at(now))
    }
}

pub type Copies<V> = Cache<String, LocalCopy<V>>;

pub fn new<V>(options: &Options) -> Copies<V> {
    Cache::builder()
        .max_entries(options.max_entries.unwrap_or(usize::MAX))
        .max_weight(options.max_bytes.unwrap_or(u64::MAX))
        .weigher(|key: &String, copy: &LocalCopy<V>| (key.len() + copy.encoded_len + OVERHEAD_BYTES) as u64)
        .expire_after(|_, copy| Some(copy.deadline.saturating_duration_since(Instant::now())))
        .build()
        .expect("it has limits")
}

/// Each call also keeps replies that are on their way from being stored.
trait Invalidate: Send + Sync {
    fn invalidate(&self, key: &str);
    fn invalidate_all(&self);
    /// Frees the room of copies that are never served again. It visits every copy.
    fn drop_revoked(&self);
}

impl<V: Send + Sync> Invalidate for Copies<V> {
    fn invalidate(&self, key: &str) {
        self.remove(key);
    }

    fn invalidate_all(&self) {
        self.clear();
    }

    fn drop_revoked(&self) {
        self.retain(|_, copy| copy.lease.as_ref().is_some_and(|lease| !lease.is_revoked()));
    }
}

/// This replica, as its connections see it.
pub struct Replica {
    copies: Box<dyn Invalidate>,
    pub watchers: Watchers,
    pub counters: Counters,
    /// The one that connected. A later caller's may not last.
    pub runtime: Handle,
    /// AcqRel: the sweep that takes a request sees the revocation that came before it.
    is_sweep_requested: AtomicBool,
    sweeping: Mutex<()>,
}

impl Replica {
    pub fn new<V: Send + Sync + 'static>(copies: Copies<V>) -> Arc<Self> {
        let (watchers, counters, is_sweep_requested, sweeping) = Default::default();
        let (copies, runtime) = (Box::new(copies), Handle::current());
        Arc::new(Self { copies, watchers, counters, runtime, is_sweep_requested, sweeping })
    }

    pub fn invalidate(&self, key: &str) {
        self.counters.invalidations.add_one();
        self.copies.invalidate(key);
        self.watchers.wake(key);
    }

    pub fn invalidate_all(&self) {
        self.counters.invalidations.add_one();
        self.copies.invalidate_all();
        self.watchers.wake_all();
    }

    /// Drops revoked copies in the background. One sweep runs at a time, and one more at most waits.
    pub fn note_revocation(self: &Arc<Self>) {
        self.watchers.wake_all();
        if !self.is_sweep_requested.swap(true, AcqRel) {
            let replica = Arc::clone(self);
            self.runtime.spawn_blocking(move || {
                let _sweeping = replica.sweeping.lock();
                replica.is_sweep_requested.swap(false, AcqRel);
                replica.copies.drop_revoked();
            });
        }
    }
}
