//! CSV, TSV and other delimited tables.

use std::collections::HashSet;
use std::ops::RangeInclusive;

use anyhow::{Context, Result, bail, ensure};

use super::encoding::to_text;
use super::field::{self, shown};
use super::lines::{Lines, Step};
use super::options::{Column, Delimiter, Inputs};
use super::records::{BATCH_LEN, Cost, NO_REQUESTS, Records, Request};
use super::request_fields::{Chosen, Field, RequestFields};
use super::rows::{Row, Sample};
use super::skipped::{LineKind, Skipped};
use super::time::{self, Time};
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
    request: Option<RequestFields>,
    start: Option<Time>,
    row: Row,
    skipped: Skipped,
    doubt: Option<String>,
}

impl Table {
    pub fn open(mut lines: Lines, mut sample: Sample, options: &Inputs) -> Result<Self> {
        if let Some(fault) = sample.fault.take() {
            return Err(fault);
        }
        ensure!(!sample.rows.is_empty(), NO_REQUESTS);
        let header_index = header::find(&sample, options)?;
        let data = &sample.rows[header_index.map_or(0, |index| index + 1)..];
        let header = header_index.map(|index| sample.rows[index].clone());
        let first = header.as_ref().unwrap_or(&sample.rows[0]);
        let (fields, place) =
            (fields_of(header.as_ref(), first.width(), data), || format!("line {}", first.line));
        let chosen = choose_columns(first, header.as_ref(), data, options).with_context(place)?;
        let request = RequestFields::find(&fields, chosen, options).with_context(place)?;
        let key = chosen.key.or(request.as_ref().and_then(|request| request.indices().next()));
        let (key, size) = (key.with_context(|| no_key(first, data)).with_context(place)?, chosen.size);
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
        let guessed_from = header.as_ref().filter(|_| options.key_column.is_none() && request.is_none());
        let doubt =
            guessed_from.and_then(|header| columns::doubt_about_guess(&Vec::from_iter(header.fields()), key));
        let named_time = fields
            .iter()
            .find_map(|field| time::of_field(&columns::plain(field.name.as_bytes()), field.values.first()?));
        let others =
            first_request.fields().enumerate().filter(|&(index, _)| index != key).map(|(_, field)| field);
        let start = named_time.or_else(|| time::find(&Vec::from_iter(others).join(&b' ')));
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
            request,
            start,
            row: Row::default(),
            skipped: Skipped::new(options),
            doubt,
        })
    }

    fn read_row(&mut self, batch: &mut Vec<Request>) -> Result<LineKind> {
        let (width, expected) = (self.row.width(), *self.widths.start());
        ensure!(
            width >= expected,
            "only {width} of {expected} fields: the row is truncated, or is not a request"
        );
        ensure!(
            self.row.used_width() <= *self.widths.end(),
            "{width} fields where {expected} are expected: a field that holds the delimiter must be in quotes"
        );
        let (row, key) = (&self.row, self.row.field(self.key));
        let cost = self.cost.map(|index| field::cost(row.field(index))).transpose()?;
        let kind = if let Some(request) = &mut self.request {
            request.read(|index| row.field(index), batch)?
        } else {
            ensure!(!key.is_empty(), "the key in column {} is empty", self.column(self.key));
            let size = self.size.map(|index| field::size(row.field(index))).transpose()?;
            batch.push(Request { key: field::key(key), size });
            LineKind::Read
        };
        self.costs.extend(cost.filter(|_| matches!(kind, LineKind::Read)));
        Ok(kind)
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

fn fields_of(header: Option<&Row>, width: usize, data: &[Row]) -> Vec<Field> {
    let field = |index| Field {
        name: header.map_or(String::new(), |header| to_text(header.field(index)).into()),
        values: data
            .iter()
            .map(|row| row.field(index))
            .filter(|value| !matches!(*value, b"" | b"-"))
            .map(Vec::from)
            .collect(),
    };
    (0..width).map(field).collect()
}

fn no_key(first: &Row, data: &[Row]) -> String {
    let whole_rows: HashSet<_> = data.iter().map(|row| Vec::from_iter(row.fields())).collect();
    let or_whole = if 2 * whole_rows.len() <= data.len() {
        ", or --format text if each whole line is a key"
    } else {
        ""
    };
    let listed = columns::listed(&Vec::from_iter(first.fields()));
    format!(
        "cannot tell which of the columns {listed} is the key; pass --key-column with its name or number{or_whole}"
    )
}

fn choose_columns(first: &Row, header: Option<&Row>, data: &[Row], options: &Inputs) -> Result<Chosen> {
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
        Some(column) => Some(find(column)?),
        // Another delimiter in a lone column suggests that the wrong one was chosen.
        None if names.len() == 1 && !names[0].iter().any(|byte| b",;\t".contains(byte)) => Some(0),
        None => header.and_then(|_| columns::guess_key(&names)),
    };
    let size = match &options.size_column {
        Some(column) => Some(find(column)?),
        None if options.no_sizes || header.is_none() => None,
        // A column called "size" may also hold S, M and L.
        None => columns::guess_size(&names).filter(|&index| {
            Some(index) != key && data.iter().any(|row| field::is_numeric(row.field(index)))
        }),
    };
    Ok(Chosen { key, size })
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
                    let outcome = self.read_row(batch);
                    self.skipped.count(line, outcome)?;
                }
                Step::Blank => {}
                Step::End => return self.skipped.check(),
            }
        }
        Ok(())
    }

    fn start(&self) -> Option<Time> {
        self.start
    }

    fn is_http(&self) -> bool {
        self.request.is_some()
    }

    fn layout(&self) -> String {
        if let Some(request) = &self.request {
            return request.layout("a table");
        }
        columns::layout("a table", &self.column(self.key), self.size.map(|index| self.column(index)).as_ref())
    }

    fn has_sizes(&self) -> bool {
        self.request.as_ref().map_or(self.size.is_some(), |request| request.reads.has_sizes)
    }

    fn ignore_sizes(&mut self) {
        self.size = None;
        self.request.iter_mut().for_each(|request| request.reads.has_sizes = false);
    }

    fn remarks(&self) -> Vec<String> {
        self.skipped
            .remarks()
            .into_iter()
            .chain(self.request.as_ref().and_then(|request| request.reads.remark()))
            .collect()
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
