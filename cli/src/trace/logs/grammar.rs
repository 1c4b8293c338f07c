//! What one kind of log has to supply.

use anyhow::Result;

use crate::trace::records::Request;
pub use crate::trace::skipped::LineKind;

pub trait Grammar: Send {
    /// Appends the line's requests. A broken line is an error, and appends nothing.
    fn read(&mut self, line: &[u8], batch: &mut Vec<Request>) -> Result<LineKind>;

    fn layout(&self) -> String;

    fn remark(&self) -> Option<String> {
        None
    }

    fn has_sizes(&self) -> bool {
        false
    }

    fn ignore_sizes(&mut self) {}
}

/// Splits text that follows an opening quote at the closing one. A backslash escapes the next byte.
pub fn until_quote(text: &[u8]) -> Option<(&[u8], &[u8])> {
    let mut at = 0;
    loop {
        at += memchr::memchr2(b'"', b'\\', text.get(at..)?)?;
        if text[at] == b'"' {
            return Some((&text[..at], &text[at + 1..]));
        }
        at += 2;
    }
}

pub fn words(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    text.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty())
}
