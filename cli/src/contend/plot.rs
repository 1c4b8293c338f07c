//! The outcomes as charts: throughput and p99 latency against the setting that has the most values.

use super::outcome::{Outcome, Percentile};
use super::plan::{CacheKind, Case, Plan, distinct};
use super::report::settings;
use crate::output::{Axis, Chart, Point, Scale, Series, counted};

#[derive(Clone, Copy, PartialEq)]
enum Setting {
    Threads,
    Shards,
    WritePercent,
    Skew,
    ValueSize,
}

impl Setting {
    /// In order of preference for the horizontal axis.
    const ALL: [Self; 5] = [Self::Threads, Self::Shards, Self::WritePercent, Self::Skew, Self::ValueSize];

    fn of(self, Case { kind, load }: Case) -> Option<f64> {
        match (self, kind) {
            (Self::Threads, _) => Some(load.threads as f64),
            (Self::Shards, CacheKind::Sharded { shards, .. }) => Some(shards as f64),
            (Self::Shards, CacheKind::Mutex) => None,
            (Self::WritePercent, _) => Some(load.write_percent),
            (Self::Skew, _) => Some(load.skew),
            (Self::ValueSize, _) => Some(load.value_bytes as f64),
        }
    }

    fn values(self, plan: &Plan) -> Vec<f64> {
        distinct(&plan.cases.iter().filter_map(|&case| self.of(case)).collect::<Vec<_>>())
    }

    fn axis(self) -> Axis {
        let (label, scale) = match self {
            Self::Threads => ("Threads", Scale::Log),
            Self::Shards => ("Shards", Scale::Log),
            Self::WritePercent => ("Writes, % of operations", Scale::Linear),
            Self::Skew => ("Key skew, Zipf exponent", Scale::Linear),
            Self::ValueSize => ("Bytes in a value", Scale::Log),
        };
        Axis { label: label.into(), scale }
    }

    /// The case's load, apart from this setting.
    fn chart_name(self, Case { load, .. }: Case) -> String {
        let parts = [
            (Self::Threads, counted(load.threads as u64, "thread")),
            (Self::WritePercent, format!("{}% writes", load.write_percent)),
            (Self::Skew, format!("skew {}", load.skew)),
            (Self::ValueSize, format!("{}-byte values", load.value_bytes)),
        ];
        let others: Vec<_> = parts.into_iter().filter(|part| part.0 != self).map(|part| part.1).collect();
        others.join(", ")
    }

    /// The case's kind of cache, apart from this setting.
    fn series_name(self, case: Case) -> String {
        match (self, case.kind) {
            (Self::Shards, CacheKind::Sharded { task, .. }) => format!("sharded, task {}", task.name()),
            (_, kind) => kind.to_string(),
        }
    }
}

struct Measure {
    name: &'static str,
    unit: &'static str,
    scale: Scale,
    point: fn(&Outcome, f64) -> Option<Point>,
}

const MEASURES: [Measure; 2] = [
    Measure {
        name: "Throughput",
        unit: "Operations a second: median and range",
        scale: Scale::Linear,
        point: |outcome, x| Some(Point { x, y: outcome.median_rate(), spread: Some(outcome.rate_range()) }),
    },
    Measure {
        name: "p99 latency",
        unit: "Nanoseconds",
        scale: Scale::Log,
        point: |outcome, x| Some((x, outcome.latency(Percentile::P99)? as f64).into()),
    },
];

pub(super) fn charts(plan: &Plan, outcomes: &[Outcome]) -> Vec<Chart> {
    // Reversed because `max_by_key` takes the last of equals.
    let longest = Setting::ALL.into_iter().rev().max_by_key(|setting| setting.values(plan).len());
    let swept = longest.unwrap_or(Setting::Threads);
    let swept_values = swept.values(plan);
    let series = |measure: &Measure, name: String, members: Vec<&Outcome>| {
        let points = members.iter().flat_map(|outcome| {
            // The baseline has no shards, so against shards it is a level line.
            let xs = swept.of(outcome.case).map_or_else(|| swept_values.clone(), |x| vec![x]);
            xs.into_iter().filter_map(|x| (measure.point)(outcome, x))
        });
        let series = Series::new(name, points);
        if members[0].case.kind == CacheKind::Mutex { series.reference() } else { series }
    };
    let mut charts = Vec::new();
    for measure in &MEASURES {
        for (load, members) in group(outcomes, |case| swept.chart_name(case)) {
            let lines = group(members, |case| swept.series_name(case));
            charts.push(Chart {
                title: format!("{}: {load}", measure.name),
                subtitle: settings(plan, outcomes),
                x: swept.axis(),
                y: Axis { label: measure.unit.into(), scale: measure.scale },
                series: lines.into_iter().map(|(name, members)| series(measure, name, members)).collect(),
            });
        }
    }
    charts
}

/// Outcomes of the same name, in order of first appearance.
fn group<'a>(
    outcomes: impl IntoIterator<Item = &'a Outcome>,
    name_of: impl Fn(Case) -> String,
) -> Vec<(String, Vec<&'a Outcome>)> {
    let mut groups: Vec<(String, Vec<_>)> = Vec::new();
    for outcome in outcomes {
        let name = name_of(outcome.case);
        match groups.iter_mut().find(|group| group.0 == name) {
            Some((_, members)) => members.push(outcome),
            None => groups.push((name, vec![outcome])),
        }
    }
    groups
}
