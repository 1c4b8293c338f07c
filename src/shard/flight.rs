//! One load under way, and the threads and tasks that wait for it.

use std::pin::Pin;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use crate::sync::{Condvar, Mutex, thread};

/// How a caller waits.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Waiting {
    /// It blocks its thread.
    Blocking,
    /// It yields to its executor.
    Async,
}

struct State<V> {
    has_landed: bool,
    /// `None` after landing means that the load failed.
    value: Option<V>,
    wakers: Vec<Option<Waker>>,
    /// Places in `wakers` left by tasks that gave up.
    vacant: Vec<usize>,
}

/// Its mutex is never held while taking another.
pub struct Flight<V> {
    leader: (thread::ThreadId, Waiting),
    state: Mutex<State<V>>,
    landed: Condvar,
}

impl<V> Flight<V> {
    pub fn new(leader: Waiting) -> Self {
        Self {
            leader: (thread::current().id(), leader),
            state: Mutex::new(State {
                has_landed: false,
                value: None,
                wakers: Vec::new(),
                vacant: Vec::new(),
            }),
            landed: Condvar::new(),
        }
    }

    /// Whether the leader may need this very thread to finish, so that waiting would deadlock.
    pub fn is_held_up_by(&self, waiter: Waiting) -> bool {
        let (thread, leader) = self.leader;
        (leader, waiter) != (Waiting::Async, Waiting::Async) && thread == thread::current().id()
    }

    /// Wakes everyone. The leader calls it once.
    pub fn land(&self, value: Option<V>) {
        let wakers = {
            let mut state = self.state.lock();
            (state.has_landed, state.value) = (true, value);
            std::mem::take(&mut state.wakers)
        };
        self.landed.notify_all();
        wakers.into_iter().flatten().for_each(Waker::wake);
    }

    /// Blocks until the flight lands, or is `Pending` once `patience` has run out.
    pub fn wait(&self, patience: Option<Duration>) -> Poll<Option<V>>
    where
        V: Clone,
    {
        let mut state = self.state.lock();
        while !state.has_landed {
            let Some(patience) = patience else {
                self.landed.wait(&mut state);
                continue;
            };
            self.landed.wait_for(&mut state, patience);
            if !state.has_landed {
                return Poll::Pending;
            }
        }
        Poll::Ready(state.value.clone())
    }

    pub fn landing(&self) -> Landing<'_, V> {
        Landing { flight: self, place: None }
    }
}

/// A task's wait for a flight.
pub struct Landing<'a, V> {
    flight: &'a Flight<V>,
    place: Option<usize>,
}

impl<V: Clone> Future for Landing<'_, V> {
    type Output = Option<V>;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<V>> {
        // Wakers are an executor's code, so they are cloned and dropped outside the lock.
        let mut waker = Some(context.waker().clone());
        let mut state = self.flight.state.lock();
        if state.has_landed {
            return Poll::Ready(state.value.clone());
        }
        let place = self.place.or_else(|| state.vacant.pop()).unwrap_or_else(|| {
            state.wakers.push(None);
            state.wakers.len() - 1
        });
        self.place = Some(place);
        std::mem::swap(&mut state.wakers[place], &mut waker);
        Poll::Pending
    }
}

impl<V> Drop for Landing<'_, V> {
    fn drop(&mut self) {
        let _waker = self.place.and_then(|place| {
            let mut state = self.flight.state.lock();
            state.vacant.push(place);
            state.wakers.get_mut(place)?.take()
        });
    }
}
