//! One thread's buffered hits in one shard: a single-producer, single-consumer ring of slots.
//!
//! The producer is the lane's owner, inside a read or while it holds the shard's write lock. The
//! consumer is whoever holds the shard's mutex.

use crate::slots::Slot;
use crate::store::Counters;
use crate::sync::Ordering::{Acquire, Relaxed, Release};
use crate::sync::{AtomicU32, AtomicU64, RING_CAPACITY};

const CAPACITY: u32 = RING_CAPACITY as u32;

/// How full a ring is.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Level {
    Low,
    /// Half full: time to tell the maintenance task.
    High,
    /// The producer must have the ring drained before it pushes again.
    Full,
}

#[repr(C)]
pub struct Ring {
    /// Positions count up and wrap; they are reduced to an index on use.
    tail: AtomicU32,
    /// The tail at which the producer next looks at `head`. Only the producer uses it.
    checkpoint: AtomicU32,
    head: AtomicU32,
    misses: AtomicU64,
    overwrites: AtomicU64,
    slots: [AtomicU32; RING_CAPACITY],
}

impl Default for Ring {
    fn default() -> Self {
        Self {
            tail: AtomicU32::new(0),
            checkpoint: AtomicU32::new(CAPACITY / 2),
            head: AtomicU32::new(0),
            misses: AtomicU64::new(0),
            overwrites: AtomicU64::new(0),
            slots: std::array::from_fn(|_| AtomicU32::new(0)),
        }
    }
}

impl Ring {
    /// Appends a hit. If this returns true, the producer must call [`Self::level`] before the next.
    #[inline]
    #[must_use]
    pub fn push(&self, slot: Slot) -> bool {
        // Relaxed: only the producer writes `tail` and `checkpoint`.
        let tail = self.tail.load(Relaxed);
        self.slots[tail as usize % RING_CAPACITY].store(slot.0, Relaxed);
        let tail = tail.wrapping_add(1);
        // Release: a consumer that sees the new tail sees the slot.
        self.tail.store(tail, Release);
        tail == self.checkpoint.load(Relaxed)
    }

    /// Measures the ring and sets the next checkpoint, which is never past the free space.
    pub fn level(&self) -> Level {
        let tail = self.tail.load(Relaxed);
        // Acquire: the consumer has finished reading the places that we may now overwrite.
        let head = self.head.load(Acquire);
        let (level, checkpoint) = match tail.wrapping_sub(head) {
            CAPACITY => (Level::Full, tail.wrapping_add(CAPACITY / 2)),
            len if len >= CAPACITY / 2 => (Level::High, head.wrapping_add(CAPACITY)),
            _ => (Level::Low, head.wrapping_add(CAPACITY / 2)),
        };
        self.checkpoint.store(checkpoint, Relaxed);
        level
    }

    /// Hands the buffered hits to `consume`, oldest first, in one piece or two.
    #[inline]
    pub fn drain(&self, mut consume: impl FnMut(&[AtomicU32])) {
        // Relaxed: the shard's mutex orders consumers. Acquire pairs with `push`.
        let (mut head, tail) = (self.head.load(Relaxed), self.tail.load(Acquire));
        while head != tail {
            let rest = &self.slots[head as usize % RING_CAPACITY..];
            let piece = &rest[..rest.len().min(tail.wrapping_sub(head) as usize)];
            consume(piece);
            head = head.wrapping_add(piece.len() as u32);
            // Release: pairs with `level`.
            self.head.store(head, Release);
        }
    }

    /// For the consumer. Relaxed, because nothing is read on the strength of it.
    pub fn len(&self) -> u32 {
        self.tail.load(Relaxed).wrapping_sub(self.head.load(Relaxed))
    }

    /// Like [`push`](Self::push), for a use that is no hit.
    #[inline]
    #[must_use]
    pub fn push_overwrite(&self, slot: Slot) -> bool {
        increment(&self.overwrites);
        self.push(slot)
    }

    #[inline]
    pub fn count_miss(&self) {
        increment(&self.misses);
    }

    pub fn add_counts_to(&self, counters: &mut Counters) {
        counters.misses += self.misses.load(Relaxed);
        counters.other_uses += self.overwrites.load(Relaxed);
    }

    /// For the holder of the write lock, which orders this with the producer.
    pub fn move_counts_to(&self, counters: &mut Counters) {
        self.add_counts_to(counters);
        self.misses.store(0, Relaxed);
        self.overwrites.store(0, Relaxed);
    }
}

/// Relaxed and no read-modify-write: a statistic, whose only other writer keeps the producer out.
#[inline]
fn increment(count: &AtomicU64) {
    count.store(count.load(Relaxed) + 1, Relaxed);
}

/// Relaxed: the drain has acquired the tail.
#[inline]
pub fn slots(hits: &[AtomicU32]) -> impl ExactSizeIterator<Item = Slot> + Clone {
    hits.iter().map(|slot| Slot(slot.load(Relaxed)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_hit_is_lost_when_positions_wrap() {
        let start = u32::MAX - 300;
        let ring = Ring { tail: start.into(), head: start.into(), ..Ring::default() };
        ring.level();
        let mut drained = Vec::new();
        for slot in (0..1000).map(Slot) {
            if ring.push(slot) && ring.level() == Level::Full {
                ring.drain(|hits| drained.extend(slots(hits)));
            }
        }
        ring.drain(|hits| drained.extend(slots(hits)));
        assert!(drained.into_iter().eq((0..1000).map(Slot)));
    }
}
