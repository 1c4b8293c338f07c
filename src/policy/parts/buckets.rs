//! Frequency buckets: entries grouped by count, least recently used first within each group.
//!
//! Only occupied buckets exist and they are linked in order of count, so the highest count is one
//! hop away. Raising a count by `n` passes at most `n` buckets, which is O(1) for each use.

use crate::policy::order::assert_same_slots;
use crate::policy::types::{End, EvictionReason, TieBreak};
use crate::slots::{List, Move, Nodes, Slot};

/// A bucket's place in `Buckets::buckets`.
type BucketId = Slot;

#[derive(Clone, Copy)]
struct Bucket {
    count: u64,
    entries: List,
}

#[derive(Default)]
pub struct Buckets {
    entries: Nodes<BucketId>,
    buckets: Nodes<Bucket>,
    /// The occupied buckets, lowest count first.
    by_count: List,
    spare: List,
}

impl Buckets {
    /// Adds an entry with a count of 1.
    #[inline(always)]
    pub fn insert(&mut self, slot: Slot) {
        let bucket = match self.by_count.front() {
            Some(lowest) if self.buckets[lowest].count == 1 => lowest,
            _ => self.open_lowest(),
        };
        self.entries.set(slot, bucket);
        self.entries.push_back(&mut self.buckets[bucket].entries, slot);
    }

    /// Raises an entry's count and makes it the most recently used of its equals.
    #[inline(always)]
    pub fn raise(&mut self, slot: Slot, by: u64) {
        let from = self.entries[slot];
        let count = self.buckets[from].count.saturating_add(by);
        let mut below = from;
        while let Some(next) = self.buckets.next(below).filter(|&next| self.buckets[next].count <= count) {
            below = next;
        }
        if below == from && self.buckets[from].entries.is_single() {
            self.buckets[from].count = count;
            return;
        }
        let to = if self.buckets[below].count == count { below } else { self.open(Some(below), count) };
        self.remove(slot);
        self.entries[slot] = to;
        self.entries.push_back(&mut self.buckets[to].entries, slot);
    }

    #[inline(always)]
    pub fn remove(&mut self, slot: Slot) {
        let bucket = self.entries[slot];
        let entries = &mut self.buckets[bucket].entries;
        self.entries.unlink(entries, slot);
        if entries.is_empty() {
            self.buckets.unlink(&mut self.by_count, bucket);
            self.buckets.push_back(&mut self.spare, bucket);
        }
    }

    pub fn relocate(&mut self, moved: Move) {
        let bucket = self.entries[moved.from];
        self.entries.relocate(&mut self.buckets[bucket].entries, moved);
    }

    pub fn truncate(&mut self, extent: usize) {
        self.entries.truncate(extent);
    }

    #[inline]
    pub fn prefetch(&self, slot: Slot) {
        self.entries.prefetch(slot);
    }

    pub fn count(&self, slot: Slot) -> u64 {
        self.buckets[self.entries[slot]].count
    }

    /// The highest count, or 0 without entries.
    #[inline]
    pub fn max_freq(&self) -> u64 {
        self.by_count.back().map_or(0, |highest| self.buckets[highest].count)
    }

    /// The first entry from one end of the counts that `reason` does not spare.
    #[inline(always)]
    pub fn victim(&self, end: End, tie_break: TieBreak, reason: EvictionReason) -> Option<Slot> {
        let bucket = if end == End::Highest { self.by_count.back() } else { self.by_count.front() }?;
        let first = self.first_in(bucket, tie_break)?;
        if reason.spares(first) { self.runner_up(first, end, tie_break) } else { Some(first) }
    }

    /// Every entry, lowest count first.
    pub fn slots(&self) -> impl Iterator<Item = Slot> {
        self.buckets.iter(&self.by_count).flat_map(|id| self.entries.iter(&self.buckets[id].entries))
    }

    pub fn validate(&self, slots: &[Slot]) {
        let occupied = self.buckets.validate(&self.by_count);
        assert_eq!(
            occupied + self.buckets.validate(&self.spare),
            self.buckets.extent(),
            "a bucket has leaked"
        );
        let mut below = 0;
        for id in self.buckets.iter(&self.by_count) {
            let Bucket { count, entries } = self.buckets[id];
            assert!(count > below, "the buckets are out of order");
            assert!(self.entries.validate(&entries) > 0, "an empty bucket is linked");
            assert!(self.entries.iter(&entries).all(|slot| self.entries[slot] == id), "wrong bucket");
            below = count;
        }
        assert_same_slots(self.slots(), slots);
    }

    #[inline]
    fn first_in(&self, bucket: BucketId, tie_break: TieBreak) -> Option<Slot> {
        let entries = &self.buckets[bucket].entries;
        if tie_break == TieBreak::Oldest { entries.front() } else { entries.back() }
    }

    #[cold]
    fn runner_up(&self, first: Slot, end: End, tie_break: TieBreak) -> Option<Slot> {
        let equal = if tie_break == TieBreak::Oldest {
            self.entries.next(first)
        } else {
            self.entries.previous(first)
        };
        let bucket = self.entries[first];
        let next =
            if end == End::Highest { self.buckets.previous(bucket) } else { self.buckets.next(bucket) };
        equal.or_else(|| self.first_in(next?, tie_break))
    }

    #[inline(never)]
    fn open_lowest(&mut self) -> BucketId {
        self.open(None, 1)
    }

    #[inline(always)]
    fn open(&mut self, below: Option<BucketId>, count: u64) -> BucketId {
        let spare = self.spare.back().inspect(|&spare| self.buckets.unlink(&mut self.spare, spare));
        let id = spare.unwrap_or_else(|| Slot::at(self.buckets.extent()));
        self.buckets.set(id, Bucket { count, entries: List::default() });
        self.buckets.insert_after(&mut self.by_count, below, id);
        id
    }
}

#[cfg(feature = "serde")]
impl Buckets {
    /// The next of [`slots`](Self::slots), or the first.
    pub fn next_slot(&self, after: Option<Slot>) -> Option<Slot> {
        let first_in = |bucket: BucketId| self.buckets[bucket].entries.front();
        let Some(after) = after else { return first_in(self.by_count.front()?) };
        self.entries.next(after).or_else(|| first_in(self.buckets.next(self.entries[after])?))
    }

    /// Adds an entry that is evicted before its equals. Its bucket is searched for from the victims' end.
    pub fn restore(&mut self, slot: Slot, count: u64, end: End, tie_break: TieBreak) {
        let is_reached = |&bucket: &BucketId| self.buckets[bucket].count <= count;
        let below = match end {
            End::Highest => self.buckets.iter_back(&self.by_count).find(is_reached),
            End::Lowest => self.buckets.iter(&self.by_count).take_while(is_reached).last(),
        };
        let equal = below.filter(|&below| self.buckets[below].count == count);
        let bucket = equal.unwrap_or_else(|| self.open(below, count));
        let entries = &mut self.buckets[bucket].entries;
        self.entries.set(slot, bucket);
        self.entries.insert_after(entries, entries.back().filter(|_| tie_break == TieBreak::Newest), slot);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn counts_saturate_and_ties_stay_in_order_of_use() {
        let (first, second) = (Slot(0), Slot(1));
        let mut buckets = Buckets::default();
        for slot in [first, second] {
            buckets.insert(slot);
            buckets.raise(slot, u64::MAX);
        }
        buckets.raise(first, 1);
        buckets.validate(&[first, second]);
        assert_eq!(buckets.count(first), u64::MAX);
        assert_eq!(buckets.victim(End::Highest, TieBreak::Oldest, EvictionReason::Elsewhere), Some(second));
    }
}
