//! Keeps the allocator's own long pauses out of a shard's lock.
//!
//! glibc sets small blocks aside as they are freed, and merges them all when a large one is next allocated or
//! freed. After a million values have been dropped, that takes tens of milliseconds.

#![allow(unsafe_code)]

use std::alloc::{Layout, dealloc};
use std::cell::RefCell;
use std::hint::black_box;
use std::mem::ManuallyDrop;

/// Too large for an allocator's lists of small blocks.
const LARGE: usize = 4096;

/// Memory from the global allocator that holds nothing.
struct Block(*mut u8, Layout);

impl Drop for Block {
    fn drop(&mut self) {
        // SAFETY: `free_later` took the block and its layout from a `Vec` that gave it up.
        unsafe { dealloc(self.0, self.1) };
    }
}

std::thread_local! {
    /// `None` outside [`deferring_frees`].
    static DEFERRED: RefCell<Option<Vec<Block>>> = const { RefCell::new(None) };
}

/// Restores the outer scope's list, and frees this one's.
struct Scope(Option<Vec<Block>>);

impl Drop for Scope {
    fn drop(&mut self) {
        let _ = DEFERRED.try_with(|deferred| deferred.replace(self.0.take()));
    }
}

/// Has this thread's share of the merging done now, while it is little and no lock is held.
pub fn merge_freed_blocks() {
    drop(black_box(Vec::<u8>::with_capacity(LARGE)));
}

/// Runs one hold of a long job. What it gives to [`free_later`] is freed afterwards.
pub fn deferring_frees<R>(hold: impl FnOnce() -> R) -> R {
    let _scope = DEFERRED.try_with(|deferred| Scope(deferred.replace(Some(Vec::new()))));
    hold()
}

/// Drops the items now, and frees the buffer at the end of [`deferring_frees`], or now outside that.
pub fn free_later<T>(mut buffer: Vec<T>) {
    buffer.clear();
    if let Some(layout) = Layout::array::<T>(buffer.capacity()).ok().filter(|layout| layout.size() > 0) {
        let block = Block(ManuallyDrop::new(buffer).as_mut_ptr().cast(), layout);
        let _ = DEFERRED.try_with(|deferred| deferred.borrow_mut().as_mut().map(|blocks| blocks.push(block)));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_scope_holds_its_own_blocks_until_it_ends() {
        let held = || DEFERRED.with_borrow(|deferred| deferred.as_ref().map(Vec::len));
        deferring_frees(|| {
            free_later(vec![String::from("dropped at once")]);
            free_later(vec![(); 3]);
            deferring_frees(|| free_later(vec![1, 2]));
            assert_eq!(held(), Some(1));
        });
        free_later(vec![1]);
        assert_eq!(held(), None);
    }
}
