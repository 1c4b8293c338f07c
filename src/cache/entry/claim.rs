//! Taking on a load without a loader.

use std::fmt;
use std::hash::{BuildHasher, Hash};
use std::num::NonZeroUsize;

use super::attempt::{OwnLoad, Settled, Staleness};
use super::key::LookupKey;
use super::options::Entry;
use super::outcome::{Errors, Loaded};
use crate::cache::sharded::ShardedCache;
use crate::engine::DetachedClaim;
use crate::policy::{Mfu, Policy};
use crate::shard::Work;

/// What [`Entry::claim`] came to. For a [`Cache`](crate::Cache), `P` is [`Adaptive`](crate::policy::Adaptive).
#[derive(Debug)]
#[must_use]
pub enum Claimed<K, V, P: Policy = Mfu> {
    /// The key's value, which may be from a load that the call waited for.
    Present(V),
    /// The caller is to supply the value.
    Vacant(Vacancy<K, V, P>),
}

/// A claim to load a key, for which other callers wait. It holds no lock and borrows nothing, so it can
/// go to another task. Dropping it passes the load to a waiter.
pub struct Vacancy<K, V, P: Policy = Mfu>(DetachedClaim<K, V, P::Order>);

impl<K: Eq, V: Clone, P: Policy> Vacancy<K, V, P> {
    /// The key that has been claimed.
    pub fn key(&self) -> &K {
        self.0.key()
    }

    /// Gives the value to those who wait, and stores it unless the key has been written or removed meanwhile.
    pub fn fill(mut self, value: V) {
        let claim = self.0.attach();
        let mut cleanup = claim.cleanup();
        claim.finish(&value, &mut cleanup);
    }
}

impl<K, V, P: Policy> fmt::Debug for Vacancy<K, V, P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Vacancy").finish_non_exhaustive()
    }
}

impl<K, V, P, S, L, C> Entry<'_, K, V, P, S, L, C>
where
    K: Hash + Eq,
    V: Clone,
    P: Policy,
    S: BuildHasher,
    L: LookupKey<K>,
    C: Staleness<V>,
{
    /// For a value that no closure can make: the key's value, or else a claim to supply it later.
    ///
    /// A value that is due for a refresh counts as absent
    /// for this caller alone.
    ///
    /// ```
    /// use sharded_mfu::{Cache, Claimed};
    ///
    /// let cache = Cache::new(100);
    /// if let Claimed::Vacant(vacancy) = cache.entry("report").claim() {
    ///     std::thread::spawn(move || vacancy.fill(42)).join().unwrap();
    /// }
    /// assert_eq!(cache.get("report"), Some(42));
    /// ```
    #[doc(alias("get_value_or_guard"))]
    pub fn claim(self) -> Claimed<K, V, P> {
        let cache = self.cache;
        let served = |value| Settled::Served(Loaded::found(value));
        claimed(cache, self.look().map_or_else(|missed| missed.wait(Work::Load, Errors::NONE), served))
    }

    /// For tasks: [`claim`](Self::claim) on any executor.
    pub async fn claim_async(self) -> Claimed<K, V, P> {
        let cache = self.cache;
        claimed(cache, self.settle(Errors::NONE).await)
    }
}

fn claimed<K: Eq, V: Clone, P: Policy, S, C>(
    cache: &ShardedCache<K, V, P, S>,
    settled: Settled<'_, K, V, P::Order, C>,
) -> Claimed<K, V, P> {
    match settled {
        Settled::Served(loaded) => Claimed::Present(loaded.into_value()),
        Settled::Failed(_) => unreachable!("the waiter accepts no error"),
        Settled::Lead(fallback, OwnLoad(mut leader)) => {
            drop(fallback);
            leader.resume(NonZeroUsize::MIN);
            Claimed::Vacant(Vacancy(leader.detach(&cache.engine)))
        }
    }
}
