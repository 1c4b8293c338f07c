//! What a near cache has been doing.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

/// What a near cache has been doing, from [`NearCache::stats`](crate::NearCache::stats).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stats {
    /// The keys that callers have asked for.
    pub reads: u64,
    /// Those for which the server was asked.
    pub server_reads: u64,
    /// The local copies now.
    pub copies: usize,
    /// What they count against [`Options::max_bytes`](crate::Options::max_bytes).
    pub bytes: u64,
    /// The changes of keys, and the flushes, that servers have announced.
    pub invalidations: u64,
    /// The times that a server was reached again after its connection was lost.
    pub reconnections: u64,
    /// The writes that a server answered with an error, those of loaded values and leases included.
    pub refused_writes: u64,
    /// The reads whose value could not be decoded.
    pub undecodable_values: u64,
    /// The commands that were refused, or found no server in time.
    pub errors: u64,
}

/// Relaxed: a statistic.
#[derive(Default)]
pub struct Counter(AtomicU64);

impl Counter {
    pub fn add_one(&self) {
        self.0.fetch_add(1, Relaxed);
    }

    fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }
}

#[derive(Default)]
pub struct Counters {
    pub reads: Counter,
    pub server_reads: Counter,
    pub invalidations: Counter,
    pub reconnections: Counter,
    pub refused_writes: Counter,
    pub undecodable_values: Counter,
    pub errors: Counter,
}

impl Counters {
    pub fn to_stats(&self, copies: usize, bytes: u64) -> Stats {
        Stats {
            reads: self.reads.get(),
            server_reads: self.server_reads.get(),
            copies,
            bytes,
            invalidations: self.invalidations.get(),
            reconnections: self.reconnections.get(),
            refused_writes: self.refused_writes.get(),
            undecodable_values: self.undecodable_values.get(),
            errors: self.errors.get(),
        }
    }
}
