//! One shard's side of the policy.

use std::num::NonZeroU64;
use std::sync::Arc;

use super::cells::{CELLS_PER_LINE, Cell, Cells};
use super::cost_offset::{CostOffsets, Moment};
use super::features::{Class, Features};
use super::forecast::{Forecast, HitDensity};
use super::ghosts::Ghosts;
use super::model::{Model, ShardState};
use super::sampler::{Event, Sampler, Victim, scale};
use super::search::{Candidate, Cursors, Hints, View};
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
/// Differences between such victims matter down to this far below the usual negligible density.
const WEIGHED_SENSITIVITY: i16 = 3 * HitDensity::DOUBLING as i16;
/// Time stands still while there are only hits, so only this many of a moment's get a closer look.
const MAX_INSPECTED_HITS: u16 = 4096;

/// All that an ordinary insert writes, besides cells, ghosts and the ring of new keys.
#[repr(C, align(64))]
struct HotState {
    /// This shard's inserts so far. It wraps, which only makes a long-forgotten key look young.
    now: u32,
    len: u32,
    /// The next victim, unless it has been used since. None if it must be searched for.
    next: Candidate,
    cursors: Cursors,
    /// The time at which an observed moment next begins or ends.
    sample_at: u32,
    /// An entry whose density is below this just after a use is spent.
    spent_below: HitDensity,
    /// The same, but above every density in an observed moment, so that a hit makes a single test.
    inspect_below: HitDensity,
    inspections_left: u16,
    is_observing: bool,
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

const _: () = assert!(size_of::<HotState>() == 64);

impl AdaptiveOrder {
    pub(super) fn new(model: Arc<Model>, shard: u16, offsets: Option<Box<CostOffsets>>) -> Self {
        Self {
            hot: HotState {
                now: 0,
                len: 0,
                next: Candidate::NONE,
                cursors: Cursors::START,
                sample_at: 1,
                spent_below: HitDensity(0),
                inspect_below: HitDensity(0),
                inspections_left: 0,
                is_observing: false,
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
        self.offsets.iter_mut().for_each(|offsets| _ = offsets.set(slot, new_entry.weight, new_entry.cost));
        self.cells.insert_with_count(
            slot,
            Cell::new(features.class, self.hot.now.wrapping_sub(features.age)),
            count,
        );
        self.hot.len += 1;
        (self.hot.next, self.forecast) = (Candidate::NONE, forecast);
    }

    #[inline(always)]
    fn search(&mut self) {
        if self.offsets.is_some() { self.search_as::<true>() } else { self.search_as::<false>() }
    }

    /// Compiled twice, so that the default saving pays nothing for the others.
    #[inline(never)]
    fn search_as<const IS_WEIGHED: bool>(&mut self) {
        let hot = &mut self.hot;
        let offsets = self.offsets.as_deref().filter(|_| IS_WEIGHED);
        let view = View { cells: &self.cells, forecast: &self.forecast, offsets, now: hot.now };
        let next = hot.cursors.search(&self.hints, view);
        hot.spent_below = hot
            .cursors
            .swept_density()
            .min(HitDensity(next.density().0.saturating_add(HitDensity::DOUBLING)));
        hot.inspect_below = if hot.is_observing { HitDensity::VACANT } else { hot.spent_below };
        self.set_next(next);
    }

    /// Urgency is less in a shard well below the average size, and more well above it. Otherwise chance
    /// would let the sizes drift apart.
    #[inline(always)]
    fn set_next(&mut self, next: Candidate) {
        let hot = &mut self.hot;
        let (len, average) = (hot.len as usize, self.forecast.shard_len);
        let leeway = average / LEEWAY + 1;
        let crowding = u8::from(len + leeway >= average) + u8::from(len > average + leeway);
        hot.urgency = match &self.offsets {
            None => self.forecast.urgency(next.density()) + crowding * (TOLERANCE + 1),
            Some(offsets) => {
                self.forecast.urgency(offsets.normalised(next.density()).shifted(WEIGHED_SENSITIVITY))
            }
        };
        hot.next = next;
    }

    #[inline(always)]
    fn moment(&self) -> Moment {
        if self.hot.is_observing { Moment::Observed } else { Moment::Unobserved }
    }

    /// The class of a key that has arrived, which goes by its ghost if it has one.
    #[inline(always)]
    fn class_of_arrival(&mut self, new_entry: NewEntry) -> Class {
        let Some(ghost) = self.ghosts.take(new_entry.fingerprint, self.hot.now) else { return Class::NEW };
        if self.hot.is_observing {
            self.sampler.record(Event::Hit, ghost);
        }
        self.forecast.class_after_use(ghost)
    }

    #[inline(always)]
    fn tick(&mut self) {
        let hot = &mut self.hot;
        hot.now = hot.now.wrapping_add(1);
        hot.inspections_left = MAX_INSPECTED_HITS;
        if hot.now == hot.sample_at {
            self.sample();
        }
    }

    #[inline(always)]
    fn note_if_spent(&mut self, slot: Slot, class: Class, offset: i16) {
        let hot = &mut self.hot;
        if self.forecast.density(Features { class, age: 0 }).shifted(offset) < hot.spent_below {
            hot.cursors.push_spent(slot, &mut self.hints);
        }
    }

    // These three are out of line to keep the default saving's inserts short.

    #[inline(never)]
    fn weigh_arrival(&mut self, slot: Slot, class: Class, weight: u64, cost: Option<NonZeroU64>) {
        let moment = self.moment();
        if let Some(offsets) = &mut self.offsets {
            offsets.note_arrival(weight, cost, moment);
            let offset = offsets.set(slot, weight, cost).offset;
            self.note_if_spent(slot, class, offset);
        }
    }

    #[inline(never)]
    fn forget_offset(&mut self, slot: Slot, removal: Removal) {
        let (moment, next) = (self.moment(), self.hot.next);
        if let Some(offsets) = &mut self.offsets {
            if removal != Removal::Withdrawn && next.slot == slot {
                offsets.note_victim(next.density(), moment);
            }
            offsets.forget(slot);
        }
    }

    #[inline(never)]
    fn admits_weighed(
        &self,
        offsets: &CostOffsets,
        key: Fingerprint,
        weight: u64,
        cost: Option<NonZeroU64>,
    ) -> bool {
        let density = || {
            let ghost = self.ghosts.peek(key, self.hot.now);
            let class = ghost.map_or(Class::NEW, |ghost| self.forecast.class_after_use(ghost));
            self.forecast.density(Features { class, age: 0 })
        };
        offsets.admits(weight, cost, density, self.hot.next.density(), self.forecast.shard_len)
    }

    /// The rare part of a hit: it is observed, or has left its entry spent.
    #[inline(never)]
    fn inspect_hit(&mut self, slot: Slot, before: Cell, density: HitDensity) {
        let hot = &mut self.hot;
        if hot.inspections_left == 0 {
            hot.inspect_below = HitDensity(0);
            return;
        }
        hot.inspections_left -= 1;
        if hot.is_observing {
            self.sampler.record(Event::Hit, before.features(hot.now));
            if self.sampler.is_full() {
                self.report();
            }
        }
        if density < self.hot.spent_below {
            let used = self.view().rate(slot);
            let hot = &mut self.hot;
            hot.cursors.push_spent(slot, &mut self.hints);
            if hot.next.is_entry() && used.density() < hot.next.density() {
                self.set_next(used);
            }
        }
    }

    /// Ends an observed moment, begins one, or both. A random resident and a random ghost stand for
    /// all that wait through it.
    #[inline(never)]
    fn sample(&mut self) {
        let (hot, sampler) = (&mut self.hot, &mut self.sampler);
        let gap = if hot.is_observing { sampler.draw_gap(self.forecast.sampling.stride) } else { 0 };
        hot.is_observing = gap == 0;
        hot.sample_at = hot.now.wrapping_add(gap.max(1));
        hot.inspect_below = if hot.is_observing { HitDensity::VACANT } else { hot.spent_below };
        if !hot.is_observing {
            return;
        }
        // A shard that only grows would otherwise never look for a new victim.
        hot.next = Candidate::NONE;
        let slots = self.cells.slot_count();
        let resident = self.cells.get(Slot(scale(sampler.random(), slots) as u32)).features(hot.now);
        let ghost = self.ghosts.sample(sampler.random(), hot.now);
        sampler.record(Event::WaitInCache, resident);
        sampler.record(Event::WaitAsGhost, ghost);
        if sampler.is_full()
            || hot.now.wrapping_sub(sampler.reported_at) >= self.forecast.sampling.report_period
        {
            self.report();
        }
    }

    #[inline(never)]
    fn report(&mut self) {
        let HotState { now, len, .. } = self.hot;
        let shard_state =
            ShardState { now, len, slots: self.cells.slot_count(), ghost_places: self.ghosts.places() };
        self.model.report(&mut self.sampler, shard_state, &mut self.forecast);
        let (wanted, sized_for) = (self.usual_len(), self.sized_for as usize);
        if sized_for > 0 && !(sized_for / 2..=sized_for + sized_for / 2).contains(&wanted) {
            self.resize();
        }
    }

    /// The average over the shards is steadier than this one's length, but can be out of date.
    fn usual_len(&self) -> usize {
        let len = self.hot.len as usize;
        self.forecast.shard_len.clamp(len / 2, 2 * len + MIN_RESIZED).max(1)
    }

    #[cold]
    fn resize(&mut self) {
        let len = self.usual_len();
        self.ghosts = Ghosts::default();
        (self.ghosts, self.hints) = (Ghosts::new(len), Hints::new(len));
        self.sized_for = len.try_into().unwrap_or(u32::MAX);
    }

    #[cold]
    fn any_other(&self, reason: EvictionReason) -> Option<Slot> {
        let slots = self.cells.slots().take(2 * CELLS_PER_LINE).filter(|&slot| !reason.spares(slot));
        slots.min_by_key(|&slot| self.view().rate(slot).density())
    }
}

/// Ghosts for this many entries are too small to be worth giving back.
const MIN_RESIZED: usize = 64;

impl Order for AdaptiveOrder {
    #[inline(always)]
    fn insert(&mut self, slot: Slot, new_entry: NewEntry) {
        let class = self.class_of_arrival(new_entry);
        if self.offsets.is_some() {
            self.weigh_arrival(slot, class, new_entry.weight, new_entry.cost);
        } else if class != Class::NEW {
            self.note_if_spent(slot, class, 0);
        }
        let hot = &mut self.hot;
        hot.len += 1;
        let now = hot.now.wrapping_add(1);
        self.cells.insert(slot, Cell::new(class, now));
        self.hints.record_insert(slot, now);
        self.tick();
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
        let class = self.class_of_arrival(new_entry);
        self.offsets
            .iter()
            .for_each(|offsets| offsets.note_arrival(new_entry.weight, new_entry.cost, self.moment()));
        self.ghosts.insert(new_entry.fingerprint, Features { class, age: 0 }, self.hot.now.wrapping_add(1));
        self.tick();
    }

    fn cost_saved(&self) -> u64 {
        self.offsets.as_ref().map_or(0, |offsets| offsets.saved())
    }

    #[inline(always)]
    fn touch(&mut self, slot: Slot, uses: u8) -> u64 {
        let mut last_count = 0;
        for _ in 0..uses {
            let (now, forecast) = (self.hot.now, &*self.forecast);
            let (before, class, count) = self.cells.touch(slot, now, |cell| {
                let class = forecast.class_after_use(cell.features(now));
                if cell.count() + 1 == forecast.final_count { Class::FINAL_COUNT } else { class }
            });
            let mut density = forecast.density(Features { class, age: 0 });
            if let Some(offsets) = &mut self.offsets {
                density = density.shifted(offsets.note_use(slot).offset);
            }
            if density < self.hot.inspect_below {
                self.inspect_hit(slot, before, density);
            }
            last_count = count;
        }
        last_count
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

    #[inline(always)]
    fn remove(&mut self, slot: Slot, removal: Removal) {
        if self.offsets.is_some() {
            self.forget_offset(slot, removal);
        }
        let hot = &mut self.hot;
        let cell = self.cells.remove(slot);
        hot.len -= 1;
        hot.next = Candidate::NONE;
        hot.cursors.forget(slot, &self.hints);
        if (hot.len as usize + MIN_RESIZED) < self.sized_for as usize / 4 {
            self.resize();
        }
        if let Removal::Evicted(key) = removal {
            self.ghosts.insert(key, cell.features(self.hot.now), self.hot.now);
            if self.hot.is_observing {
                self.sampler.victim =
                    Some(Victim { features: cell.features(self.hot.now), count: cell.count() });
            }
        }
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
        let view = self.view();
        let density = match view.offsets {
            None => view.forecast.density(view.cells.get(next.slot).features(view.now)),
            Some(_) => view.rate(next.slot).density(),
        };
        if !next.is_entry() || density > next.density() {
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

    fn tolerance(&self) -> u64 {
        u64::from(if self.offsets.is_some() { WEIGHED_TOLERANCE } else { TOLERANCE })
    }

    fn course(&self) -> Option<Course> {
        Some(self.model.course())
    }
}
