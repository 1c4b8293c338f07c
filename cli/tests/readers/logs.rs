//! Servers' logs, and lines whose fields must not be taken together for a key.

use crate::{keys, read};

/// Each key as the number of different keys before its first use.
#[track_caller]
pub fn pattern(arguments: &str, text: impl AsRef<[u8]>) -> Vec<usize> {
    let mut seen = Vec::new();
    let number = |key| {
        seen.iter().position(|&earlier| earlier == key).unwrap_or_else(|| {
            seen.push(key);
            seen.len() - 1
        })
    };
    keys(arguments, text).into_iter().map(number).collect()
}

fn sizes(text: &str) -> Vec<u64> {
    read("t", text).unwrap().iter().flat_map(|request| request.size).collect()
}

#[test]
fn access_logs_give_gets_and_heads_by_path_and_query() {
    let log = r#"192.0.2.1 - - [05/Jan/2026:10:00:00 +0000] "GET /a HTTP/1.1" 200 512
2001:db8::10:20:30 - ada l [05/Jan/2026:10:00:01 -0700] "GET /a?b=1 HTTP/2.0" 200 - "-" "x; \"y\" [z]" 0.003
[2001:db8::10:20:30] - - [05/Jan/2026:10:00:02 +0000] "HEAD /a HTTP/1.0" 200 0
192.0.2.1 - - [05/Jan/2026:10:00:03 +0000] "POST /a HTTP/1.1" 200 7
192.0.2.1 - - [05/Jan/2026:10:00:04 +0000] "-" 408 -
192.0.2.1 - - [05/Jan/2026:10:00:04 +0000] "\x16\x03\x01" 400 157 "-" "-"
example.org:443 192.0.2.1 - - [05/Jan/2026:10:00:05 +0000] "GET /a\"q\\ HTTP/1.1" 404 9
192.0.2.1 - - [2026-01-05T10:00:06+00:00] "GET /a?b=1 HTTP/1.1" 304 180
Jan  5 10:00:07 web nginx[12]: 192.0.2.1 - - [05/Jan/2026:10:00:07 +0000] "GET /a" 200 512
"#;
    assert_eq!(pattern("t --strict", log), [0, 1, 0, 2, 1, 0]);
    assert_eq!(sizes(log), [512, 0, 0, 9, 0, 512]);
}

#[test]
fn virtual_hosts_are_kept_apart_on_request() {
    let line = |host| format!("{host} 192.0.2.1 - - [05/Jan/2026:10:00:00 +0000] \"GET / HTTP/1.1\" 200 1\n");
    let log = ["a.example:80", "b.example:80", "a.example:443"].map(line).concat();
    assert_eq!((pattern("t", &log), pattern("t --by-host", &log)), (vec![0, 0, 0], vec![0, 1, 0]));
}

#[test]
fn w3c_logs_follow_their_latest_fields() {
    let log = "#Software: a server\n#Fields: date cs-method cs-uri-stem cs-uri-query cs(User-Agent) sc-bytes\n\
        2026-01-05 GET /a - \"x \"\"y\"\" z\" 10\n2026-01-05 PUT /a - x 1\n2026-01-05\tGET\t/a\tb=1\tx y\t20\n\
        #Fields: sc-bytes cs-uri cs-method\n30 /a?b=1 GET\n- /a HEAD\n";
    assert_eq!(pattern("t --strict", log), [0, 1, 1, 0]);
    assert_eq!(sizes(log), [10, 20, 30, 0]);
}

#[test]
fn monitor_output_gives_each_key_that_is_read() {
    let log = r#"OK
1.000001 [0 127.0.0.1:1] "get" "a"
1.000002 [0 [::1]:1] "MGET" "b" "a" "c \"] \"d\\"
1.000003 [0 unix:/run/r.sock] "SET" "a" "b"
1.000004 [1 lua] "HGET" "a" "b"
1.000005 [0 127.0.0.1:1] "ZUNION" "2" "a" "b" "WEIGHTS" "1" "2"
1.000006 [0 127.0.0.1:1] "XREAD" "COUNT" "1" "STREAMS" "b" "a" "0" "0"
1.000007 [0 127.0.0.1:1] "PING"
1.000008 [0 127.0.0.1:1] "OBJECT" "HELP"
"#;
    assert_eq!(pattern("t --strict", log), [0, 1, 0, 2, 3, 0, 1, 1, 0]);
}

#[test]
fn a_json_field_may_list_keys() {
    assert_eq!(keys("t --key-column ids", "{\"ids\":[5,\"7\"]}\n{\"ids\":[]}\n{\"ids\":5}\n"), [5, 7, 5]);
}

#[test]
fn a_few_broken_lines_are_skipped_unless_strict() {
    for (head, line) in [
        ("", "h - - [05/Jan/2026:10:00:00 +0000] \"GET /a HTTP/1.1\" 200 1\n"),
        ("#Fields: time cs-uri cs-method\n", "10:00:00 /a GET\n"),
        ("", "1.000001 [0 lua] \"GET\" \"a\"\n"),
        ("", "{\"time\":1,\"key\":\"a\"}\n"),
    ] {
        let (sound, cut) = (line.repeat(100), &line[..line.len() / 2]);
        let log = format!("{head}{}{sound}\0\0{line}{sound}{cut}", &line[9..]);
        assert_eq!(keys("t", &log).len(), 200, "{line}");
        let place = format!("line {}:", head.lines().count() + 1);
        assert!(read("t --strict", &log).unwrap_err().contains(&place), "{line}");
        let hopeless = format!("{head}{sound}{}", format!("{cut}\n").repeat(50));
        assert!(read("t", hopeless).unwrap_err().contains("too many to skip"), "{line}");
    }
}

#[test]
fn a_refusal_suggests_options_that_give_the_right_keys() {
    let lines = |line: fn(u64, u64) -> String| {
        (0..60).flat_map(|at| (line(at, at % 12) + "\n").into_bytes()).collect()
    };
    let words = |word: fn(u64) -> Vec<u8>| (0..60).flat_map(|at| word(at * 5 % 12)).collect();
    let inputs: [Vec<u8>; 9] = [
        lines(|at, key| format!("[2026-03-01 08:00:{:02}] INFO read /p/{key}", at / 20)),
        lines(|at, key| format!("t=08:00:{at:02} key=k{key}")),
        lines(|at, key| format!("{} 0xff{key:x}0 {}", ["r", "w"][at as usize % 2], at / 12)),
        lines(|at, key| format!("user:{key} {}", 500 + at)),
        lines(|at, key| format!("get|user:{key}|{at}")),
        words(|key| (key + 1).wrapping_mul(0x9e37_79b9_0102_0305).to_le_bytes().into()),
        words(|key| (key + 9000).to_be_bytes().into()),
        words(|key| (key + (7 << 32)).to_be_bytes().into()),
        words(|key| (key as u32 + 9000).to_le_bytes().into()),
    ];
    for input in inputs {
        let refusal = read("t", &input).unwrap_err();
        let options = refusal.split_once("pass ").expect(&refusal).1;
        assert_eq!(
            pattern(&format!("t {options}"), &input),
            Vec::from_iter((0..60).map(|at| at % 12)),
            "{refusal}"
        );
    }
}

#[test]
fn a_guessed_key_that_never_repeats_is_refused() {
    let rows: String = (0..50).map(|id| format!("{id},{}\n", id % 3)).collect();
    assert!(read("t", format!("id,size\n{rows}")).unwrap_err().contains("only guessed"));
    assert_eq!(keys("t --key-column id", format!("id,size\n{rows}")).len(), 50);
    assert_eq!(keys("t", "Ada Lovelace\nGrace Hopper\n".repeat(25)).len(), 50);
}
