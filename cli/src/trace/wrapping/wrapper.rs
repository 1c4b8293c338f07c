//! The ways in which collectors wrap one line.

use std::borrow::Cow;

use memchr::{memchr, memmem};

use crate::trace::field::{is_numeric, whole_number};
use crate::trace::{jsonl, time};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Wrapper {
    /// An object with the line in this field.
    Json(&'static str),
    Cri,
    Syslog,
    Kubectl,
    Compose,
    Timestamp,
}

/// What a wrapper holds.
pub struct Content<'a> {
    pub bytes: Cow<'a, [u8]>,
    /// Parts of lines on the two streams may alternate.
    pub is_stderr: bool,
    /// It is a whole line, or the last part of one.
    pub has_ending: bool,
}

impl Wrapper {
    pub const DOCKER: Self = Self::Json("log");
    /// Each before those that would take a part of it.
    pub const ALL: [Self; 9] = [
        Self::DOCKER,
        Self::Json("MESSAGE"),
        Self::Json("message"),
        Self::Json("textPayload"),
        Self::Cri,
        Self::Syslog,
        Self::Kubectl,
        Self::Compose,
        Self::Timestamp,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::DOCKER => "Docker's JSON",
            Self::Json("MESSAGE") => "the journal's JSON",
            Self::Json(_) => "a collector's JSON",
            Self::Cri => "CRI prefixes",
            Self::Syslog => "syslog or journal prefixes",
            Self::Kubectl => "kubectl prefixes",
            Self::Compose => "compose prefixes",
            Self::Timestamp => "timestamps",
        }
    }

    pub fn open(self, line: &[u8]) -> Option<Content<'_>> {
        let bytes = match self {
            Self::Json(field) => {
                let [text, stream] = jsonl::strings(line, [field, "stream"]);
                let (text, is_stderr) = (text?, stream.is_some_and(|stream| stream == "stderr"));
                let has_ending = self != Self::DOCKER || text.ends_with('\n');
                return Some(Content { bytes: text.into_bytes().into(), is_stderr, has_ending });
            }
            Self::Cri => return cri(line),
            Self::Syslog => syslog(line),
            Self::Kubectl => kubectl(line),
            Self::Compose => compose(line),
            Self::Timestamp => timestamp(line),
        };
        Some(Content { bytes: bytes?.into(), is_stderr: false, has_ending: true })
    }
}

/// The first word, and what follows its space.
fn word(text: &[u8]) -> (&[u8], &[u8]) {
    memchr(b' ', text).map_or((text, &[]), |at| (&text[..at], &text[at + 1..]))
}

fn timestamp(line: &[u8]) -> Option<&[u8]> {
    let (time, rest) = word(line);
    time::strip_prefix(time)?.is_empty().then_some(rest)
}

/// `time stream F|P content`
fn cri(line: &[u8]) -> Option<Content<'_>> {
    let (stream, rest) = word(timestamp(line)?);
    let (tags, bytes) = word(rest);
    let is_cri =
        matches!(stream, b"stdout" | b"stderr") && matches!(tags, [b'F' | b'P'] | [b'F' | b'P', b':', ..]);
    is_cri.then(|| Content {
        bytes: bytes.into(),
        is_stderr: stream == b"stderr",
        has_ending: tags[0] == b'F',
    })
}

/// `[pod/name/container] content`
fn kubectl(line: &[u8]) -> Option<&[u8]> {
    let ([b'[', b'a'..=b'z', name @ .., b']'], rest) = word(line) else { return None };
    name.contains(&b'/').then_some(rest)
}

/// `name  | content`, perhaps in colour.
fn compose(line: &[u8]) -> Option<&[u8]> {
    fn without_colour(text: &[u8]) -> &[u8] {
        text.strip_prefix(b"\x1b[").and_then(|code| Some(&code[memchr(b'm', code)? + 1..])).unwrap_or(text)
    }
    let (name, rest) = word(without_colour(line));
    let is_name =
        !name.is_empty() && name.iter().all(|byte| byte.is_ascii_alphanumeric() || b"-_.@".contains(byte));
    let rest = without_colour(rest.trim_ascii_start().strip_prefix(b"|").filter(|_| is_name)?);
    Some(without_colour(rest.strip_prefix(b" ").unwrap_or(rest)))
}

/// `<priority>time machine program[process]: content`, or the form of RFC 5424.
fn syslog(mut line: &[u8]) -> Option<&[u8]> {
    if let Some((priority, rest)) =
        line.strip_prefix(b"<").and_then(|rest| Some(rest.split_at(memchr(b'>', rest)?)))
    {
        line = whole_number(priority).map(|_| &rest[1..])?;
        if let Some(rest) = line.strip_prefix(b"1 ") {
            return after_structured_data((0..5).fold(rest, |rest, _| word(rest).1));
        }
    }
    let (first, rest) = word(line);
    let after_time = match first {
        // The journal's long form has a weekday before the time, and a zone after it.
        b"Mon" | b"Tue" | b"Wed" | b"Thu" | b"Fri" | b"Sat" | b"Sun" => {
            word(time::strip_prefix(rest)?.trim_ascii_start()).1
        }
        [b'[', ..] => {
            line.split_at_checked(memchr(b']', line)? + 2)
                .filter(|(uptime, _)| is_numeric(uptime[1..uptime.len() - 2].trim_ascii()))?
                .1
        }
        _ if is_numeric(first) && first.len() == "1767607210.123456".len() && first.contains(&b'.') => rest,
        _ => time::strip_prefix(line)?.strip_prefix(b" ")?,
    };
    // An IPv6 address can end in colons too.
    let is_program = |(name, _): &(&[u8], _)| name.ends_with(b":") && !name.ends_with(b"::");
    let is_name = |(name, _): &(&[u8], _)| !name.contains(&b'"');
    [word(after_time), word(word(after_time).1)]
        .into_iter()
        .take_while(is_name)
        .find(is_program)
        .map(|(_, content)| content)
}

fn after_structured_data(text: &[u8]) -> Option<&[u8]> {
    let content = if text.starts_with(b"[") {
        let end = memmem::find_iter(text, b"] ").find(|&at| text[at - 1] != b'\\');
        end.map_or(&[][..], |end| &text[end + 2..])
    } else {
        word(text.starts_with(b"-").then_some(text)?).1
    };
    Some(content.strip_prefix("\u{feff}".as_bytes()).unwrap_or(content))
}
