//! Work under way on a key against `retain`, `remove_where` and `pop_mfu`.

use std::sync::Arc;
use std::time::Duration;

use loom::sync::Mutex;
use sharded_mfu_loom::model::Branch;
use sharded_mfu_loom::{ManualClock, ShardedMfu, Update, Updated};

use crate::harness::{FixedState, Model, one_shard, spawn, value_of};

const SWEEPS: Model = Model { preemptions: 3, ..Model::DEFAULT };
const VOIDING: Model = Model { reaches: &[Branch::Superseded], ..SWEEPS };

fn add_one(count: Option<u64>) -> Update<u64> {
    Update::Put(count.unwrap_or(0) + 1)
}

#[test]
fn refresh_against_a_retain_that_keeps() {
    SWEEPS.check(|| {
        let (clock, period) = (ManualClock::new(), Duration::from_secs(1));
        let settings = ShardedMfu::builder().shards(1).max_entries(1).hasher(FixedState::default());
        let cache = Arc::new(settings.clock(clock.clone()).refresh_after(period).build().unwrap());
        cache.insert(1, 10);
        clock.advance(period);
        let sweeper = spawn(&cache, |cache| cache.retain(|_, _| true));
        assert_eq!(cache.get_or_insert_with(1, || 20), 20);
        sweeper.join().unwrap();
        assert_eq!(cache.peek(&1), Some(20));
    });
}

#[test]
fn load_against_a_remove_where_that_matches() {
    VOIDING.check(|| {
        let (cache, backend) = (one_shard(1, &[]), Arc::new(Mutex::new(10)));
        let source = Arc::clone(&backend);
        let loader = spawn(&cache, move |cache| cache.get_or_insert_with(1, || *source.lock().unwrap()));
        *backend.lock().unwrap() = 20;
        cache.remove_where(|_, &value| value == 10);
        assert_eq!(cache.get_or_insert_with(1, || 20), 20, "a later caller got a stale value");
        loader.join().unwrap();
        assert_eq!(cache.peek(&1), Some(20));
    });
}

#[test]
fn load_against_a_remove_where_that_does_not_match() {
    SWEEPS.check(|| {
        let cache = one_shard(1, &[]);
        let loader = spawn(&cache, |cache| cache.get_or_insert_with(1, || 10));
        cache.remove_where(|_, _| false);
        assert_eq!((loader.join().unwrap(), cache.peek(&1)), (10, Some(10)));
    });
}

#[test]
fn compute_against_a_remove_where_that_matches() {
    VOIDING.check(|| {
        let cache = one_shard(1, &[1]);
        let thread = spawn(&cache, |cache| cache.entry(1).compute(add_one));
        cache.remove_where(|_, &value| value >= value_of(1));
        thread.join().unwrap();
        assert!(matches!(cache.peek(&1), None | Some(1)), "a removed value has come back");
    });
}

#[test]
fn compute_against_a_remove_where_that_does_not_match() {
    SWEEPS.check(|| {
        let cache = one_shard(1, &[1]);
        let thread = spawn(&cache, |cache| cache.entry(1).compute(add_one));
        cache.remove_where(|_, _| false);
        assert_eq!(thread.join().unwrap(), Updated::Replaced(value_of(1)));
    });
}

#[test]
fn compute_against_pop_mfu() {
    VOIDING.check(|| {
        let cache = one_shard(1, &[1]);
        let thread = spawn(&cache, |cache| cache.entry(1).compute(add_one));
        assert!(cache.pop_mfu().is_some());
        thread.join().unwrap();
        assert!(matches!(cache.peek(&1), None | Some(1)), "a popped value has come back");
    });
}
