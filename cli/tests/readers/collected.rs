//! Every form of a request, inside every nesting of wrappers.

use serde_json::json;

use crate::logs::pattern;
use crate::{keys, read};

const TIME: &str = "2026-01-05T10:00:10.123456789Z";

/// `M` stands for the method, `P` for the path and `S` for the size.
const FORMS: [&str; 18] = [
    r#"2001:db8:: - - [05/Jan/2026:10:00:10 +0000] "<M> <P> HTTP/1.1" 200 <S> "-" "x""#,
    r#"192.0.2.1:4 [05/Jan/2026:10:00:10.000] in~ app/a 0/0/1/0/+1 200 +<S> - - ---- 1/1/0/0/0 0/0 {h} "<M> https://a.example<P> HTTP/2.0""#,
    r#"h2 2026-01-05T10:00:10.0Z app/a/1 192.0.2.1:4 10.0.0.1:80 0.0 0.0 0.0 200 - 34 <S> "<M> https://a.example:443<P> HTTP/2.0" "x" - -"#,
    r#"2026-01-05T10:00:10.0Z lb 192.0.2.1:4 10.0.0.1:80 0.0 0.0 0.0 200 200 0 <S> "<M> http://a.example:80<P> HTTP/1.1" "x" - -"#,
    r#"0a1b bucket [05/Jan/2026:10:00:10 +0000] 192.0.2.1 - 3E57 REST.<M>.OBJECT k "<M> <P> HTTP/1.1" 200 - <S> <S> 7 6 "-" "x" -"#,
    r#"[2026-01-05T10:00:10.000Z] "<M> <P> HTTP/1.1" 200 - via_upstream - "-" 9 <S> 4 4 "-" "x" "id" "a.example" "10.0.0.1:80""#,
    r#"INFO: 192.0.2.1:4 - "<M> <P> HTTP/1.1" 200 <S>"#,
    r#"{"remote_addr":"192.0.2.1","request":"<M> <P> HTTP/1.1","status":"200","body_bytes_sent":"<S>"}"#,
    r#"{"request_method":"<M>","uri":"/rewritten","request_uri":"<P>","request_length":9,"bytes_sent":<S>}"#,
    r#"{"request_method":"<M>","uri":"/rewritten","request":"<M> <P> HTTP/1.1","bytes_sent":<S>}"#,
    r#"{"path":"/var/log/nginx/access.log","verb":"<M>","request":"<P>","bytes":"<S>"}"#,
    r#"{"method":"<M>","uri":"<P>","content_length":9,"response_content_length":<S>}"#,
    r#"{"msg":"handled","request":{"method":"<M>","uri":"<P>","headers":{"A":["b"]}},"bytes_read":9,"size":<S>}"#,
    r#"{"RequestMethod":"<M>","RequestPath":"<P>","RequestContentSize":9,"DownstreamContentSize":<S>}"#,
    r#"{"method":"<M>","path":"<P>","authority":"a.example","bytes_received":9,"bytes_sent":<S>,"message":"ok"}"#,
    r#"{"ClientRequestMethod":"<M>","ClientRequestPath":"/a","ClientRequestURI":"<P>","EdgeResponseBytes":<S>}"#,
    r#"{"http":{"request":{"method":"<M>","body":{"bytes":9}},"response":{"body":{"bytes":<S>}}},"url.original":"<P>"}"#,
    r#"{"httpRequest":{"requestMethod":"<M>","requestUrl":"https://a.example<P>","responseSize":"<S>"}}"#,
];

const WRAPPERS: [fn(&str) -> String; 11] = [
    |line| {
        let (start, end) = line.split_at(line.len() / 2);
        let part = |log: &str, stream| json!({ "log": log, "stream": stream, "time": TIME }).to_string();
        [part(start, "stdout"), part("a warning\n", "stderr"), part(&format!("{end}\n"), "stdout")].join("\n")
    },
    |line| {
        let (start, end) = line.split_at(line.len() / 2);
        format!("{TIME} stdout P {start}\n{TIME} stderr F a warning\n{TIME} stdout F {end}")
    },
    |line| json!({ "MESSAGE": line, "_HOSTNAME": "node" }).to_string(),
    |line| format!("web-1  | {line}"),
    |line| format!("\x1b[36mweb_1  |\x1b[0m {line}"),
    |line| format!("[pod/web-5d/app] {line}"),
    |line| format!("{TIME} {line}"),
    |line| format!("<134>Jan  5 10:00:10 node web[7]: {line}"),
    |line| format!("2026-01-05T10:00:10+0000 node web: {line}"),
    |line| format!("Mon 2026-01-05 10:00:10 UTC node web[7]: {line}"),
    |line| format!("<134>1 {TIME} node web 7 - [a b=\"c\\] \"] {line}"),
];

fn log_in(form: &str) -> String {
    let requests =
        [("GET", "/a?b=1", 10), ("POST", "/form", 99), ("GET", "/a?b=2", 20), ("GET", "/a?b=1", 10)];
    let line = |(method, path, size): (_, _, u8)| {
        form.replace("<M>", method).replace("<P>", path).replace("<S>", &size.to_string())
    };
    requests.map(line).join("\n")
}

fn wrapped(log: &str, wrap: fn(&str) -> String) -> String {
    Vec::from_iter(log.lines().map(wrap)).join("\n")
}

#[track_caller]
fn check(log: &str) {
    assert_eq!(pattern("t --strict", log), [0, 1, 0], "{log}");
    assert_eq!(
        Vec::from_iter(read("t", log).unwrap().iter().flat_map(|request| request.size)),
        [10, 20, 10],
        "{log}"
    );
}

#[test]
fn every_form_is_read_inside_any_two_wrappers() {
    for log in FORMS.map(log_in) {
        check(&log);
        check(&("\0".repeat(70_000) + &log));
        for inner in WRAPPERS {
            let once = wrapped(&format!("starting\n{{\"level\":\"info\"}}\n{log}"), inner);
            check(&once);
            WRAPPERS.into_iter().for_each(|outer| check(&wrapped(&once, outer)));
        }
    }
}

#[test]
fn tables_have_requests_too() {
    for (header, form) in [
        ("time,METHOD,url,bytes", "1,<M>,<P>,<S>"),
        ("ClientIP;ClientRequestMethod;ClientRequestURI;EdgeResponseBytes", "a;<M>;<P>;<S>"),
        ("client,request,body_bytes_sent", "a,\"<M> <P> HTTP/1.1\",<S>"),
    ] {
        let table = format!("{header}\n{}", log_in(form));
        check(&table);
        check(&wrapped(&table, WRAPPERS[3]));
    }
    assert_eq!(pattern("t --header no --key-column 3", log_in("1,<M>,<P>")), [0, 1, 0]);
    assert_eq!(pattern("t", "method,path,query\nGET,/a,b=1\nGET,/a,\nGET,/a?b=1,b=1"), [0, 1, 0]);
}

#[test]
fn every_row_counts_where_the_key_is_no_path_or_no_field_holds_methods() {
    for (options, header, form) in [
        ("", "key,method,url", "k<S>,<M>,<P>"),
        ("", "url,op", "<P>,set"),
        ("--key-column referer", "method,referer", "<M>,<P>"),
        ("--key-column user", "user,method,url", "<S>,<M>,<P>"),
    ] {
        assert_eq!(keys(&format!("t {options}"), format!("{header}\n{}", log_in(form))).len(), 4, "{header}");
    }
    assert_eq!(keys("t", format!("op,url\nset,/a\n{}", "get,/a\n".repeat(9))).len(), 10);
}

#[test]
fn options_that_name_the_wrapper_keep_it() {
    let docker =
        wrapped("a\nb", |line| json!({ "log": format!("{line}\n"), "stream": "stdout" }).to_string());
    assert_eq!((pattern("t", &docker), pattern("t --key-column stream", &docker)), (vec![0, 1], vec![0, 0]));
    assert_eq!(
        pattern("t --delimiter pipe --header no --key-column 1", wrapped(&log_in(FORMS[14]), WRAPPERS[3])),
        [0; 4]
    );
    assert_eq!(pattern("t", "a | b\nc | b\na | b"), [0, 1, 0]);
}

#[test]
fn a_collectors_machine_is_no_virtual_host() {
    let line = |machine| {
        format!(
            "Jan  5 10:00:10 {machine} web[{}]: 192.0.2.1 - - [05/Jan/2026:10:00:10 +0000] \"GET / HTTP/1.1\" 200 1\n",
            machine
        )
    };
    assert_eq!(pattern("t --by-host", [1, 2].map(line).concat()), [0, 0]);
    for (host, expected) in
        [(r#"n<N>","source_type":"file"#, [0, 0]), ("192.0.2.<N>", [0, 0]), ("h<N>", [0, 1])]
    {
        let line = |number| {
            format!("{{\"method\":\"GET\",\"path\":\"/\",\"host\":\"{host}\"}}\n").replace("<N>", number)
        };
        assert_eq!(pattern("t --by-host", ["1", "2"].map(line).concat()), expected, "{host}");
    }
}

#[test]
fn messages_at_start_up_and_errors_that_cite_a_request_do_not_stop_a_run() {
    for form in [FORMS[0], FORMS[7]] {
        assert_eq!(pattern("t", "starting a worker\n".repeat(3) + &log_in(form)), [0, 1, 0]);
    }
    let error = "\n2026/01/05 10:00:10 [error] 29#29: *1 no file, request: \"GET /x HTTP/1.1\", host: \"a\"";
    check(&wrapped(&(log_in(FORMS[0]) + error), WRAPPERS[3]));
}

#[test]
fn doubts_and_faults_name_their_option_or_line() {
    let both = wrapped(&[log_in(FORMS[0]), log_in(FORMS[14])].join("\n"), WRAPPERS[3]);
    assert!(read("t", &both).unwrap_err().contains("--format jsonl"));
    assert_eq!([pattern("t --format clf", &both), pattern("t --format jsonl", &both)], [[0, 1, 0]; 2]);
    assert!(
        read("t", r#"{"method":"GET","a":{"path":"/a"},"b":{"path":"/b"}}"#)
            .unwrap_err()
            .contains("--key-column")
    );
    let services = [log_in(FORMS[8]), log_in(FORMS[14])].join("\n");
    assert!(read("t", &services).unwrap_err().contains("two forms"));
    let parameters = r#"{"method":"GET","path":"/a","query":{"id":"1"}}"#;
    assert!(read("t", parameters).unwrap_err().contains("\"query.id\""));
    assert_eq!(pattern("t --key-column path", parameters), [0]);
    let cut = wrapped(&(log_in(FORMS[14]) + "\n{\"method\":"), WRAPPERS[1]);
    assert!(read("t --strict --skip-lines 3", cut).unwrap_err().contains("line 15:"));
}
