//! The command line, and the range of each value.

use std::fmt::Display;
use std::ops::RangeInclusive;
use std::str::FromStr;
use std::time::Duration;

use sharded_mfu::policy::AnyPolicy;

use crate::output::OutputOptions;

pub(super) const THREADS: RangeInclusive<usize> = 1..=1024;
const SHARDS: RangeInclusive<usize> = 1..=4096;
const SKEW: RangeInclusive<f64> = 0.0..=5.0;
const VALUE_BYTES: RangeInclusive<usize> = 0..=1 << 20;
const KEYS: RangeInclusive<u32> = 1..=10_000_000;
const REPEATS: RangeInclusive<u32> = 1..=1000;
const SECONDS: RangeInclusive<f64> = 0.001..=600.0;

/// Measure throughput, latency and lock waits on this machine, against a single mutex
#[derive(Clone, Debug, clap::Args)]
#[command(
    allow_negative_numbers = true,
    after_help = "\
A LIST is separated by commas, and every combination is measured. With no options it ends within 30 seconds.

Examples:
  mfu contend --plot contention.svg
  mfu contend --threads 8 --shards 1,4,16,64 --write-percent 50 --output csv
  mfu contend --on-miss insert --policy adaptive --write-percent 0
  mfu contend --skew 0,0.99,1.5 --capacity 10000 --policy lru --duration 1s"
)]
pub struct Options {
    /// Threads that call the cache [default: up to five counts, from 1 to twice the cores]
    #[arg(long, value_name = "LIST", value_delimiter = ',', value_parser = whole(THREADS))]
    pub(super) threads: Vec<usize>,

    /// Shards of the cache [default: 1, and the library's choice for this machine]
    #[arg(long, value_name = "LIST", value_delimiter = ',', value_parser = whole(SHARDS))]
    pub(super) shards: Vec<usize>,

    /// Zipf exponent of the keys' popularity; 0 is uniform
    #[arg(long, value_name = "LIST", value_delimiter = ',', default_value = "0.99", value_parser = real(SKEW))]
    pub(super) skew: Vec<f64>,

    /// Percentage of operations that are inserts; the rest are reads
    #[arg(long, value_name = "LIST", value_delimiter = ',', default_value = "0,10", value_parser = percent)]
    pub(super) write_percent: Vec<f64>,

    /// Bytes in a value; a hit copies them, and an insert allocates them
    #[arg(long, value_name = "LIST", value_delimiter = ',', default_value = "64")]
    #[arg(value_parser = whole(VALUE_BYTES))]
    pub(super) value_size: Vec<usize>,

    /// Whether the maintenance task runs
    #[arg(long, value_name = "LIST", value_delimiter = ',', default_value = "off,on", ignore_case = true)]
    pub(super) maintenance: Vec<Task>,

    /// What a read does when it misses
    #[arg(long, value_enum, default_value_t, ignore_case = true, value_name = "ACTION")]
    pub(super) on_miss: OnMiss,

    /// Distinct keys
    #[arg(long, value_name = "N", default_value = "50000", value_parser = whole(KEYS))]
    pub(super) keys: u32,

    /// Entries that the cache holds; below --keys, reads miss and inserts evict
    /// [default: every key, or a tenth of them with --on-miss insert]
    #[arg(long, value_name = "N", value_parser = whole(KEYS))]
    pub(super) capacity: Option<u32>,

    /// The eviction policy, of the baseline too
    #[arg(long, default_value = "mfu")]
    pub(super) policy: AnyPolicy,

    /// How long each repeat of each case is measured, such as 250ms or 2s [default: 40ms to 200ms]
    #[arg(long, value_name = "TIME", value_parser = duration)]
    pub(super) duration: Option<Duration>,

    /// How many times each case is measured [default: 5]
    #[arg(long, value_name = "N", value_parser = whole(REPEATS))]
    pub(super) repeats: Option<u32>,

    #[command(flatten)]
    pub(super) output: OutputOptions,
}

/// What a read does when it misses.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub(super) enum OnMiss {
    /// Nothing, so that the share of writes is the one asked for
    #[default]
    Nothing,
    /// Insert the key, as a service does
    Insert,
}

impl OnMiss {
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Nothing => "nothing",
            Self::Insert => "insert",
        }
    }
}

/// Whether the maintenance task runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub(super) enum Task {
    Off,
    On,
}

impl Task {
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Off => "off",
            Self::On => "on",
        }
    }
}

fn within<N>(text: &str, range: &RangeInclusive<N>, kind: &str) -> Result<N, String>
where
    N: FromStr + PartialOrd + Display,
{
    let number = text.trim().parse().ok().filter(|number| range.contains(number));
    number.ok_or_else(|| format!("use {kind} from {} to {}", range.start(), range.end()))
}

fn whole<N>(range: RangeInclusive<N>) -> impl Fn(&str) -> Result<N, String> + Clone
where
    N: FromStr + PartialOrd + Display + Clone,
{
    move |text| within(text, &range, "a whole number")
}

fn real(range: RangeInclusive<f64>) -> impl Fn(&str) -> Result<f64, String> + Clone {
    move |text| within(text, &range, "a number")
}

fn percent(text: &str) -> Result<f64, String> {
    within(text.strip_suffix('%').unwrap_or(text), &(0.0..=100.0), "a percentage")
}

fn duration(text: &str) -> Result<Duration, String> {
    [("ms", 1000.0), ("s", 1.0)]
        .into_iter()
        .find_map(|(unit, per_second)| {
            Some(text.strip_suffix(unit)?.trim().parse::<f64>().ok()? / per_second)
        })
        .filter(|seconds| SECONDS.contains(seconds))
        .map(Duration::from_secs_f64)
        .ok_or_else(|| {
            format!("use a time with its unit, from {}ms to {}s", SECONDS.start() * 1e3, SECONDS.end())
        })
}
