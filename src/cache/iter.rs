//! Going through the entries of the concurrent cache.

use std::fmt;
use std::iter::FusedIterator;
use std::ops::Range;
use std::sync::Arc;

use super::sharded::ShardedCache;
use crate::engine::{Engine, Traversal};
use crate::policy::{Mfu, Policy};
use crate::store::clone_entry;

/// Clones of a cache's entries, from [`ShardedCache::iter`]. It holds no lock between items.
pub struct Iter<'a, K, V, P: Policy = Mfu> {
    engine: &'a Engine<K, V, P::Order>,
    /// Shards with their slots yet to visit, fixed at the start so that inserts cannot prolong it.
    remaining: Vec<(usize, Range<usize>)>,
    /// `None` once it has ended.
    traversal: Option<Traversal>,
}

impl<'a, K, V, P: Policy> Iter<'a, K, V, P> {
    pub(super) fn over(engine: &'a Engine<K, V, P::Order>, shards: Range<usize>) -> Self {
        let traversal = Some(engine.traverse());
        Self { engine, traversal, remaining: shards.map(|shard| (shard, 0..engine.extent(shard))).collect() }
    }
}

impl<K: Clone, V: Clone, P: Policy> Iterator for Iter<'_, K, V, P> {
    type Item = (K, V);

    fn next(&mut self) -> Option<(K, V)> {
        while let Some((shard, indices)) = self.remaining.last_mut() {
            let entry = clone_entry(|clone| {
                self.engine.view_next(*shard, indices, |contents, _, slot| {
                    let (key, value) = contents.table.entry(slot);
                    clone(key, value)
                })
            });
            if let Some(entry) = entry {
                return Some(entry);
            }
            if indices.start == indices.end {
                self.remaining.pop();
            }
        }
        self.traversal = None;
        None
    }
}

impl<K: Clone, V: Clone, P: Policy> FusedIterator for Iter<'_, K, V, P> {}

impl<K, V, P: Policy> fmt::Debug for Iter<'_, K, V, P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Iter").finish_non_exhaustive()
    }
}

impl<'a, K: Clone, V: Clone, P: Policy, S> IntoIterator for &'a ShardedCache<K, V, P, S> {
    type Item = (K, V);
    type IntoIter = Iter<'a, K, V, P>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}

/// # Every entry
impl<K, V, P: Policy, S> ShardedCache<K, V, P, S> {
    /// Clones of the live entries, in no order, without counting uses.
    ///
    /// The cache may be used meanwhile, from the loop too. An entry that stays throughout appears
    /// exactly once; a key that comes or goes may appear any number of times, and the loop ends.
    /// Until then, the cache keeps the memory of slots that fall vacant.
    ///
    /// ```
    /// let cache = sharded_mfu::Cache::new(100);
    /// (&cache).extend([("a", 1), ("b", 2)]);
    /// assert_eq!(cache.iter().map(|(_, value)| value).sum::<u32>(), 3);
    /// ```
    pub fn iter(&self) -> Iter<'_, K, V, P>
    where
        K: Clone,
        V: Clone,
    {
        Iter::over(&self.engine, 0..self.shard_count())
    }

    /// Removes every entry, one shard after another, and gives their memory back. Loads that are
    /// under way are not stored.
    ///
    /// ```
    /// let cache = sharded_mfu::Cache::new(100);
    /// (&cache).extend([("a", 1), ("b", 2)]);
    /// cache.clear();
    /// assert!(cache.is_empty());
    /// ```
    #[doc(alias("invalidate_all"))]
    pub fn clear(&self) {
        self.engine.clear();
    }

    /// Removes the entries for which `keep` is false. It runs under a shard's lock.
    ///
    /// A load that is under way for an absent key is not stored, since `keep` cannot see its value. To spare
    /// those, use [`remove_where`](Self::remove_where).
    ///
    /// ```
    /// let cache = sharded_mfu::Cache::new(100);
    /// (&cache).extend([("a", 1), ("b", 2)]);
    /// cache.retain(|_, &value| value > 1);
    /// assert_eq!(Vec::from_iter(&cache), [("b", 2)]);
    /// ```
    pub fn retain(&self, keep: impl FnMut(&K, &V) -> bool) {
        self.engine.retain(keep);
    }

    /// Removes the entries that `matches`, and keeps out the values on their way in that it matches.
    ///
    /// It runs on entries under a shard's lock. It also sees, with no lock held, the value of each load,
    /// `compute` or restore that began before this call returned, and is dropped once those have ended.
    ///
    /// ```
    /// use sharded_mfu::{Cache, Claimed};
    ///
    /// let cache = Cache::new(100);
    /// (&cache).extend([(("acme", 1), "a"), (("zenith", 1), "z")]);
    /// let Claimed::Vacant(loading) = cache.entry(("acme", 2)).claim() else { unreachable!() };
    /// cache.remove_where(|&(tenant, _), _| tenant == "acme");
    /// loading.fill("read before the tenant was dropped");
    /// assert_eq!(Vec::from_iter(&cache), [(("zenith", 1), "z")]);
    /// ```
    #[doc(alias("invalidate_entries_if"))]
    pub fn remove_where(&self, matches: impl Fn(&K, &V) -> bool + Send + Sync + 'static) {
        self.engine.remove_where(Arc::new(matches));
    }
}
