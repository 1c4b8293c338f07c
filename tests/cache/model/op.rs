//! What a run is made of: a cache's settings, and the operations on it.

use std::time::Duration;

/// Keys are below this.
pub const KEYS: u64 = 40;

/// No two values of a run have the same `id`, so a report names exactly one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Value {
    pub id: u64,
    pub weight: u64,
}

#[derive(Clone, Copy, Debug)]
pub enum Weighing {
    OneEach,
    ByValue,
}

/// At least one limit must be set.
#[derive(Clone, Copy, Debug)]
pub struct Settings {
    pub max_entries: Option<usize>,
    pub max_weight: Option<u64>,
    pub weighing: Weighing,
    pub time_to_live: Option<Duration>,
    pub time_to_idle: Option<Duration>,
}

#[derive(Clone, Copy, Debug)]
pub enum Op {
    Get {
        key: u64,
        times: u64,
    },
    Inspect {
        key: u64,
    },
    Insert {
        key: u64,
        weight: u64,
    },
    InsertWithTtl {
        key: u64,
        weight: u64,
        ttl: Duration,
    },
    Load {
        key: u64,
        weight: u64,
    },
    FailLoad {
        key: u64,
    },
    UpdateKeep {
        key: u64,
    },
    UpdatePut {
        key: u64,
        weight: u64,
    },
    UpdateRemove {
        key: u64,
    },
    Remove {
        key: u64,
    },
    /// Keeps the keys whose bit is set.
    Retain {
        mask: u64,
    },
    PopMfu,
    Clear,
    Iterate,
    MostFrequent {
        k: usize,
    },
    SetMaxEntries(usize),
    SetMaxWeight(u64),
    Advance(Duration),
    RunPendingTasks,
}
