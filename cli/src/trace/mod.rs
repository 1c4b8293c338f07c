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
mod options;
mod rows;
mod source;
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

const BATCH_LEN: usize = 8192;
const NO_REQUESTS: &str = "the trace is empty: it holds no requests";

/// One access to the cache.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Request {
    /// A plain decimal number keeps its value; other text is hashed with a fixed seed.
    pub key: u64,
    /// The object's size in bytes, in every request of a trace that has sizes.
    pub size: Option<u64>,
}

/// What a request costs if it misses, in any unit. `None` if the trace leaves it blank.
pub type Cost = Option<f64>;

/// The reader of one format.
trait Records: Send {
    /// Appends requests until `batch` holds `BATCH_LEN` or the input ends.
    fn fill(&mut self, batch: &mut Vec<Request>) -> Result<()>;

    /// Says how the input is being read.
    fn layout(&self) -> String;

    fn has_sizes(&self) -> bool {
        false
    }

    fn read_costs_from(&mut self, _: &Column) -> Result<()> {
        bail!("--cost-column needs a table or JSON Lines; if this is a table, pass --key-column too")
    }

    /// The costs of the requests that the last `fill` appended.
    fn costs(&self) -> &[Cost] {
        &[]
    }
}

/// One pass over a trace. Every error begins with the trace's name.
pub struct Trace {
    name: String,
    records: Box<dyn Records>,
    bytes_read: Arc<AtomicU64>,
    total_bytes: Option<u64>,
    has_requests: bool,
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
        Ok(Self { name: name.to_owned(), records, bytes_read, total_bytes: None, has_requests: false })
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

    /// Has [`costs`](Self::costs) give this column or JSON field.
    pub fn read_costs_from(&mut self, column: &Column) -> Result<()> {
        self.records.read_costs_from(column).or_else(|error| bail!("{}: {error:#}", self.name))
    }

    /// One for each request of the last batch, if a column of costs has been chosen.
    pub fn costs(&self) -> &[Cost] {
        self.records.costs()
    }

    /// Replaces the contents of `batch` with the next requests, and leaves it empty at the end.
    /// A trace without any request is an error.
    pub fn read_batch(&mut self, batch: &mut Vec<Request>) -> Result<()> {
        batch.clear();
        self.records.fill(batch).or_else(|error| bail!("{}: {error:#}", self.name))?;
        self.has_requests |= !batch.is_empty();
        ensure!(self.has_requests, "{}: {NO_REQUESTS}", self.name);
        Ok(())
    }

    /// Bytes of the file read so far, before decompression, and its length if that is known.
    pub fn progress(&self) -> (u64, Option<u64>) {
        (self.bytes_read.load(Ordering::Relaxed), self.total_bytes)
    }
}
