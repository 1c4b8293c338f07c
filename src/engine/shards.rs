//! The state that the shards share, and the ways to read and to edit one of them.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;

use crossbeam_utils::CachePadded;
use equivalent::Equivalent;

use super::events::{Event, EventSampler};
use crate::clock::Nanos;
use crate::policy::{Order, Traffic};
use crate::shard::{
    Claims, Drainer, Locked, MAX_MAINTAINED_BACKLOG, Shard, ShardReport, TaskSignals, View, Writing,
};
use crate::slots::{KeyHash, deferring_frees};
use crate::store::{self, Cleanup, Config, Counting, Room, ShardSummaries, Slack, Store};

pub struct Engine<K, V, O> {
    pub(super) shards: Box<[CachePadded<Shard<K, V, O>>]>,
    pub config: Config<K, V>,
    pub sampler: EventSampler,
    pub(super) summaries: ShardSummaries,
    /// Each `Traversal` holds a clone.
    pub(super) traversals: Arc<()>,
    pub signals: Arc<TaskSignals>,
    /// The clones of the cache. Tasks that hold the engine for a while are not among them.
    pub handles: AtomicUsize,
    /// The counts that the `metrics` crate has been given.
    #[cfg(feature = "metrics")]
    pub recorded_metrics: std::sync::OnceLock<Box<[std::sync::atomic::AtomicU64]>>,
}

impl<K, V, O: Order> Engine<K, V, O> {
    pub fn new(orders: Vec<O>, config: Config<K, V>) -> Self {
        let (tolerance, signals) = (orders[0].tolerance(), Arc::new(TaskSignals::new(orders.len())));
        let shard = |(number, order)| Shard::new(number, order, &config.expiry, Arc::clone(&signals)).into();
        let shards: Box<[_]> = orders.into_iter().enumerate().map(shard).collect();
        Self {
            config,
            sampler: EventSampler::default(),
            summaries: ShardSummaries::new(shards.len(), tolerance),
            handles: AtomicUsize::new(1),
            #[cfg(feature = "metrics")]
            recorded_metrics: Default::default(),
            traversals: Arc::new(()),
            signals,
            shards,
        }
    }

    pub fn shard_count(&self) -> usize {
        self.shards.len()
    }

    #[inline(always)]
    pub fn read<R>(
        &self,
        hash: KeyHash,
        key: &(impl Equivalent<K> + ?Sized),
        counting: Counting,
        view: impl View<K, V, R>,
    ) -> Option<R> {
        let found = self.shards[hash.shard].read(hash.fingerprint, key, counting, view);
        if counting == Counting::Use {
            self.note_read(hash, &found);
        }
        found
    }

    #[inline(always)]
    fn note_read<R>(&self, hash: KeyHash, found: &Option<R>) {
        let is_hit = found.is_some();
        self.sampler.note(hash, move |hash| if is_hit { Event::Hit(hash) } else { Event::Miss(hash) });
    }

    /// A read that is marked as part of a scan. A ring cannot carry the mark, so this takes the mutex.
    #[inline(never)]
    pub fn read_for_scan<R>(
        &self,
        hash: KeyHash,
        key: &(impl Equivalent<K> + ?Sized),
        view: impl View<K, V, R>,
    ) -> Option<R> {
        let mut locked = self.shards[hash.shard].lock();
        locked.drain(Drainer::Caller);
        let found = locked.with(|contents, metadata| {
            let (slot, value) = store::read(contents, metadata, hash.fingerprint, key, Traffic::Scan)?;
            Some(view(contents, slot, value))
        });
        self.note_read(hash, &found);
        found
    }

    pub fn frequency(&self, hash: KeyHash, key: &(impl Equivalent<K> + ?Sized)) -> Option<u64> {
        let mut locked = self.shards[hash.shard].lock();
        locked.drain(Drainer::Caller);
        locked.with(|contents, metadata| {
            Some(metadata.frequency(contents.find(hash.fingerprint, key, Counting::Peek)?.0))
        })
    }

    /// Applies every hit of one shard to its policy, and returns the shard still locked.
    pub fn apply_hits(&self, shard: usize, drainer: Drainer) -> Locked<'_, K, V, O> {
        let mut locked = self.shards[shard].lock();
        locked.drain(drainer);
        locked.metadata().apply_pending_uses();
        self.summaries.publish(shard, locked.metadata());
        locked
    }

    /// The task's answer to a reader. It lets a backlog grow, since hot keys then move less often.
    pub fn drain_on_request(&self, shard: usize) {
        let mut locked = self.shards[shard].lock();
        locked.drain(Drainer::Task);
        if locked.metadata().backlog() > MAX_MAINTAINED_BACKLOG * 3 / 4 {
            locked.metadata().apply_pending_uses();
            self.summaries.publish(shard, locked.metadata());
        }
    }

    pub fn reports(&self) -> impl Iterator<Item = ShardReport> {
        self.shards.iter().map(|shard| shard.lock().report())
    }

    pub fn lane_switches(&self) -> Vec<u32> {
        self.shards.iter().map(|shard| shard.lane_switches()).collect()
    }

    pub fn validate(&self) {
        let mut filled = Room::default();
        for shard in &self.shards {
            filled += shard.lock().with(|contents, metadata| store::validate(contents, metadata));
        }
        assert_eq!(filled, self.config.budget.used(), "the budget and the shards disagree");
        assert!(!self.config.budget.is_overdrawn(), "the cache is over a limit");
    }

    /// Removes the key's entry if it has expired, and reports that before the caller makes a new value.
    pub fn reclaim_key(&self, KeyHash { shard, fingerprint }: KeyHash, key: &K)
    where
        K: Eq,
    {
        let has_expired =
            || self.shards[shard].lock().with(|contents, _| contents.find_expired(fingerprint, key));
        if self.config.expiry.is_in_use() && has_expired().is_some() {
            let cleanup = &mut Cleanup::new(&self.config);
            self.remove_in(shard, cleanup, |store, _, cleanup| store.reclaim_key(fingerprint, key, cleanup));
        }
    }

    pub(super) fn reclaim_in(&self, shard: usize, now: Nanos, limit: usize, cleanup: &mut Cleanup<'_, K, V>) {
        self.remove_in(shard, cleanup, |store, _, cleanup| store.reclaim(now, limit, cleanup));
    }

    /// Changes a shard that is held, publishes the result and lets go.
    pub(super) fn edit<R>(
        &self,
        shard: usize,
        mut writing: Writing<'_, K, V, O>,
        action: impl FnOnce(&mut Store<'_, K, V, O>, &mut Claims<K, V>) -> R,
    ) -> R {
        writing.settled_store();
        let (mut store, claims) = writing.parts();
        let result = action(&mut store, claims);
        self.compact_if_sparse(&mut store);
        self.summaries.publish(shard, store.metadata);
        result
    }

    /// One hold of a long job. The room of what it removes is free again before the lock is.
    pub(super) fn remove_in<R>(
        &self,
        shard: usize,
        cleanup: &mut Cleanup<'_, K, V>,
        action: impl FnOnce(&mut Store<'_, K, V, O>, &mut Claims<K, V>, &mut Cleanup<'_, K, V>) -> R,
    ) -> R {
        deferring_frees(|| {
            self.edit(shard, self.shards[shard].write_last(), |store, claims| {
                let result = action(store, claims, cleanup);
                cleanup.refund();
                result
            })
        })
    }

    #[inline]
    pub(super) fn compact_if_sparse(&self, store: &mut Store<'_, K, V, O>) {
        if store.contents.has_spare_slots(Slack::Wide) && self.may_move_entries() {
            store.compact(Slack::Wide);
        }
    }
}
