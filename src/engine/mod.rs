//! The shards as one cache: routing, the shared capacity, and eviction across shards.
//!
//! No thread ever holds two shards' locks, so there is no order among them to get wrong.

mod all_shards;
mod claim;
mod compute;
mod events;
mod failure;
mod join;
mod load;
mod maintain;
#[cfg(feature = "serde")]
mod restore;
mod room;
#[cfg(feature = "serde")]
mod save;
mod shards;
mod sweep;
mod write;

pub use all_shards::Traversal;
pub use claim::{Claim, DetachedClaim};
pub use events::{Event, EventConsumer, ValueInfo};
pub use failure::Standby;
pub use join::{Follower, Need, OnError, Request, Role};
pub use load::Found;
#[cfg(feature = "serde")]
pub use restore::Restore;
#[cfg(feature = "serde")]
pub use save::Sighting;
pub use shards::Engine;
