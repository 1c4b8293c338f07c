//! Hit ratio beside throughput on traces: `MFU_TRACES=folder cargo bench --bench replay -- --help`.

mod common;
#[allow(dead_code, reason = "shared with the tests, which use more of it")]
#[path = "../tests/common/traces.rs"]
mod traces;

use clap::{Parser, ValueEnum};

use common::peer::Peer;
use common::report::{figure, name, print_header, print_row};
use common::rounds::{Plan, Series};
use common::runner::Limit;

/// Requests that a thread takes at a time: few, so that together the threads keep the trace's order.
const BLOCK: usize = 64;
/// About 10 ms of work for a fast cache.
const MOST_BLOCKS_PER_SLICE: usize = 4096;
const FEWEST_SLICES: usize = 4;

#[derive(Clone, Copy, ValueEnum)]
enum Trace {
    /// Database object accesses (headissue GmbH, Jens Wilke, CC BY 4.0)
    OrmNight,
    /// Synthetic: each item is made once and read three times
    Fanout3,
}

impl Trace {
    fn capacities(self) -> &'static [usize] {
        match self {
            Self::OrmNight => &[1000, 5000],
            Self::Fanout3 => &[1200],
        }
    }
}

/// Replays traces from the folder in MFU_TRACES into an empty cache: get, and on a miss insert.
#[derive(Parser)]
struct Options {
    /// Traces to replay
    #[arg(long, value_delimiter = ',', value_enum, default_values_t = Trace::value_variants().to_vec())]
    traces: Vec<Trace>,

    #[command(flatten)]
    plan: Plan,
}

fn replay(plan: &Plan, peers: &[Peer], capacity: usize, threads: usize, keys: &[u64]) -> Vec<Series> {
    let blocks: Vec<&[u64]> = keys.chunks(BLOCK).collect();
    let slice_count = blocks.len().div_ceil(MOST_BLOCKS_PER_SLICE).max(FEWEST_SLICES);
    let slices: Vec<_> = blocks.chunks(blocks.len().div_ceil(slice_count)).collect();
    let limits: Vec<_> = slices.iter().map(|slice| Limit::Batches(slice.len() as u64)).collect();
    plan.interleave(
        peers,
        threads,
        &limits,
        |peer| peer.build::<u64, u64>(capacity),
        |cache, turn| cache.replay(slices[turn.phase][turn.batch as usize]),
    )
}

fn main() {
    let Options { traces: chosen, plan } = Options::parse();
    if traces::folder().is_none() {
        // Not a failure, or a plain `cargo bench` would stop here.
        eprintln!("replay skipped: set MFU_TRACES to the folder that holds the orm-night and fanout3 traces");
        return;
    }
    let mut peers = plan.peers_or(&[&Peer::PLAIN[..], &[Peer::OursAdaptive]].concat());
    peers.retain(|peer| peer.evicts());

    print_header(&["trace", "capacity", "threads", "cache", "hit %", "Mops/s", "vs quick_cache"]);
    for trace in chosen {
        let keys = traces::load(&name(trace));
        for &capacity in trace.capacities() {
            for threads in plan.thread_counts() {
                let results = replay(&plan, &peers, capacity, threads, &keys);
                for series in &results {
                    print_row(&[
                        name(trace),
                        capacity.to_string(),
                        threads.to_string(),
                        name(series.peer),
                        figure(series.hit_percent()),
                        figure(series.median_mops()),
                        figure(series.median_ratio_to(Peer::QuickCache, &results)),
                    ]);
                }
            }
        }
    }
    println!("\nHits are over the whole trace. Speeds are medians over its slices, without the first.");
    if peers.contains(&Peer::Scc) {
        println!("scc rounds its capacity up to a power of two, and its reads here do not update recency.");
    }
}
