//! The saved entries that wait to be restored, cut down now and then to the best that could fit.

use std::cmp::Reverse;
use std::num::NonZeroU64;

use crate::policy::restore::Ranker;
use crate::store::{Budget, Room, SavedEntry};

/// Enough to tell the typical weight and cost.
const SAMPLE_LEN: usize = 64;

pub struct Candidates<K, V> {
    ranker: Ranker,
    ranked: Vec<(u64, SavedEntry<K, V>)>,
    limit: Room,
    weight: u128,
    /// The next cut waits until the list has doubled, so that each entry pays for few.
    len_after_cut: usize,
    /// The first weights and costs. A snapshot is in no order, so these are a fair sample.
    pub sample: Vec<(u64, Option<NonZeroU64>)>,
    pub left_out: u64,
}

impl<K, V> Candidates<K, V> {
    pub fn new(ranker: Ranker, budget: &Budget) -> Self {
        let limit = Room { entries: budget.entry_limit(), weight: budget.max_weight() };
        Self {
            ranker,
            ranked: Vec::new(),
            limit,
            weight: 0,
            len_after_cut: 0,
            sample: Vec::new(),
            left_out: 0,
        }
    }

    pub fn push(&mut self, entry: SavedEntry<K, V>) {
        if self.sample.len() < SAMPLE_LEN {
            self.sample.push((entry.weight, entry.history.cost));
        }
        self.weight += u128::from(entry.weight);
        self.ranked.push(((self.ranker)(entry.history, entry.weight), entry));
        let is_over = self.ranked.len() as u64 > self.limit.entries || self.weight > self.limit.weight.into();
        if is_over && self.ranked.len() > 2 * self.len_after_cut {
            self.cut();
        }
    }

    /// Sorts, highest rank first, and drops what would not fit even in an empty cache. Returns the rest's
    /// number.
    pub fn cut(&mut self) -> usize {
        self.ranked.sort_unstable_by_key(|&(rank, _)| Reverse(rank));
        let (before, mut free) = (self.ranked.len(), self.limit);
        self.ranked.retain(|(_, entry)| {
            let left = free.entries.checked_sub(1).zip(free.weight.checked_sub(entry.weight));
            left.inspect(|&(entries, weight)| free = Room { entries, weight }).is_some()
        });
        (self.len_after_cut, self.weight) = (self.ranked.len(), (self.limit.weight - free.weight).into());
        self.left_out += (before - self.ranked.len()) as u64;
        self.ranked.len()
    }

    /// In the order of the last cut. It gives its memory back as the cache takes more.
    pub fn into_entries(self) -> impl Iterator<Item = SavedEntry<K, V>> {
        let mut ranked = self.ranked;
        ranked.reverse();
        std::iter::from_fn(move || {
            if ranked.len() < ranked.capacity() - ranked.capacity() / 8 {
                ranked.shrink_to_fit();
            }
            ranked.pop().map(|(_, entry)| entry)
        })
    }
}
