//! The entry API: one key, some options, and one action, for threads and tasks alike.

mod attempt;
mod batch;
mod claim;
mod compute;
mod future;
mod key;
mod load;
mod many;
mod options;
mod outcome;
#[cfg(feature = "tokio")]
mod spawned;

pub use claim::{Claimed, Vacancy};
pub(super) use future::LoadFuture;
pub use options::Entry;
pub use outcome::Loaded;
pub(super) use outcome::{OwnError, Plain, infallible};
