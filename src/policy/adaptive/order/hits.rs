//! How a shard applies hits.

use super::AdaptiveOrder;
use crate::policy::adaptive::cells::Cell;
use crate::policy::adaptive::features::Class;
use crate::policy::adaptive::forecast::HitDensity;
use crate::policy::adaptive::popularity::exceeds;
use crate::policy::adaptive::sampler::Event;
use crate::slots::Slot;

impl AdaptiveOrder {
    #[inline(never)]
    pub(super) fn touch_observed(&mut self, slots: impl Iterator<Item = Slot>) -> Option<(Slot, u64)> {
        self.touch_each::<true>(slots)
    }

    #[inline(always)]
    pub(super) fn touch_each<const IS_OBSERVED: bool>(
        &mut self,
        mut slots: impl Iterator<Item = Slot>,
    ) -> Option<(Slot, u64)> {
        let (mut most_used, mut highest) = (Slot::NONE, 0);
        'batch: loop {
            // Loaded once for all the usual hits.
            let (now, inspect_below, forecast) = (self.hot.now, self.hot.inspect_below, &*self.forecast);
            let (cells, final_count) = (self.cells.all_mut(), forecast.conditions.final_count);
            let unusual = loop {
                let Some(slot) = slots.next() else { break 'batch };
                let cell = &mut cells[slot.index()];
                let features = cell.features(now);
                let class = forecast.class_after_use(features);
                if cell.count_and_class > highest {
                    (most_used, highest) = (slot, cell.count_and_class);
                }
                let Some(used) = cell.used(class, now, final_count) else { break slot };
                let is_sampled = IS_OBSERVED && self.hot.inspections_left > 0;
                if forecast.density_after_use(class) < inspect_below || is_sampled && self.sampler.is_full() {
                    break slot;
                }
                *cell = used;
                if is_sampled {
                    self.hot.inspections_left -= 1;
                    self.sampler.record(Event::Hit, features);
                }
            };
            self.touch_with_care(unusual);
        }
        (highest > 0).then(|| (most_used, self.cells.count_after_use(most_used, highest)))
    }

    /// For a hit that fills the sampler, has an offset, leaves its entry spent, reaches the final count or overflows its cell.
    #[inline(never)]
    pub(super) fn touch_with_care(&mut self, slot: Slot) {
        let (before, now) = (self.cells.get(slot), self.hot.now);
        let count = before.count() + 1;
        let is_final =
            count == self.forecast.conditions.final_count && !exceeds(before.features(now).class, count);
        let class =
            if is_final { Class::FINAL_COUNT } else { self.forecast.class_after_use(before.features(now)) };
        self.cells.touch(slot, class, now);
        let offset = self.offsets.as_mut().map_or(0, |offsets| offsets.note_use(slot).offset);
        let density = self.forecast.density_after_use(class).shifted(offset);
        if self.hot.is_observing || density < self.hot.spent_below {
            self.inspect_hit(slot, before, density);
        }
    }

    fn inspect_hit(&mut self, slot: Slot, before: Cell, density: HitDensity) {
        let hot = &mut self.hot;
        if hot.inspections_left == 0 {
            hot.inspect_below = self.offsets.as_ref().map_or(HitDensity(0), |_| HitDensity::VACANT);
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
                self.set_next::<true>(used);
            }
        }
    }
}
