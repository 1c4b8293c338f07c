//! Our throughput as a ratio to each peer's: `cargo bench --bench ratios -- --help`.

mod common;

use std::num::NonZeroU64;
use std::time::Duration;

use clap::{Parser, ValueEnum};

use common::peer::Peer;
use common::report::{figure, name, print_header, print_row};
use common::rounds::{Plan, Series};
use common::runner::Limit;
use common::workload::{Script, Shape, Workload};

/// Prints our Mops/s and the median per-round ratio to each peer. Above 1, we are faster.
#[derive(Parser)]
struct Options {
    /// Workloads to run
    #[arg(long, value_delimiter = ',', value_enum, default_values_t = Workload::value_variants().to_vec())]
    workloads: Vec<Workload>,

    #[command(flatten)]
    plan: Plan,

    /// Milliseconds that each cache is timed for in a round, after a warm-up a fifth as long
    #[arg(long, default_value = "100")]
    round_ms: NonZeroU64,
}

fn measure(options: &Options, workload: Workload, threads: usize) -> Vec<Series> {
    let length = Duration::from_millis(options.round_ms.get());
    let script = Script::<u64>::new(workload, Shape::STANDARD, threads);
    let mut peers = options.plan.peers();
    peers.retain(|&peer| workload.suits(peer));
    options.plan.interleave(&peers, |peer| script.trial::<u64>(peer).run(length / 5, Limit::Time(length)))
}

fn main() {
    let options = Options::parse();
    let mut rivals = options.plan.peers();
    // Our plain cache is a rival too: it shows what each of our options costs.
    rivals.retain(|&peer| peer == Peer::Ours || !peer.is_ours());

    let mut titles = ["workload", "threads", "cache", "Mops/s"].map(String::from).to_vec();
    titles.extend(rivals.iter().map(|&rival| format!("vs {}", name(rival))));
    print_header(&titles);

    for &workload in &options.workloads {
        for threads in options.plan.thread_counts() {
            let results = measure(&options, workload, threads);
            for ours in results.iter().filter(|series| series.peer.is_ours()) {
                let ratio_to =
                    |rival| ours.median_ratio_to(results.iter().find(|series| series.peer == rival)?);
                let mut row =
                    vec![name(workload), threads.to_string(), name(ours.peer), figure(ours.median_mops())];
                row.extend(rivals.iter().map(|&rival| figure(ratio_to(rival))));
                print_row(&row);
            }
        }
    }
}
