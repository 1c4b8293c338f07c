//! The calls that go through every shard, one at a time.

use super::Engine;
use crate::policy::order::Order;
use crate::shard::Drainer;
use crate::store::{self, Budget, Cleanup, Contents, Entry, Nanos, RemovalCause};
use crate::sync::Backoff;

/// The most entries that a long job handles in one hold of a shard.
const BATCH: usize = 256;

/// Whether a job that works in batches has more to do.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Progress {
    Unfinished,
    Finished,
}

impl<K, V, O: Order> Engine<K, V, O> {
    /// Applies one shard's hits and reclaims a batch of its expired entries.
    pub fn tidy(&self, shard: usize, drainer: Drainer, cleanup: &mut Cleanup<'_, K, V>) -> Progress {
        let next_deadline = self.settle(shard, drainer).metadata().next_deadline();
        let now = self.rules.expiry.now();
        if next_deadline > now {
            return Progress::Finished;
        }
        self.remove_in(shard, cleanup, |store, cleanup| {
            store.reclaim(now, BATCH, cleanup);
            if store.is_due(now) { Progress::Unfinished } else { Progress::Finished }
        })
    }

    pub fn tidy_all(&self) {
        let mut cleanup = Cleanup::new(&self.rules);
        for shard in 0..self.shards.len() {
            while self.tidy(shard, Drainer::Caller, &mut cleanup) == Progress::Unfinished {}
        }
    }

    /// Changes a limit, and evicts until it holds.
    pub fn resize(&self, set_limit: impl FnOnce(&Budget)) {
        // First, so that no user code runs between setting the limit and meeting it.
        let now = self.rules.expiry.now();
        set_limit(&self.rules.budget);
        // Whoever read the old limit under a lock has now taken their room, and we see that.
        (0..self.shards.len()).for_each(|shard| drop(self.settle(shard, Drainer::Caller)));
        let mut backoff = Backoff::default();
        // One cleanup for all, so that the limit holds even if the listener panics.
        let mut cleanup = Cleanup::new(&self.rules);
        while self.rules.budget.is_overdrawn() {
            if let Some(shard) = self.board.due(now, None) {
                self.remove_in(shard, &mut cleanup, |store, cleanup| store.reclaim(now, BATCH, cleanup));
            } else if let Some(shard) = self.board.most_urgent() {
                self.remove_in(shard, &mut cleanup, |store, cleanup| {
                    self.rules.budget.is_overdrawn() && store.shed(now, cleanup)
                });
            } else {
                // Inserts that are under way hold the excess.
                backoff.wait();
            }
        }
    }

    pub fn clear(&self) {
        let mut cleanup = Cleanup::new(&self.rules);
        // All are emptied before any is dropped, so a panic in a `Drop` leaves nothing behind.
        let cleared = self.take_all(self.rules.expiry.now(), &mut cleanup);
        cleanup.finish_clearing(&cleared);
    }

    /// Empties the cache. What had expired by `now` goes to the cleanup, and the rest is returned.
    pub fn take_all(&self, now: Nanos, cleanup: &mut Cleanup<'_, K, V>) -> Vec<Contents<K, V>> {
        let take = |shard: usize| {
            let mut writing = self.shards[shard].write();
            writing.claims().void_all();
            let mut store = writing.settled_store();
            let contents = store.clear(now, cleanup);
            cleanup.refund();
            self.board.publish(shard, store.metadata);
            contents
        };
        (0..self.shards.len()).map(take).collect()
    }

    pub fn retain(&self, mut keep: impl FnMut(&K, &V) -> bool) {
        let mut cleanup = Cleanup::new(&self.rules);
        for shard in 0..self.shards.len() {
            for start in (0..self.extent(shard)).step_by(BATCH) {
                self.remove_in(shard, &mut cleanup, |store, cleanup| {
                    store.retain(start..start + BATCH, &mut keep, cleanup);
                });
            }
        }
    }

    /// Every entry now in the shard has a slot index below this.
    pub fn extent(&self, shard: usize) -> usize {
        self.shards[shard].lock().with(|contents, _| contents.table.extent())
    }

    /// Views the first live entry among `indices`, and moves their start past it.
    pub fn view_next<R>(
        &self,
        shard: usize,
        indices: &mut std::ops::Range<usize>,
        view: impl FnOnce(&K, &V) -> R,
    ) -> Option<R> {
        self.shards[shard].lock().with(|contents, _| {
            let slot = contents.live_slots(indices.clone()).next();
            indices.start = slot.map_or(indices.end, |slot| slot.index() + 1);
            let (key, value) = contents.table.entry(slot?);
            Some(view(key, value))
        })
    }

    /// Views each shard's `limit` most used entries with their counts.
    pub fn view_most_frequent(&self, limit: usize, mut view: impl FnMut(&K, &V, u64)) {
        for shard in 0..self.shards.len() {
            self.settle(shard, Drainer::Caller).with(|contents, metadata| {
                for (slot, count) in store::most_frequent(contents, metadata, limit) {
                    let (key, value) = contents.table.entry(slot);
                    view(key, value, count);
                }
            });
        }
    }

    pub fn pop_most_used(&self) -> Option<Entry<K, V>> {
        self.in_most_used_shard(|shard| {
            let mut cleanup = Cleanup::new(&self.rules);
            let entry = self.remove_in(shard, &mut cleanup, |store, cleanup| store.pop_most_used(cleanup));
            cleanup.finish_with(entry, RemovalCause::Removed)
        })
    }

    pub fn peek_most_used<R>(&self, mut view: impl FnMut(&K, &V) -> R) -> Option<R> {
        self.in_most_used_shard(|shard| {
            let viewed = self.settle(shard, Drainer::Caller).with(|contents, metadata| {
                let (slot, _) = metadata.most_used().filter(|&(slot, _)| contents.is_live(slot))?;
                let (key, value) = contents.table.entry(slot);
                Some(view(key, value))
            });
            if viewed.is_none() {
                self.remove_in(shard, &mut Cleanup::new(&self.rules), |store, cleanup| {
                    store.most_used_live(cleanup)
                });
            }
            viewed
        })
    }

    /// Runs `action` on the shard with the highest count, and again if that has changed meanwhile.
    fn in_most_used_shard<R>(&self, mut action: impl FnMut(usize) -> Option<R>) -> Option<R> {
        loop {
            if self.rules.expiry.is_in_use() {
                self.tidy_all();
            }
            let highest_count = |shard| {
                let (_, count) = self.settle(shard, Drainer::Caller).metadata().most_used()?;
                Some((count, shard))
            };
            let (_, shard) = (0..self.shards.len()).filter_map(highest_count).max()?;
            if let Some(result) = action(shard) {
                return Some(result);
            }
        }
    }
}
