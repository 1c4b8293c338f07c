//! Replays traces against known hit counts. The tests are ignored unless `MFU_TRACES` names their folder.

#[path = "replay/binary.rs"]
mod binary;

use std::collections::BTreeSet;
use std::fs;
use std::path::PathBuf;
use std::process::ExitCode;

use libtest_mimic::{Arguments, Trial};

use binary::{column, replay};

const EXACT_POLICIES: [&str; 6] = ["mfu", "mfu_newest", "lfu", "lru", "mru", "opt"];

fn folder() -> Option<PathBuf> {
    std::env::var_os("MFU_TRACES").filter(|path| !path.is_empty()).map(PathBuf::from)
}

fn path(file: &str) -> PathBuf {
    folder().expect("set MFU_TRACES to the folder of traces").join(file)
}

fn files_of(trace: &str) -> Vec<String> {
    let names = fs::read_dir(path("")).unwrap().map(|file| file.unwrap().file_name().into_string().unwrap());
    let files: Vec<_> = names.filter(|name| name.split('.').next() == Some(trace)).collect();
    assert!(!files.is_empty(), "no file holds {trace}");
    files
}

fn csv_of(file: &str, options: &str) -> String {
    let key = if file.contains(".csv") { "--key-column lbn" } else { "" };
    replay(path(file).to_str().unwrap(), &format!("{options} {key} --output csv"), "").unwrap()
}

fn every_file_gives_the_expected_hits() {
    let table = fs::read_to_string(path("expected.tsv")).unwrap();
    let traces = column(&table, "trace");
    assert!(!traces.is_empty(), "expected.tsv has no rows");
    for trace in BTreeSet::from_iter(&traces) {
        let expected = |name| -> Vec<_> {
            let cells = column(&table, name).into_iter().zip(&traces);
            cells.filter(|&(_, owner)| owner == trace).map(|(cell, _)| cell).collect()
        };
        let (policies, capacities) = (EXACT_POLICIES.join(","), expected("capacity").join(","));
        for file in files_of(trace) {
            let csv = csv_of(&file, &format!("--policy {policies} --capacity {capacities}"));
            assert_eq!(column(&csv, "requests"), expected("requests").repeat(EXACT_POLICIES.len()), "{file}");
            assert_eq!(column(&csv, "hits"), EXACT_POLICIES.map(expected).concat(), "{file}:\n{csv}");
        }
    }
}

fn the_forms_of_cloudphysics_agree() {
    let results: Vec<_> = files_of("cloudphysics").iter().map(|file| csv_of(file, "")).collect();
    assert_eq!(results.len(), 3);
    assert!(results.iter().all(|csv| *csv == results[0]), "{}", results.join("\n"));
}

fn main() -> ExitCode {
    let tests: [(_, fn()); 2] = [
        ("every_file_gives_the_expected_hits", every_file_gives_the_expected_hits),
        ("the_forms_of_cloudphysics_agree", the_forms_of_cloudphysics_agree),
    ];
    let trials = tests.map(|(name, test)| {
        let runner = move || {
            test();
            Ok(())
        };
        Trial::test(name, runner).with_ignored_flag(folder().is_none())
    });
    libtest_mimic::run(&Arguments::from_args(), trials.into()).exit_code()
}
