//! The local tier.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::AcqRel;
use std::time::Instant;

use parking_lot::Mutex;
use sharded_mfu::Cache;
use tokio::runtime::Handle;

use crate::lease::Lease;
use crate::options::Options;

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

/// The copies, as connections see them. Each call also keeps replies that are on their way from being stored.
pub trait Invalidate: Send + Sync {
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

/// Drops revoked copies in the background. One sweep runs at a time, and one more at most waits.
#[derive(Default)]
pub struct Sweeper {
    /// AcqRel: the sweep that takes a request sees the revocation that came before it.
    is_requested: AtomicBool,
    running: Mutex<()>,
}

impl Sweeper {
    pub fn request(self: &Arc<Self>, copies: &Arc<dyn Invalidate>, runtime: &Handle) {
        if !self.is_requested.swap(true, AcqRel) {
            let (sweeper, copies) = (Arc::clone(self), Arc::clone(copies));
            runtime.spawn_blocking(move || {
                let _running = sweeper.running.lock();
                sweeper.is_requested.swap(false, AcqRel);
                copies.drop_revoked();
            });
        }
    }
}
