//! Recognises and decodes text encodings. Text in any other ASCII-based encoding passes through as bytes.

use std::borrow::Cow;
use std::io::{self, BufRead, BufReader, Cursor, Read};

use anyhow::{Result, bail};
use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::source::{Input, Source};

const DECODED_BYTES: usize = 32 * 1024;

/// The encoding that a byte-order mark declares, or UTF-16 where the text is plainly that without one.
pub fn detect(head: &[u8]) -> Result<Option<&'static Encoding>> {
    if head.starts_with(b"\xff\xfe\0\0") || head.starts_with(b"\0\0\xfe\xff") {
        bail!("line 1: the text is in UTF-32: save it as UTF-8, or pass --format if it is binary");
    }
    let marked = Encoding::for_bom(head).map(|(encoding, _)| encoding);
    Ok(marked.or_else(|| [UTF_16LE, UTF_16BE].into_iter().find(|utf16| reads_as_ascii_lines(head, utf16))))
}

fn reads_as_ascii_lines(head: &[u8], encoding: &'static Encoding) -> bool {
    let (text, _) = encoding.decode_without_bom_handling(head);
    text.contains(['\n', '\r'])
        && !text.chars().any(|letter| letter.is_control() && !letter.is_whitespace())
        && 2 * text.chars().filter(char::is_ascii).count() > text.chars().count()
}

/// Converts `source` from `encoding` to UTF-8, failing at the first malformed sequence.
pub fn decode(source: Source, encoding: Option<&'static Encoding>) -> Input {
    match encoding {
        Some(encoding) if encoding != UTF_8 => Box::new(Decoded {
            input: BufReader::new(source.into_input()),
            decoder: encoding.new_decoder(),
            text: Cursor::default(),
            state: State::Reading,
        }),
        _ => source.into_input(),
    }
}

/// Reads bytes as UTF-8, and those that are not as Windows-1252, so that a file edited under both has one
/// spelling of each key. In other code pages the letters come out wrong, but keys stay as distinct as they
/// were.
pub fn to_text(bytes: &[u8]) -> Cow<'_, str> {
    if let Ok(text) = std::str::from_utf8(bytes) {
        return text.into();
    }
    let mut text = String::new();
    for chunk in bytes.utf8_chunks() {
        text += chunk.valid();
        text += &WINDOWS_1252.decode_without_bom_handling(chunk.invalid()).0;
    }
    text.into()
}

enum State {
    Reading,
    Finished,
    Malformed,
}

struct Decoded {
    input: BufReader<Input>,
    decoder: Decoder,
    text: Cursor<Vec<u8>>,
    state: State,
}

impl Decoded {
    fn decode_more(&mut self) -> io::Result<()> {
        let bytes = self.input.fill_buf()?;
        let at_end = bytes.is_empty();
        let mut text = vec![0; DECODED_BYTES];
        let (result, read, written) =
            self.decoder.decode_to_utf8_without_replacement(bytes, &mut text, at_end);
        self.input.consume(read);
        text.truncate(written);
        self.text = Cursor::new(text);
        self.state = match result {
            DecoderResult::Malformed(..) => State::Malformed,
            DecoderResult::InputEmpty if at_end => State::Finished,
            _ => State::Reading,
        };
        Ok(())
    }
}

impl Read for Decoded {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        // Text before a fault is handed out first, so that the error is reported on its own line.
        while self.text.fill_buf()?.is_empty() {
            match self.state {
                State::Reading => self.decode_more()?,
                State::Finished => break,
                State::Malformed => {
                    let name = self.decoder.encoding().name();
                    return Err(io::Error::other(format!("the text is truncated or is not valid {name}")));
                }
            }
        }
        self.text.read(buffer)
    }
}
