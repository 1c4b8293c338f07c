//! Eviction policies: which entry leaves when the cache is full.
//!
//! | policy | evicts | suits |
//! |---|---|---|
//! | [`Adaptive`] | what it has learnt is least likely to be hit | traffic that is unknown or changes |
//! | [`Mfu`] | the most used | items that use consumes: hand-off, fan-out |
//! | [`Lfu`] | the least used | popularity that does not change |
//! | [`Lru`] | the least recently used | a working set that drifts |
//! | [`Mru`] | the most recently used | loops larger than the cache |
//! | [`ApproxMfu`] | a heavy hitter | finding hot keys, in less memory than `Mfu` |
//! | [`Hybrid`] | scans by MFU, the rest by LRU | callers that know when they scan |
//!
//! [`AnyPolicy`] is any of them, chosen at run time. Each shard runs the policy over its own entries.

mod adaptive;
mod ageing;
mod any;
mod approx_mfu;
mod course;
mod factory;
mod frequency;
mod hybrid;
mod lfu;
mod mfu;
mod order;
mod parts;
mod recency;
#[cfg(feature = "serde")]
pub(crate) mod restore;
mod types;

pub use adaptive::{Adaptive, Saving};
pub use ageing::Ageing;
pub use any::{AnyPolicy, ParsePolicyError};
pub use approx_mfu::ApproxMfu;
pub use course::Course;
#[cfg(test)]
pub(crate) use factory::OrderFactory;
pub use factory::Policy;
pub(crate) use factory::Seal;
pub use hybrid::Hybrid;
pub use lfu::Lfu;
pub use mfu::Mfu;
pub(crate) use order::Order;
pub use recency::{Lru, Mru};
pub use types::TieBreak;
pub(crate) use types::{EvictionReason, NewEntry, PrefetchHint, Removal, Traffic};
