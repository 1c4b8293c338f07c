//! The timed loops. Each is compiled once per cache, so only a whole batch costs a virtual call.

use std::hint::black_box;
use std::ops::Range;

use super::adapters::Cache;
use super::datum::Datum;
use super::runner::Counts;

#[derive(Clone, Copy)]
pub enum Access {
    Read,
    Write,
}

pub trait Driver<K, V>: Cache<K, V> {
    /// Applies each access to the key at the same position.
    fn apply(&self, keys: &[K], accesses: &[Access]) -> Counts;

    fn insert_ids(&self, ids: Range<u64>) -> Counts;

    /// Gets each key, and inserts it on a miss.
    fn replay(&self, keys: &[K]) -> Counts;
}

impl<K: Datum, V: Datum, C: Cache<K, V>> Driver<K, V> for C {
    fn apply(&self, keys: &[K], accesses: &[Access]) -> Counts {
        let mut counts = Counts::of(keys.len() as u64);
        for (position, (key, access)) in keys.iter().zip(accesses).enumerate() {
            match access {
                Access::Read => counts.count_lookup(black_box(self.get(key))),
                Access::Write => self.insert(key.clone(), V::from_id(position as u64)),
            }
        }
        counts
    }

    fn insert_ids(&self, ids: Range<u64>) -> Counts {
        let counts = Counts::of(ids.end - ids.start);
        for id in ids {
            self.insert(K::from_id(id), V::from_id(id));
        }
        counts
    }

    fn replay(&self, keys: &[K]) -> Counts {
        let mut counts = Counts::of(keys.len() as u64);
        for (position, key) in keys.iter().enumerate() {
            let found = black_box(self.get(key));
            if found.is_none() {
                self.insert(key.clone(), V::from_id(position as u64));
            }
            counts.count_lookup(found);
        }
        counts
    }
}
