//! Approximate MFU: a sketch in place of counts, and victims from a small set of heavy hitters.

use super::factory::{OrderFactory, Policy, Seal, independent};
use super::order::{Order, assert_same_slots};
use super::parts::{Sketch, SpaceSaving};
#[cfg(feature = "serde")]
use super::restore::{History, Ranker, Restorable, SavedCache, rank, replayed_uses};
use super::types::{EvictionReason, NewEntry, Removal};
use crate::error::ConfigError;
use crate::slots::{BitSet, Fingerprint, Move, Slot, get_or_grow, truncate};

pub(super) const DEFAULT_TRACKED: usize = 32;
/// The set is searched by scanning.
const MAX_TRACKED: u64 = 1024;
const DEFAULT_USES_PER_COLUMN: u64 = 8;

/// Evicts a heavy hitter, without keeping a count for each entry.
///
/// Each shard counts all uses in a Count-Min sketch, and follows the keys with the most hits and
/// overwrites in a Space-Saving set. The victim is the resident of that set whose estimate was
/// highest at its last use. If the set holds no resident, the shard evicts its slots in rotation,
/// which is close to oldest first. Both structures are halved together, periodically.
///
/// # Error bounds
/// Take N to be a shard's uses, halved whenever the counts are. The sketch has three rows of w
/// counters: w is at least 64, and at least half the entries that the shard holds.
/// - An estimate is never below the key's count, halved likewise and rounded down.
/// - It is too high by more than e·N/w for about 1 key in 20 at most. Uses made while the sketch
///   was narrower count at that width.
/// - A key with more than N/k hits is among the k that its shard tracks.
///
/// A sketch remembers keys that have left, and exact MFU does not. So a hot key that is evicted and
/// inserted again is still hot, and goes again at the next eviction; and
/// [`frequency`](crate::ShardedCache::frequency), which gives the estimate, need not start at 1.
#[derive(Clone, Debug, PartialEq)]
pub struct ApproxMfu {
    pub(super) tracked: usize,
    pub(super) halving_period: Option<u64>,
}

impl Default for ApproxMfu {
    fn default() -> Self {
        Self { tracked: DEFAULT_TRACKED, halving_period: None }
    }
}

impl ApproxMfu {
    /// How many heavy hitters each shard tracks, from 1 to 1024. The default is 32. Each use takes
    /// time in proportion to it.
    #[must_use]
    pub fn tracked(self, tracked: usize) -> Self {
        Self { tracked, ..self }
    }

    /// The uses between halvings, shared among the shards as for [`Ageing`](super::Ageing). The
    /// default is 8 for each counter in a row. A shard also halves before an estimate passes 65,535.
    #[must_use]
    pub fn halving_period(self, period: u64) -> Self {
        Self { halving_period: Some(period), ..self }
    }
}

impl Policy for ApproxMfu {}

impl OrderFactory for ApproxMfu {
    type Order = ApproxOrder;

    fn orders(&self, shards: usize, _: Seal) -> Result<Vec<ApproxOrder>, ConfigError> {
        ConfigError::check_range("tracked", self.tracked as u64, 1..=MAX_TRACKED)?;
        ConfigError::check_range("halving_period", self.halving_period.unwrap_or(1), 1..=u64::MAX)?;
        let period = self.halving_period.map(|period| period.div_ceil(shards as u64));
        independent(shards, || ApproxOrder::new(self.tracked, period))
    }
}

/// A tracked key's entry, if it has one, and its estimate at its last use.
type Resident = Option<(u16, Slot)>;

pub struct ApproxOrder {
    period: Option<u64>,
    sketch: Sketch,
    heavy: SpaceSaving<Resident>,
    keys: Vec<Option<Fingerprint>>,
    occupied: BitSet,
    /// Where the rotation goes on.
    hand: usize,
}

impl ApproxOrder {
    fn new(tracked: usize, period: Option<u64>) -> Self {
        Self {
            period,
            sketch: Sketch::default(),
            heavy: SpaceSaving::new(tracked),
            keys: Vec::new(),
            occupied: BitSet::default(),
            hand: 0,
        }
    }

    pub fn estimate(&self, key: Fingerprint) -> u64 {
        self.sketch.estimate(key).into()
    }

    /// The tracked keys that are resident.
    pub fn heavy_hitters(&self) -> impl Iterator<Item = Slot> {
        self.heavy.notes().iter().flatten().map(|&(_, slot)| slot)
    }

    fn key(&self, slot: Slot) -> Fingerprint {
        self.keys[slot.index()].expect("the slot is vacant")
    }

    fn slots_from(&self, index: usize) -> impl Iterator<Item = Slot> {
        self.occupied.iter_from(index).map(Slot::at)
    }

    fn count_uses(&mut self, key: Fingerprint, uses: u8) -> u16 {
        let period = self.period.unwrap_or(self.sketch.width() as u64 * DEFAULT_USES_PER_COLUMN);
        if self.sketch.is_due(key, uses, period) {
            self.sketch.halve();
            self.heavy.halve(|resident| resident.iter_mut().for_each(|(estimate, _)| *estimate /= 2));
        }
        self.sketch.add(key, uses)
    }
}

impl Order for ApproxOrder {
    fn insert(&mut self, slot: Slot, new_entry: NewEntry) {
        *get_or_grow(&mut self.keys, slot, || None) = Some(new_entry.fingerprint);
        self.occupied.insert(slot.index());
        self.sketch.widen_towards(self.keys.len() / 2);
        let estimate = self.count_uses(new_entry.fingerprint, 1);
        if let Some(resident) = self.heavy.note_mut(new_entry.fingerprint) {
            *resident = Some((estimate, slot));
        }
    }

    fn touch(&mut self, slot: Slot, uses: u8) -> u64 {
        let key = self.key(slot);
        let estimate = self.count_uses(key, uses);
        self.heavy.add(key, uses.into(), Some((estimate, slot)));
        estimate.into()
    }

    fn relocate(&mut self, moved @ Move { from, to }: Move) {
        if let Some(Some((_, tracked))) = self.heavy.note_mut(self.key(from)) {
            *tracked = if *tracked == from { to } else { *tracked };
        }
        moved.apply(&mut self.keys, None);
        self.occupied.remove(from.index());
        self.occupied.insert(to.index());
    }

    fn truncate(&mut self, extent: usize) {
        truncate(&mut self.keys, extent);
        self.occupied.truncate(extent);
        self.sketch.narrow_towards(extent / 2);
    }

    fn remove(&mut self, slot: Slot, _: Removal) {
        if let Some(resident) = self.heavy.note_mut(self.key(slot)) {
            // Another key may have the same fingerprint.
            resident.take_if(|&mut (_, tracked)| tracked == slot);
        }
        self.keys[slot.index()] = None;
        self.occupied.remove(slot.index());
    }

    fn clear(&mut self) {
        *self = Self::new(self.heavy.capacity(), self.period);
    }

    fn victim(&mut self, reason: EvictionReason) -> Option<Slot> {
        let residents = self.heavy.notes().iter().flatten();
        let heaviest = residents.filter(|&&(_, slot)| !reason.spares(slot)).max();
        heaviest.map(|&(_, slot)| slot).or_else(|| {
            let slot = reason.pick(self.slots_from(self.hand).chain(self.slots_from(0)))?;
            self.hand = slot.index() + 1;
            Some(slot)
        })
    }

    /// Halving can take a resident's estimate to 0.
    fn count(&self, slot: Slot) -> u64 {
        self.estimate(self.key(slot)).max(1)
    }

    fn most_used(&self) -> Option<Slot> {
        self.slots_from(0).max_by_key(|&slot| self.count(slot))
    }

    fn validate(&self, slots: &[Slot]) {
        assert_same_slots(self.slots_from(0), slots);
        assert!(self.heavy_hitters().all(|slot| slots.contains(&slot)), "a heavy hitter has left");
    }

    /// Estimates are too noisy to compare between shards, but any heavy hitter beats the rotation.
    fn urgency(&mut self, _: usize) -> u64 {
        1 + u64::from(self.heavy_hitters().next().is_some())
    }
}

#[cfg(feature = "serde")]
impl Restorable for ApproxOrder {
    fn ranker(&self, _: &SavedCache) -> Ranker {
        Box::new(|history, _| {
            rank(!history.count.try_into().unwrap_or(u32::MAX), super::TieBreak::Oldest, history)
        })
    }

    fn restore(&mut self, slot: Slot, new_entry: NewEntry, history: History) {
        self.insert(slot, new_entry);
        if history.count > 1 {
            self.touch(slot, replayed_uses(history));
        }
    }
}
