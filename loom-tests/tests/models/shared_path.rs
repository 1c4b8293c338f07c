//! Threads without a lane get the same promises.

use sharded_mfu_loom::model::{Branch, RING_CAPACITY};

use crate::harness::{Model, hit, insert_new, one_shard, spawn, try_hit};

#[test]
fn shared_reader_against_evict() {
    let reaches = &[Branch::SharedRead, Branch::ReaderMetWriter, Branch::WriterMetReader];
    Model { lanes: 0, reaches, ..Model::DEFAULT }.check(|| {
        let cache = one_shard(1, &[1]);
        let reader = spawn(&cache, |cache| try_hit(cache, 1));
        insert_new(&cache, 2);
        let hits = reader.join().unwrap();
        assert_eq!(cache.frequency(&2), Some(1));
        let stats = cache.stats();
        assert_eq!((stats.hits, stats.misses), (hits, 1 - hits));
        cache.validate();
    });
}

#[test]
fn full_shared_queue() {
    Model { lanes: 0, preemptions: 3, reaches: &[Branch::SharedQueueFull] }.check(|| {
        let cache = one_shard(2, &[1, 2]);
        let reader = spawn(&cache, |cache| (0..RING_CAPACITY).for_each(|_| hit(cache, 1)));
        (0..RING_CAPACITY).for_each(|_| hit(&cache, 2));
        reader.join().unwrap();
        assert_eq!([1, 2].map(|key| cache.frequency(&key)), [Some(1 + RING_CAPACITY as u64); 2]);
        cache.validate();
    });
}
