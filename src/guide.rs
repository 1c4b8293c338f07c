//! The manual.

// Of two definitions of a link the first wins, so these replace the pages' own, which name files.

/// [near-cache]: https://docs.rs/sharded-mfu-redis
/// [policies]: crate::guide::policies
/// [recordings]: crate::guide::formats#recordings
/// [replaying]: crate::guide::tool#recordings
/// [restarts]: crate::guide::policies#restarts
/// [snapshots]: crate::guide::benchmarks#snapshots
///
#[doc = include_str!("../docs/services.md")]
pub mod services {}

/// [benchmarks]: crate::guide::benchmarks
/// [warm-restarts]: crate::guide::services#warm-restarts
///
#[doc = include_str!("../docs/policies.md")]
pub mod policies {}

/// [beside-quick_cache-and-moka]: crate::guide::policies#beside-quick_cache-and-moka
///
#[doc = include_str!("../docs/migrating.md")]
pub mod migrating {}

/// [policies]: crate::guide::policies
/// [recording-traffic]: crate::guide::services#recording-traffic
/// [recordings]: crate::guide::formats#recordings
///
#[doc = include_str!("../docs/tool.md")]
pub mod tool {}

/// [recording-traffic]: crate::guide::services#recording-traffic
///
#[doc = include_str!("../docs/formats.md")]
pub mod formats {}

/// [the-traces]: crate::guide::policies#the-traces
///
#[doc = include_str!("../docs/benchmarks.md")]
pub mod benchmarks {}
