//! The tests of `tests/cache` that depend most on the index and the lock.
#![allow(dead_code, reason = "the other tests use more of the helpers")]

#[macro_use]
#[path = "../../tests/common/harness.rs"]
mod harness;

#[path = "../../tests/cache/capacity.rs"]
mod capacity;
#[path = "../../tests/cache/counting.rs"]
mod counting;
#[path = "../../tests/cache/differences.rs"]
mod differences;
#[path = "../../tests/cache/hashers.rs"]
mod hashers;
#[path = "../../tests/cache/support.rs"]
mod support;
#[path = "../../tests/cache/threads.rs"]
mod threads;
#[path = "../../tests/cache/victims.rs"]
mod victims;
