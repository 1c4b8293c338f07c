//! The entry API: one key, some options, and one action, for threads and tasks alike.

// In the order of the API reference.
mod options;

mod load;

mod attempt;
mod batch;
mod claim;
mod compute;
mod future;
mod key;
mod many;
mod outcome;
#[cfg(feature = "tokio")]
mod spawned;

pub use claim::{Claimed, Vacancy};
pub use compute::Computed;
pub(super) use future::LoadFuture;
pub use options::{CacheEntry, Entry};
pub use outcome::Loaded;
pub(super) use outcome::{OwnError, Plain, infallible};
