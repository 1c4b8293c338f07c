//! Sends a key's commands to the server that has the key.

use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use futures_util::future::select_ok;
use parking_lot::Mutex;
use redis::{Cmd, ConnectionAddr, ConnectionInfo, ErrorKind, Pipeline, RedisError, Value};
use tokio::time::{sleep, timeout};

use crate::connection::Access;
use crate::copies::Replica;
use crate::error::Error;
use crate::lease::Lease;
use crate::node::{Context, Node, timed_out};
use crate::options::Options;
use crate::routes::Routes;
use crate::topology::{redirected, slot_of};

/// Further attempts wait for the nodes to agree, or for a lost connection to be noticed.
const IMMEDIATE_ATTEMPTS: u32 = 3;
const RETRY_PAUSE: Duration = Duration::from_millis(10);

pub struct Replies {
    /// The first is no error.
    pub values: Vec<Value>,
    pub sent: Instant,
    pub lease: Option<Arc<Lease>>,
}

pub struct Router {
    pub options: Options,
    pub replica: Arc<Replica>,
    first_seed: ConnectionAddr,
    /// `None` only while it is being made.
    routes: Mutex<Option<Routes>>,
}

impl Router {
    pub fn start(seeds: Vec<ConnectionInfo>, options: Options, replica: Arc<Replica>) -> Arc<Self> {
        let first_seed = seeds[0].addr().clone();
        let router = Arc::new(Self {
            options: options.clone(),
            replica: Arc::clone(&replica),
            first_seed,
            routes: Mutex::default(),
        });
        let weak: Weak<Self> = Arc::downgrade(&router);
        let report = Arc::new(move |speaker: &ConnectionAddr, view| {
            if let Some(router) = weak.upgrade() {
                router.with_routes(|routes| routes.update(speaker, view));
            }
        });
        // Held meanwhile, so that the first report waits.
        let mut routes = router.routes.lock();
        *routes = Some(Routes::start(seeds, Context { options, replica, report }));
        drop(routes);
        router
    }

    fn with_routes<T>(&self, work: impl FnOnce(&mut Routes) -> T) -> T {
        work(self.routes.lock().as_mut().expect("the router has been made"))
    }

    /// Waits for a seed, and for the master that it names if it is a Sentinel.
    pub async fn first_connection(&self) -> Result<(), Error> {
        let mut outcome = self.any_seed().await.map(drop);
        if outcome.is_ok() && self.options.sentinel.is_some() {
            outcome = self.owner(0).await?.connection().await.map(drop);
        }
        outcome.map_err(|error| match error {
            Error::Unavailable { address, cause } if cause.kind() == ErrorKind::InvalidClientConfig => {
                Error::config(format!("{address}: {cause}"))
            }
            other => other,
        })
    }

    async fn any_seed(&self) -> Result<Arc<Node>, Error> {
        let seeds = self.with_routes(|routes| routes.seeds.clone());
        let reach =
            |seed: Arc<Node>| Box::pin(async move { seed.connection().await.map(|_| Arc::clone(&seed)) });
        Ok(select_ok(seeds.into_iter().map(reach)).await?.0)
    }

    async fn owner(&self, slot: usize) -> Result<Arc<Node>, Error> {
        if let Some(owner) = self.with_routes(|routes| routes.owner(slot)) {
            return Ok(owner);
        }
        // A seed reports its view before it counts as connected.
        let seed = Box::pin(self.any_seed()).await?;
        Ok(self.with_routes(|routes| routes.owner(slot)).unwrap_or(seed))
    }

    /// Within the timeout.
    pub async fn execute(&self, key: &str, commands: &[Cmd], access: Access) -> Result<Replies, Error> {
        let (limit, mut last_node) = (self.options.timeout, None);
        let outcome = timeout(limit, self.follow_redirections(key, commands, access, &mut last_node)).await;
        let outcome = outcome.unwrap_or_else(|_| {
            Err(Error::unavailable(
                last_node.as_ref().map_or(&self.first_seed, |node| &node.address),
                timed_out(limit),
            ))
        });
        if let Err(Error::Unavailable { cause, .. } | Error::Refused { cause, .. }) = &outcome {
            self.replica.counters.errors.add_one();
            if access == Access::Write && cause.code().is_some() {
                self.replica.counters.refused_writes.add_one();
            }
        }
        outcome
    }

    async fn follow_redirections(
        &self,
        key: &str,
        commands: &[Cmd],
        access: Access,
        last_node: &mut Option<Arc<Node>>,
    ) -> Result<Replies, Error> {
        let (slot, mut attempts, mut next, mut is_asking) = (slot_of(key), 0_u32, None, false);
        loop {
            attempts = attempts.saturating_add(1);
            if attempts > IMMEDIATE_ATTEMPTS {
                sleep(RETRY_PAUSE).await;
            }
            let node = match next.take() {
                Some(node) => node,
                None => self.owner(slot).await?,
            };
            let node = &*last_node.insert(node);
            let (connection, unavailable) =
                (node.connection().await?, |cause| Error::unavailable(&node.address, cause));
            let (lease, sent) =
                (connection.lease_for(slot).filter(|_| self.options.tracks(key)), Instant::now());
            let mut pipeline = Pipeline::new();
            for command in commands {
                if is_asking {
                    pipeline.cmd("ASKING");
                }
                pipeline.add_command(command.clone());
            }
            let mut values = match connection.send(&pipeline, access).await {
                Ok(values) => values,
                Err(cause) => {
                    connection.give_up();
                    if access == Access::Write {
                        return Err(unavailable(cause));
                    }
                    is_asking = false;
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
            let named = cause.redirect_node().and_then(|(endpoint, _)| redirected(&node.address, endpoint));
            match (cause.code(), named) {
                (Some("ASK"), Some(address)) => {
                    (next, is_asking) = (Some(self.with_routes(|routes| routes.redirect(&address))), true)
                }
                (Some("MOVED"), Some(address)) => {
                    connection.request_heartbeat();
                    let owner = self.with_routes(|routes| {
                        let owner = routes.redirect(&address);
                        routes.set_owner(slot, &owner);
                        owner
                    });
                    (next, is_asking) = (Some(owner), false);
                }
                (Some("READONLY"), _) => {
                    connection.note_read_only();
                    return Err(unavailable(cause));
                }
                (Some("BUSY" | "CLUSTERDOWN" | "LOADING" | "MASTERDOWN" | "TRYAGAIN"), _) => {
                    return Err(unavailable(cause));
                }
                _ => return Err(Error::Refused { key: key.into(), cause }),
            }
        }
    }
}
