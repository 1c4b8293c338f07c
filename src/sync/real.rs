//! The primitives of a normal build.

use std::num::NonZeroUsize;
pub use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64, Ordering};
use std::sync::{OnceLock, PoisonError};
pub use std::thread;
use std::time::Duration;

pub use crossbeam_queue::ArrayQueue;
pub use parking_lot::{Condvar, Mutex, MutexGuard};

use super::branch::Branch;

/// The hits that one ring holds. A power of two.
pub const RING_CAPACITY: usize = 256;
/// The places in a shard's common ring. They are on the gate's cache line and the next.
pub const COMMON_RING_CAPACITY: usize = 26;
/// The places on the gate's own line. A reader that takes the last of them drains the ring.
pub const COMMON_RING_BATCH: usize = 12;
/// How many more reads than its writes would cost a shard must see before it opens its lanes.
pub const READS_TO_OPEN_LANES: u16 = 1024;
/// How often a thread that found every lane number taken asks again.
pub const READS_BETWEEN_ASKING: u32 = 256;
/// The first lanes are found directly.
pub const NEAR_LANES: usize = 13;
/// The others are found through pages, so that a shard pays only for the threads that have come.
pub const LANE_PAGES: usize = 16;
pub const LANES_PER_PAGE: usize = 32;
/// Each write adds up the square of the lanes that it visited. At this sum it takes every lane off
/// the list: soon if the list is long, and seldom if it costs little.
pub const VISITS_PER_SWEEP: u16 = 4096;
/// How many rounds of [`Backoff`], about 100 ms, others at first wait for work that they would set back.
pub const FIRST_PATIENCE: u32 = 200;
/// An insert that still lacks weight after this many trips may be evicting nothing but entries of weight 0.
pub const TRIPS_BEFORE_SHORTAGE: u32 = 64;
/// The events that a recording's writer may fall behind by.
pub const EVENT_QUEUE_CAPACITY: usize = 1 << 15;
/// How often a waiter looks again before it gives up its core.
pub const SPINS: u32 = 64;
/// Long enough to outlast the drain of a full ring, which is far shorter than parking.
const MUTEX_SPINS: u32 = 512;
const YIELDS: u32 = 32;

/// Declares a thread-local that needs no lazy initialisation.
macro_rules! const_thread_local {
    ($(#[$doc:meta])* static $name:ident: $type:ty = $init:expr;) => {
        std::thread_local!($(#[$doc])* static $name: $type = const { $init });
    };
}
pub(crate) use const_thread_local;

/// Runs `action` on the process's set of lane numbers in use.
pub fn with_lanes_in_use<R>(action: impl FnOnce(&mut [bool]) -> R) -> R {
    // Not parking_lot: this runs in thread-local destructors, and should create no more of them.
    static IN_USE: std::sync::Mutex<[bool; LANE_PAGES * LANES_PER_PAGE]> =
        std::sync::Mutex::new([false; LANE_PAGES * LANES_PER_PAGE]);
    action(&mut *IN_USE.lock().unwrap_or_else(PoisonError::into_inner))
}

pub fn cores() -> usize {
    // Asking reads files under /proc and /sys, which would dominate building a small cache.
    static CORES: OnceLock<usize> = OnceLock::new();
    *CORES.get_or_init(|| thread::available_parallelism().map_or(1, NonZeroUsize::get))
}

/// Stands between a `SeqCst` write and a `SeqCst` load that must not pass it. Their orderings
/// already forbid that, but loom only understands it as a fence.
#[inline]
pub fn seq_cst_boundary() {}

/// A release store to a word that other threads are adding to.
#[inline]
pub fn store_over_additions(word: &AtomicU64, value: u64) {
    word.store(value, Ordering::Release);
}

#[inline]
pub fn reached(_: Branch) {}

#[inline]
pub fn spin() {
    std::hint::spin_loop();
}

pub fn nap(length: Duration) {
    thread::sleep(length);
}

/// Hands the mutex to the threads that are parked on it, and takes it again.
pub fn let_waiters_pass<T>(guard: &mut MutexGuard<'_, T>) {
    MutexGuard::bump(guard);
}

/// Locks the mutex, and calls `on_wait` first if another thread is in the way.
#[inline]
pub fn lock_noting_wait<T>(mutex: &Mutex<T>, on_wait: impl FnOnce()) -> MutexGuard<'_, T> {
    mutex.try_lock().unwrap_or_else(|| {
        on_wait();
        lock_contended(mutex)
    })
}

/// parking_lot yields the core after a few nanoseconds, which is sooner than most holders need.
#[cold]
fn lock_contended<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    for _ in 0..MUTEX_SPINS {
        spin();
        if let Some(guard) = mutex.try_lock() {
            return guard;
        }
    }
    mutex.lock()
}

/// Waits for a thread that sends no wake-up: spins, then yields, then sleeps up to a millisecond.
#[derive(Default)]
pub struct Backoff {
    rounds: u32,
}

impl Backoff {
    pub const FIRST: Self = Self { rounds: 0 };

    pub fn wait(&mut self) {
        match self.rounds.checked_sub(SPINS) {
            None => spin(),
            Some(yields) if yields < YIELDS => thread::yield_now(),
            Some(yields) => thread::sleep(Duration::from_micros(16 << (yields - YIELDS).min(6))),
        }
        self.rounds = self.rounds.saturating_add(1);
    }
}

/// `std`'s cell with the shape of loom's, whose pointers track the access for as long as they live.
#[repr(transparent)]
pub struct UnsafeCell<T>(std::cell::UnsafeCell<T>);

pub struct ConstPtr<T>(*const T);

pub struct MutPtr<T>(*mut T);

impl<T> UnsafeCell<T> {
    pub fn new(value: T) -> Self {
        Self(std::cell::UnsafeCell::new(value))
    }

    #[inline]
    pub fn get(&self) -> ConstPtr<T> {
        ConstPtr(self.0.get())
    }

    #[inline]
    pub fn get_mut(&self) -> MutPtr<T> {
        MutPtr(self.0.get())
    }
}

impl<T> ConstPtr<T> {
    #[inline]
    pub fn with<R>(&self, access: impl FnOnce(*const T) -> R) -> R {
        access(self.0)
    }
}

impl<T> MutPtr<T> {
    #[inline]
    pub fn with<R>(&self, access: impl FnOnce(*mut T) -> R) -> R {
        access(self.0)
    }
}
