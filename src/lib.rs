//! A fast concurrent cache for threads, tokio and rayon.
//!
//! | type | for |
//! |---|---|
//! | [`Cache`] | ordinary traffic. It learns what to evict. |
//! | [`ShardedMfu`] | hand-off and fan-out, where an item is read a known number of times and never again |
//! | [`ShardedCache`] | any other [`policy`] |
//! | [`LocalCache`] | one thread |
//!
//! ```
//! use sharded_mfu::Cache;
//!
//! let pages = Cache::new(10_000);
//! assert_eq!(pages.get_or_insert_with("/", || "rendered once"), "rendered once");
//! assert_eq!(pages.get("/"), Some("rendered once"));
//! ```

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
    Builder, ByEquivalent, Cache, CacheBuilder, Claimed, DefaultHashBuilder, DefaultHasher, Entry, Iter,
    Loaded, LocalBuilder, LocalCache, LocalIter, LocalMfu, Maintenance, Recording, RecordingOptions,
    RecordingSummary, Scan, ShardStats, ShardedCache, ShardedMfu, Stats, Vacancy, ValueRef,
};
#[cfg(feature = "serde")]
pub use cache::{RestoreSummary, SaveSummary, SnapshotError};
pub use clock::{Clock, ManualClock};
pub use equivalent::Equivalent;
pub use error::{ConfigError, MaintenanceError, RecordingError};
pub use store::{RemovalCause, Update, Updated};
#[cfg(sharded_mfu_loom)]
pub use sync::model;
