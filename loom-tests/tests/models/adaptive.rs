//! The adaptive policy's shards report to one model, each with its own lock held.

use std::sync::Arc;

use loom::thread::JoinHandle;
use sharded_mfu_loom::policy::{Adaptive, Course};
use sharded_mfu_loom::{ShardedCache, ShardedMfu};

use crate::harness::{FixedState, Model, keys_by_shard, value_of};

type Cache = ShardedCache<u64, u64, Adaptive, FixedState>;

/// Making a forecast takes about all of the stack that loom gives a thread.
fn spawn_roomy(work: impl FnOnce() + Send + 'static) -> JoinHandle<()> {
    loom::thread::Builder::new().stack_size(1 << 16).spawn(work).unwrap()
}

fn check(preemptions: usize, execution: impl Fn() + Copy + Send + Sync + 'static) {
    Model { preemptions, ..Model::DEFAULT }.check(move || spawn_roomy(execution).join().unwrap());
}

fn adaptive(max_entries: usize) -> Arc<Cache> {
    let builder = ShardedMfu::builder().shards(2).max_entries(max_entries).policy(Adaptive::default());
    Arc::new(builder.hasher(FixedState::default()).build().unwrap())
}

/// Inserts the keys from a thread each, while this one asks the model for its course.
fn insert_at_once(cache: &Arc<Cache>, keys: [u64; 2]) {
    let writers = keys.map(|key| {
        let cache = Arc::clone(cache);
        spawn_roomy(move || assert_eq!(cache.insert(key, value_of(key)), None))
    });
    assert!(cache.stats().course.is_some());
    writers.into_iter().for_each(|writer| writer.join().unwrap());
    assert_eq!(keys.map(|key| cache.frequency(&key)), [Some(1); 2]);
    cache.validate();
}

#[test]
fn two_shards_make_their_first_reports() {
    let [[left, _], [right, _]] = keys_by_shard();
    check(3, move || insert_at_once(&adaptive(2), [left, right]));
}

#[test]
fn two_shards_report_their_victims() {
    let [[old_left, left], [old_right, right]] = keys_by_shard();
    check(2, move || {
        let cache = adaptive(1);
        while cache.stats().course == Some(Course::Watching) {
            assert_eq!([old_left, old_right].map(|key| cache.insert(key, value_of(key))), [None; 2]);
        }
        cache.set_max_entries(3);
        insert_at_once(&cache, [left, right]);
    });
}
