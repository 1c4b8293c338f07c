//! Lifetimes that come from values, and refreshing.

use std::time::Duration;

use futures::executor::block_on;
use sharded_mfu::policy::AnyPolicy;
use sharded_mfu::{ManualClock, ShardedMfu, Update};
use tokio::task::yield_now;

use crate::support::{
    Cache, NANOSECOND, SECOND, after_yielding, finished, observed, paused_runtime, started,
};

for_every_policy!(tests:
    every_way_of_storing_asks_for_the_lifetime,
    a_lifetime_from_the_value_needs_no_other,
    a_bulk_refresh_removes_what_its_loader_leaves_out,
    one_caller_refreshes_and_the_others_do_not_wait,
    a_refresh_that_fails_is_tried_again_after_a_pause,
    a_refresh_does_not_undo_a_removal,
    nobody_waits_for_a_spawned_refresh,
);

fn every_way_of_storing_asks_for_the_lifetime(policy: AnyPolicy) {
    let ways: [fn(&Cache, u64); 5] = [
        |cache, value| _ = cache.insert(0, value),
        |cache, value| _ = cache.get_or_insert_with(0, || value),
        |cache, value| _ = cache.load_many([0], |_| [(0, value)]),
        |cache, value| _ = (cache.insert(0, 1), cache.update(0, |_| Update::Put(value))),
        |cache, value| _ = (cache.insert(0, 1), cache.entry(0).compute(|_| Update::Put(value))),
    ];
    let overridden: fn(&Cache, u64) =
        |cache, value| _ = cache.entry(0).time_to_live(4 * SECOND).or_insert(value);
    let cases = ways.into_iter().flat_map(|store| [(store, 3, 3), (store, 30, 30), (store, 0, 10)]);
    for (store, value, seconds) in cases.chain([(overridden, 3, 4)]) {
        let (cache, _, clock) = observed(&policy, |settings| {
            settings
                .time_to_live(10 * SECOND)
                .expire_after(|_, &value| (value > 0).then(|| Duration::from_secs(value)))
        });
        store(&cache, value);
        clock.advance(seconds * SECOND - NANOSECOND);
        assert_eq!(cache.peek(&0), Some(value));
        clock.advance(NANOSECOND);
        assert_eq!(cache.peek(&0), None);
    }
}

fn due(policy: &AnyPolicy) -> (Cache, sharded_mfu::ManualClock) {
    let (cache, _, clock) = observed(policy, |settings| settings.refresh_after(10 * SECOND));
    cache.insert(0, 1);
    clock.advance(10 * SECOND - NANOSECOND);
    assert_eq!(cache.get_or_insert_with(0, || 9), 1);
    clock.advance(NANOSECOND);
    assert_eq!(cache.get(&0), Some(1));
    (cache, clock)
}

fn a_lifetime_from_the_value_needs_no_other(policy: AnyPolicy) {
    let clock = ManualClock::new();
    let settings = ShardedMfu::builder().policy(policy).max_entries(10).clock(clock.clone());
    let cache: Cache = settings.expire_after(|_, _| Some(SECOND)).build().unwrap();
    cache.insert(0, 1);
    assert_eq!(cache.peek(&0), Some(1));
    clock.advance(SECOND);
    assert_eq!(cache.peek(&0), None);
}

fn a_bulk_refresh_removes_what_its_loader_leaves_out(policy: AnyPolicy) {
    let (cache, _, clock) = observed(&policy, |settings| settings.refresh_after(SECOND));
    cache.load_many([1, 2], |_| [(1, 10), (2, 20)]);
    clock.advance(2 * SECOND);
    assert_eq!(cache.load_many([1, 2], |_| [(1, 11)]), [(1, 11)].into());
    assert_eq!((cache.peek(&1), cache.peek(&2)), (Some(11), None));
}

fn one_caller_refreshes_and_the_others_do_not_wait(policy: AnyPolicy) {
    let (cache, clock) = due(&policy);
    let refresh = started(cache.entry(0).or_insert_with_async(after_yielding(2)));
    for _ in 0..3 {
        assert_eq!(block_on(cache.get_or_insert_async(0, async { 9 })), 1);
        clock.advance(10 * SECOND);
    }
    assert!(finished(refresh).is_fresh());
    assert_eq!(cache.get_or_insert_with(0, || 9), 2);
}

fn a_refresh_that_fails_is_tried_again_after_a_pause(policy: AnyPolicy) {
    let (cache, clock) = due(&policy);
    let failures: [fn(&Cache); 3] = [
        |cache| assert_eq!(cache.try_get_or_insert_with(0, || Err(())), Ok(1)),
        |cache| assert!(!cache.entry(0).or_try_insert_with(|| Err(9_u8)).unwrap().is_fresh()),
        |cache| assert_eq!(cache.try_load_many([0], |_| Err::<[_; 0], _>(9_u8)).unwrap()[&0], 1),
    ];
    for fail in failures {
        fail(&cache);
        assert_eq!(cache.get_or_insert_with(0, || 9), 1);
        clock.advance(10 * SECOND);
    }
    assert_eq!((cache.get_or_insert_with(0, || 2), cache.stats().failed_loads), (2, 3));
}

fn a_refresh_does_not_undo_a_removal(policy: AnyPolicy) {
    let (cache, _) = due(&policy);
    let refresh = started(cache.get_or_insert_async(0, after_yielding(2)));
    cache.remove(&0);
    assert_eq!((finished(refresh), cache.peek(&0)), (2, None));
}

fn nobody_waits_for_a_spawned_refresh(policy: AnyPolicy) {
    let (cache, _) = due(&policy);
    paused_runtime().block_on(async {
        assert_eq!(cache.entry(0).or_insert_with_spawned(async { 2 }).await.into_value(), 1);
        while cache.peek(&0) != Some(2) {
            yield_now().await;
        }
    });
}
