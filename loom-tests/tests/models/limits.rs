//! Weights and changing limits: a limit holds once its call returns, and each victim is reported once.

use sharded_mfu_loom::RemovalCause::{Evicted, Rejected, Replaced};
use sharded_mfu_loom::model::Branch;

use crate::harness::{Model, insert_new, keys_by_shard, sharded, spawn, weighted};

const LIMITS: Model = Model { preemptions: 3, ..Model::DEFAULT };

#[test]
fn shrinking_entries_against_insert() {
    let [[left, new], [right, _]] = keys_by_shard();
    LIMITS.check(move || {
        let cache = sharded(2, 3, &[left, right]);
        let writer = spawn(&cache, move |cache| insert_new(cache, new));
        cache.set_max_entries(1);
        assert!(cache.len() <= 1);
        writer.join().unwrap();
        assert!(cache.len() <= 1);
        assert_eq!(cache.len() as u64 + cache.stats().evictions, 3);
        cache.validate();
    });
}

#[test]
fn shrinking_to_nothing_against_insert() {
    let [[old, _], [new, _]] = keys_by_shard();
    LIMITS.check(move || {
        let cache = sharded(2, 1, &[old]);
        let writer = spawn(&cache, move |cache| insert_new(cache, new));
        cache.set_max_entries(0);
        assert_eq!(cache.len(), 0);
        writer.join().unwrap();
        assert_eq!((cache.peek(&old), cache.peek(&new)), (None, None));
        cache.validate();
    });
}

#[test]
fn growing_against_an_observer() {
    LIMITS.check(|| {
        let cache = sharded(1, 1, &[1]);
        let observer = spawn(&cache, |cache| (cache.len(), cache.max_entries()));
        cache.set_max_entries(2);
        insert_new(&cache, 2);
        let (len, limit) = observer.join().unwrap();
        assert!(len <= limit, "saw {len} entries and then a limit of {limit}");
    });
}

#[test]
fn shrinking_to_nothing_against_the_short_cut() {
    // In one shard, a new key takes its victim's place and an old one keeps its own, budget unasked.
    for key in [1, 2] {
        LIMITS.check(move || {
            let cache = sharded(1, 1, &[1]);
            let writer = spawn(&cache, move |cache| cache.insert(key, 0));
            cache.set_max_entries(0);
            assert_eq!(cache.len(), 0);
            writer.join().unwrap();
            assert_eq!((cache.len(), cache.peek(&key)), (0, None));
            cache.validate();
        });
    }
}

#[test]
fn shrinking_weight_against_insert() {
    let [[old, _], [new, _]] = keys_by_shard();
    LIMITS.check(move || {
        // The new value fits the old limit only, and only once the old value has gone.
        let (cache, reports) = weighted(2, 6, &[(old, 2)]);
        let writer = spawn(&cache, move |cache| cache.insert(new, 5));
        cache.set_max_weight(4);
        assert!(cache.weight() <= 4);
        writer.join().unwrap();
        assert!(matches!(reports.sorted().last(), Some((5, Evicted | Rejected))));
        reports.assert_accounts_for(&cache, &[2, 5]);
    });
}

#[test]
fn shrinking_weight_against_overwrite() {
    LIMITS.check(|| {
        let (cache, reports) = weighted(1, 6, &[(1, 3)]);
        let writer = spawn(&cache, |cache| cache.insert(1, 5));
        cache.set_max_weight(2);
        assert_eq!(cache.weight(), 0);
        writer.join().unwrap();
        assert_eq!(cache.peek(&1), None);
        reports.assert_accounts_for(&cache, &[3, 5]);
    });
}

#[test]
fn two_weighted_inserts_race_for_room() {
    let [[left, old_left], [right, old_right]] = keys_by_shard();
    Model { reaches: &[Branch::GaveUpRoom], ..LIMITS }.check(move || {
        // Each needs more than half, so two that kept what they had gathered would wait for ever.
        let (cache, reports) = weighted(2, 7, &[(old_left, 3), (old_right, 4)]);
        let rival = spawn(&cache, move |cache| cache.insert(right, 5));
        cache.insert(left, 6);
        assert!(cache.weight() <= 7);
        rival.join().unwrap();
        assert!(matches!(reports.sorted()[..], [(3, Evicted), (4, Evicted), (5 | 6, Evicted)]));
        reports.assert_accounts_for(&cache, &[3, 4, 5, 6]);
    });
}

#[test]
fn two_weighted_inserts_that_fit_evict_nothing() {
    let [[left, _], [right, _]] = keys_by_shard();
    LIMITS.check(move || {
        let (cache, reports) = weighted(2, 7, &[]);
        let rival = spawn(&cache, move |cache| cache.insert(right, 3));
        cache.insert(left, 4);
        rival.join().unwrap();
        assert_eq!(reports.sorted(), []);
        reports.assert_accounts_for(&cache, &[3, 4]);
    });
}

#[test]
fn two_growing_overwrites_race_for_room() {
    let [[left, _], [right, _]] = keys_by_shard();
    LIMITS.check(move || {
        // Each can only grow by evicting the other's key.
        let (cache, reports) = weighted(2, 7, &[(left, 3), (right, 4)]);
        let rival = spawn(&cache, move |cache| cache.insert(right, 5));
        let replaced = [(3, cache.insert(left, 6)), (4, rival.join().unwrap())];
        for (old, returned) in replaced {
            assert!(reports.sorted().contains(&(old, if returned.is_some() { Replaced } else { Evicted })));
        }
        assert_eq!(cache.len(), 1);
        reports.assert_accounts_for(&cache, &[3, 4, 5, 6]);
    });
}
