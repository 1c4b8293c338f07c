//! One lock stripe: a store behind a [`LaneLock`], and the rings through which hits reach it.
//!
//! No hit is lost or misplaced, because of three rules:
//! - A reader buffers its hit before it leaves, so the slot is still the entry that it read.
//! - A writer drains every ring after the readers have left and before it adds or frees a slot.
//! - A reader that fills its ring has it drained before its call returns.
//!
//! A thread's hits keep their order as it gains and loses its lane: the shared queue is drained before
//! each ring, and an ending thread drains the rings before it uses the queue.

mod access;
mod flight;
mod lane;
mod lane_number;
mod lock;
mod pending;
mod ring;

use std::borrow::Borrow;
use std::sync::Arc;

pub use access::{Drainer, Locked, Report, Writing};
pub use flight::{Flight, Waiting};
use lock::{Admission, LaneLock, LaneReader};
use once_cell::race::OnceBox;
pub use pending::{Pending, Ticket};
use ring::{Level, Ring};

use crate::policy::order::Order;
use crate::slots::{Fingerprint, Slot};
use crate::store::{Contents, Counting, Expiry, Glance, Metadata};
use crate::sync::Ordering::Relaxed;
use crate::sync::{ArrayQueue, AtomicU64, Branch, RING_CAPACITY, reached};

/// With a maintenance task, no more entries than this wait to be relinked in a shard, which bounds
/// the pause that an eviction can inherit.
pub const MAX_MAINTAINED_BACKLOG: usize = 4096;

/// The maintenance task, as a shard sees it.
pub trait Maintainer {
    fn is_running(&self) -> bool;
    fn request_drain(&self);
}

/// What the shard's mutex guards.
#[repr(C)]
struct Guarded<K, V, O> {
    metadata: Metadata<O>,
    caller_drains: u64,
    task_drains: u64,
    pending: Pending<K, V>,
}

#[repr(C)]
pub struct Shard<K, V, O> {
    lock: LaneLock<Contents<K, V>, Guarded<K, V, O>>,
    /// The hits of threads without a lane. Allocated when the first of them comes.
    shared_hits: OnceBox<ArrayQueue<Slot>>,
    /// Relaxed throughout: a statistic.
    shared_misses: AtomicU64,
}

impl<K, V, O: Order> Shard<K, V, O> {
    pub fn new(order: O, expiry: &Arc<Expiry>) -> Self {
        let guarded = Guarded {
            pending: Pending::default(),
            metadata: Metadata::new(order),
            caller_drains: 0,
            task_drains: 0,
        };
        Self {
            lock: LaneLock::new(Contents::new(expiry), guarded),
            shared_hits: OnceBox::new(),
            shared_misses: AtomicU64::new(0),
        }
    }

    /// Everything unusual is a call in tail position, which keeps the usual hit free of spills.
    #[inline(always)]
    pub fn read<Q, R>(
        &self,
        fingerprint: Fingerprint,
        key: &Q,
        counting: Counting,
        maintainer: impl Maintainer,
        view: impl FnOnce(&V) -> R,
    ) -> Option<R>
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
    {
        let Some(reader) = self.lock.try_read() else {
            return self.read_slowly(fingerprint, key, counting, maintainer, view);
        };
        let found = match reader.shared().glance(fingerprint, key) {
            Glance::Found(found) => Some(found),
            Glance::Absent => None,
            Glance::Unsure => {
                return self.search_in_lane(reader, fingerprint, key, counting, maintainer, view);
            }
        };
        // Before the hit is buffered, so that a panic cannot skip the check for a full ring.
        let seen = found.map(|(slot, value)| (slot, view(value)));
        self.leave_lane(reader, seen, counting, maintainer)
    }

    #[inline(never)]
    fn search_in_lane<Q, R>(
        &self,
        reader: LaneReader<'_, Contents<K, V>>,
        fingerprint: Fingerprint,
        key: &Q,
        counting: Counting,
        maintainer: impl Maintainer,
        view: impl FnOnce(&V) -> R,
    ) -> Option<R>
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
    {
        let seen = reader.shared().find(fingerprint, key, counting).map(|(slot, value)| (slot, view(value)));
        self.leave_lane(reader, seen, counting, maintainer)
    }

    #[inline(always)]
    fn leave_lane<R>(
        &self,
        reader: LaneReader<'_, Contents<K, V>>,
        seen: Option<(Slot, R)>,
        counting: Counting,
        maintainer: impl Maintainer,
    ) -> Option<R> {
        let ring = reader.ring();
        let Some((slot, result)) = seen else {
            if counting == Counting::Use {
                ring.count_miss();
            }
            return None;
        };
        if counting == Counting::Use && ring.push(slot) {
            drop(reader);
            self.tend(ring, maintainer);
        }
        Some(result)
    }

    #[cold]
    #[inline(never)]
    fn read_slowly<Q, R>(
        &self,
        fingerprint: Fingerprint,
        key: &Q,
        counting: Counting,
        maintainer: impl Maintainer,
        view: impl FnOnce(&V) -> R,
    ) -> Option<R>
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
    {
        if lane_number::is_given_back() {
            self.lock().drain(Drainer::Caller);
        }
        match self.lock.read() {
            Admission::InLane(reader) => {
                return self.search_in_lane(reader, fingerprint, key, counting, maintainer, view);
            }
            Admission::Shared(reader) => {
                reached(Branch::SharedRead);
                let Some((slot, value)) = reader.shared().find(fingerprint, key, counting) else {
                    self.shared_misses.fetch_add((counting == Counting::Use).into(), Relaxed);
                    return None;
                };
                let queue = || self.shared_hits.get_or_init(|| Box::new(ArrayQueue::new(RING_CAPACITY)));
                if counting == Counting::Peek || queue().push(slot).is_ok() {
                    let result = view(value);
                    drop(reader);
                    if counting == Counting::Use && queue().len() >= RING_CAPACITY / 2 {
                        maintainer.request_drain();
                    }
                    return Some(result);
                }
                reached(Branch::SharedQueueFull);
                lane_number::ask_again();
            }
            Admission::Refused => {}
        }
        let mut locked = self.lock();
        // Our earlier hits must be counted before this one.
        locked.drain(Drainer::Caller);
        locked.limit_backlog(&maintainer);
        locked.with(|contents, metadata| {
            let found = contents.find(fingerprint, key, counting);
            match (counting, found) {
                (Counting::Use, Some((slot, _))) => metadata.defer_uses([slot].into_iter()),
                (Counting::Use, None) => metadata.counters.misses += 1,
                (Counting::Peek, _) => {}
            }
            found.map(|(_, value)| view(value))
        })
    }

    /// Looks after this thread's ring when it has reached a checkpoint.
    #[cold]
    #[inline(never)]
    fn tend(&self, ring: &Ring, maintainer: impl Maintainer) {
        match ring.level() {
            Level::Low => {}
            Level::High => maintainer.request_drain(),
            Level::Full => {
                reached(Branch::RingFull);
                let mut locked = self.lock();
                locked.drain_ring(ring);
                locked.limit_backlog(&maintainer);
            }
        }
    }
}
