//! Turns the options into cases to measure, and refuses a sweep that is too large.

use std::num::NonZero;
use std::time::Duration;
use std::{fmt, iter, thread};

use anyhow::{Result, ensure};
use sharded_mfu::ShardedMfu;
use sharded_mfu::policy::AnyPolicy;

use super::load::Load;
use super::options::{OnMiss, Options, THREADS, Task};
use crate::output::counted;

const DEFAULT_THREAD_COUNTS: usize = 5;
const DEFAULT_REPEATS: u32 = 5;
/// The time that a sweep's trials share, unless `--duration` is given.
const DEFAULT_MEASURING: Duration = Duration::from_secs(10);
const SHORTEST_DEFAULT_TRIAL: Duration = Duration::from_millis(40);
const LONGEST_DEFAULT_TRIAL: Duration = Duration::from_millis(200);
/// Leaves a margin below the promised 30 seconds.
const DEFAULT_TIME_LIMIT: Duration = Duration::from_secs(22);

/// By default, where misses insert: with room for every key there would be none.
const KEYS_PER_ENTRY: u32 = 10;

const MOST_CASES: usize = 2000;
const MOST_HOURS: u64 = 12;
const MOST_GIB: u64 = 4;
/// Rough costs, enough to refuse what cannot fit.
const BYTES_PER_ENTRY: u64 = 128;
const BYTES_PER_LANE: u64 = 1152;

/// The cache under load.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum CacheKind {
    /// The baseline: one mutex around the single-threaded cache.
    Mutex,
    Sharded {
        shards: usize,
        task: Task,
    },
}

impl fmt::Display for CacheKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Mutex => write!(f, "single mutex"),
            Self::Sharded { shards, task } => {
                write!(f, "{}, task {}", counted(shards as u64, "shard"), task.name())
            }
        }
    }
}

/// One row of the results.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Case {
    pub(super) kind: CacheKind,
    pub(super) load: Load,
}

pub(super) struct Plan {
    /// Those of one load are together, with the baseline first.
    pub(super) cases: Vec<Case>,
    pub(super) policy: AnyPolicy,
    pub(super) keys: u32,
    pub(super) capacity: u32,
    pub(super) cores: usize,
    pub(super) duration: Duration,
    pub(super) repeats: u32,
    /// Repeats are left out rather than run past this, on a machine that is slow or busy.
    pub(super) time_limit: Option<Duration>,
}

impl Plan {
    pub(super) fn new(options: &Options) -> Result<Self> {
        let cores = thread::available_parallelism().map_or(1, NonZero::get);
        let capacity = options.capacity.unwrap_or(match options.on_miss {
            OnMiss::Nothing => options.keys,
            OnMiss::Insert => options.keys.div_ceil(KEYS_PER_ENTRY),
        });
        let cases = cases(options, cores, capacity)?;
        let repeats = options.repeats.unwrap_or(DEFAULT_REPEATS);
        let share = DEFAULT_MEASURING / (cases.len() as u32 * repeats);
        let is_brief =
            options.duration.is_none() && options.repeats.is_none() && share >= SHORTEST_DEFAULT_TRIAL;
        let plan = Self {
            cases,
            policy: options.policy.clone(),
            keys: options.keys,
            capacity,
            cores,
            duration: options.duration.unwrap_or(share.clamp(SHORTEST_DEFAULT_TRIAL, LONGEST_DEFAULT_TRIAL)),
            repeats,
            time_limit: is_brief.then_some(DEFAULT_TIME_LIMIT),
        };
        plan.check_size()?;
        Ok(plan)
    }

    /// How many entries the cache holds throughout.
    pub(super) fn entries(&self) -> u32 {
        self.capacity.min(self.keys)
    }

    /// How long the load runs before it is measured.
    pub(super) fn warm_up(&self) -> Duration {
        self.duration / 4
    }

    fn check_size(&self) -> Result<()> {
        let total = (self.warm_up() + self.duration) * self.repeats * self.cases.len() as u32;
        ensure!(
            total.as_secs() <= MOST_HOURS * 3600,
            "this sweep would take {:.1} hours, and the limit is {MOST_HOURS}: lower --duration or --repeats",
            total.as_secs_f64() / 3600.0
        );
        let bytes = self.cases.iter().map(|case| self.memory_for(case)).max().unwrap_or(0);
        ensure!(
            bytes <= MOST_GIB << 30,
            "this sweep would need about {:.1} GiB of memory, and the limit is {MOST_GIB}: \
             lower --value-size or --capacity, or --threads or --shards",
            bytes as f64 / f64::from(1 << 30)
        );
        Ok(())
    }

    fn memory_for(&self, Case { kind, load }: &Case) -> u64 {
        let lanes = match kind {
            CacheKind::Mutex => 0,
            CacheKind::Sharded { shards, .. } => shards * load.threads,
        };
        // Each thread has a copy that it reads into, and a value that it is inserting.
        let values = u64::from(self.entries()) + 2 * load.threads as u64;
        values * (load.value_bytes as u64 + BYTES_PER_ENTRY) + lanes as u64 * BYTES_PER_LANE
    }
}

fn cases(options: &Options, cores: usize, capacity: u32) -> Result<Vec<Case>> {
    let or_default =
        |given: &[usize], default: &[usize]| distinct(if given.is_empty() { default } else { given });
    let threads = or_default(&options.threads, &default_threads(cores));
    let shards =
        or_default(&options.shards, &[1, ShardedMfu::<u64, ()>::new(capacity as usize).shard_count()]);
    let (tasks, skews) = (distinct(&options.maintenance), distinct(&options.skew));
    let (writes, sizes) = (distinct(&options.write_percent), distinct(&options.value_size));

    let sharded =
        shards.iter().flat_map(|&shards| tasks.iter().map(move |&task| CacheKind::Sharded { shards, task }));
    let kinds: Vec<_> = iter::once(CacheKind::Mutex).chain(sharded).collect();
    let lengths = [kinds.len(), threads.len(), skews.len(), writes.len(), sizes.len()];
    let count = lengths.into_iter().fold(1, usize::saturating_mul);
    ensure!(
        count <= MOST_CASES,
        "these lists make {count} cases, and the limit is {MOST_CASES}: shorten them"
    );

    let mut cases = Vec::new();
    for &skew in &skews {
        for &value_bytes in &sizes {
            for &write_percent in &writes {
                for &threads in &threads {
                    let load = Load { threads, skew, write_percent, value_bytes, on_miss: options.on_miss };
                    cases.extend(kinds.iter().map(|&kind| Case { kind, load }));
                }
            }
        }
    }
    Ok(cases)
}

/// The values in their order, without repetitions.
pub(super) fn distinct<T: Clone + PartialEq>(values: &[T]) -> Vec<T> {
    let firsts = values.iter().enumerate().filter(|(index, value)| !values[..*index].contains(value));
    firsts.map(|(_, value)| value.clone()).collect()
}

/// Powers of two spread evenly below the cores, the cores, and twice that to show oversubscription.
fn default_threads(cores: usize) -> Vec<usize> {
    let cores = cores.min(THREADS.end() / 2);
    let steps = DEFAULT_THREAD_COUNTS - 2;
    let doublings = cores.next_power_of_two().ilog2() as usize;
    let below = (0..steps).map(|step| 1 << (doublings * step / steps));
    distinct(&below.chain([cores, 2 * cores]).collect::<Vec<_>>())
}

#[cfg(test)]
mod tests {
    use clap::{Args, Command, FromArgMatches};

    use super::*;

    #[test]
    fn default_threads_span_the_machine() {
        assert_eq!(default_threads(1), [1, 2]);
        assert_eq!(default_threads(2), [1, 2, 4]);
        assert_eq!(default_threads(12), [1, 2, 4, 12, 24]);
        assert_eq!(default_threads(128), [1, 4, 16, 128, 256]);
    }

    #[test]
    fn the_default_sweep_fits_its_time_on_any_machine() {
        let matches = Options::augment_args(Command::new("contend")).get_matches_from(["contend"]);
        let options = Options::from_arg_matches(&matches).unwrap();
        assert_eq!(Plan::new(&options).unwrap().time_limit, Some(DEFAULT_TIME_LIMIT));
        for cores in 1..=2048 {
            let trials = cases(&options, cores, options.keys).unwrap().len() as u32 * DEFAULT_REPEATS;
            assert!(SHORTEST_DEFAULT_TRIAL * trials <= DEFAULT_MEASURING, "{cores} cores");
        }
    }
}
