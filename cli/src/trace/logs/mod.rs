//! Servers' logs, in which only some lines are reads and a few may be broken.

mod access;
mod grammar;
mod http;
mod monitor;
mod proxies;
mod w3c;

use anyhow::{Result, anyhow};

use super::lines::{Line, Lines, SampleLine};
use super::options::{Format, Inputs};
use super::records::{BATCH_LEN, Records, Request};
use super::skipped::Skipped;
use super::time::{self, Time};
use grammar::Grammar;
pub use http::{Exchange, HttpReads, is_method, split_request_line};
use proxies::Proxy;
pub use w3c::is_fields_directive;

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

pub fn has_request_line(line: &[u8]) -> bool {
    access::is_entry(line) || Proxy::Unknown.parse(line).is_some()
}

pub fn is_entry(line: &[u8]) -> bool {
    has_request_line(line) || monitor::is_command(line)
}

pub fn open(
    format: Format,
    lines: Lines,
    sample: &[SampleLine],
    skipped: Skipped,
    options: &Inputs,
) -> Box<dyn Records> {
    let grammar: Box<dyn Grammar> = match format {
        Format::W3c => Box::new(w3c::ExtendedLog::new(options)),
        Format::RedisMonitor => Box::new(monitor::Monitor),
        _ => Box::new(access::AccessLog::new(sample, options)),
    };
    let time_of = |line: &SampleLine| match format {
        Format::RedisMonitor => time::of_field("time", grammar::words(&line.bytes).next()?),
        _ => time::find(&line.bytes),
    };
    Box::new(Log { lines, grammar, skipped, format, start: sample.iter().find_map(time_of) })
}

struct Log {
    lines: Lines,
    grammar: Box<dyn Grammar>,
    skipped: Skipped,
    format: Format,
    start: Option<Time>,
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
                Err(_) if self.skipped.expects_other_output() && !Proxy::begins_request(bytes) => {
                    self.skipped.count_other_output()
                }
                outcome => self.skipped.count(number, outcome)?,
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

    fn start(&self) -> Option<Time> {
        self.start
    }

    fn is_http(&self) -> bool {
        self.format != Format::RedisMonitor
    }

    fn has_sizes(&self) -> bool {
        self.grammar.has_sizes()
    }

    fn ignore_sizes(&mut self) {
        self.grammar.ignore_sizes();
    }
}
