//! `jitter`, `expires_in` and `set_ttl`.

use std::collections::BTreeSet;
use std::time::Duration;

use sharded_mfu::RemovalCause::Expired;
use sharded_mfu::policy::Mfu;
use sharded_mfu::{Cache, LocalCache, ManualClock, Update};

use crate::support::{SECOND, fill, observed};

#[test]
fn jitter_spreads_lifetimes_and_refreshes_but_not_what_is_kept_or_set() {
    let (cache, _, clock) = observed(&Mfu::default(), |settings| {
        settings.time_to_live(100 * SECOND).refresh_after(20 * SECOND).jitter(0.5)
    });
    fill(&cache, 0..1000);
    (1000..2000).for_each(|key| _ = cache.insert_with_ttl(key, 1, 100 * SECOND));
    for keys in [0..1000, 1000..2000] {
        let tens = BTreeSet::from_iter(keys.map(|key| cache.expires_in(&key).unwrap().as_secs() / 10));
        assert_eq!(tens, BTreeSet::from_iter(5..10));
    }
    let before = cache.expires_in(&0);
    cache.entry(0).keep_deadline().compute(|_| Update::Put(2));
    cache.set_ttl(&1, 77 * SECOND);
    assert_eq!((cache.expires_in(&0), cache.expires_in(&1)), (before, Some(77 * SECOND)));
    for (wait, due) in [(10, 0..1), (5, 400..600)] {
        clock.advance(wait * SECOND);
        assert!(due.contains(&(0..1000).filter(|&key| cache.entry(key).or_insert(1).is_fresh()).count()));
    }
}

#[test]
fn a_meaningless_jitter_is_refused_by_name() {
    let build = |jitter| Cache::<u64, u64>::builder().max_entries(1).jitter(jitter).build();
    for jitter in [-0.1, 1.1, f64::NAN, f64::INFINITY] {
        assert!(build(jitter).unwrap_err().to_string().contains("`jitter`"));
    }
    assert!(build(0.0).is_ok() && build(1.0).is_ok());
}

#[test]
fn set_ttl_is_no_use_and_leaves_the_time_to_idle_alone() {
    let (cache, log, clock) =
        observed(&Mfu::default(), |settings| settings.time_to_live(10 * SECOND).time_to_idle(30 * SECOND));
    fill(&cache, [0, 1]);
    clock.advance(5 * SECOND);
    assert_eq!(cache.expires_in(&0), Some(5 * SECOND));
    assert!(cache.set_ttl(&0, 100 * SECOND) && cache.set_ttl(&1, SECOND) && !cache.set_ttl(&2, SECOND));
    assert_eq!((cache.expires_in(&0), cache.frequency(&0)), (Some(25 * SECOND), Some(1)));
    clock.advance(SECOND);
    cache.run_pending_tasks();
    assert_eq!(log.take(), [(1, 1, Expired)]);
    cache.validate();
}

#[test]
fn a_pending_compute_keeps_the_new_deadline_unless_it_has_another() {
    let (cache, ..) = observed(&Mfu::default(), |settings| settings);
    let entries = [
        (cache.entry(0), Some(7 * SECOND)),
        (cache.entry(1).keep_deadline(), Some(7 * SECOND)),
        (cache.entry(2).renew_deadline(), None),
        (cache.entry(3).time_to_live(SECOND), Some(SECOND)),
    ];
    for (key, (entry, left)) in (0..).zip(entries) {
        cache.insert(key, 1);
        entry.compute(|_| Update::Put(cache.set_ttl(&key, 7 * SECOND).into()));
        assert_eq!(cache.expires_in(&key), left);
    }
}

#[test]
fn the_local_cache_has_both_calls() {
    let clock = ManualClock::new();
    let mut cache = LocalCache::builder().max_entries(9).clock(clock.clone()).build().unwrap();
    cache.extend([(0, 1), (1, 1)]);
    assert!(cache.set_ttl(&0, SECOND) && cache.set_ttl(&1, Duration::MAX));
    assert_eq!((cache.expires_in(&0), cache.expires_in(&1)), (Some(SECOND), None));
    clock.advance(SECOND);
    assert_eq!((cache.set_ttl(&0, SECOND), cache.get(&0).copied(), cache.len()), (false, None, 1));
}
