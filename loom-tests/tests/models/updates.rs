//! An update acts on the value that its closure saw.

use std::sync::Arc;

use sharded_mfu_loom::model::Branch;
use sharded_mfu_loom::{Update, Updated};

use crate::harness::{Cache, Model, keys_by_shard, one_shard, spawn, weighted};

const UPDATES: Model = Model { preemptions: 3, reaches: &[Branch::WaitedForUpdate], ..Model::DEFAULT };

fn increment(cache: &Cache, key: u64) -> Updated<u64> {
    cache.update(key, |count| Update::Put(count.map_or(1, |count| count + 1)))
}

fn race_two_increments(cache: &Arc<Cache>, key: u64) {
    let rival = spawn(cache, move |cache| increment(cache, key));
    let outcomes = [increment(cache, key), rival.join().unwrap()];
    assert!(outcomes.contains(&Updated::Inserted) && outcomes.contains(&Updated::Replaced(1)));
    assert_eq!((cache.peek(&key), cache.frequency(&key)), (Some(2), Some(2)));
    cache.validate();
}

#[test]
fn update_against_update() {
    UPDATES.check(|| race_two_increments(&one_shard(1, &[]), 1));
}

#[test]
fn updates_that_leave_the_lock_to_weigh_and_evict() {
    let [[key, _], [old, _]] = keys_by_shard();
    Model { reaches: &[Branch::WaitedForUpdate, Branch::Superseded], ..UPDATES }.check(move || {
        let (cache, reports) = weighted(2, 9, &[(old, 9)]);
        race_two_increments(&cache, key);
        reports.assert_accounts_for(&cache, &[1, 2, 9]);
    });
}

#[test]
fn update_against_remove_and_insert() {
    UPDATES.check(|| {
        // The new entry takes the old one's slot, and must not be mistaken for it.
        let (cache, _) = weighted(1, 99, &[(1, 10)]);
        let updater = spawn(&cache, |cache| increment(cache, 1));
        let (removed, replaced) = (cache.remove(&1), cache.insert(1, 20));
        let outcome = (updater.join().unwrap(), removed, replaced, cache.peek(&1));
        let serial = [
            (Updated::Replaced(10), Some(11), None, Some(20)),
            (Updated::Inserted, Some(10), Some(1), Some(20)),
            (Updated::Replaced(20), Some(10), None, Some(21)),
        ];
        assert!(serial.contains(&outcome), "{outcome:?}");
        cache.validate();
    });
}

#[test]
fn update_against_clear() {
    Model { reaches: &[Branch::Superseded], ..UPDATES }.check(|| {
        let (cache, _) = weighted(1, 99, &[(1, 10)]);
        let updater = spawn(&cache, |cache| increment(cache, 1));
        cache.clear();
        let outcome = (updater.join().unwrap(), cache.peek(&1));
        assert!(
            [(Updated::Replaced(10), None), (Updated::Inserted, Some(1))].contains(&outcome),
            "{outcome:?}"
        );
        cache.validate();
    });
}
