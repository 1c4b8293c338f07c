//! One server: a task that keeps a connection to it open, and sends the heartbeats.

use std::hash::{BuildHasher, RandomState};
use std::io;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::select;
use redis::{ConnectionAddr, RedisError, RedisResult};
use tokio::sync::watch;
use tokio::task::AbortHandle;
use tokio::time::{Instant, sleep, sleep_until, timeout, timeout_at};

use crate::connection::{Connection, Duty};
use crate::copies::Replica;
use crate::dial::Endpoint;
use crate::error::Error;
use crate::options::Options;
use crate::topology::View;

const FIRST_BACKOFF: Duration = Duration::from_millis(50);
const LONGEST_BACKOFF: Duration = Duration::from_secs(2);
/// A burst of redirections asks for heartbeats no more often than this.
const SHORTEST_HEARTBEAT: Duration = Duration::from_millis(20);

/// What all nodes share.
#[derive(Clone)]
pub struct Context {
    pub options: Options,
    pub replica: Arc<Replica>,
    pub report: Report,
}

/// Called after each heartbeat that gives a view, and with `None` when a connection has failed.
pub type Report = Arc<dyn Fn(&ConnectionAddr, Option<View>) + Send + Sync>;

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
    pub fn start(endpoint: Endpoint, duty: Duty, context: Context) -> Self {
        let (sender, status) = watch::channel(Status::Connecting);
        let (address, runtime) = (endpoint.address.clone(), context.replica.runtime.clone());
        let task = runtime.spawn(keep_connected(endpoint, duty, context, sender)).abort_handle();
        Self { address, status, task }
    }

    pub fn is_down(&self) -> bool {
        matches!(*self.status.borrow(), Status::Down(_))
    }

    /// Ends its copies now, though calls may still hold it.
    pub fn retire(&self) {
        self.task.abort();
        if let Status::Up(connection) = &*self.status.borrow() {
            connection.give_up();
        }
    }

    pub async fn connection(&self) -> Result<Arc<Connection>, Error> {
        let mut status = self.status.clone();
        let settled = status.wait_for(|status| !matches!(status, Status::Connecting)).await;
        match settled.as_deref() {
            Ok(Status::Up(connection)) => Ok(Arc::clone(connection)),
            Ok(Status::Down(cause)) => Err(Error::unavailable(&self.address, cause.clone())),
            _ => Err(Error::unavailable(
                &self.address,
                io::Error::other("it has been replaced, or the runtime has shut down"),
            )),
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

async fn keep_connected(endpoint: Endpoint, mut duty: Duty, context: Context, status: watch::Sender<Status>) {
    let (address, mut backoff, mut has_connected) = (&endpoint.address, FIRST_BACKOFF, false);
    loop {
        let began = Instant::now();
        let cause = match context.open(&endpoint, duty).await {
            Ok(connection) => {
                tracing::info!(%address, "connected");
                if std::mem::replace(&mut has_connected, true) {
                    context.replica.counters.reconnections.add_one();
                }
                if duty == Duty::Serve && !connection.hello.is_replica {
                    duty = Duty::ServeAfterLeading;
                }
                status.send_replace(Status::Up(Arc::clone(&connection)));
                let heartbeats = pin!(context.send_heartbeats(address, &connection, began));
                let cause = select(heartbeats, pin!(connection.watch_writes(&context.options)))
                    .await
                    .factor_first()
                    .0;
                connection.give_up();
                tracing::warn!(%address, %cause, "the connection is lost");
                if duty != Duty::Monitor {
                    context.replica.note_revocation();
                }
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
        if matches!(status.send_replace(Status::Down(cause.clone())), Status::Down(_)) {
            tracing::debug!(%address, %cause, "the server is still unavailable");
        } else {
            tracing::warn!(%address, %cause, "the server is unavailable");
        }
        (context.report)(address, None);
        sleep(with_jitter(backoff)).await;
        backoff = LONGEST_BACKOFF.min(2 * backoff);
    }
}

/// From half of it up, so that replicas do not all come back at once.
fn with_jitter(backoff: Duration) -> Duration {
    backoff.mul_f64(0.5 + 0.5 * RandomState::new().hash_one(()) as f64 / u64::MAX as f64)
}

impl Context {
    /// In two halves, so that a stall of this process, during which no reply is read, uses up only one.
    async fn within_timeout<T>(&self, work: impl Future<Output = RedisResult<T>>) -> RedisResult<T> {
        let (mut work, half) = (pin!(work), self.options.timeout / 2);
        match timeout(half, &mut work).await {
            Ok(outcome) => outcome,
            Err(_) => timeout(half, work).await.map_err(|_| timed_out(self.options.timeout))?,
        }
    }

    async fn open(&self, endpoint: &Endpoint, duty: Duty) -> RedisResult<Arc<Connection>> {
        let opening = Connection::open(endpoint.clone(), duty, &self.options, Arc::clone(&self.replica));
        let connection = self.within_timeout(opening).await?;
        self.send_heartbeat(&endpoint.address, &connection).await?;
        Ok(Arc::new(connection))
    }

    /// Until one fails.
    async fn send_heartbeats(
        &self,
        address: &ConnectionAddr,
        connection: &Connection,
        mut last: Instant,
    ) -> RedisError {
        loop {
            if timeout_at(last + self.options.heartbeat, connection.heartbeat_requested()).await.is_ok() {
                sleep_until(last + SHORTEST_HEARTBEAT).await;
            }
            last = Instant::now();
            if let Err(cause) = self.send_heartbeat(address, connection).await {
                return cause;
            }
        }
    }

    async fn send_heartbeat(&self, address: &ConnectionAddr, connection: &Connection) -> RedisResult<()> {
        let mut heartbeat = pin!(connection.heartbeat(&self.options));
        let heartbeat = loop {
            let began = std::time::Instant::now();
            match self.within_timeout(async { Ok((&mut heartbeat).await) }).await {
                // It is queued behind replies that are still coming. The lease lapses meanwhile, and the copies stay.
                Err(_) if connection.last_reply() > began => {}
                outcome => break outcome??,
            }
        };
        if heartbeat.view.is_some() {
            (self.report)(address, heartbeat.view);
        }
        if heartbeat.has_revoked {
            self.replica.note_revocation();
        }
        Ok(())
    }
}
