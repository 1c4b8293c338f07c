//! What `MONITOR` prints in Redis and Valkey.

use anyhow::{Context, Result};
use memchr::memmem;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::grammar::{Grammar, LineKind, until_quote, words};
use crate::trace::field::{self, shown, whole_number};
use crate::trace::records::Request;

/// Where a reading command has its keys.
#[derive(Clone, Copy)]
enum KeyPlaces {
    First,
    /// After a subcommand.
    Second,
    FirstTwo,
    All,
    AllButLast,
    /// The first argument says how many follow.
    Counted,
    /// The first half of what follows `STREAMS`.
    Streams,
}

impl KeyPlaces {
    /// The commands that the server calls read-only and that name keys, and the `GET`s that also write.
    /// Scripts are left out, since their own commands are shown.
    fn of(command: &[u8]) -> Option<Self> {
        Some(match std::str::from_utf8(&command.to_ascii_lowercase()).ok()? {
            "get"
            | "getex"
            | "getdel"
            | "getrange"
            | "substr"
            | "strlen"
            | "getbit"
            | "bitcount"
            | "bitpos"
            | "bitfield_ro"
            | "dump"
            | "type"
            | "ttl"
            | "pttl"
            | "expiretime"
            | "pexpiretime"
            | "sort_ro"
            | "hget"
            | "hgetex"
            | "hgetdel"
            | "hmget"
            | "hgetall"
            | "hkeys"
            | "hvals"
            | "hlen"
            | "hexists"
            | "hstrlen"
            | "hrandfield"
            | "hscan"
            | "httl"
            | "hpttl"
            | "hexpiretime"
            | "hpexpiretime"
            | "lrange"
            | "lindex"
            | "llen"
            | "lpos"
            | "smembers"
            | "sismember"
            | "smismember"
            | "scard"
            | "srandmember"
            | "sscan"
            | "zrange"
            | "zrangebyscore"
            | "zrangebylex"
            | "zrevrange"
            | "zrevrangebyscore"
            | "zrevrangebylex"
            | "zscore"
            | "zmscore"
            | "zrank"
            | "zrevrank"
            | "zcard"
            | "zcount"
            | "zlexcount"
            | "zrandmember"
            | "zscan"
            | "geopos"
            | "geodist"
            | "geohash"
            | "geosearch"
            | "georadius_ro"
            | "georadiusbymember_ro"
            | "xrange"
            | "xrevrange"
            | "xlen"
            | "xpending"
            | "json.get"
            | "json.type"
            | "json.strlen"
            | "json.arrlen"
            | "json.objkeys" => Self::First,
            "object" | "xinfo" => Self::Second,
            "lcs" => Self::FirstTwo,
            "mget" | "exists" | "touch" | "sdiff" | "sinter" | "sunion" | "pfcount" => Self::All,
            "json.mget" => Self::AllButLast,
            "sintercard" | "zdiff" | "zinter" | "zintercard" | "zunion" => Self::Counted,
            "xread" => Self::Streams,
            _ => return None,
        })
    }

    fn among<'a>(self, arguments: &'a [&'a [u8]]) -> Option<&'a [&'a [u8]]> {
        match self {
            Self::First => arguments.get(..1),
            Self::Second => arguments.get(1..2),
            Self::FirstTwo => arguments.get(..2),
            Self::All => Some(arguments),
            Self::AllButLast => Some(arguments.split_last()?.1),
            Self::Counted => arguments.get(1..)?.get(..whole_number(arguments[0])?.try_into().ok()?),
            Self::Streams => {
                let streams = &arguments
                    [arguments.iter().position(|word| word.eq_ignore_ascii_case(b"streams"))? + 1..];
                Some(&streams[..streams.len() / 2])
            }
        }
    }
}

/// The database and the words of `seconds.microseconds [database client] "word" "word"`.
fn parse(line: &[u8]) -> Option<(u64, Vec<&[u8]>)> {
    // A capture of the raw protocol has a plus before each line.
    let line = line.strip_prefix(b"+").unwrap_or(line);
    let (head, rest) = line.split_at(memmem::find(line, b"] \"")?);
    let mut head = words(head);
    head.next().filter(|time| field::is_numeric(time))?;
    let database = whole_number(head.next()?.strip_prefix(b"[")?)?;
    let (mut rest, mut quoted) = (&rest[1..], Vec::new());
    while !rest.is_empty() {
        let (word, after) = until_quote(rest.strip_prefix(b" \"")?)?;
        quoted.push(word);
        rest = after;
    }
    Some((database, quoted))
}

pub fn is_command(line: &[u8]) -> bool {
    parse(line).is_some()
}

pub struct Monitor;

impl Grammar for Monitor {
    fn read(&mut self, line: &[u8], batch: &mut Vec<Request>) -> Result<LineKind> {
        if matches!(line, b"OK" | b"+OK") {
            return Ok(LineKind::Other("the reply to MONITOR"));
        }
        let (database, words) = parse(line).with_context(|| {
            format!("no time, client in brackets and command in quotes in {}", shown(line))
        })?;
        let keys = KeyPlaces::of(words[0]).and_then(|places| places.among(&words[1..]));
        let Some(keys @ [_, ..]) = keys else { return Ok(LineKind::Other("commands that read no key")) };
        batch.extend(keys.iter().map(|key| Request { key: xxh3_64_with_seed(key, database), size: None }));
        Ok(LineKind::Read)
    }

    fn layout(&self) -> String {
        "Redis MONITOR output: each key of a reading command, with its database; no sizes".into()
    }
}
