//! Chooses the reader for an input, from the options, its first bytes and its name.

use anyhow::{Context, Result, bail, ensure};
use clap::ValueEnum;

use super::arc::{self, BlockRanges};
use super::binary::{self, Binary, Layout};
use super::field::is_numeric;
use super::jsonl::{self, JsonLines};
use super::lines::{Lines, SampleLine};
use super::options::{Column, Delimiter, Format, Inputs};
use super::recording::{self, Recording};
use super::records::{NO_REQUESTS, Records};
use super::rows::{Row, Sample};
use super::skipped::Skipped;
use super::source::{Source, is_binary};
use super::table::Table;
use super::text::{self, KeyLines, Keys};
use super::time::{self, Time};
use super::{columns, encoding, header, logs, structure, wrapping};
use crate::output::counted;

const NO_COLUMNS: &str =
    "this format has no columns, so --key-column, --size-column, --delimiter and --header do not apply";

/// A file's reader, and what was taken off to reach its content.
pub struct Opened {
    pub records: Box<dyn Records>,
    /// Outermost first.
    pub wrappers: Vec<String>,
    pub start: Option<Time>,
}

pub fn open(name: &str, source: Source, options: &Inputs) -> Result<Opened> {
    let hint = format_in_name(name);
    let is_named_binary = options.format.or(hint).and_then(binary_layout).is_some();
    let (source, nuls) = if is_named_binary { (source, 0) } else { source.skip_leading_nuls()? };
    let layout = match options.format.and_then(binary_layout) {
        Some(layout) => layout,
        None => {
            let encoding = encoding::detect(&source.head)?;
            let encoding = options.encoding.or(encoding);
            if options.format.is_some() || encoding.is_some() || !is_binary(&source.head) {
                let mut opened = open_wrapped(Lines::new(encoding::decode(source, encoding)), hint, options)?;
                opened.wrappers.splice(..0, (nuls > 0).then(|| counted(nuls, "leading NUL byte")));
                return Ok(opened);
            }
            hint.and_then(binary_layout).or_else(|| Layout::detect(&source.head)).with_context(|| {
                format!(
                    "byte 0: binary data in no format that can be recognised safely; {}",
                    binary::advice(&source.head)
                )
            })?
        }
    };
    ensure!(
        !binary::is_plain_text(&source.head),
        "line 1: this is text, not the binary format that --format names"
    );
    ensure!(!options.mentions_columns(), NO_COLUMNS);
    ensure!(options.skip_lines == 0, "a binary trace has no lines, so --skip-lines does not apply");
    let start = source.head.first_chunk().filter(|_| matches!(layout, Layout::OracleGeneral));
    let start = start.map(|&time| Time::Relative(u32::from_le_bytes(time).into()));
    Ok(Opened { records: Box::new(Binary::new(layout, source.into_input())), wrappers: Vec::new(), start })
}

fn binary_layout(format: Format) -> Option<Layout> {
    match format {
        Format::Cache2k => Some(Layout::Cache2k),
        Format::OracleGeneral => Some(Layout::OracleGeneral),
        Format::U64 => Some(Layout::U64),
        _ => None,
    }
}

/// The format that a file's extension names, behind those of compression.
fn format_in_name(name: &str) -> Option<Format> {
    let name = name.to_lowercase();
    let (_, extensions) = name.split_once('.')?;
    match extensions
        .rsplit('.')
        .find(|extension| !matches!(*extension, "gz" | "xz" | "zst" | "zstd" | "bin"))?
    {
        "lis" => Some(Format::Arc),
        extension => Format::from_str(extension, true).ok(),
    }
}

fn open_wrapped(mut lines: Lines, hint: Option<Format>, options: &Inputs) -> Result<Opened> {
    lines.skip_through(options.skip_lines)?;
    let outer = lines.sample_of_parts()?;
    let (lines, wrappers) = wrapping::unwrap(lines, &outer, options);
    if wrappers.is_empty() {
        let records = open_text(lines, hint, Skipped::new(options), options)?;
        return Ok(Opened { start: records.start(), records, wrappers: Vec::new() });
    }
    let records = open_text(lines, hint, Skipped::new(options).among_other_output(), options)?;
    let start =
        records.start().filter(|start| matches!(start, Time::Since1970(_))).or_else(|| jsonl::start(&outer));
    let start = start.or_else(|| {
        outer.iter().filter(|line| !line.bytes.starts_with(b"-- ")).find_map(|line| time::find(&line.bytes))
    });
    Ok(Opened { records, wrappers: wrappers.into_iter().map(String::from).collect(), start })
}

fn open_text(
    mut lines: Lines,
    hint: Option<Format>,
    skipped: Skipped,
    options: &Inputs,
) -> Result<Box<dyn Records>> {
    let sample = lines.sample()?;
    let first = sample.first().context(NO_REQUESTS)?;
    let format = match options.format {
        None if skipped.expects_other_output() => format_among_other_output(&sample, options)?,
        given => given,
    };
    let Some(format) = format.or_else(|| evident_format(&sample, hint, options)) else {
        return open_table_or_keys(lines, &sample, hint, options);
    };
    Ok(match format {
        Format::Jsonl => Box::new(JsonLines::open(lines, &sample, skipped, options)?),
        Format::Csv | Format::Tsv => {
            let rows = sample_rows(&mut lines, first, options)?;
            Box::new(Table::open(lines, rows, options)?)
        }
        _ if options.mentions_columns() => bail!(NO_COLUMNS),
        Format::Clf | Format::W3c | Format::RedisMonitor => {
            logs::open(format, lines, &sample, skipped, options)
        }
        Format::Recording => Box::new(Recording::open(lines, options)?),
        Format::Arc => Box::new(BlockRanges::new(lines)),
        Format::Lirs => Box::new(KeyLines::new(lines, Keys::Lirs, None)),
        _ => Box::new(KeyLines::new(lines, Keys::of(&sample), None)),
    })
}

/// The lines that are no JSON and have a request line in quotes, unless they are a table's rows.
fn request_lines(sample: &[SampleLine], options: &Inputs) -> usize {
    let is_header = |line: &SampleLine| {
        Delimiter::value_variants().iter().any(|delimiter| columns::is_header(&line.bytes, delimiter.byte()))
    };
    if options.mentions_columns() || is_header(&sample[0]) && !logs::has_request_line(&sample[0].bytes) {
        return 0;
    }
    sample
        .iter()
        .filter(|line| !jsonl::looks_like_json(&line.bytes) && logs::has_request_line(&line.bytes))
        .count()
}

/// A few entries are enough, however much else the programs print.
fn format_among_other_output(sample: &[SampleLine], options: &Inputs) -> Result<Option<Format>> {
    let (lines, has_text) = (sample.iter().map(|line| &line.bytes[..]), request_lines(sample, options) > 0);
    ensure!(
        !(has_text && jsonl::holds_requests(lines.clone())),
        "requests are logged both as text and as JSON, perhaps the same ones; pass --format clf or --format jsonl"
    );
    Ok(if has_text {
        Some(Format::Clf)
    } else {
        jsonl::can_find_key(lines, options).then_some(Format::Jsonl)
    })
}

fn evident_format(sample: &[SampleLine], hint: Option<Format>, options: &Inputs) -> Option<Format> {
    let json_lines = sample.iter().filter(|line| jsonl::looks_like_json(&line.bytes)).count();
    let begins_as_json = jsonl::looks_like_json(&sample[0].bytes);
    if sample[0].bytes.starts_with(recording::SIGNATURE) {
        Some(Format::Recording)
    } else if let Some(log) =
        logs::detect(sample).filter(|_| !options.mentions_columns() && 2 * json_lines <= sample.len())
    {
        Some(log)
    } else if begins_as_json || 2 * json_lines > sample.len() {
        Some(Format::Jsonl)
    } else if options.mentions_columns() {
        Some(Format::Csv)
    } else if 3 * request_lines(sample, options) > sample.len() {
        Some(Format::Clf)
    } else {
        (hint == Some(Format::Arc) || arc::looks_like_arc(sample)).then_some(Format::Arc)
    }
}

fn open_table_or_keys(
    mut lines: Lines,
    sample: &[SampleLine],
    hint: Option<Format>,
    options: &Inputs,
) -> Result<Box<dyn Records>> {
    let rows = sample_rows(&mut lines, &sample[0], options)?;
    let is_named_table = matches!(hint, Some(Format::Csv | Format::Tsv));
    let may_have_header = !is_numeric(&sample[0].bytes);
    if (is_named_table && (rows.width > 1 || may_have_header)) || is_table(&rows, options) {
        return Ok(Box::new(Table::open(lines, rows, options)?));
    }
    let (preamble, keys) = sample.split_at(text::preamble_len(sample)?);
    lines.skip_through(preamble.last().map_or(0, |line| line.number))?;
    Ok(Box::new(KeyLines::new(lines, Keys::of(keys), structure::doubt_about_whole_lines(keys)?)))
}

/// Whether the input shows by itself that it has columns. Keys often hold spaces and bars, so those need more
/// proof.
fn is_table(sample: &Sample, options: &Inputs) -> bool {
    let most_rows = |test: &dyn Fn(&Row) -> bool| {
        2 * sample.rows.iter().filter(|row| test(row)).count() > sample.rows.len()
    };
    let known_names =
        header::find_by_names(sample, options).map_or(0, |index| header::known_names(&sample.rows[index]));
    known_names > 1
        || match sample.delimiter {
            Delimiter::Tab | Delimiter::Semicolon | Delimiter::Comma => {
                (sample.is_regular() || known_names > 0) && most_rows(&|row| row.used_width() > 1)
            }
            Delimiter::Pipe | Delimiter::Space => {
                sample.is_regular()
                    && most_rows(&|row| {
                        is_numeric(row.field(0)) || row.fields().filter(|field| is_numeric(field)).count() > 1
                    })
            }
        }
}

/// The first rows, split at the delimiter that was given or declared, or else at the one that fits best.
fn sample_rows(lines: &mut Lines, first: &SampleLine, options: &Inputs) -> Result<Sample> {
    let all = Delimiter::value_variants();
    // Excel takes the delimiter from a first line like `sep=;`.
    let declared =
        all.iter().copied().find(|delimiter| first.bytes.strip_prefix(b"sep=") == Some(&[delimiter.byte()]));
    if declared.is_some() {
        lines.skip_through(first.number)?;
    }
    let implied = (options.format == Some(Format::Tsv)).then_some(Delimiter::Tab);
    if let Some(delimiter) = options.delimiter.or(declared).or(implied) {
        return Sample::take(lines, delimiter);
    }
    let samples = all.iter().map(|&delimiter| Sample::take(lines, delimiter)).collect::<Result<Vec<_>>>()?;
    // Reversed, so that the earliest of equals wins.
    samples.into_iter().rev().max_by_key(|sample| Fit::of(sample, options)).context(NO_REQUESTS)
}

/// How well a delimiter suits the input. Earlier fields count for more.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Fit {
    /// False for spaces or bars that are more likely part of the keys.
    is_plausible: bool,
    splits_header: bool,
    is_regular: bool,
    is_usual: bool,
    regular_rows: usize,
    splits_rows: bool,
    is_default: bool,
}

impl Fit {
    fn of(sample: &Sample, options: &Inputs) -> Self {
        let header_width =
            header::find_by_names(sample, options).map_or(0, |index| sample.rows[index].width());
        let is_usual = !matches!(sample.delimiter, Delimiter::Pipe | Delimiter::Space);
        let is_regular = sample.is_regular();
        let splits_header = header_width > 1;
        let is_wanted =
            is_regular && (asks_for_later_column(options) || (splits_header && options.mentions_columns()));
        Self {
            is_plausible: is_usual || is_wanted || is_table(sample, options),
            splits_header,
            is_regular,
            is_usual,
            regular_rows: if is_regular { sample.rows_of_width } else { 0 },
            splits_rows: sample.width > 1,
            is_default: !is_regular && sample.delimiter == Delimiter::Comma,
        }
    }
}

fn asks_for_later_column(options: &Inputs) -> bool {
    options.size_column.is_some() || matches!(options.key_column, Some(Column::At(1..)))
}
