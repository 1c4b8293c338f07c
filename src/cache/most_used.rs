//! The entries with the highest counts.

use std::cmp::Reverse;

use super::sharded::ShardedCache;
use crate::policy::Policy;
use crate::store::clone_entry;

/// # The most used entries
impl<K, V, P: Policy, S> ShardedCache<K, V, P, S> {
    /// Removes and returns the entry with the highest count in the whole cache.
    ///
    /// It locks each shard in turn, so it costs far more than an eviction. Except under `Mfu` and
    /// `Lfu` without ageing, it looks at every entry.
    ///
    /// ```
    /// let cache = sharded_mfu::ShardedMfu::new(100);
    /// cache.insert("read", 1);
    /// cache.insert("unread", 2);
    /// cache.get("read");
    /// assert_eq!(cache.pop_mfu(), Some(("read", 1)));
    /// ```
    pub fn pop_mfu(&self) -> Option<(K, V)> {
        self.engine.pop_most_used()
    }

    /// A clone of the entry that [`pop_mfu`](Self::pop_mfu) would remove.
    pub fn peek_mfu(&self) -> Option<(K, V)>
    where
        K: Clone,
        V: Clone,
    {
        clone_entry(|clone| self.engine.peek_most_used(clone))
    }

    /// Clones of the `limit` entries with the highest counts, and those counts, highest first.
    ///
    /// It looks at every entry. Ties are in no order.
    ///
    /// ```
    /// let cache = sharded_mfu::ShardedMfu::new(100);
    /// cache.insert("read", 1);
    /// cache.insert("unread", 2);
    /// cache.get("read");
    /// assert_eq!(cache.most_frequent(1), [("read", 1, 2)]);
    /// ```
    pub fn most_frequent(&self, limit: usize) -> Vec<(K, V, u64)>
    where
        K: Clone,
        V: Clone,
    {
        // Apart, for the reason given at `clone_entry`.
        let (mut keys, mut values) = (Vec::new(), Vec::new());
        self.engine.view_most_frequent(limit, |key, value, count| {
            keys.push(key.clone());
            values.push((value.clone(), count));
        });
        let mut top: Vec<_> =
            keys.into_iter().zip(values).map(|(key, (value, count))| (key, value, count)).collect();
        top.sort_by_key(|&(_, _, count)| Reverse(count));
        top.truncate(limit);
        top
    }
}
