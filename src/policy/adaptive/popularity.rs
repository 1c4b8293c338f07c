//! How a use changes a key's class.
//!
//! A key's *popularity* is its count of uses, each of which fades with time. Without the fading, every key of a
//! lasting set would end in the top level, and the levels would tell nothing.

use super::features::{Class, GAPS, LEVELS, band_of};

/// A use loses half its weight in this many turnovers.
const HALF_LIFE: f64 = 8.0;
/// This much never fades, since a second use and a third tell something however late they come.
const LASTING: f64 = 2.1;
/// Where each gap but the shortest begins, in turnovers.
pub const LONGER_GAPS: [f32; GAPS - 1] = [0.0625, 0.5, 2.0];

const STEPS_PER_LEVEL: usize = 8;
const STEPS: usize = (LEVELS - 1) * STEPS_PER_LEVEL;
/// Two, three and four quick uses each have a level to themselves, and one more use always gains a step.
const LOWEST: f64 = 1.4;
const STEP: f64 = 1.052;
/// The uses that [`Class::FINAL_COUNT`] stands for.
const FINAL_POPULARITY: f64 = 8.0;

/// Gaps are told apart from the end of the shortest, in bands, until next to nothing is left of earlier uses.
const ROWS: usize = 32;
const ROW_OF_ONE_TURNOVER: usize = 8;

/// The class after a use, by the row of the gap that it ends and the class before it, less that one's gap.
static NEXT: [[Class; 256 / GAPS]; ROWS] = {
    let (mut table, mut row, mut turnovers) = ([[Class::NONE; 256 / GAPS]; ROWS], 0, LONGER_GAPS[0] as f64);
    while row < ROWS {
        let (mut gap, mut before) = (0, 0);
        while gap < GAPS - 1 && turnovers > 1.01 * LONGER_GAPS[gap] as f64 {
            gap += 1;
        }
        while before < 256 / GAPS {
            let left = (popularity(before) * faded(turnovers)).max(popularity(before).min(LASTING));
            let step = step_of(left + 1.0);
            let (level, eighths) = (step / STEPS_PER_LEVEL + 1, step % STEPS_PER_LEVEL);
            table[row][before] = Class(((eighths * LEVELS + level) * GAPS + gap) as u8);
            before += 1;
        }
        (row, turnovers) = (row + 1, turnovers * std::f64::consts::SQRT_2);
    }
    table
};

/// Of a class less its gap. The first level has room for eighths, and [`Class::FINAL_COUNT`] is marked by one.
const fn popularity(class: usize) -> f64 {
    let (level, eighths) = (class % LEVELS, class / LEVELS);
    if level == 0 {
        return if eighths == 0 { 1.0 } else { FINAL_POPULARITY };
    }
    let (mut popularity, mut steps) = (LOWEST * (1.0 + STEP) / 2.0, (level - 1) * STEPS_PER_LEVEL + eighths);
    while steps > 0 {
        (popularity, steps) = (popularity * STEP, steps - 1);
    }
    popularity
}

const fn step_of(popularity: f64) -> usize {
    let (mut step, mut next) = (0, LOWEST * STEP);
    while step + 1 < STEPS && next <= popularity {
        (step, next) = (step + 1, next * STEP);
    }
    step
}

/// What is left of a use. It is an exponential by repeated squaring, since `exp2` is not `const`.
const fn faded(turnovers: f64) -> f64 {
    let (mut left, mut squarings) =
        (1.0 / (1.0 + turnovers / HALF_LIFE * std::f64::consts::LN_2 / 1024.0), 10);
    while squarings > 0 {
        (left, squarings) = (left * left, squarings - 1);
    }
    left
}

/// Whether a key is more popular than `count` uses could have made it, and so has been here before.
pub fn exceeds(class: Class, count: u32) -> bool {
    const LEVEL_STEP: f32 = 1.5;
    (1..class.index() / GAPS).fold(LOWEST as f32, |lowest, _| lowest * LEVEL_STEP) > count as f32
}

/// The length of a gap, as a share of a turnover.
#[derive(Clone, Copy)]
pub struct GapRow(&'static [Class; 256 / GAPS]);

impl GapRow {
    /// `turnover` is a span of time.
    pub fn new(band: usize, turnover: usize) -> Self {
        Self(&NEXT[(band + ROW_OF_ONE_TURNOVER).saturating_sub(band_of(turnover)).min(ROWS - 1)])
    }

    pub fn is_shortest(self) -> bool {
        std::ptr::eq(self.0, &NEXT[0])
    }

    #[inline(always)]
    pub fn class_after(self, before: Class) -> Class {
        self.0[usize::from(before.0) / GAPS]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn level_after(uses: usize, gap_in_turnovers: f32) -> usize {
        let row = GapRow::new(band_of((gap_in_turnovers * 1000.0) as usize), 1000);
        (1..uses).fold(Class::NEW, |class, _| row.class_after(class)).index() / GAPS
    }

    #[test]
    fn quick_uses_are_counted_and_lasting_ones_settle_by_their_rate() {
        assert_eq!([2, 3, 4, 100].map(|uses| level_after(uses, 0.01)), [1, 2, 3, LEVELS - 1]);
        let settled = [0.5, 1.5, 4.0, 12.0].map(|gap| level_after(1000, gap));
        assert!(settled.is_sorted_by(|a, b| a > b), "{settled:?}");
    }
}
