//! The cache's promises, tested through its public API.

#[macro_use]
#[path = "../common/harness.rs"]
mod harness;

/// Makes a module of `#[test]`s, each with a deadline, from functions that take a policy.
macro_rules! tests {
    ($module:ident, $policy:literal, $($test:ident),+) => {
        mod $module {$(
            #[test]
            fn $test() {
                crate::harness::with_policy($policy, super::$test);
            }
        )+}
    };
}

mod api;
mod async_loading;
mod capacity;
mod counting;
mod differences;
mod drops;
mod expiry;
mod hashers;
mod hostile;
mod hybrid;
mod iteration;
mod listener;
mod loading;
mod maintenance;
mod model;
mod panics;
mod policy_names;
mod rayon_pool;
mod support;
mod threads;
mod tokio_task;
mod update;
mod victims;
mod weights;
