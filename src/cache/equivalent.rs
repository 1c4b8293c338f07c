//! Lookups by any key that is [`Equivalent`] to the cache's.
//!
//! `ShardedCache`'s own lookups are bound by `Borrow`, from which the compiler can infer the key's type, as
//! in `get(&id.into())` or `get(&&id)`. From `Equivalent` it cannot.

use std::fmt;
use std::hash::{BuildHasher, Hash};
use std::time::Duration;

use equivalent::Equivalent;

use super::hasher::DefaultHashBuilder;
use super::sharded::ShardedCache;
use crate::policy::{Mfu, Policy};
use crate::store::Counting;

/// A view of a cache whose lookups take [`Equivalent`] keys, from [`ShardedCache::by_equivalent`].
///
/// Each method is the cache's own of that name.
pub struct ByEquivalent<'a, K, V, P: Policy = Mfu, S = DefaultHashBuilder>(&'a ShardedCache<K, V, P, S>);

/// # Equivalent keys
impl<K, V, P: Policy, S> ShardedCache<K, V, P, S> {
    /// Looks up by a key that is [`Equivalent`] to the cache's without being borrowed from it.
    /// [`Cache`](crate::Cache)'s lookups take such keys directly.
    #[inline]
    pub fn by_equivalent(&self) -> ByEquivalent<'_, K, V, P, S> {
        ByEquivalent(self)
    }
}

impl<K: Hash + Eq, V, P: Policy, S: BuildHasher> ByEquivalent<'_, K, V, P, S> {
    /// See [`ShardedCache::get`].
    #[inline]
    pub fn get<Q: Hash + Equivalent<K> + ?Sized>(self, key: &Q) -> Option<V>
    where
        V: Clone,
    {
        self.hit(key, V::clone)
    }

    /// See [`ShardedCache::read`].
    #[inline]
    pub fn read<Q: Hash + Equivalent<K> + ?Sized, R>(self, key: &Q, view: impl FnOnce(&V) -> R) -> Option<R> {
        // Stays here unless it is called, so that what it has captured is not dropped under the lock.
        let mut view = Some(view);
        self.hit(key, |value| view.take().expect("a read views once")(value))
    }

    #[inline(always)]
    fn hit<Q: Hash + Equivalent<K> + ?Sized, R>(self, key: &Q, view: impl FnOnce(&V) -> R) -> Option<R> {
        let (engine, hash) = (&self.0.engine, self.0.hash(key));
        let found = engine.read(hash, key, Counting::Use, |_, _, value| view(value));
        if found.is_none() {
            engine.after_miss(hash.shard);
        }
        found
    }

    /// See [`ShardedCache::peek`].
    pub fn peek<Q: Hash + Equivalent<K> + ?Sized>(self, key: &Q) -> Option<V>
    where
        V: Clone,
    {
        self.0.engine.read(self.0.hash(key), key, Counting::Peek, |_, _, value| value.clone())
    }

    /// See [`ShardedCache::contains_key`].
    pub fn contains_key<Q: Hash + Equivalent<K> + ?Sized>(self, key: &Q) -> bool {
        self.0.engine.read(self.0.hash(key), key, Counting::Peek, |_, _, _| ()).is_some()
    }

    /// See [`ShardedCache::frequency`].
    pub fn frequency<Q: Hash + Equivalent<K> + ?Sized>(self, key: &Q) -> Option<u64> {
        self.0.engine.frequency(self.0.hash(key), key)
    }

    /// See [`ShardedCache::expires_in`].
    pub fn expires_in<Q: Hash + Equivalent<K> + ?Sized>(self, key: &Q) -> Option<Duration> {
        let (engine, hash) = (&self.0.engine, self.0.hash(key));
        let end =
            engine.read(hash, key, Counting::Peek, |contents, slot, _| contents.deadlines.live_until(slot));
        engine.config.expiry.time_until(end?)
    }

    /// See [`ShardedCache::set_ttl`].
    pub fn set_ttl<Q: Hash + Equivalent<K> + ?Sized>(self, key: &Q, time_to_live: Duration) -> bool {
        self.0.engine.set_ttl(self.0.hash(key).of(key), time_to_live)
    }

    /// See [`ShardedCache::remove`].
    pub fn remove<Q: Hash + Equivalent<K> + ?Sized>(self, key: &Q) -> Option<V> {
        self.0.engine.remove(self.0.hash(key).of(key))
    }
}

impl<K, V, P: Policy, S> Clone for ByEquivalent<'_, K, V, P, S> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<K, V, P: Policy, S> Copy for ByEquivalent<'_, K, V, P, S> {}

impl<K, V, P: Policy, S> fmt::Debug for ByEquivalent<'_, K, V, P, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("ByEquivalent").field(self.0).finish()
    }
}
