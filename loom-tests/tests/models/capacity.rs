//! The shards share one limit: it is never passed, and nothing is evicted before it is reached.

use sharded_mfu_loom::model::Branch;

use crate::harness::{Cache, Model, hit, insert_new, keys_by_shard, sharded, spawn};

fn assert_settled(cache: &Cache, len: usize, evictions: u64) {
    cache.validate();
    assert_eq!((cache.len(), cache.stats().evictions), (len, evictions));
}

#[test]
fn two_inserts_race_for_the_last_place() {
    let [[left, _], [right, _]] = keys_by_shard();
    let reaches = &[Branch::EvictedElsewhere, Branch::WaitedForRoom];
    Model { reaches, ..Model::DEFAULT }.check(move || {
        let cache = sharded(2, 1, &[]);
        let rival = spawn(&cache, move |cache| insert_new(cache, right));
        insert_new(&cache, left);
        assert_eq!(cache.len(), 1);
        rival.join().unwrap();
        assert_settled(&cache, 1, 1);
    });
}

#[test]
fn eviction_across_shards_against_hit() {
    let [[new, _], [hot, cold]] = keys_by_shard();
    let reaches = &[Branch::EvictedElsewhere, Branch::WriterMetReader];
    Model { reaches, ..Model::DEFAULT }.check(move || {
        let cache = sharded(2, 2, &[hot, cold]);
        // Still in the ring when the eviction comes, and enough to decide it.
        hit(&cache, hot);
        let writer = spawn(&cache, move |cache| insert_new(cache, new));
        cache.get(&hot);
        writer.join().unwrap();
        assert_eq!([new, hot, cold].map(|key| cache.frequency(&key)), [Some(1), None, Some(1)]);
        assert_settled(&cache, 2, 1);
    });
}

#[test]
fn eviction_across_shards_against_remove() {
    let [[new, _], [old, _]] = keys_by_shard();
    let reaches = &[Branch::EvictedElsewhere, Branch::WaitedForRoom];
    Model { reaches, ..Model::DEFAULT }.check(move || {
        let cache = sharded(2, 1, &[old]);
        let remover = spawn(&cache, move |cache| cache.remove(&old));
        insert_new(&cache, new);
        let was_evicted = remover.join().unwrap().is_none();
        assert!(cache.contains_key(&new));
        assert_settled(&cache, 1, was_evicted.into());
    });
}

#[test]
fn unused_place_goes_back() {
    let [[new, _], old] = keys_by_shard();
    Model { preemptions: 3, reaches: &[Branch::EvictedElsewhere], ..Model::DEFAULT }.check(move || {
        // Both may evict for the same key, and then one of them only overwrites.
        let cache = sharded(2, 2, &old);
        let rival = spawn(&cache, move |cache| cache.insert(new, 1));
        let replaced = cache.insert(new, 2);
        assert!(matches!((replaced, rival.join().unwrap()), (None, Some(2)) | (Some(1), None)));
        assert_eq!(cache.frequency(&new), Some(2));
        cache.validate();
    });
}
