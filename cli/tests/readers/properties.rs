//! Arbitrary bytes never panic a reader, and what is written is what is read.

use std::io::{self, Cursor, Read};

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;

use crate::logs::pattern;
use crate::{compressed, keys, read, read_from};

const ARGUMENTS: &[&str] = &[
    "t",
    "t.csv",
    "t --key-column 2 --size-column 1",
    "t --key-column key --header yes",
    "t --header no --delimiter space --key-column 1",
    "t --encoding utf-16le",
    "t --format text",
    "t --format tsv",
    "t --format jsonl",
    "t --format lirs",
    "t --format arc",
    "t --format cache2k",
    "t --format oracleGeneral",
    "t --format u64",
    "t --format clf",
    "t --format w3c",
    "t --format redis-monitor",
    "t --format recording",
];

/// Pieces that reach further into the readers than uniform bytes do.
const TOKENS: &[&[u8]] = &[
    b"\n",
    b"\n",
    b"\r",
    b",",
    b";",
    b"\t",
    b" ",
    b"\"",
    b"0",
    b"17 ",
    b"*",
    b"key",
    b"size",
    b"sep=",
    b"#",
    b"{\"key\":",
    b"}",
    b"\xff\xfe",
    b"\xef\xbb\xbf",
    b"\x1f\x8b\x08",
    b"\xe9",
    b"99999999999999999999",
    b"[05/Jan/2026:10:00:00] ",
    b"\"GET /a\" 200 ",
    b"#Fields: cs-uri ",
    b"1.5 [0 lua] \"",
    b"ZUNION\" \"",
    b"\\",
    b"sharded-mfu recording 1\none-key-in 1\n",
    b"put 0123456789abcdef ",
];

fn arbitrary_input() -> impl Strategy<Value = Vec<u8>> {
    prop_oneof![1 => vec(any::<u8>(), 0..200), 3 => vec(select(TOKENS), 0..40).prop_map(|tokens| tokens.concat())]
}

/// Hands out a few bytes at a time, as a pipe may.
struct Trickle(Cursor<Vec<u8>>, u64);

impl Read for Trickle {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.by_ref().take(self.1).read(buffer)
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn arbitrary_bytes_give_requests_or_a_message_naming_the_file(bytes in arbitrary_input()) {
        for arguments in ARGUMENTS {
            match read(arguments, &bytes) {
                Ok(requests) => prop_assert!(!requests.is_empty()),
                Err(message) => prop_assert!(message.starts_with("t: ") || message.starts_with("t.csv: "), "{message}"),
            }
        }
    }

    #[test]
    fn numbers_survive_any_line_endings_and_read_sizes(
        lines in vec((any::<u64>(), 0..64_u32, select(&["\n", "\r\n", "\r", " \n\n"][..])), 1..900),
        step in 1..40_u64,
    ) {
        let text: String = lines.iter().map(|(key, shift, ending)| format!("{}{ending}", key >> shift)).collect();
        let requests = read_from("t", Trickle(Cursor::new(text.into_bytes()), step)).unwrap();
        prop_assert!(requests.iter().map(|request| request.key).eq(lines.iter().map(|(key, shift, _)| key >> shift)));
    }

    #[test]
    fn quoted_fields_give_the_same_keys_as_json(
        texts in vec("[a-cé][a-c,;\t\" \n]{0,6}[a-c]", 1..20),
        delimiter in select(&[',', ';', '\t'][..]),
    ) {
        let rows: String = texts.iter().map(|text| format!("1{delimiter}\"{}\"\n", text.replace('"', "\"\""))).collect();
        let objects: String = texts.iter().map(|text| format!("{}\n", serde_json::json!({ "key": text }))).collect();
        prop_assert_eq!(keys("t", format!("time{delimiter}key\n{rows}")), keys("t", objects));
    }

    #[test]
    fn every_log_gives_the_keys_that_were_written(
        requests in vec((r#"/[ab"\\\]\[]{0,3}"#, r#"[a-c,;"\\\] ]{0,8}"#), 1..30),
    ) {
        let escaped = |text: &str| text.replace('\\', "\\\\").replace('"', "\\\"");
        let log = |line: &dyn Fn(&str, &str) -> String| {
            String::from_iter(requests.iter().map(|(path, noise)| line(path, noise) + "\n"))
        };
        let expected = pattern("t --format text", log(&|path, _| path.into()));
        for text in [
            log(&|path, noise| {
                format!(r#"::1 - - [05/Jan/2026:10:00:00 +0000] "GET {} HTTP/1.1" 200 - "{}""#, escaped(path), escaped(noise))
            }),
            log(&|path, noise| format!(r#"1.5 [0 [::1]:2] "HGET" "{}" "{}""#, escaped(path), escaped(noise))),
            "#Fields: cs(Referer) cs-uri\n".to_owned() + &log(&|path, noise| format!(r#""{}" {path}"#, noise.replace('"', "\"\""))),
        ] {
            prop_assert_eq!(&pattern("t --strict", &text), &expected, "{}", text);
        }
    }

    #[test]
    fn a_compressed_file_cut_after_its_signature_is_refused(numbers in vec(any::<u32>(), 1..50), cut in any::<Index>()) {
        let text: String = numbers.iter().map(|number| format!("{number}\n")).collect();
        for bytes in compressed(text.as_bytes()) {
            prop_assert!(read("t", &bytes[..3 + cut.index(bytes.len() - 3)]).is_err());
        }
    }
}
