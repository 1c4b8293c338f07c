#![doc = include_str!("../README.md")]
#![cfg_attr(docsrs, feature(doc_cfg))]

// Top first. Each imports only from those below it.
mod near_cache;

mod load;

mod load_lease;
mod loading;
mod tiers;

mod router;

mod routes;

mod node;

mod connection;

mod copies;

mod commands;
mod counters;
mod dial;
mod error;
#[cfg(feature = "json")]
mod json;
mod lease;
mod options;
mod topology;
mod watchers;

pub use counters::Stats;
pub use error::{Error, LoadError};
#[cfg(feature = "json")]
pub use json::Json;
pub use near_cache::NearCache;
pub use options::{Options, SentinelMaster, WhenUnavailable};
/// The version of the `redis` crate whose traits encode and decode the values.
pub use redis;
