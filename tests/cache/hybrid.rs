//! `Hybrid`'s scan region and gate, in the shared and the single-threaded cache.

use std::ops::Range;

use futures::executor::block_on;
use sharded_mfu::RemovalCause::Rejected;
use sharded_mfu::policy::{AnyPolicy, Hybrid};
use sharded_mfu::{Builder, LocalCache, ShardedCache, ShardedMfu};

use self::Call::{Get, Insert, ScanGet, ScanInsert};
use crate::differences::{caches_its_victim, has_gate};
use crate::harness::with_deadline;
use crate::hashers::FixedState;
use crate::support::{Cache, fill, observed, removals, sorted};

for_every_policy!(tests: only_hybrid_heeds_the_mark);

const CAPACITY: usize = 100;
const CAP: usize = 10;
const MAIN: Range<u64> = 0..100;
const SCAN: Range<u64> = 1000..2000;
const LATER_SCAN: Range<u64> = 2000..3000;

#[derive(Clone, Copy)]
enum Call {
    Get,
    Insert,
    ScanGet,
    ScanInsert,
}

/// A shared cache of one shard and a single-threaded one, which get the same calls.
struct Pair {
    shared: ShardedCache<u64, u64, AnyPolicy, FixedState>,
    local: LocalCache<u64, u64, AnyPolicy, FixedState>,
    must_agree: bool,
}

impl Pair {
    fn new(policy: impl Into<AnyPolicy>) -> Self {
        let policy = policy.into();
        let builder = || -> Builder<u64, u64, AnyPolicy, FixedState> {
            ShardedMfu::builder().policy(policy.clone()).hasher(FixedState::new()).max_entries(CAPACITY)
        };
        Self {
            shared: builder().shards(1).build().unwrap(),
            local: builder().build_local().unwrap(),
            must_agree: !caches_its_victim(&policy),
        }
    }

    fn call(&mut self, call: Call, keys: impl IntoIterator<Item = u64>) {
        let Self { shared, local, must_agree } = self;
        for key in keys {
            let answers = match call {
                Get => (shared.get(&key), local.get(&key).copied()),
                Insert => (shared.insert(key, key), local.insert(key, key)),
                ScanGet => (shared.scan().get(&key), local.get_for_scan(&key).copied()),
                ScanInsert => (shared.scan().insert(key, key), local.insert_for_scan(key, key)),
            };
            if *must_agree {
                assert_eq!(answers.0, answers.1);
            }
        }
        shared.validate();
        local.validate();
    }

    #[track_caller]
    fn held(&self, keys: Range<u64>) -> Vec<u64> {
        let held = Vec::from_iter(keys.clone().filter(|key| self.shared.contains_key(key)));
        if self.must_agree {
            assert_eq!(held, Vec::from_iter(keys.filter(|key| self.local.contains_key(key))));
        }
        held
    }
}

fn capped() -> Hybrid {
    Hybrid::default().scan_percent(CAP as u8)
}

/// Holds the keys 10 to 99 in the main region, and 1990 to 1999 in the scan region.
fn after_a_scan() -> Pair {
    let mut pair = Pair::new(capped());
    pair.call(Insert, MAIN);
    pair.call(ScanInsert, SCAN);
    pair
}

#[test]
fn a_scan_of_a_full_cache_takes_its_cap_from_the_least_recently_used() {
    with_deadline(|| {
        let share = |percent| (Hybrid::default().scan_percent(percent), u64::from(percent));
        for (policy, cap) in [(Hybrid::default(), 5), share(1), share(30), share(99)] {
            let mut pair = Pair::new(policy);
            pair.call(Insert, MAIN);
            pair.call(Get, MAIN.rev());
            pair.call(ScanInsert, SCAN);
            assert_eq!(pair.held(MAIN), Vec::from_iter(0..MAIN.end - cap));
            assert_eq!(pair.held(SCAN), Vec::from_iter(SCAN.end - cap..SCAN.end));
        }
    });
}

#[test]
fn the_cap_is_at_least_one_entry() {
    with_deadline(|| {
        let (cache, ..) = observed(&AnyPolicy::from(capped()), |settings| settings.max_entries(3).shards(1));
        fill(&cache, 0..3);
        SCAN.for_each(|key| _ = cache.scan().insert(key, 1));
        assert_eq!(sorted(cache.iter()), [(1, 1), (2, 1), (1999, 1)]);
    });
}

#[test]
fn the_scan_region_evicts_its_most_used() {
    with_deadline(|| {
        let mut pair = after_a_scan();
        pair.call(ScanGet, [1995, 1995, 1997]);
        for (newcomer, victim) in LATER_SCAN.zip([1995, 1997, 1990]) {
            assert!(pair.held(SCAN).contains(&victim));
            pair.call(ScanInsert, [newcomer]);
            assert!(!pair.held(SCAN).contains(&victim));
        }
    });
}

#[test]
fn a_scan_borrows_free_room_and_returns_it_down_to_the_cap() {
    with_deadline(|| {
        let mut pair = Pair::new(capped());
        pair.call(Insert, 0..20);
        pair.call(ScanInsert, SCAN);
        assert_eq!((pair.held(MAIN).len(), pair.held(SCAN).len()), (20, 80));
        pair.call(Insert, 20..90);
        assert_eq!((pair.held(MAIN).len(), pair.held(SCAN).len()), (90, CAP));
        assert_eq!(pair.shared.stats().rejections, 0);
    });
}

#[test]
fn an_idle_scan_region_gives_up_its_room() {
    with_deadline(|| {
        let mut pair = after_a_scan();
        pair.call(Insert, 100..200);
        assert_eq!(pair.held(SCAN).len(), CAP);
        pair.call(Insert, 200..210);
        assert_eq!((pair.held(SCAN), pair.held(200..210).len()), (vec![], CAP));
    });
}

#[test]
fn a_scan_that_goes_on_keeps_its_room() {
    with_deadline(|| {
        for call in [ScanGet, ScanInsert] {
            let mut pair = after_a_scan();
            for round in 1..5 {
                pair.call(Insert, 100 * round..100 * round + 90);
                pair.call(call, [1999]);
            }
            assert_eq!(pair.held(SCAN).len(), CAP);
        }
    });
}

#[test]
fn bypassing_scans_are_served_but_add_no_key() {
    with_deadline(|| {
        let bypass = AnyPolicy::from(Hybrid::default().bypass_scans());
        let mut pair = Pair::new(bypass.clone());
        pair.call(Insert, 0..50);
        pair.call(ScanInsert, SCAN);
        assert_eq!((pair.held(MAIN).len(), pair.held(SCAN)), (50, vec![]));

        let (cache, log, _) = observed(&bypass, |settings| settings);
        fill(&cache, [0]);
        assert_eq!(cache.scan().insert(1, 1), None);
        assert_eq!(cache.scan().get_or_insert_with(2, || 1), 1);
        assert_eq!((log.take(), cache.stats().rejections), (removals([1, 2], Rejected), 2));
        assert_eq!((cache.scan().insert(0, 2), cache.scan().get(&0)), (Some(1), Some(2)));
        assert_eq!(sorted(cache.iter()), [(0, 2)]);
    });
}

#[test]
fn only_ordinary_uses_promote_a_scan_entry() {
    with_deadline(|| {
        for (call, survivors) in [(Get, &[1995][..]), (Insert, &[1995]), (ScanGet, &[]), (ScanInsert, &[])] {
            let mut pair = after_a_scan();
            pair.call(call, [1995]);
            assert_eq!(pair.shared.frequency(&1995), Some(2));
            pair.call(ScanInsert, LATER_SCAN);
            assert_eq!(pair.held(SCAN), survivors);
        }
    });
}

#[test]
fn only_ordinary_uses_refresh_a_main_entry() {
    with_deadline(|| {
        for (call, survivor) in [(Get, 0), (Insert, 0), (ScanGet, 1), (ScanInsert, 1)] {
            let mut pair = Pair::new(capped());
            pair.call(Insert, MAIN);
            pair.call(call, [0]);
            pair.call(ScanInsert, [SCAN.start]);
            assert_eq!(pair.held(0..2), [survivor]);
        }
    });
}

#[test]
fn the_gate_admits_a_key_once_it_has_come_more_often_than_the_victim() {
    with_deadline(|| {
        for uses in [1, 4] {
            let mut pair = Pair::new(capped());
            (0..uses).for_each(|_| pair.call(Insert, MAIN));
            pair.call(Insert, (0..uses).map(|_| 500));
            assert_eq!(pair.held(0..501), Vec::from_iter(MAIN));
            pair.call(Insert, [500]);
            assert_eq!(pair.held(0..501), Vec::from_iter((1..100).chain([500])));
            for stats in [pair.shared.stats(), pair.local.stats()] {
                assert_eq!((stats.rejections, stats.evictions, stats.inserts), (uses, 1, 101));
            }
        }
    });
}

#[test]
fn a_value_that_the_gate_rejects_is_returned_and_reported() {
    with_deadline(|| {
        let (cache, log, _) = observed(&AnyPolicy::from(capped()), |settings| {
            settings.max_entries(1).shards(1).hasher(FixedState::new())
        });
        fill(&cache, [0, 0, 0]);
        log.take();
        assert_eq!((cache.insert(1, 1), cache.get_or_insert_with(2, || 1)), (None, 1));
        assert_eq!((log.take(), sorted(cache.iter())), (removals([1, 2], Rejected), vec![(0, 1)]));
    });
}

#[test]
fn loads_through_scan_stay_in_the_scan_region() {
    with_deadline(|| {
        let loads: [fn(&Cache, u64, u64) -> u64; 4] = [
            |cache, key, value| cache.scan().get_or_insert_with(key, || value),
            |cache, key, value| cache.scan().try_get_or_insert_with(key, || Ok::<_, ()>(value)).unwrap(),
            |cache, key, value| block_on(cache.scan().get_or_insert_async(key, async { value })),
            |cache, key, value| {
                block_on(cache.scan().try_get_or_insert_async(key, async { Ok::<_, ()>(value) })).unwrap()
            },
        ];
        for load in loads {
            let (cache, ..) =
                observed(&AnyPolicy::from(capped()), |settings| settings.max_entries(CAPACITY).shards(1));
            fill(&cache, MAIN);
            SCAN.for_each(|key| assert_eq!([key, 0].map(|value| load(&cache, key, value)), [key; 2]));
            assert_eq!(cache.scan().try_get_or_insert_with(0, || Err('!')), Err('!'));
            assert_eq!(block_on(cache.scan().try_get_or_insert_async(0, async { Err('!') })), Err('!'));
            assert_eq!((MAIN.filter(|key| cache.contains_key(key)).count(), cache.len()), (90, CAPACITY));
            let stats = cache.stats();
            assert_eq!((stats.hits, stats.misses, stats.loads, stats.failed_loads), (1000, 1002, 1000, 2));
            cache.validate();
        }
    });
}

fn only_hybrid_heeds_the_mark(policy: AnyPolicy) {
    let [marked, unmarked] = [(ScanGet, ScanInsert), (Get, Insert)].map(|(get, insert)| {
        let mut pair = Pair::new(policy.clone());
        pair.call(Insert, MAIN);
        for key in (0..600).map(|step| step * step % 307) {
            pair.call(get, [key]);
            // Approximate policies depend on how hits are batched, and a scan's never are.
            pair.shared.run_pending_tasks();
            pair.call(insert, [key + 50]);
            pair.shared.run_pending_tasks();
        }
        Vec::from_iter(pair.held(0..400).into_iter().map(|key| (key, pair.shared.frequency(&key))))
    });
    assert_eq!(marked != unmarked, has_gate(&policy));
}
