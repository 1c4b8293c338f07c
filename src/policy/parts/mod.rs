//! Structures that policies are built from.

mod buckets;
mod sketch;
mod space_saving;

pub use buckets::Buckets;
pub use sketch::Sketch;
pub use space_saving::SpaceSaving;
