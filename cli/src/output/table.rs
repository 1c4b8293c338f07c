//! Rows of results, in the three forms.

use std::iter;

use anyhow::Result;
use comfy_table::CellAlignment;
use comfy_table::presets::NOTHING;
use serde_json::Value;

use super::format::Format;
use super::text::{for_spreadsheet, grouped, printable};

/// One value in a row.
#[derive(Clone, Debug, PartialEq)]
pub enum Cell {
    /// Any text, a user's included.
    Text(String),
    /// A whole number.
    Count(u64),
    /// A measurement. One that is not finite is printed as [`Cell::Empty`].
    Number {
        /// The measurement.
        value: f64,
        /// How many digits follow the point.
        decimals: usize,
    },
    /// Does not apply: a dash in a table, nothing in CSV and null in JSON.
    Empty,
}

impl Cell {
    fn render(&self, format: Format) -> String {
        match (self, format) {
            (Self::Text(text), Format::Table) => printable(text),
            (Self::Text(text), Format::Csv) => for_spreadsheet(text),
            (Self::Text(text), Format::Json) => Value::from(text.as_str()).to_string(),
            (Self::Count(count), Format::Table) => grouped(*count),
            (Self::Count(count), _) => count.to_string(),
            (Self::Number { value, decimals }, _) if value.is_finite() => format!("{value:.decimals$}"),
            (_, Format::Table) => "-".into(),
            (_, Format::Csv) => String::new(),
            (_, Format::Json) => "null".into(),
        }
    }
}

/// Results, and what is said about them. CSV has only the columns and rows.
#[derive(Clone, Debug, Default)]
pub struct Table {
    /// The name of each column.
    pub columns: Vec<String>,
    /// One cell for each column in each row.
    pub rows: Vec<Vec<Cell>>,
    /// Lines above the aligned table.
    pub heading: Vec<String>,
    /// Lines below the aligned table.
    pub notes: Vec<String>,
    /// Members of the JSON object, before "results".
    pub fields: Vec<(&'static str, Value)>,
}

impl Table {
    /// A table with these columns and no rows.
    pub fn new(columns: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { columns: columns.into_iter().map(Into::into).collect(), ..Self::default() }
    }

    /// The whole text to print.
    pub fn render(&self, format: Format) -> Result<String> {
        let header: Vec<_> = self.columns.iter().cloned().map(Cell::Text).collect();
        let lines: Vec<Vec<_>> = iter::once(&header)
            .chain(&self.rows)
            .map(|row| row.iter().map(|cell| cell.render(format)).collect())
            .collect();
        match format {
            Format::Table => Ok(self.aligned(&lines)),
            Format::Csv => csv(&lines),
            Format::Json => Ok(self.json(&lines[0], &lines[1..])),
        }
    }

    fn aligned(&self, lines: &[Vec<String>]) -> String {
        let mut table = comfy_table::Table::new();
        table.load_preset(NOTHING).add_rows(lines);
        for (index, column) in table.column_iter_mut().enumerate() {
            let is_text = self.rows.iter().any(|row| matches!(row[index], Cell::Text(_)));
            column.set_padding((0, 2)).set_cell_alignment(if is_text {
                CellAlignment::Left
            } else {
                CellAlignment::Right
            });
        }
        let body = table.trim_fmt() + "\n";
        let prose = |lines: &[String]| lines.iter().map(|line| printable(line) + "\n").collect::<String>();
        let mut blocks = vec![prose(&self.heading), body, prose(&self.notes)];
        blocks.retain(|block| !block.is_empty());
        blocks.join("\n")
    }

    /// Laid out here so that members keep their order, numbers their decimals, and each row one line.
    fn json(&self, names: &[String], rows: &[Vec<String>]) -> String {
        let fields: String =
            self.fields.iter().map(|(name, value)| format!("  {}: {value},\n", Value::from(*name))).collect();
        let object = |row: &Vec<String>| {
            let members: Vec<_> =
                iter::zip(names, row).map(|(name, cell)| format!("{name}: {cell}")).collect();
            format!("    {{{}}}", members.join(", "))
        };
        let results: Vec<_> = rows.iter().map(object).collect();
        format!("{{\n{fields}  \"results\": [\n{}\n  ]\n}}\n", results.join(",\n"))
    }
}

fn csv(lines: &[Vec<String>]) -> Result<String> {
    let mut writer = csv::Writer::from_writer(Vec::new());
    for line in lines {
        writer.write_record(line)?;
    }
    Ok(String::from_utf8(writer.into_inner()?)?)
}
