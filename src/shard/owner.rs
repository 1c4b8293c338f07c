//! Who is at work on a key, so that no caller waits for work that needs the caller's own thread.

use std::cell::Cell;
use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;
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

/// What a caller shares with its shard. The caller's copy is the last, so no key is dropped under the lock.
pub struct Owner<K> {
    /// `None` for a restore, and while the allocation waits for its next use.
    pub(super) key: Option<K>,
    /// The caller's number in the queue, if it has had to wait.
    pub(super) arrival: u64,
    /// The thread that last ran the work, and whether it is inside it now. A thread acts only on finding its
    /// own number here.
    thread: Hint,
}

const RUNNING: u32 = 1;

impl<K> Owner<K> {
    pub(super) fn new(key: Option<K>, arrival: u64) -> Self {
        Self { key, arrival, thread: Hint::default() }
    }

    #[inline]
    pub fn key(&self) -> &K {
        self.key.as_ref().expect("the claim is on one key")
    }

    #[inline]
    pub fn resume(&self) {
        self.thread.set(ThreadNumber::current().0 | RUNNING);
    }

    #[inline]
    pub fn suspend(&self) {
        self.thread.set(ThreadNumber::current().0);
    }

    pub fn note(&self, activity: Activity) {
        if activity == Activity::Running { self.resume() } else { self.suspend() }
    }

    /// Whether the work is further up this thread's stack, or is a task that may need the thread.
    pub(super) fn is_held_up_by(&self, waiting: Waiting) -> bool {
        let (thread, here) = (self.thread.get(), ThreadNumber::current().0);
        thread == here | RUNNING || thread == here && waiting == Waiting::Blocking
    }

    /// The shard must have let go of its copy.
    #[inline]
    pub fn take_key(owner: &mut Arc<Self>) -> K {
        Arc::get_mut(owner).and_then(|owner| owner.key.take()).expect("the claim has ended")
    }
}

/// Whether async work is on this thread's stack.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Activity {
    Running,
    Suspended,
}

/// Polls `work`, and tells `note` when it runs. A cancelled future's `Drop` runs too, on whichever thread.
pub fn drive<F: Future>(
    mut work: Pin<&mut F>,
    note: impl FnMut(Activity),
) -> impl Future<Output = F::Output> {
    struct RunningOnDrop<N: FnMut(Activity)>(N);
    impl<N: FnMut(Activity)> Drop for RunningOnDrop<N> {
        fn drop(&mut self) {
            self.0(Activity::Running);
        }
    }

    let mut note = RunningOnDrop(note);
    poll_fn(move |context| {
        note.0(Activity::Running);
        let polled = work.as_mut().poll(context);
        if polled.is_pending() {
            note.0(Activity::Suspended);
        }
        polled
    })
}
