//! A shard opens or shuts its lanes while a thread reads. Each hit counts once, and in its turn.

use sharded_mfu_loom::Update;
use sharded_mfu_loom::model::{Branch, COMMON_RING_CAPACITY, READS_TO_OPEN_LANES};

use crate::harness::{Cache, Mode, Model, hit, insert_new, one_shard, peek_and_drain, spawn, try_hit};

/// Takes the write lock, and changes no count.
fn write(cache: &Cache) {
    cache.update(0, |_| Update::Keep);
}

/// A shard whose lanes open with the next drain that finds two reads.
fn about_to_open(keys: &[u64]) -> std::sync::Arc<Cache> {
    let cache = one_shard(keys.len(), keys);
    (0..usize::from(READS_TO_OPEN_LANES) / COMMON_RING_CAPACITY).for_each(|_| peek_and_drain(&cache));
    assert!(Mode::of(&cache) == Mode::CommonRing);
    cache
}

/// A shard whose lanes shut with the next write.
fn about_to_shut(keys: &[u64]) -> std::sync::Arc<Cache> {
    let cache = Mode::Lanes.one_shard(keys.len(), keys);
    write(&cache);
    write(&cache);
    assert!(Mode::of(&cache) == Mode::Lanes);
    cache
}

fn hit_in_reverse_beside(cache: &std::sync::Arc<Cache>, switch: fn(&Cache)) {
    let switcher = spawn(cache, switch);
    [3, 2, 1].into_iter().for_each(|key| hit(cache, key));
    switcher.join().unwrap();
    assert_eq!([1, 2, 3].map(|key| cache.frequency(&key)), [Some(2); 3]);
    assert_eq!([(); 3].map(|()| cache.pop_mfu().unwrap().0), [3, 2, 1]);
}

#[test]
fn lanes_open_under_a_reader() {
    Model { preemptions: 3, reaches: &[Branch::LanesOpened, Branch::RingFull], ..Model::DEFAULT }.check(
        || {
            let cache = about_to_open(&[1, 2, 3]);
            (0..2).for_each(|_| assert!(cache.contains_key(&1)));
            hit_in_reverse_beside(&cache, |cache| (0..2).for_each(|_| _ = cache.frequency(&1)));
        },
    );
}

#[test]
fn lanes_shut_under_a_reader() {
    let reaches = &[Branch::LanesShut, Branch::ReaderMetWriter, Branch::WriterMetReader];
    Model { preemptions: 3, reaches, ..Model::DEFAULT }.check(|| {
        let cache = about_to_shut(&[1, 2, 3]);
        hit_in_reverse_beside(&cache, write);
    });
}

fn evict_under_a_reader(cache: &std::sync::Arc<Cache>, switch: fn(&Cache)) {
    let reader = spawn(cache, |cache| try_hit(cache, 1));
    switch(cache);
    insert_new(cache, 2);
    let hits = reader.join().unwrap();
    let stats = cache.stats();
    assert_eq!((cache.frequency(&2), stats.hits, stats.misses), (Some(1), hits, 1 - hits));
    cache.validate();
}

#[test]
fn eviction_just_after_the_lanes_open() {
    Model { reaches: &[Branch::LanesOpened, Branch::WriterMetReader], ..Model::DEFAULT }.check(|| {
        let cache = about_to_open(&[1]);
        (0..2).for_each(|_| assert!(cache.contains_key(&1)));
        evict_under_a_reader(&cache, |cache| _ = cache.frequency(&1));
    });
}

#[test]
fn eviction_just_after_the_lanes_shut() {
    Model { reaches: &[Branch::LanesShut, Branch::WriterMetReader], ..Model::DEFAULT }
        .check(|| evict_under_a_reader(&about_to_shut(&[1]), write));
}
