//! One lock stripe: a store behind a `ShardLock`, and the rings through which hits reach it.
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
mod handover;
mod lane;
mod lane_number;
mod lock;
mod owner;
mod read;
mod ring;
mod signals;
mod state;
mod waiters;

pub use access::{ApplyUses, Drainer, Locked, ShardReport, Writing};
pub use claims::{Change, Claims, Presence, Ticket, Work};
#[cfg(feature = "serde")]
pub use handover::Judge;
pub use handover::{Handover, Predicate};
pub use owner::{Activity, Owner, Waiting, drive};
pub use read::View;
pub use signals::{TaskId, TaskSignals};
pub use state::{MAX_MAINTAINED_BACKLOG, Shard};
pub use waiters::{Caller, ErrorType, SharedError, WaitResult};
