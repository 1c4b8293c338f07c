//! Where shards publish how ready their next victim is to go, so that an insert can find the shard
//! to evict from without locking any. For MFU that is each shard's `max_freq`.
//!
//! Every access is Relaxed: these are hints, and the chosen shard is checked under its lock.

use crossbeam_utils::CachePadded;

use crate::sync::AtomicU64;
use crate::sync::Ordering::Relaxed;

pub struct Board {
    /// Zero for an empty shard. Packed together, because a scan reads them all.
    urgencies: Box<[AtomicU64]>,
    /// The urgency of what the cache has lately been evicting.
    bar: CachePadded<AtomicU64>,
}

impl Board {
    pub fn new(shards: usize) -> Self {
        Self {
            urgencies: (0..shards).map(|_| AtomicU64::new(0)).collect(),
            bar: CachePadded::new(AtomicU64::new(1)),
        }
    }

    /// Call it with the shard's mutex held, so that an old value never overwrites a newer one.
    #[inline]
    pub fn publish(&self, shard: usize, urgency: u64) {
        store_if_changed(&self.urgencies[shard], urgency);
    }

    /// The shard to evict from, for an insert into `home`, whose own urgency is `local`.
    #[inline]
    pub fn choose(&self, home: usize, local: u64) -> Option<usize> {
        let (shard, urgency) =
            if local >= self.bar.load(Relaxed) { (home, local) } else { self.most_urgent(home, local)? };
        store_if_changed(&self.bar, urgency);
        Some(shard)
    }

    /// Ties go to `home`, and then to the shards after it, so that inserts do not all pick the same.
    fn most_urgent(&self, home: usize, local: u64) -> Option<(usize, u64)> {
        let mut best = (home, local);
        for shard in (home + 1..self.urgencies.len()).chain(0..home) {
            let urgency = self.urgencies[shard].load(Relaxed);
            if urgency > best.1 {
                best = (shard, urgency);
            }
        }
        (best.1 > 0).then_some(best)
    }
}

/// Leaves the cache line shared while the value stays the same.
#[inline]
fn store_if_changed(cell: &AtomicU64, value: u64) {
    if cell.load(Relaxed) != value {
        cell.store(value, Relaxed);
    }
}
