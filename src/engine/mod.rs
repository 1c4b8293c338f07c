//! The shards as one cache: routing, the shared capacity, and eviction across shards.
//!
//! No thread ever holds two shards' locks, so there is no order among them to get wrong.

mod board;
mod budget;
mod inbox;
mod write;

use std::borrow::Borrow;
use std::sync::Arc;

use board::Board;
use budget::Budget;
use crossbeam_utils::CachePadded;
use inbox::ShardTender;
pub use inbox::{Inbox, Run};

use crate::policy::order::Order;
use crate::shard::{Counting, Drainer, Locked, MAX_TENDED_BACKLOG, Report, Shard};
use crate::slots::KeyHash;
use crate::store;

pub struct Engine<K, V, O> {
    shards: Box<[CachePadded<Shard<K, V, O>>]>,
    budget: Budget,
    board: Board,
    pub inbox: Arc<Inbox>,
}

impl<K, V, O: Order> Engine<K, V, O> {
    pub fn new(orders: impl Iterator<Item = O>, max_entries: usize) -> Self {
        let shards: Box<[_]> = orders.map(|order| CachePadded::new(Shard::new(order))).collect();
        Self {
            budget: Budget::new(max_entries),
            board: Board::new(shards.len()),
            inbox: Arc::new(Inbox::new(shards.len())),
            shards,
        }
    }

    pub fn shard_count(&self) -> usize {
        self.shards.len()
    }

    pub fn len(&self) -> usize {
        self.budget.used()
    }

    pub fn max_entries(&self) -> usize {
        self.budget.limit()
    }

    #[inline]
    pub fn read<Q, R>(
        &self,
        hash: KeyHash,
        key: &Q,
        counting: Counting,
        view: impl FnOnce(&V) -> R,
    ) -> Option<R>
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
    {
        let shard = hash.shard(self.shards.len());
        self.shards[shard].read(hash.fingerprint(), key, counting, self.tender(shard), view)
    }

    pub fn frequency<Q>(&self, hash: KeyHash, key: &Q) -> Option<u64>
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
    {
        let mut locked = self.shards[hash.shard(self.shards.len())].lock();
        locked.drain(Drainer::Caller);
        locked.with(|table, ledger| Some(ledger.frequency(table.find(hash.fingerprint(), key)?.0)))
    }

    pub fn peek_most_used<R>(&self, mut view: impl FnMut(&K, &V) -> R) -> Option<R> {
        self.in_most_used_shard(|shard| {
            self.settle(shard, Drainer::Caller).with(|table, ledger| {
                let (key, value) = table.entry(ledger.most_used()?.0);
                Some(view(key, value))
            })
        })
    }

    /// Runs `action` on the shard with the highest count, and again if that was emptied meanwhile.
    fn in_most_used_shard<R>(&self, mut action: impl FnMut(usize) -> Option<R>) -> Option<R> {
        loop {
            let highest_count = |shard| {
                let (_, count) = self.settle(shard, Drainer::Caller).ledger().most_used()?;
                Some((count, shard))
            };
            let (_, shard) = (0..self.shards.len()).filter_map(highest_count).max()?;
            if let Some(result) = action(shard) {
                return Some(result);
            }
        }
    }

    /// Applies every hit of one shard to its policy, and returns the shard still locked.
    pub fn settle(&self, shard: usize, drainer: Drainer) -> Locked<'_, K, V, O> {
        let mut locked = self.shards[shard].lock();
        locked.drain(drainer);
        locked.ledger().relink();
        self.board.publish(shard, locked.ledger().urgency());
        locked
    }

    /// The task's answer to a reader. It lets a backlog grow, since hot keys then relink less often.
    pub fn drain_on_request(&self, shard: usize) {
        let mut locked = self.shards[shard].lock();
        locked.drain(Drainer::Task);
        if locked.ledger().backlog() > MAX_TENDED_BACKLOG * 3 / 4 {
            locked.ledger().relink();
            self.board.publish(shard, locked.ledger().urgency());
        }
    }

    pub fn reports(&self) -> impl Iterator<Item = Report> {
        self.shards.iter().map(|shard| shard.lock().report())
    }

    pub fn validate(&self) {
        let mut len = 0;
        for shard in &self.shards {
            shard.lock().with(|table, ledger| {
                store::validate(table, ledger);
                len += table.len();
            });
        }
        assert_eq!(len, self.len(), "the budget and the shards disagree");
        assert!(len <= self.max_entries(), "the cache is over its limit");
    }

    #[inline]
    fn tender(&self, shard: usize) -> ShardTender<'_> {
        ShardTender { inbox: &self.inbox, shard }
    }
}
