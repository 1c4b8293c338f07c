//! One key a line: any text, or the block numbers of the LIRS paper's traces.

use anyhow::{Result, bail};

use super::columns::is_key_name;
use super::field::{self, shown, whole_number};
use super::lines::{Line, Lines, SampleLine};
use super::records::{BATCH_LEN, Records, Request};

const CHECKPOINT: &[u8] = b"*";
/// This many numbers in a row make the words above them suspect.
const CONVINCING_RUN: usize = 5;
/// How far down the name of a lone column may stand.
const HEADING_LINES: usize = 3;

#[derive(Clone, Copy, PartialEq)]
pub enum Keys {
    /// Every line that is not blank is a key.
    AnyText,
    /// The trace begins with numbers, so `*` is a checkpoint. Other text is still a key.
    MostlyNumbers,
    /// A line that is neither a number nor a checkpoint is an error.
    Lirs,
}

impl Keys {
    pub fn of(sample: &[SampleLine]) -> Self {
        if sample.iter().all(is_lirs_line) { Self::MostlyNumbers } else { Self::AnyText }
    }
}

fn is_lirs_line(line: &SampleLine) -> bool {
    line.bytes == CHECKPOINT || whole_number(&line.bytes).is_some()
}

/// How many lines of `sample` are a title, comments or a column's name rather than keys.
pub fn preamble_len(sample: &[SampleLine]) -> Result<usize> {
    let recurs = |line: &SampleLine| sample.iter().filter(|other| other.bytes == line.bytes).count() > 1;
    let (words, numbers) =
        sample.split_at(sample.iter().rposition(|line| !is_lirs_line(line)).map_or(0, |at| at + 1));
    let Some(last_word) = words.last() else { return Ok(0) };
    let is_above_numbers =
        !numbers.is_empty() && !words.iter().any(|line| is_lirs_line(line) || recurs(line));
    let are_comments = words.iter().all(|line| line.bytes.starts_with(b"#"));
    if is_above_numbers && (is_key_name(&last_word.bytes) || are_comments) {
        return Ok(words.len());
    }
    let suspect = if is_above_numbers && numbers.len() >= CONVINCING_RUN.max(words.len()) {
        Some(last_word).filter(|line| !field::is_numeric(&line.bytes))
    } else {
        sample
            .iter()
            .take(HEADING_LINES)
            .find(|line| (is_key_name(&line.bytes) && !recurs(line)) || line.bytes.starts_with(b"```"))
    };
    match suspect {
        Some(SampleLine { number, bytes }) => bail!(
            "line {number}: {} may be a heading or a key; pass --skip-lines {number} to leave it out, \
             or --format text to count it",
            shown(bytes)
        ),
        None => Ok(0),
    }
}

pub struct KeyLines {
    lines: Lines,
    keys: Keys,
    doubt: Option<String>,
}

impl KeyLines {
    pub fn new(lines: Lines, keys: Keys, doubt: Option<String>) -> Self {
        Self { lines, keys, doubt }
    }
}

impl Records for KeyLines {
    fn fill(&mut self, batch: &mut Vec<Request>) -> Result<()> {
        loop {
            self.lines.take_numbers(batch);
            if batch.len() == BATCH_LEN {
                return Ok(());
            }
            let Some(Line { number, bytes }) = self.lines.next_line()? else { return Ok(()) };
            let key = match (bytes.trim_ascii(), self.keys) {
                ([], _) | (CHECKPOINT, Keys::MostlyNumbers | Keys::Lirs) => continue,
                (text, Keys::Lirs) => match whole_number(text) {
                    Some(block) => block,
                    None => bail!(
                        "line {number}: {} is not a block number; for text keys pass --format text",
                        shown(text)
                    ),
                },
                (text, _) => field::key(text),
            };
            batch.push(Request { key, size: None });
        }
    }

    fn layout(&self) -> String {
        "one key a line, which is the whole line; no sizes".to_owned()
    }

    fn doubt(&self) -> Option<String> {
        self.doubt.clone()
    }
}
