//! loom's stand-ins for the primitives, and sizes small enough for a model to reach every branch.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::ops::{Deref, DerefMut};
use std::sync::Arc;
use std::time::Duration;

pub(crate) use loom::cell::{ConstPtr, MutPtr, UnsafeCell};
pub(crate) use loom::sync::atomic::{AtomicBool, AtomicU32, AtomicU64, Ordering};
pub(crate) use loom::thread;

pub use super::branch::Branch;

/// The hits that one ring holds in a model.
pub const RING_CAPACITY: usize = 2;
pub(crate) const NEAR_LANES: usize = 1;
pub(crate) const LANE_PAGES: usize = 1;
pub(crate) const LANES_PER_PAGE: usize = 2;
/// The places in the common ring of a model.
pub const COMMON_RING_CAPACITY: usize = 3;
pub(crate) const COMMON_RING_BATCH: usize = 2;
/// The reads after which a model's shard opens its lanes, if it is not written.
pub const READS_TO_OPEN_LANES: u16 = 8;
pub(crate) const READS_BETWEEN_ASKING: u32 = 1;
pub(crate) const VISITS_PER_SWEEP: u16 = 2;
pub(crate) const FIRST_PATIENCE: u32 = 1;
pub(crate) const TRIPS_BEFORE_SHORTAGE: u32 = 1;
pub(crate) const EVENT_QUEUE_CAPACITY: usize = 2;
pub(crate) const SPINS: u32 = 1;

macro_rules! const_thread_local {
    ($(#[$doc:meta])* static $name:ident: $type:ty = $init:expr;) => {
        loom::thread_local!($(#[$doc])* static $name: $type = $init);
    };
}
pub(crate) use const_thread_local;

std::thread_local! {
    // loom runs all of a model's threads on the test's own thread, so these are the model's globals.
    static REACHED: RefCell<Vec<Branch>> = const { RefCell::new(Vec::new()) };
    static LANES_IN_USE: RefCell<Option<Arc<Mutex<Vec<bool>>>>> = const { RefCell::new(None) };
}

/// Starts an execution in which `lanes` threads at most, up to 2, have a lane at once.
pub fn start_execution(lanes: usize) {
    assert!(lanes <= LANE_PAGES * LANES_PER_PAGE);
    LANES_IN_USE.set(Some(Arc::new(Mutex::new(vec![false; lanes]))));
}

/// The rare branches that any execution has taken since the last call.
pub fn take_reached() -> Vec<Branch> {
    REACHED.take()
}

pub(crate) fn reached(branch: Branch) {
    REACHED.with_borrow_mut(|reached| {
        if !reached.contains(&branch) {
            reached.push(branch);
        }
    });
}

pub(crate) fn with_lanes_in_use<R>(action: impl FnOnce(&mut [bool]) -> R) -> R {
    let lanes = LANES_IN_USE.with_borrow(Clone::clone).expect("call `start_execution` first");
    action(&mut lanes.lock())
}

pub(crate) fn cores() -> usize {
    1
}

pub(crate) fn seq_cst_boundary() {
    loom::sync::atomic::fence(Ordering::SeqCst);
}

/// loom would let an addition that read the old value land after a plain store, which cannot happen.
pub(crate) fn store_over_additions(word: &AtomicU64, value: u64) {
    word.swap(value, Ordering::Release);
}

pub(crate) fn spin() {
    thread::yield_now();
}

/// loom tries every delay anyway.
pub(crate) fn nap(_: Duration) {}

#[derive(Default)]
pub(crate) struct Backoff {}

impl Backoff {
    pub const FIRST: Self = Self {};

    pub fn wait(&mut self) {
        spin();
    }
}

pub(crate) struct Mutex<T>(loom::sync::Mutex<T>);

/// `None` only while a [`Condvar`] waits with it.
pub(crate) struct MutexGuard<'a, T>(Option<loom::sync::MutexGuard<'a, T>>);

impl<T> Mutex<T> {
    pub fn new(value: T) -> Self {
        Self(loom::sync::Mutex::new(value))
    }

    pub fn lock(&self) -> MutexGuard<'_, T> {
        MutexGuard(Some(self.0.lock().unwrap()))
    }

    /// Always succeeds, as loom's `try_lock` can hide interleavings.
    pub fn try_lock(&self) -> Option<MutexGuard<'_, T>> {
        Some(self.lock())
    }
}

impl<T> Deref for MutexGuard<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        self.0.as_ref().unwrap()
    }
}

impl<T> DerefMut for MutexGuard<'_, T> {
    fn deref_mut(&mut self) -> &mut T {
        self.0.as_mut().unwrap()
    }
}

/// loom's `try_lock` can hide interleavings, so waits are not counted in a model.
pub(crate) fn lock_noting_wait<T>(mutex: &Mutex<T>, _: impl FnOnce()) -> MutexGuard<'_, T> {
    mutex.lock()
}

/// loom tries every order of locking anyway.
pub(crate) fn let_waiters_pass<T>(_: &mut MutexGuard<'_, T>) {}

pub(crate) struct Condvar(loom::sync::Condvar);

/// Stands in for the result of a timed wait.
pub struct NeverTimedOut;

impl Condvar {
    pub fn new() -> Self {
        Self(loom::sync::Condvar::new())
    }

    /// Never times out, so a lost wake-up shows as a deadlock.
    pub fn wait_for<T>(&self, guard: &mut MutexGuard<'_, T>, _: Duration) -> NeverTimedOut {
        self.wait(guard);
        NeverTimedOut
    }

    pub fn wait<T>(&self, guard: &mut MutexGuard<'_, T>) {
        guard.0 = Some(self.0.wait(guard.0.take().unwrap()).unwrap());
    }

    pub fn notify_all(&self) {
        self.0.notify_all();
    }
}

/// A bounded queue with crossbeam's interface.
pub(crate) struct ArrayQueue<T> {
    items: Mutex<VecDeque<T>>,
    capacity: usize,
}

impl<T> ArrayQueue<T> {
    pub fn new(capacity: usize) -> Self {
        Self { items: Mutex::new(VecDeque::new()), capacity }
    }

    pub fn push(&self, item: T) -> Result<(), T> {
        let mut items = self.items.lock();
        if items.len() == self.capacity {
            return Err(item);
        }
        items.push_back(item);
        Ok(())
    }

    pub fn pop(&self) -> Option<T> {
        self.items.lock().pop_front()
    }
}
