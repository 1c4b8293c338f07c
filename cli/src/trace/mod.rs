//! Reads a trace in any supported format as a stream of requests, in constant memory.
//!
//! Bytes pass through decompression, text decoding and unwrapping, and then the reader of one format. The start of the
//! input decides each step; where it leaves doubt, the input is refused with the flag that settles it.

mod arc;
mod binary;
mod columns;
mod detect;
mod encoding;
mod field;
mod files;
mod header;
mod jsonl;
mod lines;
mod logs;
mod options;
mod recording;
mod records;
mod request_fields;
mod rows;
mod skipped;
mod source;
mod structure;
mod table;
mod text;
mod time;
mod wrapping;

use std::io::Read;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use anyhow::{Result, anyhow, bail};

pub use arc::MAX_BLOCKS_PER_RECORD;
pub use lines::MAX_LINE_BYTES;
pub use options::{Column, Delimiter, Format, Header, InputOptions, Inputs};

pub(crate) use files::can_reopen;
use files::{Files, Part};
pub use records::{Access, Action, Cost, Reads, RecordedCache, Request};
use records::{NO_REQUESTS, Records};

use crate::distinct::DistinctKeys;
use crate::output::{counted, grouped};

/// Fewer requests than this may all differ by chance.
const MIN_RELIABLE_REQUESTS: u64 = 16;
/// Keys hardly repeat if this share of the requests is for a new one. It leaves room for the count's error.
const HARDLY_REPEATING: f64 = 0.93;

/// A trace is only a sample of its keys if this share of its later requests is still for new ones.
const STILL_GROWING: f64 = 0.05;

/// One pass over a trace. Every error begins with the trace's name.
pub struct Trace {
    name: String,
    files: Files,
    total_bytes: Option<u64>,
    requests: u64,
    keys: DistinctKeys,
    /// The distinct keys after 1, 2, 4 and so on requests.
    growth: Vec<u64>,
}

impl Trace {
    /// Opens the file that `options` names, or standard input for `-`.
    pub fn open(options: &InputOptions) -> Result<Self> {
        Self::open_all(&options.clone().into())
    }

    /// Opens several files as one trace.
    pub fn open_all(inputs: &Inputs) -> Result<Self> {
        let length = |path: &std::path::PathBuf| {
            path.metadata().ok().filter(|found| found.is_file()).map(|found| found.len())
        };
        let mut trace = Self::new(Files::open(inputs)?);
        trace.total_bytes = inputs.files().map(length).sum();
        if !inputs.more_files.is_empty() {
            trace.name += &format!(" and {}", counted(inputs.more_files.len() as u64, "other file"));
        }
        Ok(trace)
    }

    /// Reads from `reader`. `name` appears in messages, and its extension hints at the format.
    pub fn from_reader(
        name: &str,
        reader: impl Read + Send + 'static,
        options: &InputOptions,
    ) -> Result<Self> {
        let bytes_read = Arc::default();
        Ok(Self::new(Files::single(
            Part::from_reader(name, reader, &options.clone().into(), &bytes_read)?,
            bytes_read,
        )))
    }

    fn new(files: Files) -> Self {
        let (total_bytes, requests, keys, growth) = Default::default();
        Self { name: files.current.name.clone(), files, total_bytes, requests, keys, growth }
    }

    fn records(&self) -> &dyn Records {
        &*self.files.current.opened.records
    }

    /// The file's path as given, or "standard input".
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The format and columns in use, in words, so that a user can check what was detected.
    pub fn layout(&self) -> String {
        self.files.layout()
    }

    /// Whether the requests carry sizes.
    pub fn has_sizes(&self) -> bool {
        self.files.has_sizes
    }

    /// Leaves sizes unparsed, so that a bad one does no harm.
    pub fn ignore_sizes(&mut self) {
        self.files.ignore_sizes();
    }

    /// Gives each access the cost in this column or JSON field.
    pub fn read_costs_from(&mut self, column: &Column) -> Result<()> {
        self.files.read_costs_from(column)
    }

    /// What was skipped so far and why, and any warnings.
    pub fn remarks(&self) -> Vec<String> {
        self.files.remarks()
    }

    /// The cache that made the trace, if it is a recording.
    pub fn recorded_cache(&self) -> Option<RecordedCache> {
        self.records().recorded_cache()
    }

    /// About how many different keys have been requested so far.
    pub fn distinct_keys(&self) -> u64 {
        self.keys.estimate().min(self.requests)
    }

    /// Replaces the contents of `batch` with the next requests, and leaves it empty at the end.
    /// A trace without any request is an error, and so is one whose key was evidently guessed wrong.
    pub fn read_batch(&mut self, batch: &mut Vec<Request>) -> Result<()> {
        batch.clear();
        self.fill(batch, |records, batch| records.fill(batch))?;
        if !self.has_sizes() && self.records().has_sizes() {
            batch.iter_mut().for_each(|request| request.size = None);
        }
        batch.iter().for_each(|request| self.count(request.key));
        Ok(())
    }

    /// Like [`read_batch`](Self::read_batch), with costs and a recording's writes and removals.
    pub fn read_accesses(&mut self, batch: &mut Vec<Access>) -> Result<()> {
        batch.clear();
        self.fill(batch, |records, batch| records.fill_accesses(batch))?;
        batch.iter().filter(|access| access.is_request()).for_each(|access| self.count(access.key));
        Ok(())
    }

    fn count(&mut self, key: u64) {
        self.requests += 1;
        self.keys.record(key);
        if self.requests.is_power_of_two() {
            self.growth.push(self.distinct_keys());
        }
    }

    fn fill<T>(
        &mut self,
        batch: &mut Vec<T>,
        fill: impl Fn(&mut dyn Records, &mut Vec<T>) -> Result<()>,
    ) -> Result<()> {
        loop {
            fill(self.files.records(), batch)
                .map_err(|error| anyhow!("{}: {error:#}", self.files.current.name))?;
            if !batch.is_empty() {
                return Ok(());
            } else if !self.files.advance()? {
                return self.check_whole().map_err(|error| anyhow!("{}: {error:#}", self.name));
            }
        }
    }

    /// Whether new keys were still coming in the last third or more of the requests so far.
    pub(crate) fn has_unseen_keys(&self) -> bool {
        let doublings = (self.requests * 2 / 3).max(1).ilog2();
        let earlier = self.growth.get(doublings as usize).copied().unwrap_or(0);
        self.distinct_keys().saturating_sub(earlier) as f64
            > STILL_GROWING * self.requests.saturating_sub(1 << doublings) as f64
    }

    fn check_whole(&self) -> Result<()> {
        if self.requests == 0 {
            let read_as = [self.layout()].into_iter().chain(self.remarks());
            bail!("{NO_REQUESTS} (read as {})", Vec::from_iter(read_as).join("; "));
        }
        let hardly_repeats = self.distinct_keys() as f64 >= HARDLY_REPEATING * self.requests as f64;
        match self.records().doubt() {
            Some(doubt) if hardly_repeats && self.requests >= MIN_RELIABLE_REQUESTS => {
                bail!("almost no key repeats in {} requests, and {doubt}", grouped(self.requests))
            }
            _ => Ok(()),
        }
    }

    /// Bytes of the file read so far, before decompression, and its length if that is known.
    pub fn progress(&self) -> (u64, Option<u64>) {
        (self.files.bytes_read.load(Ordering::Relaxed), self.total_bytes)
    }
}
