//! Reads through the local copies, and writes past them.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use redis::{Cmd, FromRedisValue, Value, cmd};
use sharded_mfu::Loaded;

use crate::connection::Access;
use crate::copies::{self, Copies, LocalCopy, Replica};
use crate::counters::{Counters, Stats};
use crate::error::Error;
use crate::options::Options;
use crate::router::{Replies, Router};

pub struct Tiers<V> {
    pub copies: Copies<V>,
    pub router: Arc<Router>,
    /// A server has renamed it, so `TTL` is asked. Relaxed: it guards no memory.
    lacks_pttl: AtomicBool,
}

impl<V> Tiers<V> {
    pub fn counters(&self) -> &Counters {
        &self.router.replica.counters
    }

    pub fn stats(&self) -> Stats {
        self.counters().to_stats(self.copies.len(), self.copies.weight())
    }

    /// The server's invalidation may come after its reply, so the copy goes now. If the call is cancelled,
    /// that does it.
    pub async fn write(&self, key: &str, command: Cmd) -> Result<Value, Error> {
        let outcome = self.router.execute(key, &[command], Access::Write).await;
        self.copies.remove(key);
        Ok(outcome?.values.remove(0))
    }

    /// The string as the server has it now.
    pub async fn read_raw(&self, key: &str) -> Result<Value, Error> {
        self.counters().server_reads.add_one();
        Ok(self.router.execute(key, &[cmd("GET").arg(key).take()], Access::Read).await?.values.remove(0))
    }
}

impl<V: FromRedisValue + Clone + Send + Sync + 'static> Tiers<V> {
    pub fn start(url: &str, options: Options) -> Result<Self, Error> {
        options.check()?;
        let (seeds, copies) = (options.seeds(url)?, copies::new(&options));
        let router = Router::start(seeds, options, Replica::new(copies.clone()));
        Ok(Self { copies, router, lacks_pttl: AtomicBool::new(false) })
    }

    #[inline]
    pub fn read_copy(&self, key: &str) -> Option<Option<V>> {
        self.counters().reads.add_one();
        self.copies.read(key, |copy| copy.may_be_served().then(|| copy.value.clone())).flatten()
    }

    pub async fn read_through(&self, key: &str) -> Result<Option<V>, Error> {
        let began = Instant::now();
        let copy = self.share_read(key).await?;
        // An earlier caller's read may have gone out of date while it lay. The next is sent after this call
        // began.
        Ok(if copy.requested >= began || copy.may_be_served() { copy } else { self.share_read(key).await? }
            .value)
    }

    /// An invalidation that arrives meanwhile keeps the reply from being stored, or shared with later callers.
    async fn share_read(&self, key: &str) -> Result<LocalCopy<V>, Error> {
        let entry = self.copies.entry_by_ref(key).reload_if(|copy| !copy.may_be_served());
        entry
            .or_try_insert_with_async(self.fetch(key))
            .await
            .map(Loaded::into_value)
            .map_err(Arc::unwrap_or_clone)
    }

    async fn fetch(&self, key: &str) -> Result<LocalCopy<V>, Error> {
        self.counters().server_reads.add_one();
        let (lifetime, unit) = if self.lacks_pttl.load(Relaxed) { ("TTL", 1000) } else { ("PTTL", 1) };
        let commands = [cmd("GET").arg(key).take(), cmd(lifetime).arg(key).take()];
        let Replies { values, sent, lease } = self.router.execute(key, &commands, Access::Read).await?;
        let [value, time_left] = values.try_into().expect("each command has a reply");
        let time_left = match (&value, time_left) {
            (Value::Nil, Value::Int(-2)) | (Value::BulkString(_), Value::Int(-1)) => Duration::MAX,
            (Value::BulkString(_), Value::Int(left @ 1..)) => {
                Duration::from_millis((left as u64 - 1).saturating_mul(unit))
            }
            (_, Value::ServerError(cause)) if cause.code() == "NOPERM" && lifetime == "PTTL" => {
                self.counters().errors.add_one();
                return Err(Error::Refused { key: key.into(), cause: cause.into() });
            }
            (_, Value::ServerError(cause)) if cause.code() == "ERR" => {
                if !self.lacks_pttl.swap(true, Relaxed) {
                    tracing::warn!(%cause, "the server lacks PTTL: copies are kept only if it has TTL");
                }
                Duration::ZERO
            }
            // The key has changed or moved between the two commands.
            _ => Duration::ZERO,
        };
        let deadline =
            sent + if lease.is_some() { time_left.min(self.router.options.max_age) } else { Duration::ZERO };
        let encoded_len = if let Value::BulkString(bytes) = &value { bytes.len() } else { 0 };
        match Option::<V>::from_redis_value(value) {
            Ok(value) => Ok(LocalCopy { value, encoded_len, requested: sent, deadline, lease }),
            Err(cause) => {
                self.counters().undecodable_values.add_one();
                Err(Error::Decode { key: key.into(), cause: cause.into() })
            }
        }
    }
}
