//! A fast concurrent cache with exact most-frequently-used (MFU) eviction.
//!
//! MFU is the right policy where use consumes an item: a chunk or message is produced once, read a
//! known number of times, and never again. On ordinary traffic it is a poor one: if you are unsure,
//! build with [`policy::Adaptive`].
//!
//! ```
//! use std::sync::Arc;
//! use sharded_mfu::ShardedMfu;
//!
//! let cache = Arc::new(ShardedMfu::new(10_000));
//! cache.insert(7, "chunk");
//!
//! let reader = Arc::clone(&cache);
//! let read = std::thread::spawn(move || reader.get(&7)).join().unwrap();
//! assert_eq!(read, Some("chunk"));
//! assert_eq!(cache.frequency(&7), Some(2));
//! ```
//!
//! Start at [`ShardedCache`], or at [`LocalCache`] if one thread is enough.

// The layers, top first. Each imports only from those below it.
mod cache;

mod engine;

mod shard;

mod store;

pub mod policy;

mod clock;
mod cpu;
mod error;
mod slots;
mod sync;

pub use cache::{
    Builder, DefaultHashBuilder, DefaultHasher, Iter, LocalCache, LocalMfu, Maintenance, Scan, ShardStats,
    ShardedCache, ShardedMfu, Stats,
};
pub use clock::{Clock, ManualClock};
pub use error::{ConfigError, MaintenanceError};
pub use store::{RemovalCause, Update, Updated};
#[cfg(sharded_mfu_loom)]
pub use sync::model;
