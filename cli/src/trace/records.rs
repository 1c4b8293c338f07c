//! What a reader yields, and what every reader can do.

use anyhow::{Result, bail};

use super::options::Column;
use super::time::Time;

pub const BATCH_LEN: usize = 8192;
pub const NO_REQUESTS: &str = "the trace is empty: it holds no requests";

/// One access to the cache.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Request {
    /// A plain decimal number keeps its value; other text is hashed with a fixed seed.
    pub key: u64,
    /// The object's size in bytes, in every request of a trace that has sizes. It is 0 if unknown.
    pub size: Option<u64>,
}

/// What a request costs if it misses, in any unit. `None` if the trace leaves it blank.
pub type Cost = Option<f64>;

/// One thing to do to a cache.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Access {
    /// As in [`Request`].
    pub key: u64,
    /// 0 if unknown.
    pub size: u64,
    /// What a miss costs.
    pub cost: Cost,
    /// The nanoseconds that a value stored now would live.
    pub lifetime: Option<u64>,
    /// What to do.
    pub action: Action,
}

/// What an [`Access`] does.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Action {
    /// A request that inserts its key on a miss.
    GetOrInsert,
    /// A request that inserts nothing.
    Get,
    /// The value that a `Get` went on to load. A cache that has the key needs no such load.
    InsertIfAbsent,
    /// A write.
    Insert,
    /// A removal by the cache's user.
    Remove,
    /// The removal of every key.
    Clear,
    /// So many nanoseconds pass.
    AdvanceClock(u64),
}

impl Access {
    /// An access with no size, cost or lifetime.
    pub fn plain(key: u64, action: Action) -> Self {
        Self { key, size: 0, cost: None, lifetime: None, action }
    }

    /// Whether it counts as a hit or a miss.
    pub fn is_request(&self) -> bool {
        matches!(self.action, Action::GetOrInsert | Action::Get)
    }
}

/// A number of reads, by their outcome.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Reads {
    /// Those that found a value.
    pub hits: u64,
    /// The others.
    pub misses: u64,
}

impl Reads {
    /// Hits and misses together.
    pub fn all(self) -> f64 {
        self.hits as f64 + self.misses as f64
    }
}

/// What a recording says of the cache that made it, as far as it has been read.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct RecordedCache {
    /// The rate at which keys were sampled.
    pub one_key_in: u64,
    /// Its limit on entries.
    pub max_entries: Option<u64>,
    /// Its limit on what its weigher gives.
    pub max_weight: Option<u64>,
    /// In nanoseconds.
    pub time_to_live: Option<u64>,
    /// In nanoseconds.
    pub time_to_idle: Option<u64>,
    /// The reads of the sampled keys.
    pub sampled: Reads,
    /// The reads of all keys when they were last stated, and those of the sampled keys up to then.
    pub totals: Option<(Reads, Reads)>,
}

/// The reader of one format.
pub trait Records: Send {
    /// Appends requests until `batch` holds at least `BATCH_LEN` or the input ends.
    fn fill(&mut self, batch: &mut Vec<Request>) -> Result<()>;

    /// Like `fill`, with costs and, in a format that has them, writes and removals.
    fn fill_accesses(&mut self, batch: &mut Vec<Access>) -> Result<()> {
        let mut requests = Vec::with_capacity(BATCH_LEN);
        self.fill(&mut requests)?;
        let costs = self.costs().iter().copied().chain(std::iter::repeat(None));
        batch.extend(requests.into_iter().zip(costs).map(|(Request { key, size }, cost)| Access {
            size: size.unwrap_or_default(),
            cost,
            ..Access::plain(key, Action::GetOrInsert)
        }));
        Ok(())
    }

    /// Says how the input is being read.
    fn layout(&self) -> String;

    /// What else a user should know of the input read so far, such as the lines that were skipped.
    fn remarks(&self) -> Vec<String> {
        Vec::new()
    }

    /// What to tell the user if almost no key repeats, where the key was a guess.
    fn doubt(&self) -> Option<String> {
        None
    }

    /// The first time in the input.
    fn start(&self) -> Option<Time> {
        None
    }

    /// Whether the keys are those of HTTP requests.
    fn is_http(&self) -> bool {
        false
    }

    fn has_sizes(&self) -> bool {
        false
    }

    /// Stops parsing sizes, where that could fail.
    fn ignore_sizes(&mut self) {}

    fn read_costs_from(&mut self, _: &Column) -> Result<()> {
        bail!("--cost-column needs a table or JSON Lines; if this is a table, pass --key-column too")
    }

    /// The costs of the requests that the last `fill` appended.
    fn costs(&self) -> &[Cost] {
        &[]
    }

    fn recorded_cache(&self) -> Option<RecordedCache> {
        None
    }
}
