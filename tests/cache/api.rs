//! The small parts of the API, on one thread.

use std::error::Error;

use sharded_mfu::policy::AnyPolicy;
use sharded_mfu::{ConfigError, LocalMfu, ShardedMfu};

use crate::differences::{estimates_counts, insist};
use crate::harness::{OVERFILL, build, build_with};
use crate::hashers::FixedState;

for_every_policy!(tests:
    only_reads_and_overwrites_count,
    a_key_inserted_anew_starts_at_one,
    lookups_take_borrowed_keys,
    keys_and_values_need_not_be_clone,
    extend_inserts_every_pair,
    stats_count_each_kind_of_event,
    callers_drain_when_there_is_no_task,
);

fn only_reads_and_overwrites_count(policy: AnyPolicy) {
    let cache = build(policy, 10, 4);
    assert_eq!(cache.insert(1, 'a'), None);
    assert_eq!(cache.peek(&1), Some('a'));
    assert!(cache.contains_key(&1));
    assert_eq!(cache.frequency(&1), Some(1));
    assert_eq!(cache.get(&1), Some('a'));
    assert_eq!(cache.frequency(&1), Some(2));
    assert_eq!(cache.insert(1, 'b'), Some('a'));
    assert_eq!(cache.frequency(&1), Some(3));
    assert_eq!(cache.read(&1, char::to_ascii_uppercase), Some('B'));
    assert_eq!(cache.frequency(&1), Some(4));
    assert_eq!(cache.frequency(&2), None);
}

fn a_key_inserted_anew_starts_at_one(policy: AnyPolicy) {
    let cache = build_with(FixedState::new(), policy.clone(), 1, 1);
    let admit = |key| _ = insist(&policy, || cache.insert(key, ()).is_none() && cache.contains_key(&key));
    // With each, the uses of key 1 that a sketch still remembers.
    let ways_out: [(&dyn Fn(), u64); 3] =
        [(&|| _ = cache.remove(&1), 2), (&|| cache.clear(), 0), (&|| admit(2), 2)];
    for (leave, remembered) in ways_out {
        for successor in [1, 3] {
            cache.clear();
            cache.insert(1, ());
            assert_eq!(cache.get(&1), Some(()));
            leave();
            admit(successor);
            cache.run_pending_tasks();
            let earlier = if estimates_counts(&policy) && successor == 1 { remembered } else { 0 };
            assert_eq!(cache.frequency(&successor), Some(earlier + 1));
        }
    }
}

fn lookups_take_borrowed_keys(policy: AnyPolicy) {
    let cache = build(policy, 10, 4);
    cache.insert(String::from("key"), 7);
    assert_eq!(cache.get("key"), Some(7));
    assert_eq!(cache.peek("key"), Some(7));
    assert_eq!(cache.read("key", |value| value + 1), Some(8));
    assert_eq!(cache.frequency("key"), Some(3));
    assert_eq!(cache.remove("key"), Some(7));
    assert!(!cache.contains_key("key"));
}

fn keys_and_values_need_not_be_clone(policy: AnyPolicy) {
    #[derive(Debug, Hash, PartialEq, Eq)]
    struct Unique(u8);

    let cache = build(policy, 10, 4);
    assert_eq!(cache.insert(Unique(1), Unique(2)), None);
    assert_eq!(cache.insert(Unique(1), Unique(3)), Some(Unique(2)));
    assert_eq!(cache.read(&Unique(1), |value| value.0), Some(3));
    assert_eq!(cache.remove(&Unique(1)), Some(Unique(3)));
    assert_eq!(cache.read(&Unique(1), |value| value.0), None);
}

fn extend_inserts_every_pair(policy: AnyPolicy) {
    let mut cache = build(policy, 10, 4);
    cache.extend([(1, 'a'), (2, 'b')]);
    Extend::extend(&mut &cache, [(2, 'c'), (3, 'd')]);
    assert_eq!([1, 2, 3].map(|key| cache.peek(&key)), ['a', 'c', 'd'].map(Some));
    assert_eq!(cache.len(), 3);
}

fn stats_count_each_kind_of_event(policy: AnyPolicy) {
    let cache = build(policy.clone(), 3, 4);
    for key in [0, 1, 2, 2] {
        cache.insert(key, ());
    }
    for key in [0, 0, 1, 9] {
        cache.get(&key);
        cache.peek(&key);
        cache.contains_key(&key);
    }
    let rejections = insist(&policy, || cache.insert(3, ()).is_none() && cache.contains_key(&3));
    cache.remove(&3);
    let stats = cache.stats();
    assert_eq!((stats.hits, stats.misses, stats.inserts, stats.evictions), (3, 1, 4, 1));
    assert_eq!((stats.rejections, stats.hit_ratio()), (rejections, 0.75));
    assert_eq!(stats.shards.len(), 4);
    assert_eq!(stats.shards.iter().map(|shard| shard.len).sum::<usize>(), 2);
    assert!(stats.shards.iter().all(|shard| shard.lock_waits == 0));
}

fn callers_drain_when_there_is_no_task(policy: AnyPolicy) {
    let cache = build(policy, 1, 1);
    cache.insert(1, ());
    for hits in 1..=OVERFILL {
        cache.get(&1);
        assert_eq!(cache.stats().hits, hits);
    }
    let stats = cache.stats();
    let drains = stats.shards[0].caller_drains;
    assert!((1..OVERFILL / 10).contains(&drains), "{drains} drains are not batches");
    assert_eq!(stats.shards[0].task_drains, 0);
}

#[test]
fn senseless_configurations_say_what_to_change() {
    let limited = || ShardedMfu::<u64, u64>::builder().max_entries(10);
    let message = |error: &dyn Error| error.to_string();

    let error = limited().shards(0).build().unwrap_err();
    assert!(matches!(error, ConfigError::NoShards));
    assert!(message(&error).contains("shards"), "{error}");

    let error = ShardedMfu::<u64, u64>::builder().build().unwrap_err();
    assert!(matches!(error, ConfigError::NoLimit));
    assert!(message(&error).contains("max_entries"), "{error}");

    let error = limited().shards(usize::MAX).build().unwrap_err();
    let ConfigError::TooManyShards { requested: usize::MAX, max, .. } = error else { panic!("{error:?}") };
    assert!(message(&error).contains(&max.to_string()), "{error}");
    assert_eq!(limited().shards(max).build().unwrap().shard_count(), max);
    assert!(limited().shards(max + 1).build().is_err());
}

#[test]
fn a_local_cache_needs_a_limit() {
    assert!(matches!(ShardedMfu::<u64, u64>::builder().build_local(), Err(ConfigError::NoLimit)));
}

#[test]
fn debug_shows_the_size_and_asks_nothing_of_entries() {
    struct Opaque;

    let (mut shared, mut local) = (ShardedMfu::new(77), LocalMfu::new(77));
    shared.extend((0..13).map(|key| (key, Opaque)));
    local.extend((0..13).map(|key| (key, Opaque)));
    for text in [format!("{shared:?}"), format!("{local:?}")] {
        assert!(text.contains("len: 13") && text.contains("77"), "{text}");
    }
}

#[test]
fn a_local_cache_lends_its_values_and_counts() {
    let mut cache = LocalMfu::new(1);
    cache.insert(String::from("old"), vec![1]);
    assert_eq!(cache.get("old"), Some(&vec![1]));
    cache.insert(String::from("new"), vec![2]);
    assert_eq!(cache.get("old"), None);
    let stats = cache.stats();
    assert_eq!((stats.hits, stats.misses, stats.inserts, stats.evictions), (1, 1, 2, 1));
}

#[test]
fn settings_and_causes_can_be_told() {
    use sharded_mfu::RemovalCause::{Evicted, Expired, Rejected, Removed, Replaced};

    let settings = sharded_mfu::CacheBuilder::<u8, u8>::default().max_entries(1);
    let cache = settings.time_to_live(std::time::Duration::MAX).build().unwrap();
    assert_eq!((cache.time_to_live(), cache.time_to_idle()), (Some(std::time::Duration::MAX), None));
    let told = [Evicted, Expired, Replaced, Removed, Rejected]
        .map(|cause| format!("{cause} {}", cause.was_evicted()));
    assert_eq!(told, ["evicted true", "expired true", "replaced false", "removed false", "rejected false"]);
}
