//! A read, by whichever way the shard lets it in.

use equivalent::Equivalent;

use super::access::Drainer;
use super::common_ring::Outcome;
use super::lane_number;
use super::lock::{CommonReader, LaneReader, ReadAccess};
use super::ring::{Level, Ring};
use super::state::Shard;
use crate::policy::Order;
use crate::slots::{Fingerprint, Slot};
use crate::store::{Contents, Counting, QuickLookup};
use crate::sync::{Branch, COMMON_RING_BATCH, reached};

/// What a reader does with the entry that it finds. If it is not called, it may be dropped under the lock.
pub trait View<K, V, R>: FnOnce(&Contents<K, V>, Slot, &V) -> R {}

impl<K, V, R, F: FnOnce(&Contents<K, V>, Slot, &V) -> R> View<K, V, R> for F {}

/// A thread that is inside the shard.
trait Reader<K, V> {
    fn contents(&self) -> &Contents<K, V>;

    /// Leaves, and has a use of the entry counted, or else a miss.
    fn leave(self, found: Option<Slot>, shard: &Shard<K, V, impl Order>);
}

impl<K, V> Reader<K, V> for LaneReader<'_, Contents<K, V>> {
    #[inline(always)]
    fn contents(&self) -> &Contents<K, V> {
        self.shared()
    }

    #[inline(always)]
    fn leave(self, found: Option<Slot>, shard: &Shard<K, V, impl Order>) {
        let ring = self.ring();
        let Some(slot) = found else { return ring.count_miss() };
        if ring.push(slot) {
            drop(self);
            shard.check_ring(ring);
        }
    }
}

impl<K, V> Reader<K, V> for CommonReader<'_, Contents<K, V>> {
    #[inline(always)]
    fn contents(&self) -> &Contents<K, V> {
        self.shared()
    }

    #[inline(always)]
    fn leave(self, found: Option<Slot>, shard: &Shard<K, V, impl Order>) {
        if self.leave(found.map_or(Outcome::MISS, Outcome::hit)) >= COMMON_RING_BATCH - 1 {
            shard.drain_common_if_free();
        }
    }
}

impl<K, V, O: Order> Shard<K, V, O> {
    /// Everything unusual is a call in tail position, which keeps the usual hit free of spills.
    #[inline(always)]
    pub fn read<R>(
        &self,
        fingerprint: Fingerprint,
        key: &(impl Equivalent<K> + ?Sized),
        counting: Counting,
        view: impl View<K, V, R>,
    ) -> Option<R> {
        if self.lock.lanes().are_open() {
            if let Some(reader) = self.lock.try_lane() {
                return self.read_quickly(reader, fingerprint, key, counting, view);
            }
        } else if let Some(reader) = self.lock.try_common() {
            return self.read_quickly(reader, fingerprint, key, counting, view);
        }
        self.read_slowly(fingerprint, key, counting, view)
    }

    #[inline(always)]
    fn read_quickly<R>(
        &self,
        reader: impl Reader<K, V>,
        fingerprint: Fingerprint,
        key: &(impl Equivalent<K> + ?Sized),
        counting: Counting,
        view: impl View<K, V, R>,
    ) -> Option<R> {
        // Viewed before the hit is buffered, so that a panic cannot skip the check for a full ring.
        let seen = match reader.contents().quick_lookup(fingerprint, key, counting) {
            QuickLookup::Found((slot, value)) => Some((slot, view(reader.contents(), slot, value))),
            QuickLookup::Absent => None,
            QuickLookup::Unsure => return self.search(reader, fingerprint, key, counting, view),
        };
        self.conclude(reader, seen, counting)
    }

    #[inline(never)]
    fn search<R>(
        &self,
        reader: impl Reader<K, V>,
        fingerprint: Fingerprint,
        key: &(impl Equivalent<K> + ?Sized),
        counting: Counting,
        view: impl View<K, V, R>,
    ) -> Option<R> {
        let found = reader.contents().search(fingerprint, key, counting);
        let seen = found.map(|(slot, value)| (slot, view(reader.contents(), slot, value)));
        self.conclude(reader, seen, counting)
    }

    #[inline(always)]
    fn conclude<R>(
        &self,
        reader: impl Reader<K, V>,
        seen: Option<(Slot, R)>,
        counting: Counting,
    ) -> Option<R> {
        let (found, result) = seen.unzip();
        if counting == Counting::Use {
            reader.leave(found, self);
        }
        result
    }

    #[cold]
    #[inline(never)]
    fn read_slowly<R>(
        &self,
        fingerprint: Fingerprint,
        key: &(impl Equivalent<K> + ?Sized),
        counting: Counting,
        view: impl View<K, V, R>,
    ) -> Option<R> {
        if lane_number::is_given_back() {
            self.lock().drain(Drainer::Caller);
        }
        match self.lock.read() {
            ReadAccess::InLane(reader) => self.search(reader, fingerprint, key, counting, view),
            ReadAccess::InCommon(reader) => self.search(reader, fingerprint, key, counting, view),
            ReadAccess::Refused => {
                reached(Branch::ReadUnderMutex);
                let mut locked = self.lock();
                // Our earlier hits must be counted before this one.
                locked.drain(Drainer::Caller);
                locked.limit_backlog();
                locked.with(|contents, metadata| {
                    let found = contents.find(fingerprint, key, counting);
                    match (counting, found) {
                        (Counting::Use, Some((slot, _))) => metadata.defer_use(slot),
                        (Counting::Use, None) => metadata.counters.misses += 1,
                        (Counting::Peek, _) => {}
                    }
                    found.map(|(slot, value)| view(contents, slot, value))
                })
            }
        }
    }

    /// Whoever holds the mutex instead will soon drain, and the ring has places to spare until then.
    #[inline(never)]
    fn drain_common_if_free(&self) {
        if let Some(mut locked) = self.try_lock() {
            locked.drain_rings(std::iter::empty(), Drainer::Caller);
            locked.limit_backlog();
        }
    }

    /// For when this thread's ring has reached a checkpoint.
    #[cold]
    #[inline(never)]
    fn check_ring(&self, ring: &Ring) {
        match ring.level() {
            Level::Low => {}
            Level::High => self.signals.request(self.number),
            Level::Full => {
                reached(Branch::RingFull);
                let mut locked = self.lock();
                // Only this one: the others are in their owners' caches.
                locked.drain_rings([ring].into_iter(), Drainer::Caller);
                locked.limit_backlog();
            }
        }
    }
}
