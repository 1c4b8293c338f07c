//! `mfu replay`: runs a trace through caches of several policies and capacities.

mod advice;
mod capacity;
mod contender;
mod distinct;
mod hasher;
mod optimum;
mod report;
mod runner;
mod simulation;
mod source;

use anyhow::{Result, ensure};

use crate::output::OutputOptions;
use crate::trace::{Column, InputOptions};
use capacity::{Capacities, Capacity, Unit};
use contender::{Contender, Goal};
use optimum::Future;
use report::{Curve, Report};
use simulation::{Score, Shards, Simulation};
use source::Source;

const MAX_THREADS: i64 = 1024;

/// The command line of `mfu replay`.
#[derive(clap::Args)]
pub struct Options {
    #[command(flatten)]
    input: InputOptions,

    /// The column or JSON field that holds what a miss costs, in any unit; the cost saved is then reported
    #[arg(long, value_name = "COLUMN", help_heading = "Input")]
    cost_column: Option<Column>,

    /// Capacities in entries (500,2000) or, where the trace has sizes, in bytes (64MiB,1GB)
    ///
    /// The default is up to eight capacities below the number of distinct keys.
    #[arg(long, value_delimiter = ',', value_name = "LIST", allow_negative_numbers = true)]
    capacity: Vec<Capacity>,

    /// Policies, such as mfu,lru,lfu:halving=20000,opt [default: all]
    ///
    /// Options follow a name, each after a colon:
    ///   mfu, lfu     newest; and one of halving=N, window=N, decay=N, floor
    ///   mfu-newest   short for mfu:newest
    ///   approx-mfu   tracked=N, halving=N
    ///   hybrid       scan-percent=N or bypass
    ///   adaptive     one of bytes, misses, load-time
    ///   lru, mru
    ///   opt          the offline optimum; it needs memory for every request
    #[arg(long, value_delimiter = ',', value_name = "LIST", verbatim_doc_comment)]
    policy: Vec<Contender>,

    /// Shards in each cache, or "auto" for the library's default. With 1, eviction is exact
    #[arg(long, default_value = "1", value_name = "N|auto")]
    shards: Shards,

    /// Threads that share each cache. With 1, results are repeatable
    #[arg(long, default_value_t = 1, value_name = "N")]
    #[arg(value_parser = clap::value_parser!(u16).range(1..=MAX_THREADS))]
    threads: u16,

    #[command(flatten)]
    output: OutputOptions,
}

/// Replays the trace and prints the results.
pub fn run(options: Options) -> Result<()> {
    let Options { input, cost_column, capacity, policy, shards, threads, output } = options;
    output.check()?;
    let asked = Capacities::from_list(&capacity)?;
    let goal = if cost_column.is_some() { Goal::Cost } else { Goal::Misses };
    let contenders =
        Contender::line_up(policy, asked.as_ref().map_or(Unit::Entries, |asked| asked.unit), goal)?;

    let (mut source, capacities) = match asked {
        Some(capacities) => (Source::open(&input, cost_column.as_ref())?, capacities),
        None => {
            let (source, distinct_keys) = Source::survey(&input, cost_column.as_ref())?;
            (source, Capacities::suited_to(distinct_keys))
        }
    };
    ensure!(
        capacities.unit == Unit::Entries || source.has_sizes(),
        "{}: a capacity in bytes needs sizes; name their column with --size-column, or count entries",
        source.name()
    );

    let mut simulations = Vec::new();
    for policy in contenders.iter().filter_map(Contender::policy) {
        for capacity in capacities.iter() {
            simulations.push(Simulation::new(policy, capacity, shards)?);
        }
    }
    let mut future = contenders.iter().any(Contender::is_optimum).then(Future::default);
    let mut whole = Score::default();
    runner::replay(&simulations, threads.into(), |batch| {
        source.read_batch(batch)?;
        whole += batch.iter().collect();
        future.as_mut().map_or(Ok(()), |future| future.record(batch))
    })?;
    let trace = source.into_name();
    ensure!(
        goal == Goal::Misses || whole.cost > 0.0,
        "{trace}: every cost is 0 or blank; choose another --cost-column"
    );

    let mut scores = simulations.into_iter().map(Simulation::into_score).collect::<Vec<_>>().into_iter();
    let optimum = future.map(|future| future.scores(&capacities.amounts)).unwrap_or_default();
    let curves = contenders.into_iter().map(|contender| {
        let scores = match contender.policy() {
            Some(_) => scores.by_ref().take(capacities.amounts.len()).collect(),
            None => optimum.clone(),
        };
        Curve { contender, scores }
    });
    let curves = curves.collect();
    Report { trace, whole, goal, capacities, shards, threads, curves }.publish(&output)
}
