//! Finds an HTTP request among the fields of a table or of JSON objects, by their names and first values.

use std::net::IpAddr;

use anyhow::{Result, bail};

use super::columns::{self, plain};
use super::logs::{Exchange, HttpReads, is_method, split_request_line};
use super::options::{Column, Inputs};
use super::records::Request;
use super::skipped::LineKind;

// Each list has the surest name first. A name may span the levels of nested objects.
const TARGETS: &[&str] = &[
    "clientrequesturi",
    "requesturi",
    "requesturl",
    "originalurl",
    "urloriginal",
    "urlfull",
    "fullurl",
    "httptarget",
    "requesttarget",
    "httpurl",
    "httpuri",
    "requrl",
    "requri",
    "csuri",
    "uri",
    "url",
    "clientrequestpath",
    "requestpath",
    "urlpath",
    "httppath",
    "reqpath",
    "uripath",
    "csuristem",
    "request",
    "path",
    "target",
];
const QUERIES: &[&str] =
    &["querystring", "urlquery", "csuriquery", "rawquery", "requestquery", "args", "query"];
const HOSTS: &[&str] = &[
    "clientrequesthost",
    "requesthost",
    "httphost",
    "reqhost",
    "headershost",
    "authority",
    "urldomain",
    "vhost",
    "cshost",
    "servername",
    "host",
];
const STATUSES: &[&str] = &[
    "edgeresponsestatus",
    "downstreamstatus",
    "responsestatus",
    "statuscode",
    "responsecode",
    "httpstatus",
    "scstatus",
    "status",
];
const SIZES: &[&str] = &[
    "bodybytessent",
    "edgeresponsebodybytes",
    "responsebodybytes",
    "responsebodysize",
    "downstreamcontentsize",
    "edgeresponsebytes",
    "responsesize",
    "responsebytes",
    "responselength",
    "responsecontentlength",
    "respsize",
    "bytessent",
    "sentbytes",
    "bytesout",
    "byteswritten",
    "scbytes",
    "bodybytes",
    "size",
    "bytes",
    "contentlength",
];
/// Objects that describe something else than the client's request and its response.
const OTHER_OBJECTS: &[&str] = &["upstream", "kubernetes", "file", "agent", "referer", "referrer", "tls"];
const REQUEST_OBJECTS: &[&str] = &["request", "req"];
/// Vector and Logstash add these, and put their own machine in `host`.
const COLLECTOR_FIELDS: &[&str] = &["sourcetype", "@version"];
/// Beside these, `get` is a cache's operation and no HTTP method.
const CACHE_OPERATIONS: &[&str] = &["set", "mset", "mget", "gets", "del", "add", "incr", "insert", "remove"];

/// A column, or a field of a JSON object.
pub struct Field {
    /// With those of the objects around it, apart by dots. Empty in a table without a header.
    pub name: String,
    /// Some of the first that are not blank.
    pub values: Vec<Vec<u8>>,
}

impl Field {
    fn levels(&self) -> Vec<String> {
        self.name.split('.').map(|level| plain(level.as_bytes()).replace([':', '(', ')', '$'], "")).collect()
    }

    fn rank(&self, names: &[&str]) -> Option<(usize, usize)> {
        let levels = self.levels();
        let rank = |start| names.iter().position(|name| *name == levels[start..].concat());
        let is_other = levels[..levels.len() - 1].iter().any(|level| OTHER_OBJECTS.contains(&level.as_str()));
        Some(((0..levels.len()).filter_map(rank).min().filter(|_| !is_other)?, levels.len()))
    }

    /// Scanners send nonsense too.
    fn is_mostly(&self, test: impl Fn(&[u8]) -> bool) -> bool {
        5 * self.values.iter().filter(|value| test(value)).count() > 4 * self.values.len()
    }

    fn holds_methods(&self) -> bool {
        let is_operation = |value: &Vec<u8>| CACHE_OPERATIONS.contains(&plain(value).as_str());
        self.is_mostly(is_method) && !self.values.iter().any(is_operation)
    }

    /// A bare `host` is also what Fluentd calls the client, and other collectors their machine.
    fn may_be_virtual_host(&self, fields: &[Self]) -> bool {
        let is_address = |value: &[u8]| String::from_utf8_lossy(value).parse::<IpAddr>().is_ok();
        let is_collected = fields.iter().any(|field| field.rank(COLLECTOR_FIELDS).is_some());
        self.levels() != ["host"] || !(is_collected || self.is_mostly(is_address))
    }

    fn holds_paths(&self) -> bool {
        self.is_mostly(|value| {
            value.starts_with(b"/") || value.starts_with(b"http://") || value.starts_with(b"https://")
        })
    }
}

/// The best-named fields that pass the test. There are several only if they are named alike.
fn best(fields: &[Field], names: &[&str], test: impl Fn(&Field) -> bool) -> Vec<usize> {
    let ranks = Vec::from_iter(fields.iter().map(|field| field.rank(names).filter(|_| test(field))));
    let least = ranks.iter().flatten().min();
    (0..fields.len()).filter(|&index| least.is_some() && ranks[index].as_ref() == least).collect()
}

/// The key and the size that options or plainer rules have chosen, by index.
#[derive(Clone, Copy, Default)]
pub struct Chosen {
    pub key: Option<usize>,
    pub size: Option<usize>,
}

/// Where the parts of a request are, by index.
pub struct RequestFields {
    /// `None` if the target's field holds the whole request line.
    method: Option<usize>,
    target: usize,
    query: Option<usize>,
    host: Option<usize>,
    status: Option<usize>,
    size: Option<usize>,
    /// The size is taken as it stands, even for a response that is not whole.
    trusts_size: bool,
    names: Vec<Column>,
    pub reads: HttpReads,
    joined_target: Vec<u8>,
}

impl RequestFields {
    /// `None` if the key is not a request's path, or no field holds its method.
    pub fn find(fields: &[Field], chosen: Chosen, options: &Inputs) -> Result<Option<Self>> {
        let methods =
            (0..fields.len()).filter(|&index| Some(index) != chosen.key && fields[index].holds_methods());
        let method = methods.min_by_key(|&index| {
            (!plain(fields[index].name.as_bytes()).ends_with("method"), fields[index].levels().len())
        });
        let line =
            fields.iter().position(|field| field.is_mostly(|value| split_request_line(value).is_some()));
        let targets = best(fields, TARGETS, Field::holds_paths);
        let is_target = |key: &Field| {
            let may_be = targets.is_empty()
                && !columns::is_sure_key_name(key.name.as_bytes())
                && !key.levels().iter().any(|level| level.contains("refer"));
            key.rank(TARGETS).is_some() || may_be && key.holds_paths()
        };
        let is_settled = options.key_column.is_some()
            || chosen.key.is_some_and(|key| columns::is_sure_key_name(fields[key].name.as_bytes()));
        let key = chosen.key.filter(|&key| is_target(&fields[key]));
        let (method, target) = match (method, key, &targets[..], line) {
            (Some(method), Some(key), ..) if is_settled => (Some(method), key),
            _ if is_settled => return Ok(None),
            // It is what the client sent, where a field beside it may be rewritten or lack the query.
            (.., Some(line)) => (None, line),
            (Some(method), _, &[target], _) | (Some(method), Some(target), ..) => (Some(method), target),
            (Some(_), _, &[first, second, ..], _) => {
                bail!(
                    "both {:?} and {:?} may be the request's path; pass --key-column",
                    fields[first].name,
                    fields[second].name
                )
            }
            _ => return Ok(None),
        };
        let first = |names, test: &dyn Fn(&Field) -> bool| best(fields, names, test).first().copied();
        let query = first(QUERIES, &|_| true).filter(|_| chosen.key != Some(target));
        let lacks_query = query.is_none()
            && !(is_settled
                || method.is_none()
                || fields[target].values.iter().any(|path| path.contains(&b'?')));
        let is_parameter =
            |field: &&Field| field.levels().iter().rev().nth(1).is_some_and(|outer| outer == "query");
        if let Some(parameter) = fields.iter().find(is_parameter).filter(|_| lacks_query) {
            bail!(
                "the query is in fields such as {:?}, which cannot be joined to the path; pass --key-column",
                parameter.name
            );
        }
        let is_size = |field: &Field| {
            let is_of_request =
                field.levels().iter().rev().skip(1).any(|level| REQUEST_OBJECTS.contains(&level.as_str()));
            !is_of_request && field.is_mostly(|value| super::field::size(value).is_ok())
        };
        let size = chosen.size.or_else(|| first(SIZES, &is_size).filter(|_| !options.no_sizes));
        let name = |(index, field): (usize, &Field)| {
            if field.name.is_empty() { Column::At(index) } else { Column::Named(field.name.clone()) }
        };
        let mut reads = HttpReads::new(options);
        reads.has_sizes = size.is_some();
        Ok(Some(Self {
            method,
            target,
            query,
            host: first(HOSTS, &|field| field.may_be_virtual_host(fields)),
            status: first(STATUSES, &|_| true),
            size,
            trusts_size: chosen.key == Some(target) && chosen.size.is_some(),
            names: fields.iter().enumerate().map(name).collect(),
            reads,
            joined_target: Vec::new(),
        }))
    }

    pub fn target(&self) -> &Column {
        &self.names[self.target]
    }

    pub fn indices(&self) -> impl Iterator<Item = usize> {
        [self.method, Some(self.target), self.query, self.host, self.status, self.size].into_iter().flatten()
    }

    /// `value` gives a field by its index, and is empty for one that is missing.
    pub fn read<'a>(
        &mut self,
        value: impl Fn(usize) -> &'a [u8],
        batch: &mut Vec<Request>,
    ) -> Result<LineKind> {
        let optional =
            |index: Option<usize>| index.map(&value).filter(|value| *value != b"-").unwrap_or_default();
        let (method, target) = match self.method {
            Some(method) => (value(method).trim_ascii(), optional(Some(self.target))),
            None => split_request_line(value(self.target)).unwrap_or_default(),
        };
        if target.is_empty() {
            return Ok(LineKind::Other("no request"));
        }
        self.joined_target.clear();
        self.joined_target.extend(target);
        if let (query @ [first, ..], false) = (optional(self.query), target.contains(&b'?')) {
            self.joined_target.extend((*first != b'?').then_some(b'?'));
            self.joined_target.extend(query);
        }
        let is_read = [b"GET".as_slice(), b"HEAD"].iter().any(|read| method.eq_ignore_ascii_case(read));
        let (method, status) =
            if self.trusts_size && is_read { (b"GET".as_slice(), None) } else { (method, self.status) };
        let (host, status, size) = (optional(self.host), optional(status), optional(self.size));
        self.reads.read(&Exchange { host, method, target: &self.joined_target, status, size }, batch)
    }

    pub fn layout(&self, format: &str) -> String {
        let name = |index: Option<usize>| index.map(|index| &self.names[index]);
        let layout = columns::layout(format, self.target(), name(self.size).filter(|_| self.reads.has_sizes));
        let query = name(self.query).map_or(String::new(), |query| format!(", with the query in {query}"));
        let host = name(self.host)
            .filter(|_| self.reads.is_by_host)
            .map_or(String::new(), |host| format!(", for each host in {host}"));
        let method = name(self.method).map_or("the request line".into(), |method| format!("column {method}"));
        format!("{layout}{query}{host}: {}, by {method}", self.reads.methods())
    }
}
