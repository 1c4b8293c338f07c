//! Compares a cache that nobody is using with the counters.

use std::collections::HashSet;

use sharded_mfu::Stats;

use crate::counters::COUNTERS;
use crate::panics::survive;
use crate::subject::{Kind, Subject};

pub fn after_round(subject: &Subject, before: &Stats) {
    subject.cache.validate();
    survive(None, || subject.cache.run_pending_tasks());
    subject.cache.validate();
    let after = subject.cache.stats();
    check_contents(subject, &after);
    check_lookups(before, &after);
    if subject.kind != Kind::Plain {
        check_reports(before, &after);
    }
}

/// Every key and value has been dropped once, except those of the entries.
pub fn alive(entries: usize) {
    assert_eq!(COUNTERS.live_keys.get(), entries as u64, "live keys against entries");
    assert_eq!(COUNTERS.live_values.get(), entries as u64, "live values against entries");
}

pub fn summarize(subjects: &[Subject]) {
    let stats: Vec<_> = subjects.iter().map(|subject| subject.cache.stats()).collect();
    let total = |figure: fn(&Stats) -> u64| stats.iter().map(figure).sum::<u64>();
    let switches = || subjects.iter().flat_map(|subject| subject.cache.lane_switches()).map(u64::from);
    let (opened, shut) = (switches().map(|all| all.div_ceil(2)).sum(), switches().map(|all| all / 2).sum());
    assert!(shut > 0, "no shard has opened its lanes and shut them again");
    for (name, count) in [
        ("operations", COUNTERS.operations.get()),
        ("hits", total(|stats| stats.hits)),
        ("evictions", total(|stats| stats.evictions)),
        ("expirations", total(|stats| stats.expirations)),
        ("rejections", total(|stats| stats.rejections)),
        ("loads", total(|stats| stats.loads)),
        ("shared loads", total(|stats| stats.shared_loads)),
        ("cancelled loads", COUNTERS.cancelled_loads.get()),
        ("lanes opened", opened),
        ("lanes shut", shut),
        ("panics", COUNTERS.panics.get()),
    ] {
        println!("{count:>12} {name}");
    }
}

fn entries(stats: &Stats) -> u64 {
    stats.shards.iter().map(|shard| shard.len as u64).sum()
}

fn check_contents(Subject { cache, kind, .. }: &Subject, stats: &Stats) {
    let (mut keys, mut weight) = (HashSet::new(), 0);
    for (key, value) in cache.iter() {
        value.assert_belongs_to(key.number());
        assert!(keys.insert(key.number()), "a key is stored twice");
        assert!(cache.contains_key(&key), "a stored key cannot be found");
        assert!(!value.0.is_reported(), "a value was reported but has not left");
        weight += if *kind == Kind::Weighed { value.0.weight } else { 1 };
    }
    assert_eq!((cache.len(), cache.weight()), (keys.len(), weight), "len and weight against the entries");
    assert_eq!(cache.len() as u64, entries(stats), "len against the shards");
    assert!(cache.len() <= cache.max_entries() && weight <= cache.max_weight(), "a limit is exceeded");
}

fn check_lookups(before: &Stats, after: &Stats) {
    let gain = |figure: fn(&Stats) -> u64| figure(after) - figure(before);
    let made = COUNTERS.round.lookups_ended.take()..=COUNTERS.round.lookups_begun.take();
    let counted = gain(|stats| stats.hits + stats.misses);
    assert!(made.contains(&counted), "{counted} hits and misses for {made:?} lookups");
    let least = COUNTERS.round.loaders_begun.take();
    let begun = least..=least + COUNTERS.round.possible_loads.take();
    let loads = gain(|stats| stats.loads + stats.failed_loads);
    assert!(begun.contains(&loads), "{loads} loads counted for {begun:?} begun");
}

fn check_reports(before: &Stats, after: &Stats) {
    assert_eq!(COUNTERS.reported_twice.get(), 0, "values reported twice");
    assert_eq!(COUNTERS.reported_under_wrong_key.get(), 0, "values reported under another key");
    assert_eq!(COUNTERS.never_reported.get(), 0, "values that left unreported");

    let gain = |figure: fn(&Stats) -> u64| figure(after) - figure(before);
    let round = &COUNTERS.round;
    let (evicted, expired, rejected) = (round.evicted.take(), round.expired.take(), round.rejected.take());
    assert_eq!(gain(|stats| stats.evictions), evicted, "evictions against reports");
    assert_eq!(gain(|stats| stats.expirations), expired, "expirations against reports");
    assert_eq!(gain(|stats| stats.rejections), rejected, "rejections against reports");

    let gone = entries(before) + gain(|stats| stats.inserts) - entries(after);
    let reported = evicted + expired + round.removed.take();
    // A rejected overwrite also takes the key's entry away, and reports it as replaced.
    assert!((reported..=reported + rejected).contains(&gone), "{gone} entries left; {reported} reported");
}
