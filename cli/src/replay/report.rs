//! A replay's results as a table, rows for programs, and a chart.

use std::iter;

use anyhow::Result;

use super::advice::recommend;
use super::capacity::{Capacities, Capacity, Unit};
use super::contender::{Contender, Goal};
use super::simulation::{Score, Shards};
use crate::output::{Axis, Cell, Chart, Format, OutputOptions, Scale, Series, Table, grouped};

const RATIO_DECIMALS: usize = 6;
const PERCENT_DECIMALS: usize = 2;

/// One contender's hits at each capacity.
pub struct Curve {
    pub contender: Contender,
    pub scores: Vec<Score>,
}

pub struct Report {
    pub trace: String,
    /// Every request of the trace.
    pub whole: Score,
    pub goal: Goal,
    pub capacities: Capacities,
    pub shards: Shards,
    pub threads: u16,
    pub curves: Vec<Curve>,
}

impl Report {
    pub fn publish(&self, output: &OutputOptions) -> Result<()> {
        match output.output {
            Format::Table => self.grids().iter().try_for_each(|grid| output.print(grid))?,
            Format::Csv | Format::Json => output.print(&self.records())?,
        }
        output.save_plot(&[self.chart()])
    }

    fn grids(&self) -> Vec<Table> {
        let mut hits = self.grid("Hit ratio", Score::ratio);
        hits.heading.insert(0, format!("{}: {}", self.trace, self.conditions()));
        if self.curves.iter().any(|curve| curve.contender.is_optimum()) {
            hits.notes.push("opt knows the future: it is a yardstick, not a policy to choose.".into());
        }
        let recommendation = format!("Recommendation: {}", recommend(self));
        if self.goal == Goal::Misses {
            hits.notes.push(recommendation);
            return vec![hits];
        }
        let mut costs = self.grid("Cost saved", Score::cost_ratio);
        costs.heading.insert(0, String::new());
        costs.notes.push(recommendation);
        vec![hits, costs]
    }

    /// A row for each policy, and a column for each capacity.
    fn grid(&self, measure: &str, ratio: fn(Score, Score) -> f64) -> Table {
        let title = |capacity: Capacity| match capacity.unit {
            Unit::Entries => grouped(capacity.amount),
            Unit::Bytes => capacity.to_string(),
        };
        let mut table = Table::new(iter::once("policy".into()).chain(self.capacities.iter().map(title)));
        for Curve { contender, scores } in &self.curves {
            let percents = scores.iter().map(|&score| Cell::Number {
                value: 100.0 * ratio(score, self.whole),
                decimals: PERCENT_DECIMALS,
            });
            table.rows.push(iter::once(Cell::Text(contender.name.clone())).chain(percents).collect());
        }
        table.heading = vec![format!("{measure} in percent, by capacity in {}", self.capacities.unit.name())];
        table
    }

    /// A row for each policy and capacity.
    fn records(&self) -> Table {
        let counts_bytes = self.capacities.unit == Unit::Bytes;
        let columns = ["policy", "capacity", "requests", "hits", "hit_ratio"];
        let counts_cost = self.goal == Goal::Cost;
        let columns = columns.into_iter().chain(counts_bytes.then_some("byte_hit_ratio"));
        let mut table =
            Table::new(columns.chain(["cost_saved", "cost_saved_ratio"].into_iter().filter(|_| counts_cost)));
        let ratio = |value| Cell::Number { value, decimals: RATIO_DECIMALS };
        for Curve { contender, scores } in &self.curves {
            for (&capacity, hits) in iter::zip(&self.capacities.amounts, scores) {
                let mut row = vec![
                    Cell::Text(contender.name.clone()),
                    Cell::Count(capacity),
                    Cell::Count(self.whole.requests),
                    Cell::Count(hits.requests),
                    ratio(hits.ratio(self.whole)),
                ];
                row.extend(counts_bytes.then(|| ratio(hits.byte_ratio(self.whole))));
                row.extend(
                    [hits.cost, hits.cost_ratio(self.whole)].map(ratio).into_iter().filter(|_| counts_cost),
                );
                table.rows.push(row);
            }
        }
        let shards = match self.shards {
            Shards::Exactly(shards) => shards.get().into(),
            Shards::LibraryDefault => "auto".into(),
        };
        table.fields = vec![
            ("trace", self.trace.as_str().into()),
            ("capacity_unit", self.capacities.unit.name().into()),
            ("shards", shards),
            ("threads", self.threads.into()),
            ("recommendation", recommend(self).into()),
        ];
        table
    }

    fn chart(&self) -> Chart {
        let line = |Curve { contender, scores }: &Curve| {
            let points = iter::zip(&self.capacities.amounts, scores)
                .map(|(&capacity, score)| (capacity as f64, score.percent(self.whole)));
            let series = Series::new(&contender.name, points);
            if contender.is_optimum() { series.reference() } else { series }
        };
        Chart {
            title: format!("Hit ratio on {}", self.trace),
            subtitle: self.conditions(),
            x: Axis { label: format!("capacity in {}", self.capacities.unit.name()), scale: Scale::Log },
            y: Axis { label: "hit ratio (%)".into(), scale: Scale::Linear },
            series: self.curves.iter().map(line).collect(),
        }
    }

    fn conditions(&self) -> String {
        let shards = match self.shards {
            Shards::Exactly(shards) => counted(shards.get() as u64, "shard"),
            Shards::LibraryDefault => "default shards".into(),
        };
        let threads = counted(self.threads.into(), "thread");
        format!("{}, {shards}, {threads}", counted(self.whole.requests, "request"))
    }
}

fn counted(count: u64, noun: &str) -> String {
    format!("{} {noun}{}", grouped(count), if count == 1 { "" } else { "s" })
}
