//! A scan region under MFU beside a main region under LRU and TinyLFU.

use super::factory::{OrderFactory, Policy, Seal, independent};
use super::order::{Order, assert_same_slots, size_class};
use super::parts::{Buckets, Sketch};
#[cfg(feature = "serde")]
use super::restore::{History, Ranker, Restorable, SavedCache, rank, replayed_uses};
use super::types::{End, EvictionReason, NewEntry, Removal, TieBreak, Traffic};
use crate::error::ConfigError;
use crate::slots::{Fingerprint, List, Move, Nodes, Slot};

pub(super) const DEFAULT_SCAN_PERCENT: u8 = 5;
/// The gate's memory, in uses for each counter in a row of its sketch.
const USES_PER_COLUMN: u64 = 5;
const COLUMNS_PER_ENTRY: usize = 2;

/// Keeps scans from flushing the cache, as database buffer pools do. Callers mark a scan by going
/// through [`scan`](crate::ShardedCache::scan).
///
/// **Scans** live in a region that evicts by MFU. It may use any free room, but in a full cache it is
/// capped at a share of each shard's entries. It gives its room up once the shard has had as many
/// ordinary inserts as it has entries, with no scan. An entry that ordinary traffic uses moves to
/// the main region. A scan's uses do nothing for an entry that is there already.
///
/// **Everything else** lives in an LRU main region behind a TinyLFU gate: in a full cache, a new key
/// is **rejected** unless it has lately been used more often than the entry that it would evict.
/// Rejected attempts count as uses, so a key that keeps coming gets in.
#[derive(Clone, Debug, PartialEq)]
pub struct Hybrid {
    /// `None` if scans bypass the cache.
    pub(super) scan_percent: Option<u8>,
}

impl Default for Hybrid {
    fn default() -> Self {
        Self { scan_percent: Some(DEFAULT_SCAN_PERCENT) }
    }
}

impl Hybrid {
    /// The scan region's cap, from 1 to 99 percent of a shard's entries, and at least one entry.
    /// The default is 5.
    #[must_use]
    pub fn scan_percent(self, percent: u8) -> Self {
        Self { scan_percent: Some(percent) }
    }

    /// Rejects every new key of a scan, in place of giving scans a region.
    #[must_use]
    pub fn bypass_scans(self) -> Self {
        Self { scan_percent: None }
    }
}

impl Policy for Hybrid {}

impl OrderFactory for Hybrid {
    type Order = HybridOrder;

    fn orders(&self, shards: usize, _: Seal) -> Result<Vec<HybridOrder>, ConfigError> {
        ConfigError::check_range("scan_percent", self.scan_percent.unwrap_or(1).into(), 1..=99)?;
        independent(shards, || HybridOrder { scan_percent: self.scan_percent, ..HybridOrder::default() })
    }
}

#[derive(Clone, Copy)]
struct Entry {
    count: u64,
    key: Fingerprint,
    region: Traffic,
}

#[derive(Default)]
pub struct HybridOrder {
    scan_percent: Option<u8>,
    entries: Nodes<Entry>,
    len: usize,
    /// Least recently used first.
    main: List,
    gate: Sketch,
    scans: Buckets,
    scan_len: usize,
    /// Ordinary new keys since a scan last came by.
    since_scan: usize,
}

impl HybridOrder {
    /// Whether room for `traffic` comes out of the scan region.
    fn scans_give_way(&self, traffic: Traffic) -> bool {
        let cap = (self.len as u64 * u64::from(self.scan_percent.unwrap_or(0)) / 100).max(1) as usize;
        match traffic {
            Traffic::Scan => self.scan_len >= cap,
            Traffic::Ordinary => self.scan_len > cap || self.scan_len > 0 && self.since_scan >= self.len,
        }
    }

    fn count_at_gate(&mut self, key: Fingerprint, uses: u8) {
        if self.gate.is_due(key, uses, self.gate.width() as u64 * USES_PER_COLUMN) {
            self.gate.halve();
        }
        self.gate.add(key, uses);
    }

    fn count_arrival(&mut self, new_entry: NewEntry) {
        match new_entry.traffic {
            Traffic::Scan => self.since_scan = 0,
            Traffic::Ordinary => {
                self.since_scan = self.since_scan.saturating_add(1);
                self.count_at_gate(new_entry.fingerprint, 1);
            }
        }
    }

    fn leave_region(&mut self, slot: Slot) {
        match self.entries[slot].region {
            Traffic::Ordinary => self.entries.unlink(&mut self.main, slot),
            Traffic::Scan => {
                self.scans.remove(slot);
                self.scan_len -= 1;
            }
        }
    }

    fn slots(&self) -> impl Iterator<Item = Slot> {
        self.entries.iter(&self.main).chain(self.scans.slots())
    }
}

impl Order for HybridOrder {
    fn insert(&mut self, slot: Slot, new_entry: NewEntry) {
        self.len += 1;
        self.gate.widen_towards(self.len * COLUMNS_PER_ENTRY);
        self.count_arrival(new_entry);
        self.entries.set(slot, Entry { count: 1, key: new_entry.fingerprint, region: new_entry.traffic });
        match new_entry.traffic {
            Traffic::Ordinary => self.entries.push_back(&mut self.main, slot),
            Traffic::Scan => {
                self.scans.insert(slot);
                self.scan_len += 1;
            }
        }
    }

    fn touch(&mut self, slot: Slot, uses: u8) -> u64 {
        self.leave_region(slot);
        self.entries.push_back(&mut self.main, slot);
        let Entry { count, key, .. } = self.entries[slot];
        self.entries[slot] =
            Entry { count: count.saturating_add(uses.into()), key, region: Traffic::Ordinary };
        self.count_at_gate(key, uses);
        self.count(slot)
    }

    fn touch_by_scan(&mut self, slot: Slot) -> u64 {
        let entry = &mut self.entries[slot];
        entry.count = entry.count.saturating_add(1);
        if entry.region == Traffic::Scan {
            self.scans.raise(slot, 1);
            self.since_scan = 0;
        }
        self.count(slot)
    }

    fn relocate(&mut self, moved: Move) {
        match self.entries[moved.from] {
            Entry { region: Traffic::Ordinary, .. } => self.entries.relocate(&mut self.main, moved),
            scanned => {
                self.entries.set(moved.to, scanned);
                self.scans.relocate(moved);
            }
        }
    }

    fn truncate(&mut self, extent: usize) {
        self.entries.truncate(extent);
        self.scans.truncate(extent);
        self.gate.narrow_towards(extent * COLUMNS_PER_ENTRY);
    }

    fn remove(&mut self, slot: Slot, _: Removal) {
        self.leave_region(slot);
        self.len -= 1;
    }

    fn clear(&mut self) {
        *self = Self { scan_percent: self.scan_percent, ..Self::default() };
    }

    fn victim(&mut self, reason: EvictionReason) -> Option<Slot> {
        let traffic = if let EvictionReason::NewEntry(new_entry) = reason {
            new_entry.traffic
        } else {
            Traffic::Ordinary
        };
        let from_scans = self.scans.victim(End::Highest, TieBreak::Oldest, reason);
        let from_main = reason.pick(self.entries.iter(&self.main));
        if self.scans_give_way(traffic) { from_scans.or(from_main) } else { from_main.or(from_scans) }
    }

    fn count(&self, slot: Slot) -> u64 {
        self.entries[slot].count
    }

    fn most_used(&self) -> Option<Slot> {
        self.slots().max_by_key(|&slot| self.count(slot))
    }

    fn validate(&self, slots: &[Slot]) {
        let scanned: Vec<_> =
            slots.iter().copied().filter(|&slot| self.entries[slot].region == Traffic::Scan).collect();
        self.scans.validate(&scanned);
        assert_eq!((self.len, self.scan_len), (slots.len(), scanned.len()), "a region's size is wrong");
        self.entries.validate(&self.main);
        assert_same_slots(self.slots(), slots);
    }

    /// Coarser than the default, as a scan that evicts in another shard takes from its main region.
    fn urgency(&mut self, len: usize) -> u64 {
        size_class(len).div_ceil(4)
    }

    fn bypasses(&self, traffic: Traffic) -> bool {
        traffic == Traffic::Scan && self.scan_percent.is_none()
    }

    fn admits(&self, new_entry: NewEntry) -> bool {
        // This attempt is one more use, so an equal estimate wins.
        let outweighs = |victim| {
            self.gate.estimate(new_entry.fingerprint) >= self.gate.estimate(self.entries[victim].key)
        };
        new_entry.traffic == Traffic::Scan
            || self.scans_give_way(Traffic::Ordinary)
            || self.main.front().is_none_or(outweighs)
    }

    fn note_rejection(&mut self, new_entry: NewEntry) {
        self.count_arrival(new_entry);
    }
}

/// A scan's entries come back as the oldest of the main region.
#[cfg(feature = "serde")]
impl Restorable for HybridOrder {
    fn next_by_recency(&self, after: Option<Slot>) -> Option<Slot> {
        after.map_or(self.main.front(), |after| self.entries.next(after))
    }

    fn complete_history(&self, slot: Slot, listed: History) -> History {
        if self.entries[slot].region == Traffic::Scan { History { age: u32::MAX, ..listed } } else { listed }
    }

    fn ranker(&self, _: &SavedCache) -> Ranker {
        Box::new(|history, _| rank(0, TieBreak::Oldest, history))
    }

    fn restore(&mut self, slot: Slot, NewEntry { fingerprint: key, .. }: NewEntry, history: History) {
        self.len += 1;
        self.gate.widen_towards(self.len * COLUMNS_PER_ENTRY);
        self.count_at_gate(key, replayed_uses(history).saturating_add(1));
        self.entries.set(slot, Entry { count: history.count, key, region: Traffic::Ordinary });
        self.entries.insert_after(&mut self.main, None, slot);
    }
}
