//! Percentiles of `get` and `insert` in a full cache: get, and on a miss insert.

use std::ops::AddAssign;
use std::time::Duration;

use clap::ValueEnum;

use crate::common::driver::Driver;
use crate::common::lineup::Lineup;
use crate::common::peer::Peer;
use crate::common::report::{figure, median, name, print_header, print_row};
use crate::common::rounds::{Plan, Series};
use crate::common::runner::Limit;
use crate::common::workload::{BATCH, Popularity, ZIPF_EXPONENT};
use crate::timing::{timed, timed_request};

const CAPACITY: usize = 100_000;
const FILLING_REQUESTS: usize = 10 * CAPACITY;
const REQUESTS_PER_SLICE: usize = 128 * BATCH;
const USUAL_PEERS: [Peer; 3] = [Peer::OursTask, Peer::OursAdaptive, Peer::QuickCache];

#[derive(Clone, Copy, ValueEnum)]
enum Mix {
    /// Zipf over ten times as many keys as fit.
    Zipf,
    /// Uniform over a twentieth more keys than fit, so that about 95% hit under any policy.
    MostlyHits,
}

impl Mix {
    fn popularity(self) -> Popularity {
        match self {
            Self::Zipf => Popularity { ids: 10 * CAPACITY as u64, zipf_exponent: ZIPF_EXPONENT },
            Self::MostlyHits => Popularity { ids: CAPACITY as u64 * 21 / 20, zipf_exponent: 0.0 },
        }
    }
}

#[derive(Clone, Copy, ValueEnum)]
enum Call {
    Get,
    Insert,
}

/// The nanoseconds of every call.
#[derive(Default)]
struct Samples {
    gets: Vec<u32>,
    inserts: Vec<u32>,
}

impl Samples {
    fn take(cache: &dyn Driver<u64, u64>, keys: &[u64]) -> Self {
        let mut samples =
            Self { gets: Vec::with_capacity(keys.len()), inserts: Vec::with_capacity(keys.len()) };
        for &key in keys {
            let (get, insert) = timed_request(cache, key);
            samples.gets.push(nanoseconds(get));
            samples.inserts.extend(insert.map(nanoseconds));
        }
        samples
    }

    fn of(&self, call: Call) -> &[u32] {
        match call {
            Call::Get => &self.gets,
            Call::Insert => &self.inserts,
        }
    }
}

impl AddAssign for Samples {
    fn add_assign(&mut self, other: Self) {
        self.gets.extend(other.gets);
        self.inserts.extend(other.inserts);
    }
}

fn nanoseconds(time: Duration) -> u32 {
    time.as_nanos().try_into().unwrap_or(u32::MAX)
}

/// One kind of call to one cache.
struct Distribution {
    sorted: Vec<u32>,
    median_slice_max: Option<f64>,
}

impl Distribution {
    fn new(series: &Series<Samples>, call: Call) -> Self {
        let slices = || series.slices.iter().map(|slice| slice.outcome.of(call));
        let mut sorted: Vec<u32> = slices().flatten().copied().collect();
        sorted.sort_unstable();
        let maxima = slices().filter_map(|slice| slice.iter().copied().max());
        Self { sorted, median_slice_max: median(maxima.map(f64::from)) }
    }

    fn quantile(&self, share: f64) -> Option<f64> {
        let last = self.sorted.len().checked_sub(1)?;
        Some(self.sorted[(last as f64 * share).ceil() as usize].into())
    }

    fn tail(&self) -> Option<f64> {
        self.quantile(0.999)
    }
}

fn hit_percent(series: &Series<Samples>) -> f64 {
    let count = |call| series.slices.iter().map(|slice| slice.outcome.of(call).len()).sum::<usize>() as f64;
    100.0 * (1.0 - count(Call::Insert) / count(Call::Get))
}

fn measure(lineup: &Lineup, plan: &Plan, threads: usize, requests: &[u64]) -> Vec<Series<Samples>> {
    let (filling, measured) = requests.split_at(FILLING_REQUESTS);
    let mut peers = lineup.peers_or(&USUAL_PEERS);
    peers.retain(|peer| peer.evicts());
    let rounds =
        vec![Limit::Batches((REQUESTS_PER_SLICE / BATCH) as u64); measured.len() / REQUESTS_PER_SLICE];
    let build = |peer: Peer| {
        let cache = peer.build::<u64, u64>(CAPACITY);
        cache.replay(filling);
        cache
    };
    plan.interleave(&peers, threads, &rounds, build, |cache, turn| {
        let start = turn.phase * REQUESTS_PER_SLICE + turn.batch as usize * BATCH;
        Samples::take(&**cache, &measured[start..][..BATCH])
    })
}

pub fn report(lineup: &Lineup, plan: &Plan, rounds: usize) {
    let labels = ["mix", "threads", "call", "cache", "hit %"];
    print_header(&[labels, ["p50 ns", "p99 ns", "p99.9 ns", "max ns", "p99.9 / quick_cache's"]].concat());
    for &mix in Mix::value_variants() {
        let requests = mix.popularity().draw(FILLING_REQUESTS + (1 + rounds) * REQUESTS_PER_SLICE);
        for threads in plan.thread_counts() {
            let results = measure(lineup, plan, threads, &requests);
            for &call in Call::value_variants() {
                let rival = results.iter().find(|series| series.peer == Peer::QuickCache);
                let rival_tail = rival.and_then(|series| Distribution::new(series, call).tail());
                for series in &results {
                    let times = Distribution::new(series, call);
                    let mut row = vec![name(mix), threads.to_string(), name(call), name(series.peer)];
                    row.push(figure(Some(hit_percent(series))));
                    let columns =
                        [times.quantile(0.5), times.quantile(0.99), times.tail(), times.median_slice_max];
                    row.extend(
                        columns.map(|time| time.map_or_else(|| figure(None), |time| format!("{time:.0}"))),
                    );
                    row.push(figure(times.tail().zip(rival_tail).map(|(own, rival)| own / rival)));
                    print_row(&row);
                }
            }
        }
    }
    let clock = median((0..BATCH).map(|_| nanoseconds(timed(|| ()).1).into())).unwrap_or_default();
    println!("\nCapacity {CAPACITY}. Each time includes about {clock:.0} ns of reading the clock.");
    println!("The max is the median over slices of the longest call among {REQUESTS_PER_SLICE} requests.");
}
