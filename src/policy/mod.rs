//! Eviction policies: which entry leaves when the cache is full.

mod buckets;
mod mfu;
pub(crate) mod order;

pub use mfu::Mfu;

/// An eviction policy. The trait is sealed; the types in this module implement it.
pub trait Policy: order::Blueprint + Clone + Default + std::fmt::Debug + Send + Sync + 'static {}
