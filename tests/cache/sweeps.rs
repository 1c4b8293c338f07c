//! `retain`, `remove_where` and `pop_mfu` void the work that they must, and no other.

use std::io::Read;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, OnceLock, Weak, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use futures::executor::block_on;
use sharded_mfu::policy::AnyPolicy;
use sharded_mfu::{Claimed, Update, Updated, Vacancy};

use crate::harness::{build, with_deadline};
use crate::support::{
    Cache, SECOND, after_yielding, assert_panics, fill, finished, in_parallel, observed, on_another_thread,
    panic_quietly, poll, sorted, started,
};

fn one_shard() -> Cache {
    build(AnyPolicy::default(), usize::MAX, 1)
}

fn vacancy(cache: &Cache, key: u64) -> Vacancy<u64, u64, AnyPolicy> {
    let Claimed::Vacant(vacancy) = cache.entry(key).claim() else { panic!("{key} is present") };
    vacancy
}

fn add_one(count: Option<u64>) -> Update<u64> {
    Update::Put(count.unwrap_or(0) + 1)
}

/// Runs `work` while another thread repeats `sweep`.
fn beside<R>(sweep: impl Fn() + Sync, work: impl FnOnce() -> R) -> R {
    struct Stop<'a>(&'a AtomicBool);
    impl Drop for Stop<'_> {
        fn drop(&mut self) {
            self.0.store(true, SeqCst);
        }
    }
    let (has_begun, is_done) = (AtomicBool::new(false), AtomicBool::new(false));
    thread::scope(|scope| {
        scope.spawn(|| {
            while !is_done.load(SeqCst) {
                has_begun.store(true, SeqCst);
                sweep();
            }
        });
        let _stop = Stop(&is_done);
        while !has_begun.load(SeqCst) {
            thread::yield_now();
        }
        work()
    })
}

#[test]
fn a_rate_limiter_admits_only_its_limit_although_sweeps_run() {
    with_deadline(|| {
        let (cache, ..) = observed(&AnyPolicy::default(), |settings| settings.time_to_live(60 * SECOND));
        let count = |used: Option<u64>| {
            cache.retain(|_, _| true);
            cache.remove_where(|_, _| false);
            if used == Some(10) { Update::Keep } else { add_one(used) }
        };
        let admitted =
            (0..30).filter(|_| cache.entry(0).keep_deadline().compute(count) != Updated::Unchanged);
        assert_eq!((admitted.count(), cache.peek(&0)), (10, Some(10)));
    });
}

#[test]
fn a_sweep_that_keeps_a_key_lets_its_refresh_and_its_reload_in() {
    with_deadline(|| {
        let (cache, _, clock) = observed(&AnyPolicy::default(), |settings| settings.refresh_after(SECOND));
        let swept = |value| {
            cache.retain(|_, _| true);
            value
        };
        cache.insert(0, 1);
        clock.advance(SECOND);
        assert_eq!((cache.get_or_insert_with(0, || swept(2)), cache.peek(&0)), (2, Some(2)));
        cache.entry(0).reload_if(|_| true).or_insert_with(|| swept(3));
        assert_eq!(cache.peek(&0), Some(3));
    });
}

#[test]
fn or_insert_is_fresh_once_for_each_key_beside_sweeps() {
    const KEYS: u64 = 3000;
    with_deadline(|| {
        let cache = one_shard();
        let sweep = || {
            cache.retain(|_, _| true);
            cache.remove_where(|_, _| false);
        };
        let insert_twice = |key| {
            let freshness = [1, 2].map(|value| cache.entry(key).or_insert(value).is_fresh());
            assert_eq!((freshness, cache.remove(&key)), ([true, false], Some(1)));
        };
        beside(sweep, || (0..KEYS).for_each(insert_twice));
    });
}

#[test]
fn a_popped_key_does_not_come_back_through_a_compute() {
    with_deadline(|| {
        let cache = one_shard();
        cache.insert(0, 5);
        let outcome = cache.entry(0).compute(|count| {
            assert_eq!(cache.pop_mfu(), Some((0, 5)));
            add_one(count)
        });
        assert_eq!((outcome, cache.peek(&0)), (Updated::Superseded, None));
    });
}

/// More entries than a sweep visits in one hold of the lock.
const SEVERAL_BATCHES: u64 = 3000;

/// A full cache whose listener calls `between` once, in a sweep that has yet to reach some entries.
fn interrupted(between: impl Fn(&Cache) + Send + Sync + 'static) -> Arc<Cache> {
    let (handle, has_run) = (Arc::new(OnceLock::<Weak<Cache>>::new()), AtomicBool::new(false));
    let own = Arc::clone(&handle);
    let listener = move |_: &u64, _: &u64, _| {
        if !has_run.swap(true, SeqCst) {
            between(&own.get().unwrap().upgrade().unwrap());
        }
    };
    let (cache, ..) =
        observed(&AnyPolicy::default(), |settings| settings.shards(1).eviction_listener(listener));
    let cache = Arc::new(cache);
    handle.set(Arc::downgrade(&cache)).unwrap();
    fill(&cache, 0..SEVERAL_BATCHES);
    cache
}

#[test]
fn a_compute_begun_between_batches_does_not_bring_back_what_the_sweep_removes() {
    with_deadline(|| {
        let sweeps: [fn(&Cache); 2] =
            [|cache| cache.retain(|_, _| false), |cache| cache.remove_where(|_, &value| value == 1)];
        for sweep in sweeps {
            let (sender, receiver) = mpsc::channel();
            let cache = interrupted(move |cache| {
                let (cache, (key, _)) = (cache.clone(), cache.iter().next().expect("the sweep has ended"));
                let mut call = Box::pin(async move {
                    cache.entry(key).compute_async(async |count| after_yielding(add_one(count)).await).await
                });
                assert!(poll(&mut call).is_pending());
                sender.send(call).unwrap();
            });
            sweep(&cache);
            assert_eq!((block_on(receiver.try_recv().unwrap()), cache.len()), (Updated::Superseded, 0));
        }
    });
}

#[test]
fn a_load_begun_between_batches_is_judged() {
    with_deadline(|| {
        let (sender, receiver) = mpsc::channel();
        let cache = interrupted(move |cache| {
            assert!(!cache.is_empty(), "the sweep has ended");
            sender.send([0, 1].map(|offset| vacancy(cache, SEVERAL_BATCHES + offset))).unwrap();
        });
        cache.remove_where(|_, &value| value == 1);
        let [matching, other] = receiver.try_recv().unwrap();
        matching.fill(1);
        other.fill(2);
        assert_eq!(sorted(&*cache), [(SEVERAL_BATCHES + 1, 2)]);
    });
}

#[test]
fn the_predicate_judges_a_pending_value_with_no_lock_held() {
    with_deadline(|| {
        let cache = one_shard();
        let (pending, own) = (vacancy(&cache, 0), cache.clone());
        let outcome = cache.entry(1).compute(|_| {
            cache.remove_where(move |&key, &value| {
                on_another_thread(|| own.insert(key + 10, value)).is_none()
            });
            Update::Put(6)
        });
        pending.fill(5);
        assert_eq!((outcome, sorted(&cache)), (Updated::Superseded, vec![(10, 5), (11, 6)]));
    });
}

#[test]
fn the_predicate_is_dropped_when_the_work_that_it_judges_ends() {
    with_deadline(|| {
        let (cache, token) = (one_shard(), Arc::new(()));
        let sweep = || {
            let held = Arc::clone(&token);
            cache.remove_where(move |_, _| Arc::strong_count(&held) == 0);
        };
        let is_held = || Arc::strong_count(&token) > 1;
        sweep();
        assert!(!is_held());

        let (filled, abandoned) = (vacancy(&cache, 0), vacancy(&cache, 1));
        let cancelled = started(cache.entry(2).compute_async(async |_| std::future::pending().await));
        sweep();
        let _later = vacancy(&cache, 3);
        filled.fill(1);
        drop(abandoned);
        assert!(is_held());
        drop(cancelled);
        assert!(!is_held());
    });
}

#[test]
fn a_caller_that_comes_after_remove_where_never_gets_a_value_that_it_matches() {
    with_deadline(|| {
        for (loaded, for_later_callers, runs) in [(1, 2, 1), (3, 3, 0)] {
            let (cache, loaders) = (one_shard(), AtomicU64::new(0));
            let call = || {
                Box::pin(cache.get_or_insert_async(0, async {
                    loaders.fetch_add(1, SeqCst);
                    after_yielding(2).await
                }))
            };
            let (pending, earlier) = (vacancy(&cache, 0), started(call()));
            cache.remove_where(|_, &value| value == 1);
            let later = [started(call()), started(call())];
            pending.fill(loaded);
            assert_eq!((finished(earlier), cache.peek(&0)), (loaded, (loaded != 1).then_some(loaded)));
            assert_eq!(block_on(futures::future::join_all(later)), [for_later_callers; 2]);
            assert_eq!((loaders.load(SeqCst), cache.peek(&0)), (runs, Some(for_later_callers)));
        }
    });
}

#[test]
fn a_predicate_that_panics_leaves_the_cache_usable() {
    with_deadline(|| {
        let cache = one_shard();
        let (pending, waiter) = (vacancy(&cache, 0), started(cache.get_or_insert_async(0, async { 2 })));
        let computing = started(cache.entry(1).compute_async(async |_| after_yielding(Update::Put(1)).await));
        cache.remove_where(|_, _| panic_quietly());
        assert_panics(|| pending.fill(1));
        assert_panics(|| finished(computing));
        assert!(cache.is_empty(), "a value was stored without a verdict");
        assert!(matches!(block_on(waiter), 1 | 2));
        assert_eq!(cache.entry(1).compute(add_one), Updated::Inserted);

        assert_panics(|| cache.remove_where(|_, _| panic_quietly()));
        assert_eq!(
            (cache.get_or_insert_with(2, || 3), cache.peek(&2), cache.peek(&1)),
            (3, Some(3), Some(1))
        );
    });
}

#[test]
fn computes_end_and_lose_nothing_beside_a_stream_of_slow_predicates() {
    with_deadline(|| {
        let cache = one_shard();
        // Only pending values are slow to judge, so predicates arrive faster than they can be run.
        let (sweeper, sweeps) = (OnceLock::new(), AtomicU64::new(0));
        let sweep = || {
            let sweeper = *sweeper.get_or_init(|| thread::current().id());
            cache.remove_where(move |_, _| {
                let begun = Instant::now();
                while thread::current().id() != sweeper && begun.elapsed() < Duration::from_micros(10) {}
                false
            });
            sweeps.fetch_add(1, SeqCst);
        };
        let add_one_across_a_sweep = |count| {
            let before = sweeps.load(SeqCst);
            while sweeps.load(SeqCst) < before + 2 {
                std::hint::spin_loop();
            }
            add_one(count)
        };
        beside(sweep, || {
            in_parallel(2, |_| (0..5).for_each(|_| _ = cache.entry(0).compute(add_one_across_a_sweep)))
        });
        assert_eq!(cache.peek(&0), Some(10));
    });
}

#[test]
fn a_restore_is_judged_entry_by_entry() {
    struct Sweeping<'a>(&'a Cache);
    impl Read for Sweeping<'_> {
        fn read(&mut self, _: &mut [u8]) -> std::io::Result<usize> {
            self.0.remove_where(|key, _| key % 2 == 0);
            Ok(0)
        }
    }
    with_deadline(|| {
        let (saved, cache, mut snapshot) = (one_shard(), one_shard(), Vec::new());
        fill(&saved, 0..4);
        saved.save_snapshot(&mut snapshot).unwrap();
        let summary = cache.restore_snapshot(Sweeping(&cache).chain(&*snapshot)).unwrap();
        assert_eq!((summary.restored, summary.superseded, sorted(&cache)), (2, 2, vec![(1, 1), (3, 1)]));
    });
}

#[test]
fn a_predicate_that_matches_is_dropped_with_no_lock_held() {
    struct Writes(Cache);

    impl Drop for Writes {
        fn drop(&mut self) {
            self.0.insert(1, 1);
        }
    }

    with_deadline(|| {
        let cache = one_shard();
        let (loading, writes) = (vacancy(&cache, 0), Writes(cache.clone()));
        cache.remove_where(move |_, _| size_of_val(&writes) > 0);
        loading.fill(1);
        assert_eq!(sorted(&cache), [(1, 1)]);
    });
}

#[test]
fn a_compute_that_is_matched_passes_its_turn_on_in_order() {
    let cache = one_shard();
    let append = |digit| {
        let decide = async move |value: Option<u64>| {
            after_yielding(Update::Put(10 * value.unwrap_or(0) + digit)).await
        };
        started(cache.entry(0).compute_async(decide))
    };
    let matched = append(1);
    cache.remove_where(|_, &value| value == 1);
    let mut later = Vec::from([2, 3].map(append));
    assert_eq!(finished(matched), Updated::Superseded);
    later.reverse();
    while !later.is_empty() {
        later.retain_mut(|call| poll(call).is_pending());
    }
    assert_eq!(cache.peek(&0), Some(23));
}
