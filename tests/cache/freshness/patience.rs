//! A load that hangs is overtaken.

use std::future::pending;
use std::task::Poll;

use sharded_mfu::policy::AnyPolicy;
use sharded_mfu::{Claimed, ManualClock, Update};

use crate::support::{Cache, NANOSECOND, SECOND, after_yielding, finished, observed, poll, started};

fn patient() -> (Cache, ManualClock) {
    let (cache, _, clock) = observed(&AnyPolicy::default(), |settings| {
        settings.load_patience(SECOND).refresh_after(100 * SECOND)
    });
    (cache, clock)
}

#[test]
fn one_load_starts_for_each_patience_and_the_first_value_serves_all() {
    for first_to_end in 0..3 {
        let ((cache, clock), mut loads, mut waiters) = (patient(), Vec::new(), Vec::new());
        for value in 0..3 {
            loads.push(started(cache.get_or_insert_async(0, after_yielding(value))));
            clock.advance(SECOND - NANOSECOND);
            waiters.push(started(cache.get_or_insert_async(0, async { unreachable!() })));
            clock.advance(NANOSECOND);
        }
        assert_eq!(finished(loads.remove(first_to_end as usize)), first_to_end);
        assert_eq!(Vec::from_iter(waiters.into_iter().map(finished)), [first_to_end; 3]);
        loads.into_iter().for_each(|load| _ = finished(load));
        assert_eq!(cache.peek(&0), Some(first_to_end));
    }
}

#[test]
fn the_waiters_of_an_overtaken_load_that_ends_join_the_newer() {
    let (cache, clock) = patient();
    let hung = started(cache.get_or_insert_async(0, pending()));
    let mut waiter = started(cache.get_or_insert_async(0, async { unreachable!() }));
    clock.advance(SECOND);
    let newer = started(cache.get_or_insert_async(0, after_yielding(2)));
    drop(hung);
    assert_eq!(poll(&mut waiter), Poll::Pending);
    assert_eq!((finished(newer), finished(waiter)), (2, 2));
}

#[test]
fn a_waiter_that_takes_over_has_a_patience_of_its_own() {
    let (cache, clock) = patient();
    let hung = started(cache.get_or_insert_async(0, pending()));
    let mut heir = started(cache.get_or_insert_async(0, after_yielding(2)));
    clock.advance(SECOND);
    drop(hung);
    assert_eq!(poll(&mut heir), Poll::Pending);
    let waiter = started(cache.get_or_insert_async(0, async { unreachable!() }));
    assert_eq!((finished(heir), finished(waiter)), (2, 2));
}

#[test]
fn it_covers_batches_vacancies_and_refreshes() {
    let (cache, clock) = patient();
    cache.insert(2, 1);
    clock.advance(100 * SECOND);
    let _batch = started(cache.load_many_async([0, 2], |_| pending::<[(u64, u64); 0]>()));
    let Claimed::Vacant(_vacancy) = cache.entry(1).claim() else { panic!("the key is absent") };
    assert_eq!(cache.get_or_insert_with(2, || unreachable!()), 1);
    clock.advance(SECOND);
    for key in 0..3 {
        assert_eq!(finished(Box::pin(cache.get_or_insert_async(key, async { 7 }))), 7);
    }
}

#[test]
fn a_stored_value_serves_the_waiters_of_hung_loads_that_are_void() {
    let (cache, _) = patient();
    let calls = [(); 3].map(|()| {
        let calls = [(); 2].map(|()| started(cache.get_or_insert_async(0, pending())));
        cache.remove(&0);
        calls
    });
    cache.get_or_insert_with(0, || 2);
    calls.into_iter().for_each(|[_hung, waiter]| assert_eq!(finished(waiter), 2));
}

#[test]
fn a_newer_load_that_stores_nothing_frees_the_waiters_and_keeps_the_overtaken_value_out() {
    let newer_loads: [fn(&Cache); 2] = [
        |cache| assert!(cache.load_many([0], |_| []).is_empty()),
        |cache| {
            let newer = started(cache.get_or_insert_async(0, after_yielding(2)));
            cache.entry(0).compute(|_| {
                assert_eq!(finished(newer), 2);
                Update::Keep
            });
        },
    ];
    for newer_load in newer_loads {
        let (cache, clock) = patient();
        let hung = started(cache.get_or_insert_async(0, after_yielding(1)));
        let waiter = started(cache.get_or_insert_async(0, async { 3 }));
        clock.advance(SECOND);
        newer_load(&cache);
        assert_eq!((finished(hung), cache.peek(&0)), (1, None));
        assert_eq!(finished(waiter), 3);
    }
}
