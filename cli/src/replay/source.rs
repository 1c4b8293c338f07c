//! The accesses to replay. A trace that must be read twice is reopened, or copied if it is a pipe.

use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, Read, Seek, Write};

use anyhow::{Context, Result, ensure};

use super::capacity::Unit;
use crate::output::Progress;
use crate::trace::{Access, Action, Column, Inputs, Trace, can_reopen};

const SPOOL_BATCH: usize = 4096;
const SPOOL_FAILED: &str =
    "cannot keep the piped trace in a temporary file; give --capacity, which needs none";

pub struct Source<'a> {
    input: &'a Inputs,
    costs: Option<&'a Column>,
    pub trace: Trace,
    /// Once the trace has been read: each key and cost, eight bytes apiece. An unknown cost is NaN.
    spool: Option<BufReader<File>>,
    progress: Option<Progress>,
}

impl<'a> Source<'a> {
    pub fn open(input: &'a Inputs, costs: Option<&'a Column>) -> Result<Self> {
        let mut trace = Trace::open_all(input)?;
        costs.map_or(Ok(()), |column| trace.read_costs_from(column))?;
        Ok(Self { input, costs, trace, spool: None, progress: None })
    }

    /// Makes sure that there are sizes if the unit needs them, and otherwise leaves them unparsed.
    pub fn prepare_for(&mut self, unit: Unit) -> Result<()> {
        if unit == Unit::Entries {
            self.trace.ignore_sizes();
        }
        ensure!(
            unit == Unit::Entries || self.trace.has_sizes(),
            "{}: a capacity in bytes needs sizes; in a table, name their column with --size-column, or count entries",
            self.trace.name()
        );
        Ok(())
    }

    /// Reads the whole trace to estimate how many distinct keys it has, and goes back to its start.
    pub fn count_keys(&mut self) -> Result<u64> {
        self.trace.ignore_sizes();
        let spool = (!self.input.files().all(|path| can_reopen(path))).then(tempfile::tempfile).transpose();
        let mut spool = spool.context(SPOOL_FAILED)?.map(BufWriter::new);
        ensure!(
            spool.is_none() || self.trace.recorded_cache().is_none(),
            "{}: the recorded cache had no limit; give --capacity, or name a file",
            self.trace.name()
        );
        let mut batch = Vec::new();
        loop {
            self.read_trace("counting keys", &mut batch)?;
            if batch.is_empty() {
                break;
            }
            if let Some(spool) = &mut spool {
                for access in &batch {
                    let words = [access.key.to_le_bytes(), access.cost.unwrap_or(f64::NAN).to_le_bytes()];
                    spool.write_all(words.as_flattened()).context(SPOOL_FAILED)?;
                }
            }
        }
        let keys = self.trace.distinct_keys();
        self.progress = None;
        match spool {
            None => *self = Self::open(self.input, self.costs)?,
            Some(spool) => {
                let (spool, bytes) = rewind(spool).context(SPOOL_FAILED)?;
                (self.spool, self.progress) = (Some(spool), Some(Progress::new("replaying", Some(bytes))));
            }
        }
        Ok(keys)
    }

    /// Refills the batch, or leaves it empty at the end.
    pub fn read_batch(&mut self, batch: &mut Vec<Access>) -> Result<()> {
        let Some(spool) = &mut self.spool else { return self.read_trace("replaying", batch) };
        let bytes = read_spool(spool, batch).context(SPOOL_FAILED)?;
        self.progress.as_ref().inspect(|progress| progress.advance(bytes));
        Ok(())
    }

    fn read_trace(&mut self, activity: &str, batch: &mut Vec<Access>) -> Result<()> {
        self.trace.read_accesses(batch)?;
        let (done, total) = self.trace.progress();
        self.progress.get_or_insert_with(|| Progress::new(activity, total)).set(done);
        Ok(())
    }

    /// Also takes the progress bar down.
    pub fn into_trace(self) -> Trace {
        self.trace
    }
}

/// The file from its start, and its length.
fn rewind(spool: BufWriter<File>) -> io::Result<(BufReader<File>, u64)> {
    let mut file = spool.into_inner()?;
    let bytes = file.stream_position()?;
    file.rewind()?;
    Ok((BufReader::new(file), bytes))
}

/// Returns the bytes read.
fn read_spool(spool: &mut BufReader<File>, batch: &mut Vec<Access>) -> io::Result<u64> {
    batch.clear();
    let mut words = [[0; 8]; 2];
    while batch.len() < SPOOL_BATCH && !spool.fill_buf()?.is_empty() {
        spool.read_exact(words.as_flattened_mut())?;
        let cost = Some(f64::from_le_bytes(words[1])).filter(|cost| !cost.is_nan());
        batch.push(Access { cost, ..Access::plain(u64::from_le_bytes(words[0]), Action::GetOrInsert) });
    }
    Ok((batch.len() * size_of_val(&words)) as u64)
}
