//! Sends a key's commands to the server that has the key, and follows a Cluster as it changes.
//!
//! Routes are only hints: a wrong one costs a redirection. Whether a copy may be served is up to its lease.

use std::collections::HashMap;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use redis::{Cmd, ConnectionAddr, ConnectionInfo, Pipeline, RedisError, Value};
use tokio::time::{sleep, timeout};

use crate::copies::Invalidate;
use crate::error::Error;
use crate::lease::Lease;
use crate::node::{Context, Node, timed_out};
use crate::options::Options;
use crate::topology::{SLOTS, SlotRange, redirected, slot_of};

/// A node that has no slots yet is kept for this long after a redirection to it.
const KEPT_AFTER_REDIRECTION: Duration = Duration::from_secs(30);
/// Further attempts wait for the nodes to agree, or for a lost connection to be noticed.
const IMMEDIATE_ATTEMPTS: u32 = 3;
const RETRY_PAUSE: Duration = Duration::from_millis(10);

/// Whether commands may be sent again if their connection is lost.
#[derive(Clone, Copy, PartialEq)]
pub enum Access {
    Read,
    Write,
}

pub struct Replies {
    /// The first is no error.
    pub values: Vec<Value>,
    pub sent: Instant,
    pub lease: Option<Arc<Lease>>,
}

#[derive(Default)]
struct Routes {
    /// By address. The seed is always among them.
    nodes: HashMap<String, Arc<Node>>,
    /// By slot. Empty for a standalone server.
    owners: Vec<Option<Arc<Node>>>,
    ranges: Vec<SlotRange>,
    last_redirections: HashMap<String, Instant>,
}

pub struct Router {
    context: Context,
    routes: Mutex<Routes>,
}

impl Router {
    pub async fn connect(
        seed: ConnectionInfo,
        options: Options,
        copies: Arc<dyn Invalidate>,
    ) -> Result<Arc<Self>, Error> {
        let router = Arc::new_cyclic(|router: &Weak<Self>| {
            let router = router.clone();
            let report = Arc::new(move |ranges| {
                if let Some(router) = router.upgrade() {
                    router.update(ranges);
                }
            });
            let (sweeper, runtime) = (Arc::default(), tokio::runtime::Handle::current());
            Self {
                context: Context { seed, options, copies, sweeper, runtime, report },
                routes: Mutex::default(),
            }
        });
        router.owner(0).connection().await?;
        Ok(router)
    }

    /// Within the timeout.
    pub async fn execute(&self, key: &str, commands: &[Cmd], access: Access) -> Result<Replies, Error> {
        let (limit, slot) = (self.context.options.timeout, slot_of(key));
        let mut node = self.owner(slot);
        let outcome = timeout(limit, self.follow_redirections(key, slot, commands, access, &mut node)).await;
        outcome.unwrap_or_else(|_| Err(Error::unavailable(&node.address, timed_out(limit))))
    }

    async fn follow_redirections(
        &self,
        key: &str,
        slot: usize,
        commands: &[Cmd],
        access: Access,
        node: &mut Arc<Node>,
    ) -> Result<Replies, Error> {
        let (mut attempts, mut is_asking) = (0_u32, false);
        loop {
            attempts = attempts.saturating_add(1);
            if attempts > IMMEDIATE_ATTEMPTS {
                sleep(RETRY_PAUSE).await;
            }
            let connection = node.connection().await?;
            let (lease, sent) = (connection.lease_for(slot), Instant::now());
            let mut pipeline = Pipeline::new();
            for command in commands {
                if is_asking {
                    pipeline.cmd("ASKING");
                }
                pipeline.add_command(command.clone());
            }
            let mut values = match connection.send(&pipeline).await {
                Ok(values) => values,
                Err(cause) => {
                    connection.give_up();
                    if access == Access::Write {
                        return Err(Error::unavailable(&node.address, cause));
                    }
                    (*node, is_asking) = (self.owner(slot), false);
                    continue;
                }
            };
            if is_asking {
                values = values.into_iter().skip(1).step_by(2).collect();
            }
            let cause = match values.first() {
                Some(Value::ServerError(error)) => RedisError::from(error.clone()),
                _ => return Ok(Replies { values, sent, lease }),
            };
            match (
                cause.code(),
                cause.redirect_node().and_then(|(endpoint, _)| redirected(&node.address, endpoint)),
            ) {
                (Some("ASK"), Some(address)) => (*node, is_asking) = (self.redirect(address), true),
                (Some("MOVED"), Some(address)) => {
                    connection.request_heartbeat();
                    (*node, is_asking) = (self.redirect(address), false);
                    self.routes
                        .lock()
                        .owners
                        .get_mut(slot)
                        .into_iter()
                        .for_each(|owner| *owner = Some(Arc::clone(node)));
                }
                (Some("READONLY"), _) => {
                    // After a failover, its name may lead to the new master.
                    connection.give_up();
                    return Err(Error::unavailable(&node.address, cause));
                }
                (Some("BUSY" | "CLUSTERDOWN" | "LOADING" | "MASTERDOWN" | "TRYAGAIN"), _) => {
                    return Err(Error::unavailable(&node.address, cause));
                }
                _ => return Err(Error::Refused { key: key.into(), cause }),
            }
        }
    }

    fn owner(&self, slot: usize) -> Arc<Node> {
        let routes = &mut *self.routes.lock();
        routes
            .owners
            .get(slot)
            .cloned()
            .flatten()
            .unwrap_or_else(|| self.node(routes, self.context.seed.addr()))
    }

    fn redirect(&self, address: ConnectionAddr) -> Arc<Node> {
        let routes = &mut *self.routes.lock();
        routes.last_redirections.insert(address.to_string(), Instant::now());
        self.node(routes, &address)
    }

    fn node(&self, routes: &mut Routes, address: &ConnectionAddr) -> Arc<Node> {
        let start = || Arc::new(Node::start(address.clone(), self.context.clone()));
        Arc::clone(routes.nodes.entry(address.to_string()).or_insert_with(start))
    }

    /// Takes up a node's view of the Cluster, and keeps connections to just the nodes that are of use.
    fn update(&self, view: Option<Vec<SlotRange>>) {
        let routes = &mut *self.routes.lock();
        let ranges = view.unwrap_or_else(|| std::mem::take(&mut routes.ranges));
        let mut wanted = vec![self.node(routes, self.context.seed.addr())];
        routes.owners = vec![None; if ranges.is_empty() { 0 } else { SLOTS }];
        for SlotRange { slots, master, replicas } in &ranges {
            let master = self.node(routes, master);
            routes.owners[slots.clone()].fill(Some(Arc::clone(&master)));
            // One of them is about to take over, and there may be no other master to say which.
            wanted.extend(
                replicas.iter().filter(|_| master.is_down()).map(|replica| self.node(routes, replica)),
            );
            wanted.push(master);
        }
        routes.last_redirections.retain(|_, time| time.elapsed() < KEPT_AFTER_REDIRECTION);
        routes.nodes.retain(|address, _| routes.last_redirections.contains_key(address));
        routes.nodes.extend(wanted.into_iter().map(|node| (node.address.to_string(), node)));
        routes.ranges = ranges;
    }
}
