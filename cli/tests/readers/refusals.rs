//! Input that is damaged, ambiguous or too large is refused with its name, place and cause.

use std::io::{self, Read};

use sharded_mfu_cli::trace::{MAX_BLOCKS_PER_RECORD, MAX_LINE_BYTES};

use crate::{compressed, keys, oracle_general, read, read_from, utf16};

#[track_caller]
fn assert_refused(arguments: &str, bytes: impl AsRef<[u8]>, place: &str, cause: &str) {
    let shown: String = String::from_utf8_lossy(bytes.as_ref()).chars().take(200).collect();
    let Err(message) = read(arguments, &bytes) else { panic!("accepted {shown:?}") };
    assert!(
        message.starts_with(&format!("t: {place}")) && message.contains(cause),
        "{message}, for {shown:?}"
    );
}

#[test]
fn doubtful_or_damaged_text_is_refused() {
    for (arguments, text, line, cause) in [
        ("t", "time,key\n", 1, "empty"),
        ("t", "Title\nkey\na\nb\n", 2, "--skip-lines 2"),
        ("t --format csv", "name\na\nb\n", 1, "--header"),
        ("t --format tsv", "1,2\n3,4\n", 1, "--key-column"),
        ("t --format cache2k", "123\n456\n", 1, "text"),
        ("t --key-column 1", "k,2024\n1,1\n2,1\n", 1, "--header"),
        ("t", "a,b\n1,2\n", 1, "--key-column"),
        ("t", "1,2\n3,4\n1,2\n1,2\n", 1, "--format text"),
        ("t", "1 2 3\n4 5 6\n", 1, "--key-column"),
        ("t", "100 2 512 7\n101 5 512 9\n", 1, "--key-column"),
        ("t", "id,url\n1,/a\n", 1, "--key-column"),
        ("t", "Monday\n1\n2\n3\n4\n5\n", 1, "--skip-lines 1"),
        ("t", "key\na\nb\n", 1, "--format text"),
        ("t --key-column 1", "a,b\nc,d\n", 1, "--header"),
        ("t --key-column x", "a,b\n1,2\n", 1, "no column \"x\" among \"a\", \"b\""),
        ("t --key-column 3", "1,2\n1,2\n", 1, "no column 3"),
        ("t --key-column a", "a,a\n1,2\n", 1, "ambiguous"),
        ("t", "key,op\n1,get\n2", 3, "truncated"),
        ("t", "op,key\nget,1\nget,2\nget,1,234\n", 4, "3 fields"),
        ("t", "op,key\nget,1\nget,\n", 3, "empty"),
        ("t", "op,key\nget,1\nget,\"2\nget,3\n", 3, "never closed"),
        ("t", "op,key\nget,1\nget,\"2\"3\n", 3, "closing quote"),
        ("t", "time,key\ns,text\n1,a\n2,b\n3,c\n", 2, "units"),
        ("t", "op,key\nget,1.23457E+15\n", 2, "spreadsheet"),
        ("t", "key,size\n1,2\n1,-2\n", 3, "\"-2\""),
        ("t", "key;size\n1;1.000\n", 2, "\"1.000\""),
        ("t", "{\"key\":1}\n{\"key\":", 2, "truncated"),
        ("t", "{\"key\":1}\n{\"other\":1}", 2, "no field"),
        ("t", "{\"key\":null}", 1, "null"),
        ("t --key-column key", "{\"key\":1,\"key\":2}", 1, "ambiguous"),
        ("t", "[{\"key\":1}]", 1, "array"),
        ("t --format lirs", "1\r\n\r\n2\r\nx\r\n", 4, "block number"),
        ("t --format text", "1\n2\0\n", 2, "NUL"),
        ("t", "1 1 0 0\n2 1 0 1\n3 1", 3, "four whole numbers"),
        ("t --format arc", "18446744073709551615 2 0 0\n", 1, "64-bit"),
    ] {
        assert_refused(arguments, text, &format!("line {line}:"), cause);
    }
}

#[test]
fn an_empty_trace_is_refused() {
    for text in ["", "\n \r\n", "\u{feff}", "*\n"] {
        assert_refused("t", text, "", "empty");
    }
    assert_refused("t --format cache2k", "", "", "empty");
    for bytes in compressed(b"") {
        assert_refused("t", bytes, "", "empty");
    }
}

#[test]
fn truncation_is_refused() {
    let text: String = (0..50_000).map(|key| format!("{key}\n")).collect();
    for bytes in compressed(text.as_bytes()) {
        for kept in [12, bytes.len() / 2, bytes.len() - 1] {
            assert_refused("t", &bytes[..kept], "line ", "truncated");
        }
    }
    assert_refused("t", [0, 0, 0, 1, 0, 0, 0, 2, 0, 0], "record 3", "truncated");
    assert_refused("t", &oracle_general(&[(1, 1, -1), (2, 1, -1)])[..47], "record 2", "truncated");
    assert_refused("t", &utf16("\u{feff}1\n22", u16::to_le_bytes)[..9], "line 2", "truncated");
}

#[test]
fn other_binary_data_is_not_taken_for_a_trace() {
    let numbers = || (0..2000_u32).map(|index| index * 7919 % 5003);
    let little: Vec<u8> = numbers().flat_map(u32::to_le_bytes).collect();
    let wide_big: Vec<u8> = numbers().flat_map(|key| u64::from(key).to_be_bytes()).collect();
    let wide_little: Vec<u8> = numbers().flat_map(|key| u64::from(key + 9000).to_le_bytes()).collect();
    let noise: Vec<u8> =
        numbers().flat_map(|key| xxhash_rust::xxh3::xxh3_64(&key.to_le_bytes()).to_le_bytes()).collect();
    for bytes in [little, wide_big, wide_little, noise, vec![0; 4800]] {
        assert_refused("t", bytes, "byte 0", "--format");
    }
    assert_refused("t", b"PK\x03\x04", "", "zip");
}

#[test]
fn limits_are_exact_and_stop_an_endless_input() {
    assert_eq!(keys("t", "a".repeat(MAX_LINE_BYTES)).len(), 1);
    assert_refused("t", "a".repeat(MAX_LINE_BYTES + 1), "line 1", "limit");
    assert_eq!(keys("t", format!("0 {MAX_BLOCKS_PER_RECORD} 0 0")).len() as u64, MAX_BLOCKS_PER_RECORD);
    assert_refused("t", format!("0 {} 0 0", MAX_BLOCKS_PER_RECORD + 1), "line 1", "limit");
    for (start, filler) in [(&b"1\n"[..], b'1'), (b"time,key\n1,\"", b'\n')] {
        // Far past the limit, yet finite, so that a reader without one fails this test instead of hanging.
        let input = start.chain(io::repeat(filler).take(16 * MAX_LINE_BYTES as u64));
        let message = read_from("t", input).unwrap_err();
        assert!(message.starts_with("t: line 2") && message.contains("limit"), "{message}");
    }
}

#[test]
fn line_numbers_hold_far_into_a_file() {
    let text = "\n".repeat(300_000) + &"12345\r\n".repeat(100_000) + "x";
    assert_refused("t --format lirs", text, "line 400001:", "block number");
}
