//! The two ways to hold a shard: locked, while readers carry on, and writing, with readers out.

use super::lock::{Holder, Writer};
use super::ring::{Level, Ring};
use super::{Books, MAX_TENDED_BACKLOG, Pending, Shard, Tender, lane_number};
use crate::policy::Course;
use crate::policy::order::Order;
use crate::slots::Slot;
use crate::store::{Contents, Counters, Ledger, Store};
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

    /// Moves the hits in `rings` and in the shared queue to the ledger, with the relinking deferred.
    fn drain<'a>(&self, rings: impl Iterator<Item = &'a Ring>, books: &mut Books<K, V, O>, drainer: Drainer) {
        let before = books.ledger.counters.uses;
        for ring in rings {
            ring.drain(|hits| {
                // Only now that the ring's tail is acquired are its owner's earlier hits sure to show.
                self.drain_shared(&mut books.ledger);
                books.ledger.defer_uses(hits);
            });
        }
        self.drain_shared(&mut books.ledger);
        let found_any = u64::from(books.ledger.counters.uses != before);
        match drainer {
            Drainer::Caller => books.caller_drains += found_any,
            Drainer::Task => books.task_drains += found_any,
        }
    }

    /// For a thread without a ring, or one whose ring has taken the overwrite and reached a checkpoint.
    #[inline(never)]
    fn count_overwrite_slowly<'a>(
        &self,
        ring: Option<&Ring>,
        rings: impl Iterator<Item = &'a Ring>,
        slot: Slot,
        books: &mut Books<K, V, O>,
        tender: &impl Tender,
    ) {
        match ring {
            Some(ring) if ring.level() != Level::Full => return,
            Some(ring) => self.drain([ring].into_iter(), books, Drainer::Caller),
            None => {
                if lane_number::is_given_back() {
                    self.drain(rings, books, Drainer::Caller);
                }
                self.drain_shared(&mut books.ledger);
                books.ledger.counters.other_uses += 1;
                books.ledger.defer_uses([slot].into_iter());
            }
        }
        limit_backlog(&mut books.ledger, tender);
    }

    #[inline(always)]
    fn drain_shared(&self, ledger: &mut Ledger<O>) {
        if let Some(queue) = self.shared_hits.get() {
            drain_queue(queue, ledger);
        }
    }
}

/// A shard whose mutex is held: the contents can be read and the ledger changed.
pub struct Locked<'a, K, V, O> {
    shard: &'a Shard<K, V, O>,
    holder: Holder<'a, Contents<K, V>, Books<K, V, O>>,
}

impl<K, V, O: Order> Locked<'_, K, V, O> {
    #[inline]
    pub fn with<R>(&mut self, access: impl FnOnce(&Contents<K, V>, &mut Ledger<O>) -> R) -> R {
        self.holder.with(|contents, books| access(contents, &mut books.ledger))
    }

    #[inline]
    pub fn ledger(&mut self) -> &mut Ledger<O> {
        &mut self.holder.private().ledger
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
    pub(super) fn limit_backlog(&mut self, tender: &impl Tender) {
        limit_backlog(self.ledger(), tender);
    }

    pub fn report(&mut self) -> Report {
        let mut counters = self.ledger().counters;
        for ring in self.holder.rings() {
            counters.uses += u64::from(ring.len());
            ring.add_counts_to(&mut counters);
        }
        counters.uses += self.shard.shared_hits.get().map_or(0, |queue| queue.len() as u64);
        counters.misses += self.shard.shared_misses.load(Relaxed);
        let lock_waits = self.holder.waits();
        self.holder.with(|contents, books| Report {
            counters,
            len: contents.table.len(),
            max_freq: books.ledger.most_used().map_or(0, |(_, count)| count),
            course: books.ledger.order().course(),
            lock_waits,
            caller_drains: books.caller_drains,
            task_drains: books.task_drains,
        })
    }
}

#[cold]
fn drain_queue<O: Order>(queue: &ArrayQueue<Slot>, ledger: &mut Ledger<O>) {
    // Bounded, as readers may be refilling it. Every earlier hit is within the bound.
    for slot in std::iter::from_fn(|| queue.pop()).take(RING_CAPACITY) {
        ledger.defer_uses([slot].into_iter());
    }
}

fn limit_backlog<O: Order>(ledger: &mut Ledger<O>, tender: &impl Tender) {
    if ledger.backlog() > MAX_TENDED_BACKLOG && tender.is_running() {
        ledger.relink();
    }
}

/// A shard that no one else is in.
pub struct Writing<'a, K, V, O> {
    shard: &'a Shard<K, V, O>,
    writer: Writer<'a, Contents<K, V>, Books<K, V, O>>,
}

impl<K, V, O: Order> Writing<'_, K, V, O> {
    /// The store as it is: enough to find entries and change values.
    #[inline]
    pub fn store(&mut self) -> Store<'_, K, V, O> {
        let (contents, books) = self.writer.parts();
        Store { contents, ledger: &mut books.ledger }
    }

    #[inline]
    pub fn pending(&mut self) -> &mut Pending<K, V> {
        &mut self.writer.parts().1.pending
    }

    /// Counts an overwrite as a use, behind this thread's buffered hits.
    #[inline(always)]
    pub fn count_overwrite(&mut self, slot: Slot, tender: &impl Tender) {
        let ring = self.writer.own_ring();
        if ring.is_none_or(|ring| ring.push_overwrite(slot)) {
            let rings = self.writer.rings();
            self.shard.count_overwrite_slowly(ring, rings, slot, self.writer.parts().1, tender);
        }
    }

    /// The store, with every hit applied, so that slots can be added and freed.
    #[inline(always)]
    pub fn settled_store(&mut self) -> Store<'_, K, V, O> {
        let rings = self.writer.rings();
        let (contents, books) = self.writer.parts();
        let before = books.ledger.counters.uses;
        self.shard.drain_shared(&mut books.ledger);
        for ring in rings {
            ring.drain(|hits| books.ledger.apply_uses(hits));
        }
        if books.ledger.counters.uses != before {
            books.caller_drains += 1;
        }
        books.ledger.relink();
        Store { contents, ledger: &mut books.ledger }
    }

    /// Takes every lane off the list, so that writers stop paying for threads that have gone quiet.
    #[cold]
    fn sweep(&mut self) {
        reached(Branch::LanesSwept);
        for ring in self.writer.rings() {
            ring.add_counts_to(&mut self.writer.parts().1.ledger.counters);
            ring.reset_counts();
        }
        let rings = self.writer.rings();
        let books = self.writer.parts().1;
        self.shard.drain(rings, books, Drainer::Caller);
        self.writer.dismiss_lanes();
    }
}
