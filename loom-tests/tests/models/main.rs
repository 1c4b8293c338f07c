//! loom models of the cache's protocols, run on the library's real source through its public API.

mod capacity;
mod expiry;
mod harness;
mod hits;
mod lanes;
mod limits;
mod loads;
mod lock;
mod shared_path;
mod task;
mod teacher;
mod updates;
