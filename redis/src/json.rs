//! What the feature `json` adds.

use std::ops::{Deref, DerefMut};

use redis::{FromRedisValue, ParsingError, RedisWrite, ToRedisArgs, ToSingleRedisArg, Value};
use serde::Serialize;
use serde::de::DeserializeOwned;

/// A value of any type with serde's traits, kept on the server as JSON. Needs the feature `json`.
///
/// ```no_run
/// # async fn example(url: &str) -> Result<(), sharded_mfu_redis::Error> {
/// use sharded_mfu_redis::{Json, NearCache};
///
/// let scores = NearCache::<Json<Vec<u32>>>::connect(url, 10_000).await?;
/// scores.set("ada", &Json(vec![1, 2]), None).await?;
/// assert_eq!(scores.get("ada").await?, Some(Json(vec![1, 2])));
/// # Ok(()) }
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Json<T>(pub T);

impl<T> Deref for Json<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}

impl<T> DerefMut for Json<T> {
    fn deref_mut(&mut self) -> &mut T {
        &mut self.0
    }
}

impl<T: DeserializeOwned> FromRedisValue for Json<T> {
    fn from_redis_value(value: Value) -> Result<Self, ParsingError> {
        let bytes = Vec::<u8>::from_redis_value(value)?;
        serde_json::from_slice(&bytes).map(Self).map_err(|cause| cause.to_string().into())
    }
}

/// The trait has no errors. So a value that cannot be JSON writes two arguments, which no `SET` takes, and the
/// near cache reports the second as [`Error::Encode`](crate::Error::Encode).
impl<T: Serialize> ToRedisArgs for Json<T> {
    fn write_redis_args<W: RedisWrite + ?Sized>(&self, output: &mut W) {
        match serde_json::to_vec(&self.0) {
            Ok(bytes) => output.write_arg(&bytes),
            Err(cause) => {
                output.write_arg(b"");
                output.write_arg_fmt(cause);
            }
        }
    }
}

impl<T: Serialize> ToSingleRedisArg for Json<T> {}
