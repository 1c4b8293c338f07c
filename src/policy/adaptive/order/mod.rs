//! One shard's side of the policy.

mod hits;
mod reports;
mod victim;
mod weighed;

use std::sync::Arc;

use super::cells::{Cell, Cells};
use super::cost_offset::{CostOffsets, Moment};
use super::features::{Class, Features};
use super::forecast::{Forecast, HitDensity};
use super::ghosts::Ghosts;
use super::model::Model;
use super::sampler::{Event, Sampler, Victim, scale};
use super::search::{Candidate, Cursors, Hints, View};
use super::time::Pace;
use crate::policy::course::Course;
use crate::policy::order::{Order, assert_same_slots};
use crate::policy::types::{EvictionReason, NewEntry, PrefetchHint, Removal};
use crate::slots::{Fingerprint, Move, Slot};

/// A shard may differ from the average length by that divided by this.
const LEEWAY: usize = 4;
/// Forecasts are noisy, so only a victim with a density many times lower is worth a trip to its shard.
const TOLERANCE: u8 = 3;
// Under a saving that counts weights, victims differ more between shards, and lengths say nothing of crowding.
const WEIGHED_TOLERANCE: u8 = 1;
/// Time stands still while there are only hits, so only this many of a moment's get a closer look.
const MAX_INSPECTED_HITS: u16 = 256;
/// Ghosts for this many entries are too small to be worth giving back.
const MIN_RESIZED: usize = 64;

/// All that an ordinary insert writes, besides cells, ghosts and the ring of new keys.
#[repr(C, align(64))]
struct HotState {
    /// The shared clock's last reading.
    now: u32,
    /// This shard's. Each begins a *moment*.
    inserts: u32,
    /// What they have yet to add to the clock.
    gathered: u64,
    len: u32,
    /// The next victim, unless it has been used since. None if it must be searched for.
    next: Candidate,
    /// Its cell when it was chosen.
    next_cell: Cell,
    cursors: Cursors,
    /// The insert at which an observed moment next begins or ends.
    sample_at: u32,
    /// An entry whose density is below this just after a use is spent.
    spent_below: HitDensity,
    /// The same, or above every density if there are offsets, so that a hit makes a single test.
    inspect_below: HitDensity,
    inspections_left: u16,
    reviews_due: u16,
    is_observing: bool,
    crowding: u8,
    urgency: u8,
}

/// Fields are grouped by how often they are written, so that few cache lines move between cores.
#[repr(C, align(64))]
pub struct AdaptiveOrder {
    hot: HotState,
    hints: Hints,
    forecast: Arc<Forecast>,
    offsets: Option<Box<CostOffsets>>,
    ghosts: Ghosts,
    /// The length that the ghosts and hints were made for; 0 until the first eviction.
    sized_for: u32,
    cells: Cells,
    pub(super) model: Arc<Model>,
    sampler: Sampler,
}

const _: () = assert!(size_of::<HotState>() <= 128);

impl AdaptiveOrder {
    pub(super) fn new(model: Arc<Model>, shard: u16, offsets: Option<Box<CostOffsets>>) -> Self {
        let inspect_below = offsets.as_ref().map_or(HitDensity(0), |_| HitDensity::VACANT);
        Self {
            hot: HotState {
                now: model.clock.now(),
                inserts: 0,
                gathered: Pace::head_start(shard),
                reviews_due: 0,
                len: 0,
                next: Candidate::NONE,
                next_cell: Cell::default(),
                cursors: Cursors::START,
                sample_at: 1,
                spent_below: HitDensity(0),
                inspect_below,
                inspections_left: 0,
                is_observing: false,
                crowding: 0,
                urgency: 1,
            },
            hints: Hints::new(0),
            forecast: model.forecast(),
            ghosts: Ghosts::default(),
            offsets,
            sized_for: 0,
            cells: Cells::default(),
            model,
            sampler: Sampler::new(shard),
        }
    }

    #[inline(always)]
    pub(super) fn view(&self) -> View<'_> {
        View {
            cells: &self.cells,
            forecast: &self.forecast,
            offsets: self.offsets.as_deref(),
            now: self.hot.now,
        }
    }

    /// Adds an entry that was used before it came here, so no time passes.
    #[cfg(feature = "serde")]
    pub(super) fn insert_with_history(
        &mut self,
        slot: Slot,
        new_entry: NewEntry,
        (features, count): (Features, u64),
        forecast: Arc<Forecast>,
    ) {
        self.read_clock();
        self.offsets.iter_mut().for_each(|offsets| _ = offsets.set(slot, new_entry.weight, new_entry.cost));
        self.cells.insert_with_count(slot, features.class, self.hot.now.wrapping_sub(features.age), count);
        self.set_len(self.hot.len + 1);
        (self.hot.next, self.forecast) = (Candidate::NONE, forecast);
    }

    /// Urgency is less in a shard well below the average size, and more well above it. Otherwise chance
    /// would let the sizes drift apart.
    #[inline]
    fn set_len(&mut self, len: u32) {
        let (own, average) = (len as usize, self.forecast.shard_len);
        let leeway = average / LEEWAY + 1;
        let crowding = u8::from(own + leeway >= average) + u8::from(own > average + leeway);
        (self.hot.len, self.hot.crowding) = (len, crowding * (TOLERANCE + 1));
    }

    #[inline(always)]
    fn moment(&self) -> Moment {
        if self.hot.is_observing { Moment::Observed } else { Moment::Unobserved }
    }

    /// The class of a key that has arrived, which goes by its ghost if it has one. Its age begins after the time
    /// that its arrival takes.
    #[inline(always)]
    fn class_of_arrival(&mut self, new_entry: NewEntry) -> Class {
        self.read_clock();
        let ghost = self.ghosts.take(new_entry.fingerprint, self.hot.now);
        self.take_time(new_entry.weight);
        let Some(ghost) = ghost else { return Class::NEW };
        if self.hot.is_observing {
            self.sampler.record(Event::Return, ghost);
        }
        self.forecast.class_after_use(ghost)
    }

    #[inline(always)]
    fn read_clock(&mut self) {
        self.hot.now = self.model.clock.now();
    }

    #[inline(always)]
    fn take_time(&mut self, weight: u64) {
        self.hot.gathered += self.forecast.pace.duration_of(weight);
        if weight > 0 {
            self.sampler.weight += weight as f32;
        }
        if self.hot.gathered >= self.forecast.pace.step {
            self.advance_clock();
        }
    }

    #[inline(always)]
    fn begin_moment(&mut self) {
        let hot = &mut self.hot;
        hot.inserts = hot.inserts.wrapping_add(1);
        hot.inspections_left = MAX_INSPECTED_HITS;
        if hot.inserts == hot.sample_at {
            self.sample();
        }
    }

    #[inline(never)]
    fn advance_clock(&mut self) {
        self.hot.reviews_due = self.model.clock.advance(&mut self.hot.gathered, &self.forecast.pace);
        self.read_clock();
    }

    #[inline(always)]
    fn note_if_spent(&mut self, slot: Slot, class: Class, offset: i16) {
        let hot = &mut self.hot;
        if self.forecast.density_after_use(class).shifted(offset) < hot.spent_below {
            hot.cursors.push_spent(slot, &mut self.hints);
        }
    }

    #[inline(always)]
    fn note_arrival(&mut self, slot: Slot, class: Class) {
        if class == Class::NEW {
            self.hot.cursors.push_new(slot, self.hot.now, &mut self.hints);
        } else if self.offsets.is_none() {
            self.note_if_spent(slot, class, 0);
        }
        self.begin_moment();
    }

    #[inline(always)]
    fn note_departure(&mut self, slot: Slot, cell: Cell, removal: Removal) {
        let (features, hot) = (cell.features(self.hot.now), &mut self.hot);
        hot.next = Candidate::NONE;
        hot.cursors.forget(slot, &self.hints);
        if let Removal::Evicted(key) = removal {
            self.ghosts.insert(key, features, hot.now);
            if hot.is_observing {
                self.sampler.victim = Some(Victim { features, count: cell.count() });
            }
        }
    }
}

impl Order for AdaptiveOrder {
    #[inline(always)]
    fn insert(&mut self, slot: Slot, new_entry: NewEntry) {
        let class = self.class_of_arrival(new_entry);
        self.set_len(self.hot.len + 1);
        self.cells.insert(slot, Cell::new(class, self.hot.now));
        if self.offsets.is_some() {
            self.weigh_arrival(slot, class, new_entry.weight, new_entry.cost);
        }
        self.note_arrival(slot, class);
    }

    #[inline]
    fn revalue(&mut self, slot: Slot, new_entry: NewEntry) {
        let moment = self.moment();
        if let Some(offsets) = &mut self.offsets {
            offsets.note_arrival(new_entry.weight, new_entry.cost, moment);
            offsets.set(slot, new_entry.weight, new_entry.cost);
        }
    }

    #[inline]
    fn admits(&self, new_entry: NewEntry) -> bool {
        let NewEntry { fingerprint, weight, cost, .. } = new_entry;
        self.offsets.as_ref().is_none_or(|offsets| self.admits_weighed(offsets, fingerprint, weight, cost))
    }

    /// As if it had entered and been evicted at once.
    fn note_rejection(&mut self, new_entry: NewEntry) {
        if !self.ghosts.is_allocated() {
            self.resize();
        }
        // It takes no room, and so the time of a usual entry.
        let class = self.class_of_arrival(NewEntry { weight: 0, ..new_entry });
        self.sampler.weight += self.forecast.conditions.usual_weight;
        self.offsets
            .iter()
            .for_each(|offsets| offsets.note_arrival(new_entry.weight, new_entry.cost, self.moment()));
        self.ghosts.insert(new_entry.fingerprint, Features { class, age: 0 }, self.hot.now);
        self.begin_moment();
    }

    fn cost_saved(&self) -> u64 {
        self.offsets.as_ref().map_or(0, |offsets| offsets.saved())
    }

    fn touch(&mut self, slot: Slot, uses: u8) -> u64 {
        self.read_clock();
        (0..uses).for_each(|_| self.touch_with_care(slot));
        self.cells.count(slot)
    }

    #[inline(always)]
    fn touch_all(&mut self, slots: impl Iterator<Item = Slot>) -> Option<(Slot, u64)> {
        self.read_clock();
        if self.hot.is_observing && self.hot.inspections_left > 0 {
            self.touch_observed(slots)
        } else {
            self.touch_each::<false>(slots)
        }
    }

    fn relocate(&mut self, moved: Move) {
        self.cells.relocate(moved);
        self.offsets.iter_mut().for_each(|offsets| offsets.relocate(moved));
        self.hot.next = Candidate::NONE;
    }

    fn truncate(&mut self, extent: usize) {
        self.cells.truncate(extent);
        self.offsets.iter_mut().for_each(|offsets| offsets.truncate(extent));
    }

    /// Out of line, so that it has the registers to itself.
    #[inline(never)]
    fn replace(&mut self, slot: Slot, victim: Fingerprint, new_entry: NewEntry) {
        if self.offsets.is_some() {
            return self.replace_weighed(slot, victim, new_entry);
        }
        let class = self.class_of_arrival(new_entry);
        let cell = self.cells.replace(slot, Cell::new(class, self.hot.now));
        self.note_departure(slot, cell, Removal::Evicted(victim));
        self.note_arrival(slot, class);
        self.search_as::<false>();
    }

    #[inline(always)]
    fn remove(&mut self, slot: Slot, removal: Removal) {
        if self.offsets.is_some() {
            self.forget_offset(slot, removal);
        }
        let cell = self.cells.remove(slot);
        self.set_len(self.hot.len - 1);
        if (self.hot.len as usize + MIN_RESIZED) < self.sized_for as usize / 4 {
            self.resize();
        }
        self.note_departure(slot, cell, removal);
    }

    /// What has been learnt about the traffic still holds.
    fn clear(&mut self) {
        self.offsets.iter_mut().for_each(|offsets| offsets.truncate(0));
        *self = Self::new(Arc::clone(&self.model), self.sampler.shard, self.offsets.take());
    }

    #[inline(always)]
    fn victim(&mut self, reason: EvictionReason) -> Option<Slot> {
        if !self.ghosts.is_allocated() && !matches!(reason, EvictionReason::LowerLimit) {
            self.resize();
        }
        let next = self.hot.next;
        if !next.is_entry() || self.cells.get(next.slot) != self.hot.next_cell && self.has_improved(next) {
            self.search();
        }
        let next = self.hot.next;
        if next.is_entry() && !reason.spares(next.slot) { Some(next.slot) } else { self.any_other(reason) }
    }

    #[inline(always)]
    fn prefetch(&self, hint: PrefetchHint) {
        match hint {
            PrefetchHint::Use(slot) => self.cells.prefetch(slot),
            PrefetchHint::Arrival(key) | PrefetchHint::Eviction(_, key) => self.ghosts.prefetch(key),
        }
    }

    #[inline]
    fn likely_victim(&self) -> Option<Slot> {
        self.hot.next.is_entry().then_some(self.hot.next.slot)
    }

    /// A use is as cheap to apply as to add up.
    #[inline]
    fn takes_batches(&self) -> bool {
        false
    }

    fn count(&self, slot: Slot) -> u64 {
        self.cells.count(slot)
    }

    fn most_used(&self) -> Option<Slot> {
        self.cells.slots().max_by_key(|&slot| self.count(slot))
    }

    fn validate(&self, slots: &[Slot]) {
        self.cells.validate();
        assert_same_slots(self.cells.slots(), slots);
        assert_eq!(self.hot.len as usize, slots.len(), "the length is wrong");
        assert!(self.likely_victim().is_none_or(|slot| slots.contains(&slot)), "the next victim has left");
    }

    #[inline(always)]
    fn urgency(&mut self, _: usize) -> u64 {
        if !self.hot.next.is_entry() {
            self.search();
        }
        self.hot.urgency.into()
    }

    #[inline(always)]
    fn take_reviews(&mut self) -> u16 {
        std::mem::take(&mut self.hot.reviews_due)
    }

    fn review(&mut self) {
        self.read_clock();
        // No moment is observed in a shard that has no inserts.
        let slot = Slot(scale(self.sampler.random(), self.cells.slot_count()) as u32);
        let resident = Some(self.cells.get(slot)).filter(|cell| !cell.is_vacant());
        self.sampler.reviewed = resident.map(|cell| cell.features(self.hot.now).band() as u8);
        self.report();
        self.hot.next = Candidate::NONE;
    }

    fn tolerance(&self) -> u64 {
        u64::from(if self.offsets.is_some() { WEIGHED_TOLERANCE } else { TOLERANCE })
    }

    fn course(&self) -> Option<Course> {
        Some(self.model.course())
    }
}
