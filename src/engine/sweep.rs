//! The calls that remove entries from every shard, and what they tell the claims.

use super::shards::Engine;
use crate::clock::Nanos;
use crate::policy::Order;
use crate::shard::{Change, Predicate};
use crate::slots::KeyHash;
use crate::store::{BATCH, Cleanup, Contents, Progress, in_batches};
use crate::sync::Backoff;

impl<K, V, O: Order> Engine<K, V, O> {
    pub fn clear(&self) {
        let mut cleanup = Cleanup::new(&self.config);
        self.sampler.note_clear();
        // All are emptied before any is dropped, so a panic in a `Drop` leaves nothing behind.
        let cleared = self.take_all(self.config.expiry.now(), &mut cleanup);
        cleanup.finish_clearing(&cleared);
    }

    /// Empties the cache. What had expired by `now` goes to the cleanup, and the rest is returned.
    pub fn take_all(&self, now: Nanos, cleanup: &mut Cleanup<'_, K, V>) -> Vec<Contents<K, V>> {
        let take = |shard: usize| {
            self.remove_in(shard, cleanup, |store, claims, cleanup| {
                claims.note_clear();
                store.clear(now, cleanup)
            })
        };
        (0..self.shards.len()).map(take).collect()
    }

    pub fn retain(&self, keep: impl FnMut(&K, &V) -> bool) {
        self.sweep(|shard| Some(self.shards[shard].lock().claims().begin_retain()), keep);
    }

    pub fn remove_where(&self, matches: Predicate<K, V>) {
        let judging = Judging(self, matches);
        let add_judge = |shard: usize| {
            let mut backoff = Backoff::default();
            let is_refused =
                |&waited: &u32| !self.shards[shard].lock().claims().try_add_judge(&judging.1, waited);
            (0..u32::MAX).take_while(is_refused).for_each(|_| backoff.wait());
            None
        };
        self.sweep(add_judge, |key, value| !judging.1(key, value));
    }

    /// `begin` is told of each shard as its turn comes, and gives the number of a `retain` there.
    fn sweep(&self, begin: impl Fn(usize) -> Option<u64>, mut keep: impl FnMut(&K, &V) -> bool) {
        let traversal = self.traverse();
        let mut batches = (0..self.shards.len()).flat_map(|shard| {
            let retain = begin(shard);
            (0..self.extent(shard)).step_by(BATCH).map(move |start| (shard, retain, start..start + BATCH))
        });
        in_batches(&self.config, &mut |cleanup| {
            let Some((shard, retain, indices)) = batches.next() else { return Progress::Finished };
            self.remove_in(shard, cleanup, |store, claims, cleanup| {
                let keep = |fingerprint, key: &K, value: &V| {
                    let (is_kept, key) = (keep(key, value), claims.comparable(key));
                    let key = KeyHash { shard, fingerprint }.of(&key);
                    if !is_kept {
                        self.note_removal(claims, key);
                    } else if let Some(retain) = retain {
                        claims.note(key, Change::Kept(retain));
                    }
                    is_kept
                };
                store.retain(indices, keep, cleanup);
            });
            Progress::Unfinished
        });
        drop(traversal);
        self.compact_all();
    }
}

/// Until it is dropped, work that begins is given the predicate too.
struct Judging<'a, K, V, O: Order>(&'a Engine<K, V, O>, Predicate<K, V>);

impl<K, V, O: Order> Drop for Judging<'_, K, V, O> {
    fn drop(&mut self) {
        self.0.shards.iter().for_each(|shard| shard.lock().claims().remove_judge(&self.1));
    }
}
