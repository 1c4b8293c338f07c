//! Lifetimes, on a clock that the test moves.

use std::sync::Arc;
use std::time::Duration;

use futures::executor::block_on;
use sharded_mfu::RemovalCause::{Expired, Replaced};
use sharded_mfu::policy::{AnyPolicy, Mfu, Policy};
use sharded_mfu::{Clock, ManualClock, ShardedMfu, Update, Updated};

use crate::differences::estimates_counts;
use crate::differences::times_loads;
use crate::harness::{HOUR, OVERFILL, wait_until, with_deadline};
use crate::support::{Cache, NANOSECOND, SECOND, Settings, fill, observed, removals, sorted, weighed};

for_every_policy!(tests:
    an_expired_entry_is_invisible_without_maintenance,
    writing_over_an_expired_entry_starts_afresh,
    every_way_out_reports_an_expired_entry_as_expired,
    the_longest_lifetime_never_ends,
    a_zero_lifetime_is_never_stored,
    only_writes_restart_the_time_to_live,
    only_uses_restart_the_time_to_idle,
    an_entrys_own_lifetime_replaces_the_caches,
    idleness_ends_an_entry_with_its_own_lifetime,
    reclaiming_takes_exactly_what_has_expired,
    expired_entries_go_before_live_ones,
    the_task_frees_an_idle_cache,
    a_cache_without_expiry_never_reads_the_clock,
    the_default_clock_runs,
);

#[derive(Clone, Copy, Debug)]
enum Lifetime {
    ToLive,
    ToIdle,
    PerEntry,
}

impl Lifetime {
    const ALL: [Self; 3] = [Self::ToLive, Self::ToIdle, Self::PerEntry];

    fn configure<P: Policy>(self, settings: Settings<P>, length: Duration) -> Settings<P> {
        match self {
            Self::ToLive => settings.time_to_live(length),
            Self::ToIdle => settings.time_to_idle(length),
            Self::PerEntry => settings,
        }
    }

    fn insert<P: Policy>(self, cache: &Cache<P>, key: u64, length: Duration) {
        match self {
            Self::PerEntry => cache.insert_with_ttl(key, 1, length),
            Self::ToLive | Self::ToIdle => cache.insert(key, 1),
        };
    }
}

/// For each kind of lifetime, checks a cache whose only key, 0, was read and has just expired.
/// The listener must then have heard of that expiry once, and of nothing else.
fn with_expired_entry<P: Policy>(policy: &P, check: impl Fn(&Cache<P>)) {
    for lifetime in Lifetime::ALL {
        let (cache, log, clock) = observed(policy, |settings| lifetime.configure(settings, SECOND));
        lifetime.insert(&cache, 0, SECOND);
        assert_eq!(cache.get(&0), Some(1));
        clock.advance(SECOND - NANOSECOND);
        assert!(cache.contains_key(&0), "{lifetime:?}");
        clock.advance(NANOSECOND);
        check(&cache);
        cache.run_pending_tasks();
        assert_eq!(log.take(), [(0, 1, Expired)], "{lifetime:?}");
        assert_eq!((cache.stats().expirations, cache.stats().evictions), (1, 0), "{lifetime:?}");
        cache.validate();
    }
}

fn an_expired_entry_is_invisible_without_maintenance(policy: AnyPolicy) {
    let reads: [fn(&Cache); 9] = [
        |cache| assert_eq!((cache.get(&0), cache.stats().hits, cache.stats().misses), (None, 1, 1)),
        |cache| assert_eq!(cache.read(&0, |_| ()), None),
        |cache| assert_eq!(cache.peek(&0), None),
        |cache| assert_eq!(cache.frequency(&0), None),
        |cache| assert!(!cache.contains_key(&0)),
        |cache| assert_eq!(cache.iter().next(), None),
        |cache| assert_eq!(cache.most_frequent(5), []),
        |cache| cache.retain(|_, _| panic!("retain saw an expired entry")),
        |cache| {
            _ = cache.update(0, |seen| seen.map_or(Update::Keep, |_| panic!("update saw an expired entry")))
        },
    ];
    reads.into_iter().for_each(|read| with_expired_entry(&policy, read));
}

#[test]
fn pop_mfu_and_peek_mfu_pass_over_expired_entries() {
    with_deadline(|| {
        for top in [ShardedMfu::pop_mfu, ShardedMfu::peek_mfu] {
            with_expired_entry(&Mfu::default(), |cache| assert_eq!(top(cache), None));
        }
        with_expired_entry(&Mfu::default(), |cache| {
            cache.insert(1, 2);
            assert_eq!(cache.peek_mfu(), Some((1, 2)));
        });
    });
}

fn writing_over_an_expired_entry_starts_afresh(policy: AnyPolicy) {
    let writes: [fn(&Cache); 5] = [
        |cache| assert_eq!(cache.insert(0, 2), None),
        |cache| assert_eq!(cache.insert_with_ttl(0, 2, HOUR), None),
        |cache| assert_eq!(cache.get_or_insert_with(0, || 2), 2),
        |cache| assert_eq!(block_on(cache.get_or_insert_async(0, async { 2 })), 2),
        |cache| assert!(matches!(cache.update(0, |_| Update::Put(2)), Updated::Inserted)),
    ];
    // A sketch remembers the old entry's insert and hit.
    let count = if estimates_counts(&policy) { 3 } else { 1 };
    for write in writes {
        with_expired_entry(&policy, |cache| {
            write(cache);
            assert_eq!((cache.peek(&0), cache.frequency(&0), cache.len()), (Some(2), Some(count), 1));
        });
    }
}

fn every_way_out_reports_an_expired_entry_as_expired(policy: AnyPolicy) {
    let ways_out: [fn(&Cache); 5] = [
        |cache| assert_eq!(cache.remove(&0), None),
        |cache| cache.clear(),
        |cache| cache.retain(|_, _| false),
        |cache| cache.set_max_entries(0),
        |cache| assert!(matches!(cache.update(0, |_| Update::Remove), Updated::Unchanged)),
    ];
    ways_out.into_iter().for_each(|leave| with_expired_entry(&policy, leave));
}

fn the_longest_lifetime_never_ends(policy: AnyPolicy) {
    let century = HOUR * 24 * 365 * 100;
    for lifetime in Lifetime::ALL {
        for length in [Duration::MAX, Duration::from_secs(u64::MAX), Duration::from_nanos(u64::MAX)] {
            let (cache, log, clock) = observed(&policy, |settings| lifetime.configure(settings, length));
            for key in 0..3 {
                lifetime.insert(&cache, key, length);
                clock.advance(century);
                cache.run_pending_tasks();
                assert!((0..=key).all(|key| cache.get(&key).is_some()), "{lifetime:?} {length:?}");
            }
            assert_eq!(log.take(), []);
        }
    }
}

fn a_zero_lifetime_is_never_stored(policy: AnyPolicy) {
    for lifetime in Lifetime::ALL {
        let (cache, log, _) = observed(&policy, |settings| lifetime.configure(settings, Duration::ZERO));
        lifetime.insert(&cache, 0, Duration::ZERO);
        assert_eq!((cache.get(&0), cache.len(), cache.weight()), (None, 0, 0));
        assert_eq!((log.take(), cache.stats().expirations), (vec![(0, 1, Expired)], 1));
        assert_eq!(cache.get_or_insert_with(0, || 2), 2);
    }
    let (cache, log, _) = observed(&policy, |settings| settings.max_entries(2));
    fill(&cache, 0..2);
    cache.insert_with_ttl(2, 2, Duration::ZERO);
    assert_eq!(cache.insert_with_ttl(0, 2, Duration::ZERO), Some(1));
    assert_eq!(log.take(), [(0, 1, Replaced), (0, 2, Expired), (2, 2, Expired)]);
    assert_eq!(sorted(cache.iter()), [(1, 1)]);
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Touch {
    Look,
    Read,
    Write,
}

/// Touches an entry halfway through its life in every way, and checks which ways restart it.
fn assert_restarted_by(policy: &AnyPolicy, lifetime: Lifetime, restarting: &[Touch]) {
    type Call = (Touch, fn(&Cache));
    let calls: [Call; 11] = [
        (Touch::Look, |cache| _ = cache.peek(&0)),
        (Touch::Look, |cache| _ = cache.contains_key(&0)),
        (Touch::Look, |cache| _ = cache.frequency(&0)),
        (Touch::Look, |cache| _ = cache.iter().count()),
        (Touch::Look, |cache| _ = cache.update(0, |_| Update::Keep)),
        (Touch::Read, |cache| _ = cache.get(&0)),
        (Touch::Read, |cache| _ = cache.read(&0, |_| ())),
        (Touch::Read, |cache| _ = cache.get_or_insert_with(0, || 2)),
        (Touch::Read, |cache| _ = block_on(cache.get_or_insert_async(0, async { 2 }))),
        (Touch::Write, |cache| _ = cache.insert(0, 2)),
        (Touch::Write, |cache| _ = cache.update(0, |_| Update::Put(2))),
    ];
    for (index, (touch, call)) in calls.into_iter().enumerate() {
        let (cache, _, clock) = observed(policy, |settings| lifetime.configure(settings, 2 * SECOND));
        cache.insert(0, 1);
        clock.advance(SECOND);
        call(&cache);
        clock.advance(2 * SECOND - NANOSECOND);
        cache.run_pending_tasks();
        assert_eq!(cache.contains_key(&0), restarting.contains(&touch), "call {index}");
        clock.advance(NANOSECOND);
        cache.run_pending_tasks();
        assert!(cache.is_empty(), "call {index}");
    }
}

fn only_writes_restart_the_time_to_live(policy: AnyPolicy) {
    assert_restarted_by(&policy, Lifetime::ToLive, &[Touch::Write]);
}

fn only_uses_restart_the_time_to_idle(policy: AnyPolicy) {
    assert_restarted_by(&policy, Lifetime::ToIdle, &[Touch::Read, Touch::Write]);
}

/// The second at which each of the keys `0..N` ends, if `each_second` is called until then.
fn ends<const N: usize>(cache: &Cache, clock: &ManualClock, each_second: impl Fn()) -> [u32; N] {
    let mut ends = [1; N];
    for _ in 0..20 {
        clock.advance(SECOND);
        each_second();
        cache.iter().for_each(|(key, _)| ends[key as usize] += 1);
    }
    ends
}

fn an_entrys_own_lifetime_replaces_the_caches(policy: AnyPolicy) {
    let (cache, _, clock) = observed(&policy, |settings| settings.time_to_live(5 * SECOND));
    for (key, seconds) in [(0, 2), (1, 9), (2, 2), (3, 9), (4, 9)] {
        cache.insert_with_ttl(key, 1, seconds * SECOND);
    }
    fill(&cache, [2, 3]);
    cache.insert_with_ttl(4, 1, 3 * SECOND);
    assert_eq!(ends(&cache, &clock, || cache.run_pending_tasks()), [2, 9, 5, 5, 3]);

    let (cache, _, clock) = observed(&policy, |settings| settings);
    cache.insert_with_ttl(0, 1, SECOND);
    cache.insert(0, 2);
    clock.advance(HOUR);
    cache.run_pending_tasks();
    assert_eq!(cache.get(&0), Some(2));
}

fn idleness_ends_an_entry_with_its_own_lifetime(policy: AnyPolicy) {
    let (cache, _, clock) =
        observed(&policy, |settings| settings.time_to_live(6 * SECOND).time_to_idle(3 * SECOND));
    fill(&cache, [0, 1]);
    cache.insert_with_ttl(2, 1, 9 * SECOND);
    cache.insert_with_ttl(3, 1, 9 * SECOND);
    assert_eq!(ends(&cache, &clock, || _ = (cache.get(&1), cache.get(&3))), [3, 6, 3, 9]);
}

fn reclaiming_takes_exactly_what_has_expired(policy: AnyPolicy) {
    const KEYS: u64 = 5000;
    let (cache, log, clock) = observed(&policy, |settings| weighed(settings, KEYS));
    let seconds = |key: u64| 1 + (key * 7 % 10) as u32;
    (0..KEYS).for_each(|key| _ = cache.insert_with_ttl(key, 1, seconds(key) * SECOND));
    for second in 1..=10 {
        clock.advance(SECOND);
        cache.run_pending_tasks();
        assert_eq!(log.take(), removals((0..KEYS).filter(|&key| seconds(key) == second), Expired));
        let expired = KEYS / 10 * u64::from(second);
        assert_eq!((cache.weight(), cache.stats().expirations), (KEYS - expired, expired));
        cache.validate();
    }
}

fn expired_entries_go_before_live_ones(policy: AnyPolicy) {
    type Pressure = (fn(Settings) -> Settings, fn(&Cache));
    let pressures: [Pressure; 6] = [
        (|settings| settings.max_entries(40), |cache| fill(cache, 40..45)),
        (|settings| weighed(settings, 40), |cache| _ = cache.insert(40, 5)),
        (|settings| weighed(settings, 40), |cache| _ = cache.insert(39, 6)),
        (|settings| weighed(settings, 40), |cache| _ = cache.get_or_insert_with(40, || 5)),
        (|settings| settings, |cache| cache.set_max_entries(35)),
        (|settings| weighed(settings, 40), |cache| cache.set_max_weight(35)),
    ];
    for (index, (limit, press)) in pressures.into_iter().enumerate() {
        for lifetime in Lifetime::ALL {
            for shards in [1, 16] {
                let configure = |settings| lifetime.configure(limit(settings), 2 * SECOND).shards(shards);
                let (cache, _, clock) = observed(&policy, configure);
                (0..5).for_each(|key| lifetime.insert(&cache, key, 2 * SECOND));
                clock.advance(SECOND);
                fill(&cache, 5..40);
                (5..40).for_each(|key| _ = cache.get(&key));
                clock.advance(SECOND);
                press(&cache);
                let case = format!("pressure {index}, {lifetime:?}, {shards} shards");
                assert!((5..40).all(|key| cache.contains_key(&key)), "{case}");
                assert_eq!((cache.stats().expirations, cache.stats().evictions), (5, 0), "{case}");
            }
        }
    }
}

fn the_task_frees_an_idle_cache(policy: AnyPolicy) {
    for lifetime in Lifetime::ALL {
        let (cache, log, clock) = observed(&policy, |settings| lifetime.configure(settings, SECOND));
        let _task = cache.start_maintenance_every(Duration::from_millis(1)).unwrap();
        (0..3000).for_each(|key| lifetime.insert(&cache, key, SECOND));
        clock.advance(SECOND);
        wait_until("the listener has heard of every entry", || log.len() >= 3000);
        assert_eq!((log.take(), cache.len()), (removals(0..3000, Expired), 0));
    }
}

fn a_cache_without_expiry_never_reads_the_clock(policy: AnyPolicy) {
    struct Forbidden;

    impl Clock for Forbidden {
        fn now(&self) -> Duration {
            panic!("the clock was read");
        }
    }

    if times_loads(&policy) {
        return;
    }
    let (cache, ..) = observed(&policy, |settings| weighed(settings, 20).clock(Forbidden));
    for key in 0..OVERFILL {
        fill(&cache, [key, key]);
        let _ = (cache.get(&key), cache.peek(&key), cache.frequency(&key), cache.contains_key(&key));
        cache.get_or_insert_with(key + 1, || 2);
        block_on(cache.get_or_insert_async(key + 2, async { 2 }));
        cache.update(key, |_| Update::Put(3));
        cache.remove(&(key / 2));
    }
    cache.retain(|key, _| key % 2 == 0);
    cache.set_max_entries(2);
    cache.run_pending_tasks();
    assert_eq!(cache.iter().count(), cache.most_frequent(5).len());
    cache.clear();
    assert_eq!(cache.stats().expirations, 0);
}

fn the_default_clock_runs(policy: AnyPolicy) {
    let value = Arc::new(());
    let cache = ShardedMfu::builder().policy(policy).max_entries(9).time_to_live(HOUR).build().unwrap();
    let _task = cache.start_maintenance_every(Duration::from_millis(1)).unwrap();
    cache.insert(0, Arc::default());
    cache.insert_with_ttl(1, Arc::clone(&value), Duration::from_millis(5));
    wait_until("the expired value is freed", || Arc::strong_count(&value) == 1);
    assert!(cache.contains_key(&0) && !cache.contains_key(&1));
}
