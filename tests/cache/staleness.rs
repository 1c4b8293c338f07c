//! No call leaves a stale value behind, or evicts for nothing.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::mpsc;
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Duration;

use futures::executor::block_on;
use sharded_mfu::RemovalCause::{Evicted, Expired, Rejected};
use sharded_mfu::policy::{AnyPolicy, Hybrid};
use sharded_mfu::{Clock, ManualClock, ShardedMfu, Update};

use crate::hashers::FixedState;
use crate::support::{Cache, NANOSECOND, SECOND, fill, observed, weighed};

for_every_policy!(tests:
    an_update_keeps_an_entrys_own_deadline,
    retain_voids_loads_that_are_under_way,
    an_expiry_is_reported_before_the_next_value_is_made,
    a_paused_insert_holds_no_more_room_than_it_needs,
);

fn an_update_keeps_an_entrys_own_deadline(policy: AnyPolicy) {
    for max_weight in [None, Some(100)] {
        let (cache, _, clock) = observed(&policy, |settings| {
            max_weight
                .into_iter()
                .fold(settings, weighed)
                .time_to_live(100 * SECOND)
                .time_to_idle(900 * SECOND)
        });
        cache.insert_with_ttl(0, 1, 60 * SECOND);
        cache.insert_with_ttl(1, 1, 60 * SECOND);
        cache.insert(1, 1);
        for _ in 0..2 {
            clock.advance(20 * SECOND);
            (0..2).for_each(|key| _ = cache.update(key, |_| Update::Put(2)));
        }
        for (key, left) in [(0, 20 * SECOND), (1, 80 * SECOND)] {
            clock.advance(left - NANOSECOND);
            assert_eq!(cache.peek(&key), Some(2));
            clock.advance(NANOSECOND);
            assert_eq!(cache.peek(&key), None);
        }
    }
}

fn retain_voids_loads_that_are_under_way(policy: AnyPolicy) {
    let (cache, ..) = observed(&policy, |settings| settings);
    let revoked_meanwhile = || {
        cache.retain(|&key, _| key != 0);
        1
    };
    assert_eq!(cache.get_or_insert_with(0, revoked_meanwhile), 1);
    assert_eq!((cache.peek(&0), cache.get_or_insert_with(0, || 2), cache.peek(&0)), (None, 2, Some(2)));
}

fn an_expiry_is_reported_before_the_next_value_is_made(policy: AnyPolicy) {
    type Call = fn(&Cache, &dyn Fn() -> u64);
    let calls: [Call; 4] = [
        |cache, make| _ = cache.get_or_insert_with(0, make),
        |cache, make| _ = cache.scan().get_or_insert_with(0, make),
        |cache, make| _ = block_on(cache.get_or_insert_async(0, async { make() })),
        |cache, make| _ = cache.update(0, |_| Update::Put(make())),
    ];
    for call in calls {
        let (cache, log, clock) = observed(&policy, |settings| settings.time_to_live(SECOND));
        fill(&cache, [0]);
        clock.advance(SECOND);
        call(&cache, &|| {
            assert_eq!(log.take(), [(0, 1, Expired)]);
            2
        });
        assert_eq!((cache.peek(&0), log.len()), (Some(2), 0));
    }
}

#[test]
fn the_local_cache_reports_an_expiry_before_the_next_value_is_made() {
    let (clock, (report, reports)) = (ManualClock::new(), mpsc::channel());
    let builder = ShardedMfu::builder().max_entries(1000).clock(clock.clone()).time_to_live(SECOND);
    let mut cache = builder
        .eviction_listener(move |&key: &u64, _: &u64, _| report.send(key).unwrap())
        .build_local()
        .unwrap();
    cache.extend((0..1000).map(|key| (key, 1)));
    clock.advance(SECOND);
    let was_reported = |key| u64::from(reports.try_iter().any(|heard| heard == key));
    assert_eq!(cache.get_or_insert_with(999, || was_reported(999)), 1);
    cache.update(998, |_| Update::Put(was_reported(998)));
    assert_eq!(cache.peek(&998), Some(&1));
}

type Hook = Box<dyn FnMut() + Send>;

/// Runs a hook each time that it is read.
struct Hooked(ManualClock, Arc<Mutex<Option<Hook>>>);

impl Clock for Hooked {
    fn now(&self) -> Duration {
        self.1.lock().unwrap().iter_mut().for_each(|hook| hook());
        self.0.now()
    }
}

fn a_paused_insert_holds_no_more_room_than_it_needs(policy: AnyPolicy) {
    let mut reclaimed_elsewhere = 0;
    for key in 2..12 {
        let (clock, hook) = (ManualClock::new(), Arc::default());
        let (cache, log, _) = observed(&policy, |settings| {
            weighed(settings, 1000)
                .shards(4)
                .clock(Hooked(clock.clone(), Arc::clone(&hook)))
                .hasher(FixedState::new())
        });
        let cache = Arc::new(cache);
        cache.insert_with_ttl(0, 990, SECOND);
        cache.insert(1, 10);
        clock.advance(SECOND);
        // The clock is read at each step of the insert, any of which could be a pause.
        let (watched, (note, weights)) = (Arc::downgrade(&cache), mpsc::channel());
        *hook.lock().unwrap() =
            Some(Box::new(move || note.send(watched.upgrade().unwrap().weight()).unwrap()));
        cache.insert(key, 1);
        if let [1000, 1000, on_return] = weights.try_iter().collect::<Vec<_>>()[..] {
            assert_eq!(on_return, 11);
            reclaimed_elsewhere += 1;
        }
        assert_eq!(log.take(), [(0, 990, Expired)]);
    }
    assert!(reclaimed_elsewhere > 0);
}

#[test]
fn a_value_that_has_evicted_others_is_not_turned_away() {
    for shards in [1, 4] {
        let (cache, log, _) = observed(&Hybrid::default(), |settings| weighed(settings, 100).shards(shards));
        fill(&cache, 0..100);
        (30..100).for_each(|key| (0..9).for_each(|_| _ = cache.get(&key)));
        cache.insert(100, 60);
        let causes: Vec<_> = log.take().into_iter().map(|(.., cause)| cause).collect();
        assert!(causes == [Rejected] || causes == [Evicted; 60], "{causes:?}");
    }
}

#[test]
fn a_clear_that_never_ends_does_not_keep_an_update_from_storing() {
    crate::harness::with_deadline(|| {
        let slow_weigher = |_: &u64, _: &u64| {
            thread::sleep(Duration::from_millis(2));
            1
        };
        let cache = ShardedMfu::builder().max_weight(10).weigher(slow_weigher).build().unwrap();
        let (is_done, mut runs) = (AtomicBool::new(false), 0);
        thread::scope(|scope| {
            scope.spawn(|| std::iter::repeat_with(|| cache.clear()).any(|()| is_done.load(SeqCst)));
            for key in 0..10 {
                cache.update(key, |_| {
                    runs += 1;
                    Update::Put(1)
                });
            }
            is_done.store(true, SeqCst);
        });
        assert_eq!(runs, 10);
    });
}
