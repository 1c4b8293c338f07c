//! Restores arbitrary bytes: it gives an error and changes nothing, or leaves a sound cache.

#![no_main]

#[path = "../../tests/cache/snapshots/reseal.rs"]
mod reseal;

use std::time::Duration;

use libfuzzer_sys::fuzz_target;
use sharded_mfu::policy::AnyPolicy;
use sharded_mfu::{ManualClock, ShardedCache, ShardedMfu};

const POLICIES: [&str; 12] = [
    "adaptive",
    "adaptive:misses",
    "adaptive:load-time",
    "mfu",
    "lfu:newest",
    "lru",
    "lfu:floor",
    "mfu:decay=9",
    "lfu:halving=5",
    "lfu:window=9",
    "hybrid",
    "approx-mfu",
];

type Cache = ShardedCache<String, (u32, Option<String>), AnyPolicy>;

fn build(choice: usize) -> Cache {
    let policy: AnyPolicy = POLICIES[choice % POLICIES.len()].parse().unwrap();
    let settings =
        ShardedMfu::builder().policy(policy).clock(ManualClock::new()).shards(1 + choice % 5).max_entries(8);
    match choice / POLICIES.len() % 4 {
        0 => settings,
        3 => settings.data_version(0),
        1 => settings.max_weight(100).weigher(|_, &(weight, _): &(u32, _)| weight.into()),
        _ => settings.time_to_idle(Duration::from_secs(9)).refresh_after(Duration::from_secs(1)),
    }
    .build()
    .unwrap()
}

fuzz_target!(|input: &[u8]| {
    let (mut snapshot, choice) = (input.to_vec(), crc32fast::hash(input) as usize);
    if choice % 16 > 0 {
        reseal::reseal(&mut snapshot);
    }
    // A type that takes any item, so that the input reaches all of the readers.
    let any = ShardedMfu::<String, ciborium::Value>::new(8);
    assert!(any.restore_snapshot(snapshot.as_slice()).is_ok() || any.is_empty());
    let cache = build(choice);
    match cache.restore_snapshot(snapshot.as_slice()) {
        Ok(summary) => assert_eq!(summary.restored, cache.len() as u64),
        Err(error) => return assert!(cache.is_empty(), "{error}"),
    }
    cache.validate();

    let (copy, mut again) = (build(choice), Vec::new());
    cache.save_snapshot(&mut again).unwrap();
    copy.restore_snapshot(again.as_slice()).unwrap();
    assert!(cache.iter().all(|(key, value)| copy.peek(&key) == Some(value)));

    for key in cache.iter().map(|(key, _)| key).chain((0..20).map(|key| key.to_string())) {
        cache.get_or_insert_with(key, || (1, None));
    }
    cache.validate();
});
