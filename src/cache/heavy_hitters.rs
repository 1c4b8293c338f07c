//! What a cache under [`ApproxMfu`] can tell about its traffic.

use std::borrow::Borrow;
use std::hash::{BuildHasher, Hash};

use super::sharded::ShardedCache;
use crate::policy::{ApproxMfu, Order};
use crate::shard::Drainer;

/// # Heavy hitters, under `ApproxMfu`
impl<K: Hash + Eq, V, S: BuildHasher> ShardedCache<K, V, ApproxMfu, S> {
    /// The sketch's estimate of a key's recent uses, whether or not it is in the cache.
    /// [`ApproxMfu`] gives the error bounds.
    pub fn estimate<Q>(&self, key: &Q) -> u64
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        let hash = self.hash(key);
        self.engine.apply_hits(hash.shard, Drainer::Caller).metadata().order().estimate(hash.fingerprint)
    }

    /// The heavy hitters of every shard with their estimates, highest first.
    ///
    /// Only those in the cache can be named, as no key is kept once it has left.
    pub fn heavy_hitters(&self) -> Vec<(K, u64)>
    where
        K: Clone,
    {
        let mut hitters = Vec::new();
        for shard in 0..self.shard_count() {
            self.engine.apply_hits(shard, Drainer::Caller).with(|contents, metadata| {
                let live = metadata.order().heavy_hitters().filter(|&slot| contents.is_live(slot));
                hitters.extend(
                    live.map(|slot| (contents.table.entry(slot).0.clone(), metadata.order().count(slot))),
                );
            });
        }
        hitters.sort_by_key(|&(_, estimate)| std::cmp::Reverse(estimate));
        hitters
    }
}
