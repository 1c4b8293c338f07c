//! Counts that fade. Each rule turns an entry's uses into a score, and a heap ranks the scores.

mod ranking;
mod rules;
mod window;

use ranking::Ranking;
use rules::{Decay, Halving, RisingFloor, Rule};
use window::Window;

#[cfg(feature = "serde")]
use super::restore::{History, replayed_uses};
use super::types::{End, EvictionReason, Removal, TieBreak};
use crate::error::ConfigError;
use crate::slots::{Move, Slot};

/// A window's log takes 4 bytes a use.
const MAX_WINDOW: u64 = u32::MAX as u64;
/// Leaves a score room for any count on top of centuries of uses.
const MAX_HALF_LIFE: u64 = 1 << 48;

/// How the counts of [`Mfu`](super::Mfu) and [`Lfu`](super::Lfu) fade.
///
/// Time is measured in *uses*: each hit, overwrite and insert of a new key is one. A span is given
/// for the whole cache. Each of N shards counts its own uses against a span of 1/N of that, rounded
/// up, so a shard with more than its share of the traffic ages sooner.
///
/// The policy evicts by score in place of count, and equal scores go by its [`TieBreak`] on the time
/// of last use. A use costs O(log n). `clear` starts the time again.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Ageing {
    /// After each `period` uses, every count is halved, rounding down, to no less than 1. A shard with
    /// more than 1,024 counts above 1 reorders the rest over its next uses, eight at a time.
    Halving {
        /// In uses; at least 1.
        period: u64,
    },
    /// An entry's count is the number of its uses among the last `length`, and can fall to 0.
    /// The log of them takes up to 4 bytes for each.
    Window {
        /// In uses; from 1 to 2³² − 1.
        length: u64,
    },
    /// Each use adds 1 to the score, and what it added halves with every `half_life` later uses.
    /// The count that is reported is the score, rounded.
    Decay {
        /// In uses; from 1 to 2⁴⁸.
        half_life: u64,
    },
    /// As in LFU with dynamic ageing: a use sets the score to the entry's count plus its shard's
    /// floor, and an eviction raises the floor to the victim's score. Counts stay exact. Under `Mfu`
    /// the floor rises fast, so that recently used entries go first.
    RisingFloor,
}

impl Ageing {
    /// Checks the span, and scales it to one shard.
    pub(super) fn for_one_of(self, shards: usize) -> Result<Self, ConfigError> {
        let share = |name, span: u64, max| {
            ConfigError::check_range(name, span, 1..=max).map(|()| span.div_ceil(shards as u64))
        };
        Ok(match self {
            Self::Halving { period } => Self::Halving { period: share("period", period, u64::MAX)? },
            Self::Window { length } => Self::Window { length: share("length", length, MAX_WINDOW)? },
            Self::Decay { half_life } => {
                Self::Decay { half_life: share("half_life", half_life, MAX_HALF_LIFE)? }
            }
            Self::RisingFloor => self,
        })
    }

    fn rule(self) -> Box<dyn Rule> {
        match self {
            Self::Halving { period } => Box::new(Halving::new(period)),
            Self::Window { length } => Box::new(Window::new(length)),
            Self::Decay { half_life } => Box::new(Decay::new(half_life)),
            Self::RisingFloor => Box::new(RisingFloor::default()),
        }
    }
}

/// One shard's entries under one rule.
pub struct Aged {
    ageing: Ageing,
    rule: Box<dyn Rule>,
    ranking: Ranking,
    /// The uses so far.
    now: u64,
}

impl Aged {
    pub fn new(ageing: Ageing, end: End, tie_break: TieBreak) -> Self {
        Self { ageing, rule: ageing.rule(), ranking: Ranking::new(end, tie_break), now: 0 }
    }

    pub fn insert(&mut self, slot: Slot) {
        self.count_use(slot, None);
    }

    pub fn touch(&mut self, slot: Slot) {
        self.count_use(slot, Some(self.ranking.score(slot)));
    }

    pub fn remove(&mut self, slot: Slot, removal: Removal) {
        self.rule.forget(slot, self.ranking.score(slot), removal);
        self.ranking.remove(slot);
    }

    pub fn relocate(&mut self, moved: Move) {
        self.rule.relocate(moved, self.ranking.score(moved.from), self.now);
        self.ranking.relocate(moved);
    }

    pub fn truncate(&mut self, extent: usize) {
        self.rule.truncate(extent);
        self.ranking.truncate(extent);
    }

    pub fn clear(&mut self) {
        (self.rule, self.now) = (self.ageing.rule(), 0);
        self.ranking.clear();
    }

    pub fn victim(&self, reason: EvictionReason) -> Option<Slot> {
        reason.pick(self.ranking.first_two())
    }

    pub fn victim_count(&self) -> u64 {
        self.victim(EvictionReason::Elsewhere).map_or(0, |slot| self.count(slot))
    }

    pub fn count(&self, slot: Slot) -> u64 {
        self.rule.count(slot, self.ranking.score(slot), self.now)
    }

    pub fn most_used(&self) -> Option<Slot> {
        self.ranking.highest_by(|slot| self.count(slot))
    }

    pub fn validate(&self, slots: &[Slot]) {
        self.ranking.validate(slots);
    }

    fn count_use(&mut self, slot: Slot, before: Option<ranking::Score>) {
        self.now += 1;
        self.ranking.set(slot, self.rule.score_use(slot, before, self.now), self.now as i64);
        self.rule.age(self.now, &mut self.ranking);
    }
}

#[cfg(feature = "serde")]
impl Aged {
    pub fn age(&self, slot: Slot) -> u32 {
        (self.now as i64 - self.ranking.last_use(slot)).try_into().unwrap_or(u32::MAX)
    }

    pub fn restore(&mut self, slot: Slot, history: History) {
        let mut score = self.rule.score_restored(slot, history.count, self.now);
        if let Ageing::Window { length } = self.ageing {
            // It must log each use, and only as many as push out none.
            for _ in 0..length.saturating_sub(self.now).min(u64::from(replayed_uses(history)) + 1) {
                self.now += 1;
                score = self.rule.score_use(slot, Some(score), self.now);
            }
        }
        self.ranking.set(slot, score, -i64::from(history.age));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// 2⁶² uses are a billion a second for over a century.
    #[test]
    fn decayed_scores_keep_their_order_and_precision_in_an_old_cache() {
        let mut aged = Aged::new(Ageing::Decay { half_life: 1000 }, End::Lowest, TieBreak::Newest);
        let [ancient, old, twice, once] = [0, 1, 2, 3].map(Slot);
        aged.insert(ancient);
        aged.insert(old);
        aged.now = 1 << 62;
        aged.insert(twice);
        aged.touch(twice);
        aged.insert(once);
        assert_eq!([ancient, twice, once].map(|slot| aged.count(slot)), [0, 2, 1]);
        for expected in [ancient, old, once, twice] {
            assert_eq!(aged.victim(EvictionReason::Elsewhere), Some(expected));
            aged.remove(expected, Removal::Withdrawn);
        }
    }
}
