//! How a follower's wait ends, and what it does then.

use std::sync::Arc;
use std::task::{Poll, Waker};
use std::time::Duration;

use super::follower::Follower;
use super::leader::Leader;
use super::load::Role;
use crate::policy::Order;
use crate::shard::{Load, WaitResult};
use crate::store::after_dropping;

/// Each further loader of one key is waited for this many times as long as the last.
const PATIENCE_GROWTH: u32 = 4;

impl<'a, K: Eq, V: Clone, O: Order> Follower<'a, K, V, O> {
    /// Blocks until the role changes, or a limited `patience` runs out.
    #[cold]
    pub fn wait(mut self, patience: Option<Duration>) -> Role<'a, K, V, O> {
        let mut patience = patience.map(|patience| self.scaled_patience(patience));
        loop {
            if let Poll::Ready(result) = self.waiter.wait(patience.take()) {
                return self.role_after(result);
            }
            match self.stop_waiting() {
                Ok(role) => return role,
                Err(follower) => self = follower,
            }
        }
    }

    pub fn scaled_patience(&self, patience: Duration) -> Duration {
        patience.saturating_mul(PATIENCE_GROWTH.saturating_pow(self.loads - 1))
    }

    /// Loads for itself, unless another has begun to. Gives the follower back if its result is on the way.
    pub fn stop_waiting(mut self) -> Result<Role<'a, K, V, O>, Self> {
        if !self.miss.lock().claims().dequeue(self.ticket, &self.waiter) {
            return Err(self);
        }
        let load = self.end_wait();
        Ok(self.miss.join(load, self.loads))
    }

    /// Gives the follower back until its role changes.
    pub fn poll(self, waker: &Waker) -> Result<Role<'a, K, V, O>, Self> {
        match self.waiter.poll(waker) {
            Poll::Ready(result) => Ok(self.role_after(result)),
            Poll::Pending => Err(self),
        }
    }

    fn role_after(mut self, result: WaitResult<V>) -> Role<'a, K, V, O> {
        match result {
            WaitResult::Loaded(shared) => {
                let (load, value) = (self.end_wait(), V::clone(&shared));
                Role::Served(after_dropping((load, shared, self), value))
            }
            WaitResult::Failed(error) => Role::Failed(after_dropping((self.end_wait(), self), error)),
            WaitResult::Retry => {
                let load = self.end_wait();
                self.miss.join(load, 0)
            }
            WaitResult::TakeOver => self.take_over(),
        }
    }

    /// Until the wait ends, dropping the follower passes the load on.
    fn take_over(mut self) -> Role<'a, K, V, O> {
        let (miss, load) = (self.miss, Arc::clone(self.load.as_ref().expect("the wait is not over")));
        load.loader_thread.resume();
        let failed = miss.lock().claims().take_over(self.ticket, &load);
        if failed.is_none() {
            drop(self);
            return miss.join(load, 0);
        }
        drop((failed, load));
        Role::Lead(Leader::new(miss, self.ticket, self.end_wait()))
    }

    fn end_wait(&mut self) -> Arc<Load<K>> {
        self.load.take().expect("a wait ends once")
    }
}
