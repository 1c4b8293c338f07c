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
mod frequency;
mod hybrid;
mod lfu;
mod mfu;
pub(crate) mod order;
mod parts;
mod recency;
#[cfg(feature = "serde")]
pub(crate) mod restore;

pub use adaptive::{Adaptive, Course, Saving};
pub use ageing::Ageing;
pub use any::{AnyPolicy, ParsePolicyError};
pub use approx_mfu::ApproxMfu;
pub use hybrid::Hybrid;
pub use lfu::Lfu;
pub use mfu::Mfu;
pub use order::TieBreak;
pub use recency::{Lru, Mru};

/// An eviction policy. The trait is sealed; the types in this module implement it.
pub trait Policy: order::Blueprint + Clone + Default + std::fmt::Debug + Send + Sync + 'static {}
