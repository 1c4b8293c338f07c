//! Hit ratio beside throughput on traces: `MFU_TRACES=folder cargo bench --bench replay -- --help`.

mod common;
#[allow(dead_code, reason = "shared with the tests, which use more of it")]
#[path = "../tests/common/traces.rs"]
mod traces;

use clap::{Parser, ValueEnum};

use common::peer::Peer;
use common::report::{figure, name, print_header, print_row};
use common::rounds::Plan;
use common::runner::{self, Limit, Measurement};

/// Requests that a thread takes at a time: few, so that together the threads keep the trace's order.
const BLOCK: usize = 64;

#[derive(Clone, Copy, ValueEnum)]
enum Trace {
    /// Database object accesses (headissue GmbH, Jens Wilke, CC BY 4.0)
    OrmNight,
    /// Synthetic: each item is made once and read three times
    Fanout3,
}

impl Trace {
    fn capacity(self) -> usize {
        match self {
            Self::OrmNight => 5000,
            Self::Fanout3 => 1200,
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

fn replay(peer: Peer, capacity: usize, threads: usize, blocks: &[&[u64]]) -> Measurement {
    let cache = peer.build::<u64, u64>(capacity);
    let (no_warm_up, whole_trace) = (Limit::Batches(0), Limit::Batches(blocks.len() as u64));
    runner::run(threads, no_warm_up, whole_trace, |_, block| cache.replay(blocks[block as usize]))
}

fn main() {
    let Options { traces: chosen, plan } = Options::parse();
    if traces::folder().is_none() {
        // Not a failure, or a plain `cargo bench` would stop here.
        eprintln!("replay skipped: set MFU_TRACES to the folder that holds the orm-night and fanout3 traces");
        return;
    }
    let mut peers = plan.peers();
    peers.retain(|peer| peer.evicts());

    print_header(&["trace", "capacity", "threads", "cache", "hit %", "Mops/s"]);
    for trace in chosen {
        let keys = traces::load(&name(trace));
        let blocks: Vec<&[u64]> = keys.chunks(BLOCK).collect();
        for threads in plan.thread_counts() {
            for series in plan.interleave(&peers, |peer| replay(peer, trace.capacity(), threads, &blocks)) {
                print_row(&[
                    name(trace),
                    trace.capacity().to_string(),
                    threads.to_string(),
                    name(series.peer),
                    figure(series.median_hit_percent()),
                    figure(series.median_mops()),
                ]);
            }
        }
    }
    if peers.contains(&Peer::Scc) {
        println!("\nscc rounds its capacity up to a power of two, and its reads here do not update recency.");
    }
}
