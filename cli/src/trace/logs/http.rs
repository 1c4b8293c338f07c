//! What an exchange in a web server's log means to a cache.

use anyhow::Result;
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use super::grammar::LineKind;
use crate::trace::field;
use crate::trace::options::Inputs;
use crate::trace::records::Request;

const METHODS: [&str; 17] = [
    "GET",
    "HEAD",
    "POST",
    "PUT",
    "DELETE",
    "PATCH",
    "OPTIONS",
    "CONNECT",
    "TRACE",
    "PURGE",
    "PROPFIND",
    "PROPPATCH",
    "MKCOL",
    "COPY",
    "MOVE",
    "LOCK",
    "UNLOCK",
];

pub fn is_method(text: &[u8]) -> bool {
    METHODS.iter().any(|method| text.eq_ignore_ascii_case(method.as_bytes()))
}

/// The method and the target of `GET /path HTTP/1.1`.
pub fn split_request_line(text: &[u8]) -> Option<(&[u8], &[u8])> {
    let (method, rest) = text.split_at(memchr::memchr(b' ', text)?);
    let target = rest[..memchr::memmem::rfind(rest, b" HTTP/")?].trim_ascii();
    (!method.is_empty() && method.iter().all(u8::is_ascii_uppercase) && !target.is_empty())
        .then_some((method, target))
}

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
    pub is_by_host: bool,
    counts_all_methods: bool,
    first_host: Option<u64>,
    has_several_hosts: bool,
    lacks_a_host: bool,
}

impl HttpReads {
    pub fn new(options: &Inputs) -> Self {
        Self {
            has_sizes: !options.no_sizes,
            is_by_host: options.by_host,
            counts_all_methods: options.all_methods,
            first_host: None,
            has_several_hosts: false,
            lacks_a_host: false,
        }
    }

    pub fn read(&mut self, exchange: &Exchange<'_>, batch: &mut Vec<Request>) -> Result<LineKind> {
        let [is_get, is_head] =
            [b"GET".as_slice(), b"HEAD"].map(|name| exchange.method.eq_ignore_ascii_case(name));
        if !(is_get || is_head || self.counts_all_methods) {
            return Ok(LineKind::Other("neither GET nor HEAD, which --all-methods would count"));
        }
        // These responses hold none of the object, or only a part.
        let is_whole = !is_head && !matches!(exchange.status, b"206" | b"304");
        let size =
            self.has_sizes.then(|| if is_whole { field::size(exchange.size) } else { Ok(0) }).transpose()?;
        let host = xxh3_64(exchange.host);
        self.has_several_hosts |= *self.first_host.get_or_insert(host) != host;
        self.lacks_a_host |= exchange.host.is_empty();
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
        format!("{format}: {}, keyed by {key}{sizes}", self.methods())
    }

    pub fn methods(&self) -> &'static str {
        if self.counts_all_methods { "all methods" } else { "GET and HEAD" }
    }

    pub fn remark(&self) -> Option<String> {
        let remark = if self.is_by_host {
            self.lacks_a_host
                .then_some("--by-host takes the requests that name no host for one host of their own")
        } else {
            self.has_several_hosts
                .then_some("a path is one key on all of the log's virtual hosts; --by-host keeps them apart")
        };
        remark.map(String::from)
    }
}
