//! The calls that change what the cache holds.
//!
//! Whatever leaves is kept in a variable that outlives the lock and the credit. Its `Drop` may call
//! the cache, and would wait for ever for either.

use std::borrow::Borrow;

use super::Engine;
use super::budget::Credit;
use crate::policy::order::Order;
use crate::slots::KeyHash;
use crate::store::{Store, into_value};
use crate::sync::{Backoff, Branch, reached};

impl<K, V, O: Order> Engine<K, V, O> {
    #[inline]
    pub fn insert(&self, hash: KeyHash, key: K, mut value: V) -> Option<V>
    where
        K: Eq,
    {
        if self.budget.limit() == 0 {
            return None;
        }
        let home = hash.shard(self.shards.len());
        let mut _victims = (None, None);
        let mut credit = Credit::none(&self.budget);
        let mut backoff = Backoff::default();
        loop {
            let mut writing = self.shards[home].write();
            if let Some((slot, present)) = writing.table().find_mut(hash.fingerprint(), &key) {
                std::mem::swap(present, &mut value);
                writing.count_overwrite(slot, &self.tender(home));
                drop((writing, credit, _victims));
                return Some(into_value((key, value)));
            }
            let mut store = writing.store();
            let source = if store.is_out_of_slots() {
                Some(home)
            } else if credit.try_pay() {
                store.insert(hash.fingerprint(), (key, value));
                self.board.publish(home, store.urgency());
                return None;
            } else {
                self.board.choose(home, store.urgency())
            };
            if source == Some(home) {
                _victims.0 = store.evict();
                store.insert(hash.fingerprint(), (key, value));
                self.board.publish(home, store.urgency());
                return None;
            }
            self.board.publish(home, store.urgency());
            drop(writing);
            _victims.1 = source.and_then(|source| self.change(source, |store| store.evict()));
            if _victims.1.is_some() {
                reached(Branch::EvictedElsewhere);
                credit.keep_place();
            } else {
                // Other inserts hold every place, or the board was out of date.
                reached(Branch::WaitedForRoom);
                backoff.wait();
            }
        }
    }

    pub fn remove<Q>(&self, hash: KeyHash, key: &Q) -> Option<(K, V)>
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
    {
        self.change(hash.shard(self.shards.len()), |store| {
            let (slot, _) = store.table.find(hash.fingerprint(), key)?;
            self.budget.release(1);
            Some(store.remove(slot))
        })
    }

    pub fn pop_most_used(&self) -> Option<(K, V)> {
        self.in_most_used_shard(|shard| {
            self.change(shard, |store| store.pop_most_used().inspect(|_| self.budget.release(1)))
        })
    }

    pub fn clear(&self) {
        let take = |store: &mut Store<'_, K, V, O>| {
            self.budget.release(store.table.len());
            store.clear()
        };
        // All are emptied before any is dropped, so a panic in a `Drop` leaves nothing behind.
        let tables: Vec<_> = (0..self.shards.len()).map(|shard| self.change(shard, take)).collect();
        drop(tables);
    }

    /// Changes one shard under its write lock, and publishes the result.
    fn change<R>(&self, shard: usize, action: impl FnOnce(&mut Store<'_, K, V, O>) -> R) -> R {
        let mut writing = self.shards[shard].write();
        let mut store = writing.store();
        let result = action(&mut store);
        self.board.publish(shard, store.urgency());
        result
    }
}
