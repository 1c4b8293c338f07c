//! Replays traces against known hit counts. The tests are ignored unless `MFU_TRACES` names their folder.

#[allow(dead_code, unused_macros, reason = "shared with other tests, which use more of it")]
#[path = "common/harness.rs"]
mod harness;
#[path = "traces/memo.rs"]
mod memo;
#[path = "traces/restart.rs"]
mod restart;
#[path = "traces/savings.rs"]
mod savings;
#[path = "common/traces.rs"]
mod traces;

use std::collections::BTreeSet;
use std::hash::{BuildHasherDefault, DefaultHasher};
use std::num::NonZero;
use std::ops::RangeInclusive;
use std::process::ExitCode;
use std::sync::Arc;
use std::thread;

use libtest_mimic::{Arguments, Trial};
use sharded_mfu::policy::{Adaptive, AnyPolicy, Hybrid, Lfu, Lru, Mfu, Mru, Policy, TieBreak};
use sharded_mfu::{ShardedCache, ShardedMfu};

use memo::Memo;

/// What sharding may cost, in points of hit ratio.
const MAX_POINTS_LOST: f64 = 2.0;
/// What a marked scan may cost ordinary traffic under `Hybrid`, likewise.
const MAX_POINTS_LOST_TO_SCAN: f64 = 1.0;
const SCANNED_KEYS_PER_ENTRY: usize = 10;
/// How far `Adaptive` may trail the best online policy of each row, in points of hit ratio.
const MAX_MEAN_GAP: f64 = -0.3;
const MAX_GAP: f64 = 2.5;
/// More shards learn a short trace a little more slowly.
const MAX_GAP_BEYOND_TWO_CORES: f64 = 2.8;
const MIN_LEAD_ON_PHASES: f64 = 5.0;

/// A fixed hasher, so that runs repeat exactly.
type FixedState = BuildHasherDefault<DefaultHasher>;

/// A machine with 4 cores or more gets the same shards by default as one with 4.
const CORES: RangeInclusive<usize> = 1..=4;

/// What the builder chooses on such a machine, so that every machine checks them all.
fn default_shards(cores: usize, capacity: usize) -> usize {
    let on = |cores: usize| (16 * cores).min(capacity / 64).clamp(1, 64);
    let here = thread::available_parallelism().map_or(1, NonZero::get);
    assert_eq!(on(here), ShardedMfu::<u64, ()>::new(capacity).shard_count(), "the default has changed");
    on(cores)
}

fn keys_of(trace: &str) -> Arc<[u64]> {
    static KEYS: Memo<String, Arc<[u64]>> = Memo::new();
    KEYS.get(trace.to_owned(), || traces::load(trace).into())
}

/// A row of `expected.tsv`.
struct Expected {
    trace: String,
    capacity: usize,
    requests: usize,
    hits: usize,
}

fn expected_rows(policy_column: &str) -> Vec<Expected> {
    let path = traces::folder().expect("set MFU_TRACES to the folder of traces").join("expected.tsv");
    let table = std::fs::read_to_string(&path).unwrap_or_else(|error| panic!("{}: {error}", path.display()));
    let mut lines = table.lines().map(|line| line.split('\t').collect::<Vec<_>>());
    let header = lines.next().expect("a header");
    let column = |name| header.iter().position(|&title| title == name).expect(name);
    let rows: Vec<_> = lines
        .map(|cells| {
            let number = |name| cells[column(name)].parse().expect(name);
            Expected {
                trace: cells[column("trace")].to_owned(),
                capacity: number("capacity"),
                requests: number("requests"),
                hits: number(policy_column),
            }
        })
        .collect();
    assert!(!rows.is_empty(), "{} has no rows", path.display());
    rows
}

/// Counts the hits of "get, and on a miss insert". Only a hit or an overwrite makes `request` return `Some`.
fn count_hits(keys: &[u64], mut request: impl FnMut(u64) -> Option<()>) -> usize {
    keys.iter().filter_map(|&key| request(key)).count()
}

fn build<P: Policy>(policy: P, capacity: usize, shards: usize) -> ShardedCache<u64, (), P, FixedState> {
    let builder = ShardedMfu::builder().hasher(FixedState::new()).policy(policy);
    builder.max_entries(capacity).shards(shards).build().unwrap()
}

fn sharded_hits(policy: impl Policy, keys: &[u64], capacity: usize, shards: usize) -> usize {
    let cache = build(policy, capacity, shards);
    let hits = count_hits(keys, |key| cache.get(&key).or_else(|| cache.insert(key, ())));
    cache.validate();
    assert_eq!(cache.stats().hits, hits as u64);
    hits
}

fn local_hits(policy: impl Policy, keys: &[u64], capacity: usize) -> usize {
    let mut cache = ShardedMfu::builder().policy(policy).max_entries(capacity).build_local().unwrap();
    let hits = count_hits(keys, |key| cache.get(&key).copied().or_else(|| cache.insert(key, ())));
    cache.validate();
    hits
}

fn matches_every_row(column: &str, replay: impl Fn(&[u64], usize) -> usize) {
    for rows in expected_rows(column).chunk_by(|a, b| a.trace == b.trace) {
        let keys = keys_of(&rows[0].trace);
        for row in rows {
            assert_eq!(keys.len(), row.requests, "requests in {}", row.trace);
            assert_eq!(replay(&keys, row.capacity), row.hits, "hits of {} at {}", row.trace, row.capacity);
        }
    }
}

fn sharding_loses_little(trace: &str, capacity: usize, shards: usize) {
    let rows = expected_rows("mfu");
    let row = rows.iter().find(|row| row.trace == trace && row.capacity == capacity).expect("a row");
    let hits = sharded_hits(Mfu::default(), &keys_of(trace), capacity, shards);
    let points_lost = percent(row.hits, row.requests) - percent(hits, row.requests);
    assert!(points_lost <= MAX_POINTS_LOST, "{hits} hits for {}: {points_lost:.2} points lost", row.hits);
}

fn percent(hits: usize, requests: usize) -> f64 {
    100.0 * hits as f64 / requests as f64
}

/// How a scan falls among the ordinary requests.
#[derive(Clone, Copy, Debug)]
enum Interleaving {
    Absent,
    Even,
    /// Evenly, but only through the middle third.
    Midway,
    TenBursts,
    OneBurst,
}

impl Interleaving {
    /// The share of the scan that is over once this share of the requests is.
    fn progress(self, requests: f64) -> f64 {
        match self {
            Self::Absent => 0.0,
            Self::Even => requests,
            Self::Midway => (3.0 * requests - 1.0).clamp(0.0, 1.0),
            Self::TenBursts => (10.0 * requests).round() / 10.0,
            Self::OneBurst => requests.round(),
        }
    }
}

/// The ordinary requests' hit ratio.
fn percent_beside_scan(
    policy: AnyPolicy,
    keys: &[u64],
    capacity: usize,
    shards: usize,
    scan: Interleaving,
) -> f64 {
    let cache = build(policy, capacity, shards);
    let length = (SCANNED_KEYS_PER_ENTRY * capacity) as f64;
    let (mut requests, mut scanned) = (0, 0);
    let hits = count_hits(keys, |key| {
        requests += 1;
        while scanned < (length * scan.progress(f64::from(requests) / keys.len() as f64)) as u64 {
            // Counting down, these never meet the trace's keys.
            cache.scan().get_or_insert_with(u64::MAX - scanned, || ());
            scanned += 1;
        }
        cache.get(&key).or_else(|| cache.insert(key, ()))
    });
    cache.validate();
    percent(hits, keys.len())
}

/// Prints what each scan costs, for `--nocapture`.
fn scans_cost_hybrid_little(capacity: usize, shards: usize) {
    use Interleaving::{Absent, Even, Midway, OneBurst, TenBursts};

    let keys = keys_of("web07");
    let costs = |policy: AnyPolicy| {
        let replay = |scan| percent_beside_scan(policy.clone(), &keys, capacity, shards, scan);
        let (alone, scans) = (replay(Absent), [Even, Midway, TenBursts, OneBurst]);
        let costs = scans.map(|scan| alone - replay(scan));
        println!("{policy} at {capacity}, shards {shards}: {alone:.2}% alone; {scans:?} cost {costs:.2?}");
        costs
    };
    let [region, bypass, lru] =
        [Hybrid::default().into(), Hybrid::default().bypass_scans().into(), Lru::default().into()].map(costs);
    assert!(region.iter().all(|&cost| cost <= MAX_POINTS_LOST_TO_SCAN), "Hybrid loses {region:.2?} points");
    // Not exactly 0: a scan has buffered hits applied sooner, which moves the moment that the gate halves.
    assert!(bypass.iter().all(|cost| cost.abs() < 0.1), "a scan that bypasses the cache costs {bypass:.2?}");
    assert!(lru.iter().sum::<f64>() > region.iter().sum(), "Lru loses only {lru:.2?} points");
}

/// The points by which `Adaptive`, with default shards, trails the row. Prints them, for `--nocapture`.
fn adaptive_gap(row: &Expected, cores: usize) -> f64 {
    // A small cache gets the same shards on every machine, and a replay repeats exactly.
    static HITS: Memo<(String, usize, usize), usize> = Memo::new();
    let shards = default_shards(cores, row.capacity);
    let replay = || sharded_hits(Adaptive::default(), &keys_of(&row.trace), row.capacity, shards);
    let hits = HITS.get((row.trace.clone(), row.capacity, shards), replay);
    let (adaptive, best) = (percent(hits, row.requests), percent(row.hits, row.requests));
    println!("{} at {}: {adaptive:.2}% against {best:.2}%", row.trace, row.capacity);
    best - adaptive
}

fn adaptive_is_near_the_best_online_policy(cores: usize) {
    let rows = expected_rows("best_online");
    let gaps: Vec<_> = rows.iter().map(|row| adaptive_gap(row, cores)).collect();
    let mean = gaps.iter().sum::<f64>() / gaps.len() as f64;
    println!("mean gap: {mean:.2}");
    assert!(mean <= MAX_MEAN_GAP, "the mean gap is {mean:.2} points");
    let max_gap = if cores <= 2 { MAX_GAP } else { MAX_GAP_BEYOND_TWO_CORES };
    for (row, gap) in rows.iter().zip(gaps) {
        assert!(gap <= max_gap, "{gap:.2} points behind on {} at {}", row.trace, row.capacity);
    }
}

fn adaptive_leads_when_the_workload_changes(cores: usize) {
    let rows = expected_rows("best_online");
    let lead = -adaptive_gap(rows.iter().find(|row| row.trace == "phases").expect("a row"), cores);
    assert!(lead >= MIN_LEAD_ON_PHASES, "only {lead:.2} points ahead");
}

fn exactness_trials(column: &'static str, policy: impl Policy) -> [Trial; 2] {
    let local_policy = policy.clone();
    [
        trial(format!("{column}_is_exact_with_one_shard"), move || {
            matches_every_row(column, |keys, capacity| sharded_hits(policy.clone(), keys, capacity, 1));
        }),
        trial(format!("{column}_is_exact_in_the_local_cache"), move || {
            matches_every_row(column, |keys, capacity| local_hits(local_policy.clone(), keys, capacity));
        }),
    ]
}

fn trial(name: impl Into<String>, test: impl FnOnce() + Send + 'static) -> Trial {
    let runner = || {
        test();
        Ok(())
    };
    Trial::test(name, runner).with_ignored_flag(traces::folder().is_none())
}

fn main() -> ExitCode {
    let mut trials = Vec::new();
    trials.extend(exactness_trials("mfu", Mfu::default()));
    trials.extend(exactness_trials("mfu_newest", Mfu::default().tie_break(TieBreak::Newest)));
    trials.extend(exactness_trials("lfu", Lfu::default()));
    trials.extend(exactness_trials("lru", Lru::default()));
    trials.extend(exactness_trials("mru", Mru::default()));
    for cores in CORES {
        let name = format!("adaptive_is_near_the_best_online_policy_on_{cores}_cores");
        trials.push(trial(name, move || adaptive_is_near_the_best_online_policy(cores)));
        let name = format!("adaptive_leads_when_the_workload_changes_on_{cores}_cores");
        trials.push(trial(name, move || adaptive_leads_when_the_workload_changes(cores)));
    }
    for capacity in [500, 2000, 8000] {
        for shards in BTreeSet::from_iter(CORES.map(|cores| default_shards(cores, capacity)).chain([1])) {
            let name = format!("scans_cost_hybrid_little_at_{capacity}_with_{shards}_shards");
            trials.push(trial(name, move || scans_cost_hybrid_little(capacity, shards)));
        }
    }
    for trace in ["handoff", "fanout3"] {
        for shards in [8, 32] {
            let name = format!("{trace}_loses_little_with_{shards}_shards");
            trials.push(trial(name, move || sharding_loses_little(trace, 1200, shards)));
        }
    }
    trials.extend(restart::trials());
    trials.extend(savings::trials());
    libtest_mimic::run(&Arguments::from_args(), trials).exit_code()
}
