//! The commands that write values.

use std::time::Duration;

use redis::{Cmd, ToSingleRedisArg, cmd};

use crate::error::Error;

/// Redis refuses a deadline that overflows. A time to live beyond this is none.
const LONGEST_TTL_MILLIS: u128 = 1 << 60;

/// What a script needs to tell whether the key is still as a load found it.
pub const IS_VACANT: &str = "local function is_vacant(undecodable) \
    local found = redis.pcall('GET', KEYS[1]) \
    return not found or '=' .. tostring(found) == undecodable end ";

/// A value on its way to the server.
pub struct Encoded {
    /// What follows the key in a `SET`.
    pub arguments: Vec<Vec<u8>>,
}

impl Encoded {
    /// A type that cannot be encoded writes two arguments, of which the second says why.
    pub fn new(
        key: &str,
        value: &impl ToSingleRedisArg,
        time_to_live: Option<Duration>,
    ) -> Result<Self, Error> {
        let mut arguments = value.to_redis_args();
        if arguments.len() != 1 {
            let problem = String::from_utf8_lossy(&arguments.pop().unwrap_or_default()).into();
            return Err(Error::Encode { key: key.into(), problem });
        }
        let millis =
            time_to_live.map(|time| time.as_millis().max(1)).filter(|&millis| millis < LONGEST_TTL_MILLIS);
        arguments.extend(millis.into_iter().flat_map(|millis| ["PX".into(), millis.to_string().into()]));
        Ok(Self { arguments })
    }

    pub fn set(&self, key: &str) -> Cmd {
        cmd("SET").arg(key).arg(&self.arguments).take()
    }
}

/// The string that a load found and could not decode, if any. It is the only value that the load may replace.
#[derive(Default)]
pub struct Undecodable(pub Option<Vec<u8>>);

impl Undecodable {
    /// For `is_vacant`.
    pub fn to_argument(&self) -> Vec<u8> {
        self.0.as_ref().map_or(Vec::new(), |bytes| [b"=", &bytes[..]].concat())
    }
}
