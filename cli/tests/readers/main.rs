//! The trace readers, through their public interface.

mod collected;
mod formats;
mod logs;
mod properties;
mod refusals;

use std::io::{Cursor, Read, Write};

use clap::Parser;
use sharded_mfu_cli::trace::{InputOptions, Request, Trace};

#[derive(Parser)]
struct Command {
    #[command(flatten)]
    input: InputOptions,
}

/// Reads to the end. `arguments` is a file name and then options; an error comes back as its message.
fn read_from(arguments: &str, reader: impl Read + Send + 'static) -> Result<Vec<Request>, String> {
    let options =
        Command::try_parse_from(["mfu"].into_iter().chain(arguments.split_whitespace())).unwrap().input;
    let name = options.file.display().to_string();
    let mut trace = Trace::from_reader(&name, reader, &options).map_err(|error| error.to_string())?;
    let (mut requests, mut batch) = (Vec::new(), Vec::new());
    loop {
        trace.read_batch(&mut batch).map_err(|error| error.to_string())?;
        if batch.is_empty() {
            return Ok(requests);
        }
        assert!(batch.iter().all(|request| request.size.is_some() == trace.has_sizes()));
        requests.append(&mut batch);
    }
}

fn read(arguments: &str, bytes: impl AsRef<[u8]>) -> Result<Vec<Request>, String> {
    read_from(arguments, Cursor::new(bytes.as_ref().to_vec()))
}

#[track_caller]
fn keys(arguments: &str, bytes: impl AsRef<[u8]>) -> Vec<u64> {
    let shown: String = String::from_utf8_lossy(bytes.as_ref()).chars().take(200).collect();
    let requests = read(arguments, &bytes).unwrap_or_else(|error| panic!("{error}, reading {shown:?}"));
    requests.iter().map(|request| request.key).collect()
}

/// `bytes` in gzip, xz and zstd.
fn compressed(bytes: &[u8]) -> [Vec<u8>; 3] {
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    gzip.write_all(bytes).unwrap();
    [gzip.finish().unwrap(), liblzma::encode_all(bytes, 0).unwrap(), zstd::encode_all(bytes, 1).unwrap()]
}

fn utf16(text: &str, to_bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(to_bytes).collect()
}

fn oracle_general(records: &[(u64, u32, i64)]) -> Vec<u8> {
    let encode = |(key, size, next): &(u64, u32, i64)| {
        [&7_u32.to_le_bytes()[..], &key.to_le_bytes(), &size.to_le_bytes(), &next.to_le_bytes()].concat()
    };
    records.iter().flat_map(encode).collect()
}
