//! `mfu replay`: runs a trace through caches of several policies and capacities.

mod advice;
mod builder_call;
mod capacity;
mod contender;
mod memory;
mod optimum;
mod report;
mod results;
mod runner;
mod sampling;
mod score;
mod simulation;
mod sizes;
mod sizing;
mod source;

use anyhow::{Result, ensure};

use crate::output::{OutputOptions, grouped};
use crate::trace::{Column, Inputs};
use capacity::{Capacities, Capacity, Unit};
use contender::{Contender, Goal};
use memory::{MemoryLimit, Usage};
use optimum::NextUses;
use results::{Curve, Results};
use sampling::Extrapolation;
use score::Score;
use simulation::{Shards, Simulation};
use sizes::LastSizes;
use source::Source;

/// A sample of fewer keys than this gives rough estimates.
const MIN_RELIABLE_KEYS: u64 = 500;
const MAX_THREADS: i64 = 1024;

/// The command line of `mfu replay`.
#[derive(clap::Args)]
pub struct Options {
    #[command(flatten)]
    input: Inputs,

    /// The column or JSON field that holds what a miss costs, in any unit; the cost saved is then reported
    #[arg(long, value_name = "COLUMN", help_heading = "Input")]
    cost_column: Option<Column>,

    /// Capacities in entries (500,2000) or, where the trace has sizes, in bytes (64MiB,1GB)
    ///
    /// The default is up to twelve capacities below the number of distinct keys, or for a recording, from a
    /// quarter of its own to four times that.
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

    /// Stop if the replay needs more memory than this, such as 4GiB [default: what is available]
    #[arg(long, value_name = "BYTES", value_parser = bytes)]
    max_memory: Option<u64>,

    #[command(flatten)]
    output: OutputOptions,
}

fn bytes(text: &str) -> Result<u64, &'static str> {
    let capacity = text.parse::<Capacity>().ok().filter(|capacity| capacity.unit == Unit::Bytes);
    capacity.map(|capacity| capacity.amount).ok_or("give bytes with a unit, as in 512MiB or 4GB")
}

/// Replays the trace and prints the results.
pub fn run(options: Options) -> Result<()> {
    options.output.check()?;
    let mut results = replay(&options)?;
    extrapolate(&mut results);
    results.publish(&options.output)
}

fn replay(options: &Options) -> Result<Results> {
    let asked = Capacities::from_list(&options.capacity)?;
    let mut source = Source::open(&options.input, options.cost_column.as_ref())?;
    let recorded = source.trace.recorded_cache();
    let goal = match (recorded, &options.cost_column) {
        (Some(_), _) => Goal::RecordedMisses,
        (None, Some(_)) => Goal::Cost,
        (None, None) => Goal::Misses,
    };
    let known = asked.or_else(|| recorded.and_then(Capacity::of).map(Capacities::around));
    let unit = known.as_ref().map_or(Unit::Entries, |capacities| capacities.unit);
    let contenders = Contender::asked_or_default(options.policy.clone(), unit, goal)?;
    let capacities = match known {
        Some(capacities) => capacities,
        None => Capacities::suited_to(
            source.count_keys()?.saturating_mul(recorded.map_or(1, |cache| cache.one_key_in)),
        ),
    };
    source.prepare_for(unit)?;

    let mut simulations = Vec::new();
    for policy in contenders.iter().filter_map(Contender::policy) {
        for capacity in capacities.iter() {
            simulations.push(Simulation::new(policy, capacity, options.shards, recorded)?);
        }
    }
    let mut next_uses = contenders.iter().any(Contender::is_optimum).then(NextUses::default);
    let mut sizes = (unit == Unit::Bytes && recorded.is_none()).then(LastSizes::default);
    let tracks_keys = next_uses.is_some() || sizes.is_some() || recorded.is_some();
    let (mut whole, limit) = (Score::default(), MemoryLimit::new(options.max_memory));
    runner::replay(&simulations, options.threads.into(), |batch| {
        source.read_batch(batch)?;
        if let Some(sizes) = &mut sizes {
            sizes.complete(batch);
        }
        whole += batch.iter().collect();
        limit.check(Usage {
            cached_entries: simulations.iter().map(Simulation::entries).sum(),
            tracked_keys: if tracks_keys { source.trace.distinct_keys() } else { 0 },
            optimum_requests: if next_uses.is_some() { whole.requests } else { 0 },
        })?;
        next_uses.as_mut().map_or(Ok(()), |next_uses| next_uses.record(batch))
    })?;
    let trace = source.into_trace();
    ensure!(
        goal != Goal::Cost || whole.cost > 0.0,
        "{}: every cost is 0 or blank; choose another --cost-column",
        trace.name()
    );
    ensure!(
        sizes.is_none() || whole.bytes > 0,
        "{}: every size is 0 or unknown; choose another --size-column, or give capacities in entries",
        trace.name()
    );

    let mut scores = simulations.into_iter().map(Simulation::into_score).collect::<Vec<_>>().into_iter();
    let optimum = next_uses.map(|next_uses| next_uses.scores(&capacities.amounts)).unwrap_or_default();
    let curves = contenders.into_iter().map(|contender| {
        let scores = match contender.policy() {
            Some(_) => scores.by_ref().take(capacities.amounts.len()).collect(),
            None => optimum.clone(),
        };
        Curve { contender, scores }
    });
    Ok(Results {
        curves: curves.collect(),
        trace: trace.name().into(),
        layout: trace.layout(),
        remarks: trace.remarks().into_iter().chain(sizes.and_then(|sizes| sizes.remark())).collect(),
        recorded: trace.recorded_cache(),
        distinct_keys: trace.distinct_keys(),
        has_unseen_keys: trace.has_unseen_keys(),
        whole,
        goal,
        capacities,
        shards: options.shards,
        threads: options.threads,
    })
}

/// Replaces the figures of a sampled recording with estimates for the whole traffic.
fn extrapolate(results: &mut Results) {
    let Some(cache) = results.recorded else { return };
    let Some(extrapolation) = Extrapolation::new(cache, results.whole) else { return };
    results.remarks.push(format!(
        "the figures are estimates for all keys, from {} sampled requests in caches {} times smaller",
        grouped(results.whole.requests),
        grouped(cache.one_key_in)
    ));
    if results.distinct_keys < MIN_RELIABLE_KEYS {
        let keys = results.distinct_keys;
        results
            .remarks
            .push(format!("warning: a sample of {keys} keys gives rough estimates; record more keys"));
    }
    results.whole = extrapolation.whole();
    results.distinct_keys = results.distinct_keys.saturating_mul(cache.one_key_in);
    for score in results.curves.iter_mut().flat_map(|curve| &mut curve.scores) {
        *score = extrapolation.estimate_hits(*score);
    }
}
