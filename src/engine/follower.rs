//! A follower's place in a load's queue. The wait itself is in `waiting.rs`.

use std::sync::Arc;

use super::request::Miss;
use crate::policy::Order;
use crate::shard::{Load, Ticket, Waiter};

/// A place in the queue for another's load. Dropping it leaves the queue.
pub struct Follower<'a, K, V, O: Order> {
    pub(super) miss: Miss<'a, K, V, O>,
    pub(super) ticket: Ticket,
    /// How many loads of the key were running when this caller came.
    pub(super) loads: u32,
    pub(super) waiter: Arc<Waiter<V>>,
    /// `None` once the wait is over.
    pub(super) load: Option<Arc<Load<K>>>,
}

impl<'a, K: Eq, V: Clone, O: Order> Follower<'a, K, V, O> {
    pub(super) fn new(
        miss: Miss<'a, K, V, O>,
        ticket: Ticket,
        loads: u32,
        waiter: Arc<Waiter<V>>,
        load: Arc<Load<K>>,
    ) -> Self {
        Self { miss, ticket, loads, waiter, load: Some(load) }
    }
}

impl<K, V, O: Order> Drop for Follower<'_, K, V, O> {
    fn drop(&mut self) {
        if self.load.is_some() {
            let mut locked = self.miss.lock();
            let claims = locked.claims();
            claims.dequeue(self.ticket, &self.waiter);
            let handover =
                claims.is_successor(self.ticket, &self.waiter).then(|| claims.give_up(self.ticket, None));
            drop((locked, handover));
        }
    }
}
