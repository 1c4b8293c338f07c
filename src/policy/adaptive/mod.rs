//! A policy that learns, for each history of uses and each age, how soon another hit is likely.
//!
//! [Time](time) is counted in inserts, so that hits may reach it late and in batches. The shards pool what they
//! see in one [`Model`], and each evicts by the forecast that it last handed out.

mod cells;
mod cost_offset;
mod features;
mod forecast;
mod ghosts;
mod model;
mod order;
mod popularity;
mod rating;
mod regret;
#[cfg(feature = "serde")]
mod restore;
mod sampler;
mod saving;
mod search;
mod time;

use std::sync::Arc;

use cost_offset::CostOffsets;
use model::Model;
use order::AdaptiveOrder;
pub use saving::Saving;

use super::factory::{OrderFactory, Policy, Seal};
use crate::error::ConfigError;

/// Evicts the entry with the least prospect of a hit, which it learns from the traffic. It needs no
/// tuning. Start here if you are unsure: [`Cache`](crate::Cache) runs it.
///
/// It watches how often entries of each use count, age and last gap between uses are asked for again, those
/// that it has lately evicted included. So it acts like LRU on a drifting working set, like LFU on steady
/// popularity, like MRU on a loop and like MFU on hand-off and fan-out, and changes course with the
/// traffic. [`Stats::course`](crate::Stats::course) tells what it is doing now.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Adaptive {
    pub(super) saving: Saving,
}

impl Adaptive {
    /// What the cache is to save as much of as it can.
    ///
    /// ```
    /// use sharded_mfu::Cache;
    /// use sharded_mfu::policy::{Adaptive, Saving};
    ///
    /// let policy = Adaptive::default().saving(Saving::LoadTime);
    /// let reports = Cache::<String, String>::builder().max_entries(1000).policy(policy).build()?;
    /// # Ok::<(), sharded_mfu::ConfigError>(())
    /// ```
    #[must_use]
    pub fn saving(self, saving: Saving) -> Self {
        Self { saving }
    }
}

impl Policy for Adaptive {}

impl OrderFactory for Adaptive {
    type Order = AdaptiveOrder;

    fn orders(&self, shards: usize, _: Seal) -> Result<Vec<AdaptiveOrder>, ConfigError> {
        let (model, typical) = (Arc::new(Model::new(shards, self.saving)), Arc::default());
        let offsets = || {
            (self.saving != Saving::Bytes)
                .then(|| Box::new(CostOffsets::new(self.saving, Arc::clone(&typical))))
        };
        Ok((0..shards as u16).map(|shard| AdaptiveOrder::new(Arc::clone(&model), shard, offsets())).collect())
    }

    fn uses_costs(&self, _: Seal) -> bool {
        self.saving == Saving::LoadTime
    }
}
