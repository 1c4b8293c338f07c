//! Which types and futures are `Send` and `Sync`, given what their keys, values and hashers are.

use std::cell::Cell;
use std::future::{pending, ready};
use std::hash::{BuildHasher, DefaultHasher};
use std::marker::PhantomData;
use std::rc::Rc;
use std::sync::MutexGuard;

use sharded_mfu::policy::{AnyPolicy, Mfu, Policy};
use sharded_mfu::{Builder, Iter, LocalCache, Maintenance, Scan, ShardedCache, ShardedMfu};

// Each can be a key or a value, and is named for its auto traits.
type Both = PhantomData<u8>;
type SendOnly = PhantomData<Cell<u8>>;
type SyncOnly = PhantomData<MutexGuard<'static, u8>>;
type Neither = PhantomData<Rc<u8>>;

/// A hasher with the auto traits of `T`.
#[derive(Default)]
struct Hashing<T>(T);

impl<T> BuildHasher for Hashing<T> {
    type Hasher = DefaultHasher;

    fn build_hasher(&self) -> DefaultHasher {
        DefaultHasher::new()
    }
}

/// An inherent method wins over one of [`Fallback`], but only where its bound holds.
struct Probe<T>(PhantomData<T>);

impl<T> Probe<T> {
    fn of(_: T) -> Self {
        Self(PhantomData)
    }
}

impl<T: Send> Probe<T> {
    fn is_send(&self) -> bool {
        true
    }
}

impl<T: Sync> Probe<T> {
    fn is_sync(&self) -> bool {
        true
    }
}

trait Fallback {
    fn is_send(&self) -> bool {
        false
    }

    fn is_sync(&self) -> bool {
        false
    }
}

impl<T> Fallback for Probe<T> {}

const BOTH: (bool, bool) = (true, true);
const SEND_ONLY: (bool, bool) = (true, false);
const SYNC_ONLY: (bool, bool) = (false, true);
const NEITHER: (bool, bool) = (false, false);

macro_rules! auto_traits {
    ($type:ty) => {{
        let probe = Probe::<$type>(PhantomData);
        (probe.is_send(), probe.is_sync())
    }};
}

/// The auto traits of `$type` with `Both`, `SendOnly`, `SyncOnly` and `Neither` in the place of `T`.
macro_rules! as_t_varies {
    ($type:ty) => {
        as_t_varies!($type; Both, SendOnly, SyncOnly, Neither)
    };
    ($type:ty; $($part:ty),+) => {
        [$({
            type T = $part;
            auto_traits!($type)
        }),+]
    };
}

const FOLLOWS: [(bool, bool); 4] = [BOTH, SEND_ONLY, SYNC_ONLY, NEITHER];
const NEEDS_BOTH: [(bool, bool); 4] = [BOTH, NEITHER, NEITHER, NEITHER];

#[test]
fn the_probe_tells_all_four_cases_apart() {
    assert_eq!(as_t_varies!(T), FOLLOWS);
}

/// Threads read an entry together, and any of them may drop it. The maintenance task shares the
/// entries too, so even moving the cache needs them to be `Sync`.
#[test]
fn a_sharded_cache_crosses_threads_only_if_its_entries_are_send_and_sync() {
    assert_eq!(as_t_varies!(ShardedCache<T, Both>), NEEDS_BOTH);
    assert_eq!(as_t_varies!(ShardedCache<Both, T>), NEEDS_BOTH);
    assert_eq!(as_t_varies!(ShardedCache<Both, Both, Mfu, Hashing<T>>), FOLLOWS);
}

#[test]
fn a_local_cache_follows_its_parts() {
    assert_eq!(as_t_varies!(LocalCache<T, Both>), FOLLOWS);
    assert_eq!(as_t_varies!(LocalCache<Both, T>), FOLLOWS);
    assert_eq!(as_t_varies!(LocalCache<Both, Both, Mfu, Hashing<T>>), FOLLOWS);
}

#[test]
fn an_iterator_crosses_threads_only_if_the_entries_are_send_and_sync() {
    assert_eq!(as_t_varies!(Iter<'static, T, Both>), NEEDS_BOTH);
    assert_eq!(as_t_varies!(Iter<'static, Both, T>), NEEDS_BOTH);
}

#[test]
fn a_scan_crosses_threads_as_a_reference_to_its_cache_does() {
    assert_eq!(as_t_varies!(Scan<'static, T, Both>), NEEDS_BOTH);
    assert_eq!(as_t_varies!(Scan<'static, Both, T>), NEEDS_BOTH);
    assert_eq!(as_t_varies!(Scan<'static, Both, Both, Mfu, Hashing<T>>), [BOTH, NEITHER, BOTH, NEITHER]);
}

#[test]
fn no_policy_takes_an_auto_trait_away() {
    fn under<P: Policy>() -> [(bool, bool); 5] {
        [
            auto_traits!(ShardedCache<Both, Both, P>),
            auto_traits!(LocalCache<Both, Both, P>),
            auto_traits!(Iter<'static, Both, Both, P>),
            auto_traits!(Scan<'static, Both, Both, P>),
            auto_traits!(Builder<Both, Both, P>),
        ]
    }
    // The probe sees only the bound on `P`, so one policy stands for all.
    assert_eq!(under::<AnyPolicy>(), [BOTH; 5]);
}

#[test]
fn the_maintenance_handle_crosses_threads() {
    assert_eq!(auto_traits!(Maintenance), BOTH);
}

/// Whether each of the six loader futures is `Send`, when its loader holds a `$held`.
macro_rules! futures_are_send {
    ($key:ty, $value:ty, $hasher:ty, $held:ty) => {{
        let builder = ShardedMfu::<$key, $value>::builder().max_entries(1);
        let cache = builder.hasher(Hashing::<$hasher>::default()).build().unwrap();
        let key = <$key>::default();
        let load = || holding::<$held, $value>();
        let try_load = || holding::<$held, Result<$value, ()>>();
        [
            Probe::of(cache.get_or_insert_async(key, load())).is_send(),
            Probe::of(cache.try_get_or_insert_async(key, try_load())).is_send(),
            Probe::of(cache.get_or_insert_async_by_ref(&key, load())).is_send(),
            Probe::of(cache.try_get_or_insert_async_by_ref(&key, try_load())).is_send(),
            Probe::of(cache.scan().get_or_insert_async(key, load())).is_send(),
            Probe::of(cache.scan().try_get_or_insert_async(key, try_load())).is_send(),
        ]
    }};
}

/// A loader with the auto traits of `T`, whatever its output.
async fn holding<T: Default, Output>() -> Output {
    let _held = T::default();
    pending().await
}

#[test]
fn loader_futures_are_send_only_if_the_cache_is_sync() {
    assert_eq!(futures_are_send!(Both, Both, Both, Both), [true; 6]);
    assert_eq!(futures_are_send!(Both, Both, SyncOnly, Both), [true; 6]);

    assert_eq!(futures_are_send!(SendOnly, Both, Both, Both), [false; 6]);
    assert_eq!(futures_are_send!(SyncOnly, Both, Both, Both), [false; 6]);
    assert_eq!(futures_are_send!(Both, SendOnly, Both, Both), [false; 6]);
    assert_eq!(futures_are_send!(Both, SyncOnly, Both, Both), [false; 6]);
    assert_eq!(futures_are_send!(Both, Both, SendOnly, Both), [false; 6]);
}

#[test]
fn loader_futures_need_a_loader_that_is_send_but_not_sync() {
    assert_eq!(futures_are_send!(Both, Both, Both, SendOnly), [true; 6]);
    assert_eq!(futures_are_send!(Both, Both, Both, SyncOnly), [false; 6]);
}

/// An error goes to the loader's own caller only.
#[test]
fn a_loader_error_need_not_be_sync() {
    let cache = ShardedMfu::<u8, u8>::new(1);
    assert!(Probe::of(cache.try_get_or_insert_async(1, ready(Err(Cell::new(0))))).is_send());
}
