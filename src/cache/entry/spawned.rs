//! Loads that run as tokio tasks of their own.

use std::future::poll_fn;
use std::hash::{BuildHasher, Hash};
use std::panic::resume_unwind;
use std::pin::pin;
use std::sync::Arc;

use tokio::runtime::Handle;
use tokio::task::yield_now;

use super::attempt::{OwnLoad, Settled, Staleness};
use super::key::LookupKey;
use super::options::Entry;
use super::outcome::{ErrorForAll, Loaded, Outcome, WithOrigin};
use crate::policy::Policy;

/// tokio cannot tell whose task a caller is. But a worker notices a shutdown within its event interval, 61 polls
/// by default, and polls no task after that. A caller that is still being polled must not be left to hang.
const YIELDS_AT_SHUTDOWN: u32 = 1 << 16;

impl<K, V, P, S, L, C> Entry<'_, K, V, P, S, L, C>
where
    K: Hash + Eq + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
    P: Policy,
    S: BuildHasher,
    L: LookupKey<K>,
    C: Staleness<V>,
{
    /// For a load that must outlive its caller: [`or_insert_with_async`](Self::or_insert_with_async) as a tokio task.
    ///
    /// The load goes on if its caller is cancelled, so one that outlasts every request's timeout still fills
    /// the cache. No caller waits for a refresh. Needs the feature `tokio`.
    ///
    /// # Panics
    /// If it must load outside a tokio runtime, if its own loader panics while it waits, or if the runtime
    /// shuts down meanwhile. A task of that runtime does not: it stays pending until it is dropped.
    pub async fn or_insert_with_spawned(self, load: impl Future<Output = V> + Send + 'static) -> Loaded<V> {
        WithOrigin::join(self.load_spawned::<_, WithOrigin>(load).await)
    }

    /// For a loader that can fail: [`or_insert_with_spawned`](Self::or_insert_with_spawned), sharing the error.
    ///
    /// # Errors
    /// That of the load which this call began or waited for.
    pub async fn or_try_insert_with_spawned<E: Send + Sync + 'static>(
        self,
        load: impl Future<Output = Result<V, E>> + Send + 'static,
    ) -> Result<Loaded<V>, Arc<E>> {
        self.load_spawned::<_, ErrorForAll>(load).await
    }

    async fn load_spawned<F, W>(self, load: F) -> Result<Loaded<V>, W::Error>
    where
        F: Future + Send + 'static,
        W: Outcome<V, F::Output, Error: Send + 'static>,
    {
        let cache = self.cache;
        let (mut fallback, OwnLoad(leader)) = match self.settle(W::ERRORS).await {
            Settled::Served(loaded) => return Ok(loaded),
            Settled::Failed(error) => return Err(W::receive(error)),
            Settled::Lead(fallback, own_load) => (fallback, own_load),
        };
        let mut detached = leader.detach(&cache.engine);
        let task = tokio::spawn(async move {
            let mut own_load = OwnLoad(detached.attach());
            let output = {
                let mut load = pin!(load);
                poll_fn(|context| own_load.poll_loader(load.as_mut(), context)).await
            };
            own_load.end::<_, W>(output)
        });
        match fallback.old.take() {
            Some(old) => Ok(Loaded::found(old)),
            None => match task.await.map_err(tokio::task::JoinError::try_into_panic) {
                Ok(result) => fallback.apply(result, &cache.engine.config.expiry),
                Err(Ok(panic)) => resume_unwind(panic),
                Err(Err(_)) => {
                    if Handle::try_current().is_ok() {
                        for _ in 0..YIELDS_AT_SHUTDOWN {
                            yield_now().await;
                        }
                    }
                    panic!("the runtime shut down during a load")
                }
            },
        }
    }
}
