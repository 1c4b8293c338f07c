//! A replay's results as a table, rows for programs, and a chart.

use std::iter;

use anyhow::Result;
use serde_json::json;

use super::advice::{Advice, advise};
use super::capacity::{Capacity, Unit};
use super::contender::Goal;
use super::results::{Curve, Results};
use super::score::Score;
use super::simulation::Shards;
use crate::output::{Axis, Cell, Chart, Format, OutputOptions, Scale, Series, Table, counted};

/// Of a score to that of all requests.
type Ratio = fn(Score, Score) -> f64;

const RATIO_DECIMALS: usize = 6;
const PERCENT_DECIMALS: usize = 2;

impl Results {
    pub fn publish(&self, output: &OutputOptions) -> Result<()> {
        match output.output {
            Format::Table => self.grids().iter().try_for_each(|grid| output.print(grid))?,
            Format::Json => output.print(&self.records())?,
            Format::Csv => {
                output.print_notes(&Vec::from_iter(
                    self.reading().chain(advise(self).warning).map(|note| format!("{}: {note}", self.trace)),
                ));
                output.print(&self.records())?;
            }
        }
        output.save_plot(&self.charts())
    }

    /// How the trace was read.
    fn reading(&self) -> impl Iterator<Item = String> {
        iter::once(format!("read as {}", self.layout)).chain(self.remarks.iter().cloned())
    }

    fn measures(&self) -> impl Iterator<Item = (&'static str, Ratio)> {
        let cost = if self.goal == Goal::Cost { "Cost saved" } else { "Load time saved" };
        let measures: [Option<(_, Ratio)>; 3] = [
            Some(("Hit ratio", Score::ratio)),
            (self.capacities.unit == Unit::Bytes).then_some(("Byte hit ratio", Score::byte_ratio)),
            (self.whole.cost > 0.0).then_some((cost, Score::cost_ratio)),
        ];
        measures.into_iter().flatten()
    }

    fn grids(&self) -> Vec<Table> {
        let mut grids: Vec<_> = self.measures().map(|(measure, ratio)| self.grid(measure, ratio)).collect();
        let title = format!("{}: {}", self.trace, self.conditions());
        grids[0].heading.splice(..0, iter::once(title).chain(self.reading().map(|note| format!("  {note}"))));
        let notes = &mut grids.last_mut().expect("there is always the hit ratio").notes;
        if self.curves.iter().any(|curve| curve.contender.is_optimum()) {
            notes.push("opt knows the future: it is a yardstick, not a policy to choose.".into());
        }
        let Advice { recommendation, memory, builder_call, warning, .. } = advise(self);
        notes.extend(warning);
        notes.push(format!("Recommendation: {recommendation}"));
        notes.extend(memory.into_iter().chain(builder_call));
        grids
    }

    /// A row for each policy, and a column for each capacity.
    fn grid(&self, measure: &str, ratio: Ratio) -> Table {
        let mut table =
            Table::new(iter::once("policy".into()).chain(self.capacities.iter().map(Capacity::title)));
        for Curve { contender, scores } in &self.curves {
            let percents = scores.iter().map(|&score| Cell::Number {
                value: 100.0 * ratio(score, self.whole),
                decimals: PERCENT_DECIMALS,
            });
            table.rows.push(iter::once(Cell::Text(contender.name.clone())).chain(percents).collect());
        }
        table.heading = vec![
            String::new(),
            format!("{measure} in percent, by capacity in {}", self.capacities.unit.name()),
        ];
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
        let advice = advise(self);
        table.fields = vec![
            ("trace", self.trace.as_str().into()),
            ("capacity_unit", self.capacities.unit.name().into()),
            ("shards", shards),
            ("threads", self.threads.into()),
            ("input", json!({ "read_as": self.layout, "remarks": self.remarks })),
            ("recommendation", advice.recommendation.into()),
            ("warning", advice.warning.into()),
            ("enough_capacity", advice.enough.map(|enough| enough.amount).into()),
            ("builder", advice.builder_call.into()),
        ];
        table
    }

    fn charts(&self) -> Vec<Chart> {
        self.measures().map(|(measure, ratio)| self.chart(measure, ratio)).collect()
    }

    fn chart(&self, measure: &str, ratio: Ratio) -> Chart {
        let choice = advise(self).choice;
        let line = |Curve { contender, scores }: &Curve| {
            let points = iter::zip(&self.capacities.amounts, scores)
                .map(|(&capacity, score)| (capacity as f64, 100.0 * ratio(*score, self.whole)));
            let series = Series::new(&contender.name, points);
            match choice.as_ref().filter(|(name, _)| *name == contender.name) {
                Some((name, capacity)) => series.marked_at(
                    capacity.amount as f64,
                    format!("recommended: {name}, {}", capacity.in_words()),
                ),
                None if contender.is_optimum() => series.reference(),
                None => series,
            }
        };
        Chart {
            title: format!("{measure} on {}", self.trace),
            subtitle: self.conditions(),
            x: Axis { label: format!("capacity in {}", self.capacities.unit.name()), scale: Scale::Log },
            y: Axis { label: format!("{} (%)", measure.to_lowercase()), scale: Scale::Linear },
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
