//! The saved entries that wait to be restored, cut down now and then to the best that could fit.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::hash::Hash;
use std::mem::{replace, take};
use std::num::NonZeroU64;

use super::chunks::Chunks;
use crate::policy::restore::Ranker;
use crate::store::{Budget, Room, SavedEntry};

/// Enough to tell the typical weight and cost.
const SAMPLE_LEN: usize = 64;
/// A cut waits until a limit is exceeded by this part of it, so that each entry pays for few.
const SLACK_DIVISOR: u64 = 4;

pub struct Candidates<K, V> {
    ranker: Ranker,
    ranked: Chunks<(u64, SavedEntry<K, V>)>,
    limit: Room,
    weight: u128,
    /// The lowest rank that the last cut kept, and the room that it left.
    last_cut: (u64, Room),
    /// Keys that may have been saved twice, and the index below which their entries are outdated.
    repeats: HashMap<K, usize>,
    /// The first weights and costs. A snapshot is in no order, so these are a fair sample.
    pub sample: Vec<(u64, Option<NonZeroU64>)>,
    pub left_out: u64,
    pub outdated: u64,
}

fn room_after(free: Room, weight: u64) -> Option<Room> {
    Some(Room { entries: free.entries.checked_sub(1)?, weight: free.weight.checked_sub(weight)? })
}

impl<K: Hash + Eq, V> Candidates<K, V> {
    pub fn new(ranker: Ranker, budget: &Budget) -> Self {
        let limit = Room { entries: budget.entry_limit(), weight: budget.max_weight() };
        let (weight, repeats, sample, left_out, outdated) = Default::default();
        Self {
            ranker,
            ranked: Chunks::default(),
            limit,
            weight,
            last_cut: (0, limit),
            repeats,
            sample,
            left_out,
            outdated,
        }
    }

    /// Drops the key's entries so far.
    pub fn outdate(&mut self, key: K) {
        self.repeats.insert(key, self.ranked.len());
        // What it drops may make room.
        self.last_cut = (0, self.limit);
    }

    pub fn push(&mut self, entry: SavedEntry<K, V>) {
        if self.sample.len() < SAMPLE_LEN {
            self.sample.push((entry.weight, entry.history.cost));
        }
        let (rank, (lowest, free)) = ((self.ranker)(entry.history, entry.weight), self.last_cut);
        if room_after(if rank < lowest { free } else { self.limit }, entry.weight).is_none() {
            self.left_out += 1;
            return;
        }
        self.weight += u128::from(entry.weight);
        self.ranked.push((rank, entry));
        let exceeds = |used: u128, limit: u64| used > u128::from(limit) + u128::from(limit / SLACK_DIVISOR);
        if exceeds(self.ranked.len() as u128, self.limit.entries) || exceeds(self.weight, self.limit.weight) {
            self.cut();
        }
    }

    /// Sorts, highest rank first, and drops what would not fit even in an empty cache. Returns the rest's number.
    pub fn cut(&mut self) -> usize {
        let (repeats, before, mut current) = (take(&mut self.repeats), self.ranked.len(), 0);
        let is_current = |index, (_, saved): &(_, SavedEntry<K, V>)| {
            repeats.get(&saved.entry.0).is_none_or(|&newer| newer <= index)
        };
        self.last_cut = (0, self.limit);
        let unsorted = replace(&mut self.ranked, Chunks::expecting(before));
        for (rank, saved) in unsorted.into_sorted(|&(rank, _)| Reverse(rank), is_current) {
            current += 1;
            if let Some(free) = room_after(self.last_cut.1, saved.weight) {
                self.last_cut = (rank, free);
                self.ranked.push((rank, saved));
            }
        }
        self.weight = (self.limit.weight - self.last_cut.1.weight).into();
        self.outdated += (before - current) as u64;
        self.left_out += (current - self.ranked.len()) as u64;
        self.ranked.len()
    }

    /// In the order of the last cut. It gives its memory back as the cache takes more.
    pub fn into_entries(self) -> impl Iterator<Item = SavedEntry<K, V>> {
        self.ranked.into_items().map(|(_, entry)| entry)
    }
}
