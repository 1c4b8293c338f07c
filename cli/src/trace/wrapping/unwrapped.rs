//! The text inside a file's wrappers. It has one line for each of the file's, so that they keep their numbers.

use std::io::{self, BufRead, Cursor, Read};

use super::wrapper::Wrapper;
use crate::trace::lines::{Lines, MAX_LINE_BYTES};

const FILLED_BYTES: usize = 32 * 1024;

#[derive(Clone)]
pub struct Layer {
    wrapper: Wrapper,
    /// Some collectors write Docker's JSON without the endings by which it marks whole lines.
    marks_endings: bool,
    /// What has come so far of a line on each stream.
    parts: [Vec<u8>; 2],
}

impl Layer {
    pub fn new(wrapper: Wrapper, sample: &[Vec<u8>]) -> Self {
        let marks_endings =
            sample.iter().filter_map(|line| wrapper.open(line)).any(|content| content.has_ending);
        Self { wrapper, marks_endings, parts: Default::default() }
    }

    pub fn name(&self) -> &'static str {
        self.wrapper.name()
    }

    /// `None` for a part of a line. A line without the wrapper stays as it is.
    pub fn open(&mut self, line: Vec<u8>) -> Option<Vec<u8>> {
        let Some(content) = self.wrapper.open(&line) else { return Some(line) };
        let whole = &mut self.parts[usize::from(content.is_stderr)];
        whole.extend_from_slice(&content.bytes);
        (content.has_ending || !self.marks_endings || whole.len() > MAX_LINE_BYTES).then(|| {
            whole
                .truncate(whole.len() - whole.iter().rev().take_while(|byte| b"\r\n".contains(byte)).count());
            std::mem::take(whole)
        })
    }
}

pub struct Unwrapped {
    lines: Lines,
    layers: Vec<Layer>,
    text: Cursor<Vec<u8>>,
    /// It waits until the lines before it have been read.
    failure: Option<anyhow::Error>,
}

impl Unwrapped {
    pub fn new(lines: Lines, layers: Vec<Layer>) -> Self {
        Self { lines, layers, text: Cursor::default(), failure: None }
    }

    fn fill(&mut self, text: &mut Vec<u8>) -> anyhow::Result<()> {
        while text.len() < FILLED_BYTES {
            let (depth, line) = match self.lines.next_line_with_nul()? {
                Some(line) => (0, line.bytes.to_vec()),
                None => {
                    let mut parts = (1..)
                        .zip(&mut self.layers)
                        .flat_map(|(depth, layer)| layer.parts.iter_mut().map(move |part| (depth, part)));
                    let Some((depth, unfinished)) = parts.find(|(_, part)| !part.is_empty()) else { break };
                    (depth, std::mem::take(unfinished))
                }
            };
            let inner = self.layers[depth..].iter_mut().try_fold(line, |line, layer| layer.open(line));
            text.extend(
                inner.into_iter().flatten().map(|byte| if b"\r\n".contains(&byte) { b' ' } else { byte }),
            );
            text.push(b'\n');
        }
        Ok(())
    }
}

impl Read for Unwrapped {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.text.fill_buf()?.is_empty() && self.failure.is_none() {
            let mut text = Vec::new();
            self.failure = self.fill(&mut text).err();
            self.text = Cursor::new(text);
        }
        match (self.text.read(buffer)?, &self.failure) {
            (0, Some(failure)) => {
                // The next reader names the line again.
                let message = failure.to_string();
                Err(io::Error::other(message.split_once(": ").map_or(&*message, |(_, cause)| cause)))
            }
            (read, _) => Ok(read),
        }
    }
}
