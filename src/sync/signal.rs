//! A message for one thread or task that waits.

use std::task::{Poll, Waker};
use std::time::Duration;

use super::primitives::{Condvar, Mutex};

/// Its mutex is never held while taking another.
pub struct Signal<T> {
    state: Mutex<(Option<T>, Option<Waker>)>,
    sent: Condvar,
}

impl<T> Default for Signal<T> {
    fn default() -> Self {
        Self { state: Mutex::new((None, None)), sent: Condvar::new() }
    }
}

impl<T> Signal<T> {
    /// It runs an executor's code, so no lock may be held.
    pub fn send(&self, message: T) {
        let (_unread, waker) = std::mem::replace(&mut *self.state.lock(), (Some(message), None));
        self.sent.notify_all();
        waker.into_iter().for_each(Waker::wake);
    }

    /// Blocks until the message comes, or is `Pending` once `patience` has run out.
    pub fn wait(&self, patience: Option<Duration>) -> Poll<T> {
        let mut state = self.state.lock();
        match patience {
            Some(patience) if state.0.is_none() => _ = self.sent.wait_for(&mut state, patience),
            _ => {
                while state.0.is_none() {
                    self.sent.wait(&mut state);
                }
            }
        }
        state.0.take().map_or(Poll::Pending, Poll::Ready)
    }

    pub fn poll(&self, waker: &Waker) -> Poll<T> {
        // Wakers are an executor's code, so they are cloned and dropped outside the lock.
        let waiting = (None, Some(waker.clone()));
        let (message, _old_waker) = std::mem::replace(&mut *self.state.lock(), waiting);
        message.map_or(Poll::Pending, Poll::Ready)
    }
}
