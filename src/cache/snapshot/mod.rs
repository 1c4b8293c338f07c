//! What the feature `serde` adds: saving a live cache, and restoring it into another.

mod blocks;
mod candidates;
mod cbor;
mod chunks;
mod data;
mod error;
mod file;
mod records;
mod save;

// After saving, in the API reference.
mod restore;

pub use error::SnapshotError;
pub use restore::RestoreSummary;
pub use save::SaveSummary;
