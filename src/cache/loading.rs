//! Reading a key and, on a miss, loading it once for all who ask.

use std::borrow::Borrow;
use std::convert::Infallible;
use std::hash::{BuildHasher, Hash};
use std::pin::Pin;
use std::sync::{Arc, Weak};
use std::task::Poll;

use super::ShardedCache;
#[cfg(feature = "rayon")]
use super::parallel::patience;
use crate::engine::{Leader, Role};
use crate::policy::Policy;
use crate::policy::order::Order;
use crate::shard::Waiting;
use crate::store::PutOptions;

#[cfg(not(feature = "rayon"))]
fn patience() -> Option<std::time::Duration> {
    None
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
    /// This call's own loader's. An error is neither stored nor shared: a waiter takes over.
    #[inline]
    pub fn try_get_or_insert_with<E>(&self, key: K, load: impl FnOnce() -> Result<V, E>) -> Result<V, E> {
        match self.get(&key) {
            Some(value) => Ok(after_dropping((key, load), value)),
            None => self.load_blocking(key, load, PutOptions::default()),
        }
    }

    /// Like [`get_or_insert_with`](Self::get_or_insert_with), on any executor. Dropping the future
    /// cancels its load; leaking it leaves its waiters waiting.
    #[inline]
    pub async fn get_or_insert_async(&self, key: K, load: impl Future<Output = V>) -> V {
        match self.get(&key) {
            Some(value) => after_dropping((key, load), value),
            None => infallible(self.load_async(key, Box::pin(load), Ok, PutOptions::default()).await),
        }
    }

    /// Like [`try_get_or_insert_with`](Self::try_get_or_insert_with), on any executor.
    ///
    /// # Errors
    /// This call's own loader's.
    #[inline]
    pub async fn try_get_or_insert_async<E>(
        &self,
        key: K,
        load: impl Future<Output = Result<V, E>>,
    ) -> Result<V, E> {
        match self.get(&key) {
            Some(value) => Ok(after_dropping((key, load), value)),
            None => self.load_async(key, Box::pin(load), |result| result, PutOptions::default()).await,
        }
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
        match self.get(key) {
            Some(value) => Ok(after_dropping(load, value)),
            None => self.load_blocking(key.to_owned(), load, PutOptions::default()),
        }
    }

    /// Like [`get_or_insert_async`](Self::get_or_insert_async), making an owned key only on a miss.
    #[inline]
    pub async fn get_or_insert_async_by_ref<Q>(&self, key: &Q, load: impl Future<Output = V>) -> V
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        if let Some(value) = self.get(key) {
            return after_dropping(load, value);
        }
        infallible(self.load_async(key.to_owned(), Box::pin(load), Ok, PutOptions::default()).await)
    }

    /// Like [`try_get_or_insert_async`](Self::try_get_or_insert_async), making an owned key only on a miss.
    ///
    /// # Errors
    /// This call's own loader's.
    #[inline]
    pub async fn try_get_or_insert_async_by_ref<Q, E>(
        &self,
        key: &Q,
        load: impl Future<Output = Result<V, E>>,
    ) -> Result<V, E>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        if let Some(value) = self.get(key) {
            return Ok(after_dropping(load, value));
        }
        self.load_async(key.to_owned(), Box::pin(load), |result| result, PutOptions::default()).await
    }

    #[inline(never)]
    pub(super) fn load_blocking<E>(
        &self,
        key: K,
        load: impl FnOnce() -> Result<V, E>,
        options: PutOptions,
    ) -> Result<V, E> {
        let (hash, key) = (self.hash(&key), Arc::new(key));
        let mut stalled = Weak::new();
        let value = loop {
            match self.engine.join_load(hash, &key, options.traffic, Waiting::Blocking, &stalled) {
                Role::Served(value) => break value,
                Role::Wait(flight) => match flight.wait(patience()) {
                    Poll::Ready(Some(value)) => {
                        self.engine.count_shared_load(hash);
                        break after_dropping(flight, value);
                    }
                    Poll::Ready(None) => {}
                    Poll::Pending => stalled = Arc::downgrade(&flight),
                },
                Role::Lead(leader) => {
                    drop(key);
                    return conclude(leader, load(), options);
                }
            }
        };
        Ok(after_dropping((key, load), value))
    }

    /// Boxed twice, so that a caller's future holds its loader once and little else.
    pub(super) fn load_async<F: Future, E>(
        &self,
        key: K,
        load: Pin<Box<F>>,
        into_result: fn(F::Output) -> Result<V, E>,
        options: PutOptions,
    ) -> Pin<Box<impl Future<Output = Result<V, E>>>> {
        let (hash, key) = (self.hash(&key), Arc::new(key));
        let engine = &*self.engine;
        Box::pin(async move {
            let value = loop {
                match engine.join_load(hash, &key, options.traffic, Waiting::Async, &Weak::new()) {
                    Role::Served(value) => break value,
                    Role::Wait(flight) => {
                        let landed = flight.landing().await;
                        if let Some(value) = landed {
                            engine.count_shared_load(hash);
                            break after_dropping(flight, value);
                        }
                    }
                    Role::Lead(leader) => {
                        drop(key);
                        return conclude(leader, into_result(load.await), options);
                    }
                }
            };
            Ok(after_dropping((key, load), value))
        })
    }
}

fn conclude<K: Eq, V: Clone, E>(
    leader: Leader<'_, K, V, impl Order>,
    loaded: Result<V, E>,
    options: PutOptions,
) -> Result<V, E> {
    match &loaded {
        Ok(value) => leader.finish(value, options),
        Err(_) => drop(leader),
    }
    loaded
}

pub(super) fn infallible<V>(result: Result<V, Infallible>) -> V {
    let Ok(value) = result;
    value
}

#[inline]
pub(super) fn after_dropping<V>(unused: impl Sized, value: V) -> V {
    crate::store::into_value((unused, value))
}
