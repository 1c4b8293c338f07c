//! Loading from threads: one load for each key.

use std::borrow::Borrow;
use std::cell::Cell;
use std::sync::Barrier;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::thread;

use futures::executor::block_on;
use sharded_mfu::Update;
use sharded_mfu::policy::AnyPolicy;

use crate::differences::assert_count;
use crate::harness::{HOUR, build, build_with, wait_until};
use crate::hashers::FixedState;
use crate::support::{Cache, assert_panics, in_parallel, observed, on_another_thread, panic_quietly};

for_every_policy!(tests:
    a_miss_loads_and_a_hit_does_not,
    threads_and_tasks_share_one_load,
    loaders_in_one_shard_run_side_by_side,
    a_loader_may_load_other_keys,
    a_loader_may_ask_for_its_own_key,
    a_write_during_a_load_wins,
    writes_to_other_keys_leave_a_load_alone,
    callers_after_a_removal_load_afresh,
    failures_are_not_cached,
    a_waiting_thread_takes_over_from_a_failed_leader,
    a_load_never_brings_back_an_invalidated_value,
    a_borrowed_key_is_copied_only_on_a_miss,
);

fn a_miss_loads_and_a_hit_does_not(policy: AnyPolicy) {
    let cache = build_with(FixedState::new(), policy, 10, 4);
    assert_eq!(cache.get_or_insert_with(0, || 1), 1);
    assert_eq!(cache.try_get_or_insert_with(1, || Ok::<_, ()>(2)), Ok(2));
    assert_eq!(cache.frequency(&0), Some(1));
    assert_eq!(cache.get_or_insert_with(1, || unreachable!()), 2);
    assert_eq!(cache.try_get_or_insert_with(0, || Err(())), Ok(1));
    assert_eq!(cache.frequency(&0), Some(2));
    let stats = cache.stats();
    assert_eq!((stats.hits, stats.misses, stats.inserts), (2, 2, 2));
    assert_eq!((stats.loads, stats.failed_loads, stats.shared_loads), (2, 0, 0));
}

fn threads_and_tasks_share_one_load(policy: AnyPolicy) {
    const CALLERS: u64 = 8;
    const KEYS: u64 = 50;
    let (cache, ..) = observed(&policy, |settings| settings);
    let (calls, loads) = (AtomicU64::new(0), AtomicU64::new(0));
    in_parallel(CALLERS, |caller| {
        for key in 0..KEYS {
            let load = || {
                wait_until("every caller has arrived", || calls.load(SeqCst) >= (key + 1) * CALLERS);
                loads.fetch_add(1, SeqCst)
            };
            calls.fetch_add(1, SeqCst);
            let value = match caller % 4 {
                0 => cache.get_or_insert_with(key, load),
                1 => cache.try_get_or_insert_with_by_ref(&key, || Ok::<_, ()>(load())).unwrap(),
                2 => block_on(cache.get_or_insert_async_by_ref(&key, async { load() })),
                _ => block_on(cache.try_get_or_insert_async(key, async { Ok::<_, ()>(load()) })).unwrap(),
            };
            assert_eq!(value, key);
        }
    });
    (0..KEYS).for_each(|key| assert_count(&policy, cache.frequency(&key), CALLERS));
    let stats = cache.stats();
    assert_eq!((loads.into_inner(), stats.loads, stats.misses), (KEYS, KEYS, KEYS + stats.shared_loads));
    assert_eq!(stats.hits + stats.misses, KEYS * CALLERS);
}

fn loaders_in_one_shard_run_side_by_side(policy: AnyPolicy) {
    let cache = build(policy, 10, 1);
    let all_loading = Barrier::new(6);
    let load = |key| {
        all_loading.wait();
        key
    };
    assert_eq!(in_parallel(6, |key| cache.get_or_insert_with(key, || load(key))), [0, 1, 2, 3, 4, 5]);
}

fn a_loader_may_load_other_keys(policy: AnyPolicy) {
    fn fibonacci(cache: &Cache, n: u64) -> u64 {
        cache.get_or_insert_with(
            n,
            || if n < 2 { n } else { fibonacci(cache, n - 1) + fibonacci(cache, n - 2) },
        )
    }

    for shards in [1, 8] {
        let cache = build(policy.clone(), 100, shards);
        assert_eq!(in_parallel(3, |_| fibonacci(&cache, 50)), [12_586_269_025; 3]);
        assert_eq!(cache.stats().loads, 51);
    }
}

fn a_loader_may_ask_for_its_own_key(policy: AnyPolicy) {
    let cache = build(policy, 10, 1);
    assert_eq!(cache.get_or_insert_with(0, || cache.get_or_insert_with(0, || 1) + 1), 2);
    assert!(cache.contains_key(&0));
    cache.validate();
}

/// Loads 1 for key 0, while another thread calls `meanwhile`.
fn load_during(cache: &Cache, meanwhile: impl FnOnce(&Cache) + Send) {
    let load = || {
        on_another_thread(|| meanwhile(cache));
        1
    };
    assert_eq!(cache.get_or_insert_with(0, load), 1);
}

/// A write to key 0, and the value that it leaves.
pub type Write = (fn(&Cache), Option<u64>);

pub fn writes_that_cancel_a_load() -> [Write; 7] {
    [
        (|cache| assert_eq!(cache.remove(&0), None), None),
        (|cache| cache.clear(), None),
        (|cache| _ = cache.update(0, |_| Update::Remove), None),
        (|cache| _ = (cache.insert(0, 2), cache.remove(&0)), None),
        (|cache| assert_eq!(cache.insert(0, 2), None), Some(2)),
        (|cache| _ = cache.insert_with_ttl(0, 2, HOUR), Some(2)),
        (|cache| _ = cache.update(0, |_| Update::Put(2)), Some(2)),
    ]
}

fn a_write_during_a_load_wins(policy: AnyPolicy) {
    for (index, (write, left)) in writes_that_cancel_a_load().into_iter().enumerate() {
        let (cache, log, _) = observed(&policy, |settings| settings);
        load_during(&cache, write);
        assert_eq!((cache.peek(&0), cache.frequency(&0)), (left, left.map(|_| 1)), "write {index}");
        assert!(log.take().iter().all(|&(_, value, _)| value != 1), "write {index}");
        assert_eq!(cache.get_or_insert_with(0, || 3), left.unwrap_or(3), "write {index}");
        cache.validate();
    }
}

fn writes_to_other_keys_leave_a_load_alone(policy: AnyPolicy) {
    let cache = build(policy, 10, 1);
    load_during(&cache, |cache| {
        assert_eq!((cache.get(&0), cache.len(), cache.iter().count()), (None, 0, 0));
        cache.update(0, |_| Update::Keep);
        (1..200).for_each(|key| _ = (cache.insert(key, 2), cache.remove(&key)));
        cache.run_pending_tasks();
    });
    assert_eq!(cache.peek(&0), Some(1));
}

fn callers_after_a_removal_load_afresh(policy: AnyPolicy) {
    for (remove, _) in writes_that_cancel_a_load().into_iter().filter(|(_, left)| left.is_none()) {
        let cache = build(policy.clone(), 10, 1);
        load_during(&cache, |cache| {
            remove(cache);
            assert_eq!(cache.get_or_insert_with(0, || 3), 3);
        });
        assert_eq!(cache.peek(&0), Some(3));
    }
}

fn failures_are_not_cached(policy: AnyPolicy) {
    let cache = build(policy, 10, 1);
    assert_eq!(cache.try_get_or_insert_with(0, || Err("down")), Err("down"));
    assert_eq!(block_on(cache.try_get_or_insert_async(0, async { Err('!') })), Err('!'));
    assert_panics(|| cache.get_or_insert_with(0, || panic_quietly()));
    assert!(cache.is_empty());
    assert_eq!(on_another_thread(|| cache.get_or_insert_with(0, || 1)), 1);
    let stats = cache.stats();
    assert_eq!((stats.misses, stats.loads, stats.failed_loads), (4, 1, 3));
}

fn a_waiting_thread_takes_over_from_a_failed_leader(policy: AnyPolicy) {
    const CALLERS: u64 = 6;
    let cache = build(policy, 10, 1);
    let (calls, attempts) = (AtomicU64::new(0), AtomicU64::new(0));
    let load = || {
        wait_until("every caller has arrived", || calls.load(SeqCst) == CALLERS);
        thread::yield_now();
        match attempts.fetch_add(1, SeqCst) {
            0 => Err(()),
            1 => panic_quietly(),
            attempt => Ok(attempt),
        }
    };
    let outcomes = in_parallel(CALLERS, |_| {
        calls.fetch_add(1, SeqCst);
        std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| cache.try_get_or_insert_with(0, load))).ok()
    });
    let count = |outcome| outcomes.iter().filter(|&&seen| seen == outcome).count();
    assert_eq!([Some(Err(())), None, Some(Ok(2))].map(count), [1, 1, 4]);
    assert_eq!((cache.stats().loads, cache.stats().failed_loads, cache.peek(&0)), (1, 2, Some(2)));
}

fn a_load_never_brings_back_an_invalidated_value(policy: AnyPolicy) {
    let cache = build(policy, 10, 1);
    let (source, invalidated) = (AtomicU64::new(0), AtomicU64::new(0));
    in_parallel(4, |thread| {
        for version in 1..2000 {
            if thread == 0 {
                source.store(version, SeqCst);
                if version % 2 == 0 {
                    cache.clear()
                } else {
                    _ = cache.remove(&0)
                }
                invalidated.store(version, SeqCst);
                thread::yield_now();
            }
            let oldest_allowed = invalidated.load(SeqCst);
            let load = || {
                let read = source.load(SeqCst);
                thread::yield_now();
                read
            };
            assert!(cache.get_or_insert_with(0, load) >= oldest_allowed);
        }
    });
}

thread_local! {
    static KEYS_MADE: Cell<u64> = const { Cell::new(0) };
}

#[derive(Hash, PartialEq, Eq)]
struct Borrowed(u64);

#[derive(Hash, PartialEq, Eq)]
struct Owned(Borrowed);

impl Borrow<Borrowed> for Owned {
    fn borrow(&self) -> &Borrowed {
        &self.0
    }
}

impl ToOwned for Borrowed {
    type Owned = Owned;

    fn to_owned(&self) -> Owned {
        KEYS_MADE.set(KEYS_MADE.get() + 1);
        Owned(Self(self.0))
    }
}

fn a_borrowed_key_is_copied_only_on_a_miss(policy: AnyPolicy) {
    type Load<'a> = &'a dyn Fn(&Borrowed) -> Result<u64, ()>;
    let cache = build::<Owned, u64, AnyPolicy>(policy, 10, 4);
    let loads: [Load; 4] = [
        &|key| Ok(cache.get_or_insert_with_by_ref(key, || key.0)),
        &|key| cache.try_get_or_insert_with_by_ref(key, || Ok(key.0)),
        &|key| Ok(block_on(cache.get_or_insert_async_by_ref(key, async { key.0 }))),
        &|key| block_on(cache.try_get_or_insert_async_by_ref(key, async { Ok(key.0) })),
    ];
    for (id, load) in (0..).zip(loads) {
        for keys_made in [1, 0, 0] {
            assert_eq!((load(&Borrowed(id)), KEYS_MADE.take()), (Ok(id), keys_made));
        }
    }
}
