//! One server: a task that keeps a connection to it open, and sends the heartbeats.

use std::hash::{BuildHasher, RandomState};
use std::io;
use std::sync::Arc;
use std::time::Duration;

use redis::{ConnectionAddr, ConnectionInfo, RedisError, RedisResult};
use tokio::runtime::Handle;
use tokio::sync::watch;
use tokio::task::AbortHandle;
use tokio::time::{Instant, sleep, sleep_until, timeout, timeout_at};

use crate::connection::Connection;
use crate::copies::{Invalidate, Sweeper};
use crate::error::Error;
use crate::options::Options;
use crate::topology::SlotRange;

const FIRST_BACKOFF: Duration = Duration::from_millis(50);
const LONGEST_BACKOFF: Duration = Duration::from_secs(2);
/// A burst of redirections asks for heartbeats no more often than this.
const SHORTEST_HEARTBEAT: Duration = Duration::from_millis(20);

/// What all nodes share.
#[derive(Clone)]
pub struct Context {
    pub seed: ConnectionInfo,
    pub options: Options,
    pub copies: Arc<dyn Invalidate>,
    pub sweeper: Arc<Sweeper>,
    /// The one that connected. A later caller's may not last.
    pub runtime: Handle,
    /// Called after each heartbeat of a Cluster's node, and with `None` when a connection has failed.
    pub report: Arc<dyn Fn(Option<Vec<SlotRange>>) + Send + Sync>,
}

#[derive(Clone)]
enum Status {
    /// Calls wait for the first attempt, and for the first after a loss.
    Connecting,
    Up(Arc<Connection>),
    Down(RedisError),
}

/// Dropping it ends the task.
pub struct Node {
    pub address: ConnectionAddr,
    status: watch::Receiver<Status>,
    task: AbortHandle,
}

impl Node {
    pub fn start(address: ConnectionAddr, context: Context) -> Self {
        let (sender, status) = watch::channel(Status::Connecting);
        let task =
            context.runtime.clone().spawn(keep_connected(address.clone(), context, sender)).abort_handle();
        Self { address, status, task }
    }

    pub fn is_down(&self) -> bool {
        matches!(*self.status.borrow(), Status::Down(_))
    }

    pub async fn connection(&self) -> Result<Arc<Connection>, Error> {
        let mut status = self.status.clone();
        let settled = status.wait_for(|status| !matches!(status, Status::Connecting)).await;
        match settled.as_deref() {
            Ok(Status::Up(connection)) => Ok(Arc::clone(connection)),
            Ok(Status::Down(cause)) => Err(Error::unavailable(&self.address, cause.clone())),
            _ => Err(Error::unavailable(&self.address, io::Error::other("the runtime has shut down"))),
        }
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        self.task.abort();
    }
}

pub fn timed_out(after: Duration) -> io::Error {
    io::Error::new(io::ErrorKind::TimedOut, format!("no answer within {after:?}"))
}

async fn keep_connected(address: ConnectionAddr, context: Context, status: watch::Sender<Status>) {
    let mut backoff = FIRST_BACKOFF;
    loop {
        let began = Instant::now();
        let cause = match context.open(&address).await {
            Ok(connection) => {
                status.send_replace(Status::Up(Arc::clone(&connection)));
                let cause = context.send_heartbeats(&connection, began).await;
                connection.give_up();
                context.drop_revoked_copies();
                // One that is closed as soon as it opens counts as a failed attempt.
                if began.elapsed() > backoff {
                    backoff = FIRST_BACKOFF;
                    status.send_replace(Status::Connecting);
                    continue;
                }
                cause
            }
            Err(cause) => cause,
        };
        status.send_replace(Status::Down(cause));
        (context.report)(None);
        sleep(with_jitter(backoff)).await;
        backoff = LONGEST_BACKOFF.min(2 * backoff);
    }
}

/// From half of it up, so that replicas do not all come back at once.
fn with_jitter(backoff: Duration) -> Duration {
    backoff.mul_f64(0.5 + 0.5 * RandomState::new().hash_one(()) as f64 / u64::MAX as f64)
}

impl Context {
    async fn within_timeout<T>(&self, work: impl Future<Output = RedisResult<T>>) -> RedisResult<T> {
        timeout(self.options.timeout, work).await.map_err(|_| timed_out(self.options.timeout))?
    }

    async fn open(&self, address: &ConnectionAddr) -> RedisResult<Arc<Connection>> {
        let opening = Connection::open(
            self.seed.clone().set_addr(address.clone()),
            &self.options,
            Arc::clone(&self.copies),
        );
        let connection = self.within_timeout(opening).await?;
        self.send_heartbeat(&connection).await?;
        Ok(Arc::new(connection))
    }

    /// Until one fails.
    async fn send_heartbeats(&self, connection: &Connection, mut last: Instant) -> RedisError {
        loop {
            if timeout_at(last + self.options.heartbeat, connection.heartbeat_requested()).await.is_ok() {
                sleep_until(last + SHORTEST_HEARTBEAT).await;
            }
            last = Instant::now();
            if let Err(cause) = self.send_heartbeat(connection).await {
                return cause;
            }
        }
    }

    async fn send_heartbeat(&self, connection: &Connection) -> RedisResult<()> {
        let heartbeat = self.within_timeout(connection.heartbeat(&self.options)).await?;
        if heartbeat.ranges.is_some() {
            (self.report)(heartbeat.ranges);
        }
        if heartbeat.has_revoked {
            self.drop_revoked_copies();
        }
        Ok(())
    }

    fn drop_revoked_copies(&self) {
        self.sweeper.request(&self.copies, &self.runtime);
    }
}
