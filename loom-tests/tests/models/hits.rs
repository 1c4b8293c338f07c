//! A hit is counted once, and for the entry that it read.

use sharded_mfu_loom::model::{Branch, RING_CAPACITY};

use crate::harness::{Cache, Mode, Model, hit, insert_new, spawn, try_hit};

#[test]
fn hit_against_drain() {
    Model::DEFAULT.check_both_modes(|mode| {
        // Key 2 is not in slot 0, which is what an unwritten place in a ring holds.
        let cache = mode.one_shard(2, &[1, 2]);
        let reader = spawn(&cache, |cache| hit(cache, 2));
        cache.run_pending_tasks();
        assert!(matches!(cache.frequency(&2), Some(1 | 2)));
        reader.join().unwrap();
        assert_eq!([1, 2].map(|key| cache.frequency(&key)), [Some(1), Some(2)]);
        cache.validate();
    });
}

#[test]
fn full_ring() {
    Model { preemptions: 3, reaches: &[Branch::RingFull], ..Model::DEFAULT }.check(|| {
        // A key for each hit, so that an overwritten place shows in the counts.
        let keys: Vec<_> = (0..=RING_CAPACITY as u64).collect();
        let cache = Mode::Lanes.one_shard(keys.len(), &keys);
        let drainer = spawn(&cache, Cache::run_pending_tasks);
        keys.iter().for_each(|&key| hit(&cache, key));
        drainer.join().unwrap();
        keys.iter().for_each(|key| assert_eq!(cache.frequency(key), Some(2)));
        cache.validate();
    });
}

#[test]
fn hit_against_evict() {
    Model { reaches: &[Branch::WriterMetReader], ..Model::DEFAULT }.check_both_modes(|mode| {
        let cache = mode.one_shard(2, &[1, 2]);
        let reader = spawn(&cache, |cache| [1, 2].map(|key| try_hit(cache, key)));
        insert_new(&cache, 3);
        let hits = reader.join().unwrap();
        let counts = [1, 2].map(|key| cache.frequency(&key));
        match counts {
            [Some(count), None] => assert_eq!((count, hits[0]), (2, 1)),
            [None, Some(count)] => assert_eq!((count, hits[1]), (2, 1)),
            _ => panic!("exactly one key must go: {counts:?}"),
        }
        assert_eq!(cache.frequency(&3), Some(1));
        assert_eq!(cache.stats().hits, hits.iter().sum());
        cache.validate();
    });
}

/// Races a hit on key 1 with `replace`, which must put key 2 in its slot.
fn check_hit_stays_with_its_entry(replace: fn(&Cache)) {
    Model { reaches: &[Branch::WriterMetReader, Branch::ReaderMetWriter], ..Model::DEFAULT }
        .check_both_modes(move |mode| {
            let cache = mode.one_shard(1, &[1]);
            let reader = spawn(&cache, |cache| try_hit(cache, 1));
            replace(&cache);
            let hits = reader.join().unwrap();
            assert_eq!([1, 2].map(|key| cache.frequency(&key)), [None, Some(1)]);
            let stats = cache.stats();
            assert_eq!((stats.hits, stats.misses), (hits, 1 - hits));
            cache.validate();
        });
}

#[test]
fn hit_against_remove() {
    check_hit_stays_with_its_entry(|cache| {
        assert!(cache.remove(&1).is_some());
        insert_new(cache, 2);
    });
}

#[test]
fn hit_against_clear() {
    check_hit_stays_with_its_entry(|cache| {
        cache.clear();
        insert_new(cache, 2);
    });
}

#[test]
fn slot_reuse() {
    check_hit_stays_with_its_entry(|cache| insert_new(cache, 2));
}
