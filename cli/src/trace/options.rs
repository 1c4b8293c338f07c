//! The command-line options that say what to read, and how.

use std::fmt;
use std::ops::Deref;
use std::path::PathBuf;
use std::str::FromStr;

use clap::{Args, ValueEnum};
use encoding_rs::Encoding;

/// What to read, and how. Everything but the file is detected unless it is given.
#[derive(Args, Clone, Debug, Default)]
pub struct InputOptions {
    /// The trace, or - for standard input; may be compressed with gzip, xz or zstd
    ///
    /// A line or row may be at most 1 MiB long, and an ARC record may cover at most 1048576 blocks.
    #[arg(value_name = "FILE")]
    pub file: PathBuf,

    /// The format of the trace [default: detected]
    #[arg(long, value_enum, ignore_case = true, help_heading = "Input")]
    pub format: Option<Format>,

    /// The column or JSON field that holds the key, or a JSON list of keys: a name, or a number from 1
    #[arg(long, value_name = "COLUMN", help_heading = "Input")]
    pub key_column: Option<Column>,

    /// The column or JSON field that holds the size in bytes: a name, or a number from 1
    #[arg(long, value_name = "COLUMN", help_heading = "Input")]
    pub size_column: Option<Column>,

    /// Do not look for a column of sizes
    #[arg(long, conflicts_with = "size_column", help_heading = "Input")]
    pub no_sizes: bool,

    /// In a web server's log, take equal paths on different virtual hosts for different keys
    #[arg(long, help_heading = "Input")]
    pub by_host: bool,

    /// Stop at a broken line, instead of skipping and counting it
    #[arg(long, help_heading = "Input")]
    pub strict: bool,

    /// What separates the columns of a table [default: detected]
    #[arg(long, value_enum, help_heading = "Input")]
    pub delimiter: Option<Delimiter>,

    /// Whether a table has a row of column names [default: detected]
    #[arg(long, value_enum, help_heading = "Input")]
    pub header: Option<Header>,

    /// Ignore this many lines at the top
    #[arg(long, value_name = "N", default_value_t = 0, help_heading = "Input")]
    pub skip_lines: u64,

    /// The encoding of text without a byte-order mark, such as shift_jis or utf-16le
    #[arg(long, value_name = "NAME", value_parser = encoding_named, help_heading = "Input")]
    pub encoding: Option<&'static Encoding>,
}

impl InputOptions {
    /// Whether an option was given that makes sense only for input with columns.
    pub(super) fn mentions_columns(&self) -> bool {
        self.key_column.is_some()
            || self.size_column.is_some()
            || self.delimiter.is_some()
            || self.header.is_some()
    }
}

/// [`InputOptions`], with further files and the options for web servers' logs.
#[derive(Args, Clone, Debug, Default)]
#[non_exhaustive]
pub struct Inputs {
    /// The first file, and how to read each.
    #[command(flatten)]
    pub options: InputOptions,

    /// More files of the same trace. All are read in the order of their first timestamps, or else as given
    #[arg(value_name = "MORE_FILES")]
    pub more_files: Vec<PathBuf>,

    /// Count HTTP requests of every method, not only GET and HEAD
    #[arg(long, help_heading = "Input")]
    pub all_methods: bool,
}

impl Inputs {
    /// In the order given.
    pub fn files(&self) -> impl Iterator<Item = &PathBuf> {
        [&self.file].into_iter().chain(&self.more_files)
    }
}

impl From<InputOptions> for Inputs {
    fn from(options: InputOptions) -> Self {
        Self { options, ..Self::default() }
    }
}

impl Deref for Inputs {
    type Target = InputOptions;

    fn deref(&self) -> &InputOptions {
        &self.options
    }
}

fn encoding_named(label: &str) -> Result<&'static Encoding, &'static str> {
    Encoding::for_label_no_replacement(label.as_bytes())
        .ok_or("expected a name such as utf-8, utf-16le, windows-1251, shift_jis or gbk")
}

/// A trace format.
#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Format {
    /// One key a line, numbers or any text
    #[value(alias = "txt")]
    Text,
    /// A table; the delimiter is detected
    Csv,
    /// A table separated by tabs
    Tsv,
    /// One JSON object a line
    #[value(aliases = ["ndjson", "json-lines"])]
    Jsonl,
    /// One block number a line, with * for checkpoints
    Lirs,
    /// First block, number of blocks and two ignored numbers on each line
    Arc,
    /// Big-endian 32-bit keys
    Cache2k,
    /// The 24-byte records of libCacheSim
    #[value(name = "oracleGeneral", aliases = ["oracle-general", "oracle"])]
    OracleGeneral,
    /// 64-bit keys, in either byte order
    U64,
    /// An access log with a quoted request line: Common or Combined Log Format, HAProxy, Envoy or AWS
    #[value(aliases = ["common", "combined"])]
    Clf,
    /// A W3C extended log, with a #Fields line
    W3c,
    /// The output of MONITOR, from Redis or Valkey
    #[value(alias = "monitor")]
    RedisMonitor,
    /// What a cache's recorder wrote
    Recording,
}

/// What separates the columns of a table.
#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Delimiter {
    /// A tab
    #[value(aliases = ["\t", "\\t"])]
    Tab,
    /// A semicolon
    #[value(alias = ";")]
    Semicolon,
    /// A comma
    #[value(alias = ",")]
    Comma,
    /// A vertical bar
    #[value(alias = "|")]
    Pipe,
    /// One or more spaces
    #[value(alias = " ")]
    Space,
}

impl Delimiter {
    pub(super) fn byte(self) -> u8 {
        match self {
            Self::Tab => b'\t',
            Self::Semicolon => b';',
            Self::Comma => b',',
            Self::Pipe => b'|',
            Self::Space => b' ',
        }
    }
}

/// Whether a table has a row of column names.
#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Header {
    /// A row names the columns
    Yes,
    /// Every row is a request
    No,
}

/// A column of a table or a field of a JSON object.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Column {
    /// The column with this name, in any letter case.
    Named(String),
    /// The column at this index, from 0. Users count from 1.
    At(usize),
}

impl FromStr for Column {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match (text.trim(), text.trim().parse::<usize>()) {
            ("", _) => Err("expected a column's name or number"),
            (_, Ok(number)) => number.checked_sub(1).map(Self::At).ok_or("columns are numbered from 1"),
            (name, Err(_)) => Ok(Self::Named(name.to_owned())),
        }
    }
}

impl fmt::Display for Column {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Named(name) => write!(formatter, "{name:?}"),
            Self::At(index) => write!(formatter, "{}", index + 1),
        }
    }
}
