//! What can go wrong when a cache, its maintenance or a recording is set up.

use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::{error, fmt, io};

/// A configuration that cannot be built. The message says what to change.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ConfigError {
    /// No limit was set.
    NoLimit,
    /// The shard count was 0.
    NoShards,
    /// The shard count was more than any machine has use for.
    #[non_exhaustive]
    TooManyShards {
        /// The count that was asked for.
        requested: usize,
        /// The highest count allowed.
        max: usize,
    },
    /// A policy's parameter was outside its range.
    #[non_exhaustive]
    OutOfRange {
        /// The parameter's name.
        parameter: &'static str,
        /// The value that was asked for.
        requested: u64,
        /// The values allowed.
        allowed: RangeInclusive<u64>,
    },
    /// A setting needs the time, and the target has no clock.
    NoClock,
    /// The jitter was not a number from 0 to 1.
    InvalidJitter,
}

impl ConfigError {
    pub(crate) fn check_range(
        parameter: &'static str,
        requested: u64,
        allowed: RangeInclusive<u64>,
    ) -> Result<(), Self> {
        if allowed.contains(&requested) {
            Ok(())
        } else {
            Err(Self::OutOfRange { parameter, requested, allowed })
        }
    }
}

impl fmt::Display for ConfigError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NoLimit => {
                write!(f, "the cache has no limit: set `max_weight` or `max_entries`, or say `unbounded`")
            }
            Self::NoClock => {
                write!(f, "this target has no clock: for lifetimes, give the builder one with `clock`")
            }
            Self::InvalidJitter => {
                write!(f, "`jitter` is not a number from 0 to 1: use 0.1 for up to a tenth")
            }
            Self::NoShards => write!(f, "`shards` is 0: use at least 1, or leave it unset for the default"),
            Self::TooManyShards { requested, max } => {
                write!(f, "`shards` is {requested}: use at most {max}, or leave it unset for the default")
            }
            Self::OutOfRange { parameter, requested, allowed } => match (allowed.start(), *allowed.end()) {
                (min, u64::MAX) => write!(f, "the policy's `{parameter}` is {requested}: use at least {min}"),
                (min, max) => write!(f, "the policy's `{parameter}` is {requested}: use {min} to {max}"),
            },
        }
    }
}

impl error::Error for ConfigError {}

/// Why the maintenance task did not start.
#[derive(Debug)]
#[non_exhaustive]
pub enum MaintenanceError {
    /// The cache has a maintenance task already.
    AlreadyRunning,
    /// The operating system refused to start a thread.
    Spawn(io::Error),
    /// A tokio task was asked for outside a tokio runtime.
    NoRuntime,
    /// The tokio runtime was built without timers.
    NoTimers,
}

impl fmt::Display for MaintenanceError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::AlreadyRunning => write!(f, "the cache's maintenance task is already running"),
            Self::Spawn(_) => write!(f, "the maintenance thread could not be started"),
            Self::NoTimers => {
                write!(f, "the tokio runtime has no timers: call `enable_time`, or use `start_maintenance`")
            }
            Self::NoRuntime => {
                write!(f, "no tokio runtime is running here: call from one, or use `start_maintenance`")
            }
        }
    }
}

impl error::Error for MaintenanceError {
    fn source(&self) -> Option<&(dyn error::Error + 'static)> {
        match self {
            Self::AlreadyRunning | Self::NoRuntime | Self::NoTimers => None,
            Self::Spawn(cause) => Some(cause),
        }
    }
}

/// Why a recording did not start, or ended early.
#[derive(Debug)]
#[non_exhaustive]
pub enum RecordingError {
    /// The cache is being recorded already.
    AlreadyRecording,
    /// An option was outside its range.
    #[non_exhaustive]
    OutOfRange {
        /// The option's name.
        option: &'static str,
        /// The value that was asked for.
        requested: u64,
        /// The values allowed.
        allowed: RangeInclusive<u64>,
    },
    /// The file could not be created.
    #[non_exhaustive]
    Create {
        /// The file.
        path: PathBuf,
        /// The system's error.
        source: io::Error,
    },
    /// The operating system refused to start a thread.
    Spawn(io::Error),
    /// The writer failed.
    Write(io::Error),
}

impl fmt::Display for RecordingError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::AlreadyRecording => {
                write!(f, "the cache is being recorded already: stop that recording first")
            }
            Self::OutOfRange { option, requested, allowed } => match (allowed.start(), *allowed.end()) {
                (min, u64::MAX) => write!(f, "the recording's `{option}` is {requested}: use at least {min}"),
                (min, max) => write!(f, "the recording's `{option}` is {requested}: use {min} to {max}"),
            },
            Self::Create { path, .. } => write!(f, "the recording {} could not be created", path.display()),
            Self::Spawn(_) => write!(f, "the recording's thread could not be started"),
            Self::Write(_) => write!(f, "the recording could not be written"),
        }
    }
}

impl error::Error for RecordingError {
    fn source(&self) -> Option<&(dyn error::Error + 'static)> {
        match self {
            Self::AlreadyRecording | Self::OutOfRange { .. } => None,
            Self::Create { source, .. } | Self::Spawn(source) | Self::Write(source) => Some(source),
        }
    }
}
