//! Deliberate panics in the code that a cache calls back.

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::thread;

use crate::books::BOOKS;

thread_local! {
    /// The callbacks that this thread may still run before one panics.
    static FUSE: Cell<Option<u32>> = const { Cell::new(None) };
}

struct Deliberate;

/// Prints nothing, and does nothing during another panic, where it would abort.
pub fn panic_now() {
    if !thread::panicking() {
        BOOKS.panics.add_one();
        resume_unwind(Box::new(Deliberate));
    }
}

/// Every callback calls this.
pub fn burn_fuse() {
    if let Some(left) = FUSE.get() {
        FUSE.set(left.checked_sub(1));
        if left == 0 {
            panic_now();
        }
    }
}

/// Runs `call`, in which the callback after `fuse` others panics. Only deliberate panics are caught.
pub fn survive(fuse: Option<u32>, call: impl FnOnce()) {
    FUSE.set(fuse);
    let outcome = catch_unwind(AssertUnwindSafe(call));
    FUSE.set(None);
    match outcome {
        Err(panic) if !panic.is::<Deliberate>() => resume_unwind(panic),
        _ => {}
    }
}
