//! What an entry's weight and cost make of its hit density, under the savings that count them.
//!
//! All of it is in logarithms, with the scale of a [`HitDensity`], so that dividing is subtracting.

use std::num::NonZeroU64;
use std::sync::Arc;

use super::cells::{CELLS_PER_LINE, locate};
use super::forecast::HitDensity;
use super::saving::Saving;
use crate::slots::{Move, Slot, get_or_grow, truncate};
use crate::sync::Hint;

const DOUBLING: i32 = HitDensity::DOUBLING as i32;
/// A cost counts as at most this far from the typical one, so that a freak cannot pin its entry.
const MAX_COST_OFFSET: i32 = 6 * DOUBLING;
/// Keeps every sum within the range of a density.
const MAX_WEIGHT_OFFSET: i32 = 40 * DOUBLING;
/// Only a new entry this much heavier than is typical pushes out enough to be worth turning away.
const HEAVY: i32 = DOUBLING;
/// Victims get better as more of them go, so a new entry that weighs as much as a shard must beat the next
/// by this many doublings.
const MARGIN_PER_SHARD: f32 = 0.3;
const MAX_MARGIN: f32 = 3.0;
/// A mean follows about this many of its latest samples.
const MEMORY: u32 = 64;

fn log(amount: u64) -> i32 {
    let of = |amount: f32| (amount.to_bits() >> 16) as i32;
    of(amount.max(1) as f32) - of(1.0)
}

fn exp(log: i32) -> f32 {
    f32::from_bits(1_f32.to_bits().wrapping_add_signed(log << 16))
}

/// A moving mean that the shards share. A sample that is lost in a race does no harm.
#[derive(Default)]
struct Mean {
    samples: Hint,
    /// In units of 1 / `MEMORY`.
    value: Hint,
}

impl Mean {
    fn get(&self) -> i32 {
        (self.value.get() / MEMORY) as i32
    }

    fn is_settled(&self) -> bool {
        self.samples.get() == MEMORY
    }

    fn add(&self, sample: i32) {
        let (samples, value) = ((self.samples.get() + 1).min(MEMORY), self.value.get());
        self.samples.set(samples);
        self.value.set(value.wrapping_add_signed((sample * MEMORY as i32 - value as i32) / samples as i32));
    }
}

/// What the whole cache has lately seen.
#[derive(Default)]
pub struct Typical {
    weight: Mean,
    cost: Mean,
    victim: Mean,
}

/// Whether a moment is one that the policy takes samples of.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Moment {
    Observed,
    Unobserved,
}

impl Moment {
    fn sample(self, mean: &Mean, sample: i32) {
        if self == Self::Observed || !mean.is_settled() {
            mean.add(sample);
        }
    }
}

/// All zeros while the slot is vacant.
#[derive(Clone, Copy, Default)]
pub struct CostOffset {
    /// What is added to the entry's density.
    pub offset: i16,
    /// One more than the logarithm of its cost, or 0 if that is unknown.
    cost: u16,
}

#[cfg(feature = "serde")]
impl CostOffset {
    /// To within 1%.
    pub fn cost(self) -> Option<NonZeroU64> {
        NonZeroU64::new(exp(self.cost.checked_sub(1)?.into()) as u64)
    }
}

/// Orders entries as their offsets would, with no typical cost to go by. An unknown cost comes last.
#[cfg(feature = "serde")]
pub fn offset_for(weight: u64, cost: Option<NonZeroU64>) -> i32 {
    cost.map_or(0, |cost| log(cost.get())) - log(weight)
}

pub type OffsetLine = [CostOffset; CELLS_PER_LINE];

pub struct CostOffsets {
    lines: Vec<OffsetLine>,
    saving: Saving,
    typical: Arc<Typical>,
    saved: f64,
}

impl CostOffsets {
    pub fn new(saving: Saving, typical: Arc<Typical>) -> Self {
        Self { lines: Vec::new(), saving, typical, saved: 0.0 }
    }

    #[inline(always)]
    pub fn lines(&self) -> &[OffsetLine] {
        &self.lines
    }

    #[inline(always)]
    pub fn get(&self, slot: Slot) -> CostOffset {
        let (line, place) = locate(slot);
        self.lines.get(line).map_or_else(CostOffset::default, |line| line[place])
    }

    #[inline]
    fn put(&mut self, slot: Slot, cost_offset: CostOffset) {
        let (line, place) = locate(slot);
        get_or_grow(&mut self.lines, Slot(line as u32), OffsetLine::default)[place] = cost_offset;
    }

    /// A value of unknown cost inherits that of the one before, or else counts as typical.
    #[inline]
    fn offset_of(&self, weight: u64, cost: Option<NonZeroU64>, before: CostOffset) -> CostOffset {
        let cost = cost.filter(|_| self.saving == Saving::LoadTime);
        let cost = cost.map_or(before.cost, |cost| log(cost.get()) as u16 + 1);
        let above_typical = if cost == 0 { 0 } else { i32::from(cost - 1) - self.typical.cost.get() };
        let offset =
            above_typical.clamp(-MAX_COST_OFFSET, MAX_COST_OFFSET) - log(weight).min(MAX_WEIGHT_OFFSET);
        CostOffset { offset: offset as i16, cost }
    }

    #[inline]
    pub fn note_arrival(&self, weight: u64, cost: Option<NonZeroU64>, moment: Moment) {
        moment.sample(&self.typical.weight, log(weight).min(MAX_WEIGHT_OFFSET));
        cost.into_iter().for_each(|cost| moment.sample(&self.typical.cost, log(cost.get())));
    }

    #[inline]
    pub fn note_victim(&self, density: HitDensity, moment: Moment) {
        // One that is dead says nothing of what a new entry must beat.
        if density > HitDensity::DEAD {
            moment.sample(&self.typical.victim, density.0.into());
        }
    }

    /// For a new entry, or a new value of one.
    #[inline]
    pub fn set(&mut self, slot: Slot, weight: u64, cost: Option<NonZeroU64>) -> CostOffset {
        let cost_offset = self.offset_of(weight, cost, self.get(slot));
        self.put(slot, cost_offset);
        cost_offset
    }

    #[inline]
    pub fn note_use(&mut self, slot: Slot) -> CostOffset {
        let cost_offset = self.get(slot);
        if self.saving == Saving::LoadTime && self.typical.cost.samples.get() > 0 {
            let cost = cost_offset.cost.checked_sub(1).map_or_else(|| self.typical.cost.get(), i32::from);
            self.saved += f64::from(exp(cost));
        }
        cost_offset
    }

    /// Whether a new entry with this `density` is worth what it would push out. `victim` is this shard's.
    pub fn admits(
        &self,
        weight: u64,
        cost: Option<NonZeroU64>,
        density: impl FnOnce() -> HitDensity,
        victim: HitDensity,
        shard_len: usize,
    ) -> bool {
        let above_typical = log(weight) - self.typical.weight.get();
        if !self.typical.weight.is_settled() || above_typical < HEAVY {
            return true;
        }
        let margin = (MARGIN_PER_SHARD * exp(above_typical) / shard_len as f32).min(MAX_MARGIN);
        let has_evicted = self.typical.victim.samples.get() > 0;
        let bar = i32::from(victim.0).min(if has_evicted { self.typical.victim.get() } else { i32::MAX });
        let density = density().shifted(self.offset_of(weight, cost, CostOffset::default()).offset);
        i32::from(density.0) >= bar + (margin * DOUBLING as f32) as i32
    }

    /// As it would be if entries of the typical weight weighed 1.
    #[inline]
    pub fn normalised(&self, density: HitDensity) -> HitDensity {
        density.shifted(self.typical.weight.get() as i16)
    }

    pub fn saved(&self) -> u64 {
        self.saved as u64
    }

    #[inline]
    pub fn forget(&mut self, slot: Slot) {
        self.put(slot, CostOffset::default());
    }

    pub fn relocate(&mut self, Move { from, to }: Move) {
        self.put(to, self.get(from));
        self.forget(from);
    }

    pub fn truncate(&mut self, extent: usize) {
        truncate(&mut self.lines, extent.div_ceil(CELLS_PER_LINE));
    }
}
