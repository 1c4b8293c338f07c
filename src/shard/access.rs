//! The two ways to hold a shard: locked, while readers carry on, and writing, with readers out.

use equivalent::Equivalent;

use super::claims::Claims;
use super::common_ring::{Outcome, Place};
use super::lane_number;
use super::lock::{Holder, Writer};
use super::ring::{Level, Ring, slots};
use super::state::{Guarded, MAX_MAINTAINED_BACKLOG, Shard};
use crate::policy::{Course, Order, PrefetchHint};
use crate::slots::{Key, Slot};
use crate::store::{Contents, Counters, Metadata, Store};
use crate::sync::{Branch, COMMON_RING_CAPACITY, reached};

/// Who drained, for the statistics.
#[derive(Clone, Copy)]
pub enum Drainer {
    Caller,
    Task,
}

/// When the hits that a writer finds in the common ring reach the policy.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum ApplyUses {
    /// Cheaper if an entry is about to come or go.
    Now,
    Later,
}

/// A shard's statistics, with buffered reads included.
pub struct ShardReport {
    pub counters: Counters,
    pub len: usize,
    pub max_freq: u64,
    pub course: Option<Course>,
    pub cost_saved: u64,
    pub lock_waits: u64,
    pub task_drains: u64,
}

impl<K, V, O: Order> Shard<K, V, O> {
    #[inline(always)]
    pub fn lock(&self) -> Locked<'_, K, V, O> {
        Locked { shard: self, holder: self.lock.lock() }
    }

    #[inline]
    pub fn try_lock(&self) -> Option<Locked<'_, K, V, O>> {
        Some(Locked { shard: self, holder: self.lock.try_lock()? })
    }

    /// Like [`lock`](Self::lock), for a caller that expects to [write](Locked::into_writing).
    #[inline(always)]
    pub fn lock_to_write(&self) -> Locked<'_, K, V, O> {
        // The list is known only once the gate's line has come, and each is a wait for another core.
        self.lock.lanes().prefetch();
        self.lock()
    }

    pub fn write(&self) -> Writing<'_, K, V, O> {
        self.lock_to_write().into_writing(ApplyUses::Later)
    }

    /// Like [`write`](Self::write), for a long job, which must let others in between its holds.
    pub fn write_last(&self) -> Writing<'_, K, V, O> {
        Locked { shard: self, holder: self.lock.lock_last() }.into_writing(ApplyUses::Later)
    }

    /// Stands in for a maintenance task that has fallen behind.
    #[inline(always)]
    fn limit_backlog(&self, metadata: &mut Metadata<O>) {
        if metadata.backlog() > MAX_MAINTAINED_BACKLOG && self.signals.is_running() {
            metadata.apply_pending_uses();
        }
    }

    pub fn free_abandoned_lanes(&self) {
        if self.lock.lanes().has_abandoned() {
            let mut writing = self.write_last();
            drain_and_reset(writing.writer.rings(), writing.store().metadata);
            writing.writer.free_abandoned_lanes();
        }
    }
}

/// A shard whose mutex is held: the contents can be read and the metadata changed.
pub struct Locked<'a, K, V, O> {
    shard: &'a Shard<K, V, O>,
    holder: Holder<'a, Contents<K, V>, Guarded<K, V, O>>,
}

impl<'a, K, V, O: Order> Locked<'a, K, V, O> {
    #[inline(always)]
    pub fn with<R>(&mut self, access: impl FnOnce(&Contents<K, V>, &mut Metadata<O>) -> R) -> R {
        self.holder.with(|contents, guarded| access(contents, &mut guarded.metadata))
    }

    #[inline]
    pub fn metadata(&mut self) -> &mut Metadata<O> {
        &mut self.holder.private().metadata
    }

    #[inline]
    pub fn claims(&mut self) -> &mut Claims<K, V> {
        self.holder.private().claims.get_or_insert_with(Claims::new)
    }

    #[inline(always)]
    pub fn is_unclaimed(&mut self) -> bool {
        self.holder.private().claims.as_ref().is_none_or(|claims| claims.is_empty())
    }

    /// The key's slot, even if it has expired. Starts to fetch what the policy needs for a new key.
    #[inline(always)]
    pub fn find_to_insert(&mut self, Key { hash, query }: Key<'_, impl Equivalent<K>>) -> Option<Slot> {
        self.with(|contents, metadata| {
            metadata.order().prefetch(PrefetchHint::Arrival(hash.fingerprint));
            contents.table.find(hash.fingerprint, query).map(|(slot, _)| slot)
        })
    }

    /// Counts every hit that has returned, and leaves the uses pending.
    pub fn drain(&mut self, drainer: Drainer) {
        self.drain_rings(self.holder.rings(), drainer);
    }

    /// Drains the common ring and these lanes' rings, and leaves the uses pending.
    #[inline]
    pub(super) fn drain_rings<'r>(&mut self, rings: impl Iterator<Item = &'r Ring>, drainer: Drainer) {
        let (before, mut common_reads) = (self.metadata().counters.uses, 0);
        for ring in rings {
            ring.drain(|hits| {
                // Only now that the ring's tail is acquired are its owner's earlier hits sure to show.
                common_reads += self.drain_common();
                self.holder.note_reads(hits.len());
                self.metadata().defer_uses(slots(hits));
            });
        }
        common_reads += self.drain_common();
        let guarded = self.holder.private();
        let found_any = u64::from(guarded.metadata.counters.uses != before);
        match drainer {
            Drainer::Caller => guarded.metadata.counters.caller_drains += found_any,
            Drainer::Task => guarded.task_drains += found_any,
        }
        if common_reads > 0 {
            self.offer_lanes(common_reads);
        }
    }

    #[inline]
    fn drain_common(&mut self) -> usize {
        self.holder.drain_common(|guarded, places| count(&mut guarded.metadata, places, ApplyUses::Later))
    }

    #[inline]
    fn offer_lanes(&mut self, common_reads: usize) {
        let lanes = self.shard.lock.lanes();
        if lanes.are_open() {
            reached(Branch::ReadWithoutLane);
            self.holder.private().laneless_reads += common_reads as u64;
        }
        if self.holder.open_lanes_if_due() {
            let guarded = self.holder.private();
            lanes.allow_for(guarded.metadata.len(), guarded.laneless_reads);
        }
    }

    pub(super) fn limit_backlog(&mut self) {
        self.shard.limit_backlog(self.metadata());
    }

    /// Shuts the readers out.
    #[inline(always)]
    pub fn into_writing(mut self, when: ApplyUses) -> Writing<'a, K, V, O> {
        if when == ApplyUses::Now {
            self.metadata().apply_pending_uses();
        }
        let before = self.metadata().counters.uses;
        let writer = self.holder.into_writer(
            #[inline(always)]
            |guarded, places| count(&mut guarded.metadata, places, when),
        );
        let mut writing = Writing { writer };
        let counters = &mut writing.store().metadata.counters;
        counters.caller_drains += u64::from(counters.uses != before);
        if writing.writer.should_unlist_lanes() {
            let reads = drain_and_reset(writing.writer.rings(), writing.store().metadata);
            writing.writer.note_reads(reads);
            writing.writer.unlist_lanes();
        }
        writing
    }

    pub fn report(&mut self) -> ShardReport {
        let mut counters = self.metadata().counters;
        for ring in self.holder.rings() {
            counters.uses += u64::from(ring.len());
            ring.add_counts_to(&mut counters);
        }
        for outcome in self.holder.buffered() {
            counters.uses += u64::from(outcome.slot().is_some());
            counters.misses += u64::from(outcome == Outcome::MISS);
        }
        let max_freq = self.with(|contents, metadata| metadata.search_max_freq(&contents.table));
        let Guarded { metadata, task_drains, .. } = self.holder.private();
        ShardReport {
            counters,
            len: metadata.len(),
            max_freq,
            cost_saved: metadata.order().cost_saved(),
            course: metadata.order().course(),
            lock_waits: self.shard.lock.waits(),
            task_drains: *task_drains,
        }
    }
}

/// Returns how many reads, from the front, had finished.
#[inline(always)]
fn count<O: Order>(metadata: &mut Metadata<O>, places: &[Place], when: ApplyUses) -> usize {
    // A power of two, so that an index needs no check.
    const SLOTS: usize = (COMMON_RING_CAPACITY + 1).next_power_of_two();
    let (mut buffer, mut hits, mut misses, mut reads) = ([Slot(0); SLOTS], 0, 0, 0);
    // There is no branch on whether a read has hit, which cannot be predicted.
    for outcome in places.iter().map_while(Place::take) {
        buffer[hits % SLOTS] = Slot(outcome.0);
        hits += usize::from(outcome.slot().is_some());
        misses += u64::from(outcome == Outcome::MISS);
        reads += 1;
    }
    let hits = &buffer[..hits % SLOTS];
    metadata.counters.misses += misses;
    metadata.counters.uses += hits.len() as u64;
    match when {
        _ if hits.is_empty() => {}
        ApplyUses::Now => metadata.touch_all(hits.iter().copied()),
        ApplyUses::Later => metadata.defer_few(hits),
    }
    reads
}

/// Takes everything out of rings that writers are about to stop visiting, and returns the number of uses.
#[cold]
fn drain_and_reset<'a, O: Order>(rings: impl Iterator<Item = &'a Ring>, metadata: &mut Metadata<O>) -> usize {
    let mut counts = Counters::default();
    let uses = drain(rings.inspect(|ring| ring.move_counts_to(&mut counts)), metadata, ApplyUses::Later);
    metadata.counters.misses += counts.misses;
    metadata.counters.other_uses += counts.other_uses;
    uses
}

/// A shard that no one else is in. Its common ring has been drained.
pub struct Writing<'a, K, V, O> {
    writer: Writer<'a, Contents<K, V>, Guarded<K, V, O>>,
}

impl<K, V, O: Order> Writing<'_, K, V, O> {
    /// The store as it is: enough to find entries and change values.
    #[inline(always)]
    pub fn store(&mut self) -> Store<'_, K, V, O> {
        let (contents, guarded) = self.writer.parts();
        Store { contents, metadata: &mut guarded.metadata }
    }

    #[inline]
    pub fn claims(&mut self) -> &mut Claims<K, V> {
        self.parts().1
    }

    #[inline(always)]
    pub fn parts(&mut self) -> (Store<'_, K, V, O>, &mut Claims<K, V>) {
        let (contents, guarded) = self.writer.parts();
        (Store { contents, metadata: &mut guarded.metadata }, guarded.claims.get_or_insert_with(Claims::new))
    }

    /// Counts an overwrite as a use, behind this thread's buffered hits.
    #[inline(always)]
    pub fn count_overwrite(&mut self, slot: Slot, shard: &Shard<K, V, O>) {
        if let Some(ring) = self.writer.own_ring() {
            if ring.push_overwrite(slot) && ring.level() == Level::Full {
                let reads = drain([ring].into_iter(), self.store().metadata, ApplyUses::Later);
                self.writer.note_reads(reads);
                shard.limit_backlog(self.store().metadata);
            }
            return;
        }
        if self.writer.has_open_lanes() && lane_number::is_given_back() {
            drain(self.writer.rings(), self.store().metadata, ApplyUses::Later);
        }
        let metadata = self.store().metadata;
        metadata.counters.other_uses += 1;
        metadata.defer_use(slot);
        shard.limit_backlog(metadata);
    }

    /// The store, with every hit applied, so that slots can be added and freed.
    #[inline(always)]
    pub fn settled_store(&mut self) -> Store<'_, K, V, O> {
        if self.writer.has_open_lanes() {
            let reads = drain(self.writer.rings(), self.store().metadata, ApplyUses::Now);
            self.writer.note_reads(reads);
        }
        let store = self.store();
        store.metadata.apply_pending_uses();
        store
    }
}

/// Returns the number of uses.
#[inline(never)]
fn drain<'a, O: Order>(
    rings: impl Iterator<Item = &'a Ring>,
    metadata: &mut Metadata<O>,
    when: ApplyUses,
) -> usize {
    let before = metadata.counters.uses;
    for ring in rings {
        ring.drain(|hits| {
            if when == ApplyUses::Now {
                metadata.apply_uses(slots(hits))
            } else {
                metadata.defer_uses(slots(hits))
            }
        });
    }
    let uses = metadata.counters.uses - before;
    metadata.counters.caller_drains += u64::from(uses > 0);
    uses as usize
}
