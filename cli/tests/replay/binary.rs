//! Runs `mfu replay` as a user would, with a deadline.

use std::io::{Read, Seek, Write};
use std::process::{Command, Stdio};
use std::thread;
use std::time::{Duration, Instant};

/// Long enough that only a hang reaches it, even on a loaded machine.
const DEADLINE: Duration = Duration::from_secs(300);

/// Standard output if it succeeds, and standard error if it fails. The input arrives through a pipe.
pub fn replay(file: &str, options: &str, input: &str) -> Result<String, String> {
    replay_with_notes(file, options, input).map(|(results, _)| results)
}

/// Like `replay`, with standard error beside the output. Only CSV has notes there, and it always has.
pub fn replay_with_notes(file: &str, options: &str, input: &str) -> Result<(String, String), String> {
    let [stdout, stderr] = [(); 2].map(|()| tempfile::tempfile().unwrap());
    let mut child = Command::new(env!("CARGO_BIN_EXE_mfu"))
        .args(["replay", file])
        .args(options.split_whitespace())
        .stdin(Stdio::piped())
        .stdout(stdout.try_clone().unwrap())
        .stderr(stderr.try_clone().unwrap())
        .spawn()
        .unwrap();
    let (mut stdin, input) = (child.stdin.take().unwrap(), input.to_owned());
    // A refusal may come before the input is read, so this write may fail.
    thread::spawn(move || stdin.write_all(input.as_bytes()));

    let start = Instant::now();
    while child.try_wait().unwrap().is_none() && start.elapsed() < DEADLINE {
        thread::sleep(Duration::from_millis(5));
    }
    child.kill().unwrap();
    let status = child.wait().unwrap();
    let [stdout, stderr] = [stdout, stderr].map(|mut file| {
        let mut text = String::new();
        file.rewind().and_then(|()| file.read_to_string(&mut text)).unwrap();
        text
    });
    match (status.code(), stdout.as_str(), stderr.as_str()) {
        (Some(0), _, notes) if notes.contains("read as") == options.contains("--output csv") => {
            Ok((stdout, stderr))
        }
        (Some(1 | 2), "", _) => Err(stderr),
        _ => panic!(
            "{file} {options} hung, crashed or wrote to the wrong stream: {status}\n{stdout}\n{stderr}"
        ),
    }
}

/// One column of a table with a header and no quotes.
pub fn column<'a>(table: &'a str, name: &str) -> Vec<&'a str> {
    let mut rows = table.lines().map(|line| line.split([',', '\t']));
    let index = rows.next().expect("a header").position(|title| title == name).expect(name);
    rows.map(|mut row| row.nth(index).expect(name)).collect()
}
