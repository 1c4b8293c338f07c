//! The ageing rules but for the window. [`Ageing`](super::Ageing) states each.

use super::ranking::{Ranking, Score};
use crate::policy::types::Removal;
use crate::slots::{List, Move, Nodes, Slot, get_or_grow, truncate};

pub trait Rule: Send + Sync {
    /// An entry's score after use number `now`. A new entry has no score `before`.
    fn score_use(&mut self, slot: Slot, before: Option<Score>, now: u64) -> Score;

    /// The score of a new entry that has this count.
    #[cfg(feature = "serde")]
    fn score_restored(&mut self, slot: Slot, count: u64, now: u64) -> Score;

    /// Lets time pass, after use number `now` has been scored.
    fn age(&mut self, _now: u64, _: &mut Ranking) {}

    fn forget(&mut self, _: Slot, _: Score, _: Removal) {}

    fn relocate(&mut self, _: Move, _: Score, _now: u64) {}

    fn truncate(&mut self, _extent: usize) {}

    /// The count that users see.
    fn count(&self, _: Slot, score: Score, _now: u64) -> u64 {
        score.whole
    }
}

pub fn plus_one(before: Option<Score>) -> Score {
    (before.map_or(0, |score| score.whole) + 1).into()
}

const HALVED_AT_ONCE: usize = 1024;
/// Enough to finish within a period, since the counts above 1 are at most twice as many as its uses.
const HALVED_PER_USE: usize = 8;

pub struct Halving {
    period: u64,
    /// The entries with a count above 1. Visiting only these makes halving O(1) heap moves a use.
    /// Those in the `current` list are up to date, and those in the other have yet to be halved.
    raised: [List; 2],
    current: u8,
    /// Which list each is in.
    links: Nodes<u8>,
}

impl Halving {
    pub fn new(period: u64) -> Self {
        Self { period, raised: Default::default(), current: 0, links: Nodes::default() }
    }

    fn link(&mut self, slot: Slot) {
        self.links.set(slot, self.current);
        self.links.push_back(&mut self.raised[usize::from(self.current)], slot);
    }

    fn unlink(&mut self, slot: Slot) {
        self.links.unlink(&mut self.raised[usize::from(self.links[slot])], slot);
    }
}

impl Rule for Halving {
    fn score_use(&mut self, slot: Slot, before: Option<Score>, now: u64) -> Score {
        let count = before.map_or(0, |score| self.count(slot, score, now));
        match before.map(|score| score.whole) {
            Some(1) => self.link(slot),
            Some(whole) if whole != count => {
                self.unlink(slot);
                self.link(slot);
            }
            _ => {}
        }
        count.saturating_add(1).into()
    }

    #[cfg(feature = "serde")]
    fn score_restored(&mut self, slot: Slot, count: u64, _: u64) -> Score {
        if count > 1 {
            self.link(slot);
        }
        count.into()
    }

    fn age(&mut self, now: u64, ranking: &mut Ranking) {
        let is_due = now % self.period == 0;
        self.current ^= u8::from(is_due);
        for _ in 0..if is_due { HALVED_AT_ONCE } else { HALVED_PER_USE } {
            let Some(slot) = self.raised[usize::from(self.current ^ 1)].front() else { break };
            let halved = ranking.score(slot).whole / 2;
            ranking.rescore(slot, halved.into());
            self.unlink(slot);
            if halved > 1 {
                self.link(slot);
            }
        }
    }

    fn forget(&mut self, slot: Slot, score: Score, _: Removal) {
        if score.whole > 1 {
            self.unlink(slot);
        }
    }

    fn relocate(&mut self, moved: Move, score: Score, _: u64) {
        if score.whole > 1 {
            self.links.relocate(&mut self.raised[usize::from(self.links[moved.from])], moved);
        }
    }

    fn truncate(&mut self, extent: usize) {
        self.links.truncate(extent);
    }

    fn count(&self, slot: Slot, score: Score, _: u64) -> u64 {
        score.whole >> u8::from(score.whole > 1 && self.links[slot] != self.current)
    }
}

/// A score is kept as the time at which it will have decayed to 1. That needs no updates as time
/// passes, never underflows, and is as precise in an old cache as in a new one.
pub struct Decay {
    half_life: f64,
}

const ONE_WHOLE: f64 = (1u64 << 32) as f64;

impl Decay {
    pub fn new(half_life: u64) -> Self {
        Self { half_life: half_life as f64 }
    }

    fn score(&self, value: f64, now: u64) -> Score {
        let ahead = value.log2() * self.half_life;
        Score { whole: now + ahead as u64, fraction: (ahead.fract() * ONE_WHOLE) as u32 }
    }

    fn value(&self, score: Score, now: u64) -> f64 {
        let ahead = score.whole.wrapping_sub(now) as i64 as f64 + f64::from(score.fraction) / ONE_WHOLE;
        (ahead / self.half_life).exp2()
    }
}

impl Rule for Decay {
    fn score_use(&mut self, _: Slot, before: Option<Score>, now: u64) -> Score {
        self.score(before.map_or(0.0, |score| self.value(score, now)) + 1.0, now)
    }

    #[cfg(feature = "serde")]
    fn score_restored(&mut self, _: Slot, count: u64, now: u64) -> Score {
        self.score(count as f64, now)
    }

    fn count(&self, _: Slot, score: Score, now: u64) -> u64 {
        self.value(score, now).round() as u64
    }
}

#[derive(Default)]
pub struct RisingFloor {
    floor: u64,
    counts: Vec<u64>,
}

impl Rule for RisingFloor {
    fn score_use(&mut self, slot: Slot, before: Option<Score>, _: u64) -> Score {
        let count = get_or_grow(&mut self.counts, slot, || 0);
        *count = before.map_or(1, |_| count.saturating_add(1));
        self.floor.saturating_add(*count).into()
    }

    #[cfg(feature = "serde")]
    fn score_restored(&mut self, slot: Slot, count: u64, _: u64) -> Score {
        *get_or_grow(&mut self.counts, slot, || 0) = count;
        self.floor.saturating_add(count).into()
    }

    fn forget(&mut self, _: Slot, score: Score, removal: Removal) {
        if matches!(removal, Removal::Evicted(_)) {
            self.floor = self.floor.max(score.whole);
        }
    }

    fn relocate(&mut self, moved: Move, _: Score, _: u64) {
        moved.apply(&mut self.counts, 0);
    }

    fn truncate(&mut self, extent: usize) {
        truncate(&mut self.counts, extent);
    }

    fn count(&self, slot: Slot, _: Score, _: u64) -> u64 {
        self.counts[slot.index()]
    }
}
