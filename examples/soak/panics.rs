//! Deliberate panics in the code that a cache calls back.

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::thread;

use crate::counters::COUNTERS;

thread_local! {
    /// The callbacks that this thread may still run before one panics.
    static CALLBACKS_LEFT: Cell<Option<u32>> = const { Cell::new(None) };
}

struct Deliberate;

/// Prints nothing, and does nothing during another panic, where it would abort.
pub fn panic_now() {
    if !thread::panicking() {
        COUNTERS.panics.add_one();
        resume_unwind(Box::new(Deliberate));
    }
}

/// Every callback calls this.
pub fn panic_if_due() {
    if let Some(left) = CALLBACKS_LEFT.get() {
        CALLBACKS_LEFT.set(left.checked_sub(1));
        if left == 0 {
            panic_now();
        }
    }
}

/// Runs `call`, in which the callback after `callbacks` others panics. Only deliberate panics are caught.
pub fn survive(callbacks: Option<u32>, call: impl FnOnce()) {
    CALLBACKS_LEFT.set(callbacks);
    let outcome = catch_unwind(AssertUnwindSafe(call));
    CALLBACKS_LEFT.set(None);
    match outcome {
        Err(panic) if !panic.is::<Deliberate>() => resume_unwind(panic),
        _ => {}
    }
}
