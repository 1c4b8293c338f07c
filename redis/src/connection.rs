//! One connection whose reads the server tracks, and the lease of the copies that came through it.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Instant;

use parking_lot::Mutex;
use redis::aio::MultiplexedConnection;
use redis::{
    AsyncConnectionConfig, Client, ConnectionAddr, ConnectionInfo, ErrorKind, Pipeline, PushInfo, PushKind,
    RedisResult, Value, cmd, from_redis_value_ref,
};
use tokio::sync::Notify;

use crate::copies::Invalidate;
use crate::lease::Lease;
use crate::options::Options;
use crate::topology::{Ownership, SlotRange, slot_ranges};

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
    fn apply(&self, push: PushInfo, copies: &dyn Invalidate) {
        match (push.kind, push.data.as_slice()) {
            (PushKind::Invalidate, [Value::Array(keys)]) => {
                let keys = keys.iter().filter_map(|key| from_redis_value_ref::<String>(key).ok());
                keys.for_each(|key| copies.invalidate(&key));
            }
            // A flush names no keys.
            (PushKind::Invalidate, _) => copies.invalidate_all(),
            (PushKind::Disconnection, _) => self.end(),
            _ => {}
        }
    }
}

/// What a heartbeat found.
pub struct Heartbeat {
    pub has_revoked: bool,
    /// From a node of a Cluster that is in working order.
    pub ranges: Option<Vec<SlotRange>>,
}

pub struct Connection {
    pub address: ConnectionAddr,
    redis: MultiplexedConnection,
    tracking: Arc<Tracking>,
    is_clustered: bool,
}

impl Connection {
    pub async fn open(
        info: ConnectionInfo,
        options: &Options,
        copies: Arc<dyn Invalidate>,
    ) -> RedisResult<Self> {
        let lease = Mutex::new((Arc::new(Lease::new()), Ownership::none()));
        let (address, tracking) =
            (info.addr().clone(), Arc::new(Tracking { lease, heartbeat_due: Notify::new() }));
        let told = Arc::clone(&tracking);
        let config = AsyncConnectionConfig::new()
            .set_connection_timeout(Some(options.timeout))
            .set_response_timeout(None)
            .set_push_sender(move |push| {
                told.apply(push, &*copies);
                Ok::<(), ()>(())
            });
        let mut redis = Client::open(info)?.get_multiplexed_async_connection_with_config(&config).await?;
        let hello: HashMap<String, Value> = cmd("HELLO").arg(3).query_async(&mut redis).await?;
        let mode = hello.get("mode").and_then(|mode| from_redis_value_ref::<String>(mode).ok());
        cmd("CLIENT").arg("TRACKING").arg("ON").exec_async(&mut redis).await?;
        Ok(Self { address, redis, tracking, is_clustered: mode.as_deref() == Some("cluster") })
    }

    /// Each command's reply, which may be an error.
    pub async fn send(&self, commands: &Pipeline) -> RedisResult<Vec<Value>> {
        self.redis.clone().send_packed_commands(commands, 0, commands.len()).await
    }

    /// The lease for a read that is about to be sent. `None` if the server may not announce a change.
    pub fn lease_for(&self, slot: usize) -> Option<Arc<Lease>> {
        let (lease, ownership) = &*self.tracking.lease.lock();
        ownership.has(slot).then(|| Arc::clone(lease))
    }

    /// Extends the lease, or replaces it if the server has lost a slot.
    pub async fn heartbeat(&self, options: &Options) -> RedisResult<Heartbeat> {
        let sent = Instant::now();
        let (ownership, ranges) = if self.is_clustered {
            self.ask_cluster().await?
        } else {
            cmd("PING").exec_async(&mut self.redis.clone()).await?;
            (Ownership::all(), None)
        };
        let (lease, earlier) = &mut *self.tracking.lease.lock();
        if lease.is_revoked() {
            return Err((ErrorKind::Io, "the connection was given up").into());
        }
        let has_revoked = !ownership.has_kept_all_of(earlier);
        if has_revoked {
            std::mem::replace(lease, Arc::new(Lease::new())).revoke();
        }
        *earlier = ownership;
        lease.extend_to(sent + options.heartbeat + options.timeout);
        Ok(Heartbeat { has_revoked, ranges })
    }

    async fn ask_cluster(&self) -> RedisResult<(Ownership, Option<Vec<SlotRange>>)> {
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
        match Ownership::parse(&nodes).zip(slot_ranges(&slots, &self.address)) {
            Some((ownership, ranges)) => Ok((ownership, Some(ranges))),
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
