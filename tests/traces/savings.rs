//! `Adaptive`'s savings against the best published policies, and against GreedyDual.

use std::collections::{BTreeMap, HashMap};

use libtest_mimic::Trial;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use sharded_mfu::policy::{Adaptive, Saving};
use sharded_mfu::{ShardedCache, ShardedMfu};

use crate::{FixedState, build, default_shards, keys_of, traces, trial};

/// The figures are for the shards that a machine with this many cores gets.
const CORES: usize = 2;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Limit {
    Entries,
    Bytes,
}

#[derive(Clone, Copy, Debug)]
enum Counted {
    Hits,
    BytesHit,
}

/// How far a saving may trail the best policy of each row of `best.tsv`, in points.
#[derive(Clone, Copy)]
struct GapLimit {
    limit: Limit,
    counted: Counted,
    saving: Saving,
    max_mean_gap: f64,
    max_gap: f64,
}

const CONTESTS: [GapLimit; 3] = [
    GapLimit {
        limit: Limit::Entries,
        counted: Counted::Hits,
        saving: Saving::Bytes,
        max_mean_gap: 0.1,
        max_gap: 4.3,
    },
    GapLimit {
        limit: Limit::Bytes,
        counted: Counted::Hits,
        saving: Saving::Misses,
        max_mean_gap: 0.0,
        max_gap: 2.0,
    },
    GapLimit {
        limit: Limit::Bytes,
        counted: Counted::BytesHit,
        saving: Saving::Bytes,
        max_mean_gap: 1.1,
        max_gap: 4.7,
    },
];

impl GapLimit {
    fn cache(self, capacity: u64) -> ShardedCache<u64, u64, Adaptive, FixedState> {
        let builder =
            ShardedMfu::builder().hasher(FixedState::new()).policy(Adaptive::default().saving(self.saving));
        let builder = match self.limit {
            Limit::Entries => builder.max_entries(capacity as usize),
            Limit::Bytes => builder.max_weight(capacity).weigher(|_, &size| size),
        };
        builder.shards(default_shards(CORES, capacity as usize)).build().unwrap()
    }

    fn gap(self, requests: &[(u64, u64)], row: &HashMap<&str, &str>) -> f64 {
        let number = |column| row[column].parse::<u64>().expect(column);
        let cache = self.cache(number("capacity"));
        let hits =
            requests.iter().filter_map(|&(key, size)| cache.get(&key).or_else(|| cache.insert(key, size)));
        let (ours, best, total) = match self.counted {
            Counted::Hits => (hits.count() as u64, number("best_hits"), number("requests")),
            Counted::BytesHit => (hits.sum(), number("best_byte_hits"), number("bytes")),
        };
        cache.validate();
        let [ours, best] = [ours, best].map(|amount| 100.0 * amount as f64 / total as f64);
        println!("{} at {}: {ours:.2}% against {best:.2}%", row["trace"], row["capacity"]);
        best - ours
    }

    /// Prints the figures, for `--nocapture`.
    fn run(self) {
        let path = traces::folder_in("MFU_REAL_TRACES").expect("set MFU_REAL_TRACES").join("best.tsv");
        let table =
            std::fs::read_to_string(&path).unwrap_or_else(|error| panic!("{}: {error}", path.display()));
        let mut lines = table.lines().map(|line| line.split('\t'));
        let header = lines.next().expect("a header");
        let rows = lines.map(|cells| HashMap::from_iter(header.clone().zip(cells)));
        let limit = format!("{:?}", self.limit).to_lowercase();
        let rows: Vec<HashMap<_, _>> = rows.filter(|row: &HashMap<_, _>| row["limit"] == limit).collect();
        let mut gaps = Vec::new();
        for rows in rows.chunk_by(|a, b| a["trace"] == b["trace"]) {
            let requests = traces::load_with_sizes(rows[0]["trace"]);
            gaps.extend(rows.iter().map(|row| self.gap(&requests, row)));
        }
        let mean = gaps.iter().sum::<f64>() / gaps.len() as f64;
        let worst = gaps.iter().copied().fold(f64::MIN, f64::max);
        println!("{} rows: mean gap {mean:.2}, worst {worst:.2}", gaps.len());
        assert!(mean <= self.max_mean_gap && worst <= self.max_gap, "mean gap {mean:.2}, worst {worst:.2}");
    }
}

/// Synthetic: between 1 ms and 1 s on a log scale, in nanoseconds, and fixed for each key.
fn load_time(key: u64) -> u64 {
    (1e6 * 1000_f64.powf(StdRng::seed_from_u64(key).random())) as u64
}

fn time_loading(saving: Saving, keys: &[u64], capacity: usize) -> u64 {
    let cache = build(Adaptive::default().saving(saving), capacity, default_shards(CORES, capacity));
    let load = |&key: &u64| {
        let time = load_time(key);
        cache.insert_with_cost(key, (), time);
        time
    };
    keys.iter().filter(|key| cache.get(key).is_none()).map(load).sum()
}

/// Each use credits a key with its cost above the last victim's credit, and the least credit goes.
fn time_loading_under_greedy_dual(keys: &[u64], capacity: usize) -> u64 {
    let (mut by_credit, mut credits) = (BTreeMap::new(), HashMap::new());
    let (mut floor, mut total) = (0, 0);
    for (step, &key) in keys.iter().enumerate() {
        let cost = load_time(key);
        if let Some(credit) = credits.remove(&key) {
            by_credit.remove(&credit);
        } else {
            total += cost;
            if credits.len() == capacity {
                let ((credit, _), victim) = by_credit.pop_first().unwrap();
                credits.remove(&victim);
                floor = credit;
            }
        }
        credits.insert(key, (floor + cost, step));
        by_credit.insert((floor + cost, step), key);
    }
    total
}

fn load_time_saves_time() {
    let (keys, capacity) = (keys_of("orm-night"), 5000);
    let [default, saving] =
        [Saving::Bytes, Saving::LoadTime].map(|saving| time_loading(saving, &keys, capacity));
    let [saving, greedy_dual] =
        [saving, time_loading_under_greedy_dual(&keys, capacity)].map(|time| time as f64 / default as f64);
    println!("of the default's time: LoadTime {saving:.3}, GreedyDual {greedy_dual:.3}");
    assert!(saving <= 0.7 && saving < greedy_dual, "LoadTime {saving:.3}, GreedyDual {greedy_dual:.3}");
}

pub fn trials() -> impl Iterator<Item = Trial> {
    let contests = CONTESTS.map(|contest| {
        let GapLimit { limit, counted, saving, .. } = contest;
        let name =
            format!("saving_{saving:?}_is_near_the_best_in_{counted:?}_within_{limit:?}").to_lowercase();
        trial(name, move || contest.run()).with_ignored_flag(traces::folder_in("MFU_REAL_TRACES").is_none())
    });
    contests.into_iter().chain([trial("saving_load_time_beats_greedy_dual", load_time_saves_time)])
}
