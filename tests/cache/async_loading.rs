//! Loading from futures, polled by hand so that every order of events is certain.

use std::cell::Cell;
use std::future::{pending, ready};
use std::pin::Pin;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::task::{Context, Poll, Wake, Waker};

use futures::executor::block_on;
use sharded_mfu::policy::AnyPolicy;
use tokio::sync::oneshot;

use crate::harness::build;
use crate::loading::writes_that_cancel_a_load;
use crate::support::{Cache, assert_panics, observed, panic_quietly, weighed};

for_every_policy!(tests:
    waiters_are_woken_with_the_leaders_value,
    waiters_get_a_value_that_was_too_heavy_to_cache,
    a_cancelled_load_still_answers_its_callers,
    an_old_load_leaves_a_newer_one_alone,
    one_waiter_takes_over_however_the_leader_ends,
    a_cancelled_heir_passes_the_load_on,
    a_waiter_is_woken_through_its_latest_waker,
    a_future_that_is_never_polled_does_nothing,
    a_blocking_caller_does_not_wait_for_its_own_thread,
    loaders_may_borrow_and_need_not_be_send,
    a_send_loader_can_be_spawned,
    the_future_holds_its_loader_once,
);

#[derive(Default)]
struct Woken(AtomicBool);

impl Wake for Woken {
    fn wake(self: Arc<Self>) {
        self.0.store(true, SeqCst);
    }
}

type Outcome = Result<u64, ()>;

/// A call that loads key 0, with a loader that ends when the test says so.
struct Caller<'a> {
    call: Pin<Box<dyn Future<Output = Outcome> + 'a>>,
    woken: Arc<Woken>,
    outcome: Option<oneshot::Sender<Outcome>>,
}

impl<'a> Caller<'a> {
    /// Polls the call once, so that it leads or waits.
    fn start(cache: &'a Cache) -> Self {
        let (outcome, decided) = oneshot::channel();
        let loader = async { decided.await.unwrap_or_else(|_| panic_quietly()) };
        let call = Box::pin(cache.try_get_or_insert_async(0, loader));
        let mut caller = Self { call, woken: Arc::default(), outcome: Some(outcome) };
        assert_eq!(caller.poll(), Poll::Pending);
        caller
    }

    /// Uses a new waker each time, as a future that moves between tasks would.
    fn poll(&mut self) -> Poll<Outcome> {
        self.woken = Arc::default();
        self.call.as_mut().poll(&mut Context::from_waker(&Waker::from(Arc::clone(&self.woken))))
    }

    fn is_woken(&self) -> bool {
        self.woken.0.load(SeqCst)
    }

    #[track_caller]
    fn resume(&mut self) -> Poll<Outcome> {
        assert!(self.is_woken(), "the caller was not woken");
        self.poll()
    }

    #[track_caller]
    fn finish(&mut self, outcome: Outcome) {
        self.outcome.take().unwrap().send(outcome).unwrap();
        assert_eq!(self.resume(), Poll::Ready(outcome));
    }
}

fn waiters_are_woken_with_the_leaders_value(policy: AnyPolicy) {
    let cache = build(policy, 10, 4);
    let [mut leader, quitter, waiters @ ..] = [(); 5].map(|()| Caller::start(&cache));
    drop(quitter);
    leader.finish(Ok(1));
    for mut waiter in waiters {
        assert_eq!(waiter.resume(), Poll::Ready(Ok(1)));
    }
    assert_eq!((cache.stats().loads, cache.stats().failed_loads), (1, 0));

    cache.clear();
    let before = cache.stats();
    let [mut leader, waiters @ ..] = [(); 4].map(|()| Caller::start(&cache));
    leader.finish(Ok(2));
    assert_eq!(waiters.map(|mut waiter| waiter.resume()), [Poll::Ready(Ok(2)); 3]);
    let after = cache.stats();
    assert_eq!(
        (after.hits, after.misses - before.misses, after.shared_loads - before.shared_loads),
        (0, 4, 3)
    );
    assert_eq!(cache.frequency(&0), Some(4));
}

fn waiters_get_a_value_that_was_too_heavy_to_cache(policy: AnyPolicy) {
    let (cache, log, _) = observed(&policy, |settings| weighed(settings, 10));
    let [mut leader, mut waiter] = [(); 2].map(|()| Caller::start(&cache));
    leader.finish(Ok(11));
    assert_eq!(waiter.resume(), Poll::Ready(Ok(11)));
    assert_eq!((cache.len(), log.len()), (0, 1));
}

fn a_cancelled_load_still_answers_its_callers(policy: AnyPolicy) {
    for (index, (write, left)) in writes_that_cancel_a_load().into_iter().enumerate() {
        let cache = build(policy.clone(), 10, 4);
        let [mut leader, mut waiter] = [(); 2].map(|()| Caller::start(&cache));
        write(&cache);
        leader.finish(Ok(1));
        assert_eq!(waiter.resume(), Poll::Ready(Ok(1)), "write {index}");
        assert_eq!((cache.peek(&0), cache.frequency(&0)), (left, left.map(|_| 1)), "write {index}");
    }
}

fn an_old_load_leaves_a_newer_one_alone(policy: AnyPolicy) {
    for old_outcome in [Ok(1), Err(())] {
        let cache = build(policy.clone(), 10, 4);
        let mut old = Caller::start(&cache);
        cache.remove(&0);
        let mut new = Caller::start(&cache);
        old.finish(old_outcome);
        let mut waiter = Caller::start(&cache);
        new.finish(Ok(2));
        assert_eq!((waiter.resume(), cache.peek(&0)), (Poll::Ready(Ok(2)), Some(2)));
    }
}

fn one_waiter_takes_over_however_the_leader_ends(policy: AnyPolicy) {
    let endings: [fn(Caller); 3] = [
        |mut leader| leader.finish(Err(())),
        |leader| drop(leader),
        |mut leader| {
            leader.outcome = None;
            assert_panics(move || leader.resume());
        },
    ];
    for end in endings {
        let cache = build(policy.clone(), 10, 4);
        let [leader, mut waiters @ ..] = [(); 4].map(|()| Caller::start(&cache));
        end(leader);
        waiters.sort_by_key(|waiter| !waiter.is_woken());
        let [mut heir, mut others @ ..] = waiters;
        assert_eq!(heir.resume(), Poll::Pending);
        assert_eq!(others.each_mut().map(Caller::poll), [Poll::Pending; 2]);
        heir.finish(Ok(2));
        assert_eq!(others.each_mut().map(Caller::resume), [Poll::Ready(Ok(2)); 2]);
        let stats = cache.stats();
        assert_eq!((stats.loads, stats.failed_loads, stats.shared_loads, stats.misses), (1, 1, 2, 4));
        assert_eq!(cache.frequency(&0), Some(3));
    }
}

fn a_cancelled_heir_passes_the_load_on(policy: AnyPolicy) {
    for survivor in 0..3 {
        let cache = build(policy.clone(), 10, 4);
        let [leader, waiters @ ..] = [(); 4].map(|()| Caller::start(&cache));
        drop(leader);
        let mut last = Vec::from(waiters).swap_remove(survivor);
        assert_eq!(last.resume(), Poll::Pending);
        last.finish(Ok(2));
        assert_eq!(cache.peek(&0), Some(2));
    }
}

fn a_waiter_is_woken_through_its_latest_waker(policy: AnyPolicy) {
    let cache = build(policy, 10, 4);
    let [mut leader, mut waiter] = [(); 2].map(|()| Caller::start(&cache));
    let first_waker = Arc::downgrade(&waiter.woken);
    (0..3).for_each(|_| assert_eq!(waiter.poll(), Poll::Pending));
    assert_eq!(first_waker.strong_count(), 0, "wakers pile up");
    leader.finish(Ok(1));
    assert_eq!(waiter.resume(), Poll::Ready(Ok(1)));
}

fn a_future_that_is_never_polled_does_nothing(policy: AnyPolicy) {
    let cache = build(policy, 10, 4);
    let idle = cache.get_or_insert_async(0, pending());
    Caller::start(&cache).finish(Ok(1));
    drop(idle);
    assert_eq!((cache.stats().misses, cache.stats().failed_loads), (1, 0));
}

fn a_blocking_caller_does_not_wait_for_its_own_thread(policy: AnyPolicy) {
    let cache = build(policy, 10, 4);
    let mut leader = Caller::start(&cache);
    assert_eq!(cache.get_or_insert_with(0, || 2), 2);
    leader.finish(Ok(1));
    assert!(cache.contains_key(&0));
}

fn loaders_may_borrow_and_need_not_be_send(policy: AnyPolicy) {
    let cache = build(policy, 10, 1);
    let local = Rc::new(Cell::new(1));
    let loader = async {
        let inner = cache.get_or_insert_async(1, async { local.replace(2) }).await;
        inner + local.get()
    };
    assert_eq!(block_on(cache.get_or_insert_async(0, loader)), 3);
    assert_eq!(
        block_on(cache.try_get_or_insert_async(2, async { Err(Rc::clone(&local)) })),
        Err(local.clone())
    );
}

fn a_send_loader_can_be_spawned(policy: AnyPolicy) {
    let cache = Arc::new(build::<String, u64, AnyPolicy>(policy, 10, 4));
    let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(3).build().unwrap();
    let spawn = |task: u64| {
        let cache = Arc::clone(&cache);
        // A `Cell` is `Send` but not `Sync`.
        let value = Cell::new(task);
        let load = async move {
            tokio::task::yield_now().await;
            value.get()
        };
        runtime.spawn(async move {
            match task % 4 {
                0 => Ok(cache.get_or_insert_async("key".to_owned(), load).await),
                1 => Ok(cache.get_or_insert_async_by_ref("key", load).await),
                2 => cache.try_get_or_insert_async("key".to_owned(), async { Ok::<_, ()>(load.await) }).await,
                _ => cache.try_get_or_insert_async_by_ref("key", async { Ok(load.await) }).await,
            }
        })
    };
    for task in Vec::from_iter((0..200).map(spawn)) {
        assert_eq!(runtime.block_on(task).unwrap().ok(), cache.peek("key"));
    }
    assert_eq!((cache.stats().loads, cache.frequency("key")), (1, Some(200)));
}

fn the_future_holds_its_loader_once(policy: AnyPolicy) {
    async fn large<T>(output: T) -> T {
        let buffer = [0_u8; 4096];
        ready(()).await;
        std::hint::black_box(&buffer);
        output
    }

    let cache = build::<String, u64, AnyPolicy>(policy, 10, 4);
    let loader = size_of_val(&large(1_u64));
    assert!(loader >= 4096);
    let sizes = [
        size_of_val(&cache.get_or_insert_async(String::new(), large(1))),
        size_of_val(&cache.get_or_insert_async_by_ref("", large(1))),
        size_of_val(&cache.try_get_or_insert_async(String::new(), large(Outcome::Ok(1)))),
        size_of_val(&cache.try_get_or_insert_async_by_ref("", large(Outcome::Ok(1)))),
    ];
    assert!(sizes.iter().all(|&size| size <= loader + 512), "{sizes:?} for a loader of {loader} bytes");
}
