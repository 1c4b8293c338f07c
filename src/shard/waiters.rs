//! The threads and tasks that wait for one load. Nothing is allocated until the first of them comes.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::task::{Poll, Waker};
use std::time::Duration;

use super::runner::{ThreadNumber, Waiting};
use crate::sync::{Condvar, Mutex};

/// How a wait ends. Each waiter gets one, from whoever took it out of its queue.
pub enum Notice<V> {
    Loaded(Arc<V>),
    /// The leader has failed, and this waiter must load or pass the duty on.
    TakeOver,
    /// The load is over and has no use for this waiter.
    Retry,
}

struct State<V> {
    notice: Option<Notice<V>>,
    waker: Option<Waker>,
}

/// Its mutex is never held while taking another.
pub struct Waiter<V> {
    pub(super) number: u64,
    pub(super) thread: ThreadNumber,
    waiting: Waiting,
    state: Mutex<State<V>>,
    notified: Condvar,
}

impl<V> Waiter<V> {
    pub(super) fn new(number: u64, waiting: Waiting) -> Self {
        Self {
            number,
            thread: ThreadNumber::current(),
            waiting,
            state: Mutex::new(State { notice: None, waker: None }),
            notified: Condvar::new(),
        }
    }

    /// It runs an executor's code, so no lock may be held.
    pub(super) fn notify(&self, notice: Notice<V>) {
        let waker = {
            let mut state = self.state.lock();
            state.notice = Some(notice);
            state.waker.take()
        };
        self.notified.notify_all();
        waker.into_iter().for_each(Waker::wake);
    }

    /// Blocks until the notice comes, or is `Pending` once `patience` has run out.
    pub fn wait(&self, patience: Option<Duration>) -> Poll<Notice<V>> {
        let mut state = self.state.lock();
        match patience {
            Some(patience) if state.notice.is_none() => _ = self.notified.wait_for(&mut state, patience),
            _ => {
                while state.notice.is_none() {
                    self.notified.wait(&mut state);
                }
            }
        }
        state.notice.take().map_or(Poll::Pending, Poll::Ready)
    }

    pub fn poll(&self, waker: &Waker) -> Poll<Notice<V>> {
        // Wakers are an executor's code, so they are cloned and dropped outside the lock.
        let mut waker = Some(waker.clone());
        let mut state = self.state.lock();
        std::mem::swap(&mut state.waker, &mut waker);
        state.notice.take().map_or(Poll::Pending, Poll::Ready)
    }
}

/// Waiters in order of arrival. Dropping it tells them to retry, so no lock may be held then.
pub struct Queue<V> {
    by_number: BTreeMap<u64, Arc<Waiter<V>>>,
    blocked_threads: BTreeMap<ThreadNumber, u64>,
}

impl<V> Default for Queue<V> {
    fn default() -> Self {
        Self { by_number: BTreeMap::new(), blocked_threads: BTreeMap::new() }
    }
}

impl<V> Queue<V> {
    pub fn push(&mut self, waiter: &Arc<Waiter<V>>) {
        if waiter.waiting == Waiting::Blocking {
            self.blocked_threads.insert(waiter.thread, waiter.number);
        }
        self.by_number.insert(waiter.number, Arc::clone(waiter));
    }

    pub fn remove(&mut self, number: u64) -> Option<Arc<Waiter<V>>> {
        let waiter = self.by_number.remove(&number)?;
        if waiter.waiting == Waiting::Blocking {
            self.blocked_threads.remove(&waiter.thread);
        }
        Some(waiter)
    }

    /// The longest waiting, unless that is a task whose thread is blocked behind it.
    pub fn pop_heir(&mut self) -> Option<Arc<Waiter<V>>> {
        let (first, waiter) = self.by_number.first_key_value()?;
        self.remove(*self.blocked_threads.get(&waiter.thread).unwrap_or(first))
    }

    fn notify_all(&mut self, notice: impl Fn() -> Notice<V>) {
        while let Some((_, waiter)) = self.by_number.pop_first() {
            waiter.notify(notice());
        }
    }
}

impl<V> Drop for Queue<V> {
    fn drop(&mut self) {
        self.notify_all(|| Notice::Retry);
    }
}

/// The queues that one value is to serve. Declare it before any guard, as it must outlive those.
pub struct Waiters<V>(Vec<Queue<V>>);

impl<V> Default for Waiters<V> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<V> Waiters<V> {
    #[inline]
    pub(super) fn take_from(&mut self, queue: &mut Option<Box<Queue<V>>>) {
        if let Some(queue) = queue.take() {
            self.0.push(*queue);
        }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.0.iter().map(|queue| queue.by_number.len()).sum()
    }

    #[inline]
    pub fn serve(mut self, value: &V)
    where
        V: Clone,
    {
        if self.len() > 0 {
            let value = Arc::new(value.clone());
            self.0.iter_mut().for_each(|queue| queue.notify_all(|| Notice::Loaded(Arc::clone(&value))));
        }
    }
}
