#![doc = include_str!("../README.md")]
#![cfg_attr(docsrs, feature(doc_cfg))]

// Top first. Each imports only from those below it.
mod near_cache;

mod loading;

mod router;

mod node;

mod connection;

mod copies;
mod error;
mod lease;
mod options;
mod topology;

pub use error::{Error, LoadError};
pub use near_cache::{NearCache, Stats};
pub use options::{Options, WhenUnavailable};
/// The version of the `redis` crate whose traits encode and decode the values.
pub use redis;
