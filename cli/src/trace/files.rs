//! The files of one trace, read one after another.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, IsTerminal, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use anyhow::{Context, Result, anyhow, ensure};

use super::detect::{self, Opened};
use super::options::{Column, Inputs};
use super::records::Records;
use super::{source, time};

pub struct Part {
    pub name: String,
    pub opened: Opened,
}

impl Part {
    pub fn from_reader(
        name: &str,
        reader: impl Read + Send + 'static,
        options: &Inputs,
        bytes_read: &Arc<AtomicU64>,
    ) -> Result<Self> {
        let opened = source::unpack(reader, Arc::clone(bytes_read))
            .and_then(|source| detect::open(name, source, options));
        Ok(Self { name: name.into(), opened: opened.map_err(|error| anyhow!("{name}: {error:#}"))? })
    }

    fn open(path: &Path, options: &Inputs, bytes_read: &Arc<AtomicU64>) -> Result<Self> {
        if path.as_os_str() == "-" {
            ensure!(
                !io::stdin().is_terminal(),
                "standard input is a terminal: name a file or pipe a trace in"
            );
            return Self::from_reader("standard input", io::stdin(), options, bytes_read);
        }
        let name = path.display().to_string();
        ensure!(!path.is_dir(), "{name}: is a directory, not a trace");
        Self::from_reader(
            &name,
            File::open(path).with_context(|| format!("{name}: cannot open"))?,
            options,
            bytes_read,
        )
    }

    pub fn layout(&self) -> String {
        let layout = self.opened.records.layout();
        if self.opened.wrappers.is_empty() {
            layout
        } else {
            format!("{layout}; after taking off {}", self.opened.wrappers.join(", then "))
        }
    }
}

/// On some systems a path such as `/dev/stdin` reopens a file where the last reader left it.
pub fn can_reopen(path: &Path) -> bool {
    path != Path::new("-")
        && !path.starts_with("/dev/fd")
        && path != Path::new("/dev/stdin")
        && path.is_file()
}

/// Only a pipe stays open, so that many files take no more memory than one.
enum Waiting {
    Open(Part),
    Closed(PathBuf),
}

pub struct Files {
    pub current: Part,
    waiting: VecDeque<Waiting>,
    options: Inputs,
    pub bytes_read: Arc<AtomicU64>,
    pub has_sizes: bool,
    cost_column: Option<Column>,
    /// Of the first file, as it was opened.
    layout: String,
    /// Of the order, and of the files that have been read. Empty for a single file.
    notes: Vec<String>,
}

impl Files {
    pub fn single(part: Part, bytes_read: Arc<AtomicU64>) -> Self {
        let (waiting, options, cost_column, notes) = Default::default();
        let (has_sizes, layout) = (part.opened.records.has_sizes(), part.layout());
        Self { current: part, waiting, options, bytes_read, has_sizes, cost_column, layout, notes }
    }

    pub fn open(options: &Inputs) -> Result<Self> {
        let bytes_read = Arc::default();
        if options.more_files.is_empty() {
            return Ok(Self::single(Part::open(&options.file, options, &bytes_read)?, bytes_read));
        }
        let (mut found, mut notes, mut has_sizes, mut first) = (Vec::new(), Vec::new(), true, None);
        for path in options.files() {
            let counter = if can_reopen(path) { Arc::default() } else { Arc::clone(&bytes_read) };
            let part = match Part::open(path, options, &counter) {
                // A log that has just been rotated.
                Err(error) if error.to_string().contains("the trace is empty") => {
                    notes.push(error.to_string());
                    continue;
                }
                part => part?,
            };
            let (name, records) = (part.name.clone(), &part.opened.records);
            ensure!(
                records.recorded_cache().is_none(),
                "{name}: a recording has keys of its own, so replay it alone"
            );
            let (first_name, is_http) = first.get_or_insert((name.clone(), records.is_http()));
            ensure!(
                *is_http == records.is_http(),
                "{name}: only one of this and {first_name} holds HTTP requests; leave one out, or pass --format"
            );
            has_sizes &= records.has_sizes();
            let start = part.opened.start;
            found.push((
                start,
                name,
                if can_reopen(path) { Waiting::Closed(path.clone()) } else { Waiting::Open(part) },
            ));
        }
        ensure!(!found.is_empty(), "{}", notes.join("; "));
        let starts = found
            .iter()
            .map(|&(start, ..)| start)
            .collect::<Option<Vec<_>>>()
            .and_then(|starts| time::comparable(&starts));
        let reason = if starts.is_some() {
            "by their first timestamps"
        } else {
            "as given, since not all have timestamps of one kind"
        };
        let mut found = Vec::from_iter(starts.unwrap_or(vec![0.0; found.len()]).into_iter().zip(found));
        found.sort_by(|(left, _), (right, _)| left.total_cmp(right));
        let (names, mut waiting): (Vec<_>, VecDeque<_>) =
            found.into_iter().map(|(_, (_, name, waiting))| (name, waiting)).unzip();
        notes.insert(0, format!("the files are read in this order, {reason}: {}", names.join(", ")));
        let current = waiting.pop_front().expect("there is a file").into_part(options, &bytes_read)?;
        let mut files =
            Self { waiting, options: options.clone(), has_sizes, notes, ..Self::single(current, bytes_read) };
        files.prepare()?;
        Ok(files)
    }

    pub fn layout(&self) -> String {
        if self.notes.is_empty() { self.current.layout() } else { self.layout.clone() }
    }

    pub fn records(&mut self) -> &mut dyn Records {
        &mut *self.current.opened.records
    }

    pub fn ignore_sizes(&mut self) {
        self.records().ignore_sizes();
        self.has_sizes &= self.records().has_sizes();
        self.layout = self.current.layout();
    }

    pub fn read_costs_from(&mut self, column: &Column) -> Result<()> {
        self.cost_column = Some(column.clone());
        self.prepare()
    }

    fn prepare(&mut self) -> Result<()> {
        let (records, name) = (&mut self.current.opened.records, &self.current.name);
        if !self.has_sizes {
            records.ignore_sizes();
        }
        self.cost_column
            .iter()
            .try_for_each(|column| records.read_costs_from(column))
            .map_err(|error| anyhow!("{name}: {error:#}"))
    }

    /// False after the last file.
    pub fn advance(&mut self) -> Result<bool> {
        let Some(next) = self.waiting.pop_front() else { return Ok(false) };
        self.notes = self.remarks();
        self.current = next.into_part(&self.options, &self.bytes_read)?;
        self.prepare().map(|()| true)
    }

    pub fn remarks(&self) -> Vec<String> {
        let Part { name, opened } = &self.current;
        if self.notes.is_empty() {
            return opened.records.remarks();
        }
        let other_layout = Some(self.current.layout())
            .filter(|layout| *layout != self.layout)
            .map(|layout| format!("read as {layout}"));
        let remarks = other_layout
            .into_iter()
            .chain(opened.records.remarks())
            .map(|remark| format!("{name}: {remark}"));
        self.notes.iter().cloned().chain(remarks).collect()
    }
}

impl Waiting {
    fn into_part(self, options: &Inputs, bytes_read: &Arc<AtomicU64>) -> Result<Part> {
        match self {
            Self::Open(part) => Ok(part),
            Self::Closed(path) => Part::open(&path, options, bytes_read),
        }
    }
}
