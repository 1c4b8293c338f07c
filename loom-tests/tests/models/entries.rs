//! Turns of `compute`, shared errors, refreshes and batches.

use std::future::pending;
use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Waker};
use std::time::Duration;

use loom::future::block_on;
use sharded_mfu_loom::model::Branch;
use sharded_mfu_loom::{ManualClock, ShardedMfu, Update, Updated};

use crate::harness::{Cache, FixedState, Model, one_shard, spawn};

const TURNS: Model = Model { preemptions: 3, reaches: &[Branch::WaitedForTurn], ..Model::DEFAULT };
const LOADS: Model = Model { reaches: &[Branch::JoinedLoad], ..TURNS };

fn add_one(count: Option<u64>) -> Update<u64> {
    Update::Put(count.unwrap_or(0) + 1)
}

#[test]
fn compute_against_compute() {
    TURNS.check(|| {
        let cache = one_shard(1, &[]);
        let task =
            spawn(&cache, |cache| block_on(cache.entry(1).compute_async(async |count| add_one(count))));
        let outcomes = [cache.entry(1).compute(add_one), task.join().unwrap()];
        assert!(outcomes.contains(&Updated::Inserted) && outcomes.contains(&Updated::Replaced(1)));
    });
}

#[test]
fn a_cancelled_compute_passes_its_turn_on() {
    TURNS.check(|| {
        let cache = one_shard(1, &[]);
        let thread = spawn(&cache, |cache| cache.entry(1).compute(add_one));
        let cancelled = cache.entry(1).compute_async(async |_| pending().await);
        assert!(pin!(cancelled).poll(&mut Context::from_waker(Waker::noop())).is_pending());
        assert_eq!(thread.join().unwrap(), Updated::Inserted);
    });
}

#[test]
fn compute_against_remove() {
    Model { reaches: &[Branch::Superseded], ..TURNS }.check(|| {
        let cache = one_shard(1, &[1]);
        let thread = spawn(&cache, |cache| cache.entry(1).compute(add_one));
        cache.remove(&1);
        thread.join().unwrap();
        assert!(matches!(cache.peek(&1), None | Some(1)), "a removed value has come back");
    });
}

#[test]
fn compute_against_a_load() {
    Model { reaches: &[Branch::Superseded], ..TURNS }.check(|| {
        let cache = one_shard(2, &[]);
        let thread = spawn(&cache, |cache| cache.entry(1).compute(add_one));
        cache.get_or_insert_with(1, || 10);
        let outcome = (thread.join().unwrap(), cache.peek(&1));
        assert!(
            matches!(outcome, (Updated::Inserted, Some(1)) | (Updated::Replaced(10), Some(11))),
            "{outcome:?}"
        );
    });
}

#[test]
fn a_failure_against_a_waiter() {
    LOADS.check(|| {
        let cache = one_shard(1, &[]);
        let fail = |cache: &Cache, error: u8| *cache.entry(1).or_try_insert_with(|| Err(error)).unwrap_err();
        let rival = spawn(&cache, move |cache| fail(cache, 2));
        let errors = [fail(&cache, 1), rival.join().unwrap()];
        assert_eq!(cache.stats().failed_loads, if errors == [1, 2] { 2 } else { 1 });
    });
}

#[test]
fn two_callers_find_a_refresh_due() {
    Model { reaches: &[], ..LOADS }.check(|| {
        let (clock, period) = (ManualClock::new(), Duration::from_secs(1));
        let settings = ShardedMfu::builder().shards(1).max_entries(1).hasher(FixedState::default());
        let cache = Arc::new(settings.clock(clock.clone()).refresh_after(period).build().unwrap());
        cache.insert(1, 10);
        clock.advance(period);
        let rival = spawn(&cache, |cache| cache.get_or_insert_with(1, || 20));
        assert!([cache.get_or_insert_with(1, || 20), rival.join().unwrap()].contains(&20));
        assert_eq!(cache.stats().loads, 1);
    });
}

#[test]
fn a_batch_against_a_load_that_fails() {
    LOADS.check(|| {
        let cache = one_shard(1, &[]);
        let rival = spawn(&cache, |cache| cache.try_get_or_insert_with(1, || Err(())));
        assert_eq!(cache.load_many([1], |_| [(1, 10)])[&1], 10);
        assert!(matches!(rival.join().unwrap(), Ok(10) | Err(())));
    });
}
