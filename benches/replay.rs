//! Hit ratio beside throughput on traces: `MFU_TRACES=folder cargo bench --bench replay -- --help`.

mod common;
#[allow(dead_code, reason = "shared with the tests, which use more of it")]
#[path = "../tests/common/traces.rs"]
mod traces;

use clap::{Parser, ValueEnum};

use common::lineup::Lineup;
use common::peer::Peer;
use common::report::{figure, name, print_header, print_row};
use common::rounds::Plan;
use common::schedule::Schedule;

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
    lineup: Lineup,

    #[command(flatten)]
    plan: Plan,
}

fn main() {
    let Options { traces: chosen, lineup, plan } = Options::parse();
    if traces::folder().is_none() {
        // Not a failure, or a plain `cargo bench` would stop here.
        eprintln!("replay skipped: set MFU_TRACES to the folder that holds the orm-night and fanout3 traces");
        return;
    }
    let mut peers = lineup.peers_or(&[&Peer::PLAIN[..], &[Peer::OursAdaptive]].concat());
    peers.retain(|peer| peer.evicts());

    print_header(&["trace", "capacity", "threads", "cache", "hit %", "Mops/s", "vs quick_cache"]);
    for trace in chosen {
        let keys = traces::load(&name(trace));
        let schedule = Schedule::of_trace(&keys);
        for &capacity in trace.capacities() {
            for threads in plan.thread_counts() {
                let results = schedule.run(
                    &plan,
                    &peers,
                    threads,
                    |peer| peer.build::<u64, u64>(capacity),
                    |cache, keys| cache.replay(keys),
                );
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
