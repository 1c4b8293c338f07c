//! Every call ends, after a number of steps that does not depend on what other threads do.

use std::cell::Cell;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, Barrier, OnceLock, Weak};
use std::thread;
use std::time::Duration;

use futures::executor::{LocalPool, block_on};
use futures::future::poll_fn;
use futures::task::LocalSpawnExt;
use sharded_mfu::policy::AnyPolicy;
use sharded_mfu::{MaintenanceError, ManualClock, RemovalCause, ShardedMfu, Update};

use crate::harness::{build, wait_until, with_deadline};
use crate::support::{
    Cache, SECOND, after_yielding, fill, in_parallel, observed, on_another_thread, poll, weighed,
};

for_every_policy!(tests:
    contended_updates_decide_about_once,
    an_update_outlasts_a_weigher_that_waits_for_a_write_of_its_key,
    the_heaviest_insert_evicts_the_cache_about_once,
    a_loader_may_ask_for_its_own_key,
    an_unused_view_is_dropped_outside_the_lock,
    reads_alone_reclaim_what_has_expired,
    a_listener_that_reclaims_does_not_deepen_the_stack,
);

const MILLISECOND: Duration = Duration::from_millis(1);

fn contended_updates_decide_about_once(policy: AnyPolicy) {
    for max_weight in [None, Some(u64::MAX)] {
        let (cache, ..) = observed(&policy, |settings| max_weight.into_iter().fold(settings, weighed));
        let (runs, is_done) = (AtomicU64::new(0), AtomicBool::new(false));
        let slow_increment = |count: Option<&u64>| {
            runs.fetch_add(1, SeqCst);
            thread::sleep(MILLISECOND);
            Update::Put(count.map_or(1, |count| count + 1))
        };
        thread::scope(|scope| {
            scope.spawn(|| std::iter::repeat_with(|| cache.insert(0, 0)).any(|_| is_done.load(SeqCst)));
            in_parallel(16, |_| (0..4).for_each(|_| _ = cache.update(0, slow_increment)));
            is_done.store(true, SeqCst);
        });
        assert!(runs.into_inner() <= 2 * 64);
    }
}

fn an_update_outlasts_a_weigher_that_waits_for_a_write_of_its_key(policy: AnyPolicy) {
    let this = Arc::new(OnceLock::<Weak<Cache>>::new());
    let own = Arc::clone(&this);
    let weigher = move |_: &u64, &value: &u64| {
        if value == 1 {
            on_another_thread(|| own.get().unwrap().upgrade().unwrap().insert(0, 10));
        }
        1
    };
    let cache = Arc::new(observed(&policy, |settings| settings.weigher(weigher)).0);
    this.set(Arc::downgrade(&cache)).unwrap();
    cache.update(0, |count| Update::Put(count.map_or(1, |count| count + 1)));
    assert_eq!(cache.peek(&0), Some(11));
}

fn the_heaviest_insert_evicts_the_cache_about_once(policy: AnyPolicy) {
    const LIMIT: u64 = 2000;
    thread_local!(static EVICTED_HERE: Cell<u64> = const { Cell::new(0) });
    let count = |_: &u64, _: &u64, cause| {
        EVICTED_HERE.set(EVICTED_HERE.get() + u64::from(cause == RemovalCause::Evicted))
    };
    let (cache, ..) = observed(&policy, |settings| weighed(settings, LIMIT).eviction_listener(count));
    let (next_key, is_done) = (AtomicU64::new(1), AtomicBool::new(false));
    let evicted = in_parallel(17, |thread| {
        while thread > 0 && !is_done.load(SeqCst) {
            cache.insert(next_key.fetch_add(1, SeqCst), 1);
        }
        if thread == 0 {
            wait_until("the cache is full", || cache.weight() == LIMIT);
            cache.insert(0, LIMIT);
            is_done.store(true, SeqCst);
        }
        EVICTED_HERE.get()
    });
    assert!(evicted[0] <= 2 * LIMIT, "{} evictions", evicted[0]);
    cache.validate();
}

fn a_loader_may_ask_for_its_own_key(policy: AnyPolicy) {
    let cache: Cache = build(policy, 10, 1);
    assert_eq!(
        block_on(cache.get_or_insert_async(0, async { cache.get_or_insert_async(0, async { 1 }).await })),
        1
    );

    let mut moved = Box::pin(cache.get_or_insert_async(1, async {
        after_yielding(()).await;
        cache.get_or_insert_with(1, || 2)
    }));
    assert!(poll(&mut moved).is_pending());
    assert_eq!(on_another_thread(|| block_on(moved)), 2);
}

fn an_unused_view_is_dropped_outside_the_lock(policy: AnyPolicy) {
    struct Writes<'a>(&'a Cache);

    impl Drop for Writes<'_> {
        fn drop(&mut self) {
            self.0.insert(1, 1);
        }
    }

    let cache = build(policy, 10, 1);
    // Writers in the way send some of the reads through the mutex.
    in_parallel(4, |_| {
        for _ in 0..2000 {
            let writes = Writes(&cache);
            assert_eq!(cache.read(&0, move |_| drop(writes)), None);
        }
    });
}

fn reads_alone_reclaim_what_has_expired(policy: AnyPolicy) {
    let (cache, log, clock) = observed(&policy, |settings| settings.time_to_live(SECOND));
    fill(&cache, 0..1000);
    clock.advance(SECOND);
    (0..1000).for_each(|key| assert_eq!(cache.get(&key), None));
    assert_eq!((cache.len(), log.len()), (0, 1000));
}

fn a_listener_that_reclaims_does_not_deepen_the_stack(policy: AnyPolicy) {
    thread_local!(static DEPTH: Cell<u32> = const { Cell::new(0) });
    let calls: [fn(&Cache); 2] = [|cache| _ = cache.get(&0), Cache::run_pending_tasks];
    for call in calls {
        let clock = ManualClock::new();
        let cache = Arc::new_cyclic(|cache: &Weak<Cache>| {
            let cache = cache.clone();
            let listener = move |_: &u64, _: &u64, _| {
                assert!(DEPTH.replace(DEPTH.get() + 1) < 2);
                call(&cache.upgrade().unwrap());
                DEPTH.set(DEPTH.get() - 1);
            };
            let settings = ShardedMfu::builder().policy(policy.clone()).shards(1).max_entries(2000);
            settings.clock(clock.clone()).time_to_live(SECOND).eviction_listener(listener).build().unwrap()
        });
        fill(&cache, 0..2000);
        clock.advance(SECOND);
        call(&cache);
        assert!(cache.len() < 2000);
    }
}

#[test]
fn waiters_of_a_failing_loader_are_polled_a_few_times_each() {
    with_deadline(|| {
        for tasks in [4000, 40_000] {
            let (cache, polls) = (Arc::new(ShardedMfu::<u64, u64>::new(10)), Arc::new(AtomicU64::new(0)));
            let mut pool = LocalPool::new();
            for _ in 0..tasks {
                let (cache, polls) = (Arc::clone(&cache), Arc::clone(&polls));
                let task = async move {
                    let mut call = std::pin::pin!(cache.try_get_or_insert_async(0, after_yielding(Err(()))));
                    let counted = poll_fn(|context| {
                        polls.fetch_add(1, SeqCst);
                        call.as_mut().poll(context)
                    });
                    assert_eq!(counted.await, Err(()));
                };
                pool.spawner().spawn_local(task).unwrap();
            }
            pool.run();
            assert!(polls.load(SeqCst) <= 3 * tasks);
        }
    });
}

#[test]
fn pool_workers_run_a_slow_loader_three_times_at_most() {
    with_deadline(|| {
        for (patience, most_runs) in [(50 * MILLISECOND, 3), (Duration::MAX, 1)] {
            let cache = ShardedMfu::builder().max_entries(10).pool_patience(patience).build().unwrap();
            let (runs, start) = (AtomicU64::new(0), Barrier::new(12));
            let load = || {
                let run = runs.fetch_add(1, SeqCst);
                thread::sleep(400 * MILLISECOND);
                run
            };
            let values = rayon::ThreadPoolBuilder::new().num_threads(12).build().unwrap().broadcast(|_| {
                start.wait();
                cache.get_or_insert_with(0, load)
            });
            assert!(runs.into_inner() <= most_runs);
            assert!(
                values.iter().filter(|&&value| Some(value) == cache.peek(&0)).count() >= 10,
                "{values:?}"
            );
        }
    });
}

#[test]
fn a_runtime_without_timers_is_refused() {
    let cache = ShardedMfu::<u64, u64>::new(10);
    let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
    assert!(matches!(runtime.block_on(async { cache.spawn_maintenance() }), Err(MaintenanceError::NoTimers)));
    assert!(cache.start_maintenance().is_ok());
}

/// A hold of a shard reads the clock once at least, so the reads count the holds.
#[test]
fn an_insert_passes_a_bounded_share_of_renewed_entries_and_lets_go_while_it_evicts_many() {
    struct Counting(ManualClock, Arc<AtomicU64>);

    impl sharded_mfu::Clock for Counting {
        fn now(&self) -> Duration {
            self.1.fetch_add(1, SeqCst);
            self.0.now()
        }
    }

    for entries in [10_000, 100_000] {
        let (clock, reads) = (ManualClock::new(), Arc::new(AtomicU64::new(0)));
        let (cache, ..) = observed(&AnyPolicy::default(), |settings| {
            let settings = weighed(settings, entries).shards(1).time_to_idle(3 * SECOND);
            settings.clock(Counting(clock.clone(), Arc::clone(&reads)))
        });
        fill(&cache, 0..entries);
        clock.advance(2 * SECOND);
        (0..entries).for_each(|key| _ = cache.get(&key));
        clock.advance(2 * SECOND);
        let holds_of_insert = |key, weight| {
            reads.store(0, SeqCst);
            cache.insert(key, weight);
            assert!(cache.contains_key(&key));
            reads.load(SeqCst)
        };
        assert!(holds_of_insert(entries, 1) <= 10);
        assert!(holds_of_insert(entries + 1, entries) >= entries / 500);
    }
}

#[test]
fn upkeep_ends_when_every_count_has_decayed_to_nothing() {
    with_deadline(|| {
        let policy: AnyPolicy = "lfu:decay=1".parse().unwrap();
        let mut cache = ShardedMfu::builder().policy(policy).max_entries(10).build_local().unwrap();
        cache.extend([(1, ()), (2, ())]);
        (0..10).for_each(|_| _ = cache.get(&2));
        cache.remove(&2);
        cache.run_pending_tasks();
        assert_eq!(cache.len(), 1);
    });
}
