//! What the compiler must allow and refuse. No test here depends on the wording of its messages.

#[allow(dead_code, unused_macros, reason = "shared with the cache's tests, which use more of it")]
#[path = "../common/harness.rs"]
mod harness;

mod compiler;
mod refusals;
mod released_forms;
mod send_and_sync;
