//! The lease that lets one replica load a key for all. It is a key of its own, in the same slot.

use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;
use std::time::Duration;

use redis::{Cmd, Value, cmd};
use tokio::task::AbortHandle;
use tokio::time::{sleep, timeout};

use crate::commands::{Encoded, IS_VACANT, Undecodable};
use crate::connection::Access;
use crate::error::Error;
use crate::options::LEASE_PREFIX;
use crate::router::Router;
use crate::topology::{slot_of, tag_for};

/// So a lease outlasts two renewals that fail.
const RENEWALS_PER_LEASE: u32 = 3;

const TAKE: &str = "if not is_vacant(ARGV[1]) then return 0 end \
    return redis.call('SET', KEYS[2], ARGV[2], 'NX', 'PX', ARGV[3]) and 1 or 2";
/// A script that has written may go past `maxmemory`, so the value comes first.
const FINISH: &str = "if redis.call('GET', KEYS[2]) ~= ARGV[2] then return 0 end \
    local reply = is_vacant(ARGV[1]) and redis.pcall('SET', KEYS[1], unpack(ARGV, 3)) or 0 \
    redis.call('DEL', KEYS[2]) \
    return reply";
const RENEW: &str =
    "return redis.call('GET', KEYS[1]) == ARGV[1] and redis.call('PEXPIRE', KEYS[1], ARGV[2]) or 0";
const RELEASE: &str = "return redis.call('GET', KEYS[1]) == ARGV[1] and redis.call('DEL', KEYS[1]) or 0";

pub fn lease_key(key: &str) -> String {
    format!("{LEASE_PREFIX}{{{}}}{key}", tag_for(slot_of(key)))
}

pub enum Attempt {
    Taken(LoadLease),
    /// Another had it, and it or the key has changed since.
    Waited,
    HasValue,
    /// The server grants no leases.
    Refused,
    /// Another may have it, so a value must not be written without it.
    Failed,
}

/// Dropping it releases it.
pub struct LoadLease {
    holder: Holder,
    renewals: Option<AbortHandle>,
    may_be_held: bool,
}

#[derive(Clone)]
struct Holder {
    router: Arc<Router>,
    lease_key: String,
    token: String,
    length: Duration,
}

impl Holder {
    fn with_key(&self, script: &str, key: &str, found: &Undecodable) -> Cmd {
        let mut command = cmd("EVAL");
        command.arg([IS_VACANT, script].concat()).arg(2).arg(key).arg(&self.lease_key);
        command.arg(found.to_argument()).arg(&self.token).take()
    }

    async fn send(&self, command: Cmd) -> Result<Value, Error> {
        Ok(self.router.execute(&self.lease_key, &[command], Access::Write).await?.values.remove(0))
    }

    async fn run(&self, script: &str) -> Result<Value, Error> {
        self.send(
            cmd("EVAL")
                .arg(script)
                .arg(1)
                .arg(&self.lease_key)
                .arg(&self.token)
                .arg(self.length.as_millis())
                .take(),
        )
        .await
    }

    async fn keep_renewing(self) {
        loop {
            sleep(self.length / RENEWALS_PER_LEASE).await;
            if let Ok(Value::Int(0)) = self.run(RENEW).await {
                return;
            }
        }
    }

    /// Until the key or the lease changes, or the lease ends. False if it cannot be waited for.
    async fn wait(&self, key: &str) -> bool {
        let watch = self.router.replica.watchers.watch([key, &self.lease_key]);
        let commands = ["GET", "PTTL"].map(|name| cmd(name).arg(&self.lease_key).take());
        let Ok(replies) = self.router.execute(&self.lease_key, &commands, Access::Read).await else {
            return false;
        };
        let left = match replies.values[..] {
            [Value::Nil, _] | [_, Value::Int(-2)] => return true,
            // No replica wrote this one.
            [_, Value::Int(-1)] => return false,
            [_, Value::Int(millis)] => Duration::from_millis(millis.unsigned_abs() + 1),
            _ => self.length,
        };
        let left = if replies.lease.is_some() { left } else { left.min(self.router.options.heartbeat) };
        _ = timeout(left, watch.changed()).await;
        true
    }
}

impl LoadLease {
    /// If another has it, this waits for news.
    pub async fn take(router: &Arc<Router>, key: &str, found: &Undecodable, length: Duration) -> Attempt {
        let [high, low] = [(); 2].map(|()| RandomState::new().hash_one(std::process::id()));
        let holder = Holder {
            router: Arc::clone(router),
            lease_key: lease_key(key),
            token: format!("{high:x}-{low:x}"),
            length,
        };
        // Made first, since a call that is cancelled or times out may yet get the lease.
        let mut lease = Self { holder, renewals: None, may_be_held: true };
        let command = lease.holder.with_key(TAKE, key, found).arg(length.as_millis()).take();
        let reply = lease.holder.send(command).await;
        lease.may_be_held = matches!(reply, Ok(Value::Int(1)) | Err(Error::Unavailable { .. }));
        match reply {
            Ok(Value::Int(1)) => {
                // A task of its own, since the loader may hold up its caller's.
                lease.renewals =
                    Some(router.replica.runtime.spawn(lease.holder.clone().keep_renewing()).abort_handle());
                Attempt::Taken(lease)
            }
            Ok(Value::Int(0)) => Attempt::HasValue,
            Ok(_) if lease.holder.wait(key).await => Attempt::Waited,
            Err(Error::Refused { .. }) => Attempt::Refused,
            _ => Attempt::Failed,
        }
    }

    /// Stores the value and releases the lease. False if a write has come first, or the lease has been lost.
    pub async fn finish(&mut self, key: &str, found: &Undecodable, value: &Encoded) -> Result<bool, Error> {
        let reply =
            self.holder.send(self.holder.with_key(FINISH, key, found).arg(&value.arguments).take()).await?;
        self.may_be_held = false;
        Ok(reply != Value::Int(0))
    }
}

impl Drop for LoadLease {
    fn drop(&mut self) {
        self.renewals.iter().for_each(AbortHandle::abort);
        if self.may_be_held {
            let holder = self.holder.clone();
            self.holder.router.replica.runtime.spawn(async move { holder.run(RELEASE).await });
        }
    }
}
