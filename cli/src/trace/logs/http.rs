//! What an exchange in a web server's log means to a cache.

use anyhow::Result;
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use super::grammar::LineKind;
use crate::trace::field;
use crate::trace::options::InputOptions;
use crate::trace::records::Request;

/// A request and its response. What the log lacks is empty.
pub struct Exchange<'a> {
    pub host: &'a [u8],
    pub method: &'a [u8],
    /// The path and the query.
    pub target: &'a [u8],
    pub status: &'a [u8],
    pub size: &'a [u8],
}

pub struct HttpReads {
    pub has_sizes: bool,
    is_by_host: bool,
    first_host: Option<u64>,
    has_several_hosts: bool,
}

impl HttpReads {
    pub fn new(options: &InputOptions) -> Self {
        Self {
            has_sizes: !options.no_sizes,
            is_by_host: options.by_host,
            first_host: None,
            has_several_hosts: false,
        }
    }

    pub fn read(&mut self, exchange: &Exchange<'_>, batch: &mut Vec<Request>) -> Result<LineKind> {
        if !matches!(exchange.method, b"GET" | b"HEAD") {
            return Ok(LineKind::Other("neither GET nor HEAD"));
        }
        // These responses hold none of the object, or only a part.
        let is_whole = exchange.method == b"GET" && !matches!(exchange.status, b"206" | b"304");
        let size =
            self.has_sizes.then(|| if is_whole { field::size(exchange.size) } else { Ok(0) }).transpose()?;
        let host = xxh3_64(exchange.host);
        self.has_several_hosts |= *self.first_host.get_or_insert(host) != host;
        let key = if self.is_by_host {
            xxh3_64_with_seed(exchange.target, host)
        } else {
            field::key(exchange.target)
        };
        batch.push(Request { key, size });
        Ok(LineKind::Read)
    }

    pub fn layout(&self, format: &str) -> String {
        let key = if self.is_by_host { "virtual host, path and query" } else { "path and query" };
        let sizes = if self.has_sizes { ", with sizes from the bytes sent" } else { "" };
        format!("{format}: GET and HEAD, keyed by {key}{sizes}")
    }

    pub fn remark(&self) -> Option<String> {
        (self.has_several_hosts && !self.is_by_host)
            .then(|| "a path is one key on all of the log's virtual hosts; --by-host keeps them apart".into())
    }
}
