//! loom models of the cache's protocols, run on the library's real source through its public API.

mod adaptive;
mod capacity;
mod common_ring;
mod entries;
mod expiry;
mod harness;
mod hits;
mod lanes;
mod limits;
mod loads;
mod lock;
mod or_insert;
mod recording;
mod shortage;
mod snapshots;
mod sweeps;
mod switching;
mod task;
mod updates;
