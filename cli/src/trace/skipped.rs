//! Counts the lines that give no request, and decides when too many are broken.

use anyhow::{Error, Result, bail};

use super::options::InputOptions;
use crate::output::{counted, grouped};

/// One line in this many may be broken.
const LINES_PER_BROKEN: u64 = 10;
/// In a short file a handful may be, up to one in this many.
const LINES_PER_BROKEN_IF_FEW: u64 = 5;
const FEW: u64 = 5;
/// So many broken lines at the top are taken for a program's first messages, and do not count against the format.
const START_UP_LINES: u64 = 200;
/// With this many broken lines, the rest of the input is not awaited.
const HOPELESS: u64 = 10_000;

/// What a sound line was.
pub enum LineKind {
    Read,
    /// With the reason that it gives no request.
    Other(&'static str),
}

pub struct Skipped {
    expects_other_output: bool,
    is_strict: bool,
    lines: u64,
    /// Sound lines that are not reads: how many for each reason.
    reasons: Vec<(&'static str, u64)>,
    broken: u64,
    broken_at_start_up: u64,
    first_fault: Option<String>,
}

impl Skipped {
    pub fn new(options: &InputOptions) -> Self {
        Self {
            expects_other_output: false,
            is_strict: options.strict,
            lines: 0,
            reasons: Vec::new(),
            broken: 0,
            broken_at_start_up: 0,
            first_fault: None,
        }
    }

    /// For a collector's file, which holds all that programs print.
    pub fn among_other_output(self) -> Self {
        Self { expects_other_output: true, ..self }
    }

    pub fn expects_other_output(&self) -> bool {
        self.expects_other_output
    }

    pub fn count_other_output(&mut self) {
        self.count_other("other output");
    }

    pub fn count(&mut self, line: u64, outcome: Result<LineKind>) -> Result<()> {
        if outcome.is_ok() && self.broken == self.lines && self.broken <= START_UP_LINES {
            self.broken_at_start_up = self.broken;
        }
        match outcome {
            Ok(LineKind::Read) => self.count_used(),
            Ok(LineKind::Other(reason)) => self.count_other(reason),
            Err(fault) => self.count_broken(line, &fault)?,
        }
        Ok(())
    }

    pub fn count_used(&mut self) {
        self.lines += 1;
    }

    /// The reason completes "lines skipped: ".
    pub fn count_other(&mut self, reason: &'static str) {
        self.lines += 1;
        match self.reasons.iter_mut().find(|(known, _)| *known == reason) {
            Some((_, count)) => *count += 1,
            None => self.reasons.push((reason, 1)),
        }
    }

    pub fn count_broken(&mut self, line: u64, fault: &Error) -> Result<()> {
        self.lines += 1;
        self.broken += 1;
        let first = self.first_fault.get_or_insert_with(|| format!("line {line}: {fault:#}"));
        if self.is_strict {
            bail!("{first}");
        }
        if self.broken >= HOPELESS { self.check() } else { Ok(()) }
    }

    /// Fails if so many lines are broken that the format is more likely misjudged.
    pub fn check(&self) -> Result<()> {
        let broken = self.broken - self.broken_at_start_up;
        let lines_each = if broken <= FEW { LINES_PER_BROKEN_IF_FEW } else { LINES_PER_BROKEN };
        match &self.first_fault {
            Some(first) if broken * lines_each > self.lines => bail!(
                "{first} (with {} broken among {}, too many to skip)",
                grouped(self.broken),
                counted(self.lines, "line")
            ),
            _ => Ok(()),
        }
    }

    pub fn remarks(&self) -> Vec<String> {
        let others =
            self.reasons.iter().map(|&(why, lines)| format!("{} skipped: {why}", counted(lines, "line")));
        let broken = self.first_fault.iter().map(|first| {
            format!(
                "{} skipped, which --strict would refuse; the first is {first}",
                counted(self.broken, "broken line")
            )
        });
        let remarks: Vec<_> = others.chain(broken).collect();
        if remarks.is_empty() { vec!["no line skipped".into()] } else { remarks }
    }
}
