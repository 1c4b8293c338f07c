//! Finds the key and size among the names of a table's columns or a JSON object's fields.

use anyhow::{Result, bail};

use super::encoding::to_text;
use super::field::shown;
use super::options::Column;

/// Names that mean the cache key whatever stands beside them, the surest first.
const KEY_NAMES: [&[&str]; 2] = [&["key", "cachekey"], &["objid", "objectid", "lbn", "lba"]];
/// Names that mean the key only if no other column could: an `id` is often just the row's number.
const WEAK_KEY_NAMES: &[&str] =
    &["id", "url", "uri", "path", "object", "item", "itemid", "page", "block", "keys"];
const SIZE_NAMES: &[&str] = &["size", "objsize", "objectsize", "bytes", "sizebytes"];
const OTHER_NAMES: &[&str] =
    &["time", "timestamp", "ts", "date", "op", "operation", "method", "status", "ttl"];
/// Enough of web servers' names to tell a header by.
const REQUEST_NAMES: &[&str] = &[
    "request",
    "requestmethod",
    "httpmethod",
    "clientrequestmethod",
    "verb",
    "requesturi",
    "requesturl",
    "requestpath",
    "clientrequesturi",
    "clientrequestpath",
];
const LISTED_NAMES: usize = 20;

/// Without letter case, and the ways of joining words.
pub fn plain(name: &[u8]) -> String {
    to_text(name).to_lowercase().replace(['_', '-', ' ', '#', '"'], "")
}

fn is_among(name: &[u8], known: &[&str]) -> bool {
    known.contains(&plain(name).as_str())
}

/// Whether the name means the key whatever stands beside it.
pub fn is_sure_key_name(name: &[u8]) -> bool {
    KEY_NAMES.iter().any(|known| is_among(name, known))
}

/// Whether several of a line's fields are well-known names.
pub fn is_header(line: &[u8], delimiter: u8) -> bool {
    line.split(|&byte| byte == delimiter).filter(|name| is_known_name(name.trim_ascii())).nth(1).is_some()
}

pub fn is_key_name(name: &[u8]) -> bool {
    is_sure_key_name(name) || is_among(name, WEAK_KEY_NAMES)
}

pub fn is_known_name(name: &[u8]) -> bool {
    is_key_name(name)
        || is_among(name, SIZE_NAMES)
        || is_among(name, OTHER_NAMES)
        || is_among(name, REQUEST_NAMES)
}

/// Whether `name` is `wanted` in any letter case. A header is sometimes written as a `#` comment.
pub fn is_named(name: &[u8], wanted: &str) -> bool {
    let plain = |name: &str| name.trim_start_matches('#').trim().to_lowercase();
    plain(&to_text(name)) == plain(wanted)
}

fn positions(names: &[&[u8]], matches: impl Fn(&[u8]) -> bool) -> Vec<usize> {
    (0..names.len()).filter(|&index| matches(names[index])).collect()
}

pub fn listed(names: &[&[u8]]) -> String {
    let list = names.iter().take(LISTED_NAMES).map(|name| shown(name)).collect::<Vec<_>>().join(", ");
    if names.len() > LISTED_NAMES { list + ", ..." } else { list }
}

/// The index of `column`, or `None` if there is no such column. An exact match beats one in another case.
pub fn find(names: &[&[u8]], column: &Column) -> Result<Option<usize>> {
    let wanted = match column {
        Column::At(index) => return Ok((*index < names.len()).then_some(*index)),
        Column::Named(wanted) => wanted,
    };
    let mut found = positions(names, |name| name == wanted.as_bytes());
    if found.is_empty() {
        found = positions(names, |name| is_named(name, wanted));
    }
    match found[..] {
        [first, second, ..] => {
            bail!(
                "columns {} and {} are both named {column}, so the name is ambiguous",
                first + 1,
                second + 1
            )
        }
        _ => Ok(found.pop()),
    }
}

/// The one column whose name says that it holds the key.
pub fn guess_key(names: &[&[u8]]) -> Option<usize> {
    let sure = KEY_NAMES
        .iter()
        .map(|known| positions(names, |name| is_among(name, known)))
        .find(|found| !found.is_empty());
    let found = sure.unwrap_or_else(|| {
        positions(names, |name| {
            !name.is_empty() && !is_among(name, SIZE_NAMES) && !is_among(name, OTHER_NAMES)
        })
    });
    only(&found).filter(|&index| is_key_name(names[index]))
}

/// What to say if a key that was guessed from a name such as `id` hardly repeats.
pub fn doubt_about_guess(names: &[&[u8]], key: usize) -> Option<String> {
    (names.len() > 1 && is_among(names[key], WEAK_KEY_NAMES)).then(|| {
        format!(
            "{} was only guessed to be the key; pass --key-column with one of {}",
            shown(names[key]),
            listed(names)
        )
    })
}

/// The one column whose name says that it holds the size.
pub fn guess_size(names: &[&[u8]]) -> Option<usize> {
    only(&positions(names, |name| is_among(name, SIZE_NAMES)))
}

fn only(indices: &[usize]) -> Option<usize> {
    indices.first().copied().filter(|_| indices.len() == 1)
}

/// Describes the columns in use.
pub fn layout(format: &str, key: &Column, size: Option<&Column>) -> String {
    match size {
        Some(size) => format!("{format} with keys in column {key} and sizes in column {size}"),
        None => format!("{format} with keys in column {key}"),
    }
}
