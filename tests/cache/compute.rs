//! `compute` runs its closure once, in its turn, with no lock held.

use std::future::pending;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::task::Poll;

use sharded_mfu::policy::AnyPolicy;
use sharded_mfu::{Update, Updated};

use crate::harness::build;
use crate::support::{
    Cache, SECOND, after_yielding, assert_panics, finished, in_parallel, observed, panic_quietly, poll,
    started, weighed,
};

for_every_policy!(tests:
    calls_take_turns_in_order_of_arrival,
    a_call_that_is_cancelled_or_panics_passes_its_turn_on,
    a_write_during_the_closure_stands,
    a_load_during_the_closure_is_not_stored,
    a_blocking_call_does_not_wait_for_a_task_of_its_thread,
    a_closure_may_compute_its_own_key,
    threads_lose_no_increment_and_run_each_closure_once,
    a_fixed_window_admits_exactly_its_limit,
    the_deadline_is_kept_or_renewed_as_asked,
);

async fn append(cache: &Cache, digit: u64) -> Updated<u64> {
    cache
        .entry(0)
        .compute_async(async |value| after_yielding(Update::Put(10 * value.unwrap_or(0) + digit)).await)
        .await
}

fn calls_take_turns_in_order_of_arrival(policy: AnyPolicy) {
    let cache = build(policy, 10, 2);
    let mut calls = Vec::from([1, 2, 3, 4].map(|digit| started(append(&cache, digit))));
    assert_eq!(cache.entry(1).compute(|_| Update::Put(9)), Updated::Inserted);
    while !calls.is_empty() {
        calls.reverse();
        calls.retain_mut(|call| poll(call).is_pending());
    }
    assert_eq!(cache.entry(0).compute(|_| Update::Keep), Updated::Unchanged);
    assert_eq!(cache.entry_by_ref(&0).compute(|_| Update::Remove), Updated::Removed(1234));
}

fn a_call_that_is_cancelled_or_panics_passes_its_turn_on(policy: AnyPolicy) {
    let cache: Cache = build(policy, 10, 2);
    let holder = started(cache.entry(0).compute_async(async |_| pending().await));
    let [told, waiting] = [1, 2].map(|digit| started(append(&cache, digit)));
    let panicking = started(cache.entry(0).compute_async(async |_| panic_quietly()));
    let mut last = started(append(&cache, 3));
    drop((waiting, holder, told));
    assert_panics(|| finished(panicking));
    assert_eq!([(); 2].map(|()| poll(&mut last)), [Poll::Pending, Poll::Ready(Updated::Inserted)]);
    assert_eq!(cache.peek(&0), Some(3));
}

fn a_write_during_the_closure_stands(policy: AnyPolicy) {
    let writes: [fn(&Cache); 5] = [
        |cache| _ = cache.insert(0, 5),
        |cache| _ = cache.update(0, |_| Update::Put(5)),
        |cache| _ = cache.remove(&0),
        |cache| cache.retain(|_, _| false),
        Cache::clear,
    ];
    for (write, left) in writes.into_iter().zip([Some(5), Some(5), None, None, None]) {
        for decision in [Update::Put(2), Update::Remove] {
            let cache: Cache = build(policy.clone(), 10, 2);
            cache.insert(0, 1);
            let overtaken = started(cache.entry(0).compute_async(async |_| after_yielding(decision).await));
            let mut next = started(append(&cache, 7));
            write(&cache);
            assert_eq!((finished(overtaken), cache.peek(&0)), (Updated::Superseded, left));
            while poll(&mut next).is_pending() {}
            assert_eq!(cache.peek(&0), Some(10 * left.unwrap_or(0) + 7));
        }
    }
}

fn a_load_during_the_closure_is_not_stored(policy: AnyPolicy) {
    let cache: Cache = build(policy, 10, 2);
    let computing = started(append(&cache, 1));
    assert_eq!(cache.get_or_insert_with(0, || 9), 9);
    assert_eq!((finished(computing), cache.peek(&0)), (Updated::Inserted, Some(1)));
}

fn a_blocking_call_does_not_wait_for_a_task_of_its_thread(policy: AnyPolicy) {
    let cache: Cache = build(policy, 10, 2);
    let suspended = started(append(&cache, 1));
    assert_eq!(cache.entry(0).compute(|_| Update::Put(9)), Updated::Inserted);
    assert_eq!((finished(suspended), cache.peek(&0)), (Updated::Superseded, Some(9)));
}

fn a_closure_may_compute_its_own_key(policy: AnyPolicy) {
    let cache: Cache = build(policy, 10, 2);
    let outer = cache.entry(0).compute(|_| {
        assert_eq!(cache.entry(0).compute(|_| Update::Put(1)), Updated::Inserted);
        Update::Put(2)
    });
    assert_eq!((outer, cache.peek(&0)), (Updated::Superseded, Some(1)));
}

fn threads_lose_no_increment_and_run_each_closure_once(policy: AnyPolicy) {
    let ((cache, ..), runs) = (observed(&policy, |settings| weighed(settings, u64::MAX)), AtomicU64::new(0));
    let increment = |count: Option<u64>| {
        runs.fetch_add(1, SeqCst);
        Update::Put(count.unwrap_or(0) + 1)
    };
    in_parallel(4, |_| (0..600).for_each(|step| _ = cache.entry(step % 2).compute(increment)));
    assert_eq!((cache.peek(&0), cache.peek(&1), runs.into_inner()), (Some(1200), Some(1200), 2400));
}

fn a_fixed_window_admits_exactly_its_limit(policy: AnyPolicy) {
    const LIMIT: u64 = 50;
    let (cache, _, clock) = observed(&policy, |settings| settings.time_to_live(60 * SECOND));
    let (cache, runtime) = (Arc::new(cache), tokio::runtime::Builder::new_multi_thread().build().unwrap());
    let request = || {
        let cache = Arc::clone(&cache);
        runtime.spawn(async move {
            let count = async |used: Option<u64>| match after_yielding(used.unwrap_or(0)).await {
                LIMIT => Update::Keep,
                used => Update::Put(used + 1),
            };
            cache.entry(0).keep_deadline().compute_async(count).await != Updated::Unchanged
        })
    };
    for (requests, admitted) in [(30, 30), (200, 20), (200, LIMIT)] {
        let requests: Vec<_> = (0..requests).map(|_| request()).collect();
        assert_eq!(
            requests.into_iter().map(|request| u64::from(runtime.block_on(request).unwrap())).sum::<u64>(),
            admitted
        );
        clock.advance(30 * SECOND);
    }
}

fn the_deadline_is_kept_or_renewed_as_asked(policy: AnyPolicy) {
    let (cache, _, clock) = observed(&policy, |settings| settings.time_to_live(10 * SECOND));
    let put = |_| Update::Put(2);
    (0..4).for_each(|key| _ = cache.insert_with_ttl(key, 1, 5 * SECOND));
    (4..6).for_each(|key| _ = cache.insert(key, 1));
    clock.advance(SECOND);
    cache.entry(0).compute(put);
    cache.entry(1).renew_deadline().compute(put);
    cache.entry(2).time_to_live(2 * SECOND).compute(put);
    cache.entry(3).time_to_live(2 * SECOND).keep_deadline().compute(put);
    cache.entry(4).compute(put);
    cache.entry(5).keep_deadline().compute(put);
    let mut deadlines = [1; 6];
    for _ in 0..20 {
        (0..6).for_each(|key| deadlines[key] += u64::from(cache.contains_key(&(key as u64))));
        clock.advance(SECOND);
    }
    assert_eq!(deadlines, [5, 11, 3, 5, 11, 10]);

    cache.insert_with_ttl(0, 1, SECOND);
    let late = cache.entry(0).compute(|_| {
        clock.advance(SECOND);
        Update::Put(2)
    });
    assert_eq!((late, cache.peek(&0)), (Updated::Rejected, None));
}

#[test]
fn try_compute_gives_what_it_left_and_an_error_changes_nothing() {
    let cache = sharded_mfu::Cache::builder().max_weight(5).weigher(|_, &value| value).build().unwrap();
    let steps = [
        (Update::Keep, None),
        (Update::Put(1), Some(1)),
        (Update::Keep, Some(1)),
        (Update::Remove, None),
        (Update::Put(6), None),
        (Update::Put(2), Some(2)),
    ];
    for (update, left) in steps {
        assert_eq!(cache.entry(0).try_compute(|_| Ok::<_, ()>(update)).unwrap().into_value(), left);
        assert_eq!((cache.entry(0).try_compute(|_| Err(7)), cache.peek(&0)), (Err(7), left));
    }
}

#[test]
fn try_compute_async_can_be_spawned_for_values_with_lifetimes() {
    type Shown = std::sync::Arc<dyn std::fmt::Display + Send + Sync>;
    let cache = sharded_mfu::Cache::<&'static str, Shown>::new(1);
    let task = async move {
        let decide = |old: Option<Shown>| async move {
            Ok::<_, ()>(Update::Put(old.unwrap_or(std::sync::Arc::new(7))))
        };
        cache.entry("key").try_compute_async(decide).await.unwrap().into_value().unwrap().to_string()
    };
    let runtime = crate::support::paused_runtime();
    assert_eq!(runtime.block_on(runtime.spawn(task)).unwrap(), "7");
}
