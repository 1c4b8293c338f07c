//! The entry's actions that run a loader.

use std::future::poll_fn;
use std::hash::{BuildHasher, Hash};
use std::num::NonZeroUsize;
use std::sync::Arc;
use std::task::Poll;

use super::attempt::{Attempt, Settled, Staleness};
use super::future::LoadFuture;
use super::key::LookupKey;
use super::options::Entry;
use super::outcome::{ErrorForAll, Errors, Loaded, Outcome, WithOrigin};
use crate::engine::{Found, Need, Request};
use crate::policy::Policy;
use crate::shard::{Caller, Waiting, Work};
use crate::slots::KeyHash;
use crate::store::after_dropping;

/// An entry whose first look has found nothing that will do.
pub struct Missed<'a, K, V, P: Policy, S, L, C> {
    entry: Entry<'a, K, V, P, S, L, C>,
    lookup: FailedLookup<V>,
}

pub struct FailedLookup<V> {
    hash: KeyHash,
    /// The value to refresh.
    old: Option<V>,
}

impl<'a, K, V, P, S, L, C> Entry<'a, K, V, P, S, L, C>
where
    K: Hash + Eq,
    V: Clone,
    P: Policy,
    S: BuildHasher,
    L: LookupKey<K>,
    C: Staleness<V>,
{
    /// The key's value, from `load` if the key is absent. Prefer it to `get_or_insert_with` for the entry's options, or
    /// to know who loaded.
    ///
    /// Of the threads and tasks that miss one key together, one runs its loader, with no lock held, and the
    /// others wait for the result. If the loader panics or is cancelled, a waiter runs its own. If the key
    /// is inserted or removed meanwhile, the result is returned but not stored.
    ///
    /// A loader may load other keys, but loaders that wait for each other in a circle deadlock.
    ///
    /// ```
    /// let cache = sharded_mfu::Cache::new(100);
    /// assert!(cache.entry(12).or_insert_with(|| 144).is_fresh());
    /// assert!(!cache.entry(12).or_insert_with(|| 144).is_fresh());
    /// ```
    #[inline]
    pub fn or_insert_with(self, load: impl FnOnce() -> V) -> Loaded<V> {
        self.load(load, WithOrigin)
    }

    /// For a value that is at hand: stores it if the key is absent. It waits for no load, and
    /// a load of the key that is under way is then not stored.
    #[inline]
    pub fn or_insert(self, value: V) -> Loaded<V> {
        self.run(Work::OrInsert, || value, WithOrigin)
    }

    /// For an empty value: [`or_insert`](Self::or_insert) with the type's default.
    ///
    /// ```
    /// let visits = sharded_mfu::Cache::<&str, u32>::new(100);
    /// assert_eq!(visits.entry("/").or_default().into_value(), 0);
    /// ```
    #[inline]
    pub fn or_default(self) -> Loaded<V>
    where
        V: Default,
    {
        self.run(Work::OrInsert, V::default, WithOrigin)
    }

    /// For a loader that can fail: like [`or_insert_with`](Self::or_insert_with), and one failure answers all who wait.
    ///
    /// ```
    /// let ports = sharded_mfu::Cache::<&str, u16>::new(100);
    /// assert!(ports.entry("http").or_try_insert_with(|| "eighty".parse()).is_err());
    /// assert_eq!(ports.entry("http").or_try_insert_with(|| "80".parse()).unwrap().into_value(), 80);
    /// ```
    ///
    /// # Errors
    /// That of the load which this call ran or waited for. It is never stored. A waiter whose own loader has
    /// another type of error does not get it, and runs that loader.
    #[doc(alias("try_get_with", "optionally_get_with"))]
    #[inline]
    pub fn or_try_insert_with<E: Send + Sync + 'static>(
        self,
        load: impl FnOnce() -> Result<V, E>,
    ) -> Result<Loaded<V>, Arc<E>> {
        self.load(load, ErrorForAll)
    }

    /// For tasks: [`or_insert_with`](Self::or_insert_with) on any executor. Dropping the future cancels its load;
    /// leaking it leaves its waiters waiting.
    #[inline]
    pub fn or_insert_with_async(self, load: impl Future<Output = V>) -> impl Future<Output = Loaded<V>> {
        LoadFuture::new(self, load, WithOrigin)
    }

    /// For tasks whose loader can fail: [`or_try_insert_with`](Self::or_try_insert_with) on any executor.
    ///
    /// ```
    /// # futures::executor::block_on(async {
    /// let cache = sharded_mfu::Cache::new(100);
    /// let query = async { Ok::<_, std::io::Error>("Ada") };
    /// let user = cache.entry(7).or_try_insert_with_async(query).await.unwrap();
    /// assert_eq!(user.into_value(), "Ada");
    /// # });
    /// ```
    ///
    /// # Errors
    /// That of the load which this call ran or waited for.
    #[inline]
    pub fn or_try_insert_with_async<E: Send + Sync + 'static>(
        self,
        load: impl Future<Output = Result<V, E>>,
    ) -> impl Future<Output = Result<Loaded<V>, Arc<E>>> {
        LoadFuture::new(self, load, ErrorForAll)
    }

    #[inline]
    pub(in crate::cache) fn load<T, W: Outcome<V, T>>(
        self,
        load: impl FnOnce() -> T,
        outcome: W,
    ) -> W::Output {
        self.run(Work::Load, load, outcome)
    }

    #[inline]
    fn run<T, W: Outcome<V, T>>(self, work: Work, load: impl FnOnce() -> T, _: W) -> W::Output {
        W::join(match self.look() {
            Ok(value) => Ok(Loaded::found(after_dropping(load, value))),
            Err(missed) => missed.load::<T, W>(work, load),
        })
    }

    /// The whole of a call that hits.
    #[inline(always)]
    pub(super) fn look(mut self) -> Result<V, Missed<'a, K, V, P, S, L, C>> {
        match self.look_in_place() {
            Ok(value) => Ok(after_dropping(self, value)),
            Err(lookup) => Err(self.into_missed(lookup)),
        }
    }

    #[inline(always)]
    pub(super) fn into_missed(self, lookup: FailedLookup<V>) -> Missed<'a, K, V, P, S, L, C> {
        Missed { entry: self, lookup }
    }

    #[inline(always)]
    pub(super) fn look_in_place(&mut self) -> Result<V, FailedLookup<V>> {
        let hash = self.cache.hash(self.key.query());
        let old = match self.cache.engine.look_before_load(hash, self.key.query(), self.options.traffic) {
            Found::Value(value) => {
                if !self.staleness.is_stale(&value) {
                    return Ok(value);
                }
                None
            }
            Found::Due(value) => Some(value).filter(|value| !self.staleness.is_stale(value)),
            Found::Nothing => None,
        };
        Err(FailedLookup { hash, old })
    }

    /// Goes on until the call has its result or must load.
    pub(super) async fn settle(self, errors: Errors) -> Settled<'a, K, V, P::Order, C> {
        let mut attempt = match self.look() {
            Ok(value) => return Settled::Served(Loaded::found(value)),
            Err(missed) => Some(missed.attempt(Work::Load, Waiting::Async, errors)),
        };
        poll_fn(|context| {
            match attempt.take().expect("it is polled until it is ready").poll(context.waker()) {
                Ok(settled) => Poll::Ready(settled),
                Err(waiting) => {
                    attempt = Some(waiting);
                    Poll::Pending
                }
            }
        })
        .await
    }
}

impl<'a, K: Eq, V: Clone, P: Policy, S, L: LookupKey<K>, C: Staleness<V>> Missed<'a, K, V, P, S, L, C> {
    #[inline(always)]
    pub fn attempt(self, work: Work, waiting: Waiting, errors: Errors) -> Attempt<'a, K, V, P::Order, C> {
        let Self { entry: Entry { cache, key, staleness, options }, lookup: FailedLookup { hash, old } } =
            self;
        let need = match old {
            Some(_) => Need::Refresh,
            None if C::MAY_BE_STALE => Need::Stale,
            None => Need::Missing,
        };
        let request = Request {
            hash,
            lifetime: options.lifetime,
            error_type: errors.shared,
            on_error: errors.on_error,
            traffic: options.traffic,
            waiting,
            caller: Caller::Single,
            work,
            need,
        };
        Attempt { role: cache.engine.join(request, key.into_key(), 0), old, staleness }
    }

    #[inline(always)]
    pub fn wait(self, work: Work, errors: Errors) -> Settled<'a, K, V, P::Order, C> {
        let cache = self.entry.cache;
        self.attempt(work, Waiting::Blocking, errors).wait(|| cache.patience())
    }

    #[inline(never)]
    fn load<T, W: Outcome<V, T>>(self, work: Work, load: impl FnOnce() -> T) -> Result<Loaded<V>, W::Error> {
        match self.wait(work, W::ERRORS) {
            Settled::Served(loaded) => Ok(after_dropping(load, loaded)),
            Settled::Failed(error) => Err(W::receive(after_dropping(load, error))),
            Settled::Lead(fallback, mut own_load) => {
                own_load.0.resume(NonZeroUsize::MIN);
                let output = load();
                own_load.conclude::<T, W>(output, fallback)
            }
        }
    }
}
