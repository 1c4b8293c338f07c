//! The threads and tasks that wait for one load. Nothing is allocated until the first of them comes.

use std::any::{Any, TypeId};
use std::collections::BTreeMap;
use std::sync::Arc;
use std::task::{Poll, Waker};
use std::time::Duration;

use super::loader_thread::{ThreadNumber, Waiting};
use crate::sync::{Condvar, Mutex};

pub type SharedError = Arc<dyn Any + Send + Sync>;

/// The type of another's error that a waiter takes as its own, if any.
pub type ErrorType = Option<fn() -> TypeId>;

/// Whether a waiter may be given the load if its leader fails.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Takeover {
    Accepts,
    /// It may be busy with other keys, whose loader may need this one. Such waiters have error types of their
    /// own.
    Declines,
}

/// How a wait ends. Each waiter gets one, from whoever took it out of its queue.
pub enum WaitResult<V> {
    Loaded(Arc<V>),
    Failed(SharedError),
    /// The leader has failed, and this waiter must load or pass the load on.
    TakeOver,
    /// The load is over and has no use for this waiter.
    Retry,
}

struct State<V> {
    result: Option<WaitResult<V>>,
    waker: Option<Waker>,
}

/// Its mutex is never held while taking another.
pub struct Waiter<V> {
    pub(super) number: u64,
    pub(super) thread: ThreadNumber,
    waiting: Waiting,
    takeover: Takeover,
    error_type: Option<TypeId>,
    state: Mutex<State<V>>,
    notified: Condvar,
}

impl<V> Waiter<V> {
    pub fn new(number: u64, waiting: Waiting, error_type: ErrorType, takeover: Takeover) -> Self {
        Self {
            number,
            thread: ThreadNumber::current(),
            waiting,
            takeover,
            error_type: error_type.map(|id| id()),
            state: Mutex::new(State { result: None, waker: None }),
            notified: Condvar::new(),
        }
    }

    /// It runs an executor's code, so no lock may be held.
    pub fn notify(&self, result: WaitResult<V>) {
        let waker = {
            let mut state = self.state.lock();
            state.result = Some(result);
            state.waker.take()
        };
        self.notified.notify_all();
        waker.into_iter().for_each(Waker::wake);
    }

    /// Blocks until the result comes, or is `Pending` once `patience` has run out.
    pub fn wait(&self, patience: Option<Duration>) -> Poll<WaitResult<V>> {
        let mut state = self.state.lock();
        match patience {
            Some(patience) if state.result.is_none() => _ = self.notified.wait_for(&mut state, patience),
            _ => {
                while state.result.is_none() {
                    self.notified.wait(&mut state);
                }
            }
        }
        state.result.take().map_or(Poll::Pending, Poll::Ready)
    }

    pub fn poll(&self, waker: &Waker) -> Poll<WaitResult<V>> {
        // Wakers are an executor's code, so they are cloned and dropped outside the lock.
        let mut waker = Some(waker.clone());
        let mut state = self.state.lock();
        std::mem::swap(&mut state.waker, &mut waker);
        state.result.take().map_or(Poll::Pending, Poll::Ready)
    }
}

type ByNumber<V> = BTreeMap<u64, Arc<Waiter<V>>>;

/// Waiters in order of arrival. Dropping it tells them to retry, so no lock may be held then.
pub struct Queue<V> {
    /// Apart by the errors that they take, so that a failure finds its waiters in one step.
    groups: BTreeMap<Option<TypeId>, ByNumber<V>>,
    blocked_threads: BTreeMap<ThreadNumber, (Option<TypeId>, u64)>,
}

impl<V> Default for Queue<V> {
    fn default() -> Self {
        Self { groups: BTreeMap::new(), blocked_threads: BTreeMap::new() }
    }
}

impl<V> Queue<V> {
    pub fn push(&mut self, waiter: &Arc<Waiter<V>>) {
        if waiter.waiting == Waiting::Blocking {
            self.blocked_threads.insert(waiter.thread, (waiter.error_type, waiter.number));
        }
        self.groups.entry(waiter.error_type).or_default().insert(waiter.number, Arc::clone(waiter));
    }

    pub fn remove(&mut self, waiter: &Waiter<V>) -> Option<Arc<Waiter<V>>> {
        self.take((waiter.error_type, waiter.number))
    }

    fn take(&mut self, (error_type, number): (Option<TypeId>, u64)) -> Option<Arc<Waiter<V>>> {
        let waiter = self.groups.get_mut(&error_type)?.remove(&number)?;
        if waiter.waiting == Waiting::Blocking {
            self.blocked_threads.remove(&waiter.thread);
        }
        Some(waiter)
    }

    /// The longest waiting, unless that is a task whose thread is blocked behind it.
    pub fn pop_successor(&mut self) -> Option<Arc<Waiter<V>>> {
        let firsts = self.groups.values().filter_map(|group| group.values().next());
        let takes_over = |waiter: &&Arc<Waiter<V>>| waiter.takeover == Takeover::Accepts;
        let first = firsts.filter(takes_over).min_by_key(|waiter| waiter.number)?;
        let blocked = self.blocked_threads.get(&first.thread);
        let blocked = blocked.and_then(|(error_type, number)| self.groups.get(error_type)?.get(number));
        let successor = Some(blocked.unwrap_or(first)).filter(takes_over)?;
        self.take((successor.error_type, successor.number))
    }

    /// Takes out those who accept this error.
    pub fn split_off(&mut self, error: &SharedError) -> Self {
        let group = self.groups.remove_entry(&Some(Any::type_id(&**error)));
        Self { groups: group.into_iter().collect(), blocked_threads: BTreeMap::new() }
    }

    fn len(&self) -> usize {
        self.groups.values().map(BTreeMap::len).sum()
    }

    pub fn notify_all(&mut self, result: impl Fn() -> WaitResult<V>) {
        for group in self.groups.values_mut() {
            while let Some((_, waiter)) = group.pop_first() {
                waiter.notify(result());
            }
        }
    }
}

impl<V> Drop for Queue<V> {
    fn drop(&mut self) {
        self.notify_all(|| WaitResult::Retry);
    }
}

/// The queues that one value is to serve. Declare it before any guard, as it must outlive those.
pub struct Waiters<V> {
    queues: Vec<Queue<V>>,
    len: usize,
}

impl<V> Default for Waiters<V> {
    fn default() -> Self {
        Self { queues: Vec::new(), len: 0 }
    }
}

impl<V> Waiters<V> {
    #[inline]
    pub(super) fn take_from(&mut self, queue: &mut Option<Box<Queue<V>>>) {
        if let Some(queue) = queue.take() {
            self.len += queue.len();
            self.queues.push(*queue);
        }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    #[inline]
    pub fn serve(mut self, value: &V)
    where
        V: Clone,
    {
        if self.len() > 0 {
            let value = Arc::new(value.clone());
            self.queues
                .iter_mut()
                .for_each(|queue| queue.notify_all(|| WaitResult::Loaded(Arc::clone(&value))));
        }
    }
}
