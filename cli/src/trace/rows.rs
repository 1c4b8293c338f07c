//! Splits delimited text into fields. Unlike most CSV parsers it refuses a quote that is never closed, which
//! would otherwise swallow the rest of a trace in silence.

use anyhow::{Result, bail, ensure};

use super::lines::{Lines, MAX_LINE_BYTES, Step};
use super::options::Delimiter;

/// The fields of one row, without their quotes and the spaces around them.
#[derive(Clone, Default)]
pub struct Row {
    /// The line on which the row begins.
    pub line: u64,
    text: Vec<u8>,
    field_ends: Vec<usize>,
}

impl Row {
    pub fn width(&self) -> usize {
        self.field_ends.len()
    }

    /// The width without the empty fields at the end.
    pub fn used_width(&self) -> usize {
        (0..self.width()).rfind(|&index| !self.field(index).is_empty()).map_or(0, |index| index + 1)
    }

    /// A field past the end of the row is empty.
    pub fn field(&self, index: usize) -> &[u8] {
        let Some(&end) = self.field_ends.get(index) else { return &[] };
        let start = index.checked_sub(1).map_or(0, |previous| self.field_ends[previous]);
        self.text[start..end].trim_ascii()
    }

    pub fn fields(&self) -> impl Iterator<Item = &[u8]> {
        (0..self.width()).map(|index| self.field(index))
    }

    /// Replaces this row with the next one.
    pub fn read(&mut self, lines: &mut Lines, delimiter: Delimiter) -> Result<Step<()>> {
        self.text.clear();
        self.field_ends.clear();
        let Some(line) = lines.next_line()? else { return Ok(Step::End) };
        self.line = line.number;
        let mut length = line.bytes.len();
        let mut quote = self.split(line.bytes, delimiter, Quote::Closed)?;
        while quote == Quote::Open {
            let Some(line) = lines.next_line()? else {
                bail!(
                    "line {}: a quote is never closed: the file is truncated or the quote is stray",
                    self.line
                );
            };
            length += line.bytes.len() + 1;
            ensure!(
                length <= MAX_LINE_BYTES,
                "line {}: a quote is not closed within the limit of {MAX_LINE_BYTES} bytes (1 MiB) for a row",
                self.line
            );
            self.text.push(b'\n');
            quote = self.split(line.bytes, delimiter, Quote::Open)?;
        }
        Ok(if self.used_width() == 0 { Step::Blank } else { Step::Item(()) })
    }

    /// Adds one line's fields, and returns whether it ends inside quotes.
    fn split(&mut self, line: &[u8], delimiter: Delimiter, mut quote: Quote) -> Result<Quote> {
        let mut rest = if delimiter == Delimiter::Space { line.trim_ascii_end() } else { line };
        loop {
            if quote == Quote::Closed {
                rest = &rest[rest.iter().take_while(|&&byte| byte == b' ').count()..];
                if let Some(inside) = rest.strip_prefix(b"\"") {
                    (rest, quote) = (inside, Quote::Open);
                }
            }
            if quote == Quote::Open {
                let Some(after) = self.take_quoted(rest) else { return Ok(Quote::Open) };
                rest = after;
            }
            let end = rest.iter().position(|&byte| byte == delimiter.byte());
            let unquoted = &rest[..end.unwrap_or(rest.len())];
            ensure!(
                quote == Quote::Closed || unquoted.trim_ascii().is_empty(),
                "line {}: text follows a closing quote; a quote inside a quoted field must be doubled",
                self.line
            );
            self.text.extend_from_slice(unquoted);
            self.field_ends.push(self.text.len());
            let Some(end) = end else { return Ok(Quote::Closed) };
            (rest, quote) = (&rest[end + 1..], Quote::Closed);
        }
    }

    /// Copies quoted text, and returns what follows the closing quote if the line has one.
    fn take_quoted<'a>(&mut self, mut rest: &'a [u8]) -> Option<&'a [u8]> {
        while let Some(quote) = memchr::memchr(b'"', rest) {
            self.text.extend_from_slice(&rest[..quote]);
            let Some(after_pair) = rest[quote + 1..].strip_prefix(b"\"") else {
                return Some(&rest[quote + 1..]);
            };
            self.text.push(b'"');
            rest = after_pair;
        }
        self.text.extend_from_slice(rest);
        None
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Quote {
    Open,
    Closed,
}

/// The first rows of the input as one delimiter would split them.
pub struct Sample {
    pub delimiter: Delimiter,
    pub rows: Vec<Row>,
    /// The most common width.
    pub width: usize,
    /// How many rows have that width.
    pub rows_of_width: usize,
    /// Why the sample ends early, if it does.
    pub fault: Option<anyhow::Error>,
}

impl Sample {
    pub fn take(lines: &mut Lines, delimiter: Delimiter) -> Result<Self> {
        let mut row = Row::default();
        let mut fault = None;
        let rows = lines.look_ahead(|lines| {
            Ok(match row.read(lines, delimiter) {
                Ok(Step::Item(())) => Step::Item(row.clone()),
                Ok(Step::Blank) => Step::Blank,
                Ok(Step::End) => Step::End,
                // The delimiter may be the wrong one.
                Err(error) => {
                    fault = Some(error);
                    Step::End
                }
            })
        })?;
        let count = |width| rows.iter().filter(|row| row.width() == width).count();
        let (rows_of_width, width) =
            rows.iter().map(|row| (count(row.width()), row.width())).max().unwrap_or((0, 0));
        Ok(Self { delimiter, rows, width, rows_of_width, fault })
    }

    /// Whether most rows have the same number of fields, and more than one.
    pub fn is_regular(&self) -> bool {
        self.width > 1 && 2 * self.rows_of_width > self.rows.len()
    }
}
