//! The format of the ARC paper's traces, where each line stands for a range of blocks.

use std::ops::Range;

use anyhow::{Result, bail, ensure};

use super::field::{shown, whole_number};
use super::lines::{Line, Lines, SampleLine};
use super::records::{BATCH_LEN, Records, Request};

/// The most requests that one line may stand for.
pub const MAX_BLOCKS_PER_RECORD: u64 = 1 << 20;

/// First block, number of blocks, an unused field and the request's number.
fn parse(line: &[u8]) -> Option<[u64; 4]> {
    let mut fields = line.split(u8::is_ascii_whitespace).filter(|field| !field.is_empty());
    let mut next = || whole_number(fields.next()?);
    let record = [next()?, next()?, next()?, next()?];
    fields.next().is_none().then_some(record)
}

/// Four numbers could be any table, so the last two must look the part: a zero, and a counter or zero.
pub fn looks_like_arc(sample: &[SampleLine]) -> bool {
    // A few damaged lines do not hide the format, so that each is reported where it is.
    let records: Vec<_> = sample.iter().filter_map(|line| parse(&line.bytes)).collect();
    let counts = || records.iter().map(|&[.., count]| count);
    2 * records.len() > sample.len()
        && parse(&sample[0].bytes).is_some()
        && records.iter().all(|&[_, blocks, unused, _]| blocks > 0 && unused == 0)
        && counts().zip(counts().skip(1)).all(|(count, next)| matches!(next.checked_sub(count), Some(0 | 1)))
        && (counts().all(|count| count == 0) || counts().min() != counts().max())
}

pub struct BlockRanges {
    lines: Lines,
    pending: Range<u64>,
}

impl BlockRanges {
    pub fn new(lines: Lines) -> Self {
        Self { lines, pending: 0..0 }
    }
}

fn blocks_of(Line { number, bytes }: Line<'_>) -> Result<Range<u64>> {
    if bytes.trim_ascii().is_empty() {
        return Ok(0..0);
    }
    let Some([first, count, ..]) = parse(bytes) else {
        bail!("line {number}: an ARC record is four whole numbers, but this is {}", shown(bytes));
    };
    ensure!(
        count <= MAX_BLOCKS_PER_RECORD,
        "line {number}: a record of {count} blocks is over the limit of {MAX_BLOCKS_PER_RECORD}"
    );
    match first.checked_add(count) {
        Some(end) => Ok(first..end),
        None => bail!("line {number}: the blocks run past the largest 64-bit number"),
    }
}

impl Records for BlockRanges {
    fn fill(&mut self, batch: &mut Vec<Request>) -> Result<()> {
        while batch.len() < BATCH_LEN {
            if self.pending.is_empty() {
                let Some(line) = self.lines.next_line()? else { break };
                self.pending = blocks_of(line)?;
            }
            let room = BATCH_LEN - batch.len();
            batch.extend(self.pending.by_ref().take(room).map(|key| Request { key, size: None }));
        }
        Ok(())
    }

    fn layout(&self) -> String {
        "ARC block ranges, with each block as a key; no sizes".to_owned()
    }
}
