//! Where proxies put the status and the size, around a request line in quotes.

use memchr::{memchr, memchr_iter, memmem};

use super::grammar::{until_quote, words};
use super::http::{Exchange, is_method, split_request_line};
use crate::trace::field::whole_number;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Proxy {
    Haproxy,
    LoadBalancer,
    S3,
    Envoy,
    /// It has a size only if that and the status follow the request line.
    Unknown,
}

fn is_status(word: &[u8]) -> bool {
    matches!(word, b"-" | b"-1" | b"0") || word.len() == 3 && is_number(word)
}

fn is_number(word: &[u8]) -> bool {
    whole_number(word).is_some()
}

/// The five of `0/0/1/-1/+4`.
fn is_timers(word: &[u8]) -> bool {
    memchr_iter(b'/', word).count() == 4
        && word.iter().all(|byte| byte.is_ascii_digit() || b"/+-".contains(byte))
}

/// The host without its port, and the rest, of a target that may be a whole URL.
fn split_url(target: &[u8]) -> (&[u8], &[u8]) {
    let Some(scheme) = memmem::find(target, b"://").filter(|_| !target.starts_with(b"/")) else {
        return (&[], target);
    };
    let rest = &target[scheme + 3..];
    let (host, path) = memchr(b'/', rest).map_or((rest, &b"/"[..]), |at| rest.split_at(at));
    (without_port(host), path)
}

/// One host serves the same objects on every port.
pub fn without_port(host: &[u8]) -> &[u8] {
    memchr::memrchr(b':', host).filter(|&at| is_number(&host[at + 1..])).map_or(host, |at| &host[..at])
}

impl Proxy {
    pub const KNOWN: [Self; 4] = [Self::Haproxy, Self::LoadBalancer, Self::S3, Self::Envoy];

    pub fn name(self) -> &'static str {
        match self {
            Self::Haproxy => "HAProxy's HTTP log",
            Self::LoadBalancer => "an AWS load balancer's log",
            Self::S3 => "an S3 access log",
            Self::Envoy => "Envoy's access log",
            Self::Unknown => "a log with a request line in quotes",
        }
    }

    /// Whether a quote is followed by a method, other than where nginx's error log cites a request.
    pub fn begins_request(line: &[u8]) -> bool {
        memchr_iter(b'"', line).any(|at| {
            !line[..at].ends_with(b", request: ") && words(&line[at + 1..]).next().is_some_and(is_method)
        })
    }

    pub fn parse(self, line: &[u8]) -> Option<Exchange<'_>> {
        let (before, (method, target), after) = memchr_iter(b'"', line).find_map(|at| {
            let (quoted, after) = until_quote(&line[at + 1..])?;
            // Otherwise it is a cell of a table.
            let is_word = matches!(line[..at], [] | [.., b' ' | b'=']) && matches!(after, [] | [b' ', ..]);
            Some((&line[..at], split_request_line(quoted).filter(|_| is_word)?, after))
        })?;
        let (mut host, target) = split_url(target);
        let (earlier, later) = (Vec::from_iter(words(before)), Vec::from_iter(words(after)));
        let (status, size) = match (self, &earlier[..], &later[..]) {
            (Self::Haproxy, ..) => {
                let fields =
                    earlier.windows(3).find(|fields| is_timers(fields[0]) && is_status(fields[1]))?;
                (fields[1], fields[2].strip_prefix(b"+").unwrap_or(fields[2]))
            }
            (Self::LoadBalancer, &[.., status, target_status, received, sent], _)
                if is_status(status)
                    && is_status(target_status)
                    && is_number(received)
                    && is_number(sent) =>
            {
                (status, sent)
            }
            (Self::S3, &[_, bucket, .., operation, _], &[status, _, sent, ..])
                if operation.starts_with(b"REST.") || operation.starts_with(b"WEBSITE.") =>
            {
                host = bucket;
                (status, sent)
            }
            // Flags and details come between the status and the bytes received and sent.
            (Self::Envoy, [] | [[b'[', .., b']']], &[status, flags, ref rest @ ..])
                if is_status(status) && !is_number(flags) =>
            {
                let sent = rest.windows(3).position(|three| three.iter().all(|word| is_number(word)))? + 1;
                // The last fields in quotes are the host and the upstream.
                host = without_port(after.rsplit(|&byte| byte == b'"').nth(3).unwrap_or(host));
                (status, rest[sent])
            }
            (Self::Unknown, _, &[status, size, ..]) if is_status(status) && is_number(size) => (status, size),
            (Self::Unknown, [], []) => return None,
            (Self::Unknown, ..) => (&[][..], &[][..]),
            _ => return None,
        };
        Some(Exchange { host, method, target, status, size })
    }
}
