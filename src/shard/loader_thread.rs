//! A load and its thread, so that no caller waits for a load that needs the caller's own thread.

use std::cell::Cell;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use crate::sync::{Hint, const_thread_local};

/// How a caller waits.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Waiting {
    /// It blocks its thread.
    Blocking,
    /// It yields to its executor.
    Async,
}

/// Even and not zero. Numbers repeat after two billion threads, which at worst loads a key twice.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct ThreadNumber(u32);

impl ThreadNumber {
    #[inline]
    pub fn current() -> Self {
        // Relaxed: it only has to differ.
        static LAST: AtomicU32 = AtomicU32::new(0);
        const_thread_local! {
            static NUMBER: Cell<u32> = Cell::new(0);
        }
        NUMBER.with(|number| {
            while number.get() == 0 {
                number.set(LAST.fetch_add(2, Relaxed));
            }
            Self(number.get())
        })
    }
}

/// The thread that last ran a loader, and whether it is inside the loader now. A thread acts only on
/// finding its own number here, which it stored itself.
#[derive(Default)]
pub struct LoaderThread(Hint);

const RUNNING: u32 = 1;

impl LoaderThread {
    #[inline]
    pub fn resume(&self) {
        self.0.set(ThreadNumber::current().0 | RUNNING);
    }

    #[inline]
    pub fn suspend_on(&self, thread: ThreadNumber) {
        self.0.set(thread.0);
    }

    /// Whether the loader is further up this thread's stack, or is a task that may need the thread.
    pub fn is_held_up_by(&self, waiting: Waiting) -> bool {
        let (loader_thread, here) = (self.0.get(), ThreadNumber::current().0);
        loader_thread == here | RUNNING || loader_thread == here && waiting == Waiting::Blocking
    }
}

/// What a caller that is making a value shares with its shard: the one allocation of a load.
pub struct Load<K> {
    pub key: K,
    pub loader_thread: LoaderThread,
}
