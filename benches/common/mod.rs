//! What the benchmarks share: the caches, the workloads and the clock.

#![allow(dead_code, reason = "each benchmark uses a different part")]

pub mod adapters;
pub mod datum;
pub mod driver;
pub mod lineup;
pub mod loading;
#[path = "../../cli/src/measuring.rs"]
pub mod measuring;
pub mod peer;
pub mod report;
pub mod rounds;
pub mod runner;
pub mod schedule;
pub mod workload;
