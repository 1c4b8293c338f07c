//! Decides which row of a table, if any, names its columns.

use std::cmp::Reverse;

use anyhow::{Result, ensure};

use super::columns::{is_key_name, is_known_name, is_named};
use super::field::is_numeric;
use super::options::{Column, Header, InputOptions};
use super::rows::{Row, Sample};

/// How many rows of titles and export details may stand above the header.
const MAX_TITLE_ROWS: usize = 30;

/// The index of the row that holds the names the user gave, or else well-known ones.
pub fn find_by_names(sample: &Sample, options: &InputOptions) -> Option<usize> {
    let wanted = [&options.key_column, &options.size_column].into_iter().find_map(|column| match column {
        Some(Column::Named(name)) => Some(name),
        _ => None,
    });
    // Rows of numbers are data, and the header cannot come after data.
    let is_data = |row: &Row| row.width() == sample.width && is_numeric(row.field(0));
    let titles = sample.rows.iter().take(MAX_TITLE_ROWS).take_while(|row| !is_data(row)).count();
    let best = |is_name: &dyn Fn(&Row, usize) -> bool, rows: usize| {
        let holds_name =
            |&index: &usize| (0..sample.rows[index].width()).any(|at| is_name(&sample.rows[index], at));
        (0..rows.min(sample.rows.len())).filter(holds_name).min_by_key(|&index| {
            let row = &sample.rows[index];
            (row.width() != sample.width, Reverse(known_names(row)))
        })
    };
    if let Some(wanted) = wanted {
        return best(&|row, at| is_named(row.field(at), wanted), titles + 1);
    }
    // A well-known word could also be a value, so the row must look like a header in other ways too.
    let stands_out = |row: &Row, at| {
        let above = &sample.rows[..sample.rows.partition_point(|other| other.line < row.line)];
        !row.fields().any(is_numeric)
            && !recurs(sample, row, at)
            && (above.iter().all(|title| title.used_width() < row.used_width()) || known_names(row) > 1)
    };
    best(&|row, at| is_key_name(row.field(at)) && stands_out(row, at), titles)
        .or_else(|| best(&|row, at| is_known_name(row.field(at)) && stands_out(row, at), titles))
}

/// How many of a row's fields are well-known names of columns.
pub fn known_names(row: &Row) -> usize {
    row.fields().filter(|name| is_known_name(name)).count()
}

/// The index of the header, or `None` if every row is a request.
pub fn find(sample: &Sample, options: &InputOptions) -> Result<Option<usize>> {
    if options.header == Some(Header::No) {
        return Ok(None);
    }
    if let Some(index) = find_by_names(sample, options) {
        return Ok(Some(index));
    }
    let is_title = |row: &&Row| row.width() < sample.width || (row.used_width() == 1 && sample.width > 2);
    let titles = sample.rows.iter().take(MAX_TITLE_ROWS).take_while(is_title).count();
    let index = if titles < sample.rows.len() { titles } else { 0 };
    let row = &sample.rows[index];
    if options.header == Some(Header::Yes) || is_words_above_numbers(&sample.rows[index..]) {
        return Ok(Some(index));
    }
    let is_data = row.fields().any(is_numeric) || (0..row.width()).any(|at| recurs(sample, row, at));
    let key = match options.key_column {
        Some(Column::At(key)) => key,
        None if sample.width == 1 => 0,
        // The key column will not be found, and that message lists this row's names.
        _ => return Ok((!is_data).then_some(index)),
    };
    let below = &sample.rows[index + 1..];
    let is_odd_key = !below.is_empty()
        && !is_numeric(row.field(key))
        && below.iter().all(|row| is_numeric(row.field(key)));
    ensure!(
        is_data && !is_odd_key,
        "line {}: this row may be a header or a request; pass --header yes or --header no",
        row.line
    );
    Ok(None)
}

/// Whether the first of `rows` has a word in a column that is otherwise numbers, and no numbers itself.
pub fn is_words_above_numbers(rows: &[Row]) -> bool {
    let [first, below @ ..] = rows else { return false };
    let is_numbers = |at| 2 * below.iter().filter(|row| is_numeric(row.field(at))).count() > below.len();
    !first.fields().any(is_numeric)
        && (0..first.width()).any(|at| !first.field(at).is_empty() && is_numbers(at))
}

/// Whether a field's value comes again in its column, other than in a copy of a row of several names.
fn recurs(sample: &Sample, row: &Row, at: usize) -> bool {
    let is_repeated_header = |other: &Row| row.fields().all(is_known_name) && other.fields().eq(row.fields());
    !row.field(at).is_empty()
        && sample.rows.iter().any(|other| {
            other.line != row.line && other.field(at) == row.field(at) && !is_repeated_header(other)
        })
}
