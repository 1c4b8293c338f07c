//! Slot numbers, the containers indexed by them, key hashes and deferred freeing.

mod bitset;
mod column;
mod deferred_free;
mod hash;
mod heap;
mod list;
mod slot;

pub use bitset::BitSet;
pub use column::{get_or_grow, truncate};
pub use deferred_free::{deferring_frees, free_later, merge_freed_blocks};
pub use hash::{Fingerprint, Key, KeyHash};
pub use heap::Heap;
pub use list::{List, Nodes};
pub use slot::{Move, Slot};
