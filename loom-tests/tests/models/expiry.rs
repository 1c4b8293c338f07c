//! Deadlines that readers move, and the flag that switches expiry on.

use std::sync::Arc;
use std::time::Duration;

use sharded_mfu_loom::{Builder, ManualClock, ShardedMfu};

use crate::harness::{Cache, Model, spawn};

const SECOND: Duration = Duration::from_secs(1);

fn timed(builder: Builder<u64, u64>) -> (Arc<Cache>, ManualClock) {
    let clock = ManualClock::new();
    let cache = builder.shards(1).max_entries(2).clock(clock.clone()).hasher(Default::default()).build();
    (Arc::new(cache.unwrap()), clock)
}

#[test]
fn late_renewal_does_not_revive_an_entry_seen_dead() {
    Model::DEFAULT.check(|| {
        let (cache, clock) = timed(ShardedMfu::builder().time_to_idle(2 * SECOND));
        cache.insert(1, 1);
        clock.advance(SECOND);
        let observer = spawn(&cache, move |cache| {
            clock.advance(SECOND);
            cache.contains_key(&1)
        });
        let was_renewed = cache.get(&1).is_some();
        let was_seen = observer.join().unwrap();
        assert_eq!((was_seen, cache.contains_key(&1)), (was_renewed, was_renewed));
    });
}

#[test]
fn first_lifetime_against_a_plain_overwrite() {
    Model::DEFAULT.check(|| {
        let (cache, clock) = timed(ShardedMfu::builder());
        let mortal = spawn(&cache, |cache| cache.insert_with_ttl(1, 1, SECOND));
        let plain_came_last = cache.insert(1, 2).is_some();
        mortal.join().unwrap();
        clock.advance(SECOND);
        assert_eq!(cache.peek(&1), plain_came_last.then_some(2));
        cache.validate();
    });
}

#[test]
fn one_failure_gives_both_callers_the_stale_value() {
    Model::DEFAULT.check(|| {
        let (cache, clock) = timed(ShardedMfu::builder().time_to_live(SECOND).stale_if_error(SECOND));
        cache.insert(1, 1);
        clock.advance(SECOND);
        let rival = spawn(&cache, |cache| cache.try_get_or_insert_with(1, || Err(())));
        assert_eq!((cache.try_get_or_insert_with(1, || Err(())), rival.join().unwrap()), (Ok(1), Ok(1)));
        let stats = cache.stats();
        assert_eq!((stats.failed_loads, stats.stale_hits), (1, 2));
    });
}
