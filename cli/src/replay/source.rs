//! The requests to replay. A trace that must be read twice is reopened, or copied if it is a pipe.

use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, Read, Seek, Write};
use std::iter;
use std::path::Path;

use anyhow::{Context, Result};

use super::distinct::DistinctKeys;
use crate::output::Progress;
use crate::trace::{Column, Cost, InputOptions, Request, Trace};

const SPOOL_BATCH: usize = 4096;
const SPOOL_FAILED: &str =
    "cannot keep the piped trace in a temporary file; give --capacity, which needs none";

/// A request, with what it costs if it misses.
#[derive(Clone, Copy)]
pub struct Access {
    pub key: u64,
    /// 0 in a trace without sizes.
    pub size: u64,
    pub cost: Cost,
}

pub struct Source {
    name: String,
    origin: Origin,
    progress: Progress,
}

enum Origin {
    Trace {
        trace: Box<Trace>,
        requests: Vec<Request>,
    },
    /// Each key and cost, eight bytes apiece. An unknown cost is NaN.
    Spool {
        keys: BufReader<File>,
        replayed: u64,
    },
}

impl Source {
    pub fn open(input: &InputOptions, costs: Option<&Column>) -> Result<Self> {
        Self::open_for("replaying", input, costs)
    }

    fn open_for(activity: &'static str, input: &InputOptions, costs: Option<&Column>) -> Result<Self> {
        let mut trace = Trace::open(input)?;
        costs.map_or(Ok(()), |column| trace.read_costs_from(column))?;
        let progress = Progress::new(activity, trace.progress().1);
        Ok(Self {
            name: trace.name().into(),
            origin: Origin::Trace { trace: Box::new(trace), requests: Vec::new() },
            progress,
        })
    }

    /// Reads the whole trace. Returns it from its start again, and about how many distinct keys it has.
    pub fn survey(input: &InputOptions, costs: Option<&Column>) -> Result<(Self, u64)> {
        let mut first_pass = Self::open_for("counting keys", input, costs)?;
        let spool = (!can_reopen(&input.file)).then(tempfile::tempfile).transpose();
        let mut spool = spool.context(SPOOL_FAILED)?.map(BufWriter::new);
        let (mut distinct, mut batch, mut requests) = (DistinctKeys::default(), Vec::new(), 0);
        loop {
            first_pass.read_batch(&mut batch)?;
            if batch.is_empty() {
                break;
            }
            requests += batch.len() as u64;
            for request in &batch {
                distinct.record(request.key);
                if let Some(spool) = &mut spool {
                    let words = [request.key.to_le_bytes(), request.cost.unwrap_or(f64::NAN).to_le_bytes()];
                    spool.write_all(words.as_flattened()).context(SPOOL_FAILED)?;
                }
            }
        }
        let name = first_pass.into_name();
        let source = match spool {
            None => Self::open(input, costs)?,
            Some(spool) => Self {
                name,
                origin: Origin::Spool { keys: rewind(spool).context(SPOOL_FAILED)?, replayed: 0 },
                progress: Progress::new("replaying", Some(requests)),
            },
        };
        Ok((source, distinct.estimate()))
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    /// Also takes the progress bar down.
    pub fn into_name(self) -> String {
        self.name
    }

    pub fn has_sizes(&self) -> bool {
        matches!(&self.origin, Origin::Trace { trace, .. } if trace.has_sizes())
    }

    /// Refills the batch, or leaves it empty at the end.
    pub fn read_batch(&mut self, batch: &mut Vec<Access>) -> Result<()> {
        let position = match &mut self.origin {
            Origin::Trace { trace, requests } => {
                trace.read_batch(requests)?;
                let costs = trace.costs().iter().copied().chain(iter::repeat(None));
                let access =
                    |(&Request { key, size }, cost)| Access { key, size: size.unwrap_or_default(), cost };
                batch.clear();
                batch.extend(requests.iter().zip(costs).map(access));
                trace.progress().0
            }
            Origin::Spool { keys, replayed } => {
                read_keys(keys, batch).context(SPOOL_FAILED)?;
                *replayed += batch.len() as u64;
                *replayed
            }
        };
        self.progress.set(position);
        Ok(())
    }
}

/// On some systems a path such as `/dev/stdin` reopens a file where the last reader left it.
fn can_reopen(path: &Path) -> bool {
    path != Path::new("-")
        && !path.starts_with("/dev/fd")
        && path != Path::new("/dev/stdin")
        && path.is_file()
}

fn rewind(spool: BufWriter<File>) -> io::Result<BufReader<File>> {
    let mut file = spool.into_inner()?;
    file.rewind()?;
    Ok(BufReader::new(file))
}

fn read_keys(keys: &mut BufReader<File>, batch: &mut Vec<Access>) -> io::Result<()> {
    batch.clear();
    while batch.len() < SPOOL_BATCH && !keys.fill_buf()?.is_empty() {
        let mut words = [[0; 8]; 2];
        keys.read_exact(words.as_flattened_mut())?;
        let cost = Some(f64::from_le_bytes(words[1])).filter(|cost| !cost.is_nan());
        batch.push(Access { key: u64::from_le_bytes(words[0]), size: 0, cost });
    }
    Ok(())
}
