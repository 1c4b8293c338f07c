//! What can go wrong.

use std::sync::Arc;
use std::{error, fmt};

use redis::RedisError;

/// Why a call failed. Callers that share a read each get a clone.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Error {
    /// The URL or the options make no sense.
    #[non_exhaustive]
    Config {
        /// What to change.
        problem: String,
    },
    /// The server cannot be reached, does not let the client in, or cannot serve now. A write may have been
    /// applied.
    #[non_exhaustive]
    Unavailable {
        /// The server.
        address: String,
        /// The last thing that went wrong with it.
        cause: RedisError,
    },
    /// The server answered with an error, as it does for a key that holds no string.
    #[non_exhaustive]
    Refused {
        /// The key.
        key: String,
        /// The server's answer.
        cause: RedisError,
    },
    /// The key's value is not of the cache's type.
    #[non_exhaustive]
    Decode {
        /// The key.
        key: String,
        /// What the type made of it.
        cause: RedisError,
    },
    /// The value cannot be written as one string, as JSON cannot have a map with tuples for keys.
    #[non_exhaustive]
    Encode {
        /// The key.
        key: String,
        /// What the type says is wrong.
        problem: String,
    },
}

impl Error {
    pub(crate) fn config(problem: impl Into<String>) -> Self {
        Self::Config { problem: problem.into() }
    }

    pub(crate) fn unavailable(address: impl ToString, cause: impl Into<RedisError>) -> Self {
        Self::Unavailable { address: address.to_string(), cause: cause.into() }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Config { problem } => write!(f, "the near cache cannot be set up: {problem}"),
            Self::Unavailable { address, cause } => write!(f, "the server {address} is unavailable: {cause}"),
            Self::Refused { key, cause } => {
                write!(f, "the server refused a command for the key {key:?}: {cause}")
            }
            Self::Encode { key, problem } => {
                write!(f, "the value for the key {key:?} cannot be encoded: {problem}")
            }
            Self::Decode { key, cause } => {
                write!(f, "the value of the key {key:?} cannot be decoded: {cause}")
            }
        }
    }
}

impl error::Error for Error {}

/// Why [`get_or_load`](crate::NearCache::get_or_load) failed. All who waited for the load get it.
#[derive(Debug)]
pub enum LoadError<E> {
    /// Reading from the server, or encoding the loaded value for it.
    Redis(Error),
    /// The loader.
    Loader(Arc<E>),
}

impl<E> Clone for LoadError<E> {
    fn clone(&self) -> Self {
        match self {
            Self::Redis(error) => Self::Redis(error.clone()),
            Self::Loader(error) => Self::Loader(Arc::clone(error)),
        }
    }
}

impl<E: fmt::Display> fmt::Display for LoadError<E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Redis(error) => error.fmt(f),
            Self::Loader(error) => write!(f, "the loader failed: {error}"),
        }
    }
}

impl<E: fmt::Debug + fmt::Display> error::Error for LoadError<E> {}
