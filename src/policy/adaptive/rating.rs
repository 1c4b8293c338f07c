//! How ready an entry is to go, as one number, and the least of those in a line of cells.

use super::cells::{Cell, Line};
use super::cost_offset::OffsetLine;
use super::forecast::{Forecast, HitDensity};

/// A density, above bits that put the older entry first among equals, above a place in a line.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Rating(u32);

impl Rating {
    pub const NONE: Self = Self(u32::MAX);

    #[inline(always)]
    pub fn of(cell: Cell, offset: i16, now: u32, forecast: &Forecast) -> Self {
        let features = cell.features(now);
        Self(
            u32::from(forecast.density(features).shifted(offset).0) << 16
                | (features.fine_age() ^ 0xFFF) << 4,
        )
    }

    #[inline(always)]
    pub fn density(self) -> HitDensity {
        HitDensity((self.0 >> 16) as u16)
    }

    #[inline(always)]
    pub fn place(self) -> usize {
        self.0 as usize % 16
    }

    #[inline(always)]
    pub fn least_in(line: &Line, offsets: Option<&OffsetLine>, now: u32, forecast: &Forecast) -> Self {
        #[cfg(all(target_arch = "x86_64", target_feature = "sse2"))]
        if offsets.is_none() {
            return Self(crate::cpu::least_rating(
                &line.0.map(|cell| [cell.last_use, cell.count_and_class]),
                now,
                forecast.densities(),
            ));
        }
        Self::least_one_by_one(line, offsets, now, forecast)
    }

    /// Without a branch, so that several cells are rated at once.
    #[inline(always)]
    fn least_one_by_one(line: &Line, offsets: Option<&OffsetLine>, now: u32, forecast: &Forecast) -> Self {
        // Not a fold, which is left out of line.
        let mut least = u32::MAX;
        for (place, &cell) in line.0.iter().enumerate() {
            let offset = offsets.map_or(0, |offsets| offsets[place].offset);
            least = least.min(Self::of(cell, offset, now, forecast).0 | place as u32);
        }
        Self(least)
    }
}

#[cfg(test)]
mod tests {
    use super::super::forecast::{Conditions, Evidence};
    use super::super::saving::Saving;
    use super::*;
    use crate::cpu::CacheLine;

    #[test]
    fn vector_instructions_rate_as_scalar_ones_do() {
        let mut state = 1_u64;
        let mut random = || {
            state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
            state ^ state >> 32
        };
        let mut evidence = Box::new(Evidence::NONE);
        evidence.waiting.as_flattened_mut().fill_with(|| (random() % 1_000_000) as f32);
        let forecast = Forecast::new(&evidence, Conditions::new(5000, 4, Saving::Bytes));
        for round in 0..20_000 {
            let now = random() as u32;
            let mut cell = || {
                let last_use = now.wrapping_sub((random() as u32) >> (random() % 32));
                Cell { last_use, count_and_class: if random() % 8 < round % 9 { 0 } else { random() as u32 } }
            };
            let line = CacheLine([(); 8].map(|()| cell()));
            assert_eq!(
                Rating::least_in(&line, None, now, &forecast),
                Rating::least_one_by_one(&line, None, now, &forecast)
            );
        }
    }
}
