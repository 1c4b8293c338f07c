//! Short forms of the entry API's loading calls.

use std::borrow::Borrow;
use std::hash::{BuildHasher, Hash};
use std::time::Duration;

use super::entry::{LoadFuture, OwnError, Plain};
use super::sharded::ShardedCache;
use crate::policy::Policy;

impl<K, V, P: Policy, S> ShardedCache<K, V, P, S> {
    /// How long this thread may wait for another's load. A pool's worker may be sitting on top of a job
    /// that the loader needs, and nothing can tell whether it is.
    pub(super) fn patience(&self) -> Option<Duration> {
        #[cfg(feature = "rayon")]
        let is_pool_worker = rayon::current_thread_index().is_some();
        #[cfg(not(feature = "rayon"))]
        let is_pool_worker = false;
        is_pool_worker.then_some(self.engine.config.pool_patience)
    }
}

/// # Loading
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
    #[doc(alias("get_with", "memoize"))]
    #[inline]
    pub fn get_or_insert_with(&self, key: K, load: impl FnOnce() -> V) -> V {
        self.entry(key).load(load, Plain)
    }

    /// For a loader whose error must stay its caller's own. Otherwise prefer
    /// [`Entry::or_try_insert_with`](crate::Entry::or_try_insert_with).
    ///
    /// ```
    /// let ports = sharded_mfu::Cache::<&str, u16>::new(100);
    /// assert!(ports.try_get_or_insert_with("http", || "eighty".parse()).is_err());
    /// assert_eq!(ports.try_get_or_insert_with("http", || "80".parse()), Ok(80));
    /// ```
    ///
    /// # Errors
    /// This call's own loader's. An error is neither stored nor shared: one waiter takes over. So in an
    /// outage the callers of a key fail one after another, and the last of 100 behind a loader that
    /// times out after a second waits 100 seconds.
    /// [`Entry::or_try_insert_with`](crate::Entry::or_try_insert_with) shares the error instead.
    #[inline]
    pub fn try_get_or_insert_with<E>(&self, key: K, load: impl FnOnce() -> Result<V, E>) -> Result<V, E> {
        self.entry(key).load(load, OwnError)
    }

    /// For tasks: [`get_or_insert_with`](Self::get_or_insert_with) on any executor. Dropping the future
    /// cancels its load; leaking it leaves its waiters waiting.
    ///
    /// ```
    /// # futures::executor::block_on(async {
    /// let cache = sharded_mfu::Cache::new(100);
    /// assert_eq!(cache.get_or_insert_async(7, async { "Ada" }).await, "Ada");
    /// # });
    /// ```
    #[inline]
    pub fn get_or_insert_async(&self, key: K, load: impl Future<Output = V>) -> impl Future<Output = V> {
        LoadFuture::new(self.entry(key), load, Plain)
    }

    /// For tasks whose error must stay their own: [`try_get_or_insert_with`](Self::try_get_or_insert_with) on any executor.
    ///
    /// ```
    /// # futures::executor::block_on(async {
    /// let cache = sharded_mfu::Cache::new(100);
    /// let query = async { Ok::<_, std::io::Error>("Ada") };
    /// assert_eq!(cache.try_get_or_insert_async(7, query).await.unwrap(), "Ada");
    /// # });
    /// ```
    ///
    /// # Errors
    /// This call's own loader's. In an outage the callers of a key fail one after another, as there.
    #[inline]
    pub fn try_get_or_insert_async<E>(
        &self,
        key: K,
        load: impl Future<Output = Result<V, E>>,
    ) -> impl Future<Output = Result<V, E>> {
        LoadFuture::new(self.entry(key), load, OwnError)
    }

    /// For keys that cost to make: [`get_or_insert_with`](Self::get_or_insert_with), with an owned key only on a miss.
    ///
    /// ```
    /// let lengths = sharded_mfu::Cache::<String, usize>::new(100);
    /// assert_eq!(lengths.get_or_insert_with_by_ref("word", || 4), 4);
    /// ```
    #[doc(alias("get_with_by_ref"))]
    #[inline]
    pub fn get_or_insert_with_by_ref<Q>(&self, key: &Q, load: impl FnOnce() -> V) -> V
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        self.entry_by_ref(key).load(load, Plain)
    }

    /// For keys that cost to make: [`try_get_or_insert_with`](Self::try_get_or_insert_with), with an owned key only on a miss.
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
        self.entry_by_ref(key).load(load, OwnError)
    }

    /// For keys that cost to make: [`get_or_insert_async`](Self::get_or_insert_async), with an owned key only on a miss.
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
        LoadFuture::new(self.entry_by_ref(key), load, Plain)
    }

    /// For keys that cost to make: [`try_get_or_insert_async`](Self::try_get_or_insert_async), with an owned key only on a miss.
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
        LoadFuture::new(self.entry_by_ref(key), load, OwnError)
    }
}
