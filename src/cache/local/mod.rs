//! The single-threaded cache: one store, and no locks or rings.

mod cache;
mod iter;
mod load;
mod policies;
mod write;

pub use cache::{LocalBuilder, LocalCache, LocalMfu};
pub use iter::LocalIter;
pub use load::ValueRef;
