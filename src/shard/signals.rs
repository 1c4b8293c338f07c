//! How readers ask the maintenance task for a drain, and how the task is told to stop.

use std::task::Waker;
use std::time::Duration;

use crate::sync::Ordering::{AcqRel, Relaxed};
use crate::sync::{ArrayQueue, AtomicBool, Condvar, Mutex, MutexGuard};

/// Names one run of the task, so that an old handle cannot stop a newer one.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct TaskId(u64);

#[derive(Default)]
struct State {
    current: Option<TaskId>,
    tasks_begun: u64,
    has_requests: bool,
    /// Set while the task is an async one that sleeps.
    waker: Option<Waker>,
}

pub struct TaskSignals {
    /// Mirrors `State::current` for readers. Relaxed: if it is stale, callers drain for themselves.
    is_running: AtomicBool,
    /// Shards that want a drain. Each is in it once at most, so it is never full.
    requests: ArrayQueue<usize>,
    is_queued: Box<[AtomicBool]>,
    state: Mutex<State>,
    changed: Condvar,
}

impl TaskSignals {
    pub fn new(shards: usize) -> Self {
        Self {
            is_running: AtomicBool::new(false),
            requests: ArrayQueue::new(shards),
            is_queued: (0..shards).map(|_| AtomicBool::new(false)).collect(),
            state: Mutex::new(State::default()),
            changed: Condvar::new(),
        }
    }

    /// `None` if a task is running already.
    pub fn begin(&self) -> Option<TaskId> {
        let mut state = self.state.lock();
        if state.current.is_some() {
            return None;
        }
        state.tasks_begun += 1;
        state.current = Some(TaskId(state.tasks_begun));
        // An earlier task may have left requests behind.
        state.has_requests = true;
        self.is_running.store(true, Relaxed);
        state.current
    }

    /// Stops that task, or with `None` whichever is running.
    pub fn stop(&self, task_id: Option<TaskId>) {
        let mut state = self.state.lock();
        if task_id.is_none() || task_id == state.current {
            state.current = None;
            self.is_running.store(false, Relaxed);
            self.wake(state);
        }
    }

    pub fn has_finished(&self, task_id: TaskId) -> bool {
        self.state.lock().current != Some(task_id)
    }

    /// Sleeps until there is work or the task is stopped, for `timeout` at most.
    pub fn wait(&self, task_id: TaskId, timeout: Duration) {
        let mut state = self.state.lock();
        if state.current == Some(task_id) && !state.has_requests {
            self.changed.wait_for(&mut state, timeout);
        }
        if state.current == Some(task_id) {
            state.has_requests = false;
        }
    }

    /// [`wait`](Self::wait) for an async task, which keeps its own time.
    #[cfg(feature = "tokio")]
    pub fn poll(&self, task_id: TaskId, waker: &Waker) -> std::task::Poll<()> {
        let mut waker = Some(waker.clone());
        let mut state = self.state.lock();
        if state.current != Some(task_id) || std::mem::take(&mut state.has_requests) {
            return std::task::Poll::Ready(());
        }
        std::mem::swap(&mut state.waker, &mut waker);
        std::task::Poll::Pending
    }

    pub fn next_request(&self) -> Option<usize> {
        let shard = self.requests.pop()?;
        // Acquires the hits of readers that found the shard queued; releases its place in the queue.
        self.is_queued[shard].swap(false, AcqRel);
        Some(shard)
    }

    pub(super) fn is_running(&self) -> bool {
        self.is_running.load(Relaxed)
    }

    pub(super) fn request(&self, shard: usize) {
        // AcqRel: pairs with `next_request`.
        if self.is_running() && !self.is_queued[shard].swap(true, AcqRel) {
            let queued = self.requests.push(shard);
            debug_assert!(queued.is_ok());
            let mut state = self.state.lock();
            state.has_requests = true;
            self.wake(state);
        }
    }

    fn wake(&self, mut state: MutexGuard<'_, State>) {
        let waker = state.waker.take();
        drop(state);
        self.changed.notify_all();
        waker.into_iter().for_each(Waker::wake);
    }
}
