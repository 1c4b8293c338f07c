//! When a refresh is tried again.

use std::future::pending;

use sharded_mfu::policy::{AnyPolicy, Mfu};
use sharded_mfu::{Claimed, LocalCache, ManualClock};

use super::failing_loads;
use crate::support::{
    Cache, SECOND, after_yielding, assert_panics, finished, observed, on_another_thread, panic_quietly, poll,
    started,
};

fn due() -> (Cache, ManualClock) {
    let (cache, _, clock) = observed(&AnyPolicy::default(), |settings| settings.refresh_after(16 * SECOND));
    cache.insert(0, 1);
    clock.advance(16 * SECOND);
    (cache, clock)
}

const TRIES: [u32; 7] = [0, 1, 3, 7, 15, 31, 47];

#[test]
fn pauses_double_up_to_the_period_and_a_success_resets_them() {
    let (cache, clock) = due();
    for _ in 0..2 {
        let single = |load: &dyn Fn() -> _| assert_eq!(cache.try_get_or_insert_with(0, load), Ok(1));
        assert_eq!(failing_loads(&clock, 63, single), TRIES);
        assert!(cache.entry(0).or_insert_with(|| 1).is_fresh());
        clock.advance(16 * SECOND);
    }
    let batch = |load: &dyn Fn() -> Result<u64, ()>| {
        assert_eq!(cache.try_load_many([0], |_| load().map(|value| [(0, value)])).unwrap()[&0], 1)
    };
    assert_eq!(failing_loads(&clock, 63, batch), TRIES);
}

#[test]
fn the_local_cache_pauses_alike() {
    let clock = ManualClock::new();
    let mut cache =
        LocalCache::builder().max_entries(1).refresh_after(16 * SECOND).clock(clock.clone()).build().unwrap();
    cache.insert(0, 1);
    clock.advance(16 * SECOND);
    assert_eq!(
        failing_loads(&clock, 63, |load| assert_eq!(cache.try_get_or_insert_with(0, load), Ok(1))),
        TRIES
    );
}

#[test]
fn a_panic_is_a_failure() {
    let (cache, clock) = due();
    assert_panics(|| cache.get_or_insert_with(0, || panic_quietly()));
    assert_eq!(failing_loads(&clock, 2, |load| _ = cache.try_get_or_insert_with(0, load)), [1]);
}

#[test]
fn a_refresh_that_is_abandoned_is_due_at_once() {
    let abandonments: [fn(&Cache); 4] = [
        |cache| drop(started(cache.get_or_insert_async(0, pending()))),
        |cache| drop(started(cache.load_many_async([0], |_| pending::<[(u64, u64); 0]>()))),
        |cache| assert!(matches!(cache.entry(0).claim(), Claimed::Vacant(_))),
        |cache| _ = cache.get_or_insert_with(0, || (cache.remove_where(|_, &value| value == 3), 3).1),
    ];
    for abandon in abandonments {
        let (cache, _) = due();
        abandon(&cache);
        assert_eq!(cache.get_or_insert_with(0, || 2), 2);
    }
}

#[test]
fn nobody_waits_for_a_refresh_whose_entry_has_expired() {
    let (cache, _, clock) =
        observed(&Mfu::default(), |settings| settings.refresh_after(40 * SECOND).time_to_live(60 * SECOND));
    cache.insert(0, 1);
    clock.advance(40 * SECOND);
    let refresh = started(cache.get_or_insert_async(0, after_yielding(2)));
    clock.advance(20 * SECOND);
    assert!(on_another_thread(|| poll(&mut Box::pin(cache.get_or_insert_async(0, async { 3 }))).is_ready()));
    assert_eq!((finished(refresh), cache.peek(&0)), (2, Some(3)));
}

#[test]
fn values_give_their_own_periods_which_survive_compaction_and_restarts() {
    let build = || {
        observed(&Mfu::default(), |settings| {
            settings
                .shards(1)
                .refresh_after(100 * SECOND)
                .refresh_after_with(|_, &value| (value == 1).then_some(16 * SECOND))
        })
    };
    let ((saved, ..), (cache, _, clock), mut snapshot) = (build(), build(), Vec::new());
    (&saved).extend((0..5000).map(|key| (key, 2 - key % 2)));
    saved.save_snapshot(&mut snapshot).unwrap();
    cache.restore_snapshot(&*snapshot).unwrap();
    cache.retain(|key, _| key % 1000 < 2);
    cache.run_pending_tasks();
    let tries = failing_loads(&clock, 20, |load| _ = cache.try_get_or_insert_with(4001, load));
    assert_eq!(tries, [16, 17, 19]);
    assert_eq!(failing_loads(&clock, 81, |load| _ = cache.try_get_or_insert_with(4000, load)), [80]);
}
