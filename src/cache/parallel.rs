//! What the feature `rayon` adds.

use std::hash::{BuildHasher, Hash};

use rayon::iter::{IntoParallelIterator, ParallelExtend, ParallelIterator};

use super::general::Cache;
use super::iter::Iter;
use super::sharded::ShardedCache;
use crate::policy::Policy;

/// # Parallel iteration
impl<K: Clone + Send + Sync, V: Clone + Send + Sync, P: Policy, S> ShardedCache<K, V, P, S> {
    /// Like [`iter`](Self::iter), with the shards spread over rayon's pool.
    ///
    /// Needs the feature `rayon`.
    pub fn par_iter(&self) -> impl ParallelIterator<Item = (K, V)> {
        let engine = &*self.engine;
        // All are begun now, so that what the consumer inserts cannot prolong the later ones.
        let shards = (0..self.shard_count()).map(|shard| Iter::<K, V, P>::over(engine, shard..shard + 1));
        shards.collect::<Vec<_>>().into_par_iter().flatten_iter()
    }
}

impl<K, V, P: Policy, S> ParallelExtend<(K, V)> for &ShardedCache<K, V, P, S>
where
    K: Hash + Eq + Send + Sync,
    V: Send + Sync,
    S: BuildHasher + Sync,
{
    fn par_extend<I: IntoParallelIterator<Item = (K, V)>>(&mut self, entries: I) {
        entries.into_par_iter().for_each(|(key, value)| drop(self.insert(key, value)));
    }
}

impl<K, V, P: Policy, S> ParallelExtend<(K, V)> for ShardedCache<K, V, P, S>
where
    K: Hash + Eq + Send + Sync,
    V: Send + Sync,
    S: BuildHasher + Sync,
{
    fn par_extend<I: IntoParallelIterator<Item = (K, V)>>(&mut self, entries: I) {
        (&*self).par_extend(entries);
    }
}

impl<K, V, S> ParallelExtend<(K, V)> for Cache<K, V, S>
where
    K: Hash + Eq + Send + Sync,
    V: Send + Sync,
    S: BuildHasher + Sync,
{
    fn par_extend<I: IntoParallelIterator<Item = (K, V)>>(&mut self, entries: I) {
        (&**self).par_extend(entries);
    }
}
