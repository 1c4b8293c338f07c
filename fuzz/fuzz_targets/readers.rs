//! Feeds the trace readers arbitrary bytes under arbitrary options.
//!
//! An input is one byte for each option, then the trace. The digit `0` leaves an option alone, and
//! the digits after it pick its values in order.

#![no_main]

use std::io::{self, Cursor, Read};

use clap::ValueEnum;
use encoding_rs::{GBK, ISO_2022_JP, SHIFT_JIS, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1251};
use libfuzzer_sys::fuzz_target;
use sharded_mfu_cli::trace::{Column, Delimiter, Format, Header, InputOptions, Request, Trace};

const NAMES: &[&str] = &["t.csv", "t.tsv", "t.jsonl", "t.lis", "t.cache2k.gz", "t.oracleGeneral.zst"];
const COLUMNS: &[&str] = &["1", "2", "3", "key", "size", "a.b", "é", "18446744073709551615"];
/// A few lines of ARC records stand for millions of requests.
const ENOUGH_REQUESTS: usize = 10_000;

fuzz_target!(|input: &[u8]| {
    let Some((&choices, bytes)) = input.split_first_chunk() else { return };
    let options = options(choices);
    let at_once = read(Cursor::new(bytes.to_vec()), &options);
    let in_pieces = read(Pipe { bytes: Cursor::new(bytes.to_vec()), calls: 0 }, &options);
    // Damage that lies further on is met sooner or later, by how far a decompressor has read ahead.
    if at_once != Outcome::Long && in_pieces != Outcome::Long {
        assert_eq!(at_once, in_pieces, "the size of reads matters under {options:?}");
    }
});

fn options(choices: [u8; 9]) -> InputOptions {
    let [name, format, key, size, no_sizes, delimiter, header, skip_lines, encoding] = choices;
    let column = |choice| pick(choice, COLUMNS).map(|text| text.parse::<Column>().unwrap());
    let size_column = column(size);
    InputOptions {
        file: pick(name, NAMES).unwrap_or("t").into(),
        format: pick(format, Format::value_variants()),
        key_column: column(key),
        no_sizes: no_sizes == b'1' && size_column.is_none(),
        size_column,
        strict: no_sizes == b'2',
        by_host: no_sizes == b'3',
        delimiter: pick(delimiter, Delimiter::value_variants()),
        header: pick(header, Header::value_variants()),
        skip_lines: pick(skip_lines, &[1, 2, 3, u64::MAX]).unwrap_or(0),
        encoding: pick(encoding, &[UTF_8, UTF_16LE, UTF_16BE, WINDOWS_1251, SHIFT_JIS, GBK, ISO_2022_JP]),
    }
}

/// Most bytes pick nothing, since most mixtures of options are refused at once.
fn pick<T: Copy>(choice: u8, values: &[T]) -> Option<T> {
    values.get(usize::from(choice.checked_sub(b'1')?)).copied()
}

#[derive(Debug, PartialEq)]
enum Outcome {
    Read { layout: String, requests: Vec<Request> },
    Long,
    Refused,
}

fn read(reader: impl Read + Send + 'static, options: &InputOptions) -> Outcome {
    let name = options.file.display().to_string();
    Trace::from_reader(&name, reader, options).and_then(drain).unwrap_or_else(|error| {
        assert!(error.to_string().starts_with(&format!("{name}: ")), "no file is named in: {error}");
        Outcome::Refused
    })
}

fn drain(mut trace: Trace) -> anyhow::Result<Outcome> {
    let (mut requests, mut batch) = (Vec::new(), Vec::new());
    while requests.len() < ENOUGH_REQUESTS {
        trace.read_batch(&mut batch)?;
        if batch.is_empty() {
            assert!(!requests.is_empty(), "an empty trace was accepted");
            return Ok(Outcome::Read { layout: trace.layout(), requests });
        }
        assert!(batch.iter().all(|request| request.size.is_some() == trace.has_sizes()));
        requests.append(&mut batch);
    }
    Ok(Outcome::Long)
}

/// Hands out pieces of growing size, and is sometimes interrupted.
struct Pipe {
    bytes: Cursor<Vec<u8>>,
    calls: u64,
}

impl Read for Pipe {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.calls += 1;
        if self.calls.is_multiple_of(5) {
            return Err(io::ErrorKind::Interrupted.into());
        }
        self.bytes.by_ref().take(self.calls).read(buffer)
    }
}
