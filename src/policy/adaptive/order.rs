//! One shard's side of the policy.

use std::num::NonZeroU64;
use std::sync::Arc;

use super::cells::{CELLS_PER_LINE, Cell, Cells};
use super::forecast::{Forecast, Promise};
use super::ghosts::Ghosts;
use super::mark::{Class, Mark};
use super::model::{Census, Model};
use super::sampler::{Event, Sampler, Victim, scale};
use super::search::{Candidate, Cursors, Hints, View};
use super::worth::{Moment, Worths};
use crate::policy::course::Course;
use crate::policy::order::{Order, assert_same_slots};
use crate::policy::types::{Demand, Exit, Newcomer, Upcoming};
use crate::slots::{Fingerprint, Move, Slot};

/// A shard may differ from the average length by that divided by this.
const LEEWAY: usize = 4;
/// Forecasts are noisy, so only a victim that promises many times less is worth a trip to its shard.
const TOLERANCE: u8 = 3;
// Under a saving that counts weights, victims differ more between shards, and lengths say nothing of crowding.
const WEIGHED_TOLERANCE: u8 = 1;
/// Differences between such victims matter down to this far below the usual negligible promise.
const WEIGHED_SENSITIVITY: i16 = 3 * Promise::DOUBLING as i16;
/// Time stands still while there are only hits, so only this many of a moment's get a closer look.
const MAX_INSPECTED_HITS: u16 = 4096;

/// All that an ordinary insert writes, besides cells, ghosts and the ring of new keys.
#[repr(C)]
struct Hot {
    /// This shard's inserts so far. It wraps, which only makes a long-forgotten key look young.
    now: u32,
    len: u32,
    /// The next victim, unless it has been used since. None if it must be searched for.
    next: Candidate,
    cursors: Cursors,
    /// The time at which an observed moment next begins or ends.
    sample_at: u32,
    /// An entry that promises less than this just after a use is spent.
    spent_below: Promise,
    /// The same, but above every promise in an observed moment, so that a hit makes a single test.
    inspect_below: Promise,
    inspections_left: u16,
    is_observing: bool,
    urgency: u8,
}

/// Fields are grouped by how often they are written, so that few cache lines move between cores.
#[repr(C, align(64))]
pub struct AdaptiveOrder {
    hot: CacheLine<Hot>,
    hints: Hints,
    forecast: Arc<Forecast>,
    worths: Option<Box<Worths>>,
    ghosts: Ghosts,
    /// The length that the ghosts and hints were made for; 0 until the first eviction.
    sized_for: u32,
    cells: Cells,
    pub(super) model: Arc<Model>,
    sampler: Sampler,
}

#[repr(align(64))]
struct CacheLine<T>(T);

const _: () = assert!(size_of::<CacheLine<Hot>>() == 64);

impl AdaptiveOrder {
    pub(super) fn new(model: Arc<Model>, shard: u16, worths: Option<Box<Worths>>) -> Self {
        Self {
            hot: CacheLine(Hot {
                now: 0,
                len: 0,
                next: Candidate::NONE,
                cursors: Cursors::START,
                sample_at: 1,
                spent_below: Promise(0),
                inspect_below: Promise(0),
                inspections_left: 0,
                is_observing: false,
                urgency: 1,
            }),
            hints: Hints::new(0),
            forecast: model.forecast(),
            ghosts: Ghosts::default(),
            worths,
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
            worths: self.worths.as_deref(),
            now: self.hot.0.now,
        }
    }

    /// Adds an entry that was used before it came here, so no time passes.
    #[cfg(feature = "serde")]
    pub(super) fn insert_with_history(
        &mut self,
        slot: Slot,
        newcomer: Newcomer,
        (mark, count): (Mark, u64),
        forecast: Arc<Forecast>,
    ) {
        self.worths.iter_mut().for_each(|worths| _ = worths.set(slot, newcomer.weight, newcomer.cost));
        self.cells.insert_with_count(
            slot,
            Cell::new(mark.class, self.hot.0.now.wrapping_sub(mark.age)),
            count,
        );
        self.hot.0.len += 1;
        (self.hot.0.next, self.forecast) = (Candidate::NONE, forecast);
    }

    #[inline(always)]
    fn search(&mut self) {
        if self.worths.is_some() { self.search_as::<true>() } else { self.search_as::<false>() }
    }

    /// Compiled twice, so that the default saving pays nothing for the others.
    #[inline(never)]
    fn search_as<const IS_WEIGHED: bool>(&mut self) {
        let hot = &mut self.hot.0;
        let worths = self.worths.as_deref().filter(|_| IS_WEIGHED);
        let view = View { cells: &self.cells, forecast: &self.forecast, worths, now: hot.now };
        let next = hot.cursors.search(&self.hints, view);
        hot.spent_below =
            hot.cursors.swept_promise().min(Promise(next.promise().0.saturating_add(Promise::DOUBLING)));
        hot.inspect_below = if hot.is_observing { Promise::VACANT } else { hot.spent_below };
        self.set_next(next);
    }

    /// Urgency is less in a shard well below the average size, and more well above it. Otherwise chance
    /// would let the sizes drift apart.
    #[inline(always)]
    fn set_next(&mut self, next: Candidate) {
        let hot = &mut self.hot.0;
        let (len, average) = (hot.len as usize, self.forecast.shard_len);
        let leeway = average / LEEWAY + 1;
        let crowding = u8::from(len + leeway >= average) + u8::from(len > average + leeway);
        hot.urgency = match &self.worths {
            None => self.forecast.urgency(next.promise()) + crowding * (TOLERANCE + 1),
            Some(worths) => {
                self.forecast.urgency(worths.normalised(next.promise()).shifted(WEIGHED_SENSITIVITY))
            }
        };
        hot.next = next;
    }

    #[inline(always)]
    fn moment(&self) -> Moment {
        if self.hot.0.is_observing { Moment::Observed } else { Moment::Unobserved }
    }

    /// The class of a key that has arrived, which goes by its ghost if it has one.
    #[inline(always)]
    fn recall(&mut self, newcomer: Newcomer) -> Class {
        let Some(ghost) = self.ghosts.take(newcomer.fingerprint, self.hot.0.now) else { return Class::NEW };
        if self.hot.0.is_observing {
            self.sampler.record(Event::Hit, ghost);
        }
        self.forecast.class_after_use(ghost)
    }

    #[inline(always)]
    fn tick(&mut self) {
        let hot = &mut self.hot.0;
        hot.now = hot.now.wrapping_add(1);
        hot.inspections_left = MAX_INSPECTED_HITS;
        if hot.now == hot.sample_at {
            self.sample();
        }
    }

    #[inline(always)]
    fn note_if_spent(&mut self, slot: Slot, class: Class, offset: i16) {
        let hot = &mut self.hot.0;
        if self.forecast.promise(Mark { class, age: 0 }).shifted(offset) < hot.spent_below {
            hot.cursors.push_spent(slot, &mut self.hints);
        }
    }

    // These three are out of line to keep the default saving's inserts short.

    #[inline(never)]
    fn weigh_arrival(&mut self, slot: Slot, class: Class, weight: u64, cost: Option<NonZeroU64>) {
        let moment = self.moment();
        if let Some(worths) = &mut self.worths {
            worths.note_arrival(weight, cost, moment);
            let offset = worths.set(slot, weight, cost).offset;
            self.note_if_spent(slot, class, offset);
        }
    }

    #[inline(never)]
    fn forget_worth(&mut self, slot: Slot, exit: Exit) {
        let (moment, next) = (self.moment(), self.hot.0.next);
        if let Some(worths) = &mut self.worths {
            if exit != Exit::Withdrawn && next.slot == slot {
                worths.note_victim(next.promise(), moment);
            }
            worths.forget(slot);
        }
    }

    #[inline(never)]
    fn is_worth_admitting(
        &self,
        worths: &Worths,
        key: Fingerprint,
        weight: u64,
        cost: Option<NonZeroU64>,
    ) -> bool {
        let promise = || {
            let ghost = self.ghosts.peek(key, self.hot.0.now);
            let class = ghost.map_or(Class::NEW, |ghost| self.forecast.class_after_use(ghost));
            self.forecast.promise(Mark { class, age: 0 })
        };
        worths.admits(weight, cost, promise, self.hot.0.next.promise(), self.forecast.shard_len)
    }

    /// The rare part of a hit: it is observed, or has left its entry spent.
    #[inline(never)]
    fn inspect_hit(&mut self, slot: Slot, before: Cell, promise: Promise) {
        let hot = &mut self.hot.0;
        if hot.inspections_left == 0 {
            hot.inspect_below = Promise(0);
            return;
        }
        hot.inspections_left -= 1;
        if hot.is_observing {
            self.sampler.record(Event::Hit, before.mark(hot.now));
            if self.sampler.is_full() {
                self.report();
            }
        }
        if promise < self.hot.0.spent_below {
            let used = self.view().rate(slot);
            let hot = &mut self.hot.0;
            hot.cursors.push_spent(slot, &mut self.hints);
            if hot.next.is_entry() && used.promise() < hot.next.promise() {
                self.set_next(used);
            }
        }
    }

    /// Ends an observed moment, begins one, or both. A random resident and a random ghost stand for
    /// all that wait through it.
    #[inline(never)]
    fn sample(&mut self) {
        let (hot, sampler) = (&mut self.hot.0, &mut self.sampler);
        let gap = if hot.is_observing { sampler.draw_gap(self.forecast.pace.stride) } else { 0 };
        hot.is_observing = gap == 0;
        hot.sample_at = hot.now.wrapping_add(gap.max(1));
        hot.inspect_below = if hot.is_observing { Promise::VACANT } else { hot.spent_below };
        if !hot.is_observing {
            return;
        }
        // A shard that only grows would otherwise never look for a new victim.
        hot.next = Candidate::NONE;
        let slots = self.cells.slot_count();
        let resident = self.cells.get(Slot(scale(sampler.random(), slots) as u32)).mark(hot.now);
        let ghost = self.ghosts.sample(sampler.random(), hot.now);
        sampler.record(Event::WaitInCache, resident);
        sampler.record(Event::WaitAsGhost, ghost);
        if sampler.is_full() || hot.now.wrapping_sub(sampler.reported_at) >= self.forecast.pace.report_period
        {
            self.report();
        }
    }

    #[inline(never)]
    fn report(&mut self) {
        let Hot { now, len, .. } = self.hot.0;
        let census = Census { now, len, slots: self.cells.slot_count(), ghost_places: self.ghosts.places() };
        self.model.report(&mut self.sampler, census, &mut self.forecast);
        let (wanted, sized_for) = (self.usual_len(), self.sized_for as usize);
        if sized_for > 0 && !(sized_for / 2..=sized_for + sized_for / 2).contains(&wanted) {
            self.resize();
        }
    }

    /// The average over the shards is steadier than this one's length, but can be out of date.
    fn usual_len(&self) -> usize {
        let len = self.hot.0.len as usize;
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
    fn any_other(&self, demand: Demand) -> Option<Slot> {
        let lines = self.cells.slots().take(2 * CELLS_PER_LINE).filter(|&slot| !demand.spares(slot));
        lines.min_by_key(|&slot| self.view().rate(slot).promise())
    }
}

/// Ghosts for this many entries are too small to be worth giving back.
const MIN_RESIZED: usize = 64;

impl Order for AdaptiveOrder {
    #[inline(always)]
    fn insert(&mut self, slot: Slot, newcomer: Newcomer) {
        let class = self.recall(newcomer);
        if self.worths.is_some() {
            self.weigh_arrival(slot, class, newcomer.weight, newcomer.cost);
        } else if class != Class::NEW {
            self.note_if_spent(slot, class, 0);
        }
        let hot = &mut self.hot.0;
        hot.len += 1;
        let now = hot.now.wrapping_add(1);
        self.cells.insert(slot, Cell::new(class, now));
        self.hints.record_insert(slot, now);
        self.tick();
    }

    #[inline]
    fn revalue(&mut self, slot: Slot, newcomer: Newcomer) {
        let moment = self.moment();
        if let Some(worths) = &mut self.worths {
            worths.note_arrival(newcomer.weight, newcomer.cost, moment);
            worths.set(slot, newcomer.weight, newcomer.cost);
        }
    }

    #[inline]
    fn admits(&self, newcomer: Newcomer) -> bool {
        let Newcomer { fingerprint, weight, cost, .. } = newcomer;
        self.worths.as_ref().is_none_or(|worths| self.is_worth_admitting(worths, fingerprint, weight, cost))
    }

    /// As if it had entered and been evicted at once.
    fn note_rejection(&mut self, newcomer: Newcomer) {
        if !self.ghosts.is_allocated() {
            self.resize();
        }
        let class = self.recall(newcomer);
        self.worths
            .iter()
            .for_each(|worths| worths.note_arrival(newcomer.weight, newcomer.cost, self.moment()));
        self.ghosts.insert(newcomer.fingerprint, Mark { class, age: 0 }, self.hot.0.now.wrapping_add(1));
        self.tick();
    }

    fn cost_saved(&self) -> u64 {
        self.worths.as_ref().map_or(0, |worths| worths.saved())
    }

    #[inline(always)]
    fn touch(&mut self, slot: Slot, uses: u8) -> u64 {
        let mut last_count = 0;
        for _ in 0..uses {
            let (now, forecast) = (self.hot.0.now, &*self.forecast);
            let (before, class, count) = self.cells.touch(slot, now, |cell| {
                let class = forecast.class_after_use(cell.mark(now));
                if cell.count() + 1 == forecast.final_count { Class::FINAL_COUNT } else { class }
            });
            let mut promise = forecast.promise(Mark { class, age: 0 });
            if let Some(worths) = &mut self.worths {
                promise = promise.shifted(worths.note_use(slot).offset);
            }
            if promise < self.hot.0.inspect_below {
                self.inspect_hit(slot, before, promise);
            }
            last_count = count;
        }
        last_count
    }

    fn relocate(&mut self, moved: Move) {
        self.cells.relocate(moved);
        self.worths.iter_mut().for_each(|worths| worths.relocate(moved));
        self.hot.0.next = Candidate::NONE;
    }

    fn truncate(&mut self, extent: usize) {
        self.cells.truncate(extent);
        self.worths.iter_mut().for_each(|worths| worths.truncate(extent));
    }

    #[inline(always)]
    fn remove(&mut self, slot: Slot, exit: Exit) {
        if self.worths.is_some() {
            self.forget_worth(slot, exit);
        }
        let hot = &mut self.hot.0;
        let cell = self.cells.remove(slot);
        hot.len -= 1;
        hot.next = Candidate::NONE;
        hot.cursors.forget(slot, &self.hints);
        if (hot.len as usize + MIN_RESIZED) < self.sized_for as usize / 4 {
            self.resize();
        }
        if let Exit::Evicted(key) = exit {
            self.ghosts.insert(key, cell.mark(self.hot.0.now), self.hot.0.now);
            if self.hot.0.is_observing {
                self.sampler.victim = Some(Victim { mark: cell.mark(self.hot.0.now), count: cell.count() });
            }
        }
    }

    /// What has been learnt about the traffic still holds.
    fn clear(&mut self) {
        self.worths.iter_mut().for_each(|worths| worths.truncate(0));
        *self = Self::new(Arc::clone(&self.model), self.sampler.shard, self.worths.take());
    }

    #[inline(always)]
    fn victim(&mut self, demand: Demand) -> Option<Slot> {
        if !self.ghosts.is_allocated() && !matches!(demand, Demand::LowerLimit) {
            self.resize();
        }
        let next = self.hot.0.next;
        if !next.is_entry() || self.view().rate(next.slot).promise() > next.promise() {
            self.search();
        }
        let next = self.hot.0.next;
        if next.is_entry() && !demand.spares(next.slot) { Some(next.slot) } else { self.any_other(demand) }
    }

    #[inline(always)]
    fn prefetch(&self, upcoming: Upcoming) {
        match upcoming {
            Upcoming::Use(slot) => self.cells.prefetch(slot),
            Upcoming::Arrival(key) | Upcoming::Eviction(_, key) => self.ghosts.prefetch(key),
        }
    }

    #[inline]
    fn likely_victim(&self) -> Option<Slot> {
        self.hot.0.next.is_entry().then_some(self.hot.0.next.slot)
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
        assert_eq!(self.hot.0.len as usize, slots.len(), "the length is wrong");
        assert!(self.likely_victim().is_none_or(|slot| slots.contains(&slot)), "the next victim has left");
    }

    #[inline(always)]
    fn urgency(&mut self, _: usize) -> u64 {
        if !self.hot.0.next.is_entry() {
            self.search();
        }
        self.hot.0.urgency.into()
    }

    fn tolerance(&self) -> u64 {
        u64::from(if self.worths.is_some() { WEIGHED_TOLERANCE } else { TOLERANCE })
    }

    fn course(&self) -> Option<Course> {
        Some(self.model.course())
    }
}
