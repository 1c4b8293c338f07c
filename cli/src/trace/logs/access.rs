//! Access logs with a request line in quotes: the Common and Combined Log Formats, and those of proxies.

use anyhow::{Context, Result};
use memchr::{memchr, memmem, memrchr};

use super::grammar::{Grammar, LineKind, until_quote, words};
use super::http::{Exchange, HttpReads};
use super::proxies::{Proxy, without_port};
use crate::trace::field::{has_time_of_day, shown, whole_number};
use crate::trace::lines::SampleLine;
use crate::trace::options::Inputs;
use crate::trace::records::Request;

/// The client, its identity and the user. A virtual host comes before them.
const FIELDS_BEFORE_TIME: usize = 3;

/// `[host] client identity user [time] "request" status size`, and then anything.
fn parse(line: &[u8]) -> Option<Exchange<'_>> {
    // Earlier brackets may hold an IPv6 address or a process number.
    let mut brackets = memchr::memchr_iter(b']', line).scan(0, |from, end| {
        let start = memrchr(b'[', &line[*from..end]).map(|at| *from + at);
        *from = end;
        Some(start.map(|start| start..end))
    });
    let time = brackets.find_map(|span| span.filter(|span| is_time(&line[span.clone()])))?;
    let after_time = &line[time.end..];
    let (request, rest) = until_quote(&after_time[memchr(b'"', after_time)? + 1..])?;
    let mut response = words(rest);
    let status = response
        .next()
        .filter(|&status| status == b"-" || (status.len() == 3 && whole_number(status).is_some()))?;
    let size = response.next()?;

    let before: Vec<_> = words(&line[..time.start]).collect();
    let has_host = before.len() > FIELDS_BEFORE_TIME && before[before.len() - FIELDS_BEFORE_TIME] != b"-";
    let host = if has_host { before[before.len() - FIELDS_BEFORE_TIME - 1] } else { &[] };
    let host = without_port(host);

    let (method, rest) = request.split_at(memchr(b' ', request).unwrap_or(request.len()));
    // HTTP/0.9 names no protocol, and a careless client leaves spaces in the target.
    let target = rest[..memmem::rfind(rest, b" HTTP/").unwrap_or(rest.len())].trim_ascii();
    Some(Exchange { host, method, target, status, size })
}

/// Unlike an IPv6 address, a time has its date beside it.
fn is_time(text: &[u8]) -> bool {
    has_time_of_day(text) && text.iter().any(|byte| b"/- ".contains(byte))
}

fn is_request(exchange: &Exchange<'_>) -> bool {
    !exchange.target.is_empty()
        && !exchange.method.is_empty()
        && exchange.method.iter().all(u8::is_ascii_uppercase)
}

pub fn is_entry(line: &[u8]) -> bool {
    parse(line).is_some_and(|exchange| is_request(&exchange))
}

pub struct AccessLog(HttpReads, Option<Proxy>);

impl AccessLog {
    pub fn new(sample: &[SampleLine], options: &Inputs) -> Self {
        let count = |test: &dyn Fn(&[u8]) -> bool| sample.iter().filter(|line| test(&line.bytes)).count();
        let (common, any) = (count(&is_entry), count(&|line| Proxy::Unknown.parse(line).is_some()));
        // Some proxies' lines also pass for the Common Log Format, with the wrong field for the size.
        let known =
            Proxy::KNOWN.into_iter().find(|proxy| 2 * count(&|line| proxy.parse(line).is_some()) > any);
        let proxy = known.or((2 * common < any).then_some(Proxy::Unknown));
        let mut reads = HttpReads::new(options);
        if proxy == Some(Proxy::Unknown) {
            reads.has_sizes &=
                2 * count(&|line| Proxy::Unknown.parse(line).is_some_and(|found| !found.size.is_empty()))
                    > any;
        }
        Self(reads, proxy)
    }
}

impl Grammar for AccessLog {
    fn read(&mut self, line: &[u8], batch: &mut Vec<Request>) -> Result<LineKind> {
        let exchange = match self.1 {
            None => parse(line).with_context(|| {
                format!("no time in brackets, request in quotes, status and size in {}", shown(line))
            })?,
            Some(proxy) => match proxy.parse(line) {
                Some(exchange) => exchange,
                // Proxies log failed connections and changes of their own state too.
                None if Proxy::Unknown.parse(line).is_none() && !Proxy::begins_request(line) => {
                    return Ok(LineKind::Other("no request"));
                }
                None => anyhow::bail!(
                    "the request line is cut short, or its fields are not the others', in {}",
                    shown(line)
                ),
            },
        };
        if is_request(&exchange) {
            self.0.read(&exchange, batch)
        } else {
            Ok(LineKind::Other("the client sent no valid request"))
        }
    }

    fn layout(&self) -> String {
        self.0.layout(self.1.map_or("Common or Combined Log Format", Proxy::name))
    }

    fn remark(&self) -> Option<String> {
        self.0.remark()
    }

    fn has_sizes(&self) -> bool {
        self.0.has_sizes
    }

    fn ignore_sizes(&mut self) {
        self.0.has_sizes = false;
    }
}
