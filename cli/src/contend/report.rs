//! The outcomes as rows.

use std::time::Instant;

use super::findings::findings;
use super::load::SAMPLING;
use super::options::OnMiss;
use super::outcome::{Outcome, Percentile};
use super::plan::{CacheKind, Plan};
use crate::output::{Cell, Format, Table, counted, grouped};

const NOISY_SPREAD_PERCENT: f64 = 30.0;

/// The aligned table has to fit a terminal, so it has fewer columns than CSV and JSON, and shorter names.
pub(super) fn table(plan: &Plan, outcomes: &[Outcome], format: Format) -> Table {
    let mut table = Table::default();
    for same_load in outcomes.chunk_by(|left, right| left.case.load == right.case.load) {
        for outcome in same_load {
            let speedup = number(outcome.median_rate() / same_load[0].median_rate(), 2);
            let (columns, row): (Vec<_>, _) = match format {
                Format::Table => brief_row(outcome, speedup),
                Format::Csv | Format::Json => full_row(outcome, speedup),
            }
            .into_iter()
            .map(|(name, cell)| (name.to_owned(), cell))
            .unzip();
            table.columns = columns;
            table.rows.push(row);
        }
    }
    let clock_cost = clock_cost();
    table.heading = vec![settings(plan, outcomes)];
    table.notes = vec![
        "Mops/s: millions of operations a second, the median of the repeats. spread%: their range over that.".into(),
        format!(
            "p50, p99, p99.9: nanoseconds, from one operation in {SAMPLING}. They include about {clock_cost} ns for the clock."
        ),
        "waits: lock waits. caller, task: drains by callers and by the maintenance task. All per million operations."
            .into(),
    ];
    if plan.capacity >= plan.keys {
        table
            .notes
            .push("Every key fits. To measure misses and evictions, set --capacity below --keys.".into());
    }
    if outcomes.iter().any(|outcome| outcome.case.load.threads > plan.cores) {
        table.notes.push(format!(
            "With more than {}, threads take turns on the cores.",
            counted(plan.cores as u64, "thread")
        ));
    }
    let is_noisy = |outcome: &&Outcome| outcome.spread_percent() > Some(NOISY_SPREAD_PERCENT);
    let noisy = outcomes.iter().filter(is_noisy).count();
    if noisy > 0 {
        table.notes.push(format!(
            "The spread is over {NOISY_SPREAD_PERCENT}% in {}. For steadier figures, stop other work or raise --duration.",
            counted(noisy as u64, "row")
        ));
    }
    let findings = findings(outcomes, plan.cores);
    table.notes.extend([String::new(), findings.clone()]);
    table.fields = vec![
        ("findings", findings.into()),
        ("on_miss", plan.cases[0].load.on_miss.name().into()),
        ("policy", plan.policy.to_string().into()),
        ("keys", plan.keys.into()),
        ("capacity", plan.capacity.into()),
        ("cores", plan.cores.into()),
        ("duration_seconds", plan.duration.as_secs_f64().into()),
        ("clock_cost_ns", clock_cost.into()),
        ("debug_build", cfg!(debug_assertions).into()),
    ];
    table
}

/// What all cases have in common.
pub(super) fn settings(plan: &Plan, outcomes: &[Outcome]) -> String {
    format!(
        "Policy {}, {} (synthetic), capacity {}{}, {}, {} of {} ms{}",
        plan.policy,
        counted(plan.keys.into(), "key"),
        grouped(plan.capacity.into()),
        if plan.cases[0].load.on_miss == OnMiss::Insert { ", misses insert" } else { "" },
        counted(plan.cores as u64, "core"),
        counted(outcomes[0].repeats() as u64, "repeat"),
        plan.duration.as_millis(),
        if cfg!(debug_assertions) { ", debug build" } else { "" }
    )
}

fn brief_row(outcome: &Outcome, speedup: Cell) -> Vec<(&'static str, Cell)> {
    let load = outcome.case.load;
    let [waits, caller_drains, task_drains] = contention(outcome, 0);
    vec![
        ("skew", exact(load.skew)),
        ("bytes", Cell::Count(load.value_bytes as u64)),
        ("write%", exact(load.write_percent)),
        ("threads", Cell::Count(load.threads as u64)),
        ("cache", Cell::Text(outcome.case.kind.to_string())),
        ("Mops/s", number(outcome.median_rate() / 1e6, 3)),
        ("spread%", number(outcome.spread_percent(), 0)),
        ("vs mutex", speedup),
        ("hit ratio", number(outcome.hit_ratio(), 3)),
        ("p50", latency(outcome, Percentile::P50)),
        ("p99", latency(outcome, Percentile::P99)),
        ("p99.9", latency(outcome, Percentile::P999)),
        ("waits", waits),
        ("caller", caller_drains),
        ("task", task_drains),
    ]
}

fn full_row(outcome: &Outcome, speedup: Cell) -> Vec<(&'static str, Cell)> {
    let load = outcome.case.load;
    let (cache, shards, task) = match outcome.case.kind {
        CacheKind::Mutex => ("mutex", Cell::Empty, Cell::Empty),
        CacheKind::Sharded { shards, task } => {
            ("sharded", Cell::Count(shards as u64), Cell::Text(task.name().into()))
        }
    };
    let (slowest, fastest) = outcome.rate_range();
    let [waits, caller_drains, task_drains] = contention(outcome, 2);
    vec![
        ("cache", Cell::Text(cache.into())),
        ("threads", Cell::Count(load.threads as u64)),
        ("shards", shards),
        ("maintenance", task),
        ("skew", exact(load.skew)),
        ("write_percent", exact(load.write_percent)),
        ("value_size", Cell::Count(load.value_bytes as u64)),
        ("ops_per_second", number(outcome.median_rate(), 0)),
        ("ops_per_second_min", number(slowest, 0)),
        ("ops_per_second_max", number(fastest, 0)),
        ("spread_percent", number(outcome.spread_percent(), 1)),
        ("vs_mutex", speedup),
        ("hit_ratio", number(outcome.hit_ratio(), 6)),
        ("p50_ns", latency(outcome, Percentile::P50)),
        ("p99_ns", latency(outcome, Percentile::P99)),
        ("p999_ns", latency(outcome, Percentile::P999)),
        ("lock_waits_per_million", waits),
        ("caller_drains_per_million", caller_drains),
        ("task_drains_per_million", task_drains),
        ("repeats", Cell::Count(outcome.repeats() as u64)),
        ("operations", Cell::Count(outcome.observed.operations())),
        ("writes", Cell::Count(outcome.observed.writes)),
        ("latency_samples", Cell::Count(outcome.observed.nanoseconds.len())),
    ]
}

/// Lock waits, drains by callers and drains by the task. The baseline has nothing to drain.
fn contention(outcome: &Outcome, decimals: usize) -> [Cell; 3] {
    let counts = outcome.contention;
    let drains = |count| (outcome.case.kind != CacheKind::Mutex).then_some(count);
    [Some(counts.lock_waits), drains(counts.caller_drains), drains(counts.task_drains)]
        .map(|count| number(count.map(|count| outcome.per_million_operations(count)), decimals))
}

fn latency(outcome: &Outcome, percentile: Percentile) -> Cell {
    outcome.latency(percentile).map_or(Cell::Empty, Cell::Count)
}

fn number(value: impl Into<Option<f64>>, decimals: usize) -> Cell {
    value.into().map_or(Cell::Empty, |value| Cell::Number { value, decimals })
}

/// A setting, with as many decimals as it was given.
fn exact(value: f64) -> Cell {
    number(value, value.to_string().split_once('.').map_or(0, |(_, decimals)| decimals.len()))
}

/// The median nanoseconds that timing nothing at all reports.
fn clock_cost() -> u64 {
    let mut costs: Vec<_> = (0..1001).map(|_| Instant::now().elapsed()).collect();
    costs.sort();
    costs[costs.len() / 2].as_nanos() as u64
}
