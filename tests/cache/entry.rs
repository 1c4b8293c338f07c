//! The entry API's loads: shared errors, freshness, reloading, claims and loads as tasks.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::time::Duration;

use futures::executor::block_on;
use futures::future::join_all;
use sharded_mfu::RemovalCause::Replaced;
use sharded_mfu::policy::AnyPolicy;
use sharded_mfu::{Claimed, Loaded};
use tokio::time::{Instant, sleep, timeout};

use crate::harness::{HOUR, build, wait_until};
use crate::support::{
    Cache, SECOND, after_yielding, assert_panics, finished, observed, on_another_thread, panic_quietly,
    paused_runtime, poll, started,
};

for_every_policy!(tests:
    only_the_caller_whose_loader_ran_sees_a_fresh_value,
    one_failure_answers_every_caller_at_once,
    an_error_reaches_only_those_who_accept_its_type,
    a_token_revoked_during_its_load_is_not_cached,
    a_stale_value_is_reloaded_once,
    a_failed_or_panicking_reload_leaves_the_value,
    a_claim_is_filled_later_or_passes_on,
    a_spawned_load_outlasts_its_callers_timeouts,
    clones_share_the_entries_and_the_last_frees_them,
);

fn origin(loaded: Loaded<u64>) -> (u64, bool) {
    (*loaded.value(), loaded.is_fresh())
}

fn only_the_caller_whose_loader_ran_sees_a_fresh_value(policy: AnyPolicy) {
    let cache: Cache = build(policy, 10, 2);
    let calls = [1, 2].map(|value| started(cache.entry(0).or_insert_with_async(after_yielding(value))));
    assert_eq!(calls.map(finished).map(origin), [(1, true), (1, false)]);
    assert_eq!([0, 1].map(|key| origin(cache.entry_by_ref(&key).or_insert(3))), [(1, false), (3, true)]);
}

fn one_failure_answers_every_caller_at_once(policy: AnyPolicy) {
    let (cache, calls): (Cache, _) = (build(policy, 10, 2), AtomicU64::new(0));
    let failing = || async {
        sleep(SECOND).await;
        Err(calls.fetch_add(1, SeqCst))
    };
    paused_runtime().block_on(async {
        let start = Instant::now();
        let results = join_all((0..4000).map(|_| cache.entry(0).or_try_insert_with_async(failing()))).await;
        assert!(results.into_iter().all(|result| result == Err(Arc::new(0))));
        assert_eq!((start.elapsed(), calls.load(SeqCst)), (SECOND, 1));
    });
    assert_eq!(cache.entry(0).or_try_insert_with(|| Ok::<_, u64>(5)).map(origin), Ok((5, true)));
}

fn an_error_reaches_only_those_who_accept_its_type(policy: AnyPolicy) {
    let cache: Cache = build(policy, 10, 2);
    let leader = started(cache.entry(0).or_try_insert_with_async(after_yielding(Err(1_u8))));
    let other_type = started(cache.entry(0).or_try_insert_with_async(async { Err('x') }));
    let unshared = started(cache.try_get_or_insert_async(0, async { Ok::<_, u8>(7) }));
    std::thread::scope(|scope| {
        let same_type = scope.spawn(|| cache.entry(0).or_try_insert_with(|| Err(2_u8)));
        wait_until("the thread has missed", || cache.stats().misses == 4);
        assert_eq!(finished(leader), Err(Arc::new(1)));
        assert_eq!((finished(other_type), finished(unshared)), (Err(Arc::new('x')), Ok(7)));
        // It may have joined only after the failure.
        assert_ne!(same_type.join().unwrap(), Err(Arc::new(2)));
    });
}

fn a_token_revoked_during_its_load_is_not_cached(policy: AnyPolicy) {
    let cache: Cache = build(policy, 10, 2);
    let load =
        started(cache.entry(0).time_to_live(HOUR).or_try_insert_with_async(after_yielding(Ok::<_, u8>(1))));
    cache.remove(&0);
    assert_eq!((finished(load).map(origin), cache.peek(&0)), (Ok((1, true)), None));
}

fn is_below_2(value: &u64) -> bool {
    *value < 2
}

fn a_stale_value_is_reloaded_once(policy: AnyPolicy) {
    let (cache, log, _) = observed(&policy, |settings| settings);
    cache.insert(0, 1);
    let reload = |value| cache.entry(0).reload_if(is_below_2).or_insert_with_async(after_yielding(value));
    let calls = [2, 3].map(|value| started(reload(value)));
    assert_eq!(origin(cache.entry(0).or_insert(4)), (1, false));
    assert_eq!(calls.map(finished).map(origin), [(2, true), (2, false)]);
    assert_eq!((origin(block_on(reload(5))), log.take()), ((2, false), vec![(0, 1, Replaced)]));

    // Another reloads it between this call's look and its claim.
    let overtaken = |&value: &u64| value == 2 && cache.insert(0, 6).is_some();
    assert_eq!(origin(cache.entry(0).reload_if(overtaken).or_insert(7)), (6, false));
    assert_eq!((cache.stats().loads, cache.stats().failed_loads), (1, 0));
}

fn a_failed_or_panicking_reload_leaves_the_value(policy: AnyPolicy) {
    let cache: Cache = build(policy, 10, 2);
    cache.insert(0, 1);
    assert_eq!(cache.entry(0).reload_if(is_below_2).or_try_insert_with(|| Err(9_u8)), Err(Arc::new(9)));
    for calls_before_panic in 0..2 {
        let mut calls = 0..calls_before_panic;
        assert_panics(|| {
            cache.entry(0).reload_if(|_| calls.next().is_some() || panic_quietly()).or_insert(5)
        });
    }
    assert_eq!((cache.peek(&0), cache.stats().failed_loads), (Some(1), 1));
    assert_eq!(origin(cache.entry(0).reload_if(is_below_2).or_insert(2)), (2, true));
}

fn a_claim_is_filled_later_or_passes_on(policy: AnyPolicy) {
    let (cache, _, clock) = observed(&policy, |settings| settings);
    let Claimed::Vacant(first) = cache.entry(0).claim() else { panic!("the key is absent") };
    let [heir, mut last] = [(); 2].map(|()| started(cache.entry(0).time_to_live(SECOND).claim_async()));
    drop(first);
    let Claimed::Vacant(second) = finished(heir) else { panic!("nobody has filled it") };
    assert!(*second.key() == 0 && poll(&mut last).is_pending());
    on_another_thread(move || second.fill(3));
    assert!(matches!((finished(last), cache.entry(0).claim()), (Claimed::Present(3), Claimed::Present(3))));
    clock.advance(SECOND);

    let Claimed::Vacant(outliving) = cache.entry(0).claim() else { panic!("the key has expired") };
    drop(cache);
    outliving.fill(4);
}

fn a_spawned_load_outlasts_its_callers_timeouts(policy: AnyPolicy) {
    let cache: Cache = build(policy, 10, 2);
    let slow = || async {
        sleep(Duration::from_millis(1200)).await;
        Ok::<_, u8>(1)
    };
    paused_runtime().block_on(async {
        let request = |index: u32| {
            let cache = &cache;
            async move {
                sleep(index * SECOND / 10).await;
                timeout(SECOND, cache.entry(0).or_try_insert_with_spawned(slow())).await.is_ok()
            }
        };
        let served = join_all((0..100).map(request)).await;
        assert!(!served[0] && served[3..].iter().all(|&is_served| is_served));
        assert_eq!(origin(cache.entry(1).or_insert_with_spawned(async { 2 }).await), (2, true));
    });
    assert_panics(|| {
        paused_runtime().block_on(cache.entry(2).or_insert_with_spawned(async { panic_quietly() }))
    });
    assert_eq!((cache.stats().loads, cache.stats().failed_loads), (2, 1));
}

fn clones_share_the_entries_and_the_last_frees_them(policy: AnyPolicy) {
    let (cache, value) = (build(policy, 10, 2), Arc::new(()));
    let task = cache.start_maintenance_every(HOUR).unwrap();
    cache.insert(0, Arc::clone(&value));
    let clone = cache.clone();
    drop(cache);
    assert!(clone.contains_key(&0) && !task.is_finished());
    drop(clone);
    assert!(Arc::strong_count(&value) == 1 && task.is_finished());
}
