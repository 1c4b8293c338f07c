//! Calls that must not wait for each other, and callers whose runtime goes away.

use std::future::pending;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, Barrier, OnceLock, Weak};
use std::thread;

use futures::FutureExt;
use futures::executor::block_on;
use sharded_mfu::policy::AnyPolicy;
use sharded_mfu::{RemovalCause, Update};
use tokio::runtime::{Builder, Runtime};

use crate::harness::{build, wait_until, with_deadline};
use crate::support::{
    Cache, SECOND, after_yielding, fill, finished, in_parallel, observed, on_another_thread, sorted, started,
};

#[test]
fn or_insert_does_not_wait_for_a_load_on_another_thread() {
    with_deadline(|| {
        let cache: Cache = build(AnyPolicy::default(), 10, 1);
        let load = started(cache.get_or_insert_async(0, after_yielding(1)));
        let inserted = on_another_thread(|| cache.entry(0).or_insert(2));
        assert_eq!((inserted.is_fresh(), inserted.into_value()), (true, 2));
        assert_eq!((finished(load), cache.peek(&0), cache.stats().loads), (1, Some(2), 2));
    });
}

#[test]
fn racing_calls_of_or_insert_agree_on_one_fresh_value() {
    with_deadline(|| {
        let (cache, ..) = observed(&AnyPolicy::default(), |settings| settings.weigher(|_, _| 1));
        let insert_all = |thread| Vec::from_iter((0..2000).map(|key| cache.entry(key).or_insert(thread)));
        let answers = in_parallel(4, insert_all);
        for key in 0..2000 {
            let winner = cache.peek(&key).unwrap();
            for (thread, answers) in (0..).zip(&answers) {
                let answer = &answers[key as usize];
                assert_eq!((*answer.value(), answer.is_fresh()), (winner, thread == winner));
            }
        }
    });
}

#[test]
fn or_insert_honours_reload_if_and_a_refresh_that_is_due() {
    with_deadline(|| {
        let (cache, _, clock) = observed(&AnyPolicy::default(), |settings| settings.refresh_after(SECOND));
        assert_eq!([1, 2].map(|value| cache.entry(0).or_insert(value).into_value()), [1, 1]);
        assert!(cache.entry(0).reload_if(|&value| value == 1).or_insert(3).is_fresh());
        clock.advance(SECOND);
        assert_eq!([4, 5].map(|value| cache.entry(0).or_insert(value).into_value()), [4, 4]);
        assert_eq!(cache.stats().loads, 3);
    });
}

/// A cache of one shard whose listener is given the cache.
fn listening(
    max_entries: usize,
    listener: impl Fn(&Cache, u64, RemovalCause) + Send + Sync + 'static,
) -> (Arc<Cache>, sharded_mfu::ManualClock) {
    let handle = Arc::new(OnceLock::<Weak<Cache>>::new());
    let own = Arc::clone(&handle);
    let (cache, _, clock) = observed(&AnyPolicy::default(), |settings| {
        settings.shards(1).max_entries(max_entries).eviction_listener(move |&key, _, cause| {
            listener(&own.get().unwrap().upgrade().unwrap(), key, cause);
        })
    });
    let cache = Arc::new(cache);
    handle.set(Arc::downgrade(&cache)).unwrap();
    (cache, clock)
}

#[test]
fn the_listeners_of_two_expired_keys_may_compute_each_others_key() {
    with_deadline(|| {
        let add_one = |count: Option<u64>| Update::Put(count.unwrap_or(0) + 1);
        // Each thread must report its own key and no other, or it waits here alone.
        let both_listening = Barrier::new(2);
        let (cache, clock) = listening(10, move |cache, key, cause| {
            if cause == RemovalCause::Expired {
                both_listening.wait();
                cache.entry(1 - key).compute(add_one);
            }
        });
        (0..2).for_each(|key| _ = cache.insert_with_ttl(key, 100, SECOND));
        clock.advance(SECOND);
        in_parallel(2, |key| cache.entry(key).compute(add_one));
        assert_eq!(sorted(&*cache), [(0, 2), (1, 2)]);
    });
}

#[test]
fn a_batchs_listener_may_wait_for_a_thread_that_loads_a_key_of_the_batch() {
    with_deadline(|| {
        // The last key is one that the batch does not find.
        for wanted in 0..4 {
            let calls = Arc::new(AtomicU64::new(0));
            let counted = Arc::clone(&calls);
            let (cache, _) = listening(3, move |cache, _, _| {
                if counted.fetch_add(1, SeqCst) == 0 {
                    on_another_thread(|| cache.get_or_insert_with(wanted, || 2));
                }
            });
            fill(&cache, 10..13);
            assert_eq!(
                sorted(cache.load_many(0..4, |_| [(0, 2), (1, 2), (2, 2)]))[..3],
                [(0, 2), (1, 2), (2, 2)]
            );
            assert!(calls.load(SeqCst) >= 3);
        }
    });
}

fn runtime() -> Runtime {
    Builder::new_multi_thread().worker_threads(2).build().unwrap()
}

#[test]
fn dropping_a_runtime_panics_none_of_its_tasks() {
    with_deadline(|| {
        let panics = Arc::new(AtomicU64::new(0));
        for _ in 0..30 {
            let (runtime, cache): (_, Cache) = (runtime(), build(AnyPolicy::default(), 0, 1));
            for key in 0..16 {
                let (cache, panics) = (cache.clone(), Arc::clone(&panics));
                runtime.spawn(async move {
                    let load = || cache.entry(key).or_insert_with_spawned(after_yielding(1));
                    while AssertUnwindSafe(load()).catch_unwind().await.is_ok() {}
                    panics.fetch_add(1, SeqCst);
                });
            }
            wait_until("the tasks load", || cache.stats().loads > 16);
        }
        assert_eq!(panics.load(SeqCst), 0);
    });
}

/// Waits for a spawned load that never ends, and says whether that panicked.
fn panics_while_loading(cache: &Cache, has_begun: Arc<Barrier>) -> bool {
    let load = cache.entry(0).or_insert_with_spawned(async move {
        has_begun.wait();
        pending().await
    });
    catch_unwind(AssertUnwindSafe(|| block_on(load))).is_err()
}

#[test]
fn a_thread_whose_load_is_dropped_with_the_runtime_panics() {
    with_deadline(|| {
        let (runtime, has_begun) = (runtime(), Arc::new(Barrier::new(2)));
        let (handle, signal) = (runtime.handle().clone(), Arc::clone(&has_begun));
        let caller = thread::spawn(move || {
            let _context = handle.enter();
            panics_while_loading(&build(AnyPolicy::default(), 10, 1), signal)
        });
        has_begun.wait();
        drop(runtime);
        assert!(caller.join().unwrap());
    });
}

#[test]
fn a_blocking_task_whose_load_is_dropped_with_the_runtime_panics() {
    with_deadline(|| {
        let (runtime, has_begun) = (runtime(), Arc::new(Barrier::new(2)));
        let signal = Arc::clone(&has_begun);
        let caller =
            runtime.spawn_blocking(|| panics_while_loading(&build(AnyPolicy::default(), 10, 1), signal));
        has_begun.wait();
        drop(runtime);
        assert!(block_on(caller).unwrap());
    });
}
