//! A shard's samples, its reports to the model, and the sizes that follow from them.

use super::{AdaptiveOrder, HotState, MIN_RESIZED};
use crate::policy::adaptive::ghosts::Ghosts;
use crate::policy::adaptive::model::ShardState;
use crate::policy::adaptive::sampler::{Event, scale};
use crate::policy::adaptive::search::{Candidate, Cursors, Hints};
use crate::slots::Slot;

impl AdaptiveOrder {
    /// Ends an observed moment, begins one, or both. A random resident and a random ghost stand for
    /// all that wait through it.
    #[inline(never)]
    pub(super) fn sample(&mut self) {
        let (hot, sampler) = (&mut self.hot, &mut self.sampler);
        let gap = if hot.is_observing { sampler.draw_gap(self.forecast.conditions.stride) } else { 0 };
        hot.is_observing = gap == 0;
        hot.sample_at = hot.inserts.wrapping_add(gap.max(1));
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
            || hot.now.wrapping_sub(sampler.reported_at) >= self.forecast.conditions.report_period
        {
            self.report();
        }
    }

    #[inline(never)]
    pub(super) fn report(&mut self) {
        let HotState { inserts, len, .. } = self.hot;
        let shard_state =
            ShardState { inserts, len, slots: self.cells.slot_count(), ghost_places: self.ghosts.places() };
        self.model.report(&mut self.sampler, shard_state, &mut self.forecast);
        self.set_len(len);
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
    pub(super) fn resize(&mut self) {
        let len = self.usual_len();
        self.ghosts = Ghosts::default();
        (self.ghosts, self.hints) = (Ghosts::new(len), Hints::new(len));
        self.hot.cursors = Cursors::START;
        self.sized_for = len.try_into().unwrap_or(u32::MAX);
    }
}
