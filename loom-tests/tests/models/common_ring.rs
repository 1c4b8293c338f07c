//! Readers that share a ring lose no hit, whoever drains it meanwhile.

use sharded_mfu_loom::model::{Branch, COMMON_RING_CAPACITY};

use crate::harness::{Model, hit, insert_new, one_shard, spawn, try_hit};

#[test]
fn drain_past_a_reader_that_is_still_inside() {
    let reaches = &[Branch::DrainedPastReader, Branch::ReadUnderMutex];
    Model { preemptions: 3, reaches, ..Model::DEFAULT }.check(|| {
        // A key for each hit, so that a place that is overwritten or counted twice shows.
        let keys: Vec<_> = (0..=COMMON_RING_CAPACITY as u64).collect();
        let cache = one_shard(keys.len(), &keys);
        let slow = spawn(&cache, |cache| hit(cache, 0));
        keys[1..].iter().for_each(|&key| hit(&cache, key));
        slow.join().unwrap();
        keys.iter().for_each(|key| assert_eq!(cache.frequency(key), Some(2)));
        cache.validate();
    });
}

#[test]
fn rewinding_against_a_reader() {
    Model::DEFAULT.check(|| {
        let cache = one_shard(3, &[1, 2, 3]);
        hit(&cache, 1);
        let reader = spawn(&cache, |cache| [2, 3].map(|key| hit(cache, key)));
        assert_eq!(cache.frequency(&1), Some(2));
        reader.join().unwrap();
        assert_eq!([1, 2, 3].map(|key| cache.frequency(&key)), [Some(2); 3]);
    });
}

#[test]
fn drain_and_eviction_against_a_reader() {
    let reaches = &[Branch::WriterMetReader, Branch::DrainedPastReader];
    Model { preemptions: 3, reaches, ..Model::DEFAULT }.check(|| {
        let cache = one_shard(1, &[1]);
        let reader = spawn(&cache, |cache| try_hit(cache, 1));
        hit(&cache, 1);
        insert_new(&cache, 2);
        let hits = 1 + reader.join().unwrap();
        let stats = cache.stats();
        assert_eq!((cache.frequency(&2), stats.hits, stats.misses), (Some(1), hits, 2 - hits));
        cache.validate();
    });
}

#[test]
fn a_threads_hits_keep_their_order() {
    Model { preemptions: 3, ..Model::DEFAULT }.check(|| {
        let cache = one_shard(3, &[1, 2, 3]);
        let drainer = spawn(&cache, |cache| cache.frequency(&3));
        [3, 2, 1].into_iter().for_each(|key| hit(&cache, key));
        drainer.join().unwrap();
        assert_eq!([(); 3].map(|()| cache.pop_mfu().unwrap().0), [3, 2, 1]);
    });
}
