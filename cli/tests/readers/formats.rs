//! Every format, clean and as people save it.

use std::collections::HashSet;

use sharded_mfu_cli::trace::Request;

use crate::{compressed, keys, oracle_general, read, utf16};

#[test]
fn every_spelling_of_a_trace_gives_the_same_keys() {
    for (arguments, text) in [
        ("t", "5\n7\n5\n"),
        ("t", "\n\n 5 \r\n\r\n7\t\r5"),
        ("t", "5\n*\n7\n5\n*\n"),
        ("t --format text", "5\n*\n7\n5\n"),
        ("t --format lirs", "5\n*\n007\n5\n"),
        ("t", "# made by hand\n5\n7\n5\n"),
        ("t", "Monday\nKey\n5\n7\n5\n"),
        ("t --skip-lines 2", "a\nb\n5\n7\n5\n"),
        ("t.csv", "5\n7\n5\n"),
        ("t.csv", "name\n5\n7\n5\n"),
        ("t --key-column key", "Key,abc\nDate,2024\n\nkey,size\n5,1\n7,1\n5,1\n"),
        ("t.csv", "\"key\"\n\"5\"\n\"7\"\n\"5\"\n"),
        ("t", "time,key\n1,5\n2,7\n3,5\n"),
        ("t", "time,id,size\n1,5,1\n2,7,1\n3,5,1\n"),
        ("t", "id,LBN\n1,5\n2,7\n3,5\n"),
        ("t", "time;KEY \n1,5;5\n2,5;7\n;\n3,5; 5\n"),
        ("t", "time\tkey\t\n1\t5\t\n2\t7\n3\t5\t\n"),
        ("t", "time|key\n1|5\n2|7\n3|5\n"),
        ("t", "time  key\n 1  5\n 2  7\n 3  5\n"),
        ("t", "sep=;\nnote;key\na,b;5\nc,d;7\ne,f;5\n"),
        ("t", "note,key\n\"a,\"\"b\"\"\n\nc\",\"5\"\n\"\", \"7\" \nx\"y,5\n"),
        ("t", "Cache export, Monday\n\ntime,op,key\n1,get,5\n2,get,7\n3,get,5\n"),
        ("t", "Report,,\n,,\ntime,op,key\n1,get,5\n2,get,7\n3,get,5\n"),
        ("t", "time,key\n1,5\n2,7\n\u{feff}time,key\n3,5\n"),
        ("t --key-column Größe", "Title\nn,GRÖßE\n1,5\n2,7\n3,5\n"),
        ("t --key-column k", "# n,k\n1,5\n2,7\n3,5\n"),
        ("t --key-column 2", "1,5\n2,7\n3,5\n"),
        ("t --key-column 2", "get,5\nget,7\nset,5\n"),
        ("t --key-column 2", "Title\na,b\n1,5\n2,7\n3,5\n"),
        ("t --key-column 2", "1 5 9\n2 7 9\n3 5 9\n"),
        ("t --key-column 1", "5\n7\n5\n"),
        ("t", "{\"key\":5}\n\n{\"a\":[],\"Key\":\"7\"}\n{\"key\":5.0}\n"),
        ("t --key-column 2", "{\"a\":1,\"b\":5}\n{\"b\":7,\"a\":1}\n{\"b\":5}\n"),
        ("t --key-column a.b", "{\"a\":{\"b\":5}}\n{\"a.b\":7}\n{\"a\":{\"b\":5}}\n"),
        ("t", "5 1 0 0\n7 1 0 1\n5 1 0 2\n"),
    ] {
        let marked = format!("\u{feff}{text}");
        for bytes in [
            text.as_bytes().to_vec(),
            marked.clone().into_bytes(),
            text.replace('\n', "\r\n").into_bytes(),
            text.replace('\n', "\r").into_bytes(),
            utf16(&marked, u16::to_le_bytes),
            utf16(&marked, u16::to_be_bytes),
            utf16(text, u16::to_le_bytes),
            utf16(text, u16::to_be_bytes),
        ] {
            assert_eq!(keys(arguments, bytes), [5, 7, 5], "{text:?}");
        }
    }
}

#[test]
fn text_keys_are_whole_lines_and_stay_distinct() {
    let lines =
        ["a b", "7", "007", "-7", "*", "#tag", "{user}:1", "a,b", "x|y", "18446744073709551616", "é", "è"];
    let found = keys("t", lines.join("\n"));
    assert_eq!(found.len(), lines.len());
    assert_eq!(found.iter().collect::<HashSet<_>>().len(), lines.len());
    assert_eq!(keys("t", "user 1\nuser 2\nuser 1\n"), keys("t.csv", "key\nuser 1\nuser 2\nuser 1\n"));
    assert_eq!(keys("t --format text", "1,2\n1,3\n").len(), 2);
}

#[test]
fn long_json_numbers_keep_every_digit() {
    let found = keys("t", "{\"key\":123456789012345678901234}\n{\"key\":123456789012345678901235}\n");
    assert_ne!(found[0], found[1]);
}

#[test]
fn legacy_code_pages_give_the_same_keys_as_utf8() {
    assert_eq!(keys("t", b"caf\xe9\ncaf\xc3\xa9\ncaf\xe8\n"), keys("t", "café\ncafé\ncafè\n"));
    assert_eq!(keys("t --key-column CLÉ", b"n;cl\xe9\n1;5\n"), [5]);
    assert_eq!(keys("t --encoding shift_jis", b"{\"key\":\"\x95\x5c\"}\n"), keys("t", "表\n"));
}

#[test]
fn sizes_come_from_a_named_or_well_known_column() {
    let sized = vec![Request { key: 5, size: Some(512) }];
    assert_eq!(read("t", "Size,key\n512.0,5\n").unwrap(), sized);
    assert_eq!(read("t --key-column 1 --size-column 2", "5,512\n").unwrap(), sized);
    assert_eq!(read("t --size-column n", "{\"key\":5,\"n\":512}\n").unwrap(), sized);
    assert_eq!(read("t --no-sizes", "size,key\n-1,5\n").unwrap(), [Request { key: 5, size: None }]);
    assert_eq!(read("t", "size,key\nXL,5\n").unwrap(), [Request { key: 5, size: None }]);
}

#[test]
fn arc_ranges_expand_across_batches() {
    let expected: Vec<u64> = (10..20_010).chain(3..5).collect();
    assert_eq!(keys("t", "10 20000 0 0\n3 2 0 1\n"), expected);
    assert_eq!(keys("t.lis", "10 20000 9 9\n3 2 9 4\n"), expected);
}

#[test]
fn binary_formats_are_detected() {
    for (base, stride) in [(0, 1), (0xc800_0200_u32, 1), (0xf000_0001, 512)] {
        let expected: Vec<u32> = (0..20_000).map(|index| base + index * 7 % 300 * stride).collect();
        let bytes: Vec<u8> = expected.iter().flat_map(|key| key.to_be_bytes()).collect();
        assert!(keys("t", bytes).into_iter().eq(expected.into_iter().map(u64::from)));
    }
    let requests = read("t", oracle_general(&[(u64::MAX, 9, 3), (2, 8, -1)])).unwrap();
    assert_eq!(requests, [Request { key: u64::MAX, size: Some(9) }, Request { key: 2, size: Some(8) }]);
}

#[test]
fn compression_is_recognised_by_content_and_every_member_is_read() {
    for (first, second) in compressed(b"1\n2\n").into_iter().zip(compressed(b"3\n")) {
        assert_eq!(keys("t.txt", [first, second].concat()), [1, 2, 3]);
    }
    assert_eq!(keys("t.gz", "1\n"), [1]);
}
