//! Several files as one trace.

use std::fs;

use crate::binary::{column, replay_with_notes};

/// The requests and hits of a cache of one entry, and the notes.
fn replay_files(contents: &[String], options: &str) -> Result<(String, String), String> {
    let folder = tempfile::tempdir().unwrap();
    let paths = Vec::from_iter((0..contents.len()).map(|index| folder.path().join(format!("log.{index}"))));
    paths.iter().zip(contents).for_each(|(path, content)| fs::write(path, content).unwrap());
    let others = Vec::from_iter(paths[1..].iter().map(|path| path.to_str().unwrap())).join(" ");
    let (csv, notes) = replay_with_notes(
        paths[0].to_str().unwrap(),
        &format!("{others} --policy lru --output csv {options}"),
        "",
    )?;
    let folder = format!("{}/", folder.path().display());
    Ok((format!("{} {}", column(&csv, "requests")[0], column(&csv, "hits")[0]), notes.replace(&folder, "")))
}

#[test]
fn files_are_read_by_their_first_timestamps_or_else_as_given() {
    let forms = [
        (
            r#"h - - [<T>] "GET <P> HTTP/1.1" 200 1"#,
            ["05/Jan/2026:09:00:00 -0200", "05/Jan/2026:10:00:00 +0000"],
        ),
        (r#"{"method":"GET","path":"<P>","ts":<T>}"#, ["1767607211", "1767607210500"]),
        (r#"<T> node web: {"method":"GET","path":"<P>"}"#, ["Jan  1 00:00:01", "Dec 31 23:00:00"]),
        ("timestamp,key\n<T>,<P>", ["10", "9"]),
    ];
    for (form, [later, earlier]) in forms {
        let file = |time, paths: [&str; 2]| {
            paths.map(|path| form.replace("<T>", time).replace("<P>", path) + "\n").concat()
        };
        for options in ["--capacity 1", ""] {
            let (counts, notes) = replay_files(
                &[file(later, ["/b", "/c"]), String::new(), file(earlier, ["/a", "/b"])],
                options,
            )
            .unwrap();
            assert!(
                counts == "4 1" && notes.contains("timestamps: log.2, log.0"),
                "{form}: {counts} {notes}"
            );
        }
    }
    let (counts, notes) = replay_files(&["b\nc\n".into(), "a\nb\n".into()], "--capacity 1").unwrap();
    assert!(counts == "4 0" && notes.contains("as given"), "{notes}");
}

#[test]
fn files_that_do_not_belong_together_are_refused_and_faults_name_their_file() {
    let log = "{\"method\":\"GET\",\"path\":\"/a\"}\n".to_owned();
    assert!(replay_files(&[log.clone(), "starting\n".into()], "").unwrap_err().contains("HTTP requests"));
    assert!(replay_files(&[log.clone(), log + "{\"met"], "--strict").unwrap_err().contains("log.1: line 2"));
}

#[test]
fn an_option_counts_every_method() {
    let files = ["GET", "POST"].map(|method| format!("method,url\n{method},/a\n"));
    let counts = ["", "--all-methods"].map(|options| replay_files(&files, options).unwrap().0);
    assert_eq!(counts, ["1 0", "2 1"]);
}
