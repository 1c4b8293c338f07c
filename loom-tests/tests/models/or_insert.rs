//! `or_insert`, which has its value at hand and takes no part in loads.

use sharded_mfu_loom::model::Branch;

use crate::harness::{Cache, Model, one_shard, spawn, weighted};

const INSERTS: Model = Model { preemptions: 3, ..Model::DEFAULT };

/// The value that the call returned, and whether that was its own.
fn or_insert(cache: &Cache, value: u64) -> (u64, bool) {
    let loaded = cache.entry(1).or_insert(value);
    (*loaded.value(), loaded.is_fresh())
}

#[test]
fn against_or_insert() {
    INSERTS.check(|| {
        let (cache, reports) = weighted(1, 10, &[]);
        let rival = spawn(&cache, |cache| or_insert(cache, 2));
        let answers = [or_insert(&cache, 1), rival.join().unwrap()];
        let winner = cache.peek(&1).unwrap();
        assert_eq!(answers, [(winner, winner == 1), (winner, winner == 2)]);
        reports.assert_accounts_for(&cache, &[winner]);
    });
}

#[test]
fn against_retain() {
    INSERTS.check(|| {
        let (cache, _) = weighted(1, 10, &[]);
        let sweeper = spawn(&cache, |cache| cache.retain(|_, _| true));
        assert_eq!(or_insert(&cache, 1), (1, true));
        sweeper.join().unwrap();
        assert_eq!(cache.peek(&1), Some(1));
    });
}

#[test]
fn against_a_load() {
    Model { reaches: &[Branch::Superseded], ..INSERTS }.check(|| {
        let cache = one_shard(2, &[]);
        let loader = spawn(&cache, |cache| cache.get_or_insert_with(1, || 2));
        let (value, is_fresh) = or_insert(&cache, 1);
        loader.join().unwrap();
        assert_eq!((cache.peek(&1), is_fresh), (Some(value), value == 1));
    });
}
