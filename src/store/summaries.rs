//! Where shards publish how ready their next victim is to go, so that an insert can find the shard
//! to evict from without locking any. For MFU that is each shard's `max_freq`. They also publish
//! when their next entry expires.
//!
//! These are hints, and the chosen shard is checked under its lock, so accesses are Relaxed unless
//! they say otherwise.

use crossbeam_utils::CachePadded;

use super::metadata::Metadata;
use super::put::{OtherStores, RoomSource};
use crate::clock::{NEVER, Nanos};
use crate::policy::Order;
use crate::sync::Ordering::{Acquire, Relaxed, Release};
use crate::sync::{AtomicU64, Hint};

pub struct ShardSummaries {
    /// Zero for an empty shard. Packed together, because a scan reads them all.
    urgencies: Box<[AtomicU64]>,
    deadlines: Box<[AtomicU64]>,
    /// No later than any of `deadlines`, so that an insert seldom has to read them all.
    earliest: AtomicU64,
    /// See [`Order::tolerance`].
    tolerance: u64,
    /// The urgency of what the cache has lately been evicting.
    recent_urgency: CachePadded<AtomicU64>,
    last_reviewed: CachePadded<Hint>,
}

impl ShardSummaries {
    pub fn new(shards: usize, tolerance: u64) -> Self {
        Self {
            tolerance,
            urgencies: (0..shards).map(|_| AtomicU64::new(0)).collect(),
            deadlines: (0..shards).map(|_| AtomicU64::new(NEVER)).collect(),
            earliest: AtomicU64::new(NEVER),
            recent_urgency: CachePadded::new(AtomicU64::new(1)),
            last_reviewed: CachePadded::default(),
        }
    }

    /// Call it with the shard's mutex held, so that an old value never overwrites a newer one.
    #[inline]
    pub fn publish(&self, shard: usize, metadata: &mut Metadata<impl Order>) {
        self.publish_urgency(shard, metadata);
        self.publish_deadline(shard, metadata);
    }

    #[inline(always)]
    pub fn publish_urgency(&self, shard: usize, metadata: &mut Metadata<impl Order>) {
        store_if_changed(&self.urgencies[shard], metadata.urgency());
    }

    #[inline]
    pub fn publish_deadline(&self, shard: usize, metadata: &Metadata<impl Order>) {
        let (published, deadline) = (self.deadlines[shard].load(Relaxed), metadata.next_deadline());
        if deadline != published {
            self.deadlines[shard].store(deadline, Relaxed);
            if deadline < published {
                // Release: whoever resets `earliest` after this sees the store above.
                self.earliest.fetch_min(deadline, Release);
            }
        }
    }

    /// Otherwise no insert would look for a victim that has become readier than the recent ones.
    pub fn publish_review(&self, shard: usize, metadata: &mut Metadata<impl Order>) {
        self.publish_urgency(shard, metadata);
        store_if_changed(&self.recent_urgency, self.recent_urgency.load(Relaxed).max(metadata.urgency()));
    }

    pub fn next_for_review(&self) -> usize {
        let shard = (self.last_reviewed.get() + 1) % self.urgencies.len() as u32;
        self.last_reviewed.set(shard);
        shard as usize
    }

    /// Nothing in the shard expires before this.
    #[inline]
    pub fn deadline(&self, shard: usize) -> Nanos {
        self.deadlines[shard].load(Relaxed)
    }

    /// A shard, other than `except`, that may hold an expired entry.
    #[inline]
    pub fn due(&self, now: Nanos, except: Option<usize>) -> Option<usize> {
        if self.earliest.load(Relaxed) > now { None } else { self.find_due(now, except) }
    }

    fn find_due(&self, now: Nanos, except: Option<usize>) -> Option<usize> {
        let deadlines = || self.deadlines.iter().map(|deadline| deadline.load(Relaxed));
        let due = deadlines().zip(0..).find(|&(deadline, shard)| deadline <= now && Some(shard) != except);
        if due.is_none() {
            // Reset first, so that a deadline that is published meanwhile counts either way.
            self.earliest.swap(NEVER, Acquire);
            self.earliest.fetch_min(deadlines().fold(NEVER, Nanos::min), Relaxed);
        }
        due.map(|(_, shard)| shard)
    }

    /// The shard whose victim is readiest.
    pub fn most_urgent(&self) -> Option<usize> {
        self.most_urgent_from(0, self.urgencies[0].load(Relaxed)).map(|(shard, _)| shard)
    }

    /// The shard to evict from, for an insert into `home`, whose own urgency is `local`.
    #[inline(always)]
    fn choose(&self, home: usize, local: u64) -> Option<usize> {
        let is_as_ready = |urgency: u64| local > 0 && urgency.saturating_sub(local) <= self.tolerance;
        let recent_urgency = self.recent_urgency.load(Relaxed);
        if is_as_ready(recent_urgency) {
            if local > recent_urgency {
                self.recent_urgency.store(local, Relaxed);
            }
            return Some(home);
        }
        let (shard, urgency) = self.most_urgent_from(home, local)?;
        store_if_changed(&self.recent_urgency, urgency);
        Some(if is_as_ready(urgency) { home } else { shard })
    }

    /// Ties go to `home`, and then to the shards after it, so that inserts do not all pick the same.
    fn most_urgent_from(&self, home: usize, local: u64) -> Option<(usize, u64)> {
        // The first pass is the shorter for keeping no place, and often there is no second.
        let highest = self.urgencies.iter().fold(local, |most, cell| most.max(cell.load(Relaxed)));
        if highest == local {
            return (local > 0).then_some((home, local));
        }
        let find = |cells: &[AtomicU64]| cells.iter().position(|cell| cell.load(Relaxed) >= highest);
        let after = find(&self.urgencies[home + 1..]).map(|place| home + 1 + place);
        match after.or_else(|| find(&self.urgencies[..home])) {
            Some(shard) => Some((shard, highest)),
            None => self.most_urgent_in_one_pass(home, local),
        }
    }

    /// For when the highest has fallen between the passes, or was out of date at `home`.
    #[cold]
    fn most_urgent_in_one_pass(&self, home: usize, local: u64) -> Option<(usize, u64)> {
        let others =
            self.urgencies.iter().map(|cell| cell.load(Relaxed)).enumerate().filter(|other| other.0 != home);
        others.chain([(home, local)]).max_by_key(|shard| shard.1).filter(|shard| shard.1 > 0)
    }
}

/// The shards other than the one that is named.
impl OtherStores for (&ShardSummaries, usize) {
    #[inline(always)]
    fn better_source(self, urgency: u64, expired_by: Option<Nanos>) -> Option<RoomSource> {
        let (summaries, home) = self;
        if let Some(shard) = expired_by.and_then(|time| summaries.due(time, Some(home))) {
            return Some(RoomSource::Expired(shard));
        }
        let Some(shard) = summaries.choose(home, urgency) else { return Some(RoomSource::Nowhere) };
        (shard != home).then_some(RoomSource::Victim(shard))
    }
}

/// Leaves the cache line shared while the value stays the same.
#[inline]
fn store_if_changed(cell: &AtomicU64, value: u64) {
    if cell.load(Relaxed) != value {
        cell.store(value, Relaxed);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Where an insert into shard 1 evicts, after one into shard 0 has set the recent urgency.
    fn source(urgencies: [u64; 4], tolerance: u64) -> Option<usize> {
        let summaries = ShardSummaries::new(urgencies.len(), tolerance);
        summaries.urgencies.iter().zip(urgencies).for_each(|(cell, urgency)| cell.store(urgency, Relaxed));
        summaries.choose(0, urgencies[0]);
        summaries.choose(1, urgencies[1])
    }

    #[test]
    fn an_insert_evicts_elsewhere_only_for_a_gain_beyond_the_tolerance() {
        assert_eq!(source([5, 5, 5, 5], 0), Some(1));
        assert_eq!(source([5, 4, 4, 5], 0), Some(3));
        assert_eq!(source([5, 4, 4, 5], 1), Some(1));
        assert_eq!(source([5, 3, 4, 4], 1), Some(0));
    }

    #[test]
    fn an_empty_shard_is_never_chosen() {
        assert_eq!(source([1, 0, 0, 0], 1), Some(0));
        assert_eq!(source([0, 0, 0, 0], 1), None);
    }
}
