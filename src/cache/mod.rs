//! The public face: the cache types, their builder, statistics and the maintenance task.

// The API reference lists methods in the order of these modules, so the daily calls come first.
mod builder;
mod general;
mod hasher;
mod sharded;
mod stats;

mod access;
mod loading;

mod entry;
mod limits;

mod iter;
mod maintenance;
#[cfg(feature = "serde")]
mod snapshot;

#[cfg(feature = "metrics")]
mod metrics;
mod most_used;
#[cfg(feature = "rayon")]
mod parallel;
mod recording;
mod scan;

mod equivalent;
mod heavy_hitters;
mod local;
mod moka_names;

pub use self::equivalent::ByEquivalent;
pub use builder::Builder;
pub use entry::{CacheEntry, Claimed, Computed, Entry, Loaded, Vacancy};
pub use general::{Cache, CacheBuilder};
pub use hasher::{DefaultHashBuilder, DefaultHasher};
pub use iter::Iter;
pub use local::{LocalBuilder, LocalCache, LocalIter, LocalMfu, ValueRef};
pub use maintenance::Maintenance;
pub use recording::{Recording, RecordingOptions, RecordingSummary};
pub use scan::Scan;
pub use sharded::{ShardedCache, ShardedMfu};
#[cfg(feature = "serde")]
pub use snapshot::{RestoreSummary, SaveSummary, SnapshotError};
pub use stats::{ShardStats, Stats};
