//! The W3C Extended Log File Format, as IIS and content delivery networks write it.

use anyhow::{Context, Result, ensure};

use super::grammar::{Grammar, LineKind, words};
use super::http::{Exchange, HttpReads};
use crate::trace::options::Inputs;
use crate::trace::records::Request;

const FIELDS: &[u8] = b"#Fields:";

fn names_in(line: &[u8]) -> Option<&[u8]> {
    line.split_at_checked(FIELDS.len())
        .filter(|(start, _)| start.eq_ignore_ascii_case(FIELDS))
        .map(|(_, names)| names)
}

pub fn is_fields_directive(line: &[u8]) -> bool {
    names_in(line).is_some_and(|names| Columns::named(names).is_ok())
}

/// Where the last `#Fields` line put what matters.
struct Columns {
    count: usize,
    target: usize,
    query: Option<usize>,
    host: Option<usize>,
    method: Option<usize>,
    status: Option<usize>,
    size: Option<usize>,
}

impl Columns {
    fn named(names: &[u8]) -> Result<Self> {
        let find = |wanted: &[&str]| {
            wanted
                .iter()
                .find_map(|wanted| words(names).position(|name| name.eq_ignore_ascii_case(wanted.as_bytes())))
        };
        let whole = find(&["cs-uri", "uri"]);
        Ok(Self {
            count: words(names).count(),
            target: whole
                .or_else(|| find(&["cs-uri-stem", "uri-stem", "cs-uri-path"]))
                .context("#Fields names neither cs-uri nor cs-uri-stem")?,
            query: find(&["cs-uri-query", "uri-query"]).filter(|_| whole.is_none()),
            host: find(&["x-host-header", "cs-host", "cs(host)"]),
            method: find(&["cs-method", "method"]),
            status: find(&["sc-status", "status"]),
            size: find(&["sc-bytes", "bytes"]),
        })
    }
}

/// Splits at white space outside quotes. A quote inside quotes is doubled.
fn split(mut line: &[u8]) -> Vec<&[u8]> {
    let mut fields = Vec::new();
    while let Some(&first) = line.first() {
        let mut is_quoted = false;
        let end = line.iter().position(|&byte| {
            is_quoted ^= first == b'"' && byte == b'"';
            !is_quoted && byte.is_ascii_whitespace()
        });
        let (field, rest) = line.split_at(end.unwrap_or(line.len()));
        fields.push(field);
        line = rest.trim_ascii_start();
    }
    fields
}

pub struct ExtendedLog {
    columns: Option<Columns>,
    reads: HttpReads,
    target: Vec<u8>,
}

impl ExtendedLog {
    pub fn new(options: &Inputs) -> Self {
        Self { columns: None, reads: HttpReads::new(options), target: Vec::new() }
    }
}

impl Grammar for ExtendedLog {
    fn read(&mut self, line: &[u8], batch: &mut Vec<Request>) -> Result<LineKind> {
        if let Some(names) = names_in(line) {
            // The old columns must not outlive a directive that fails.
            self.columns = None;
            self.columns = Some(Columns::named(names)?);
        }
        if line.starts_with(b"#") {
            return Ok(LineKind::Other("directives"));
        }
        let columns = self.columns.as_ref().context("an entry with no usable #Fields line above it")?;
        // Servers that separate by tabs leave spaces unquoted.
        let mut fields: Vec<_> = line.split(|&byte| byte == b'\t').collect();
        if fields.len() != columns.count {
            fields = split(line);
        }
        ensure!(
            fields.len() == columns.count,
            "{} fields where #Fields names {}",
            fields.len(),
            columns.count
        );
        let field = |index: Option<usize>| match index.map(|index| fields[index].trim_ascii()) {
            None | Some(b"-" | b"\"-\"") => &[][..],
            Some([b'"', text @ .., b'"'] | text) => text,
        };
        self.target.clear();
        self.target.extend(field(Some(columns.target)));
        if self.target.is_empty() {
            return Ok(LineKind::Other("the client sent no valid request"));
        }
        if let query @ [first, ..] = field(columns.query) {
            self.target.extend((*first != b'?').then_some(b'?'));
            self.target.extend(query);
        }
        let exchange = Exchange {
            host: field(columns.host),
            method: if columns.method.is_some() { field(columns.method) } else { b"GET" },
            target: &self.target,
            status: field(columns.status),
            size: field(columns.size),
        };
        self.reads.read(&exchange, batch)
    }

    fn layout(&self) -> String {
        self.reads.layout("W3C extended log")
    }

    fn remark(&self) -> Option<String> {
        let lacks_method = self.columns.as_ref().is_some_and(|columns| columns.method.is_none());
        lacks_method
            .then(|| "#Fields has no cs-method, so every entry counts as a GET".into())
            .or_else(|| self.reads.remark())
    }

    fn has_sizes(&self) -> bool {
        self.reads.has_sizes
    }

    fn ignore_sizes(&mut self) {
        self.reads.has_sizes = false;
    }
}
