//! A server's second connection, for writes. A write that the server has paused holds up all that follows it.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use redis::aio::MultiplexedConnection;
use redis::{Pipeline, PushKind, RedisResult, Value};
use tokio::sync::Mutex;

use crate::dial::{Endpoint, Hello, hello};

/// It has no heartbeat, and a firewall may have forgotten it by then.
const LONGEST_IDLE: Duration = Duration::from_secs(30);

/// It is opened by the first write, and again by the first after it has failed.
#[derive(Default)]
pub struct Writer(Mutex<Option<(Link, Instant)>>);

#[derive(Clone)]
pub struct Link {
    redis: MultiplexedConnection,
    /// Relaxed: it guards no memory.
    is_spent: Arc<AtomicBool>,
}

impl Writer {
    /// `inspect` hears what a new connection leads to.
    pub async fn link(&self, endpoint: &Endpoint, inspect: impl FnOnce(Hello)) -> RedisResult<Link> {
        let mut current = self.0.lock().await;
        let link = match current.take() {
            Some((link, used)) if !link.is_spent.load(Relaxed) && used.elapsed() < LONGEST_IDLE => link,
            _ => {
                let is_spent = Arc::<AtomicBool>::default();
                let told = Arc::clone(&is_spent);
                let redis = endpoint
                    .dial(move |push| _ = told.fetch_or(push.kind == PushKind::Disconnection, Relaxed))
                    .await?;
                inspect(hello(&redis).await?);
                Link { redis, is_spent }
            }
        };
        *current = Some((link.clone(), Instant::now()));
        Ok(link)
    }
}

impl Link {
    pub async fn send(&self, commands: &Pipeline) -> RedisResult<Vec<Value>> {
        self.redis.clone().send_packed_commands(commands, 0, commands.len()).await
    }

    /// The next write opens another.
    pub fn retire(&self) {
        self.is_spent.store(true, Relaxed);
    }
}
