//! The near cache's calls.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use futures_util::future::try_join_all;
use redis::{FromRedisValue, ToSingleRedisArg, Value, cmd};

use crate::commands::Encoded;
use crate::counters::Stats;
use crate::error::{Error, LoadError};
use crate::load::{Outcome, Plan};
use crate::load_lease::lease_key;
use crate::loading::Loads;
use crate::options::Options;
use crate::tiers::Tiers;

/// The reads that one call has on their way: at first, and at most.
const FIRST_PIPELINE: usize = 8;
const LONGEST_PIPELINE: usize = 256;
/// One pipeline says little of the next one's values.
const PIPELINE_GROWTH: f64 = 4.0;
/// Heartbeats queue behind a pipeline, so it should take only this part of the timeout.
const PIPELINES_PER_TIMEOUT: f64 = 8.0;

/// Redis strings as values of the type `V`, read through local copies. Clones share the copies and the
/// connections, and the last closes them.
///
/// A hit clones the value, so put a large one behind an `Arc`. The [crate's page](crate) says how stale it
/// can be.
pub struct NearCache<V>(Arc<Shared<V>>);

struct Shared<V> {
    tiers: Tiers<V>,
    loads: Loads<Outcome<V>>,
    /// As long as the last have shown to fit. Relaxed: a hint.
    pipeline_len: AtomicUsize,
}

impl<V: FromRedisValue + Clone + Send + Sync + 'static> NearCache<V> {
    /// Connects to a server, or to any node of a Cluster, with up to `max_entries` copies and default options.
    ///
    /// # Errors
    /// If the URL is malformed, or the server cannot be reached, refuses the password or has no client
    /// tracking.
    ///
    /// # Panics
    /// Outside a tokio runtime with I/O and timers.
    pub async fn connect(url: &str, max_entries: usize) -> Result<Self, Error> {
        Self::connect_with(url, Options::default().max_entries(max_entries)).await
    }

    /// Like [`connect`](Self::connect), with other [`Options`].
    ///
    /// # Errors
    /// As for `connect`, or if the options set no limit.
    pub async fn connect_with(url: &str, options: Options) -> Result<Self, Error> {
        let cache = Self::connect_in_background(url, options)?;
        cache.0.tiers.router.first_connection().await?;
        Ok(cache)
    }

    /// Like [`connect_with`](Self::connect_with), for a service that must start while the server is down.
    ///
    /// Calls wait for the first attempt to connect. If that fails, they find the server unavailable until a later
    /// one succeeds. See [`Options::when_unavailable`].
    ///
    /// # Errors
    /// If a URL is malformed, or the options make no sense.
    ///
    /// # Panics
    /// Outside a tokio runtime with I/O and timers.
    #[doc(alias("lazy", "connect_lazy"))]
    pub fn connect_in_background(url: &str, options: Options) -> Result<Self, Error> {
        Ok(Self(Arc::new(Shared {
            tiers: Tiers::start(url, options)?,
            loads: Loads::new(),
            pipeline_len: FIRST_PIPELINE.into(),
        })))
    }

    /// The key's value, from the local copy or else from the server. Callers that miss together share one read.
    ///
    /// # Errors
    /// If the server is needed and unavailable, or the key holds no `V`. Errors are not cached.
    pub async fn get(&self, key: &str) -> Result<Option<V>, Error> {
        match self.0.tiers.read_copy(key) {
            Some(value) => Ok(value),
            // Boxed, so that the future of a hit stays small.
            None => Box::pin(self.0.tiers.read_through(key)).await,
        }
    }

    /// The keys' values, in their order. Those without a copy are read in a pipeline, from any number of nodes.
    ///
    /// # Errors
    /// The first that [`get`](Self::get) would give.
    #[doc(alias = "mget")]
    pub async fn get_many(&self, keys: impl IntoIterator<Item: AsRef<str>>) -> Result<Vec<Option<V>>, Error> {
        let keys = Vec::from_iter(keys);
        let (mut values, mut missing) = (Vec::with_capacity(keys.len()), Vec::new());
        for (index, key) in keys.iter().enumerate() {
            let copy = self.0.tiers.read_copy(key.as_ref());
            missing.extend(copy.is_none().then(|| (index, key.as_ref())));
            values.push(copy.flatten());
            if missing.len() >= self.0.pipeline_len.load(Relaxed) {
                self.read_pipelined(&mut missing, &mut values).await?;
            } else if (index + 1) % LONGEST_PIPELINE == 0 {
                // Hits never wait, and would keep the thread from the heartbeats.
                tokio::task::yield_now().await;
            }
        }
        self.read_pipelined(&mut missing, &mut values).await.map(|()| values)
    }

    async fn read_pipelined(
        &self,
        missing: &mut Vec<(usize, &str)>,
        values: &mut [Option<V>],
    ) -> Result<(), Error> {
        let Shared { tiers, pipeline_len, .. } = &*self.0;
        let (began, len, mut reads) = (Instant::now(), missing.len(), Vec::new());
        for &(_, key) in &*missing {
            reads.push(tiers.read_through(key));
        }
        let outcome = try_join_all(reads).await;
        let room = tiers.router.options.timeout.div_duration_f64(began.elapsed()) / PIPELINES_PER_TIMEOUT;
        // A short pipeline that was quick is no reason for short ones.
        let least = if room >= 1.0 { pipeline_len.load(Relaxed) } else { FIRST_PIPELINE };
        pipeline_len.store(
            ((len as f64 * room.min(PIPELINE_GROWTH)) as usize).clamp(least, LONGEST_PIPELINE),
            Relaxed,
        );
        missing.drain(..).zip(outcome?).for_each(|((index, _), value)| values[index] = value);
        Ok(())
    }

    /// The key's value, from the local copy, the server or else `load`, whose result is written to the server.
    ///
    /// In one replica, callers that miss together share one load, and its error. The result replaces no value
    /// that was set meanwhile, but it does replace a string that cannot be decoded. Without
    /// [`Options::share_loads`], another replica's `remove` leaves no trace, so a load that began before it is
    /// still written. If the write fails, the value is returned all the same.
    ///
    /// # Errors
    /// The loader's, or as for [`get`](Self::get). See [`Options::when_unavailable`].
    pub async fn get_or_load<E: Send + Sync + 'static>(
        &self,
        key: &str,
        time_to_live: impl Into<Option<Duration>>,
        load: impl Future<Output = Result<V, E>>,
    ) -> Result<V, LoadError<E>>
    where
        V: ToSingleRedisArg,
    {
        let time_to_live = time_to_live.into();
        self.get_or_load_with(key, move |_| time_to_live, load).await
    }

    /// Like [`get_or_load`](Self::get_or_load), with a time to live that depends on the loaded value, so that
    /// "not found" can be kept for less long.
    ///
    /// # Errors
    /// As for `get_or_load`.
    pub async fn get_or_load_with<E: Send + Sync + 'static>(
        &self,
        key: &str,
        time_to_live: impl FnOnce(&V) -> Option<Duration>,
        load: impl Future<Output = Result<V, E>>,
    ) -> Result<V, LoadError<E>>
    where
        V: ToSingleRedisArg,
    {
        // Before joining a load, which may have begun before another replica set the key.
        match self.get(key).await {
            Ok(Some(value)) => Ok(value),
            absent => Box::pin(self.join_load(key, absent, time_to_live, load)).await,
        }
    }

    async fn join_load<E: Send + Sync + 'static>(
        &self,
        key: &str,
        read: Result<Option<V>, Error>,
        time_to_live: impl FnOnce(&V) -> Option<Duration>,
        load: impl Future<Output = Result<V, E>>,
    ) -> Result<V, LoadError<E>>
    where
        V: ToSingleRedisArg,
    {
        let Shared { tiers, loads, .. } = &*self.0;
        // The load looks again, and fetches what it could not decode.
        let read = if let Err(Error::Decode { .. }) = read { Ok(None) } else { read };
        let plan: Plan<V> = tiers.plan(key, read).await.map_err(LoadError::Redis)?;
        let (mut own, mut has_retried) = (Some((plan, time_to_live, load)), false);
        loop {
            let loading = async {
                let (plan, time_to_live, load) = own.take().expect("a caller that has loaded returns");
                tiers.load((key, loads), plan, time_to_live, load).await
            };
            let loaded = loads.shared.entry_by_ref(key).or_try_insert_with_async(loading).await;
            match loaded.map_err(Arc::unwrap_or_clone)?.into_value() {
                // The next load begins after this call did.
                Outcome::Overtaken(_) if own.is_some() && !has_retried => has_retried = true,
                Outcome::Current(value) | Outcome::Overtaken(value) => return Ok(value),
            }
        }
    }

    /// Writes to the server, which tells the other replicas. `None` is no lifetime, and the shortest is a
    /// millisecond.
    ///
    /// # Errors
    /// If the server refuses, or is unavailable. In that case the write may have been applied.
    pub async fn set(
        &self,
        key: &str,
        value: &V,
        time_to_live: impl Into<Option<Duration>>,
    ) -> Result<(), Error>
    where
        V: ToSingleRedisArg,
    {
        let command = Encoded::new(key, value, time_to_live.into())?.set(key);
        self.write(key, command).await?;
        // After the write, so that those who wait for the lease find the value. That keeps the load out already.
        _ = self.end_lease(key).await;
        Ok(())
    }

    /// Deletes the key on the server, and returns whether it was there.
    ///
    /// # Errors
    /// As for [`set`](Self::set).
    #[doc(alias("del", "invalidate"))]
    pub async fn remove(&self, key: &str) -> Result<bool, Error> {
        // Before the removal, so that a load cannot write in between.
        self.end_lease(key).await?;
        Ok(self.write(key, cmd("DEL").arg(key).take()).await? == Value::Int(1))
    }

    /// What the near cache has been doing.
    pub fn stats(&self) -> Stats {
        self.0.tiers.stats()
    }

    async fn write(&self, key: &str, command: redis::Cmd) -> Result<Value, Error> {
        self.0.loads.overtake(key).await;
        let outcome = self.0.tiers.write(key, command).await;
        self.0.loads.shared.remove(key);
        outcome
    }

    /// Keeps any replica's load of the key from being written. Where leases are refused, there is none to end.
    async fn end_lease(&self, key: &str) -> Result<(), Error> {
        let Some(lease_key) = self.0.tiers.router.options.load_lease.map(|_| lease_key(key)) else {
            return Ok(());
        };
        match self.0.tiers.write(&lease_key, cmd("DEL").arg(&lease_key).take()).await {
            Ok(_) | Err(Error::Refused { .. }) => Ok(()),
            Err(error) => Err(error),
        }
    }
}

impl<V> Clone for NearCache<V> {
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0))
    }
}

impl<V> fmt::Debug for NearCache<V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("NearCache")
            .field("copies", &self.0.tiers.copies.len())
            .field("options", &self.0.tiers.router.options)
            .finish_non_exhaustive()
    }
}
