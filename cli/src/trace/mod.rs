//! Reads a trace in any supported format as a stream of requests, in constant memory.
//!
//! Bytes pass through decompression, then text decoding, then the reader of one format. The start of the
//! input decides each step; where it leaves doubt, the input is refused with the flag that settles it.

mod arc;
mod binary;
mod columns;
mod detect;
mod encoding;
mod field;
mod header;
mod jsonl;
mod lines;
mod logs;
mod options;
mod recording;
mod records;
mod rows;
mod skipped;
mod source;
mod structure;
mod table;
mod text;

use std::fs::File;
use std::io::{self, IsTerminal, Read};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use anyhow::{Context, Result, bail, ensure};

pub use arc::MAX_BLOCKS_PER_RECORD;
pub use lines::MAX_LINE_BYTES;
pub use options::{Column, Delimiter, Format, Header, InputOptions};

pub use records::{Access, Action, Cost, Reads, RecordedCache, Request};
use records::{NO_REQUESTS, Records};

use crate::distinct::DistinctKeys;
use crate::output::grouped;

/// Fewer requests than this may all differ by chance.
const MIN_RELIABLE_REQUESTS: u64 = 16;
/// Keys hardly repeat if this share of the requests is for a new one. It leaves room for the count's error.
const HARDLY_REPEATING: f64 = 0.93;

/// One pass over a trace. Every error begins with the trace's name.
pub struct Trace {
    name: String,
    records: Box<dyn Records>,
    bytes_read: Arc<AtomicU64>,
    total_bytes: Option<u64>,
    requests: u64,
    keys: DistinctKeys,
}

impl Trace {
    /// Opens the file that `options` names, or standard input for `-`.
    pub fn open(options: &InputOptions) -> Result<Self> {
        if options.file.as_os_str() == "-" {
            ensure!(
                !io::stdin().is_terminal(),
                "standard input is a terminal: name a file or pipe a trace in"
            );
            return Self::from_reader("standard input", io::stdin(), options);
        }
        let name = options.file.display().to_string();
        let cannot_open = || format!("{name}: cannot open");
        let metadata = options.file.metadata().with_context(cannot_open)?;
        ensure!(!metadata.is_dir(), "{name}: is a directory, not a trace");
        let file = File::open(&options.file).with_context(cannot_open)?;
        let total_bytes = metadata.is_file().then_some(metadata.len());
        Ok(Self { total_bytes, ..Self::from_reader(&name, file, options)? })
    }

    /// Reads from `reader`. `name` appears in messages, and its extension hints at the format.
    pub fn from_reader(
        name: &str,
        reader: impl Read + Send + 'static,
        options: &InputOptions,
    ) -> Result<Self> {
        let bytes_read = Arc::default();
        let records = source::unpack(reader, Arc::clone(&bytes_read))
            .and_then(|source| detect::open(name, source, options))
            .or_else(|error| bail!("{name}: {error:#}"))?;
        Ok(Self {
            name: name.to_owned(),
            records,
            bytes_read,
            total_bytes: None,
            requests: 0,
            keys: DistinctKeys::default(),
        })
    }

    /// The file's path as given, or "standard input".
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The format and columns in use, in words, so that a user can check what was detected.
    pub fn layout(&self) -> String {
        self.records.layout()
    }

    /// Whether the requests carry sizes.
    pub fn has_sizes(&self) -> bool {
        self.records.has_sizes()
    }

    /// Leaves sizes unparsed, so that a bad one does no harm.
    pub fn ignore_sizes(&mut self) {
        self.records.ignore_sizes();
    }

    /// Gives each access the cost in this column or JSON field.
    pub fn read_costs_from(&mut self, column: &Column) -> Result<()> {
        self.records.read_costs_from(column).or_else(|error| bail!("{}: {error:#}", self.name))
    }

    /// What was skipped so far and why, and any warnings.
    pub fn remarks(&self) -> Vec<String> {
        self.records.remarks()
    }

    /// The cache that made the trace, if it is a recording.
    pub fn recorded_cache(&self) -> Option<RecordedCache> {
        self.records.recorded_cache()
    }

    /// About how many different keys have been requested so far.
    pub fn distinct_keys(&self) -> u64 {
        self.keys.estimate().min(self.requests)
    }

    /// Replaces the contents of `batch` with the next requests, and leaves it empty at the end.
    /// A trace without any request is an error, and so is one whose key was evidently guessed wrong.
    pub fn read_batch(&mut self, batch: &mut Vec<Request>) -> Result<()> {
        batch.clear();
        let outcome = self.records.fill(batch);
        batch.iter().for_each(|request| self.count(request.key));
        self.conclude(outcome, batch)
    }

    /// Like [`read_batch`](Self::read_batch), with costs and a recording's writes and removals.
    pub fn read_accesses(&mut self, batch: &mut Vec<Access>) -> Result<()> {
        batch.clear();
        let outcome = self.records.fill_accesses(batch);
        batch.iter().filter(|access| access.is_request()).for_each(|access| self.count(access.key));
        self.conclude(outcome, batch)
    }

    fn count(&mut self, key: u64) {
        self.requests += 1;
        self.keys.record(key);
    }

    fn conclude<T>(&self, outcome: Result<()>, batch: &[T]) -> Result<()> {
        let outcome = outcome.and_then(|()| if batch.is_empty() { self.check_whole() } else { Ok(()) });
        outcome.or_else(|error| bail!("{}: {error:#}", self.name))
    }

    fn check_whole(&self) -> Result<()> {
        if self.requests == 0 {
            let read_as = [self.layout()].into_iter().chain(self.remarks());
            bail!("{NO_REQUESTS} (read as {})", Vec::from_iter(read_as).join("; "));
        }
        let hardly_repeats = self.distinct_keys() as f64 >= HARDLY_REPEATING * self.requests as f64;
        match self.records.doubt() {
            Some(doubt) if hardly_repeats && self.requests >= MIN_RELIABLE_REQUESTS => {
                bail!("almost no key repeats in {} requests, and {doubt}", grouped(self.requests))
            }
            _ => Ok(()),
        }
    }

    /// Bytes of the file read so far, before decompression, and its length if that is known.
    pub fn progress(&self) -> (u64, Option<u64>) {
        (self.bytes_read.load(Ordering::Relaxed), self.total_bytes)
    }
}
