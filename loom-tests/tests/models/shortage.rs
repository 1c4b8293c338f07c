//! The count of inserts that are short of weight, which holds back entries that weigh nothing.

use sharded_mfu_loom::model::Branch;

use crate::harness::{Cache, Model, keys_by_shard, spawn, weighted};

const SHORTAGE: Model = Model { preemptions: 2, reaches: &[Branch::ShortOfWeight], ..Model::DEFAULT };

/// With no shortage left, a weightless entry needs no victim.
fn assert_shortage_is_over(cache: &Cache) {
    let len = cache.len();
    cache.insert(u64::MAX, 0);
    assert_eq!(cache.len(), len + 1);
}

#[test]
fn a_weightless_insert_against_one_that_is_short_of_weight() {
    let [[heavy, _], [old, weightless]] = keys_by_shard();
    Model { reaches: &[Branch::ShortOfWeight, Branch::HeldBackWeightless], ..SHORTAGE }.check(move || {
        let (cache, reports) = weighted(2, 7, &[(old, 4)]);
        let rival = spawn(&cache, move |cache| cache.insert(weightless, 0));
        cache.insert(heavy, 5);
        rival.join().unwrap();
        reports.assert_accounts_for(&cache, &[0, 4, 5]);
        assert_shortage_is_over(&cache);
    });
}

#[test]
fn two_inserts_are_short_of_weight_at_once() {
    let [[left, other], [old, _]] = keys_by_shard();
    SHORTAGE.check(move || {
        let (cache, reports) = weighted(2, 7, &[(old, 7)]);
        let rival = spawn(&cache, move |cache| cache.insert(other, 3));
        cache.insert(left, 4);
        rival.join().unwrap();
        reports.assert_accounts_for(&cache, &[3, 4, 7]);
        assert_shortage_is_over(&cache);
    });
}
