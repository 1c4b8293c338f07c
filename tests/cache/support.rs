//! A cache whose clock and removals a test can see, and ways to drive it.

use std::hash::BuildHasher;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::pin::Pin;
use std::sync::{Arc, Barrier, Mutex};
use std::task::{Context, Poll, Waker};
use std::thread;
use std::time::Duration;

use sharded_mfu::policy::{AnyPolicy, Policy};
use sharded_mfu::{Builder, DefaultHashBuilder, ManualClock, RemovalCause, ShardedCache, ShardedMfu};

pub const SECOND: Duration = Duration::from_secs(1);
pub const NANOSECOND: Duration = Duration::from_nanos(1);

pub type Cache<P = AnyPolicy, S = DefaultHashBuilder> = ShardedCache<u64, u64, P, S>;
pub type Settings<P = AnyPolicy> = Builder<u64, u64, P>;
pub type Removal = (u64, u64, RemovalCause);

/// What a cache's listener has heard.
#[derive(Clone, Default)]
pub struct Log(Arc<Mutex<Vec<Removal>>>);

impl Log {
    pub fn record(&self, removal: Removal) {
        self.0.lock().unwrap().push(removal);
    }

    pub fn len(&self) -> usize {
        self.0.lock().unwrap().len()
    }

    /// The removals since the last call, by key and then value.
    pub fn take(&self) -> Vec<Removal> {
        let mut removals = std::mem::take(&mut *self.0.lock().unwrap());
        removals.sort_by_key(|&(key, value, _)| (key, value));
        removals
    }
}

/// A cache of 8 shards and no entry limit, unless `configure` says otherwise.
pub fn observed<P: Policy, S>(
    policy: &P,
    configure: impl FnOnce(Settings<P>) -> Builder<u64, u64, P, S>,
) -> (Cache<P, S>, Log, ManualClock) {
    let (log, clock) = (Log::default(), ManualClock::new());
    let heard = log.clone();
    let settings = ShardedMfu::builder()
        .policy(policy.clone())
        .shards(8)
        .max_entries(usize::MAX)
        .clock(clock.clone())
        .eviction_listener(move |&key: &u64, &value: &u64, cause| heard.record((key, value, cause)));
    (configure(settings).build().unwrap(), log, clock)
}

/// Makes each value its own weight.
pub fn weighed<P: Policy>(settings: Settings<P>, max_weight: u64) -> Settings<P> {
    settings.max_weight(max_weight).weigher(|_, &value| value)
}

/// Inserts each key with the value 1.
pub fn fill<P: Policy>(cache: &Cache<P, impl BuildHasher>, keys: impl IntoIterator<Item = u64>) {
    keys.into_iter().for_each(|key| _ = cache.insert(key, 1));
}

/// What the listener hears when entries made by [`fill`] leave.
pub fn removals(keys: impl IntoIterator<Item = u64>, cause: RemovalCause) -> Vec<Removal> {
    keys.into_iter().map(|key| (key, 1, cause)).collect()
}

pub fn sorted<T: Ord>(items: impl IntoIterator<Item = T>) -> Vec<T> {
    let mut items = Vec::from_iter(items);
    items.sort();
    items
}

struct Deliberate;

/// Unlike `panic!`, this prints nothing.
pub fn panic_quietly() -> ! {
    resume_unwind(Box::new(Deliberate))
}

/// Checks that a [`panic_quietly`] inside `call` reaches its caller.
#[track_caller]
pub fn assert_panics<R>(call: impl FnOnce() -> R) {
    let panic = catch_unwind(AssertUnwindSafe(call)).err().expect("the panic did not reach the caller");
    assert!(panic.is::<Deliberate>(), "a different panic reached the caller");
}

pub fn on_another_thread<R: Send>(work: impl FnOnce() -> R + Send) -> R {
    thread::scope(|scope| scope.spawn(work).join().unwrap_or_else(|panic| resume_unwind(panic)))
}

/// Runs `work` on threads that start together and stay alive until all are done.
pub fn in_parallel<R: Send>(threads: u64, work: impl Fn(u64) -> R + Sync) -> Vec<R> {
    let barrier = Barrier::new(threads as usize);
    let run = |index| {
        barrier.wait();
        let outcome = catch_unwind(AssertUnwindSafe(|| work(index)));
        barrier.wait();
        outcome.unwrap_or_else(|panic| resume_unwind(panic))
    };
    thread::scope(|scope| {
        let workers: Vec<_> = (0..threads).map(|index| scope.spawn(move || run(index))).collect();
        workers.into_iter().map(|worker| worker.join().unwrap()).collect()
    })
}

pub fn poll<F: Future + ?Sized>(future: &mut Pin<Box<F>>) -> Poll<F::Output> {
    future.as_mut().poll(&mut Context::from_waker(Waker::noop()))
}

/// Polls the future once, and checks that it has to wait.
#[track_caller]
pub fn started<'a, T>(future: impl Future<Output = T> + 'a) -> Pin<Box<dyn Future<Output = T> + 'a>> {
    let mut future = Box::pin(future);
    assert!(poll(&mut future).is_pending());
    future
}

#[track_caller]
pub fn finished<T>(mut future: Pin<Box<dyn Future<Output = T> + '_>>) -> T {
    let Poll::Ready(output) = poll(&mut future) else { panic!("the future is still waiting") };
    output
}

/// Is pending once, and then gives `output`.
pub async fn after_yielding<T>(output: T) -> T {
    let mut has_yielded = false;
    std::future::poll_fn(|context| {
        context.waker().wake_by_ref();
        if std::mem::replace(&mut has_yielded, true) { Poll::Ready(()) } else { Poll::Pending }
    })
    .await;
    output
}

/// Its time moves only while every task sleeps.
pub fn paused_runtime() -> tokio::runtime::Runtime {
    tokio::runtime::Builder::new_current_thread().enable_time().start_paused(true).build().unwrap()
}
