//! Servers' logs, in which only some lines are reads and a few may be broken.

mod access;
mod grammar;
mod http;
mod monitor;
mod w3c;

use anyhow::{Result, anyhow};

use super::lines::{Line, Lines, SampleLine};
use super::options::{Format, InputOptions};
use super::records::{BATCH_LEN, Records, Request};
use super::skipped::Skipped;
use grammar::{Grammar, LineKind};

/// The log format that the first lines are in.
pub fn detect(sample: &[SampleLine]) -> Option<Format> {
    // Servers write other things to the same file, such as their messages at start-up.
    let many =
        |test: fn(&[u8]) -> bool| 3 * sample.iter().filter(|line| test(&line.bytes)).count() > sample.len();
    if sample.iter().any(|line| w3c::is_fields_directive(&line.bytes)) {
        Some(Format::W3c)
    } else if many(monitor::is_command) {
        Some(Format::RedisMonitor)
    } else {
        many(access::is_entry).then_some(Format::Clf)
    }
}

pub fn open(format: Format, lines: Lines, options: &InputOptions) -> Box<dyn Records> {
    let grammar: Box<dyn Grammar> = match format {
        Format::W3c => Box::new(w3c::ExtendedLog::new(options)),
        Format::RedisMonitor => Box::new(monitor::Monitor),
        _ => Box::new(access::AccessLog::new(options)),
    };
    Box::new(Log { lines, grammar, skipped: Skipped::new(options) })
}

struct Log {
    lines: Lines,
    grammar: Box<dyn Grammar>,
    skipped: Skipped,
}

impl Records for Log {
    fn fill(&mut self, batch: &mut Vec<Request>) -> Result<()> {
        while batch.len() < BATCH_LEN {
            let Some(Line { number, bytes }) = self.lines.next_line_with_nul()? else {
                return self.skipped.check();
            };
            let outcome = match bytes.trim_ascii() {
                [] => continue,
                // A crash leaves these where the file had grown but was not yet written.
                line if line.contains(&0) => Err(anyhow!("a NUL byte")),
                line => self.grammar.read(line, batch),
            };
            match outcome {
                Ok(LineKind::Read) => self.skipped.count_used(),
                Ok(LineKind::Other(reason)) => self.skipped.count_other(reason),
                Err(fault) => self.skipped.count_broken(number, &fault)?,
            }
        }
        Ok(())
    }

    fn layout(&self) -> String {
        self.grammar.layout()
    }

    fn remarks(&self) -> Vec<String> {
        self.skipped.remarks().into_iter().chain(self.grammar.remark()).collect()
    }

    fn has_sizes(&self) -> bool {
        self.grammar.has_sizes()
    }

    fn ignore_sizes(&mut self) {
        self.grammar.ignore_sizes();
    }
}
