//! One lock stripe: a store behind a [`ShardLock`], and the rings through which hits reach it.
//!
//! No hit is lost or misplaced, because of three rules:
//! - A reader buffers its hit before it leaves, or by leaving, so the slot is still the entry that it read.
//! - A writer drains every ring after the readers have left and before it adds or frees a slot.
//! - A reader that finds no room to buffer a hit makes room, or counts it under the mutex.
//!
//! A thread's hits keep their order as it changes rings: the common ring is drained before each lane,
//! and a lane is drained before its thread goes back to the common ring.

mod access;
mod bias;
mod claims;
mod common_ring;
mod gate;
mod lane;
mod lane_number;
mod lock;
mod read;
mod restores;
mod ring;
mod runner;
mod turns;
mod updates;
mod waiters;

use std::sync::Arc;

pub use access::{Drainer, Locked, Relink, Report, Writing};
#[cfg(feature = "serde")]
pub use claims::RestoreTicket;
pub use claims::{Claims, Ticket};
use lock::ShardLock;
pub use read::View;
pub use runner::{Load, Runner, ThreadNumber, Waiting};
pub use turns::TurnTicket;
pub use updates::UpdateTicket;
pub use waiters::{ErrorType, Notice, SharedError, Succession, Waiter, Waiters};

use crate::policy::order::Order;
use crate::store::{Contents, Expiry, Metadata};

/// With a maintenance task, no more entries than this wait to be relinked in a shard, which bounds
/// the pause that an eviction can inherit.
pub const MAX_MAINTAINED_BACKLOG: usize = 4096;

/// The maintenance task, as a shard sees it.
pub trait Maintainer {
    fn is_running(&self) -> bool;
    fn request_drain(&self);
}

/// What the shard's mutex guards.
#[repr(C)]
struct Guarded<K, V, O> {
    metadata: Metadata<O>,
    claims: Claims<K, V>,
    task_drains: u64,
    /// Reads that went through the common ring although the lanes were open.
    laneless_reads: u64,
}

pub struct Shard<K, V, O> {
    lock: ShardLock<Contents<K, V>, Guarded<K, V, O>>,
}

impl<K, V, O: Order> Shard<K, V, O> {
    pub fn new(order: O, expiry: &Arc<Expiry>) -> Self {
        let guarded = Guarded {
            metadata: Metadata::new(order),
            claims: Claims::default(),
            task_drains: 0,
            laneless_reads: 0,
        };
        Self { lock: ShardLock::new(Contents::new(expiry), guarded) }
    }

    pub fn lane_switches(&self) -> u32 {
        self.lock.lanes().switches()
    }
}
