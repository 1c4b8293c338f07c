//! Stops a replay that is outgrowing the memory, before the system kills it.

use std::fs;

use anyhow::{Result, ensure};

use crate::output::grouped;

/// Rough costs, with room for tables that have just doubled.
const BYTES_PER_ENTRY: u64 = 100;
const BYTES_PER_TRACKED_KEY: u64 = 80;
const BYTES_PER_OPTIMUM_REQUEST: u64 = 8;

/// What a replay is holding.
pub struct Usage {
    pub cached_entries: u64,
    /// Keys in tables outside the caches.
    pub tracked_keys: u64,
    pub optimum_requests: u64,
}

pub struct MemoryLimit(u64);

impl MemoryLimit {
    /// By default, what the system could give now. Only Linux is asked.
    pub fn new(bytes: Option<u64>) -> Self {
        Self(bytes.or_else(available).unwrap_or(u64::MAX))
    }

    pub fn check(&self, usage: Usage) -> Result<()> {
        let bytes = usage.cached_entries * BYTES_PER_ENTRY
            + usage.tracked_keys * BYTES_PER_TRACKED_KEY
            + usage.optimum_requests * BYTES_PER_OPTIMUM_REQUEST;
        ensure!(
            bytes <= self.0,
            "this replay needs more than {} MiB of memory: its caches already hold {} entries together; \
             give fewer names to --policy, without opt, or fewer or smaller values to --capacity, or raise --max-memory",
            grouped(self.0 >> 20),
            grouped(usage.cached_entries)
        );
        Ok(())
    }
}

fn available() -> Option<u64> {
    let number_after = |path: &str, label: &str| {
        fs::read_to_string(path).ok()?.split_once(label)?.1.split_whitespace().next()?.parse::<u64>().ok()
    };
    let limits = [
        number_after("/proc/meminfo", "MemAvailable:").map(|kibibytes| kibibytes << 10),
        number_after("/sys/fs/cgroup/memory.max", ""),
        number_after("/sys/fs/cgroup/memory/memory.limit_in_bytes", ""),
        // Threads and the allocator reserve far more addresses than they use.
        number_after("/proc/self/limits", "Max address space").map(|bytes| bytes / 2),
    ];
    limits.into_iter().flatten().min()
}
