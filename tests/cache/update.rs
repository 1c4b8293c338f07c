//! `update` inspects and changes an entry as one step.

use std::hash::BuildHasher;

use sharded_mfu::RemovalCause::{Removed, Replaced};
use sharded_mfu::policy::AnyPolicy;
use sharded_mfu::{Update, Updated};

use crate::hashers::FixedState;
use crate::support::{Cache, assert_panics, fill, in_parallel, observed, panic_quietly, sorted, weighed};

for_every_policy!(tests:
    each_decision_has_its_outcome,
    concurrent_counters_add_up,
    counters_add_up_while_they_are_evicted,
    one_thread_wins_insert_if_absent_and_remove_if,
    a_panicking_closure_changes_nothing,
);

fn each_decision_has_its_outcome(policy: AnyPolicy) {
    let (cache, log, _) = observed(&policy, |settings| settings);
    let decide = |expected: Option<u64>, decision: fn() -> Update<u64>| {
        cache.update(0, |seen| {
            assert_eq!(seen.copied(), expected);
            decision()
        })
    };
    assert!(matches!(decide(None, || Update::Keep), Updated::Unchanged));
    assert!(matches!(decide(None, || Update::Remove), Updated::Unchanged));
    assert!(matches!(decide(None, || Update::Put(1)), Updated::Inserted));
    assert!(matches!(decide(Some(1), || Update::Keep), Updated::Unchanged));
    assert_eq!(cache.frequency(&0), Some(1));
    assert!(matches!(decide(Some(1), || Update::Put(2)), Updated::Replaced(1)));
    assert_eq!(cache.frequency(&0), Some(2));
    assert!(matches!(decide(Some(2), || Update::Remove), Updated::Removed(2)));
    assert_eq!(log.take(), [(0, 1, Replaced), (0, 2, Removed)]);
    assert_eq!((cache.len(), cache.stats().inserts), (0, 1));
}

const THREADS: u64 = 4;
const STEPS: u64 = 3000;

fn count_in_parallel(cache: &Cache<AnyPolicy, impl BuildHasher + Sync>, counters: u64) {
    in_parallel(THREADS, |_| {
        for step in 0..STEPS {
            cache.update(step % counters, |count| Update::Put(count.map_or(1, |count| count + 1)));
        }
    });
    cache.validate();
}

fn concurrent_counters_add_up(policy: AnyPolicy) {
    let (plain, ..) = observed(&policy, |settings| settings.hasher(FixedState::new()));
    // The weigher runs between the closure and the store, so yielding there invites a lost update.
    let yielding_weigher = |_: &u64, &count: &u64| {
        if count % 16 == 0 {
            std::thread::yield_now();
        }
        count
    };
    let (weighted, ..) =
        observed(&policy, |settings| settings.hasher(FixedState::new()).weigher(yielding_weigher));
    for cache in [plain, weighted] {
        count_in_parallel(&cache, 3);
        let each = THREADS * STEPS / 3;
        assert_eq!(sorted(cache.most_frequent(3)), [0, 1, 2].map(|key| (key, each, each)));
    }
}

fn counters_add_up_while_they_are_evicted(policy: AnyPolicy) {
    let few = observed(&policy, |settings| settings.max_entries(3));
    let light = observed(&policy, |settings| weighed(settings, THREADS * STEPS).max_entries(5));
    for (cache, log, _) in [few, light] {
        count_in_parallel(&cache, 7);
        let gone =
            log.take().into_iter().filter(|&(_, _, cause)| cause != Replaced).map(|(_, count, _)| count);
        assert_eq!(gone.chain(cache.iter().map(|(_, count)| count)).sum::<u64>(), THREADS * STEPS);
    }
}

fn one_thread_wins_insert_if_absent_and_remove_if(policy: AnyPolicy) {
    let (cache, ..) = observed(&policy, |settings| weighed(settings, u64::MAX));
    let race = |decide: fn(Option<&u64>) -> Update<u64>| {
        let wins = |&key: &u64| !matches!(cache.update(key, decide), Updated::Unchanged);
        sorted(in_parallel(THREADS, |_| Vec::from_iter((0..STEPS).filter(wins))).concat())
    };
    let every_key = Vec::from_iter(0..STEPS);
    assert_eq!(race(|seen| if seen.is_none() { Update::Put(1) } else { Update::Keep }), every_key);
    assert_eq!(race(|seen| if seen == Some(&1) { Update::Remove } else { Update::Keep }), every_key);
    assert_eq!(cache.weight(), 0);
}

fn a_panicking_closure_changes_nothing(policy: AnyPolicy) {
    let (cache, log, _) = observed(&policy, |settings| settings.max_entries(1));
    fill(&cache, [0]);
    for key in [0, 1] {
        assert_panics(|| cache.update(key, |_| panic_quietly()));
    }
    assert_eq!((cache.most_frequent(2), log.len()), (vec![(0, 1, 1)], 0));
    assert_eq!(cache.insert(0, 2), Some(1));
    cache.validate();
}
