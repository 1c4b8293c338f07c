//! The caches in this benchmark: fewer than the others offer, so that it compiles quickly.

use clap::ValueEnum;
use sharded_mfu::policy::{Adaptive, Saving};
use tinyufo::TinyUfo;

use crate::common::adapters::Ours;
use crate::common::driver::Driver;

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Contender {
    /// ShardedCache under Adaptive
    OursAdaptive,
    /// The same with Saving::Misses
    OursMisses,
    /// The same with Saving::LoadTime
    OursLoadTime,
    /// quick_cache's sync cache
    #[value(name = "quick_cache", alias = "quick-cache")]
    QuickCache,
    /// foyer's in-memory cache
    Foyer,
    /// TinyUFO, which keeps a hash in place of each key
    Tinyufo,
}

impl Contender {
    /// For one of ours.
    pub fn policy(self) -> Adaptive {
        Adaptive::default().saving(match self {
            Self::OursMisses => Saving::Misses,
            Self::OursLoadTime => Saving::LoadTime,
            _ => Saving::Bytes,
        })
    }

    pub fn for_pairs(self, capacity: usize) -> Box<dyn Driver<u64, u64>> {
        match self {
            Self::OursAdaptive | Self::OursMisses | Self::OursLoadTime => {
                Box::new(Ours::with_policy(capacity, self.policy()))
            }
            Self::QuickCache => Box::new(quick_cache::sync::Cache::new(capacity)),
            Self::Foyer => Box::new(foyer_memory::Cache::<u64, u64>::builder(capacity).build()),
            Self::Tinyufo => Box::new(TinyUfo::new(capacity, capacity)),
        }
    }
}
