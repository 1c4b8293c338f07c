//! The calls that go through every shard, one at a time.

use std::ops::Range;
use std::sync::Arc;
use std::task::Poll;

use super::events::ValueInfo;
use super::shards::Engine;
use crate::clock::time_left;
use crate::policy::{EvictionReason, Order};
use crate::shard::Drainer;
use crate::slots::{KeyHash, Slot};
use crate::store::{
    self, BATCH, Budget, Cleanup, Contents, Entry, Metadata, Progress, RemovalCause, in_batches,
};
use crate::sync::Backoff;

/// The most slots that one hold searches for the next entry.
const SEARCHED_SLOTS: usize = 4096;
/// How often the shards are compared again, if others keep emptying the one with the highest count.
const MOST_USED_ROUNDS: usize = 4;

/// While one exists, entries stay in their slots. Take it before looking at any shard.
pub struct Traversal(#[allow(dead_code, reason = "it is only counted")] Arc<()>);

impl<K, V, O: Order> Engine<K, V, O> {
    pub fn traverse(&self) -> Traversal {
        Traversal(Arc::clone(&self.traversals))
    }

    /// Ask with the shard held: its lock orders this with a traversal that has looked at it.
    pub(super) fn may_move_entries(&self) -> bool {
        Arc::strong_count(&self.traversals) == 1
    }

    /// Changes a limit, and evicts until it holds.
    pub fn resize(&self, set_limit: impl FnOnce(&Budget)) {
        // First, so that the clock cannot panic between setting the limit and meeting it.
        let now = self.config.expiry.now();
        set_limit(&self.config.budget);
        // Whoever read the old limit under a lock has now taken their room, and we see that.
        (0..self.shards.len()).for_each(|shard| drop(self.apply_hits(shard, Drainer::Caller)));
        // Most entries that were moved now would only be evicted later.
        let (traversal, mut backoff) = (self.traverse(), Backoff::default());
        in_batches(&self.config, &mut |cleanup| {
            for _ in 0..BATCH {
                if !self.config.budget.is_overdrawn() {
                    return Progress::Finished;
                } else if let Some(shard) = self.summaries.due(now, None) {
                    self.reclaim_in(shard, now, BATCH, cleanup);
                    break;
                } else if let Some(shard) = self.summaries.most_urgent() {
                    self.remove_in(shard, cleanup, |store, _, cleanup| {
                        self.config.budget.is_overdrawn()
                            && store.evict_one(now, EvictionReason::LowerLimit, cleanup)
                    });
                } else {
                    // Inserts that are under way hold the excess.
                    backoff.wait();
                }
            }
            Progress::Unfinished
        });
        drop(traversal);
        self.compact_all();
    }

    /// Every entry now in the shard has a slot index below this.
    pub fn extent(&self, shard: usize) -> usize {
        self.shards[shard].lock().with(|contents, _| contents.table.extent())
    }

    /// Views the first live entry among `indices`, and moves their start past it. It may give up
    /// sooner, and then some of them are left.
    pub fn view_next<R>(
        &self,
        shard: usize,
        indices: &mut Range<usize>,
        view: impl FnOnce(&Contents<K, V>, &Metadata<O>, Slot) -> R,
    ) -> Option<R> {
        self.shards[shard].lock().with(|contents, metadata| {
            let end = indices.end.min(indices.start + SEARCHED_SLOTS);
            let slot = contents.live_slots(indices.start..end).next();
            indices.start = slot.map_or(end, |slot| slot.index() + 1);
            Some(view(contents, metadata, slot?))
        })
    }

    /// The live entries whose fingerprints are at most `threshold`.
    pub fn sampled_entries(&self, threshold: u32) -> impl Iterator<Item = (KeyHash, ValueInfo)> {
        let (traversal, now) = (self.traverse(), self.config.expiry.now());
        let slices = (0..self.shards.len()).flat_map(move |shard| {
            let _until_the_end = &traversal;
            (0..self.extent(shard)).step_by(SEARCHED_SLOTS).map(move |start| (shard, start))
        });
        slices.flat_map(move |(shard, start)| {
            self.shards[shard].lock().with(|contents, metadata| {
                let fingerprint = |slot| contents.table.fingerprint(slot);
                let describe = |slot: Slot| {
                    let lifetime = time_left(contents.deadlines.end_of_life(slot), now);
                    let info = ValueInfo { weight: metadata.weight(slot), cost: None, lifetime };
                    (KeyHash { shard, fingerprint: fingerprint(slot) }, info)
                };
                let slots = contents.table.slots_in(start..start + SEARCHED_SLOTS);
                let sampled =
                    slots.filter(|&slot| fingerprint(slot).bits() <= threshold && contents.is_live(slot));
                Vec::from_iter(sampled.map(describe))
            })
        })
    }

    /// Views each shard's `limit` most used entries with their counts.
    pub fn view_most_frequent(&self, limit: usize, mut view: impl FnMut(&K, &V, u64)) {
        for shard in 0..self.shards.len() {
            self.apply_hits(shard, Drainer::Caller).with(|contents, metadata| {
                for (slot, count) in store::most_frequent(contents, metadata, limit) {
                    let (key, value) = contents.table.entry(slot);
                    view(key, value, count);
                }
            });
        }
    }

    pub fn pop_most_used(&self) -> Option<Entry<K, V>> {
        self.in_most_used_shard(|shard| {
            let mut cleanup = Cleanup::new(&self.config);
            let popped = self.remove_in(shard, &mut cleanup, |store, claims, cleanup| {
                store.most_used_live(cleanup).map(|slot| {
                    let table = &store.contents.table;
                    let key = claims.comparable(table.entry(slot?).0);
                    self.note_removal(
                        claims,
                        KeyHash { shard, fingerprint: table.fingerprint(slot?) }.of(&key),
                    );
                    Some(store.withdraw(slot?, cleanup))
                })
            });
            popped.map(|entry| cleanup.finish_with(entry, RemovalCause::Removed))
        })
    }

    pub fn peek_most_used<R>(&self, mut view: impl FnMut(&K, &V) -> R) -> Option<R> {
        self.in_most_used_shard(|shard| {
            let viewed = self.apply_hits(shard, Drainer::Caller).with(|contents, metadata| {
                let Some((slot, _)) = store::most_used(contents, metadata) else { return Poll::Ready(None) };
                let (key, value) = contents.table.entry(slot);
                if contents.is_live(slot) { Poll::Ready(Some(view(key, value))) } else { Poll::Pending }
            });
            if viewed.is_pending() {
                let cleanup = &mut Cleanup::new(&self.config);
                self.remove_in(shard, cleanup, |store, _, cleanup| _ = store.most_used_live(cleanup));
            }
            viewed
        })
    }

    /// Runs `step` on the shard with the highest count until it is ready, which it is not while that
    /// shard has expired entries in the way. If others keep emptying such shards, any will do.
    fn in_most_used_shard<R>(&self, mut step: impl FnMut(usize) -> Poll<Option<R>>) -> Option<R> {
        let mut finish = |shard| loop {
            if let Poll::Ready(result) = step(shard) {
                break result;
            }
        };
        let highest_count = |shard| {
            let (_, count) = self
                .apply_hits(shard, Drainer::Caller)
                .with(|contents, metadata| store::most_used(contents, metadata))?;
            Some((count, shard))
        };
        for _ in 0..MOST_USED_ROUNDS {
            self.reclaim_all();
            let (_, shard) = (0..self.shards.len()).filter_map(highest_count).max()?;
            if let Some(result) = finish(shard) {
                return Some(result);
            }
        }
        (0..self.shards.len()).find_map(finish)
    }
}
