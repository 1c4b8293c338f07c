//! One load runs for a key, its waiters always wake, and a load that was overtaken is not cached.

use std::future::{pending, ready};
use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Waker};

use loom::future::block_on;
use sharded_mfu_loom::model::Branch;

use crate::harness::{Cache, Model, keys_by_shard, one_shard, sharded, spawn};

const WAITING: Model = Model { preemptions: 3, reaches: &[Branch::JoinedLoad], ..Model::DEFAULT };
const OVERTAKEN: Model = Model { reaches: &[Branch::Superseded], ..WAITING };
const KEY: u64 = 1;

/// Asks for [`KEY`], and loads the given value if it must.
type Load = fn(&Cache, u64) -> u64;

fn blocking(cache: &Cache, value: u64) -> u64 {
    cache.get_or_insert_with(KEY, || value)
}

fn awaiting(cache: &Cache, value: u64) -> u64 {
    block_on(cache.get_or_insert_async(KEY, ready(value)))
}

fn check_one_load_serves_both(first: Load, second: Load) {
    WAITING.check(move || {
        let cache = one_shard(1, &[]);
        let rival = spawn(&cache, move |cache| second(cache, 20));
        let value = first(&cache, 10);
        assert_eq!(rival.join().unwrap(), value);
        assert_eq!((cache.peek(&KEY), cache.frequency(&KEY)), (Some(value), Some(2)));
        let stats = cache.stats();
        assert_eq!((stats.loads, stats.hits + stats.misses), (1, 2));
        cache.validate();
    });
}

#[test]
fn thread_against_thread() {
    check_one_load_serves_both(blocking, blocking);
}

#[test]
fn task_against_task() {
    check_one_load_serves_both(awaiting, awaiting);
}

#[test]
fn thread_against_task() {
    check_one_load_serves_both(blocking, awaiting);
}

/// Changes the source of a running load and then calls `invalidate`, as a service would.
fn check_stale_load_is_not_cached(invalidate: fn(&Cache, u64)) {
    const STALE: u64 = 10;
    const FRESH: u64 = 20;
    let [[key, _], [old, _]] = keys_by_shard();
    OVERTAKEN.check(move || {
        // Full, so that the load leaves its shard for room before it can store.
        let cache = sharded(2, 1, &[old]);
        let source = Arc::new(loom::sync::Mutex::new(STALE));
        let backend = Arc::clone(&source);
        let leader = spawn(&cache, move |cache| cache.get_or_insert_with(key, || *backend.lock().unwrap()));
        *source.lock().unwrap() = FRESH;
        invalidate(&cache, key);
        assert_eq!(cache.get_or_insert_with(key, || FRESH), FRESH);
        leader.join().unwrap();
        assert_ne!(cache.peek(&key), Some(STALE));
        cache.validate();
    });
}

#[test]
fn load_against_remove() {
    check_stale_load_is_not_cached(|cache, key| {
        cache.remove(&key);
    });
}

#[test]
fn load_against_clear() {
    check_stale_load_is_not_cached(|cache, _| cache.clear());
}

#[test]
fn load_against_insert() {
    OVERTAKEN.check(|| {
        let cache = one_shard(1, &[]);
        let leader = spawn(&cache, |cache| blocking(cache, 10));
        let replaced = cache.insert(KEY, 20);
        assert!(matches!((leader.join().unwrap(), replaced), (10, None | Some(10)) | (20, None)));
        assert_eq!(cache.peek(&KEY), Some(20));
        cache.validate();
    });
}

#[test]
fn waiter_of_an_overtaken_load_does_not_use_the_new_entry() {
    WAITING.check(|| {
        let cache = one_shard(1, &[]);
        let mut waiter = None;
        cache.get_or_insert_with(KEY, || {
            waiter = Some(spawn(&cache, |cache| blocking(cache, 30)));
            cache.insert(KEY, 20);
            10
        });
        let uses_of_new_entry = u64::from(waiter.unwrap().join().unwrap() == 20);
        assert_eq!((cache.peek(&KEY), cache.frequency(&KEY)), (Some(20), Some(1 + uses_of_new_entry)));
    });
}

fn assert_taken_over(cache: &Cache, value: u64) {
    assert_eq!((value, cache.peek(&KEY)), (20, Some(20)));
    let stats = cache.stats();
    assert_eq!((stats.loads, stats.failed_loads), (1, 1));
    cache.validate();
}

fn check_waiter_takes_over_from_cancelled_leader(waiter: Load) {
    WAITING.check(move || {
        let cache = one_shard(1, &[]);
        let waiter = {
            let leader = pin!(cache.get_or_insert_async(KEY, pending()));
            assert!(leader.poll(&mut Context::from_waker(Waker::noop())).is_pending());
            spawn(&cache, move |cache| waiter(cache, 20))
        };
        assert_taken_over(&cache, waiter.join().unwrap());
    });
}

#[test]
fn thread_takes_over_from_cancelled_leader() {
    check_waiter_takes_over_from_cancelled_leader(blocking);
}

#[test]
fn task_takes_over_from_cancelled_leader() {
    check_waiter_takes_over_from_cancelled_leader(awaiting);
}

#[test]
fn one_of_two_waiters_takes_over_from_failed_leader() {
    Model { preemptions: 2, ..WAITING }.check(|| {
        let cache = one_shard(1, &[]);
        let failure = cache.try_get_or_insert_with(KEY, || {
            Err([blocking, awaiting].map(|waiter: Load| spawn(&cache, move |cache| waiter(cache, 20))))
        });
        let values = failure.unwrap_err().map(|waiter| waiter.join().unwrap());
        values.into_iter().for_each(|value| assert_taken_over(&cache, value));
    });
}

#[test]
fn cancelled_waiter_against_leader() {
    WAITING.check(|| {
        let cache = one_shard(1, &[]);
        let mut waiter = None;
        let value = cache.get_or_insert_with(KEY, || {
            waiter = Some(spawn(&cache, |cache| {
                pin!(cache.get_or_insert_async(KEY, ready(20))).poll(&mut Context::from_waker(Waker::noop()))
            }));
            10
        });
        assert_ne!(waiter.unwrap().join().unwrap(), 20.into());
        assert_eq!((value, cache.peek(&KEY), cache.stats().failed_loads), (10, Some(10), 0));
        cache.validate();
    });
}
