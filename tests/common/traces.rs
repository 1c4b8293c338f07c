//! Reads the request traces in the folder that `MFU_TRACES` names.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use flate2::read::MultiGzDecoder;
use liblzma::read::XzDecoder;

/// The trace folder, if the environment names one.
pub fn folder() -> Option<PathBuf> {
    std::env::var_os("MFU_TRACES").filter(|path| !path.is_empty()).map(PathBuf::from)
}

/// The keys that the trace requests, in order. Panics if it is missing or malformed.
pub fn load(name: &str) -> Vec<u64> {
    let folder = folder().expect("set MFU_TRACES to the folder of traces");
    let open = |extension: &str| File::open(folder.join(format!("{name}.{extension}")));
    if let Ok(file) = open("txt.xz") {
        text_keys(&read_all(XzDecoder::new(file), &folder, name))
    } else if let Ok(file) = open("trace.gz") {
        text_keys(&read_all(MultiGzDecoder::new(file), &folder, name))
    } else if let Ok(file) = open("trace.xz") {
        big_endian_keys(&read_all(XzDecoder::new(file), &folder, name))
    } else {
        panic!("cannot open {name}.txt.xz, .trace.gz or .trace.xz in {}", folder.display())
    }
}

fn read_all(mut decoder: impl Read, folder: &Path, name: &str) -> Vec<u8> {
    let mut bytes = Vec::new();
    if let Err(error) = decoder.read_to_end(&mut bytes) {
        panic!("cannot unpack trace {name} in {}: {error}", folder.display());
    }
    bytes
}

/// One key a line. Published traces also hold blank lines and `*` checkpoints, which are no requests.
fn text_keys(bytes: &[u8]) -> Vec<u64> {
    String::from_utf8_lossy(bytes)
        .lines()
        .map(str::trim)
        .filter(|line| !matches!(*line, "" | "*"))
        .map(|line| line.parse().unwrap_or_else(|error| panic!("{line:?} is not a key: {error}")))
        .collect()
}

fn big_endian_keys(bytes: &[u8]) -> Vec<u64> {
    let key = |word: &[u8]| u32::from_be_bytes(word.try_into().expect("the trace ends inside a key"));
    bytes.chunks(4).map(key).map(u64::from).collect()
}
