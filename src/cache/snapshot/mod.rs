//! What the feature `serde` adds: saving a live cache, and restoring it into another.

mod blocks;
mod candidates;
mod error;
mod nested_null;
mod records;
mod save;

// After saving, in the API reference.
mod restore;

pub use error::SnapshotError;
pub use restore::RestoreSummary;
pub use save::SaveSummary;
