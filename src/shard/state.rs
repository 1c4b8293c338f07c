//! What one shard holds.

use std::sync::Arc;

use super::claims::Claims;
use super::lock::ShardLock;
use super::signals::TaskSignals;
use crate::policy::Order;
use crate::store::{Contents, Expiry, Metadata};

/// With a maintenance task, no more entries than this have pending uses in a shard, which bounds
/// the pause that an eviction can inherit.
pub const MAX_MAINTAINED_BACKLOG: usize = 4096;

/// What the shard's mutex guards.
#[repr(C)]
pub(super) struct Guarded<K, V, O> {
    pub(super) metadata: Metadata<O>,
    /// Made on first use, so that an empty cache stays small.
    pub(super) claims: Option<Box<Claims<K, V>>>,
    pub(super) task_drains: u64,
    /// Reads that went through the common ring although the lanes were open.
    pub(super) laneless_reads: u64,
}

#[repr(C)]
pub struct Shard<K, V, O> {
    pub(super) lock: ShardLock<Contents<K, V>, Guarded<K, V, O>>,
    pub(super) number: usize,
    pub(super) signals: Arc<TaskSignals>,
}

impl<K, V, O: Order> Shard<K, V, O> {
    pub fn new(number: usize, order: O, expiry: &Arc<Expiry>, signals: Arc<TaskSignals>) -> Self {
        let guarded =
            Guarded { metadata: Metadata::new(order), claims: None, task_drains: 0, laneless_reads: 0 };
        Self { lock: ShardLock::new(Contents::new(expiry), guarded), number, signals }
    }

    pub fn lane_switches(&self) -> u32 {
        self.lock.lanes().switches()
    }
}
