//! A shard's next victim, and the urgency that it publishes.

use super::{AdaptiveOrder, TOLERANCE};
use crate::policy::adaptive::cells::CELLS_PER_LINE;
use crate::policy::adaptive::forecast::HitDensity;
use crate::policy::adaptive::search::{Candidate, View};
use crate::policy::types::EvictionReason;
use crate::slots::Slot;

/// Differences between such victims matter down to this far below the usual negligible density.
const FINE_SENSITIVITY: i16 = 3 * HitDensity::DOUBLING as i16;
/// The same holds for shards with fewer entries than this, which have little to choose from. Any gain is worth a trip.
const SMALL_SHARD: usize = 32;
/// A dead victim is more urgent than any live one, and more so with each band of age.
const FIRST_URGENCY_OF_DEAD: u8 = 72;
const MAX_BAND_OF_DEAD: u8 = (u8::MAX - FIRST_URGENCY_OF_DEAD) / (TOLERANCE + 1);

impl AdaptiveOrder {
    #[inline(never)]
    pub(super) fn search(&mut self) {
        if self.offsets.is_some() { self.search_as::<true>() } else { self.search_as::<false>() }
    }

    /// Compiled twice, so that the default saving pays nothing for the others.
    #[inline(always)]
    pub(super) fn search_as<const IS_WEIGHED: bool>(&mut self) {
        let hot = &mut self.hot;
        let offsets = self.offsets.as_deref().filter(|_| IS_WEIGHED);
        let view = View { cells: &self.cells, forecast: &self.forecast, offsets, now: hot.now };
        let next = hot.cursors.search(&self.hints, view);
        hot.spent_below =
            hot.cursors.swept_density().min(HitDensity(next.density().0.wrapping_add(HitDensity::DOUBLING)));
        hot.inspect_below = if IS_WEIGHED { HitDensity::VACANT } else { hot.spent_below };
        self.set_next::<IS_WEIGHED>(next);
    }

    #[inline(always)]
    pub(super) fn set_next<const IS_WEIGHED: bool>(&mut self, next: Candidate) {
        let density = next.density();
        (self.hot.next, self.hot.next_cell) = (next, self.cells.get(next.slot));
        self.hot.urgency = match self.offsets.as_ref().filter(|_| IS_WEIGHED) {
            _ if density <= HitDensity::DEAD => self.urgency_of_dead(),
            None if self.forecast.shard_len < SMALL_SHARD => {
                self.forecast.urgency(density.shifted(FINE_SENSITIVITY)) * (TOLERANCE + 1)
            }
            None => self.forecast.urgency(density) + self.hot.crowding,
            Some(offsets) => self.forecast.urgency(offsets.normalised(density).shifted(FINE_SENSITIVITY)),
        };
    }

    #[cold]
    fn urgency_of_dead(&self) -> u8 {
        let band = self.hot.next_cell.features(self.hot.now).band() as u8;
        FIRST_URGENCY_OF_DEAD + band.min(MAX_BAND_OF_DEAD) * (TOLERANCE + 1)
    }

    #[inline(never)]
    pub(super) fn has_improved(&self, candidate: Candidate) -> bool {
        self.view().rate(candidate.slot).density() > candidate.density()
    }

    #[cold]
    pub(super) fn any_other(&self, reason: EvictionReason) -> Option<Slot> {
        let slots = self.cells.slots().take(2 * CELLS_PER_LINE).filter(|&slot| !reason.spares(slot));
        slots.min_by_key(|&slot| self.view().rate(slot).density())
    }
}
