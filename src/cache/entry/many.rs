//! Loading many keys with one call of a loader.

use std::collections::HashMap;
use std::convert::Infallible;
use std::future::poll_fn;
use std::hash::{BuildHasher, Hash};
use std::pin::pin;
use std::sync::Arc;

use super::batch::{Batch, Next};
use crate::cache::sharded::ShardedCache;
use crate::policy::Policy;
use crate::shard::{Waiting, drive};
use crate::store::after_dropping;

/// # Loading many keys
impl<K: Hash + Eq + Clone, V: Clone, P: Policy, S: BuildHasher> ShardedCache<K, V, P, S> {
    /// For one query of many keys: their values, with one call of `load` for those that are absent.
    ///
    /// Keys that others are loading are waited for, so each is loaded once among all callers, and batches
    /// may overlap in any order. `load` is called again only for keys whose loader has given up. Keys that it
    /// leaves out are not in the result, and are removed if they were due for a refresh. Pairs that it was
    /// not asked for are dropped.
    ///
    /// ```
    /// let squares = sharded_mfu::Cache::new(100);
    /// squares.insert(2, 4);
    /// let found = squares.load_many([2, 3], |missing| {
    ///     assert_eq!(missing, [3]);
    ///     missing.into_iter().map(|number| (number, number * number))
    /// });
    /// assert_eq!((found[&2], found[&3]), (4, 9));
    /// ```
    #[doc(alias("get_all"))]
    pub fn load_many<I>(
        &self,
        keys: impl IntoIterator<Item = K>,
        mut load: impl FnMut(Vec<K>) -> I,
    ) -> HashMap<K, V>
    where
        I: IntoIterator<Item = (K, V)>,
    {
        self.try_load_many(keys, move |keys| Ok(load(keys))).unwrap_or_else(never)
    }

    /// For a query that can fail: [`load_many`](Self::load_many), sharing the error.
    ///
    /// # Errors
    /// That of this call's loader, or of another batch's that it waited for.
    pub fn try_load_many<I, E>(
        &self,
        keys: impl IntoIterator<Item = K>,
        mut load: impl FnMut(Vec<K>) -> Result<I, E>,
    ) -> Result<HashMap<K, V>, Arc<E>>
    where
        I: IntoIterator<Item = (K, V)>,
        E: Send + Sync + 'static,
    {
        let mut batch = Batch::new(self, keys, Waiting::Blocking);
        loop {
            match batch.next() {
                Next::Load(keys) => {
                    batch.resume();
                    batch.store(load(keys));
                }
                Next::Wait => batch.wait(self.patience()),
                Next::Return => return after_dropping(load, batch).into_result(),
            }
        }
    }

    /// For tasks: [`load_many`](Self::load_many) on any executor.
    pub async fn load_many_async<F>(
        &self,
        keys: impl IntoIterator<Item = K>,
        mut load: impl FnMut(Vec<K>) -> F,
    ) -> HashMap<K, V>
    where
        F: Future<Output: IntoIterator<Item = (K, V)>>,
    {
        let load = move |keys| {
            let loading = load(keys);
            async { Ok(loading.await) }
        };
        self.try_load_many_async(keys, load).await.unwrap_or_else(never)
    }

    /// For tasks whose query can fail: [`try_load_many`](Self::try_load_many) on any executor.
    ///
    /// # Errors
    /// That of this call's loader, or of another batch's that it waited for.
    pub async fn try_load_many_async<F, I, E>(
        &self,
        keys: impl IntoIterator<Item = K>,
        mut load: impl FnMut(Vec<K>) -> F,
    ) -> Result<HashMap<K, V>, Arc<E>>
    where
        F: Future<Output = Result<I, E>>,
        I: IntoIterator<Item = (K, V)>,
        E: Send + Sync + 'static,
    {
        let mut batch = Batch::new(self, keys, Waiting::Async);
        loop {
            match batch.next() {
                Next::Load(keys) => {
                    batch.resume();
                    let loading = pin!(load(keys));
                    let loaded = drive(loading, |activity| batch.note(activity)).await;
                    batch.store(loaded);
                }
                Next::Wait => poll_fn(|context| batch.poll(context.waker())).await,
                Next::Return => return after_dropping(load, batch).into_result(),
            }
        }
    }
}

fn never<T>(error: Arc<Infallible>) -> T {
    match *error {}
}
