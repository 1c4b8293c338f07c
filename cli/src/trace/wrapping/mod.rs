//! Takes off what collectors put around a program's lines, in any nesting.

mod unwrapped;
mod wrapper;

use super::lines::{Lines, SampleLine};
use super::options::{Column, Format, Inputs};
use super::{columns, jsonl, logs};
use unwrapped::{Layer, Unwrapped};
use wrapper::Wrapper;

const MAX_LAYERS: usize = 6;

/// The lines inside, with the same numbers, and the wrappers in words, outermost first.
pub fn unwrap(lines: Lines, sample: &[SampleLine], options: &Inputs) -> (Lines, Vec<&'static str>) {
    let layers = detect(sample, options);
    let names = layers.iter().map(Layer::name).collect();
    (
        if layers.is_empty() {
            lines
        } else {
            Lines::after(lines.lines_read(), Box::new(Unwrapped::new(lines, layers)))
        },
        names,
    )
}

/// Keys can look like a prefix, so one comes off only if what it hides is evidently a log or a table.
fn detect(sample: &[SampleLine], options: &Inputs) -> Vec<Layer> {
    let mut lines = Vec::from_iter(sample.iter().map(|line| line.bytes.clone()));
    let is_plain_format =
        matches!(options.format, Some(Format::Text | Format::Lirs | Format::Arc | Format::Recording));
    if is_plain_format || lines.first().is_some_and(|line| is_piped_header(line)) {
        return Vec::new();
    }
    let (mut layers, mut evident) = (Vec::new(), 0);
    while layers.len() < MAX_LAYERS {
        let is_common = |wrapper: &Wrapper| {
            3 * lines.iter().filter(|line| wrapper.open(line).is_some()).count() > lines.len()
        };
        let is_allowed = |wrapper: &Wrapper| match wrapper {
            Wrapper::Json(_) => !has_own_key(&lines, options),
            // These options count the prefix among the columns.
            _ => !counts_columns(options) || !layers.is_empty(),
        };
        let Some(wrapper) =
            Wrapper::ALL.into_iter().find(|wrapper| is_common(wrapper) && is_allowed(wrapper))
        else {
            break;
        };
        let layer = Layer::new(wrapper, &lines);
        let mut trial = layer.clone();
        lines = lines.into_iter().filter_map(|line| trial.open(line)).collect();
        layers.push(layer);
        let are_words = || lines.iter().all(|line| !line.iter().any(u8::is_ascii_whitespace));
        if is_evident(&lines) || wrapper == Wrapper::DOCKER || wrapper == Wrapper::Cri && are_words() {
            evident = layers.len();
        }
    }
    layers.truncate(evident);
    layers
}

fn counts_columns(options: &Inputs) -> bool {
    options.delimiter.is_some()
        || options.header.is_some()
        || matches!(options.key_column, Some(Column::At(_)))
}

/// Whether the objects can be read as they are.
fn has_own_key(lines: &[Vec<u8>], options: &Inputs) -> bool {
    // With a delimiter, the column is one of a table inside.
    options.delimiter.is_none() && jsonl::can_find_key(lines.iter().map(Vec::as_slice), options)
}

fn is_evident(lines: &[Vec<u8>]) -> bool {
    let entries = lines.iter().filter(|line| jsonl::looks_like_json(line) || logs::is_entry(line)).count();
    20 * entries > lines.len() || lines.iter().any(|line| logs::is_fields_directive(line) || is_header(line))
}

fn is_header(line: &[u8]) -> bool {
    b",;\t".iter().any(|&delimiter| columns::is_header(line, delimiter))
}

/// Its first column would pass for a container's name.
fn is_piped_header(line: &[u8]) -> bool {
    columns::is_header(line, b'|')
}
