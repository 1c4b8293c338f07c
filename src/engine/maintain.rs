//! Upkeep, in steps of bounded length: applying hits, reclaiming what has expired, giving memory back.

use super::shards::Engine;
use crate::policy::Order;
use crate::shard::Drainer;
use crate::slots::deferring_frees;
use crate::store::{BATCH, Cleanup, Progress, RECLAIMED_PER_MISS, Slack, in_batches, is_reporting_batch};

/// A shard that nobody else changes needs no more upkeep after a step for this many slots, and a few more.
const SLOTS_PER_STEP: usize = 64;
const FEWEST_STEPS: usize = 16;

impl<K, V, O: Order> Engine<K, V, O> {
    /// Applies one shard's hits, and takes one step of whatever else it needs.
    pub fn maintain(&self, shard: usize, drainer: Drainer, cleanup: &mut Cleanup<'_, K, V>) -> Progress {
        let now = self.config.expiry.now();
        let mut locked = self.apply_hits(shard, drainer);
        let is_sparse = locked.with(|contents, _| !contents.is_compact(Slack::Narrow));
        if locked.metadata().next_deadline() <= now {
            drop(locked);
            self.reclaim_in(shard, now, BATCH, cleanup);
        } else if is_sparse && self.may_move_entries() {
            drop(locked);
            self.compact(shard, Slack::Narrow);
        } else if !locked.metadata().is_max_freq_known() {
            locked.with(|contents, metadata| metadata.search_max_freq(&contents.table));
        } else {
            drop(locked);
            self.shards[shard].free_abandoned_lanes();
            return Progress::Finished;
        }
        Progress::Unfinished
    }

    /// Has the next shards in turn publish what time has made of their victims. One that is held can wait.
    #[cold]
    pub(super) fn review(&self, shards: u16) {
        for shard in (0..shards).map(|_| self.summaries.next_for_review()) {
            if let Some(mut locked) = self.shards[shard].try_lock() {
                locked.drain(Drainer::Caller);
                locked.metadata().order_mut().review();
                self.summaries.publish_review(shard, locked.metadata());
            }
        }
    }

    /// How many steps a shard gets in one pass, so that other threads cannot prolong it.
    pub fn maintenance_steps(&self, shard: usize) -> usize {
        self.extent(shard) / SLOTS_PER_STEP + FEWEST_STEPS
    }

    pub fn maintain_all(&self) {
        let (mut shard, mut steps) = (0, self.maintenance_steps(0));
        in_batches(&self.config, &mut |cleanup| {
            steps -= 1;
            if self.maintain(shard, Drainer::Caller, cleanup) == Progress::Finished || steps == 0 {
                shard += 1;
                if shard == self.shards.len() {
                    return Progress::Finished;
                }
                steps = self.maintenance_steps(shard);
            }
            Progress::Unfinished
        });
    }

    /// Gives back what a long job has left unused.
    pub(super) fn compact_all(&self) {
        for (index, shard) in self.shards.iter().enumerate() {
            let is_sparse = || shard.lock().with(|contents, _| !contents.is_compact(Slack::Wide));
            for _ in (0..self.maintenance_steps(index)).take_while(|_| self.may_move_entries() && is_sparse())
            {
                self.compact(index, Slack::Wide);
            }
        }
    }

    fn compact(&self, shard: usize, slack: Slack) {
        deferring_frees(|| {
            self.edit(shard, self.shards[shard].write_last(), |store, _| {
                self.may_move_entries().then(|| store.compact(slack))
            })
        });
    }

    /// Reclaims all that has expired so far.
    pub(super) fn reclaim_all(&self) {
        let now = self.config.expiry.now();
        in_batches(&self.config, &mut |cleanup| {
            let Some(shard) = self.summaries.due(now, None) else { return Progress::Finished };
            self.reclaim_in(shard, now, BATCH, cleanup);
            Progress::Unfinished
        });
    }

    #[inline(always)]
    pub fn after_miss(&self, shard: usize) {
        if self.config.expiry.is_in_use() {
            self.reclaim_a_few(shard);
        }
    }

    #[inline(never)]
    fn reclaim_a_few(&self, shard: usize) {
        if self.config.expiry.has_come(self.summaries.deadline(shard)) && !is_reporting_batch() {
            let now = self.config.expiry.now();
            in_batches(&self.config, &mut |cleanup| {
                self.reclaim_in(shard, now, RECLAIMED_PER_MISS, cleanup);
                Progress::Finished
            });
        }
    }
}
