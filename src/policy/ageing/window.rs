//! Counts over a sliding window of uses.

use std::collections::{BTreeMap, VecDeque};

use super::ranking::{Ranking, Score};
use super::rules::{Rule, plus_one};
use crate::policy::types::Removal;
use crate::slots::{Move, Slot, get_or_grow, truncate};

const VACANT: u64 = u64::MAX;

pub struct Window {
    length: u64,
    /// The slot of each use in the window, oldest first.
    log: VecDeque<Slot>,
    /// When each slot's entry came to it, which tells its uses from an earlier entry's.
    entered: Vec<u64>,
    forwarding: Option<Box<Forwarding>>,
}

/// Where entries have gone whose uses are logged under their former slots.
#[derive(Default)]
struct Forwarding {
    /// By the slot and the time of leaving it: the time of coming to it, and an index into `movers`.
    stays: BTreeMap<(Slot, u64), (u64, usize)>,
    /// Each moved entry's slot now, while it is in the cache.
    movers: Vec<Option<Slot>>,
    mover_in: BTreeMap<Slot, usize>,
    last_move: u64,
}

impl Window {
    pub fn new(length: u64) -> Self {
        Self { length, log: VecDeque::new(), entered: Vec::new(), forwarding: None }
    }

    /// The slot of the entry that was in `slot` at `time`, if it is still in the cache.
    fn follow(&self, slot: Slot, time: u64) -> Option<Slot> {
        if self.entered.get(slot.index()).is_some_and(|&entered| entered <= time) {
            return Some(slot);
        }
        let forwarding = self.forwarding.as_ref()?;
        let (_, &(entered, mover)) = forwarding.stays.range((slot, time)..=(slot, u64::MAX)).next()?;
        forwarding.movers[mover].filter(|_| entered <= time)
    }
}

impl Rule for Window {
    fn score_use(&mut self, slot: Slot, before: Option<Score>, now: u64) -> Score {
        if before.is_none() {
            *get_or_grow(&mut self.entered, slot, || VACANT) = now;
        }
        if self.log.len() == self.log.capacity() {
            // Doubling would overshoot the window.
            let missing = usize::try_from(self.length + 1).unwrap_or(usize::MAX) - self.log.len();
            self.log.reserve_exact(missing.min(self.log.len() + 4));
        }
        self.log.push_back(slot);
        plus_one(before)
    }

    /// None of its uses is in the log yet.
    #[cfg(feature = "serde")]
    fn score_restored(&mut self, slot: Slot, _: u64, now: u64) -> Score {
        *get_or_grow(&mut self.entered, slot, || VACANT) = now + 1;
        0.into()
    }

    fn age(&mut self, now: u64, ranking: &mut Ranking) {
        if now > self.length {
            let (logged, time) = (self.log.pop_front().expect("the log is full"), now - self.length);
            if let Some(slot) = self.follow(logged, time) {
                ranking.rescore(slot, (ranking.score(slot).whole - 1).into());
            }
            self.forwarding.take_if(|forwarding| forwarding.last_move <= time);
        }
    }

    fn forget(&mut self, slot: Slot, _: Score, _: Removal) {
        self.entered[slot.index()] = VACANT;
        if let Some(Forwarding { movers, mover_in, .. }) = self.forwarding.as_deref_mut() {
            mover_in.remove(&slot).into_iter().for_each(|mover| movers[mover] = None);
        }
    }

    fn relocate(&mut self, Move { from, to }: Move, score: Score, now: u64) {
        let entered = std::mem::replace(&mut self.entered[from.index()], VACANT);
        self.entered[to.index()] = now + 1;
        let Forwarding { stays, movers, mover_in, last_move } =
            &mut **self.forwarding.get_or_insert_default();
        let mover = mover_in.remove(&from);
        if score.whole > 0 {
            let mover = mover.unwrap_or(movers.len());
            *get_or_grow(movers, Slot::at(mover), || None) = Some(to);
            mover_in.insert(to, mover);
            if entered <= now {
                stays.insert((from, now), (entered, mover));
            }
            *last_move = now;
        }
    }

    fn truncate(&mut self, extent: usize) {
        truncate(&mut self.entered, extent);
    }
}
