//! The smallest cases of faults that the soak has found.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};

use futures::FutureExt;
use futures::channel::oneshot;
use futures::executor::block_on;
use sharded_mfu::ShardedMfu;

type Cache = ShardedMfu<Fragile, Arc<()>>;
type Load = fn(&Cache, Fragile, Fragile);

/// Panics when dropped, if armed. All are equal.
#[derive(Clone)]
enum Fragile {
    Armed,
    Safe,
}

impl Drop for Fragile {
    fn drop(&mut self) {
        if matches!(self, Self::Armed) {
            resume_unwind(Box::new(()));
        }
    }
}

impl PartialEq for Fragile {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl Eq for Fragile {}

impl std::hash::Hash for Fragile {
    fn hash<H: std::hash::Hasher>(&self, _: &mut H) {}
}

fn unused<T>(_captured: Fragile) -> T {
    unreachable!("the key is present")
}

macro_rules! loads {
    ($($call:expr),+ $(,)?) => { [$((stringify!($call), $call as Load)),+] };
}

#[test]
fn a_hit_is_not_leaked_when_a_destructor_panics() {
    let loads = loads![
        |c, k, f| drop(c.get_or_insert_with(k, || unused(f))),
        |c, k, f| drop(c.get_or_insert_with_by_ref(&k, || unused(f))),
        |c, k, f| drop(c.scan().get_or_insert_with(k, || unused(f))),
        |c, k, f| drop(block_on(c.get_or_insert_async(k, async { unused(f) }))),
        |c, k, f| drop(block_on(c.get_or_insert_async_by_ref(&k, async { unused(f) }))),
        |c, k, f| drop(block_on(c.scan().get_or_insert_async(k, async { unused(f) }))),
        |c, k, f| drop(block_on(c.try_get_or_insert_async::<()>(k, async { unused(f) }))),
        |c, k, f| drop(block_on(c.try_get_or_insert_async_by_ref::<_, ()>(&k, async { unused(f) }))),
        |c, k, f| drop(block_on(c.scan().try_get_or_insert_async::<()>(k, async { unused(f) }))),
    ];
    let mut leaks = Vec::new();
    for (call, load) in loads {
        let cases = [("key", Fragile::Armed, Fragile::Safe), ("loader", Fragile::Safe, Fragile::Armed)];
        for (culprit, key, captured) in cases {
            let (cache, value) = (Cache::new(1), Arc::new(()));
            cache.insert(Fragile::Safe, Arc::clone(&value));
            assert!(catch_unwind(|| load(&cache, key, captured)).is_err());
            drop(cache);
            if Arc::strong_count(&value) > 1 {
                leaks.push(format!("the {culprit} in {call}"));
            }
        }
    }
    assert!(leaks.is_empty(), "{leaks:#?}");
}

/// Makes one task wait for another's load of `value`, and then finishes both with `finish`.
fn share_a_load<V: Clone>(value: V, finish: impl FnOnce(Poller, Poller)) -> ShardedMfu<u8, V> {
    let cache = ShardedMfu::new(1);
    {
        let (send, receive) = oneshot::channel();
        let mut leader = Box::pin(cache.get_or_insert_async(0, receive.map(Result::unwrap)).map(drop));
        let mut waiter = Box::pin(cache.get_or_insert_async(0, async { unreachable!() }).map(drop));
        assert!(leader.as_mut().now_or_never().is_none() && waiter.as_mut().now_or_never().is_none());
        assert!(send.send(value).is_ok());
        finish(&mut || leader.as_mut().now_or_never(), &mut || waiter.as_mut().now_or_never());
    }
    cache
}

type Poller<'a> = &'a mut dyn FnMut() -> Option<()>;

#[test]
fn a_waiter_leaks_nothing_when_the_shared_copy_panics_as_it_drops() {
    #[derive(Clone)]
    struct Mine(Arc<AtomicBool>);

    impl Drop for Mine {
        fn drop(&mut self) {
            if self.0.swap(false, Relaxed) {
                resume_unwind(Box::new(()));
            }
        }
    }

    let is_armed = Arc::new(AtomicBool::new(false));
    drop(share_a_load(Mine(Arc::clone(&is_armed)), |leader, waiter| {
        assert!(leader().is_some());
        is_armed.store(true, Relaxed);
        assert!(catch_unwind(AssertUnwindSafe(waiter)).is_err());
    }));
    assert_eq!(Arc::strong_count(&is_armed), 1);
}

#[test]
fn a_load_is_counted_once_when_the_clone_for_its_waiters_panics() {
    struct ClonesOnce(AtomicU32);

    impl Clone for ClonesOnce {
        fn clone(&self) -> Self {
            if self.0.fetch_add(1, Relaxed) > 0 {
                resume_unwind(Box::new(()));
            }
            Self(0.into())
        }
    }

    let cache = share_a_load(ClonesOnce(0.into()), |leader, _| {
        assert!(catch_unwind(AssertUnwindSafe(leader)).is_err());
    });
    let stats = cache.stats();
    assert_eq!(stats.loads + stats.failed_loads, 1);
}
