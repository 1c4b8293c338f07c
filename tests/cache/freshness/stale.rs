//! The last good value stands in for a load that fails.

use futures::executor::block_on;
use sharded_mfu::RemovalCause::Expired;
use sharded_mfu::policy::AnyPolicy;
use sharded_mfu::{LocalCache, ManualClock, Update};

use super::failing_loads;
use crate::support::{
    Cache, Log, SECOND, Settings, after_yielding, finished, observed, paused_runtime, started,
};

for_every_policy!(tests: whatever_ends_a_stale_value_reports_an_expiry);

const TRIES: [u32; 5] = [0, 10, 30, 70, 150];

/// Key 0 has just turned stale, for 160 seconds.
fn stale(configure: impl FnOnce(Settings) -> Settings) -> (Cache, Log, ManualClock) {
    let (cache, log, clock) = observed(&AnyPolicy::default(), |settings| {
        configure(settings.time_to_live(10 * SECOND).stale_if_error(160 * SECOND))
    });
    cache.insert(0, 1);
    clock.advance(10 * SECOND);
    (cache, log, clock)
}

#[test]
fn every_fallible_call_gets_it_and_pauses_double_until_the_window_ends() {
    type Call = fn(&Cache, &dyn Fn() -> Result<u64, ()>) -> Option<u64>;
    let calls: [Call; 6] = [
        |cache, load| cache.try_get_or_insert_with(0, load).ok(),
        |cache, load| cache.scan().try_get_or_insert_with(0, load).ok(),
        |cache, load| block_on(cache.try_get_or_insert_async_by_ref(&0, async { load() })).ok(),
        |cache, load| {
            cache
                .entry(0)
                .or_try_insert_with(load)
                .ok()
                .filter(|loaded| loaded.is_stale())
                .map(|loaded| loaded.into_value())
        },
        |cache, load| {
            cache.try_load_many([0], |_| load().map(|value| [(0, value)])).ok().map(|found| found[&0])
        },
        |cache, load| {
            block_on(cache.try_load_many_async([0], |_| async { load().map(|value| [(0, value)]) }))
                .ok()
                .map(|found| found[&0])
        },
    ];
    for call in calls {
        let (cache, log, clock) = stale(|settings| settings);
        assert_eq!(failing_loads(&clock, 160, |load| assert_eq!(call(&cache, load), Some(1))), TRIES);
        assert_eq!((call(&cache, &|| Err(())), log.take()), (None, vec![(0, 1, Expired)]));
        let stats = cache.stats();
        assert_eq!((stats.stale_hits, stats.failed_loads, stats.hits), (160, 6, 0));
    }
}

#[test]
fn the_local_cache_serves_it_alike() {
    let clock = ManualClock::new();
    let settings = LocalCache::builder().max_entries(9).time_to_live(SECOND).stale_if_error(160 * SECOND);
    let mut cache = settings.clock(clock.clone()).build().unwrap();
    cache.extend([(0, 1), (1, 1)]);
    clock.advance(SECOND);
    assert_eq!((cache.try_get_or_insert_with(1, || Err(())), cache.get_or_insert_with(1, || 2)), (Ok(1), 2));
    assert_eq!(
        failing_loads(&clock, 160, |load| assert_eq!(*cache.try_get_or_load(0, load).unwrap(), 1)),
        TRIES
    );
    assert_eq!((cache.try_get_or_insert_with(0, || Err(())), cache.stats().stale_hits), (Err(()), 161));
    assert_eq!((cache.pop_victim(), cache.len()), (None, 0));
}

#[test]
fn a_spawned_load_gets_it() {
    let (cache, ..) = stale(|settings| settings);
    let loaded = paused_runtime().block_on(cache.entry(0).or_try_insert_with_spawned(async { Err(()) }));
    assert!(loaded.is_ok_and(|loaded| loaded.is_stale() && !loaded.is_fresh()));
}

#[test]
fn those_who_waited_get_it_unless_they_reject_it_or_cannot_fail() {
    let (cache, ..) = stale(|settings| settings);
    let never = || async { unreachable!("it must not load") };
    let leader = started(cache.entry(0).or_try_insert_with_async(after_yielding(Err("down"))));
    let sharing = started(cache.entry(0).or_try_insert_with_async::<&str>(never()));
    let rejecting = started(cache.entry(0).reload_if(|_| true).or_try_insert_with_async::<&str>(never()));
    let own_error = started(cache.try_get_or_insert_async::<()>(0, async { unreachable!() }));
    let batch = started(cache.try_load_many_async([0], |_| async { Ok::<_, ()>([(0, 9)]) }));
    let infallible = started(cache.get_or_insert_async(0, async { 2 }));
    assert!(finished(leader).unwrap().is_stale() && finished(sharing).unwrap().is_stale());
    assert_eq!((finished(rejecting), finished(own_error)), (Err("down".into()), Ok(1)));
    assert_eq!((finished(batch).unwrap()[&0], finished(infallible)), (1, 2));
    assert_eq!(cache.stats().stale_hits, 4);
}

#[test]
fn a_caller_that_rejects_it_loads_even_in_a_pause() {
    let (cache, ..) = stale(|settings| settings);
    for error in ["first", "second"] {
        assert_eq!(cache.entry(0).reload_if(|_| true).or_try_insert_with(|| Err(error)), Err(error.into()));
    }
    assert_eq!(cache.stats().stale_hits, 0);
}

#[test]
fn it_idles_out_unless_it_is_served() {
    let (cache, _, clock) = stale(|settings| settings.time_to_idle(30 * SECOND));
    for (wait, expected) in [(19, Ok(1)), (29, Ok(1)), (30, Err(()))] {
        clock.advance(wait * SECOND);
        assert_eq!(cache.try_get_or_insert_with(0, || Err(())), expected);
    }
}

#[test]
fn a_batch_needs_a_value_for_every_key_and_ends_one_that_it_does_not_find() {
    let (cache, log, _) = stale(|settings| settings);
    assert!(cache.try_load_many([0, 1], |_| Err::<[_; 0], _>(())).is_err());
    assert!(cache.load_many([0], |_| []).is_empty());
    assert_eq!((log.take(), cache.stats().stale_hits), (vec![(0, 1, Expired)], 0));
}

#[test]
fn it_is_hidden_from_every_read_and_from_snapshots() {
    let (cache, log, _) = stale(|settings| settings);
    cache.run_pending_tasks();
    assert_eq!((cache.get(&0), cache.expires_in(&0), cache.set_ttl(&0, SECOND)), (None, None, false));
    assert_eq!((cache.iter().count(), cache.peek_mfu(), cache.pop_mfu()), (0, None, None));
    assert_eq!(cache.save_snapshot(Vec::new()).unwrap().entries, 0);
    assert_eq!((cache.len(), log.len()), (1, 0));
}

fn whatever_ends_a_stale_value_reports_an_expiry(policy: AnyPolicy) {
    let ends: [fn(&Cache); 9] = [
        |cache| assert_eq!(cache.insert(0, 2), None),
        |cache| assert_eq!(cache.remove(&0), None),
        |cache| _ = cache.update(0, |_| Update::Remove),
        |cache| cache.retain(|_, _| false),
        |cache| cache.remove_where(|_, _| true),
        |cache| cache.clear(),
        |cache| cache.set_max_entries(0),
        |cache| (0..9).for_each(|_| _ = cache.insert(1, 2)),
        |cache| (0..9).for_each(|_| _ = cache.get_or_insert_with(1, || 2)),
    ];
    for (end, shards) in ends.into_iter().flat_map(|end| [(end, 1), (end, 8)]) {
        let (cache, log, _) = stale(|settings| settings.policy(policy.clone()).max_entries(1).shards(shards));
        end(&cache);
        assert_eq!(
            Vec::from_iter(log.take().into_iter().filter(|&(_, value, _)| value == 1)),
            [(0, 1, Expired)]
        );
        assert_ne!(cache.try_get_or_insert_with(0, || Err(())), Ok(1));
        cache.validate();
    }
}

#[test]
fn overlapping_failures_are_one_and_release_those_who_wait_for_hung_loads() {
    let (cache, _, clock) = stale(|settings| settings.load_patience(SECOND));
    let failing = || started(cache.try_get_or_insert_async(0, after_yielding(Err(()))));
    let (hung, waiter) = (failing(), failing());
    clock.advance(SECOND);
    assert_eq!([failing(), waiter, hung].map(finished), [Ok(1); 3]);
    assert_eq!(failing_loads(&clock, 11, |load| _ = cache.try_get_or_insert_with(0, load)), [10]);
}

#[test]
fn a_late_failure_gets_the_newer_value_and_does_not_pause_its_loads() {
    for wait in [0, 10] {
        let (cache, _, clock) = stale(|settings| settings);
        let late = started(cache.entry(0).or_try_insert_with_async(after_yielding(Err(()))));
        cache.insert(0, 2);
        clock.advance(wait * SECOND);
        assert_eq!(finished(late).map(|loaded| (loaded.is_stale(), loaded.into_value())), Ok((wait > 0, 2)));
        clock.advance((10 - wait) * SECOND);
        assert_eq!(cache.try_get_or_insert_with(0, || Ok::<_, ()>(3)), Ok(3));
    }
}

#[test]
fn a_batch_that_ends_it_does_not_supersede_a_compute() {
    let (cache, ..) = stale(|settings| settings);
    let decide = |_| Update::Put(cache.load_many([0], |_| []).len() as u64);
    assert_eq!(cache.entry(0).compute(decide), sharded_mfu::Updated::Inserted);
}
