//! The shards as one cache: routing, the shared capacity, and eviction across shards.
//!
//! No thread ever holds two shards' locks, so there is no order among them to get wrong.

mod all_shards;
mod compute;
mod events;
mod follower;
mod leader;
mod load;
mod maintain;
mod plain;
mod priority;
mod request;
#[cfg(feature = "serde")]
mod restore;
#[cfg(feature = "serde")]
mod save;
mod shards;
mod signals;
mod summaries;
mod update;
mod waiting;
mod write;

pub use all_shards::Traversal;
pub use compute::Turn;
pub use events::{Event, EventConsumer, ValueInfo};
pub use follower::Follower;
pub use leader::{DetachedLeader, Leader};
pub use load::{Found, Role};
pub use request::{Need, Request};
pub use shards::Engine;
pub use signals::{TaskId, TaskSignals};
