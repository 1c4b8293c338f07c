//! How long single calls take: `cargo bench --bench latency -- --help`.

mod bystander;
#[path = "../common/mod.rs"]
mod common;
mod pauses;
mod percentiles;
mod preemption;
mod timing;

use std::num::NonZeroUsize;

use clap::{Parser, ValueEnum};

use common::lineup::Lineup;
use common::rounds::Plan;
use pauses::Pauses;

#[derive(Clone, Copy, ValueEnum)]
enum Part {
    /// Percentiles of get and insert under evicting loads
    Percentiles,
    /// The first evicting inserts after a long run of reads
    Backlog,
    /// The longest insert while a cache grows
    Growth,
    /// The longest call under the policies that do periodic work
    Ageing,
    /// The longest call under Adaptive while the workload changes
    Adapting,
    /// The longest wait of another thread during shrinking, mass expiry, renewal, saving and `stats`
    Bystander,
}

/// Times single calls. Peers and thread counts apply to the percentiles; pauses are of one thread.
#[derive(Parser)]
#[command(mut_arg("threads", |threads| threads.default_value("1,2")))]
struct Options {
    /// Parts to run
    #[arg(long, value_delimiter = ',', value_enum, default_values_t = Part::value_variants().to_vec())]
    parts: Vec<Part>,

    #[command(flatten)]
    lineup: Lineup,

    #[command(flatten)]
    plan: Plan,

    /// Percentiles: timed slices for each build of a cache, after one that warms up
    #[arg(long, default_value = "20")]
    rounds: NonZeroUsize,

    /// Pauses: the cache's capacity. The number of calls is in proportion
    #[arg(long, default_value = "1000000")]
    entries: NonZeroUsize,
}

fn main() {
    let Options { parts, lineup, plan, rounds, entries } = Options::parse();
    let pauses = Pauses { entries: entries.get(), repeats: plan.builds.get() };
    for part in parts {
        match part {
            Part::Percentiles => percentiles::report(&lineup, &plan, rounds.get()),
            Part::Backlog => pauses.report_backlog(),
            Part::Growth => pauses.report_growth(),
            Part::Ageing => pauses.report_ageing(),
            Part::Adapting => pauses.report_adapting(),
            Part::Bystander => bystander::report(&pauses),
        }
        println!();
    }
}
