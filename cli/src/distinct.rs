//! Counts distinct keys in constant memory, from how closely the smallest hashes lie together.

use std::collections::BTreeSet;

use crate::hasher::scramble;

/// Up to this many keys the count is exact. Beyond, its standard error is about 1.6%.
const KEPT: usize = 4096;

#[derive(Default)]
pub struct DistinctKeys {
    smallest: BTreeSet<u64>,
    /// The smallest hash that was not kept.
    cutoff: Option<u64>,
}

impl DistinctKeys {
    pub fn record(&mut self, key: u64) {
        let hash = scramble(key);
        let is_small = self.cutoff.is_none_or(|cutoff| hash < cutoff);
        if is_small && self.smallest.insert(hash) && self.smallest.len() > KEPT {
            self.cutoff = self.smallest.pop_last();
        }
    }

    pub fn estimate(&self) -> u64 {
        let share_kept = self.cutoff.map_or(1.0, |cutoff| cutoff as f64 / u64::MAX as f64);
        (self.smallest.len() as f64 / share_kept) as u64
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn estimate(keys: u64) -> u64 {
        let mut distinct = DistinctKeys::default();
        (0..keys).chain(0..keys).for_each(|key| distinct.record(key * 512));
        distinct.estimate()
    }

    #[test]
    fn few_keys_are_counted_and_many_estimated() {
        assert_eq!(estimate(4000), 4000);
        assert!(estimate(300_000).abs_diff(300_000) < 15_000);
    }
}
