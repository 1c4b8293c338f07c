//! Replaying what the library's recorder writes.

use std::time::Duration;

use sharded_mfu::policy::Lru;
use sharded_mfu::{RecordingOptions, ShardedMfu};

use crate::binary::{column, replay};
use crate::{csv, skewed_keys};

/// Every later release must read this, unchanged.
const VERSION_1: &str = include_str!("../samples/recording-v1.txt");

#[test]
fn version_1_opens_with_its_removals_and_lifetimes() {
    let csv = csv("--policy lru", VERSION_1);
    assert_eq!(column(&csv, "capacity"), ["1", "2", "4", "8", "16"]);
    assert_eq!(column(&csv, "requests"), ["9"; 5]);
    assert_eq!(column(&csv, "hits"), ["3", "5", "5", "5", "5"]);
    let table = replay("-", "", VERSION_1).unwrap();
    for part in
        ["dropped 2 records", "hit 55.6%", "with half the memory 55.6%", "Load time saved", "from_secs(60)"]
    {
        assert!(table.contains(part), "no {part} in {table}");
    }
}

#[test]
fn a_damaged_or_newer_recording_is_named_as_such() {
    for (text, cause) in [
        (VERSION_1.replace("recording 1", "recording 2"), "version \"2\""),
        (VERSION_1.replace("one-key-in 1", "one-key-in 0"), "one-key-in"),
        (VERSION_1.repeat(2), "one at a time"),
        (VERSION_1.replace("hit ", "hit 0"), "hexadecimal"),
    ] {
        let refusal = replay("-", "--strict", &text).unwrap_err();
        assert!(refusal.contains(cause), "{refusal}");
    }
    assert!(replay("-", "", &VERSION_1[..VERSION_1.len() - 20]).unwrap().contains("cut short"));
}

#[test]
fn a_whole_recording_predicts_an_exact_policy_exactly_at_other_sizes() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let hits = [100, 50, 200].map(|capacity| {
        let builder = ShardedMfu::builder().policy(Lru::default()).shards(1).max_entries(capacity);
        let cache = builder.time_to_live(Duration::from_secs(3600)).build().unwrap();
        let recording =
            (capacity == 100).then(|| cache.record_to_file(&file, RecordingOptions::default()).unwrap());
        for (key, turn) in skewed_keys(8000, 1000).into_iter().zip(0..) {
            if turn % 7 == 0 {
                cache.remove(&key);
            } else {
                cache.get_or_insert_with(key, || ());
            }
        }
        assert_eq!(recording.map_or(0, |recording| recording.stop().unwrap().dropped), 0);
        cache.stats().hits.to_string()
    });
    let csv =
        replay(file.path().to_str().unwrap(), "--policy lru --capacity 100,50,200 --output csv", "").unwrap();
    assert_eq!(column(&csv, "hits"), hits);
}
