//! One load of a key, from the last look at the server to the write of its value.

use std::sync::Arc;
use std::time::Duration;

use redis::{FromRedisValue, ToSingleRedisArg, Value, cmd};

use crate::commands::{Encoded, IS_VACANT, Undecodable};
use crate::error::{Error, LoadError};
use crate::load_lease::{Attempt, LoadLease};
use crate::loading::Loads;
use crate::options::WhenUnavailable;
use crate::tiers::Tiers;

const REPLACE: &str = "return is_vacant(ARGV[1]) and redis.call('SET', KEYS[1], unpack(ARGV, 2))";

/// A key may have a value when the lease is asked for and none when it is read, but not this often by chance.
const MOST_VANISHED_VALUES: u32 = 8;

#[derive(Clone)]
pub enum Outcome<V> {
    Current(V),
    /// Another replica has written or removed the key, perhaps before a caller joined the load.
    Overtaken(V),
}

/// What a look at the server leaves a load to do.
pub enum Plan<V> {
    Return(V),
    LoadAndWrite(Undecodable),
    /// The server is unavailable and the options say to go on, or a write would not be safe.
    OnlyLoad,
}

impl<V: FromRedisValue + ToSingleRedisArg + Clone + Send + Sync + 'static> Tiers<V> {
    pub async fn plan(&self, key: &str, mut read: Result<Option<V>, Error>) -> Result<Plan<V>, Error> {
        let mut undecodable = None;
        if let Err(Error::Decode { .. }) = read {
            read = self.read_raw(key).await.map(|raw| {
                let decoded = Option::<V>::from_redis_value_ref(&raw).ok().flatten();
                if let Value::BulkString(bytes) = raw {
                    undecodable = Some(bytes);
                }
                decoded
            });
        }
        match (read, self.router.options.when_unavailable) {
            (Ok(found), _) => Ok(found.map_or(Plan::LoadAndWrite(Undecodable(undecodable)), Plan::Return)),
            (Err(Error::Unavailable { .. }), WhenUnavailable::UseLoader) => Ok(Plan::OnlyLoad),
            (Err(error), _) => Err(error),
        }
    }

    pub async fn load<E>(
        &self,
        (key, loads): (&str, &Loads<Outcome<V>>),
        mut plan: Plan<V>,
        time_to_live: impl FnOnce(&V) -> Option<Duration>,
        load: impl Future<Output = Result<V, E>>,
    ) -> Result<Outcome<V>, LoadError<E>> {
        let (running, mut lease, mut vanished) = (loads.begin(key), None, 0);
        while let Plan::LoadAndWrite(_) = plan {
            // Another load may have ended since the last look.
            plan = self.plan(key, self.read_through(key).await).await.map_err(LoadError::Redis)?;
            let (Plan::LoadAndWrite(found), Some(length)) = (&plan, self.router.options.load_lease) else {
                break;
            };
            match LoadLease::take(&self.router, key, found, length).await {
                Attempt::Taken(taken) => lease = Some(taken),
                Attempt::Refused => {}
                Attempt::Failed => plan = Plan::OnlyLoad,
                Attempt::HasValue if vanished == MOST_VANISHED_VALUES => plan = Plan::OnlyLoad,
                again @ (Attempt::Waited | Attempt::HasValue) => {
                    vanished += u32::from(matches!(again, Attempt::HasValue));
                    // Its invalidation may still be on the way.
                    self.copies.remove(key);
                    continue;
                }
            }
            break;
        }
        let found = match plan {
            Plan::Return(value) => return Ok(Outcome::Current(value)),
            Plan::LoadAndWrite(found) => Some(found),
            Plan::OnlyLoad => None,
        };
        let value = load.await.map_err(|error| LoadError::Loader(Arc::new(error)))?;
        let Some(found) = found else { return Ok(Outcome::Current(value)) };
        let encoded = Encoded::new(key, &value, time_to_live(&value)).map_err(LoadError::Redis)?;
        let write = async {
            let outcome = match &mut lease {
                Some(lease) => lease.finish(key, &found, &encoded).await,
                None => self.write_if_vacant(key, &found, &encoded).await.map(|_| true),
            };
            self.copies.remove(key);
            outcome
        };
        match running.unless_overtaken(write).await {
            Some(Ok(false)) => return Ok(Outcome::Overtaken(value)),
            Some(Err(error)) => tracing::debug!(%error, "a loaded value was not written"),
            Some(Ok(true)) | None => {}
        }
        Ok(Outcome::Current(value))
    }

    async fn write_if_vacant(&self, key: &str, found: &Undecodable, value: &Encoded) -> Result<Value, Error> {
        if let Some(bytes) = &found.0 {
            let mut script = cmd("EVAL");
            script
                .arg([IS_VACANT, REPLACE].concat())
                .arg(1)
                .arg(key)
                .arg(found.to_argument())
                .arg(&value.arguments);
            match self.write(key, script).await {
                Err(Error::Refused { cause, .. }) if matches!(cause.code(), Some("NOPERM" | "ERR")) => {}
                outcome => return outcome,
            }
            // Without scripts, a write between these two steps is lost.
            if matches!(self.read_raw(key).await?, Value::BulkString(now) if now == *bytes) {
                return self.write(key, value.set(key).arg("XX").take()).await;
            }
        }
        self.write(key, value.set(key).arg("NX").take()).await
    }
}
