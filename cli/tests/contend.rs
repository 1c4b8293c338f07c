//! `mfu contend`, run as a user would. Trials are tiny, so nothing here depends on speed.

use std::process::{Child, Command, Output, Stdio};
use std::time::{Duration, Instant};
use std::{fs, thread};

use serde_json::{Value, json};
use tempfile::TempDir;

const DEADLINE: Duration = Duration::from_secs(120);
const TINY: &str = "--keys 500 --duration 2ms";
const ONE_LOAD: &str = "--threads 1 --shards 2 --write-percent 0 --repeats 1";

fn start(folder: &TempDir, options: &str) -> Child {
    let mut command = Command::new(env!("CARGO_BIN_EXE_mfu"));
    command.arg("contend").args(options.split_whitespace()).current_dir(folder);
    command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap()
}

/// The output must fit in the pipe, which is read only at the end.
fn finish(mut child: Child) -> Output {
    let deadline = Instant::now() + DEADLINE;
    while child.try_wait().unwrap().is_none() {
        if Instant::now() > deadline {
            child.kill().unwrap();
        }
        thread::sleep(Duration::from_millis(5));
    }
    child.wait_with_output().unwrap()
}

fn succeed_in(folder: &TempDir, options: &str) -> String {
    let output = finish(start(folder, &format!("{TINY} {options}")));
    assert!(output.status.success(), "{output:?}");
    assert!(!String::from_utf8_lossy(&output.stderr).contains("measuring"), "progress went to a pipe");
    String::from_utf8(output.stdout).unwrap()
}

fn succeed(options: &str) -> String {
    succeed_in(&TempDir::new().unwrap(), options)
}

fn results(options: &str) -> Vec<Value> {
    let report: Value = serde_json::from_str(&succeed(&format!("{options} --output json"))).unwrap();
    report["results"].as_array().unwrap().clone()
}

fn number(row: &Value, name: &str) -> f64 {
    row[name].as_f64().unwrap_or_else(|| panic!("no {name} in {row}"))
}

#[test]
fn every_combination_is_measured_once_in_the_order_given() {
    let csv = succeed(
        "--threads 2,1,2 --shards 3 --skew 1.25,0 --write-percent 0.5% --value-size 0,100 --repeats 1 --output csv",
    );
    let mut expected = vec!["cache,threads,shards,maintenance,skew,write_percent,value_size,".to_owned()];
    for (skew, size) in [("1.25", 0), ("1.25", 100), ("0", 0), ("0", 100)] {
        for threads in [2, 1] {
            for (cache, design) in [("mutex", ","), ("sharded", "3,off"), ("sharded", "3,on")] {
                expected.push(format!("{cache},{threads},{design},{skew},0.5,{size},"));
            }
        }
    }
    assert_eq!(csv.lines().count(), expected.len());
    for (line, start) in csv.lines().zip(expected) {
        assert!(line.starts_with(&start), "{line} should start with {start}");
    }
}

#[test]
fn the_figures_of_a_row_agree() {
    let rows = results("--threads 1,3 --shards 2 --write-percent 0,100 --repeats 3");
    assert_eq!(rows.len(), 12);
    for row in &rows {
        let rates =
            ["ops_per_second_min", "ops_per_second", "ops_per_second_max"].map(|name| number(row, name));
        assert!(rates[0] > 0.0 && rates.is_sorted(), "{row}");
        let latencies: Vec<_> =
            ["p50_ns", "p99_ns", "p999_ns"].iter().flat_map(|&at| row[at].as_u64()).collect();
        assert!(!latencies.is_empty() && latencies.is_sorted(), "{row}");
        assert_eq!(row["p999_ns"].is_null(), number(row, "latency_samples") < 1000.0, "{row}");
        assert_eq!(row["repeats"], 3);
        let expected =
            if row["write_percent"] == 0 { json!([0, 1.0]) } else { json!([row["operations"], null]) };
        assert_eq!(json!([row["writes"], row["hit_ratio"]]), expected);
        if row["cache"] == "mutex" {
            assert_eq!((&row["vs_mutex"], &row["caller_drains_per_million"]), (&json!(1.0), &Value::Null));
        }
        if row["maintenance"] == "off" {
            assert_eq!(row["task_drains_per_million"], 0.0);
        }
        if row["threads"] == 1 && row["maintenance"] != "on" {
            assert_eq!(row["lock_waits_per_million"], 0.0);
        }
    }
}

#[test]
fn the_hit_ratio_follows_capacity_and_skew() {
    // Thirty repeats make thousands of reads even if each is cut to one stretch.
    let rows = results(
        "--threads 1 --shards 1 --maintenance off --write-percent 0 --capacity 125 --skew 0,3 --repeats 30",
    );
    let ratios: Vec<_> = rows.iter().map(|row| number(row, "hit_ratio")).collect();
    assert!(ratios[..2].iter().all(|ratio| (0.2..0.3).contains(ratio)), "{ratios:?}");
    assert!(ratios[2..].iter().all(|&ratio| ratio > 0.99), "{ratios:?}");
    // Only with this skew do two stretches, the warm-up and the trial, have enough hits to fill a ring.
    assert!(number(&rows[3], "caller_drains_per_million") > 0.0);
}

#[test]
fn the_table_names_the_settings_and_each_design() {
    let table = succeed(&format!("{ONE_LOAD} --policy lru"));
    for part in ["lru, 500 keys", "1 repeat of 2 ms", "single mutex", "2 shards, task on", "p99.9", "spread"]
    {
        assert!(table.contains(part), "no {part} in {table}");
    }
}

#[test]
fn misses_can_insert_and_the_table_ends_with_findings() {
    let options =
        "--threads 1 --shards 1 --maintenance off --write-percent 0 --skew 1 --capacity 50 --repeats 30";
    // MFU keeps the popular keys only while nothing is inserted.
    let [idle, inserting] =
        ["nothing", "insert"].map(|action| results(&format!("{options} --on-miss {action}")));
    for (idle, inserting) in idle.iter().zip(&inserting) {
        assert!(number(inserting, "hit_ratio") < number(idle, "hit_ratio") - 0.1, "{idle} {inserting}");
    }
    let table = succeed(&format!("{ONE_LOAD} --on-miss insert"));
    assert!(table.contains("capacity 50, misses insert"), "{table}");
    assert!(table.lines().last().unwrap().starts_with("With 1 thread and 0% writes, the fastest"), "{table}");
}

#[test]
fn the_plot_runs_along_the_longest_list() {
    for (lists, labels) in [
        ("--threads 1,2 --shards 4", ["Threads (log scale)", "4 shards, task off"]),
        ("--threads 1 --shards 1,4", ["Shards (log scale)", "sharded, task on"]),
        ("--threads 1 --shards 1 --value-size 0,8", ["Bytes in a value", "1 shard, task on"]),
    ] {
        let folder = TempDir::new().unwrap();
        succeed_in(&folder, &format!("{lists} --write-percent 5 --repeats 2 --plot out.svg"));
        let svg = fs::read_to_string(folder.path().join("out.svg")).unwrap();
        let document = roxmltree::Document::parse(&svg).unwrap();
        for label in labels.into_iter().chain(["single mutex"]) {
            assert!(document.descendants().any(|node| node.text() == Some(label)), "no {label} for {lists}");
        }
    }
}

#[test]
fn senseless_and_enormous_values_are_refused() {
    let fifty = (1..=50).map(|count| count.to_string()).collect::<Vec<_>>().join(",");
    for (options, cause) in [
        ("--threads 0", "from 1 to 1024"),
        ("--threads -1", "from 1 to 1024"),
        ("--threads 1,,2", "from 1 to 1024"),
        ("--threads 99999999999999999999999", "from 1 to 1024"),
        ("--shards 4097", "from 1 to 4096"),
        ("--skew NaN", "from 0 to 5"),
        ("--write-percent 101", "from 0 to 100"),
        ("--value-size 1000000000", "from 0 to 1048576"),
        ("--value-size 1000000", "GiB of memory"),
        ("--threads 1024 --shards 4096", "GiB of memory"),
        ("--maintenance maybe", "off, on"),
        ("--keys 0", "from 1 to"),
        ("--repeats 0", "from 1 to"),
        ("--duration 5", "with its unit"),
        ("--duration 0s", "from 1ms to 600s"),
        ("--duration 1e300s", "from 1ms to 600s"),
        ("--duration 600s --repeats 1000", "hours"),
        (&format!("--threads {fifty} --shards {fifty}"), "cases"),
        ("--policy fifo", "not a policy"),
        ("--plot out.png", "must end in .svg"),
        ("--plot missing/out.svg", "no folder"),
    ] {
        let output = finish(start(&TempDir::new().unwrap(), options));
        let message = String::from_utf8_lossy(&output.stderr);
        assert!(
            matches!(output.status.code(), Some(1 | 2)) && output.stdout.is_empty(),
            "{options}: {output:?}"
        );
        assert!(message.contains(cause), "{options}: {message}");
    }
}

#[test]
fn closed_pipes_end_it_quietly_and_the_plot_is_still_drawn() {
    let folder = TempDir::new().unwrap();
    let mut child = start(&folder, &format!("{TINY} {ONE_LOAD} --plot out.svg"));
    drop((child.stdout.take(), child.stderr.take()));
    assert!(finish(child).status.success());
    assert!(folder.path().join("out.svg").is_file());
}
