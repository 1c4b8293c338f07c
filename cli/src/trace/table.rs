//! CSV, TSV and other delimited tables.

use std::collections::HashSet;
use std::ops::RangeInclusive;

use anyhow::{Context, Result, bail, ensure};

use super::encoding::to_text;
use super::field::{self, shown};
use super::lines::{Lines, Step};
use super::options::{Column, Delimiter, InputOptions};
use super::records::{BATCH_LEN, Cost, NO_REQUESTS, Records, Request};
use super::rows::{Row, Sample};
use super::skipped::Skipped;
use super::{columns, header};

pub struct Table {
    lines: Lines,
    delimiter: Delimiter,
    header: Option<Row>,
    /// A row may leave out the empty columns at the end, but no others.
    widths: RangeInclusive<usize>,
    key: usize,
    size: Option<usize>,
    cost: Option<usize>,
    costs: Vec<Cost>,
    row: Row,
    skipped: Skipped,
    doubt: Option<String>,
}

impl Table {
    pub fn open(mut lines: Lines, mut sample: Sample, options: &InputOptions) -> Result<Self> {
        if let Some(fault) = sample.fault.take() {
            return Err(fault);
        }
        ensure!(!sample.rows.is_empty(), NO_REQUESTS);
        let header_index = header::find(&sample, options)?;
        let data = &sample.rows[header_index.map_or(0, |index| index + 1)..];
        let header = header_index.map(|index| sample.rows[index].clone());
        let first = header.as_ref().unwrap_or(&sample.rows[0]);
        let (key, size) = choose_columns(first, header.as_ref(), data, options)
            .with_context(|| format!("line {}", first.line))?;
        let Some(first_request) = data.first() else {
            bail!("line {}: the trace is empty: no requests follow the header", first.line);
        };
        ensure!(
            header.is_none()
                || options.header.is_some()
                || data.len() < 3
                || !header::is_words_above_numbers(data),
            "line {}: this row has words where the others have numbers; remove a row of units, pass \
             --skip-lines if the header is here, or --header yes if this is a request",
            first_request.line
        );
        let widths = match &header {
            Some(header) => header.used_width()..=header.width(),
            None => sample.width..=sample.width,
        };
        let guessed_from = header.as_ref().filter(|_| options.key_column.is_none());
        let doubt =
            guessed_from.and_then(|header| columns::doubt_about_guess(&Vec::from_iter(header.fields()), key));
        lines.skip_through(first_request.line - 1)?;
        Ok(Self {
            lines,
            delimiter: sample.delimiter,
            header,
            widths,
            key,
            size,
            cost: None,
            costs: Vec::new(),
            row: Row::default(),
            skipped: Skipped::new(options),
            doubt,
        })
    }

    fn request(&self) -> Result<(Request, Option<Cost>)> {
        let (width, expected) = (self.row.width(), *self.widths.start());
        ensure!(
            width >= expected,
            "only {width} of {expected} fields: the row is truncated, or is not a request"
        );
        ensure!(
            self.row.used_width() <= *self.widths.end(),
            "{width} fields where {expected} are expected: a field that holds the delimiter must be in quotes"
        );
        let key = self.row.field(self.key);
        ensure!(!key.is_empty(), "the key in column {} is empty", self.column(self.key));
        let size = self.size.map(|index| field::size(self.row.field(index))).transpose()?;
        let cost = self.cost.map(|index| field::cost(self.row.field(index))).transpose()?;
        Ok((Request { key: field::key(key), size }, cost))
    }

    /// Files joined end to end have a header at the start of each part.
    fn is_at_repeated_header(&self) -> bool {
        self.header.as_ref().is_some_and(|header| {
            header.field(self.key) == self.row.field(self.key)
                && header.width() > 1
                && header.fields().eq(self.row.fields())
        })
    }

    fn column(&self, index: usize) -> Column {
        match self.header.as_ref().map(|header| header.field(index)) {
            None | Some([]) => Column::At(index),
            Some(name) => Column::Named(to_text(name).into_owned()),
        }
    }
}

/// The indices of the key and the size.
fn choose_columns(
    first: &Row,
    header: Option<&Row>,
    data: &[Row],
    options: &InputOptions,
) -> Result<(usize, Option<usize>)> {
    let names: Vec<_> = first.fields().collect();
    let listed = columns::listed(&names);
    let find = |column: &Column| match (column, header) {
        (Column::Named(_), None) => {
            bail!("no header names a column {column}; give its number. The first row is {listed}")
        }
        _ => columns::find(&names, column)?
            .with_context(|| format!("there is no column {column} among {listed}")),
    };
    let key = match &options.key_column {
        Some(column) => find(column)?,
        // Another delimiter in a lone column suggests that the wrong one was chosen.
None if names.len() == 1 && !names[0].iter().any(|byte| b",;\t".contains(byte)) => 0,
        None => header.and_then(|_| columns::guess_key(&names)).with_context(|| {
            let whole_rows: HashSet<_> = data.iter().map(|row| Vec::from_iter(row.fields())).collect();
            let rows_repeat = 2 * whole_rows.len() <= data.len();
            let or_whole = if rows_repeat { ", or --format text if each whole line is a key" } else { "" };
            format!(
                "cannot tell which of the columns {listed} is the key; pass --key-column with its name or number{or_whole}"
            )
        })?,
    };
    let size = match &options.size_column {
        Some(column) => Some(find(column)?),
        None if options.no_sizes || header.is_none() => None,
        // A column called "size" may also hold S, M and L.
        None => columns::guess_size(&names)
            .filter(|&index| index != key && data.iter().any(|row| field::is_numeric(row.field(index)))),
    };
    Ok((key, size))
}

impl Records for Table {
    fn fill(&mut self, batch: &mut Vec<Request>) -> Result<()> {
        self.costs.clear();
        while batch.len() < BATCH_LEN {
            match self.row.read(&mut self.lines, self.delimiter)? {
                Step::Item(()) if self.is_at_repeated_header() => {
                    self.skipped.count_other("the header, repeated")
                }
                Step::Item(()) => {
                    let (line, key) = (self.row.line, self.row.field(self.key));
                    // This is damage to the whole column, so skipping the row would not do.
                    ensure!(
                        !field::is_rounded_number(key),
                        "line {line}: the key {} was rounded by a spreadsheet, which merges different keys; \
                         export the column as text",
                        shown(key)
                    );
                    match self.request() {
                        Ok((request, cost)) => {
                            batch.push(request);
                            self.costs.extend(cost);
                            self.skipped.count_used();
                        }
                        Err(fault) => self.skipped.count_broken(line, &fault)?,
                    }
                }
                Step::Blank => {}
                Step::End => return self.skipped.check(),
            }
        }
        Ok(())
    }

    fn layout(&self) -> String {
        columns::layout("a table", &self.column(self.key), self.size.map(|index| self.column(index)).as_ref())
    }

    fn has_sizes(&self) -> bool {
        self.size.is_some()
    }

    fn ignore_sizes(&mut self) {
        self.size = None;
    }

    fn remarks(&self) -> Vec<String> {
        self.skipped.remarks()
    }

    fn doubt(&self) -> Option<String> {
        self.doubt.clone()
    }

    fn read_costs_from(&mut self, column: &Column) -> Result<()> {
        let width = *self.widths.start();
        self.cost = Some(match (&self.header, column) {
            (Some(header), _) => {
                let names: Vec<_> = header.fields().collect();
                columns::find(&names, column)?.with_context(|| {
                    format!("there is no column {column} among {}", columns::listed(&names))
                })?
            }
            (None, &Column::At(index)) if index < width => index,
            (None, _) => bail!("there is no column {column}; without a header, give a number up to {width}"),
        });
        Ok(())
    }

    fn costs(&self) -> &[Cost] {
        &self.costs
    }
}
