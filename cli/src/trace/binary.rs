//! The formats made of fixed-size records: cache2k, oracleGeneral and 64-bit keys.

use std::collections::HashSet;
use std::io::Read;

use anyhow::{Result, bail, ensure};

use super::records::{BATCH_LEN, Records, Request};
use super::source::Input;

/// More requests than any trace holds.
const MAX_NEXT_ACCESS: i64 = 1 << 40;

#[derive(Clone, Copy, PartialEq)]
pub enum Layout {
    /// A big-endian `u32` key.
    Cache2k,
    /// Little-endian `u32` time, `u64` key, `u32` size and `i64` index of the next access.
    OracleGeneral,
    /// A `u64` key. Its byte order changes no result.
    U64,
}

impl Layout {
    /// Neither format has a signature, so each is recognised by what its values must look like.
    pub fn detect(head: &[u8]) -> Option<Self> {
        if looks_like_oracle_general(head) {
            Some(Self::OracleGeneral)
        } else {
            looks_like_cache2k(head).then_some(Self::Cache2k)
        }
    }

    const fn record_bytes(self) -> usize {
        match self {
            Self::Cache2k => 4,
            Self::OracleGeneral => 24,
            Self::U64 => 8,
        }
    }

    fn records(self, bytes: &[u8]) -> impl Iterator<Item = &[u8]> {
        bytes.chunks_exact(self.record_bytes())
    }
}

/// What to say of binary data that was not recognised. It names a format only if the keys' width is evident,
/// since the wrong width multiplies the requests.
pub fn advice(head: &[u8]) -> &'static str {
    let swapped: Vec<_> = Layout::Cache2k.records(head).flat_map(|word| word.iter().rev().copied()).collect();
    if looks_like_cache2k(&swapped) {
        "if it is a list of 32-bit keys, in either byte order, pass --format cache2k"
    } else if looks_like_u64(head) {
        "if it is a list of 64-bit keys, in either byte order, pass --format u64"
    } else {
        "if it is in one of the formats that --help lists under --format, name that one"
    }
}

/// The two halves of a 64-bit key take different values, whereas a 32-bit key that recurs does so in any place.
fn looks_like_u64(head: &[u8]) -> bool {
    let records = || Layout::U64.records(head);
    let half = |offset| records().map(|record| bytes_at::<4>(record, offset)).collect::<HashSet<_>>();
    let (first, second) = (half(0), half(4));
    let recurs = first.len().min(second.len()) < records().count();
    // In wider records, some position holds a time, which only grows, or a constant.
    let has_wider_records = (2..=3).any(|words| {
        let column = |start| records().skip(start).step_by(words).map(|record| bytes_at::<8>(record, 0));
        (0..words).any(|start| {
            column(start).map(u64::from_le_bytes).is_sorted()
                || column(start).map(u64::from_be_bytes).is_sorted()
        })
    });
    recurs && first.intersection(&second).count() <= 1 && !has_wider_records
}

/// Whether the input is lines of ASCII beyond doubt.
pub fn is_plain_text(head: &[u8]) -> bool {
    is_printable(head) && head.contains(&b'\n')
}

fn is_printable(bytes: &[u8]) -> bool {
    bytes.iter().all(|byte| byte.is_ascii_graphic() || byte.is_ascii_whitespace())
}

fn bytes_at<const N: usize>(record: &[u8], offset: usize) -> [u8; N] {
    let mut bytes = [0; N];
    bytes.copy_from_slice(&record[offset..offset + N]);
    bytes
}

fn cache2k_key(record: &[u8]) -> u32 {
    u32::from_be_bytes(bytes_at(record, 0))
}

/// Every next access lies ahead or is marked as never. An array of 64-bit keys can pass that test, but then it
/// has no such mark, and no sizes or times in order.
fn looks_like_oracle_general(head: &[u8]) -> bool {
    let records = || Layout::OracleGeneral.records(head);
    let next_accesses = || records().map(|record| i64::from_le_bytes(bytes_at(record, 16)));
    let is_never = |next| matches!(next, -1 | i64::MAX);
    let all_ahead = next_accesses()
        .zip(1..)
        .all(|(next, first)| is_never(next) || (first..MAX_NEXT_ACCESS).contains(&next));
    let has_sizes = records().any(|record| bytes_at(record, 12) != [0; 4]);
    let in_time_order = records().map(|record| u32::from_le_bytes(bytes_at(record, 0))).is_sorted();
    all_ahead && (next_accesses().any(is_never) || (has_sizes && in_time_order))
}

/// cache2k numbers its keys densely, so neighbours mostly differ in their last bytes only. That does not hold
/// for little-endian numbers, text or random bytes.
fn looks_like_cache2k(head: &[u8]) -> bool {
    let keys: Vec<u32> = Layout::Cache2k.records(head).map(cache2k_key).collect();
    let is_text = |key: u32| is_printable(&key.to_be_bytes());
    let changes = || keys.windows(2).filter(|pair| pair[0] != pair[1]);
    let is_small_step = |changed_bits: u32| changed_bits >> 24 == 0 && changed_bits & 0xffff != 0;
    let small_steps = changes().filter(|pair| is_small_step(pair[0] ^ pair[1]) && !is_text(pair[1])).count();
    // In wider records, some position holds the same high half of a number every time.
    let has_wider_records = (2..=6).any(|words| {
        keys.len() >= 8 * words
            && (0..words).any(|first| keys[first..].iter().step_by(words).all(|&key| key == keys[first]))
            && keys.iter().collect::<HashSet<_>>().len() > words
    });
    2 * small_steps > changes().count() && !has_wider_records
}

pub struct Binary {
    layout: Layout,
    input: Input,
    buffer: Vec<u8>,
    records_read: usize,
}

impl Binary {
    pub fn new(layout: Layout, input: Input) -> Self {
        Self { layout, input, buffer: Vec::new(), records_read: 0 }
    }
}

impl Records for Binary {
    fn fill(&mut self, batch: &mut Vec<Request>) -> Result<()> {
        let record_bytes = self.layout.record_bytes();
        self.buffer.clear();
        let outcome =
            self.input.by_ref().take((BATCH_LEN * record_bytes) as u64).read_to_end(&mut self.buffer);
        self.records_read += self.buffer.len() / record_bytes;
        let next_record = self.records_read + 1;
        if let Err(error) = outcome {
            bail!("record {next_record}: {error}");
        }
        let left_over = self.buffer.len() % record_bytes;
        ensure!(
            left_over == 0,
            "record {next_record}: only {left_over} of its {record_bytes} bytes are there: \
             the file is truncated, or is not {} (see --format)",
            self.layout()
        );
        match self.layout {
            Layout::Cache2k => batch.extend(
                Layout::Cache2k
                    .records(&self.buffer)
                    .map(|record| Request { key: cache2k_key(record).into(), size: None }),
            ),
            Layout::U64 => batch.extend(
                Layout::U64
                    .records(&self.buffer)
                    .map(|record| Request { key: u64::from_le_bytes(bytes_at(record, 0)), size: None }),
            ),
            Layout::OracleGeneral => {
                batch.extend(Layout::OracleGeneral.records(&self.buffer).map(|record| Request {
                    key: u64::from_le_bytes(bytes_at(record, 4)),
                    size: Some(u32::from_le_bytes(bytes_at(record, 12)).into()),
                }))
            }
        }
        Ok(())
    }

    fn layout(&self) -> String {
        match self.layout {
            Layout::Cache2k => "cache2k records of a 32-bit key",
            Layout::U64 => "records of a 64-bit key",
            Layout::OracleGeneral => "oracleGeneral records of a 64-bit key and a size",
        }
        .to_owned()
    }

    fn has_sizes(&self) -> bool {
        self.layout == Layout::OracleGeneral
    }
}
