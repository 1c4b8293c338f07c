//! The public face: the two cache types, their builder, statistics and the maintenance task.

mod builder;
mod hasher;
mod heavy_hitters;
mod iter;
mod load_future;
mod loading;
mod local;
mod lookup_key;
mod maintenance;
#[cfg(feature = "rayon")]
mod parallel;
mod scan;
mod sharded;
mod stats;

pub use builder::Builder;
pub use hasher::{DefaultHashBuilder, DefaultHasher};
pub use iter::Iter;
pub use local::{LocalCache, LocalMfu};
pub use maintenance::Maintenance;
pub use scan::Scan;
pub use sharded::{ShardedCache, ShardedMfu};
pub use stats::{ShardStats, Stats};
