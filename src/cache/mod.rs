//! The public face: the cache types, their builder, statistics and the maintenance task.

mod access;
mod builder;
mod entry;
mod equivalent;
mod general;
mod hasher;
mod heavy_hitters;
mod iter;
mod limits;
mod loading;
mod local;
mod maintenance;
#[cfg(feature = "metrics")]
mod metrics;
mod most_used;
#[cfg(feature = "rayon")]
mod parallel;
mod recording;
mod scan;
mod sharded;
#[cfg(feature = "serde")]
mod snapshot;
mod stats;

pub use self::equivalent::ByEquivalent;
pub use builder::Builder;
pub use entry::{Claimed, Entry, Loaded, Vacancy};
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
