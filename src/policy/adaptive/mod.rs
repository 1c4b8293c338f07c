//! A policy that learns, for each history of uses and each age, how soon another hit is likely.
//!
//! Time is counted in each shard's inserts, so that hits may reach it late and in batches. The shards
//! pool what they see in one [`Model`], and each evicts by the forecast that it last handed out.

mod cells;
mod forecast;
mod ghosts;
mod mark;
mod model;
mod order;
mod sampler;
mod search;

use std::sync::Arc;

use model::Model;
use order::AdaptiveOrder;

use super::Policy;
use super::order::{Blueprint, Seal};
use crate::error::ConfigError;

/// Evicts the entry with the least prospect of a hit, which it learns from the traffic. It needs no
/// tuning and admits every insert. Start here if you are unsure.
///
/// It watches how often entries of each use count, age and last gap between uses are asked for again, those that it has
/// lately evicted included. So it acts like LRU on a drifting working set, like LFU on steady
/// popularity, like MRU on a loop and like MFU on hand-off and fan-out, and changes course with the
/// traffic. [`Stats::course`](crate::Stats::course) tells what it is doing now.
///
/// It takes no account of weights in choosing a victim.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Adaptive {}

/// What most of [`Adaptive`]'s recent victims have been.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Course {
    /// There have been none yet.
    Watching,
    /// Entries that had long gone unused, as under LRU.
    EvictingIdle,
    /// New entries that had not been used again, as under LFU, or MRU on a loop.
    EvictingNew,
    /// Entries soon after a repeated use, as under MFU and MRU.
    EvictingUsed,
}

impl Policy for Adaptive {}

impl Blueprint for Adaptive {
    type Order = AdaptiveOrder;

    fn orders(&self, shards: usize, _: Seal) -> Result<Vec<AdaptiveOrder>, ConfigError> {
        let model = Arc::new(Model::new(shards));
        Ok((0..shards as u16).map(|shard| AdaptiveOrder::new(Arc::clone(&model), shard)).collect())
    }
}
