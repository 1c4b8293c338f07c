//! Reading a key and, on a miss, loading it once for all who ask.

use std::borrow::Borrow;
use std::convert::Infallible;
use std::hash::{BuildHasher, Hash};

use super::ShardedCache;
use super::load_future::{Fallible, LoadFuture, Plain};
use super::lookup_key::{ByRef, LookupKey, Owned};
#[cfg(feature = "rayon")]
use super::parallel::is_pool_worker;
use crate::policy::Policy;
use crate::policy::order::Traffic;
use crate::slots::KeyHash;
use crate::store::after_dropping;

#[cfg(not(feature = "rayon"))]
fn is_pool_worker() -> bool {
    false
}

impl<K: Hash + Eq, V: Clone, P: Policy, S: BuildHasher> ShardedCache<K, V, P, S> {
    /// The key's value, from `load` if the key is absent.
    ///
    /// Of the threads and tasks that miss one key together, one runs its loader, with no lock held,
    /// and the others wait for the result; each of those adds 1 to the key's count. If the loader
    /// panics or is cancelled, a waiter runs its own. If the key is inserted or removed meanwhile,
    /// the result is returned but not stored.
    ///
    /// A loader may load other keys, but loaders that wait for each other in a circle deadlock.
    ///
    /// ```
    /// let cache = sharded_mfu::ShardedMfu::new(100);
    /// assert_eq!(cache.get_or_insert_with(12, || 144), 144);
    /// assert_eq!(cache.get_or_insert_with(12, || unreachable!()), 144);
    /// ```
    #[inline]
    pub fn get_or_insert_with(&self, key: K, load: impl FnOnce() -> V) -> V {
        infallible(self.try_get_or_insert_with(key, || Ok(load())))
    }

    /// Like [`get_or_insert_with`](Self::get_or_insert_with), for a loader that can fail.
    ///
    /// # Errors
    /// This call's own loader's. An error is neither stored nor shared: one waiter takes over. So in an
    /// outage the callers of a key fail one after another, and the last of 100 behind a loader that
    /// times out after a second waits 100 seconds.
    #[inline]
    pub fn try_get_or_insert_with<E>(&self, key: K, load: impl FnOnce() -> Result<V, E>) -> Result<V, E> {
        self.get_or_load(Owned(key), load, Traffic::Ordinary)
    }

    /// Like [`get_or_insert_with`](Self::get_or_insert_with), on any executor. Dropping the future
    /// cancels its load; leaking it leaves its waiters waiting.
    #[inline]
    pub fn get_or_insert_async(&self, key: K, load: impl Future<Output = V>) -> impl Future<Output = V> {
        LoadFuture::new(self, Owned(key), load, Plain, Traffic::Ordinary)
    }

    /// Like [`try_get_or_insert_with`](Self::try_get_or_insert_with), on any executor.
    ///
    /// # Errors
    /// This call's own loader's. In an outage the callers of a key fail one after another, as there.
    #[inline]
    pub fn try_get_or_insert_async<E>(
        &self,
        key: K,
        load: impl Future<Output = Result<V, E>>,
    ) -> impl Future<Output = Result<V, E>> {
        LoadFuture::new(self, Owned(key), load, Fallible, Traffic::Ordinary)
    }

    /// Like [`get_or_insert_with`](Self::get_or_insert_with), making an owned key only on a miss.
    #[inline]
    pub fn get_or_insert_with_by_ref<Q>(&self, key: &Q, load: impl FnOnce() -> V) -> V
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        infallible(self.try_get_or_insert_with_by_ref(key, || Ok(load())))
    }

    /// Like [`try_get_or_insert_with`](Self::try_get_or_insert_with), making an owned key only on a miss.
    ///
    /// # Errors
    /// This call's own loader's.
    #[inline]
    pub fn try_get_or_insert_with_by_ref<Q, E>(
        &self,
        key: &Q,
        load: impl FnOnce() -> Result<V, E>,
    ) -> Result<V, E>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        self.get_or_load(ByRef(key), load, Traffic::Ordinary)
    }

    /// Like [`get_or_insert_async`](Self::get_or_insert_async), making an owned key only on a miss.
    #[inline]
    pub fn get_or_insert_async_by_ref<Q>(
        &self,
        key: &Q,
        load: impl Future<Output = V>,
    ) -> impl Future<Output = V>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        LoadFuture::new(self, ByRef(key), load, Plain, Traffic::Ordinary)
    }

    /// Like [`try_get_or_insert_async`](Self::try_get_or_insert_async), making an owned key only on a miss.
    ///
    /// # Errors
    /// This call's own loader's.
    #[inline]
    pub fn try_get_or_insert_async_by_ref<Q, E>(
        &self,
        key: &Q,
        load: impl Future<Output = Result<V, E>>,
    ) -> impl Future<Output = Result<V, E>>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        LoadFuture::new(self, ByRef(key), load, Fallible, Traffic::Ordinary)
    }

    #[inline(always)]
    pub(super) fn get_or_load<L: LookupKey<K>, E>(
        &self,
        key: L,
        load: impl FnOnce() -> Result<V, E>,
        traffic: Traffic,
    ) -> Result<V, E>
    where
        K: Borrow<L::Query>,
    {
        let hash = self.hash(key.query());
        match self.engine.get(hash, key.query(), traffic) {
            Some(value) => Ok(after_dropping((key, load), value)),
            None => self.load_blocking(hash, key.into_key(), load, traffic),
        }
    }

    #[inline(never)]
    fn load_blocking<E>(
        &self,
        hash: KeyHash,
        key: K,
        load: impl FnOnce() -> Result<V, E>,
        traffic: Traffic,
    ) -> Result<V, E> {
        // The engine's part is compiled once, not for every loader.
        let (mut load, mut error) = (Some(load), None);
        let mut run = || load.take()?().map_err(|failure| error = Some(failure)).ok();
        let value = self.engine.load_blocking(hash, key, traffic, is_pool_worker, &mut run);
        after_dropping(load, value).ok_or_else(|| error.expect("only a failed loader leaves no value"))
    }
}

pub(super) fn infallible<V>(result: Result<V, Infallible>) -> V {
    let Ok(value) = result;
    value
}
