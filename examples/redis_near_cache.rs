//! A near cache: each replica of a service keeps what it reads from Redis, and the server's
//! invalidation messages (client tracking, Redis 6 or later) keep those copies fresh.
//!
//! Run with `cargo run --example redis_near_cache -- <redis URL>`. It writes and deletes one key,
//! `sharded-mfu:greeting`.

use std::error::Error;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use redis::aio::MultiplexedConnection;
use redis::{
    AsyncCommands, AsyncConnectionConfig, Client, ErrorKind, IntoConnectionInfo, ProtocolVersion, PushInfo,
    PushKind, RedisResult, Value,
};
use sharded_mfu::Cache;
use tokio::task::JoinHandle;
use tokio::time::sleep;

const CAPACITY: usize = 10_000;
/// A connection that dies silently is noticed within the sum of these two.
const HEARTBEAT: Duration = Duration::from_secs(1);
const TIMEOUT: Duration = Duration::from_secs(5);

/// `None` records that Redis has no such key. The server tracks absent keys too.
type Copies = Cache<String, Option<Arc<str>>>;

/// `remove` and `clear` also cancel running loads, so a reply that an invalidation has overtaken is
/// never cached.
fn apply_push(copies: &Copies, push: &PushInfo) {
    match (&push.kind, push.data.as_slice()) {
        (PushKind::Invalidate, [Value::Array(keys)]) => {
            for key in keys {
                if let Ok(key) = redis::from_redis_value_ref::<String>(key) {
                    copies.remove(&key);
                }
            }
        }
        // FLUSHALL and FLUSHDB name no keys, and a lost connection may have missed any.
        (PushKind::Invalidate | PushKind::Disconnection, _) => copies.clear(),
        _ => {}
    }
}

/// The local copies, and the connection whose reads the server tracks for them.
struct Link {
    client: Client,
    timeout: Duration,
    copies: Arc<Copies>,
    tracked: Mutex<Option<MultiplexedConnection>>,
}

impl Link {
    async fn open(&self) -> RedisResult<()> {
        let copies = Arc::clone(&self.copies);
        let config = AsyncConnectionConfig::new()
            .set_connection_timeout(Some(self.timeout))
            .set_response_timeout(Some(self.timeout));
        let config = config.set_push_sender(move |push| {
            apply_push(&copies, &push);
            Ok::<(), ()>(())
        });
        let mut connection = self.client.get_multiplexed_async_connection_with_config(&config).await?;
        redis::cmd("CLIENT").arg("TRACKING").arg("ON").exec_async(&mut connection).await?;
        *self.tracked.lock().unwrap() = Some(connection);
        Ok(())
    }

    /// In this order, every load that still holds the old connection is cancelled.
    fn close(&self) {
        *self.tracked.lock().unwrap() = None;
        self.copies.clear();
    }

    fn connection(&self) -> RedisResult<MultiplexedConnection> {
        self.tracked.lock().unwrap().clone().ok_or_else(|| (ErrorKind::Io, "reconnecting to Redis").into())
    }

    async fn ping(&self) -> RedisResult<()> {
        self.connection()?.ping().await
    }

    async fn keep_open(self: Arc<Self>) {
        loop {
            sleep(HEARTBEAT).await;
            if self.ping().await.is_err() {
                self.close();
                if let Err(error) = self.open().await {
                    eprintln!("cannot reconnect to Redis: {error}");
                }
            }
        }
    }
}

/// Redis strings, read through a local cache. While the connection is down, every call fails.
pub struct NearCache {
    link: Arc<Link>,
    heartbeat: JoinHandle<()>,
}

impl NearCache {
    /// Opens a tracked connection, and starts the task that reopens it when it is lost.
    /// `timeout` bounds each attempt to connect, and the wait for each reply.
    pub async fn connect(url: &str, timeout: Duration) -> RedisResult<Self> {
        // Only RESP3 carries invalidations on the connection that carries the replies.
        let info = url.into_connection_info()?;
        let settings = info.redis_settings().clone().set_protocol(ProtocolVersion::RESP3);
        let client = Client::open(info.set_redis_settings(settings))?;
        let link = Arc::new(Link {
            client,
            timeout,
            copies: Arc::new(Copies::new(CAPACITY)),
            tracked: Mutex::new(None),
        });
        link.open().await?;
        Ok(Self { heartbeat: tokio::spawn(Arc::clone(&link).keep_open()), link })
    }

    /// Asks Redis only if there is no local copy.
    pub async fn get(&self, key: &str) -> RedisResult<Option<Arc<str>>> {
        // The connection is taken inside the load, where `Link::close` can cancel it.
        let load = async {
            let value: Option<String> = self.link.connection()?.get(key).await?;
            Ok(value.map(Arc::from))
        };
        self.link.copies.try_get_or_insert_async_by_ref(key, load).await
    }

    /// Writes to Redis, which tells the other replicas.
    pub async fn set(&self, key: &str, value: &str) -> RedisResult<()> {
        let outcome = self.link.connection()?.set(key, value).await;
        // Not an insert: the server tracks only keys that were read. Waiting for its invalidation
        // instead would let this replica miss its own write.
        self.link.copies.remove(key);
        outcome
    }

    /// The local cache, for its statistics.
    pub fn copies(&self) -> &Copies {
        &self.link.copies
    }
}

impl Drop for NearCache {
    fn drop(&mut self) {
        self.heartbeat.abort();
    }
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    const KEY: &str = "sharded-mfu:greeting";
    let url = std::env::args().nth(1).ok_or("usage: redis_near_cache <redis URL>")?;
    let (writer, reader) =
        (NearCache::connect(&url, TIMEOUT).await?, NearCache::connect(&url, TIMEOUT).await?);
    for greeting in ["hello", "goodbye"] {
        writer.set(KEY, greeting).await?;
        println!("one replica wrote {greeting:?}");
        for _ in 0..3 {
            sleep(Duration::from_millis(10)).await;
            println!("  the other read {:?}", reader.get(KEY).await?);
        }
    }
    let stats = reader.copies().stats();
    println!("{} reads went to Redis, {} were served locally", stats.loads, stats.hits);
    Ok(writer.link.connection()?.del(KEY).await?)
}
