//! The cache's promises, tested through its public API.

#[macro_use]
#[path = "../common/harness.rs"]
mod harness;

mod api;
mod async_loading;
mod bulk;
mod compute;
mod counting;
mod differences;
mod drops;
mod entry;
mod expiry;
mod freshness;
#[allow(dead_code, reason = "shared with the capacity tests, which use more of it")]
mod hashers;
mod hostile;
mod hybrid;
mod iteration;
mod lifetimes;
mod listener;
mod loading;
mod local;
mod maintenance;
mod panics;
mod policy_names;
mod progress;
mod rayon_pool;
mod recording;
mod shrinking;
mod snapshots;
mod staleness;
mod support;
mod sweeps;
mod threads;
mod together;
mod tokio_task;
mod update;
mod victims;
mod waiting;
mod weights;
