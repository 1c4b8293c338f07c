//! The single-threaded cache's calls for particular policies.

use std::borrow::Borrow;
use std::hash::{BuildHasher, Hash};

use super::cache::LocalCache;
use crate::policy::{ApproxMfu, Order, Policy, Traffic};
use crate::store::{PutOptions, into_value};

impl<K: Hash + Eq, V, P: Policy, S: BuildHasher> LocalCache<K, V, P, S> {
    /// [`get`](Self::get), marked as part of a [scan](crate::ShardedCache::scan).
    pub fn get_for_scan<Q>(&mut self, key: &Q) -> Option<&V>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        self.read(self.fingerprint(key), key, Traffic::Scan).map(|(_, value)| value)
    }

    /// [`insert`](Self::insert), marked as part of a [scan](crate::ShardedCache::scan).
    pub fn insert_for_scan(&mut self, key: K, value: V) -> Option<V> {
        self.put(key, value, PutOptions::SCAN).1.map(into_value)
    }
}

impl<K: Hash + Eq, V, S: BuildHasher> LocalCache<K, V, ApproxMfu, S> {
    /// See [`ShardedCache::estimate`](crate::ShardedCache::estimate).
    pub fn estimate<Q>(&self, key: &Q) -> u64
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        self.metadata.order().estimate(self.fingerprint(key))
    }

    /// See [`ShardedCache::heavy_hitters`](crate::ShardedCache::heavy_hitters).
    pub fn heavy_hitters(&self) -> Vec<(&K, u64)> {
        let order = self.metadata.order();
        let live = order.heavy_hitters().filter(|&slot| self.contents.is_live(slot));
        let mut hitters: Vec<_> =
            live.map(|slot| (self.contents.table.entry(slot).0, order.count(slot))).collect();
        hitters.sort_by_key(|&(_, estimate)| std::cmp::Reverse(estimate));
        hitters
    }
}
