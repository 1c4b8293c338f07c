//! Threads use the same keys, and each key's count must come out exact.

use sharded_mfu::policy::AnyPolicy;

use crate::differences::{assert_count, estimates_counts};
use crate::support::{Cache, in_parallel};

/// Each thread uses each key once a round. Every hundredth round overwrites, and the others read.
pub fn counts_add_up(policy: &AnyPolicy, cache: &Cache, threads: u64, rounds: u64) {
    const KEYS: u64 = 8;
    // A sketch halves its counters before they pass 65,535.
    let rounds = if estimates_counts(policy) { rounds.min(32_000 / threads) } else { rounds };
    for key in 0..KEYS {
        cache.insert(key, key);
    }
    in_parallel(threads, |_| {
        for round in 1..=rounds {
            for key in 0..KEYS {
                let value = if round % 100 == 0 { cache.insert(key, key) } else { cache.get(&key) };
                assert_eq!(value, Some(key));
            }
            assert_eq!(cache.get(&KEYS), None);
        }
    });
    let stats = cache.stats();
    assert_eq!(stats.hits, threads * KEYS * (rounds - rounds / 100));
    assert_eq!((stats.misses, stats.inserts, stats.evictions), (threads * rounds, KEYS, 0));
    for key in 0..KEYS {
        assert_count(policy, cache.frequency(&key), 1 + threads * rounds);
    }
}
