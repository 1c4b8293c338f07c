//! The four ageing rules. [`Ageing`](super::Ageing) states each.

use std::collections::VecDeque;

use super::ranking::{Ranking, Score};
use crate::policy::order::Exit;
use crate::slots::{List, Nodes, Slot, cover};

pub trait Rule: Send + Sync {
    /// An entry's score after use number `now`. A new entry has no score `before`.
    fn score_use(&mut self, slot: Slot, before: Option<Score>, now: u64) -> Score;

    /// Lets time pass, after use number `now` has been scored.
    fn age(&mut self, _now: u64, _: &mut Ranking) {}

    fn forget(&mut self, _: Slot, _: Score, _: Exit) {}

    /// The count that users see.
    fn count(&self, _: Slot, score: Score, _now: u64) -> u64 {
        score.whole
    }
}

fn plus_one(before: Option<Score>) -> Score {
    (before.map_or(0, |score| score.whole) + 1).into()
}

pub struct Halving {
    period: u64,
    /// The entries with a count above 1. Visiting only these makes halving O(1) heap moves a use.
    raised: List,
    links: Nodes<()>,
}

impl Halving {
    pub fn new(period: u64) -> Self {
        Self { period, raised: List::default(), links: Nodes::default() }
    }
}

impl Rule for Halving {
    fn score_use(&mut self, slot: Slot, before: Option<Score>, _: u64) -> Score {
        if before == Some(1.into()) {
            self.links.set(slot, ());
            self.links.push_back(&mut self.raised, slot);
        }
        plus_one(before)
    }

    fn age(&mut self, now: u64, ranking: &mut Ranking) {
        let mut next = self.raised.front().filter(|_| now % self.period == 0);
        while let Some(slot) = next {
            next = self.links.next(slot);
            let halved = ranking.score(slot).whole / 2;
            ranking.rescore(slot, halved.into());
            if halved == 1 {
                self.links.unlink(&mut self.raised, slot);
            }
        }
    }

    fn forget(&mut self, slot: Slot, score: Score, _: Exit) {
        if score.whole > 1 {
            self.links.unlink(&mut self.raised, slot);
        }
    }
}

pub struct Window {
    length: u64,
    /// The slot of each use in the window, oldest first.
    log: VecDeque<Slot>,
    /// When each slot's entry came, which tells its uses from an earlier tenant's.
    entered: Vec<u64>,
}

impl Window {
    pub fn new(length: u64) -> Self {
        Self { length, log: VecDeque::new(), entered: Vec::new() }
    }
}

impl Rule for Window {
    fn score_use(&mut self, slot: Slot, before: Option<Score>, now: u64) -> Score {
        if before.is_none() {
            *cover(&mut self.entered, slot, || u64::MAX) = now;
        }
        if self.log.len() == self.log.capacity() {
            // Doubling would overshoot the window.
            let missing = usize::try_from(self.length + 1).unwrap_or(usize::MAX) - self.log.len();
            self.log.reserve_exact(missing.min(self.log.len() + 4));
        }
        self.log.push_back(slot);
        plus_one(before)
    }

    fn age(&mut self, now: u64, ranking: &mut Ranking) {
        if now > self.length {
            let slot = self.log.pop_front().expect("the log is full");
            if self.entered[slot.index()] <= now - self.length {
                ranking.rescore(slot, (ranking.score(slot).whole - 1).into());
            }
        }
    }

    fn forget(&mut self, slot: Slot, _: Score, _: Exit) {
        self.entered[slot.index()] = u64::MAX;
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

    fn value(&self, score: Score, now: u64) -> f64 {
        let ahead = score.whole.wrapping_sub(now) as i64 as f64 + f64::from(score.fraction) / ONE_WHOLE;
        (ahead / self.half_life).exp2()
    }
}

impl Rule for Decay {
    fn score_use(&mut self, _: Slot, before: Option<Score>, now: u64) -> Score {
        let ahead = (before.map_or(0.0, |score| self.value(score, now)) + 1.0).log2() * self.half_life;
        Score { whole: now + ahead as u64, fraction: (ahead.fract() * ONE_WHOLE) as u32 }
    }

    fn count(&self, _: Slot, score: Score, now: u64) -> u64 {
        self.value(score, now).round() as u64
    }
}

/// The floor rises by no more than the victims' counts, so no score exceeds the number of uses.
#[derive(Default)]
pub struct RisingFloor {
    floor: u64,
    counts: Vec<u64>,
}

impl Rule for RisingFloor {
    fn score_use(&mut self, slot: Slot, before: Option<Score>, _: u64) -> Score {
        let count = cover(&mut self.counts, slot, || 0);
        *count = before.map_or(1, |_| *count + 1);
        (self.floor + *count).into()
    }

    fn forget(&mut self, _: Slot, score: Score, exit: Exit) {
        if matches!(exit, Exit::Evicted(_)) {
            self.floor = self.floor.max(score.whole);
        }
    }

    fn count(&self, slot: Slot, _: Score, _: u64) -> u64 {
        self.counts[slot.index()]
    }
}
