//! A connection whose reads the server tracks, the lease of the copies that came through it, and its twin for writes.

use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use redis::aio::MultiplexedConnection;
use redis::{
    ErrorKind, Pipeline, PushInfo, PushKind, RedisError, RedisResult, Value, cmd, from_redis_value_ref,
};
use tokio::sync::Notify;
use tokio::time::{sleep, timeout};

use crate::copies::Replica;
use crate::dial::{Endpoint, Hello, Mode, hello};
use crate::lease::Lease;
use crate::options::Options;
use crate::topology::{Ownership, View, named_master, slot_ranges};

/// The connection for writes counts as lost after this many heartbeats and timeouts. Until then it may be paused.
const BOUNDS_PER_WRITE_PAUSE: u32 = 5;
/// The least time between two looks at where a replica's name leads.
const LOOKUP_PAUSE: Duration = Duration::from_millis(500);

/// Reads are tracked, and are sent again if their connection is lost.
#[derive(Clone, Copy, PartialEq)]
pub enum Access {
    Read,
    Write,
}

/// What the connection's reader shares with its users.
struct Tracking {
    lease: Mutex<(Arc<Lease>, Ownership)>,
    heartbeat_due: Notify,
}

impl Tracking {
    fn end(&self) {
        self.lease.lock().0.revoke();
        self.heartbeat_due.notify_one();
    }

    /// It runs before any later reply is handed out.
    fn apply(&self, push: PushInfo, replica: &Replica) {
        match (push.kind, push.data.as_slice()) {
            (PushKind::Invalidate, [Value::Array(keys)]) => {
                let keys = keys.iter().filter_map(|key| from_redis_value_ref::<String>(key).ok());
                keys.for_each(|key| replica.invalidate(&key));
            }
            // A flush names no keys.
            (PushKind::Invalidate, _) => replica.invalidate_all(),
            (PushKind::Disconnection, _) => self.end(),
            _ => {}
        }
    }
}

/// What a heartbeat found.
pub struct Heartbeat {
    pub has_revoked: bool,
    /// From a Sentinel, or from a node of a Cluster that is in working order.
    pub view: Option<View>,
}

/// What a server is expected to be.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Duty {
    /// A standalone server that is a replica will do, if it follows its master.
    Serve,
    /// The same, for one that has been a master: it must show that it follows.
    ServeAfterLeading,
    Lead,
    Monitor,
}

pub struct Connection {
    endpoint: Endpoint,
    redis: MultiplexedConnection,
    /// A write that the server has paused holds up all that follows it. The two are opened and given up together, so
    /// that they lead to one server.
    writer: MultiplexedConnection,
    write_refused: Notify,
    last_reply: Mutex<Instant>,
    tracking: Arc<Tracking>,
    pub hello: Hello,
    duty: Duty,
}

fn misconfigured(problem: &'static str) -> RedisError {
    (ErrorKind::InvalidClientConfig, problem).into()
}

fn unfit(problem: &'static str) -> RedisError {
    (ErrorKind::Io, problem).into()
}

impl Connection {
    pub async fn open(
        endpoint: Endpoint,
        duty: Duty,
        options: &Options,
        replica: Arc<Replica>,
    ) -> RedisResult<Self> {
        let lease = Mutex::new((Arc::new(Lease::new()), Ownership::none()));
        let tracking = Arc::new(Tracking { lease, heartbeat_due: Notify::new() });
        let told = Arc::clone(&tracking);
        let on_push = move |push| told.apply(push, &replica);
        let mut redis = endpoint.dial(on_push.clone()).await?;
        let hello = hello(&redis).await?;
        match (hello.mode, duty) {
            (Mode::Sentinel, Duty::Monitor) => {}
            (Mode::Sentinel, _) => {
                return Err(misconfigured("this is a Sentinel: name its master with `Options::sentinel`"));
            }
            (_, Duty::Monitor) => {
                return Err(misconfigured("this is no Sentinel, though `Options::sentinel` is set"));
            }
            (Mode::Standalone, Duty::Serve | Duty::ServeAfterLeading) if options.has_other_seeds() => {
                return Err(misconfigured(
                    "this is a standalone server, and `other_seeds` are for a Cluster or Sentinels",
                ));
            }
            _ => {
                let mut command = cmd("CLIENT");
                command.arg("TRACKING").arg("ON").arg(options.prefixes.as_ref().map(|_| "BCAST"));
                options.broadcast_prefixes().for_each(|prefix| _ = command.arg("PREFIX").arg(prefix));
                command.exec_async(&mut redis).await?;
            }
        }
        let writer = if duty == Duty::Monitor { redis.clone() } else { endpoint.dial(on_push).await? };
        let (write_refused, last_reply) = (Notify::new(), Mutex::new(Instant::now()));
        Ok(Self { endpoint, redis, writer, write_refused, last_reply, tracking, hello, duty })
    }

    /// Each command's reply, which may be an error.
    pub async fn send(&self, commands: &Pipeline, access: Access) -> RedisResult<Vec<Value>> {
        let redis = if access == Access::Read { &self.redis } else { &self.writer };
        let replies = redis.clone().send_packed_commands(commands, 0, commands.len()).await?;
        if access == Access::Read {
            *self.last_reply.lock() = Instant::now();
        }
        Ok(replies)
    }

    pub fn last_reply(&self) -> Instant {
        *self.last_reply.lock()
    }

    pub fn note_read_only(&self) {
        self.request_heartbeat();
        self.write_refused.notify_one();
    }

    /// Until writes would fare better on a new connection.
    pub async fn watch_writes(&self, options: &Options) -> RedisError {
        let patience = (options.heartbeat + options.timeout) * BOUNDS_PER_WRITE_PAUSE;
        loop {
            if timeout(options.heartbeat, self.write_refused.notified()).await.is_ok() {
                // After a failover, the name may lead to the new master.
                let look = async { hello(&self.endpoint.dial(|_| ()).await?).await };
                if matches!(timeout(options.timeout, look).await, Ok(Ok(other)) if !other.is_replica) {
                    return unfit("its name now leads to a master");
                }
                sleep(LOOKUP_PAUSE).await;
            } else if !matches!(timeout(patience, hello(&self.writer)).await, Ok(Ok(_))) {
                return unfit("the connection for writes does not answer");
            }
        }
    }

    /// The lease for a read that is about to be sent. `None` if the server may not announce a change.
    pub fn lease_for(&self, slot: usize) -> Option<Arc<Lease>> {
        let (lease, ownership) = &*self.tracking.lease.lock();
        ownership.has(slot).then(|| Arc::clone(lease))
    }

    /// Extends the lease, or replaces it if the server has lost a slot.
    pub async fn heartbeat(&self, options: &Options) -> RedisResult<Heartbeat> {
        let sent = Instant::now();
        let (ownership, view) = match self.hello.mode {
            Mode::Cluster => self.ask_cluster().await?,
            Mode::Sentinel => (Ownership::none(), Some(self.ask_sentinel(options).await?)),
            Mode::Standalone => self.check_role().await.map(|()| (Ownership::all(), None))?,
        };
        let (lease, earlier) = &mut *self.tracking.lease.lock();
        if lease.is_revoked() {
            return Err(unfit("the connection was given up"));
        }
        let has_revoked = !ownership.has_kept_all_of(earlier);
        if has_revoked {
            std::mem::replace(lease, Arc::new(Lease::new())).revoke();
        }
        *earlier = ownership;
        lease.extend_to(sent + options.heartbeat + options.timeout);
        Ok(Heartbeat { has_revoked, view })
    }

    /// A replica that has lost its master answers reads as ever, and announces nothing.
    async fn check_role(&self) -> RedisResult<()> {
        if !hello(&self.redis).await?.is_replica {
            return Ok(());
        }
        if self.duty == Duty::Lead || !self.hello.is_replica {
            return Err(unfit("it has been made a replica"));
        }
        match cmd("INFO").arg("replication").query_async::<String>(&mut self.redis.clone()).await {
            Ok(info) if info.lines().any(|line| line == "master_link_status:down") => {
                Err(unfit("it is a replica that cannot reach its master"))
            }
            Ok(_) => Ok(()),
            Err(cause) if cause.code().is_none() => Err(cause),
            Err(_) if self.duty == Duty::Serve => Ok(()),
            Err(_) => Err(unfit(
                "it has been made a replica, and refuses `INFO`, which would say whether it is up to date",
            )),
        }
    }

    /// The `redis` crate's client takes the first Sentinel that answers, and from a list that is updated only
    /// when a failover is over.
    async fn ask_sentinel(&self, options: &Options) -> RedisResult<View> {
        let name = options.sentinel.as_ref().map_or("", |master| &master.name);
        let mut questions = Pipeline::new();
        for subcommand in ["MASTER", "GET-MASTER-ADDR-BY-NAME"] {
            questions.cmd("SENTINEL").arg(subcommand).arg(name);
        }
        let (facts, address) = questions.query_async(&mut self.redis.clone()).await?;
        named_master(&facts, address, &self.endpoint.address)
            .ok_or_else(|| unfit("the Sentinel's reply is malformed"))
    }

    async fn ask_cluster(&self) -> RedisResult<(Ownership, Option<View>)> {
        let mut questions = Pipeline::new();
        for subcommand in ["INFO", "NODES", "SLOTS"] {
            questions.cmd("CLUSTER").arg(subcommand);
        }
        let (info, nodes, slots): (String, String, Value) =
            questions.query_async(&mut self.redis.clone()).await?;
        if !info.lines().any(|line| line == "cluster_state:ok") {
            // It may be cut off from a majority that has given its slots to another.
            return Ok((Ownership::none(), None));
        }
        match Ownership::parse(&nodes).zip(slot_ranges(&slots, &self.endpoint.address)) {
            Some((ownership, ranges)) => Ok((ownership, Some(View::Slots(ranges)))),
            None => {
                Err((ErrorKind::UnexpectedReturnType, "the Cluster's list of nodes or slots is malformed")
                    .into())
            }
        }
    }

    pub fn request_heartbeat(&self) {
        self.tracking.heartbeat_due.notify_one();
    }

    pub async fn heartbeat_requested(&self) {
        self.tracking.heartbeat_due.notified().await;
    }

    /// No copy that came through it is served any more, and its next heartbeat fails.
    pub fn give_up(&self) {
        self.tracking.end();
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.give_up();
    }
}
