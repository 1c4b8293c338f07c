//! The listener hears of each removal once, and like the weigher it may call the cache.

use std::sync::{Arc, OnceLock, Weak};
use std::time::Duration;

use sharded_mfu::RemovalCause::{self, Evicted, Expired, Rejected, Removed, Replaced};
use sharded_mfu::policy::{AnyPolicy, Mfu, Policy};
use sharded_mfu::{ManualClock, Update};

use crate::harness::{wait_until, with_deadline};
use crate::support::{
    Cache, Log, SECOND, Settings, assert_panics, fill, observed, on_another_thread, panic_quietly, removals,
    weighed,
};

for_every_policy!(tests:
    each_removal_is_reported_with_its_cause,
    dropping_the_cache_reports_nothing,
    a_listener_may_call_the_cache,
    a_listener_may_load_the_key_that_was_rejected,
    a_weigher_may_call_the_cache,
    a_panicking_listener_hears_of_every_removal,
    the_task_survives_a_panicking_listener,
);

const KEYS: u64 = 10;

/// A call on a cache that holds `0..KEYS`, the number of values that it removes, and why.
type RemovalCase = (fn(&Cache, &ManualClock), usize, RemovalCause);

fn ways_out() -> [RemovalCase; 11] {
    [
        (|cache, _| _ = cache.insert(0, 2), 1, Replaced),
        (|cache, _| _ = cache.update(0, |_| Update::Put(2)), 1, Replaced),
        (|cache, _| _ = cache.remove(&0), 1, Removed),
        (|cache, _| _ = cache.update(0, |_| Update::Remove), 1, Removed),
        (|cache, _| cache.retain(|&key, _| key >= 4), 4, Removed),
        (|cache, _| cache.clear(), 10, Removed),
        (|cache, _| cache.set_max_entries(3), 7, Evicted),
        (|cache, _| cache.set_max_weight(4), 6, Evicted),
        (|cache, _| _ = cache.insert(KEYS, 101), 1, Rejected),
        (|cache, _| _ = cache.get_or_insert_with(KEYS, || 101), 1, Rejected),
        (
            |cache, clock| {
                clock.advance(SECOND);
                cache.run_pending_tasks();
            },
            10,
            Expired,
        ),
    ]
}

fn limited<P: Policy>(settings: Settings<P>) -> Settings<P> {
    weighed(settings, 100).time_to_live(SECOND)
}

fn causes(log: &Log) -> Vec<RemovalCause> {
    log.take().into_iter().map(|(_, _, cause)| cause).collect()
}

fn each_removal_is_reported_with_its_cause(policy: AnyPolicy) {
    for (leave, count, cause) in ways_out() {
        let (cache, log, clock) = observed(&policy, limited);
        fill(&cache, 0..KEYS);
        leave(&cache, &clock);
        let mut expected = removals((0..KEYS).filter(|key| cache.peek(key) != Some(1)), cause);
        expected.extend((cause == Rejected).then_some((KEYS, 101, cause)));
        assert_eq!((log.len(), log.take()), (count, expected));
    }
}

#[test]
fn pop_mfu_reports_a_removal_and_peek_mfu_none() {
    with_deadline(|| {
        let (cache, log, _) = observed(&Mfu::default(), limited);
        fill(&cache, [0]);
        assert_eq!((cache.peek_mfu(), cache.pop_mfu()), (Some((0, 1)), Some((0, 1))));
        assert_eq!(log.take(), [(0, 1, Removed)]);
    });
}

fn dropping_the_cache_reports_nothing(policy: AnyPolicy) {
    let (cache, log, clock) = observed(&policy, limited);
    fill(&cache, 0..KEYS);
    clock.advance(SECOND);
    drop(cache);
    assert_eq!(log.take(), []);
}

/// Lets a closure given to the builder reach the cache that is built.
type Own = Arc<OnceLock<Weak<Cache>>>;

fn reentrant(
    policy: &AnyPolicy,
    configure: impl FnOnce(Settings, Own) -> Settings,
) -> (Arc<Cache>, ManualClock) {
    let own = Own::default();
    let (cache, _, clock) = observed(policy, |settings| configure(limited(settings), Arc::clone(&own)));
    let cache = Arc::new(cache);
    own.set(Arc::downgrade(&cache)).unwrap();
    (cache, clock)
}

fn reach(own: &Own) -> Arc<Cache> {
    own.get().and_then(Weak::upgrade).unwrap()
}

/// A key that only callbacks write. They ignore it, so that they do not recurse without end.
const SCRATCH: u64 = u64::MAX;

fn call_everything(cache: &Cache, key: u64) {
    cache.get(&key);
    cache.insert(SCRATCH, 0);
    cache.remove(&SCRATCH);
    assert_eq!(cache.get_or_insert_with(SCRATCH, || 0), 0);
    cache.update(SCRATCH, |_| Update::Remove);
    cache.retain(|_, _| true);
    cache.set_max_weight(cache.max_weight());
    cache.run_pending_tasks();
    assert!(cache.iter().count() <= cache.len());
}

fn a_listener_may_call_the_cache(policy: AnyPolicy) {
    let evict: RemovalCase = (|cache, _| _ = cache.insert(0, 100), 10, Evicted);
    for (leave, count, cause) in ways_out().into_iter().chain([evict]) {
        for shards in [1, 8] {
            let log = Log::default();
            let heard = log.clone();
            let (cache, clock) = reentrant(&policy, |settings, own| {
                settings.shards(shards).eviction_listener(move |&key, &value, cause| {
                    if key != SCRATCH {
                        let cache = reach(&own);
                        assert_ne!(cache.peek(&key), Some(value), "reported before it left");
                        call_everything(&cache, key);
                        on_another_thread(|| cache.run_pending_tasks());
                        heard.record((key, value, cause));
                    }
                })
            });
            fill(&cache, 0..KEYS);
            leave(&cache, &clock);
            let untouched = cache.iter().filter(|&(_, value)| value == 1).count();
            assert_eq!((log.len() + untouched) as u64, KEYS + u64::from(cause == Rejected));
            assert!(log.len() >= count);
            cache.validate();
        }
    }
}

fn a_listener_may_load_the_key_that_was_rejected(policy: AnyPolicy) {
    let (cache, _) = reentrant(&policy, |settings, own| {
        settings.eviction_listener(move |&key, _, _| {
            on_another_thread(|| reach(&own).get_or_insert_with(key, || 1));
        })
    });
    assert_eq!(cache.get_or_insert_with(0, || 101), 101);
    assert_eq!(cache.peek(&0), Some(1));
}

fn a_weigher_may_call_the_cache(policy: AnyPolicy) {
    let (cache, _) = reentrant(&policy, |settings, own| {
        settings.shards(1).weigher(move |&key, &value| {
            if key != SCRATCH {
                call_everything(&reach(&own), key);
            }
            value
        })
    });
    cache.insert(0, 1);
    cache.insert(0, 2);
    cache.insert_with_ttl(1, 4, SECOND);
    cache.get_or_insert_with(2, || 8);
    cache.update(3, |_| Update::Put(16));
    cache.update(3, |_| Update::Put(32));
    // The weigher's `retain` has voided the load.
    assert_eq!(cache.weight(), 2 + 4 + 32);
}

/// A cache whose listener records each removal and then panics.
pub fn with_panicking_listener(policy: &AnyPolicy) -> (Cache, Log, ManualClock) {
    let log = Log::default();
    let heard = log.clone();
    let (cache, _, clock) = observed(policy, |settings| {
        limited(settings).eviction_listener(move |&key, &value, cause| {
            heard.record((key, value, cause));
            panic_quietly()
        })
    });
    (cache, log, clock)
}

fn a_panicking_listener_hears_of_every_removal(policy: AnyPolicy) {
    for (index, (leave, count, cause)) in ways_out().into_iter().enumerate() {
        let (cache, log, clock) = with_panicking_listener(&policy);
        fill(&cache, 0..KEYS);
        assert_panics(|| leave(&cache, &clock));
        assert_eq!(causes(&log), vec![cause; count], "way out {index}");
        cache.validate();
        assert_panics(|| cache.insert(KEYS, 101));
        assert_eq!(causes(&log), [Rejected], "way out {index}");
    }
}

/// Checks that a running maintenance task goes on reporting expiries.
pub fn assert_task_keeps_reporting(cache: &Cache, log: &Log, clock: &ManualClock) {
    for _ in 0..3 {
        fill(cache, 0..KEYS);
        clock.advance(SECOND);
        wait_until("the listener has heard of every entry", || log.len() >= KEYS as usize);
        assert_eq!(log.take(), removals(0..KEYS, Expired));
    }
}

fn the_task_survives_a_panicking_listener(policy: AnyPolicy) {
    let (cache, log, clock) = with_panicking_listener(&policy);
    let task = cache.start_maintenance_every(Duration::from_millis(1)).unwrap();
    assert_task_keeps_reporting(&cache, &log, &clock);
    assert!(!task.is_finished());
}
