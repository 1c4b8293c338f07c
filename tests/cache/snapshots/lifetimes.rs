//! The time between a save and a restore counts.

use std::time::Duration;

use sharded_mfu::policy::AnyPolicy;
use sharded_mfu::{ManualClock, Update};

use super::{restore, save};
use crate::harness::build;
use crate::support::{Cache, NANOSECOND, SECOND, Settings, observed};

/// A cache whose clock stands at this second.
fn at(second: u32, configure: impl FnOnce(Settings) -> Settings) -> (Cache, ManualClock) {
    let (cache, _, clock) = observed(&AnyPolicy::default(), configure);
    clock.advance(second * SECOND);
    (cache, clock)
}

#[track_caller]
fn assert_expires_in(seconds: u32, key: u64, (cache, clock): &(Cache, ManualClock)) {
    clock.advance(seconds * SECOND - NANOSECOND);
    assert!(cache.contains_key(&key));
    clock.advance(NANOSECOND);
    let before = cache.stats().expirations;
    cache.run_pending_tasks();
    assert!(!cache.contains_key(&key) && cache.stats().expirations > before);
}

#[test]
fn lifetimes_go_on_from_where_they_were() {
    let living = |settings: Settings| settings.time_to_live(60 * SECOND);
    let (old, clock) = at(100, living);
    old.insert(1, 1);
    old.insert_with_ttl(2, 1, 25 * SECOND);
    old.insert_with_ttl(3, 1, 90 * SECOND);
    old.insert_with_ttl(4, 1, Duration::MAX);
    clock.advance(10 * SECOND);
    let new = at(130, living);
    let summary = restore(&new.0, &save(&old));
    assert_eq!((summary.restored, summary.expired), (3, 1));
    assert_expires_in(30, 1, &new);
    // A lifetime of the entry's own still survives an update.
    new.0.update(3, |_| Update::Put(2));
    assert_expires_in(30, 3, &new);
    assert!(new.0.contains_key(&4));
}

#[test]
fn the_shorter_of_the_two_caches_lifetimes_applies() {
    let (old, _) = at(0, |settings| settings.expire_after(|&key, _| (key == 1).then_some(30 * SECOND)));
    (1..=2).for_each(|key| _ = old.insert(key, 1));
    let strict = at(10, |settings| settings.time_to_live(40 * SECOND));
    restore(&strict.0, &save(&old));
    assert_expires_in(20, 1, &strict);
    assert_expires_in(10, 2, &strict);
    let plain = at(10, |settings| settings);
    restore(&plain.0, &save(&old));
    assert_expires_in(20, 1, &plain);
}

#[test]
fn a_deadline_that_the_value_carries_loses_the_time_between_once() {
    let left_at = |now: u64| move |_: &u64, deadline: &u64| Some(Duration::from_secs(deadline - now));
    let (old, _) = at(0, |settings| settings.expire_after(left_at(0)));
    old.insert(1, 60);
    let new = at(35, |settings| settings.expire_after(left_at(35)));
    restore(&new.0, &save(&old));
    assert_expires_in(25, 1, &new);
}

#[test]
fn idling_and_refreshing_go_on_too() {
    let periods = |settings: Settings| settings.time_to_idle(60 * SECOND).refresh_after(30 * SECOND);
    let (old, clock) = at(0, periods);
    (1..=2).for_each(|key| _ = old.insert(key, 1));
    clock.advance(10 * SECOND);
    let new = at(29, periods);
    restore(&new.0, &save(&old));
    assert_eq!(new.0.get_or_insert_with(2, || 2), 1);
    new.1.advance(SECOND);
    assert_eq!(new.0.get_or_insert_with(2, || 2), 2);
    assert_expires_in(30, 1, &new);
    assert_eq!(restore(&at(60, |settings| settings).0, &save(&old)).expired, 2);
}

#[test]
fn the_system_clock_counts_the_time_between() {
    let (old, new) = (build(AnyPolicy::default(), 10, 1), build(AnyPolicy::default(), 10, 1));
    old.insert_with_ttl(1, 1, SECOND / 5);
    old.insert_with_ttl(2, 1, 3600 * SECOND);
    let snapshot = save(&old);
    std::thread::sleep(SECOND / 4);
    restore(&new, &snapshot);
    assert_eq!(Vec::from_iter(&new), [(2, 1)]);
}
