//! A fast concurrent cache for threads, tokio and rayon.
//!
//! Start with [`Cache`], which learns what to evict. These calls serve most programs:
//!
//! ```
//! use std::time::Duration;
//! use sharded_mfu::{Cache, Update};
//!
//! # futures::executor::block_on(async {
//! let small = Cache::<u64, String>::new(10_000);
//! let users = Cache::builder().max_entries(10_000).time_to_live(Duration::from_secs(60)).build()?;
//! let for_another_thread = users.clone(); // clones share the entries
//!
//! users.insert(1, "Ada");
//! assert_eq!(users.get(&1), Some("Ada"));
//! users.remove(&1);
//!
//! // Callers that miss one key together share one load.
//! assert_eq!(users.get_or_insert_with(2, || "Grace"), "Grace");
//! assert_eq!(users.get_or_insert_async(3, async { "Edsger" }).await, "Edsger");
//!
//! // They share its error too, which is not cached.
//! let query = async { Ok::<_, std::io::Error>("Barbara") };
//! assert_eq!(users.entry(4).or_try_insert_with_async(query).await?.into_value(), "Barbara");
//!
//! users.update(4, |name| if name.is_some() { Update::Put("Liskov") } else { Update::Keep });
//! assert_eq!((users.len(), users.stats().loads), (3, 3));
//! users.clear();
//! # Ok::<(), Box<dyn std::error::Error>>(()) }).unwrap();
//! ```
//!
//! [`Cache`]'s page lists the rest by task, and [`Builder`] has the settings.
//!
//! | other types | for |
//! |---|---|
//! | [`ShardedMfu`] | hand-off and fan-out, where an item is read a known number of times and never again |
//! | [`ShardedCache`] | any other [`policy`] |
//! | [`LocalCache`] | one thread |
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
    Builder, ByEquivalent, Cache, CacheBuilder, CacheEntry, Claimed, Computed, DefaultHashBuilder,
    DefaultHasher, Entry, Iter, Loaded, LocalBuilder, LocalCache, LocalIter, LocalMfu, Maintenance,
    Recording, RecordingOptions, RecordingSummary, Scan, ShardStats, ShardedCache, ShardedMfu, Stats,
    Vacancy, ValueRef,
};
#[cfg(feature = "serde")]
pub use cache::{RestoreSummary, SaveSummary, SnapshotError};
pub use clock::{Clock, ManualClock};
pub use equivalent::Equivalent;
pub use error::{ConfigError, MaintenanceError, RecordingError};
pub use store::{RemovalCause, Update, Updated};
#[cfg(sharded_mfu_loom)]
pub use sync::model;
