//! The lines of a recording, as `docs/formats.md` defines them.

use std::hash::{BuildHasher, RandomState};
use std::io::{self, BufWriter, Write};

use crate::clock::{NEVER, Nanos};
use crate::engine::{Event, ValueInfo};
use crate::slots::KeyHash;

const FIRST_LINE: &str = "sharded-mfu recording 1";
/// More than the longest record and the lines that end a recording take together.
const RESERVED_BYTES: u64 = 256;
const BUFFER_BYTES: usize = 64 << 10;

/// The cache's settings. `u64::MAX` stands for one that is not set.
pub type Settings = [(&'static str, u64); 6];

pub struct LineWriter {
    output: BufWriter<Box<dyn Write + Send>>,
    /// SipHash with a random key, which is never written.
    salt: RandomState,
    line: Vec<u8>,
    pub bytes: u64,
    max_bytes: u64,
}

impl LineWriter {
    pub fn new(output: Box<dyn Write + Send>, max_bytes: u64) -> Self {
        let output = BufWriter::with_capacity(BUFFER_BYTES, output);
        Self { output, salt: RandomState::new(), line: Vec::new(), bytes: 0, max_bytes }
    }

    /// Whether only the lines that end the recording may follow.
    pub fn is_full(&self) -> bool {
        self.bytes + RESERVED_BYTES > self.max_bytes
    }

    pub fn head(&mut self, settings: Settings) -> io::Result<()> {
        self.numbers(FIRST_LINE, &[])?;
        let mut set = settings.into_iter().filter(|&(_, value)| value != u64::MAX);
        set.try_for_each(|(name, value)| self.numbers(name, &[value]))
    }

    pub fn present(&mut self, hash: KeyHash, info: ValueInfo) -> io::Result<()> {
        self.keyed("present ", hash, Some(info))
    }

    pub fn event(&mut self, event: Event) -> io::Result<()> {
        match event {
            Event::Hit(hash) => self.keyed("hit ", hash, None),
            Event::Miss(hash) => self.keyed("miss ", hash, None),
            Event::Put(hash, info) => self.keyed("put ", hash, Some(info)),
            Event::Remove(hash) => self.keyed("remove ", hash, None),
            Event::Clear => self.numbers("clear", &[]),
        }
    }

    pub fn time(&mut self, elapsed: Nanos) -> io::Result<()> {
        self.numbers("time", &[elapsed])
    }

    pub fn total(&mut self, hits: u64, misses: u64) -> io::Result<()> {
        self.numbers("total", &[hits, misses])
    }

    pub fn dropped(&mut self, records: u64) -> io::Result<()> {
        self.numbers("dropped", &[records])
    }

    pub fn end(&mut self) -> io::Result<()> {
        self.numbers("end", &[])?;
        self.flush()
    }

    pub fn flush(&mut self) -> io::Result<()> {
        self.output.flush()
    }

    fn numbers(&mut self, word: &str, numbers: &[u64]) -> io::Result<()> {
        self.line.extend(word.as_bytes());
        numbers.iter().try_for_each(|number| write!(self.line, " {number}"))?;
        self.end_line()
    }

    fn keyed(&mut self, word: &str, hash: KeyHash, info: Option<ValueInfo>) -> io::Result<()> {
        let key = self.salt.hash_one((hash.shard as u64) << u32::BITS | u64::from(hash.fingerprint.bits()));
        self.line.extend(word.as_bytes());
        // Several times as fast as formatting, and every record has a key.
        self.line.extend((0..16).rev().map(|place| b"0123456789abcdef"[(key >> (4 * place)) as usize % 16]));
        if let Some(ValueInfo { weight, cost, lifetime }) = info {
            for field in [Some(weight), cost.map(u64::from), Some(lifetime).filter(|&left| left != NEVER)] {
                match field {
                    Some(number) => write!(self.line, " {number}")?,
                    None => self.line.extend(b" -"),
                }
            }
        }
        self.end_line()
    }

    fn end_line(&mut self) -> io::Result<()> {
        self.line.push(b'\n');
        self.bytes += self.line.len() as u64;
        self.output.write_all(&self.line)?;
        self.line.clear();
        Ok(())
    }
}
