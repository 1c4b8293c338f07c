//! The near cache's calls.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use futures_util::future::try_join_all;
use redis::{Cmd, FromRedisValue, ToSingleRedisArg, Value, cmd};
use sharded_mfu::Loaded;

use crate::copies::{self, Copies, LocalCopy};
use crate::error::{Error, LoadError};
use crate::loading::Loads;
use crate::options::{Options, WhenUnavailable};
use crate::router::{Access, Replies, Router};

/// The most reads that one call has on their way.
const PIPELINED_READS: usize = 256;
/// Redis refuses a deadline that overflows. A time to live beyond this is none.
const LONGEST_TTL_MILLIS: u128 = 1 << 60;

/// Redis strings as values of the type `V`, read through local copies. Clones share the copies and the
/// connections, and the last closes them.
///
/// A hit clones the value, so put a large one behind an `Arc`. The [crate's page](crate) says how stale it
/// can be.
pub struct NearCache<V>(Arc<Shared<V>>);

struct Shared<V> {
    copies: Copies<V>,
    loads: Loads<V>,
    router: Arc<Router>,
    options: Options,
    /// Relaxed: these two are statistics.
    reads: AtomicU64,
    server_reads: AtomicU64,
}

/// What a near cache has been doing, from [`NearCache::stats`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stats {
    /// The keys that callers have asked for.
    pub reads: u64,
    /// Those for which the server was asked.
    pub server_reads: u64,
    /// The local copies now.
    pub copies: usize,
    /// What they count against [`Options::max_bytes`].
    pub bytes: u64,
}

/// A `SET` that does or does not replace a value.
#[derive(Clone, Copy, PartialEq)]
enum Existing {
    Replace,
    Keep,
}

#[derive(Clone, Copy, PartialEq)]
enum Server {
    Available,
    Unavailable,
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
        options.check()?;
        let (seed, copies) = (options.connection_info(url)?, copies::new(&options));
        let router = Router::connect(seed, options.clone(), Arc::new(copies.clone())).await?;
        let (reads, server_reads) = Default::default();
        Ok(Self(Arc::new(Shared { copies, loads: Loads::new(), router, options, reads, server_reads })))
    }

    /// The key's value, from the local copy or else from the server. Callers that miss together share one read.
    ///
    /// # Errors
    /// If the server is needed and unavailable, or the key holds no `V`. Errors are not cached.
    pub async fn get(&self, key: &str) -> Result<Option<V>, Error> {
        self.0.reads.fetch_add(1, Relaxed);
        match self.0.copies.read(key, |copy| copy.may_be_served().then(|| copy.value.clone())).flatten() {
            Some(value) => Ok(value),
            // Boxed, so that the future of a hit stays small.
            None => Box::pin(self.read_through(key)).await,
        }
    }

    /// The keys' values, in their order. Those without a copy are read in a pipeline, from any number of nodes.
    ///
    /// # Errors
    /// The first that [`get`](Self::get) would give.
    #[doc(alias = "mget")]
    pub async fn get_many(&self, keys: impl IntoIterator<Item: AsRef<str>>) -> Result<Vec<Option<V>>, Error> {
        let keys = Vec::from_iter(keys);
        let mut values = Vec::with_capacity(keys.len());
        for chunk in keys.chunks(PIPELINED_READS) {
            let mut reads = Vec::with_capacity(chunk.len());
            for key in chunk {
                reads.push(self.get(key.as_ref()));
            }
            values.extend(try_join_all(reads).await?);
        }
        Ok(values)
    }

    /// The key's value, from the local copy, the server or else `load`, whose result is written to the server.
    ///
    /// In one replica, callers that miss together share one load, and its error. The result replaces no value
    /// that was set meanwhile. Another replica's `remove` leaves no trace, so a load that began before it is
    /// still written.
    ///
    /// # Errors
    /// The loader's, or as for [`get`](Self::get) and [`set`](Self::set). See [`Options::when_unavailable`].
    pub async fn get_or_load<E: Send + Sync + 'static>(
        &self,
        key: &str,
        time_to_live: impl Into<Option<Duration>>,
        load: impl Future<Output = Result<V, E>>,
    ) -> Result<V, LoadError<E>>
    where
        V: ToSingleRedisArg,
    {
        // Before joining a load, which may have begun before another replica set the key.
        let server = match self.get(key).await {
            Ok(Some(value)) => return Ok(value),
            absent => self.tolerate(absent)?,
        };
        let loading = Box::pin(self.load_through(key, time_to_live.into(), server, load));
        let outcome = self.0.loads.shared.entry_by_ref(key).or_try_insert_with_async(loading).await;
        outcome.map(Loaded::into_value).map_err(Arc::unwrap_or_clone)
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
        self.write(key, set_command(key, value, time_to_live.into(), Existing::Replace)).await.map(drop)
    }

    /// Deletes the key on the server, and returns whether it was there.
    ///
    /// # Errors
    /// As for [`set`](Self::set).
    #[doc(alias("del", "invalidate"))]
    pub async fn remove(&self, key: &str) -> Result<bool, Error> {
        Ok(self.write(key, cmd("DEL").arg(key).take()).await? == [Value::Int(1)])
    }

    /// What the near cache has been doing.
    pub fn stats(&self) -> Stats {
        let Shared { copies, reads, server_reads, .. } = &*self.0;
        let (reads, server_reads) = (reads.load(Relaxed), server_reads.load(Relaxed));
        Stats { reads, server_reads, copies: copies.len(), bytes: copies.weight() }
    }

    async fn read_through(&self, key: &str) -> Result<Option<V>, Error> {
        let began = Instant::now();
        let copy = self.share_read(key).await?;
        // An earlier caller's read may have gone out of date while it lay. The next is sent after this call
        // began.
        Ok(if copy.requested >= began || copy.may_be_served() { copy } else { self.share_read(key).await? }
            .value)
    }

    /// An invalidation that arrives meanwhile keeps the reply from being stored, or shared with later callers.
    async fn share_read(&self, key: &str) -> Result<LocalCopy<V>, Error> {
        let entry = self.0.copies.entry_by_ref(key).reload_if(|copy| !copy.may_be_served());
        entry
            .or_try_insert_with_async(self.fetch(key))
            .await
            .map(Loaded::into_value)
            .map_err(Arc::unwrap_or_clone)
    }

    async fn fetch(&self, key: &str) -> Result<LocalCopy<V>, Error> {
        self.0.server_reads.fetch_add(1, Relaxed);
        let commands = [cmd("GET").arg(key).take(), cmd("PTTL").arg(key).take()];
        let Replies { values, sent, lease } = self.0.router.execute(key, &commands, Access::Read).await?;
        let [value, time_left] = values.try_into().expect("each command has a reply");
        let time_left = match (&value, time_left) {
            (Value::Nil, Value::Int(-2)) | (Value::BulkString(_), Value::Int(-1)) => Duration::MAX,
            (Value::BulkString(_), Value::Int(millis @ 1..)) => Duration::from_millis(millis as u64 - 1),
            (_, Value::ServerError(cause)) if cause.code() == "NOPERM" => {
                return Err(Error::Refused { key: key.into(), cause: cause.into() });
            }
            // The key has changed or moved between the two commands.
            _ => Duration::ZERO,
        };
        let deadline =
            sent + if lease.is_some() { time_left.min(self.0.options.max_age) } else { Duration::ZERO };
        let encoded_len = if let Value::BulkString(bytes) = &value { bytes.len() } else { 0 };
        match Option::<V>::from_redis_value(value) {
            Ok(value) => Ok(LocalCopy { value, encoded_len, requested: sent, deadline, lease }),
            Err(cause) => Err(Error::Decode { key: key.into(), cause: cause.into() }),
        }
    }

    async fn load_through<E>(
        &self,
        key: &str,
        time_to_live: Option<Duration>,
        mut server: Server,
        load: impl Future<Output = Result<V, E>>,
    ) -> Result<V, LoadError<E>>
    where
        V: ToSingleRedisArg,
    {
        let running = self.0.loads.begin(key);
        if server == Server::Available {
            // Another load may have ended since the caller looked.
            server = match self.read_through(key).await {
                Ok(Some(value)) => return Ok(value),
                absent => self.tolerate(absent)?,
            };
        }
        let value = load.await.map_err(|error| LoadError::Loader(Arc::new(error)))?;
        if server == Server::Available {
            let command = set_command(key, &value, time_to_live, Existing::Keep);
            self.tolerate(running.unless_overtaken(self.send_write(key, command)).await.transpose())?;
        }
        Ok(value)
    }

    /// Passes an error on, unless the options say to load without the server.
    fn tolerate<T, E>(&self, outcome: Result<T, Error>) -> Result<Server, LoadError<E>> {
        match (outcome, self.0.options.when_unavailable) {
            (Ok(_), _) => Ok(Server::Available),
            (Err(Error::Unavailable { .. }), WhenUnavailable::UseLoader) => Ok(Server::Unavailable),
            (Err(error), _) => Err(LoadError::Redis(error)),
        }
    }

    async fn write(&self, key: &str, command: Cmd) -> Result<Vec<Value>, Error> {
        self.0.loads.overtake(key).await;
        let outcome = self.send_write(key, command).await;
        self.0.loads.shared.remove(key);
        outcome
    }

    /// The server's invalidation may come after its reply, so the copy goes now. If the call is cancelled,
    /// that does it.
    async fn send_write(&self, key: &str, command: Cmd) -> Result<Vec<Value>, Error> {
        let outcome = self.0.router.execute(key, &[command], Access::Write).await;
        self.0.copies.remove(key);
        outcome.map(|replies| replies.values)
    }
}

fn set_command(
    key: &str,
    value: &impl ToSingleRedisArg,
    time_to_live: Option<Duration>,
    existing: Existing,
) -> Cmd {
    let mut command = cmd("SET");
    command.arg(key).arg(value);
    if let Some(millis) =
        time_to_live.map(|time| time.as_millis().max(1)).filter(|&millis| millis < LONGEST_TTL_MILLIS)
    {
        command.arg("PX").arg(millis);
    }
    if existing == Existing::Keep {
        command.arg("NX");
    }
    command
}

impl<V> Clone for NearCache<V> {
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0))
    }
}

impl<V> fmt::Debug for NearCache<V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("NearCache")
            .field("copies", &self.0.copies.len())
            .field("options", &self.0.options)
            .finish_non_exhaustive()
    }
}
