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
//!
//! Read on with [using the cache in a service](guide::services), [choosing a policy](guide::policies) or
//! [migrating from moka or quick_cache](guide::migrating).
//!
//! | Cargo feature, off by default | adds |
//! |---|---|
//! | `tokio` | loads and maintenance as tokio tasks. The other async calls run on any executor. |
//! | `rayon` | parallel iteration, and loading that cannot deadlock a pool |
//! | `serde` | snapshots, for warm restarts |
//! | `metrics` | the statistics, through the `metrics` crate |

#![cfg_attr(docsrs, feature(doc_cfg))]

#[cfg(all(doc, not(doctest)))]
pub mod guide;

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
