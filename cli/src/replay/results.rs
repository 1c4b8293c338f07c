//! What a replay found.

use super::capacity::Capacities;
use super::contender::{Contender, Goal};
use super::score::Score;
use super::simulation::Shards;
use crate::trace::RecordedCache;

/// One contender's hits at each capacity.
pub struct Curve {
    pub contender: Contender,
    pub scores: Vec<Score>,
}

pub struct Results {
    pub trace: String,
    /// The format, key and size, in words.
    pub layout: String,
    /// What was skipped, and warnings.
    pub remarks: Vec<String>,
    pub recorded: Option<RecordedCache>,
    /// Every request of the trace.
    pub whole: Score,
    pub distinct_keys: u64,
    /// New keys were still coming near its end, so it is only a sample of the keys.
    pub has_unseen_keys: bool,
    pub goal: Goal,
    pub capacities: Capacities,
    pub shards: Shards,
    pub threads: u16,
    pub curves: Vec<Curve>,
}
