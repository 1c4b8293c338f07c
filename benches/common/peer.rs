//! The caches that can be measured.

use cachekit::policy::mfu::MfuCore;
use clap::ValueEnum;
use dashmap::DashMap;
use parking_lot::Mutex;

use super::adapters::Ours;
use super::datum::Datum;
use super::driver::Driver;

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Peer {
    /// ShardedMfu
    Ours,
    /// ShardedMfu with the maintenance task
    OursTask,
    /// quick_cache's sync cache
    #[value(name = "quick_cache", alias = "quick-cache")]
    QuickCache,
    /// moka's sync cache
    Moka,
    /// scc's HashCache
    Scc,
    /// A mutex around cachekit's MfuCore
    Cachekit,
    /// DashMap, which never evicts
    Dashmap,
}

impl Peer {
    pub fn evicts(self) -> bool {
        self != Self::Dashmap
    }

    pub fn is_ours(self) -> bool {
        matches!(self, Self::Ours | Self::OursTask)
    }

    pub fn build<K: Datum, V: Datum>(self, capacity: usize) -> Box<dyn Driver<K, V>> {
        match self {
            Self::Ours => Box::new(Ours::<K, V>::new(capacity)),
            Self::OursTask => Box::new(Ours::<K, V>::with_task(capacity)),
            Self::QuickCache => Box::new(quick_cache::sync::Cache::new(capacity)),
            Self::Moka => Box::new(moka::sync::Cache::new(capacity as u64)),
            Self::Scc => Box::new(scc::HashCache::with_capacity(0, capacity)),
            Self::Cachekit => Box::new(Mutex::new(MfuCore::new(capacity))),
            Self::Dashmap => Box::new(DashMap::new()),
        }
    }
}
