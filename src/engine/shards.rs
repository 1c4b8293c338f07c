//! The state that the shards share, and the calls that read one of them.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;

use crossbeam_utils::CachePadded;
use equivalent::Equivalent;

use super::events::{Event, EventSampler};
use super::priority::InsertPriority;
use super::signals::{ShardMaintainer, TaskSignals};
use super::summaries::ShardSummaries;
use crate::policy::{Order, Traffic};
use crate::shard::{Drainer, Locked, MAX_MAINTAINED_BACKLOG, Shard, ShardReport, View};
use crate::slots::KeyHash;
use crate::store::{self, Config, Counting, Room};

pub struct Engine<K, V, O> {
    pub(super) shards: Box<[CachePadded<Shard<K, V, O>>]>,
    pub config: Config<K, V>,
    pub sampler: EventSampler,
    pub(super) summaries: ShardSummaries,
    pub(super) priority: InsertPriority,
    /// Each `Traversal` holds a clone.
    pub(super) traversals: Arc<()>,
    pub signals: Arc<TaskSignals>,
    /// The clones of the cache. Tasks that hold the engine for a while are not among them.
    pub handles: AtomicUsize,
}

impl<K, V, O: Order> Engine<K, V, O> {
    pub fn new(orders: impl Iterator<Item = O>, config: Config<K, V>) -> Self {
        let mut orders = orders.peekable();
        let tolerance = orders.peek().map_or(0, Order::tolerance);
        let shards: Box<[_]> =
            orders.map(|order| CachePadded::new(Shard::new(order, &config.expiry))).collect();
        Self {
            config,
            sampler: EventSampler::default(),
            summaries: ShardSummaries::new(shards.len(), tolerance),
            handles: AtomicUsize::new(1),
            priority: InsertPriority::new(),
            traversals: Arc::new(()),
            signals: Arc::new(TaskSignals::new(shards.len())),
            shards,
        }
    }

    pub fn shard_count(&self) -> usize {
        self.shards.len()
    }

    #[inline(always)]
    pub fn read<Q, R>(
        &self,
        hash: KeyHash,
        key: &Q,
        counting: Counting,
        view: impl View<K, V, R>,
    ) -> Option<R>
    where
        Q: Equivalent<K> + ?Sized,
    {
        let shard = hash.shard;
        let found = self.shards[shard].read(hash.fingerprint, key, counting, self.maintainer(shard), view);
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
    pub fn read_for_scan<Q, R>(&self, hash: KeyHash, key: &Q, view: impl View<K, V, R>) -> Option<R>
    where
        Q: Equivalent<K> + ?Sized,
    {
        let mut locked = self.shards[hash.shard].lock();
        locked.drain(Drainer::Caller);
        let found = locked.with(|contents, metadata| {
            let (slot, value) = store::read(contents, metadata, hash.fingerprint, key, Traffic::Scan)?;
            Some(view(contents, slot, value))
        });
        self.note_read(hash, &found);
        found
    }

    pub fn frequency<Q>(&self, hash: KeyHash, key: &Q) -> Option<u64>
    where
        Q: Equivalent<K> + ?Sized,
    {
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

    #[inline]
    pub(super) fn maintainer(&self, shard: usize) -> ShardMaintainer<'_> {
        ShardMaintainer { signals: &self.signals, shard }
    }
}
