//! Replays traces against known hit counts. The tests are ignored unless `MFU_TRACES` names their folder.

#[path = "common/traces.rs"]
mod traces;

use std::process::ExitCode;

use libtest_mimic::{Arguments, Trial};
use sharded_mfu::{LocalMfu, ShardedMfu};

/// What sharding may cost, in points of hit ratio.
const MAX_POINTS_LOST: f64 = 2.0;

/// A row of `expected.tsv`.
struct Expected {
    trace: String,
    capacity: usize,
    requests: usize,
    hits: usize,
}

fn expected_rows() -> Vec<Expected> {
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
                hits: number("mfu"),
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

fn sharded_hits(keys: &[u64], capacity: usize, shards: usize) -> usize {
    let cache = ShardedMfu::builder().max_entries(capacity).shards(shards).build().unwrap();
    let hits = count_hits(keys, |key| cache.get(&key).or_else(|| cache.insert(key, ())));
    cache.validate();
    assert_eq!(cache.stats().hits, hits as u64);
    hits
}

fn local_hits(keys: &[u64], capacity: usize) -> usize {
    let mut cache = LocalMfu::new(capacity);
    let hits = count_hits(keys, |key| cache.get(&key).copied().or_else(|| cache.insert(key, ())));
    cache.validate();
    hits
}

fn matches_every_row(replay: fn(&[u64], usize) -> usize) {
    for rows in expected_rows().chunk_by(|a, b| a.trace == b.trace) {
        let keys = traces::load(&rows[0].trace);
        for row in rows {
            assert_eq!(keys.len(), row.requests, "requests in {}", row.trace);
            assert_eq!(replay(&keys, row.capacity), row.hits, "hits of {} at {}", row.trace, row.capacity);
        }
    }
}

fn sharding_loses_little(trace: &str, capacity: usize, shards: usize) {
    let rows = expected_rows();
    let row = rows.iter().find(|row| row.trace == trace && row.capacity == capacity).expect("a row");
    let hits = sharded_hits(&traces::load(trace), capacity, shards);
    let points_lost = 100.0 * (row.hits as f64 - hits as f64) / row.requests as f64;
    assert!(points_lost <= MAX_POINTS_LOST, "{hits} hits for {}: {points_lost:.2} points lost", row.hits);
}

fn trial(name: impl Into<String>, test: impl FnOnce() + Send + 'static) -> Trial {
    let runner = || {
        test();
        Ok(())
    };
    Trial::test(name, runner).with_ignored_flag(traces::folder().is_none())
}

fn main() -> ExitCode {
    let mut trials = vec![
        trial("one_shard_is_exact", || matches_every_row(|keys, capacity| sharded_hits(keys, capacity, 1))),
        trial("local_cache_is_exact", || matches_every_row(local_hits)),
    ];
    for trace in ["handoff", "fanout3"] {
        for shards in [8, 32] {
            let name = format!("{trace}_loses_little_with_{shards}_shards");
            trials.push(trial(name, move || sharding_loses_little(trace, 1200, shards)));
        }
    }
    libtest_mimic::run(&Arguments::from_args(), trials).exit_code()
}
