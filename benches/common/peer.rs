//! The caches that can be measured.

use std::time::Duration;

use cachekit::policy::mfu::MfuCore;
use clap::ValueEnum;
use dashmap::DashMap;
use parking_lot::Mutex;
use sharded_mfu::policy::{Adaptive, Ageing, AnyPolicy, ApproxMfu, Hybrid, Lfu, Lru, Mfu, Mru, TieBreak};
use tinyufo::TinyUfo;

use super::adapters::Ours;
use super::datum::Datum;
use super::driver::Driver;
use super::loading::{OursAsync, OursEntry, OursLoading};

/// Longer than any run, so that reads pay for the check and still hit.
pub const TIME_TO_LIVE: Duration = Duration::from_secs(3600);
/// An ageing rule's span, in uses for each entry of capacity.
const SPAN_PER_ENTRY: u64 = 4;

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Peer {
    /// ShardedMfu
    Ours,
    /// ShardedMfu with the maintenance task
    OursTask,
    /// ShardedMfu, recording one key in 100
    OursRecording,
    /// quick_cache's sync cache
    #[value(name = "quick_cache", alias = "quick-cache")]
    QuickCache,
    /// moka's sync cache
    Moka,
    /// foyer's in-memory cache
    Foyer,
    /// TinyUFO, which keeps a hash in place of each key
    Tinyufo,
    /// scc's HashCache
    Scc,
    /// A mutex around cachekit's MfuCore
    Cachekit,
    /// DashMap, which never evicts
    Dashmap,
    /// ShardedMfu with a time to live
    OursTtl,
    /// moka's sync cache with the same time to live
    MokaTtl,
    /// ShardedMfu, read through get_or_insert_with
    OursLoading,
    /// ShardedMfu, read through the entry API
    OursEntry,
    /// ShardedMfu, read through get_or_insert_async
    OursAsync,
    /// moka's future cache, read through get_with
    MokaAsync,
    /// ShardedCache under Adaptive
    OursAdaptive,
    /// ShardedCache under Mfu with ties to the newest
    OursMfuNewest,
    /// ShardedCache under Lfu
    OursLfu,
    /// ShardedCache under Lru
    OursLru,
    /// ShardedCache under Mru
    OursMru,
    /// ShardedCache under ApproxMfu
    OursApproxMfu,
    /// ShardedCache under Hybrid
    OursHybrid,
    /// ShardedCache under Lfu with periodic halving
    OursLfuHalving,
    /// ShardedCache under Lfu with windowed counts
    OursLfuWindow,
    /// ShardedCache under Lfu with exponential decay
    OursLfuDecay,
    /// ShardedCache under Lfu with a rising floor
    OursLfuFloor,
    /// ShardedCache under AnyPolicy, set to Mfu
    OursAny,
}

impl Peer {
    /// The caches without expiry or loading. The others are measured on request.
    pub const PLAIN: [Self; 9] = [
        Self::Ours,
        Self::OursTask,
        Self::QuickCache,
        Self::Moka,
        Self::Foyer,
        Self::Tinyufo,
        Self::Scc,
        Self::Cachekit,
        Self::Dashmap,
    ];

    /// Ours under each other policy.
    pub const POLICIES: &[Self] = &[
        Self::OursAdaptive,
        Self::OursMfuNewest,
        Self::OursLfu,
        Self::OursLru,
        Self::OursMru,
        Self::OursApproxMfu,
        Self::OursHybrid,
        Self::OursLfuHalving,
        Self::OursLfuWindow,
        Self::OursLfuDecay,
        Self::OursLfuFloor,
        Self::OursAny,
    ];

    pub fn evicts(self) -> bool {
        self != Self::Dashmap
    }

    pub fn is_ours(self) -> bool {
        matches!(
            self,
            Self::Ours
                | Self::OursTask
                | Self::OursRecording
                | Self::OursTtl
                | Self::OursLoading
                | Self::OursEntry
                | Self::OursAsync
        ) || Self::POLICIES.contains(&self)
    }

    pub fn build<K: Datum, V: Datum>(self, capacity: usize) -> Box<dyn Driver<K, V>> {
        let span = SPAN_PER_ENTRY * capacity as u64;
        match self {
            Self::Ours => Box::new(Ours::<K, V>::new(capacity)),
            Self::OursTask => Box::new(Ours::<K, V>::with_task(capacity)),
            Self::OursRecording => Box::new(Ours::<K, V>::with_recording(capacity, 100)),
            Self::QuickCache => Box::new(quick_cache::sync::Cache::new(capacity)),
            Self::Moka => Box::new(moka::sync::Cache::new(capacity as u64)),
            Self::Foyer => Box::new(foyer_memory::Cache::<K, V>::builder(capacity).build()),
            Self::Tinyufo => Box::new(TinyUfo::new(capacity, capacity)),
            Self::Scc => Box::new(scc::HashCache::with_capacity(0, capacity)),
            Self::Cachekit => Box::new(Mutex::new(MfuCore::new(capacity))),
            Self::Dashmap => Box::new(DashMap::new()),
            Self::OursTtl => Box::new(Ours::<K, V>::with_ttl(capacity, TIME_TO_LIVE)),
            Self::MokaTtl => Box::new(
                moka::sync::Cache::builder().max_capacity(capacity as u64).time_to_live(TIME_TO_LIVE).build(),
            ),
            Self::OursLoading => Box::new(OursLoading(Ours::<K, V>::new(capacity))),
            Self::OursEntry => Box::new(OursEntry(Ours::<K, V>::new(capacity))),
            Self::OursAsync => Box::new(OursAsync(Ours::<K, V>::new(capacity))),
            Self::MokaAsync => Box::new(moka::future::Cache::new(capacity as u64)),
            Self::OursAdaptive => Box::new(Ours::with_policy(capacity, Adaptive::default())),
            Self::OursMfuNewest => {
                Box::new(Ours::with_policy(capacity, Mfu::default().tie_break(TieBreak::Newest)))
            }
            Self::OursLfu => Box::new(Ours::with_policy(capacity, Lfu::default())),
            Self::OursLru => Box::new(Ours::with_policy(capacity, Lru::default())),
            Self::OursMru => Box::new(Ours::with_policy(capacity, Mru::default())),
            Self::OursApproxMfu => Box::new(Ours::with_policy(capacity, ApproxMfu::default())),
            Self::OursHybrid => Box::new(Ours::with_policy(capacity, Hybrid::default())),
            Self::OursLfuHalving => {
                Box::new(Ours::with_policy(capacity, Lfu::default().ageing(Ageing::Halving { period: span })))
            }
            Self::OursLfuWindow => {
                Box::new(Ours::with_policy(capacity, Lfu::default().ageing(Ageing::Window { length: span })))
            }
            Self::OursLfuDecay => Box::new(Ours::with_policy(
                capacity,
                Lfu::default().ageing(Ageing::Decay { half_life: span }),
            )),
            Self::OursLfuFloor => {
                Box::new(Ours::with_policy(capacity, Lfu::default().ageing(Ageing::RisingFloor)))
            }
            Self::OursAny => Box::new(Ours::with_policy(capacity, AnyPolicy::default())),
        }
    }
}
