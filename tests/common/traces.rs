//! Reads the request traces in the folders that `MFU_TRACES` and `MFU_REAL_TRACES` name.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use flate2::read::MultiGzDecoder;
use liblzma::read::XzDecoder;

/// The main trace folder, if the environment names one.
pub fn folder() -> Option<PathBuf> {
    folder_in("MFU_TRACES")
}

/// A relative path starts at the workspace's root, since cargo runs each package in its own folder.
pub fn folder_in(variable: &str) -> Option<PathBuf> {
    let path = std::env::var_os(variable).filter(|path| !path.is_empty())?;
    let package = Path::new(env!("CARGO_MANIFEST_DIR"));
    let root = package.ancestors().find(|folder| folder.join("Cargo.lock").exists());
    Some(root.unwrap_or(package).join(path))
}

/// The keys that the trace requests, in order. Panics if it is missing or malformed.
pub fn load(name: &str) -> Vec<u64> {
    load_if_present(name).unwrap_or_else(|| {
        panic!("cannot open {name}.txt.xz, .trace.gz, .trace.xz or .csv.xz in MFU_TRACES or MFU_REAL_TRACES")
    })
}

/// Like [`load`], but `None` if neither folder holds the trace.
pub fn load_if_present(name: &str) -> Option<Vec<u64>> {
    [folder(), folder_in("MFU_REAL_TRACES")].iter().flatten().find_map(|folder| load_from(folder, name))
}

fn load_from(folder: &Path, name: &str) -> Option<Vec<u64>> {
    let open = |extension: &str| File::open(folder.join(format!("{name}.{extension}")));
    if let Ok(file) = open("txt.xz") {
        Some(text_keys(&read_all(XzDecoder::new(file), folder, name)))
    } else if let Ok(file) = open("trace.gz") {
        Some(text_keys(&read_all(MultiGzDecoder::new(file), folder, name)))
    } else if let Ok(file) = open("trace.xz") {
        Some(big_endian_keys(&read_all(XzDecoder::new(file), folder, name)))
    } else if let Ok(file) = open("csv.xz") {
        Some(
            csv_requests(&read_all(XzDecoder::new(file), folder, name))
                .into_iter()
                .map(|(key, _)| key)
                .collect(),
        )
    } else {
        None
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
        .map(parse_key)
        .collect()
}

/// Each request of a trace in `MFU_REAL_TRACES`, as its key and size. Without sizes, all are 1.
pub fn load_with_sizes(name: &str) -> Vec<(u64, u64)> {
    let folder = folder_in("MFU_REAL_TRACES").expect("set MFU_REAL_TRACES to the folder of traces");
    let file =
        File::open(folder.join(format!("{name}.csv.xz"))).unwrap_or_else(|error| panic!("{name}: {error}"));
    csv_requests(&read_all(XzDecoder::new(file), &folder, name))
}

/// Under the header `key` or `key,size`.
fn csv_requests(bytes: &[u8]) -> Vec<(u64, u64)> {
    let text = String::from_utf8_lossy(bytes);
    let mut lines = text.lines();
    let header = lines.next().unwrap_or_default();
    assert!(matches!(header, "key" | "key,size"), "the header is {header:?}, not `key` or `key,size`");
    let fields = lines.map(|line| line.split_once(',').unwrap_or((line, "1")));
    fields.map(|(key, size)| (parse_key(key), parse_key(size))).collect()
}

fn parse_key(text: &str) -> u64 {
    text.parse().unwrap_or_else(|error| panic!("{text:?} is not a key: {error}"))
}

fn big_endian_keys(bytes: &[u8]) -> Vec<u64> {
    let key = |word: &[u8]| u32::from_be_bytes(word.try_into().expect("the trace ends inside a key"));
    bytes.chunks(4).map(key).map(u64::from).collect()
}
