//! Splits text into numbered lines of bounded length, at LF, CRLF or CR.

use std::io::Read;

use anyhow::{Result, bail, ensure};

use super::records::{BATCH_LEN, Request};
use super::source::Input;

/// The longest line, or row of a table, that is read.
pub const MAX_LINE_BYTES: usize = 1 << 20;
const READ_BYTES: usize = 64 * 1024;
const SAMPLE_LEN: usize = 200;
const SAMPLE_BYTES: usize = 256 * 1024;
/// Any number of this many digits fits in a `u64`.
const SAFE_DIGITS: usize = 19;
const BYTE_ORDER_MARK: &[u8] = b"\xef\xbb\xbf";

/// A line without its ending.
pub struct Line<'a> {
    pub number: u64,
    pub bytes: &'a [u8],
}

/// A trimmed line, not blank, from the start of the input.
pub struct SampleLine {
    pub number: u64,
    pub bytes: Vec<u8>,
}

#[derive(Clone, Copy, Default)]
struct Position {
    offset: usize,
    lines_read: u64,
    after_cr: bool,
}

pub struct Lines {
    input: Input,
    buffer: Vec<u8>,
    filled: usize,
    position: Position,
    /// While set, the buffer keeps what has been read, so that it can be read again.
    looking_ahead: bool,
    /// An error met while looking ahead must come again when its line is read.
    failure: Option<String>,
    ended: bool,
}

impl Lines {
    pub fn new(input: Input) -> Self {
        Self::after(0, input)
    }

    /// For input that goes on after this many lines.
    pub fn after(lines_read: u64, input: Input) -> Self {
        let position = Position { lines_read, ..Position::default() };
        Self {
            input,
            buffer: Vec::new(),
            filled: 0,
            position,
            looking_ahead: false,
            failure: None,
            ended: false,
        }
    }

    pub fn lines_read(&self) -> u64 {
        self.position.lines_read
    }

    pub fn next_line(&mut self) -> Result<Option<Line<'_>>> {
        self.line_until(0)
    }

    /// For a reader that takes a NUL byte for damage to one line, not to the file.
    pub fn next_line_with_nul(&mut self) -> Result<Option<Line<'_>>> {
        self.line_until(b'\n')
    }

    /// The search for the line's end also stops at `stop`.
    fn line_until(&mut self, stop: u8) -> Result<Option<Line<'_>>> {
        let number = self.position.lines_read + 1;
        if self.position.after_cr && (!self.unread().is_empty() || self.read_more()?) {
            self.position.offset += usize::from(self.unread()[0] == b'\n');
            self.position.after_cr = false;
        }
        let mut length = 0;
        let ending = loop {
            let unread = self.unread();
            let found = memchr::memchr3(b'\n', b'\r', stop, &unread[length..]);
            length = found.map_or(unread.len(), |index| length + index);
            ensure!(
                length <= MAX_LINE_BYTES,
                "line {number}: longer than the limit of {MAX_LINE_BYTES} bytes (1 MiB)"
            );
            if found.is_some() {
                break Some(unread[length]);
            }
            if !self.read_more()? {
                break None;
            }
        };
        match ending {
            Some(0) => {
                bail!("line {number}: a NUL byte: the file is damaged or binary (see --format, --encoding)")
            }
            None if length == 0 => return Ok(None),
            _ => {}
        }
        let start = self.position.offset;
        let offset = start + length + usize::from(ending.is_some());
        self.position = Position { offset, lines_read: number, after_cr: ending == Some(b'\r') };
        let bytes = &self.buffer[start..start + length];
        // Files joined end to end have a mark at the start of each part.
        Ok(Some(Line { number, bytes: bytes.strip_prefix(BYTE_ORDER_MARK).unwrap_or(bytes) }))
    }

    /// Passes over every line up to and including line `number`.
    pub fn skip_through(&mut self, number: u64) -> Result<()> {
        while self.position.lines_read < number && self.next_line()?.is_some() {}
        Ok(())
    }

    /// The fast path: takes buffered lines for as long as each is a plain number, and stops before any other.
    pub fn take_numbers(&mut self, batch: &mut Vec<Request>) {
        let already_taken = batch.len();
        let mut rest = self.unread();
        if self.position.after_cr {
            rest = rest.strip_prefix(b"\n").unwrap_or(rest);
        }
        while batch.len() < BATCH_LEN {
            let (mut key, mut digits) = (0_u64, 0);
            while let Some(digit @ b'0'..=b'9') = rest.get(digits) {
                key = key.wrapping_mul(10).wrapping_add(u64::from(digit - b'0'));
                digits += 1;
            }
            if digits == 0 || digits > SAFE_DIGITS || (rest[0] == b'0' && digits > 1) {
                break;
            }
            let ([b'\n', after @ ..] | [b'\r', b'\n', after @ ..]) = &rest[digits..] else { break };
            batch.push(Request { key, size: None });
            rest = after;
        }
        if batch.len() > already_taken {
            let lines_read = self.position.lines_read + (batch.len() - already_taken) as u64;
            self.position = Position { offset: self.filled - rest.len(), lines_read, after_cr: false };
        }
    }

    /// The first items that `read` yields, without consuming them.
    pub fn look_ahead<T>(&mut self, mut read: impl FnMut(&mut Self) -> Result<Step<T>>) -> Result<Vec<T>> {
        let mut items = Vec::new();
        let mut start = self.position;
        self.looking_ahead = true;
        while items.len() < SAMPLE_LEN {
            if self.position.offset - start.offset > SAMPLE_BYTES {
                if !items.is_empty() {
                    break;
                }
                // Nothing but blank lines so far, and those need not be kept.
                self.discard_read_bytes();
                start = self.position;
            }
            match read(self)? {
                Step::Item(item) => items.push(item),
                Step::Blank => {}
                Step::End => break,
            }
        }
        self.looking_ahead = false;
        self.position = start;
        Ok(items)
    }

    /// The first lines that are not blank, without consuming them.
    pub fn sample(&mut self) -> Result<Vec<SampleLine>> {
        self.sample_trimmed_by(<[u8]>::trim_ascii)
    }

    /// Keeps spaces at the ends, where a collector may have split a line.
    pub fn sample_of_parts(&mut self) -> Result<Vec<SampleLine>> {
        self.sample_trimmed_by(<[u8]>::trim_ascii_start)
    }

    fn sample_trimmed_by(&mut self, trim: fn(&[u8]) -> &[u8]) -> Result<Vec<SampleLine>> {
        self.look_ahead(|lines| {
            Ok(match lines.next_line_with_nul()? {
                None => Step::End,
                Some(Line { number, bytes }) => match trim(bytes) {
                    [] => Step::Blank,
                    bytes => Step::Item(SampleLine { number, bytes: bytes.to_vec() }),
                },
            })
        })
    }

    fn unread(&self) -> &[u8] {
        &self.buffer[self.position.offset..self.filled]
    }

    fn discard_read_bytes(&mut self) {
        if self.position.offset > 0 {
            self.buffer.copy_within(self.position.offset..self.filled, 0);
            self.filled -= std::mem::take(&mut self.position.offset);
        }
    }

    /// Returns whether there was more to read.
    fn read_more(&mut self) -> Result<bool> {
        if !self.looking_ahead {
            self.discard_read_bytes();
        }
        if self.failure.is_none() && !self.ended {
            self.buffer.resize(self.buffer.len().max(self.filled + READ_BYTES), 0);
            match self.input.read(&mut self.buffer[self.filled..]) {
                Ok(0) => self.ended = true,
                Ok(count) => self.filled += count,
                Err(error) => self.failure = Some(error.to_string()),
            }
        }
        match &self.failure {
            Some(failure) => bail!("line {}: {failure}", self.position.lines_read + 1),
            None => Ok(!self.ended),
        }
    }
}

/// The outcome of reading one line or row.
pub enum Step<T> {
    Item(T),
    Blank,
    End,
}
