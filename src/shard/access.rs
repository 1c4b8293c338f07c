//! The two ways to hold a shard: locked, while readers carry on, and writing, with readers out.

use super::lock::{Holder, Writer};
use super::ring::{Level, Ring};
use super::{Guarded, MAX_MAINTAINED_BACKLOG, Maintainer, Pending, Shard, lane_number};
use crate::policy::Course;
use crate::policy::order::Order;
use crate::slots::Slot;
use crate::store::{Contents, Counters, Metadata, Store};
use crate::sync::Ordering::Relaxed;
use crate::sync::{ArrayQueue, Branch, RING_CAPACITY, reached};

/// Who drained, for the statistics.
#[derive(Clone, Copy)]
pub enum Drainer {
    Caller,
    Task,
}

/// A shard's statistics, with buffered reads included.
pub struct Report {
    pub counters: Counters,
    pub len: usize,
    pub max_freq: u64,
    pub course: Option<Course>,
    pub lock_waits: u64,
    pub caller_drains: u64,
    pub task_drains: u64,
}

impl<K, V, O: Order> Shard<K, V, O> {
    #[inline]
    pub fn lock(&self) -> Locked<'_, K, V, O> {
        Locked { shard: self, holder: self.lock.lock() }
    }

    #[inline(always)]
    pub fn write(&self) -> Writing<'_, K, V, O> {
        let mut writing = Writing { shard: self, writer: self.lock.write() };
        if writing.writer.is_sweep_due() {
            writing.sweep();
        }
        writing
    }

    /// Moves the hits in `rings` and in the shared queue to the metadata, with the relinking deferred.
    fn drain<'a>(
        &self,
        rings: impl Iterator<Item = &'a Ring>,
        guarded: &mut Guarded<K, V, O>,
        drainer: Drainer,
    ) {
        let before = guarded.metadata.counters.uses;
        for ring in rings {
            ring.drain(|hits| {
                // Only now that the ring's tail is acquired are its owner's earlier hits sure to show.
                self.drain_shared(&mut guarded.metadata);
                guarded.metadata.defer_uses(hits);
            });
        }
        self.drain_shared(&mut guarded.metadata);
        let found_any = u64::from(guarded.metadata.counters.uses != before);
        match drainer {
            Drainer::Caller => guarded.caller_drains += found_any,
            Drainer::Task => guarded.task_drains += found_any,
        }
    }

    /// For a thread without a ring, or one whose ring has taken the overwrite and reached a checkpoint.
    #[inline(never)]
    fn count_overwrite_slowly<'a>(
        &self,
        ring: Option<&Ring>,
        rings: impl Iterator<Item = &'a Ring>,
        slot: Slot,
        guarded: &mut Guarded<K, V, O>,
        maintainer: &impl Maintainer,
    ) {
        match ring {
            Some(ring) if ring.level() != Level::Full => return,
            Some(ring) => self.drain([ring].into_iter(), guarded, Drainer::Caller),
            None => {
                if lane_number::is_given_back() {
                    self.drain(rings, guarded, Drainer::Caller);
                }
                self.drain_shared(&mut guarded.metadata);
                guarded.metadata.counters.other_uses += 1;
                guarded.metadata.defer_uses([slot].into_iter());
            }
        }
        limit_backlog(&mut guarded.metadata, maintainer);
    }

    #[inline(always)]
    fn drain_shared(&self, metadata: &mut Metadata<O>) {
        if let Some(queue) = self.shared_hits.get() {
            drain_queue(queue, metadata);
        }
    }
}

/// A shard whose mutex is held: the contents can be read and the metadata changed.
pub struct Locked<'a, K, V, O> {
    shard: &'a Shard<K, V, O>,
    holder: Holder<'a, Contents<K, V>, Guarded<K, V, O>>,
}

impl<K, V, O: Order> Locked<'_, K, V, O> {
    #[inline]
    pub fn with<R>(&mut self, access: impl FnOnce(&Contents<K, V>, &mut Metadata<O>) -> R) -> R {
        self.holder.with(|contents, guarded| access(contents, &mut guarded.metadata))
    }

    #[inline]
    pub fn metadata(&mut self) -> &mut Metadata<O> {
        &mut self.holder.private().metadata
    }

    pub fn pending(&mut self) -> &mut Pending<K, V> {
        &mut self.holder.private().pending
    }

    /// Counts every hit that has returned, with the relinking deferred.
    pub fn drain(&mut self, drainer: Drainer) {
        self.shard.drain(self.holder.rings(), self.holder.private(), drainer);
    }

    /// Drains one ring only: the others are in their owners' caches.
    pub(super) fn drain_ring(&mut self, ring: &Ring) {
        self.shard.drain([ring].into_iter(), self.holder.private(), Drainer::Caller);
    }

    /// Stands in for a maintenance task that has fallen behind.
    pub(super) fn limit_backlog(&mut self, maintainer: &impl Maintainer) {
        limit_backlog(self.metadata(), maintainer);
    }

    pub fn report(&mut self) -> Report {
        let mut counters = self.metadata().counters;
        for ring in self.holder.rings() {
            counters.uses += u64::from(ring.len());
            ring.add_counts_to(&mut counters);
        }
        counters.uses += self.shard.shared_hits.get().map_or(0, |queue| queue.len() as u64);
        counters.misses += self.shard.shared_misses.load(Relaxed);
        let lock_waits = self.holder.waits();
        self.holder.with(|contents, guarded| Report {
            counters,
            len: contents.table.len(),
            max_freq: guarded.metadata.most_used().map_or(0, |(_, count)| count),
            course: guarded.metadata.order().course(),
            lock_waits,
            caller_drains: guarded.caller_drains,
            task_drains: guarded.task_drains,
        })
    }
}

#[cold]
fn drain_queue<O: Order>(queue: &ArrayQueue<Slot>, metadata: &mut Metadata<O>) {
    // Bounded, as readers may be refilling it. Every earlier hit is within the bound.
    for slot in std::iter::from_fn(|| queue.pop()).take(RING_CAPACITY) {
        metadata.defer_uses([slot].into_iter());
    }
}

fn limit_backlog<O: Order>(metadata: &mut Metadata<O>, maintainer: &impl Maintainer) {
    if metadata.backlog() > MAX_MAINTAINED_BACKLOG && maintainer.is_running() {
        metadata.relink();
    }
}

/// A shard that no one else is in.
pub struct Writing<'a, K, V, O> {
    shard: &'a Shard<K, V, O>,
    writer: Writer<'a, Contents<K, V>, Guarded<K, V, O>>,
}

impl<K, V, O: Order> Writing<'_, K, V, O> {
    /// The store as it is: enough to find entries and change values.
    #[inline]
    pub fn store(&mut self) -> Store<'_, K, V, O> {
        let (contents, guarded) = self.writer.parts();
        Store { contents, metadata: &mut guarded.metadata }
    }

    #[inline]
    pub fn pending(&mut self) -> &mut Pending<K, V> {
        &mut self.writer.parts().1.pending
    }

    /// Counts an overwrite as a use, behind this thread's buffered hits.
    #[inline(always)]
    pub fn count_overwrite(&mut self, slot: Slot, maintainer: &impl Maintainer) {
        let ring = self.writer.own_ring();
        if ring.is_none_or(|ring| ring.push_overwrite(slot)) {
            let rings = self.writer.rings();
            self.shard.count_overwrite_slowly(ring, rings, slot, self.writer.parts().1, maintainer);
        }
    }

    /// The store, with every hit applied, so that slots can be added and freed.
    #[inline(always)]
    pub fn settled_store(&mut self) -> Store<'_, K, V, O> {
        let rings = self.writer.rings();
        let (contents, guarded) = self.writer.parts();
        let before = guarded.metadata.counters.uses;
        self.shard.drain_shared(&mut guarded.metadata);
        for ring in rings {
            ring.drain(|hits| guarded.metadata.apply_uses(hits));
        }
        if guarded.metadata.counters.uses != before {
            guarded.caller_drains += 1;
        }
        guarded.metadata.relink();
        Store { contents, metadata: &mut guarded.metadata }
    }

    /// Takes every lane off the list, so that writers stop paying for threads that have gone quiet.
    #[cold]
    fn sweep(&mut self) {
        reached(Branch::LanesSwept);
        for ring in self.writer.rings() {
            ring.add_counts_to(&mut self.writer.parts().1.metadata.counters);
            ring.reset_counts();
        }
        let rings = self.writer.rings();
        let guarded = self.writer.parts().1;
        self.shard.drain(rings, guarded, Drainer::Caller);
        self.writer.dismiss_lanes();
    }
}
