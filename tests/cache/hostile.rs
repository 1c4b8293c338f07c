//! Safe code that breaks the rules, or keeps them at the worst moment, corrupts and hangs nothing.

use std::cell::Cell;
use std::hash::{Hash, Hasher};
use std::sync::{Arc, Weak};
use std::time::Duration;

use futures::FutureExt;
use sharded_mfu::policy::AnyPolicy;
use sharded_mfu::{Clock, ShardedMfu, Update};

use crate::harness::{OVERFILL, build, with_deadline};
use crate::hashers::FixedState;
use crate::support::{SECOND, assert_panics, on_another_thread, panic_quietly};

for_every_policy!(tests:
    keys_that_lie_are_each_dropped_once,
    a_read_inside_a_read_loses_no_hit,
    a_forgotten_load_yields_to_a_write,
    a_load_may_finish_while_its_thread_unwinds,
);

thread_local! {
    static DICE: Cell<u64> = const { Cell::new(1) };
    static NOW: Cell<Duration> = const { Cell::new(Duration::ZERO) };
    /// How many more readings the clock survives.
    static READINGS: Cell<Option<usize>> = const { Cell::new(None) };
}

fn roll(sides: u64) -> u64 {
    DICE.set(DICE.get().wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1));
    (DICE.get() >> 33) % sides
}

/// A key whose hash and equality are random. The token's count shows how many are alive.
#[derive(Clone)]
struct RandomKey {
    _token: Arc<()>,
}

impl Hash for RandomKey {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        roll(6).hash(hasher);
    }
}

impl PartialEq for RandomKey {
    fn eq(&self, _: &Self) -> bool {
        roll(40) == 0
    }
}

impl Eq for RandomKey {}

fn keys_that_lie_are_each_dropped_once(policy: AnyPolicy) {
    let token = Arc::new(());
    let liar = || RandomKey { _token: Arc::clone(&token) };
    let builder = ShardedMfu::builder().policy(policy).hasher(FixedState::default());
    let cache = builder.max_entries(100).shards(2).build().unwrap();
    for _ in 0..3000 {
        match roll(6) {
            0 => drop(cache.get(&liar())),
            1 => drop(cache.remove(&liar())),
            2 => drop(cache.update(liar(), |_| Update::Put(liar()))),
            3 => drop(cache.get_or_insert_with(liar(), liar)),
            _ => drop(cache.insert(liar(), liar())),
        }
        assert_eq!(Arc::strong_count(&token), 1 + 2 * cache.len());
    }
    cache.validate();
    drop(cache);
    assert_eq!(Arc::strong_count(&token), 1);
}

fn a_read_inside_a_read_loses_no_hit(policy: AnyPolicy) {
    let cache = build(policy, 1, 1);
    cache.insert(1, 2);
    for _ in 0..OVERFILL {
        assert_eq!(cache.read(&1, |&outer| (outer, cache.get(&1))), Some((2, Some(2))));
    }
    assert_eq!(cache.stats().hits, 2 * OVERFILL);
    cache.validate();
}

fn a_forgotten_load_yields_to_a_write(policy: AnyPolicy) {
    let cache = build(policy, 10, 1);
    let mut load = Box::pin(cache.get_or_insert_async(1, std::future::pending()));
    assert_eq!(load.as_mut().now_or_never(), None);
    std::mem::forget(load);
    assert_eq!(cache.remove(&1), None);
    assert_eq!(on_another_thread(|| cache.get_or_insert_with(1, || 2)), 2);
    assert_eq!(cache.insert(1, 3), Some(2));
    cache.validate();
}

struct OnDrop<F: Fn()>(F);

impl<F: Fn()> Drop for OnDrop<F> {
    fn drop(&mut self) {
        (self.0)();
    }
}

fn a_load_may_finish_while_its_thread_unwinds(policy: AnyPolicy) {
    let cache = build(policy, 10, 1);
    assert_panics(|| {
        let _guard = OnDrop(|| _ = cache.get_or_insert_with(1, || 2));
        cache.get_or_insert_with(1, || panic_quietly())
    });
    let stats = cache.stats();
    assert_eq!((cache.peek(&1), stats.loads, stats.failed_loads), (Some(2), 1, 1));
}

struct UnreliableClock;

impl Clock for UnreliableClock {
    fn now(&self) -> Duration {
        match READINGS.take() {
            Some(0) => panic_quietly(),
            left => READINGS.set(left.map(|left| left - 1)),
        }
        NOW.get()
    }
}

#[test]
fn a_clock_that_goes_back_hangs_nothing() {
    with_deadline(|| {
        let builder = ShardedMfu::builder().max_entries(1).time_to_idle(SECOND);
        let cache = builder.clock(UnreliableClock).build().unwrap();
        cache.insert(1, 2);
        NOW.set(SECOND);
        assert_eq!(cache.get(&1), None);
        NOW.set(Duration::ZERO);
        assert_eq!((cache.get(&1), cache.peek_mfu(), cache.pop_mfu()), (None, None, None));
        cache.insert(3, 4);
        assert_eq!(cache.get(&3), Some(4));
        cache.validate();
    });
}

/// A value that inserts another when it is dropped in a panic.
#[derive(Clone)]
struct InsertsOnDrop(Weak<ShardedMfu<u64, InsertsOnDrop, FixedState>>);

impl Drop for InsertsOnDrop {
    fn drop(&mut self) {
        if let Some(cache) = self.0.upgrade().filter(|_| std::thread::panicking()) {
            cache.insert(u64::MAX, Self(Weak::new()));
        }
    }
}

#[test]
fn a_load_that_panics_holds_no_room_while_its_value_drops() {
    with_deadline(|| {
        // Some of the keys must evict from another shard, and read the clock again afterwards.
        for (key, readings) in (1..8).flat_map(|key| (0..8).map(move |readings| (key, readings))) {
            let builder = ShardedMfu::builder().max_entries(1).shards(8).time_to_live(SECOND);
            let cache = builder.hasher(FixedState::default()).clock(UnreliableClock).build().unwrap();
            let cache = Arc::new(cache);
            cache.insert(0, InsertsOnDrop(Weak::new()));
            READINGS.set(Some(readings));
            let load = || drop(cache.get_or_insert_with(key, || InsertsOnDrop(Arc::downgrade(&cache))));
            let has_panicked = std::panic::catch_unwind(load).is_err();
            assert_eq!(READINGS.take().is_none(), has_panicked);
            assert!(cache.contains_key(&if has_panicked { u64::MAX } else { key }));
            cache.validate();
        }
    });
}

#[test]
fn work_that_is_cancelled_on_another_thread_may_ask_for_its_key_as_it_is_dropped() {
    struct OnDrop<F: FnMut()>(F);
    impl<F: FnMut()> Drop for OnDrop<F> {
        fn drop(&mut self) {
            self.0();
        }
    }
    async fn hang<T>(on_drop: impl FnMut()) -> T {
        let _guard = OnDrop(on_drop);
        std::future::pending().await
    }

    with_deadline(|| {
        let cache = ShardedMfu::<u64, u64>::new(10);
        let load = || _ = cache.get_or_insert_with(0, || 7);
        let compute = || _ = cache.entry(0).compute(|_| Update::Put(7));
        let futures = [
            cache.get_or_insert_async(0, hang(load)).map(drop).boxed(),
            cache.load_many_async([0], |_| hang::<Vec<_>>(load)).map(drop).boxed(),
            cache.entry(0).compute_async(|_| hang(compute)).map(drop).boxed(),
        ];
        for mut future in futures {
            assert!((&mut future).now_or_never().is_none());
            on_another_thread(|| drop(future));
            assert_eq!(cache.remove(&0), Some(7));
        }
    });
}
