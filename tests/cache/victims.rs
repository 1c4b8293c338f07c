//! MFU's choice of victim, in cases that random operations seldom reach.

use std::thread;

use sharded_mfu::ShardedMfu;

use crate::harness::with_deadline;

fn one_shard(keys: &[char]) -> ShardedMfu<char, ()> {
    let mut cache = ShardedMfu::builder().max_entries(keys.len()).shards(1).build().unwrap();
    cache.extend(keys.iter().map(|&key| (key, ())));
    cache
}

fn read(cache: &ShardedMfu<char, ()>, key: char, times: u64) {
    (0..times).for_each(|_| cache.get(&key).unwrap());
}

#[test]
fn one_hit_decides_across_the_limits_of_narrow_counters() {
    with_deadline(|| {
        for hits in [254, 255, 256, 65_534, 65_535, 65_536, 131_072] {
            let cache = one_shard(&['a', 'b', 'c']);
            read(&cache, 'a', hits);
            read(&cache, 'b', hits + 1);
            read(&cache, 'c', hits);
            cache.insert('d', ());
            assert_eq!(cache.stats().shards[0].max_freq, 1 + hits);
            let rest: String = std::iter::from_fn(|| cache.pop_mfu()).map(|(key, ())| key).collect();
            assert_eq!(rest, "acd", "{hits} hits");
        }
    });
}

#[test]
fn hits_buffered_by_other_threads_choose_the_victim() {
    with_deadline(|| {
        let cache = one_shard(&['a', 'b']);
        read(&cache, 'a', 5);
        thread::scope(|scope| {
            for _ in 0..3 {
                scope.spawn(|| read(&cache, 'b', 2));
            }
        });
        cache.insert('c', ());
        assert_eq!(['a', 'b', 'c'].map(|key| cache.frequency(&key)), [Some(6), None, Some(1)]);
    });
}
