//! `mfu replay` on synthetic traces.

mod binary;
mod files;
mod recordings;
mod service;

use std::collections::BTreeSet;
use std::fs;

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use serde_json::Value;

use binary::{column, replay, replay_with_notes};

const SIZED: &str = "key,size\na,600\nb,400\na,600\nb,400\nhuge,5000\nhuge,5000\n";

fn lines(keys: impl IntoIterator<Item = u64>) -> String {
    keys.into_iter().map(|key| format!("{key}\n")).collect()
}

fn skewed_keys(requests: usize, keys: u64) -> Vec<u64> {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(keys);
    (0..requests).map(|_| (keys as f64 * random.random::<f64>().powi(4)) as u64).collect()
}

/// Each item is requested twice; one in ten waits long for its second request.
fn hand_off() -> String {
    let lag = |item| if item % 10 == 0 { 500 } else { 5 };
    let mut requests: Vec<_> =
        (0..10_000).flat_map(|item| [(item, item), (item + lag(item), item)]).collect();
    requests.sort_unstable();
    lines(requests.into_iter().map(|(_, item)| item))
}

fn csv(options: &str, input: &str) -> String {
    replay("-", &format!("{options} --output csv"), input).unwrap()
}

fn recommendation(options: &str, input: &str) -> String {
    let table = replay("-", options, input).unwrap();
    table.split_once("Recommendation: ").expect(&table).1.to_owned()
}

#[test]
fn csv_keeps_the_order_and_spelling_asked_for() {
    assert_eq!(
        csv("--policy LRU,opt,mfu_newest --capacity 3,2", &lines([1, 2, 3, 1, 2, 3, 1, 2])),
        "policy,capacity,requests,hits,hit_ratio\n\
         LRU,3,8,5,0.625000\nLRU,2,8,0,0.000000\n\
         opt,3,8,5,0.625000\nopt,2,8,3,0.375000\n\
         mfu_newest,3,8,5,0.625000\nmfu_newest,2,8,3,0.375000\n"
    );
}

/// The most hits that any choice of victims gives.
fn most_hits(keys: &[u64], cached: &BTreeSet<u64>, capacity: usize) -> usize {
    let Some((&key, rest)) = keys.split_first() else { return 0 };
    let admitted = cached | &[key].into();
    if admitted.len() <= capacity {
        return usize::from(cached.contains(&key)) + most_hits(rest, &admitted, capacity);
    }
    cached.iter().map(|&victim| most_hits(rest, &(&admitted - &[victim].into()), capacity)).max().unwrap()
}

#[test]
fn opt_matches_an_exhaustive_search() {
    for distinct in 4..24 {
        let keys = skewed_keys(14, distinct);
        let expected = [1, 2, 3].map(|capacity| most_hits(&keys, &BTreeSet::new(), capacity).to_string());
        let csv = csv("--policy opt --capacity 1,2,3", &lines(keys.clone()));
        assert_eq!(column(&csv, "hits"), expected, "{keys:?}");
    }
}

#[test]
fn default_capacities_are_the_same_for_a_file_and_a_pipe() {
    let trace = lines((0..1000).cycle().take(10_000));
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, &trace).unwrap();
    let from_file = replay(file.path().to_str().unwrap(), "--output csv", "").unwrap();
    assert_eq!(column(&from_file, "capacity")[..7], ["10", "20", "50", "100", "200", "500", "10"]);
    for policy in ["mfu", "approx-mfu", "lfu", "lru", "mru", "hybrid", "opt"] {
        assert!(column(&from_file, "policy").contains(&policy), "{policy} did not run");
    }
    assert_eq!(csv("", &trace), from_file);
    if cfg!(unix) {
        assert_eq!(replay("/dev/stdin", "--output csv", &trace).unwrap(), from_file);
    }
}

#[test]
fn sharded_runs_repeat_and_differ_from_exact_ones() {
    let trace = lines(skewed_keys(80_000, 5000));
    let exact = csv("--capacity 500", &trace);
    for shards in ["8", "auto"] {
        let options = format!("--capacity 500 --shards {shards}");
        let sharded = csv(&options, &trace);
        assert_eq!(csv(&options, &trace), sharded);
        assert_ne!(sharded, exact);
    }
}

#[test]
fn threads_share_one_cache_and_serve_each_request_once() {
    let (keys, threads, requests) = (100, 4, 100_000);
    let trace = lines((0..keys).cycle().take(requests as usize));
    let csv = csv(&format!("--policy mfu,lru --capacity {keys} --shards 4 --threads {threads}"), &trace);
    assert_eq!(column(&csv, "requests"), ["100000"; 2]);
    for hits in column(&csv, "hits") {
        let misses = requests - hits.parse::<u64>().unwrap();
        assert!((keys..=keys * threads).contains(&misses), "{csv}");
    }
}

#[test]
fn byte_capacities_weigh_entries() {
    let columns = "--key-column key --size-column size";
    assert_eq!(
        csv(&format!("{columns} --policy lru --capacity 999B,1kB,8KiB"), SIZED),
        "policy,capacity,requests,hits,hit_ratio,byte_hit_ratio\n\
         lru,999,6,0,0.000000,0.000000\nlru,1000,6,2,0.333333,0.083333\nlru,8192,6,3,0.500000,0.500000\n"
    );
    assert!(!column(&csv(&format!("{columns} --capacity 1kB"), SIZED), "policy").contains(&"opt"));
    let refusal = replay("-", &format!("{columns} --capacity 1kB --policy opt"), SIZED).unwrap_err();
    assert!(refusal.contains("opt needs capacities in entries"), "{refusal}");
}

#[test]
fn a_column_of_costs_gives_the_cost_saved() {
    let expected = "policy,capacity,requests,hits,hit_ratio,cost_saved,cost_saved_ratio\n\
                    lru,2,5,3,0.600000,2.000000,0.500000\n";
    let table = "key,seconds\na,0.5\nb,1.5\na,0.5\nb,1.5\na,\n";
    let json = [("a", "0.5"), ("b", "1.5"), ("a", "0.5"), ("b", "1.5"), ("a", "null")]
        .map(|(key, cost)| format!("{{\"key\": \"{key}\", \"seconds\": {cost}}}\n"))
        .concat();
    for trace in [table, &json] {
        assert_eq!(csv("--cost-column seconds --policy lru --capacity 2", trace), expected);
    }
}

#[test]
fn load_time_is_recommended_where_costs_differ() {
    let row = |key| format!("{key},{}\n", if key % 10 == 9 { 0.2 } else { 0.001 });
    let trace = format!("key,cost\n{}", String::from_iter(skewed_keys(50_000, 5000).into_iter().map(row)));
    // Without capacities, the costs pass through the pipe's temporary file.
    for options in ["--cost-column cost", "--cost-column 2 --capacity 300"] {
        let advice = recommendation(options, &trace);
        assert!(advice.starts_with("use adaptive:load-time, which saves a mean of "), "{advice}");
    }
}

#[test]
fn wrong_costs_are_refused_with_their_cause() {
    for (options, trace, cause) in [
        ("--cost-column cost", "key,cost\na,1\nb,2\nc,3\nd,5ms\n", "line 5: the cost \"5ms\""),
        ("--cost-column cost", "key,cost\na,1\nb,-1\n", "line 3: the cost \"-1\""),
        ("--cost-column cost", "key,cost\na,0\na,\n", "every cost is 0 or blank"),
        ("--cost-column price", "key,cost\na,1\n", "no column \"price\""),
        ("--cost-column 2", "1\n2\n", "needs a table"),
        ("--cost-column cost --policy opt", "key,cost\na,1\n", "not optimal when costs differ"),
    ] {
        let refusal = replay("-", options, trace).unwrap_err();
        assert!(refusal.contains(cause), "{options}: {refusal}");
    }
}

#[test]
fn the_recommendation_follows_the_traffic() {
    let popular = lines(skewed_keys(20_000, 2000));
    let mixed = lines(skewed_keys(10_000, 30)) + &hand_off();
    for (options, trace, opening, more) in [
        ("--policy mfu,lfu,lru", &popular, "use lfu, ", "Do not use MFU here: mfu trails "),
        (
            "--policy mfu,lru --capacity 100",
            &hand_off(),
            "use mfu, ",
            "MFU suits this traffic: mfu beats lru",
        ),
        ("--policy mfu,lru --capacity 12,100", &mixed, "use ", "The choice depends on the size: "),
        ("--policy lru,mfu --capacity 5000", &popular, "use lru, ", "MFU gains nothing here"),
        ("--policy mfu,lru,adaptive --capacity 5000", &popular, "use adaptive, ", "Past 5,000 entries"),
        (
            "",
            &popular,
            "use adaptive, with a mean hit ratio of ",
            "More memory gains up to about 2,000 entries",
        ),
        ("", &lines(0..500), "none, as no policy saves", "Keys seldom repeat"),
        ("--policy mfu,opt", &popular, "none, as there is nothing to choose between", "--policy"),
    ] {
        let advice = recommendation(options, trace);
        assert!(advice.starts_with(opening) && advice.contains(more), "{options}: {advice}");
    }
}

/// The call must compile here, and be what the tool prints last.
macro_rules! assert_ends_with_call {
    ($options:expr, $trace:expr, $call:expr) => {{
        let cache = $call;
        cache.insert(1, vec![0_u8]);
        let tight = |text: &str| text.split_whitespace().collect::<String>();
        let last_line = tight(recommendation($options, $trace).lines().last().unwrap());
        assert_eq!(last_line, tight(&format!("let cache = {};", stringify!($call))));
    }};
}

#[test]
#[rustfmt::skip]
fn the_advice_ends_with_a_call_that_compiles() -> Result<(), Box<dyn std::error::Error>> {
    let ten_keys = lines((0..10).cycle().take(100));
    assert_ends_with_call!("--capacity 10,20", &ten_keys, sharded_mfu::Cache::builder().max_entries(10).build()?);
    assert_ends_with_call!("--policy lru --capacity 1000", &ten_keys,
        sharded_mfu::ShardedMfu::builder().policy(sharded_mfu::policy::Lru::default()).max_entries(1_000).build()?);
    assert_ends_with_call!("--policy lfu:floor --capacity 10", &ten_keys,
        sharded_mfu::ShardedMfu::builder().policy("lfu:floor".parse::<sharded_mfu::policy::AnyPolicy>()?)
            .max_entries(10).build()?);
    assert_ends_with_call!("--policy adaptive:misses --capacity 8kB", SIZED,
        sharded_mfu::Cache::builder()
            .policy(sharded_mfu::policy::Adaptive::default().saving(sharded_mfu::policy::Saving::Misses))
            .max_weight(8_000).weigher(|_, value: &Vec<u8>| value.len() as u64).build()?);
    Ok(())
}

#[test]
fn an_unknown_size_is_the_keys_last_or_stores_nothing() {
    let trace = "key,size\na,0\nb,-1\na,900\nb,900\na,-\nb,\nb,0\n";
    let options = "--policy lru --capacity 1kB";
    let (csv, notes) = replay_with_notes("-", &format!("{options} --output csv"), trace).unwrap();
    assert_eq!((column(&csv, "requests"), column(&csv, "hits")), (vec!["7"], vec!["1"]));
    assert!(notes.contains("3 took their key's last size, and 2 had none"), "{notes}");
    assert!(replay("-", options, trace).unwrap().contains("Byte hit ratio"));
    assert!(replay("-", options, "key,size\na,0\n").unwrap_err().contains("every size is 0"));
}

#[test]
fn a_size_is_parsed_only_if_it_is_used() {
    let trace = "key,size\na,1\na,big\na,2.5\n";
    assert_eq!(column(&csv("--policy lru --capacity 1 --strict", trace), "hits"), ["2"]);
    assert!(replay("-", "--capacity 1kB", trace).unwrap_err().contains("line 3: the size \"big\""));
}

#[test]
fn a_replay_that_outgrows_its_memory_stops() {
    let refusal = replay("-", "--capacity 1000000 --max-memory 1MiB", &lines(0..400_000)).unwrap_err();
    assert!(refusal.contains("more than 1 MiB") && refusal.contains("--capacity"), "{refusal}");
    assert!(replay("-", "--capacity 1000000 --max-memory 1MiB", &lines(0..100)).is_ok());
}

#[test]
fn every_policy_has_its_own_colour() {
    let folder = tempfile::tempdir().unwrap();
    let plot = folder.path().join("plot.svg");
    let options = format!("--capacity 1kB --cost-column size --plot {}", plot.display());
    let policies = column(&csv(&options, SIZED), "policy").len();
    let svg = fs::read_to_string(plot).unwrap();
    let document = roxmltree::Document::parse(&svg).unwrap();
    let lines = document.descendants().filter(|node| node.has_tag_name("polyline"));
    assert_eq!((policies, BTreeSet::from_iter(lines.map(|line| line.attribute("stroke"))).len()), (11, 11));
}

#[test]
fn json_and_the_plot_carry_the_results() {
    let folder = tempfile::tempdir().unwrap();
    let plot = folder.path().join("plot.svg");
    let options = format!("--policy lfu:floor,opt --capacity 1,2 --output json --plot {}", plot.display());
    let json: Value = serde_json::from_str(&replay("-", &options, "a\nb\na\nb\n").unwrap()).unwrap();
    let second_row = r#"{"policy": "lfu:floor", "capacity": 2, "requests": 4, "hits": 2, "hit_ratio": 0.5}"#;
    assert_eq!(json["results"][1], second_row.parse::<Value>().unwrap());
    assert!(json["recommendation"].is_string());
    let svg = fs::read_to_string(plot).unwrap();
    assert!(["lfu:floor", "opt<", "capacity in entries"].iter().all(|text| svg.contains(text)), "{svg}");
}

#[test]
fn wrong_options_are_refused_with_their_cause() {
    for (options, cause) in [
        ("--capacity 0", "holds nothing"),
        ("--capacity -5", "whole entries"),
        ("--capacity 10k", "64MiB"),
        ("--capacity 99999999999999999999", "64 bits"),
        ("--capacity 5,1MiB", "mixes entries and bytes"),
        ("--capacity 1MiB", "--size-column"),
        ("--policy arc", "is not a policy"),
        ("--shards 0", "or auto"),
        ("--shards 100000", "4096"),
        ("--threads 0", "--threads"),
        ("--plot trace.csv", ".svg"),
    ] {
        let refusal = replay("-", options, "1\n2\n").unwrap_err();
        assert!(refusal.contains(cause), "{options}: {refusal}");
    }
}

#[test]
fn a_broken_line_is_counted_or_if_strict_prints_no_results() {
    let trace = format!("time,key\n{}late\n", "1,2\n".repeat(200_000));
    let refusal = replay("-", "--key-column key --capacity 5 --strict", &trace).unwrap_err();
    let table = replay("-", "--key-column key --capacity 5", &trace).unwrap();
    assert!(table.contains("1 broken line skipped") && table.contains("line 200002"), "{table}");
    assert!(refusal.contains("200002"), "{refusal}");
}

#[test]
fn a_short_sample_gets_a_warning_and_no_capacity_that_merely_holds_it() {
    let advise = |options: &str, trace: &str| -> Value {
        serde_json::from_str(
            &replay("-", &format!("--policy lru,adaptive --output json {options}"), trace).unwrap(),
        )
        .unwrap()
    };
    for options in ["", "--capacity 100,5000,10000"] {
        let short = advise(options, &lines(skewed_keys(2000, 100_000)));
        assert!(short["warning"].as_str().unwrap().contains("too short"), "{short}");
        assert!(short["enough_capacity"].as_u64().is_none_or(|enough| enough < 1000), "{short}");
        assert!(!short["builder"].as_str().unwrap().contains("_000"), "{short}");
    }
    let long = advise("--capacity 10,100,1000", &lines(skewed_keys(20_000, 100)));
    assert_eq!((&long["warning"], &long["enough_capacity"]), (&Value::Null, &100.into()));
}

#[test]
fn the_plot_marks_the_recommendation() {
    let folder = tempfile::tempdir().unwrap();
    let plot = folder.path().join("plot.svg");
    replay("-", &format!("--policy mfu,lru --capacity 100,200 --plot {}", plot.display()), &hand_off())
        .unwrap();
    let svg = fs::read_to_string(plot).unwrap();
    assert!(svg.contains(">recommended: mfu, ") && svg.matches("<circle").count() == 1, "{svg}");
}
