//! What MFU and LFU share: exact counts, from one end of which the victim comes.

use super::ageing::{Aged, Ageing};
use super::factory::independent;
use super::order::{Order, size_class, touch_one_by_one};
use super::parts::Buckets;
#[cfg(feature = "serde")]
use super::restore::{History, Ranker, Restorable, SavedCache, rank};
use super::types::{End, EvictionReason, NewEntry, PrefetchHint, Removal, TieBreak};
use crate::error::ConfigError;
use crate::slots::{Move, Slot};

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Settings {
    pub tie_break: TieBreak,
    pub ageing: Option<Ageing>,
}

impl Settings {
    pub fn orders(self, end: End, shards: usize) -> Result<Vec<FrequencyOrder>, ConfigError> {
        let Self { tie_break, ageing } = self;
        let ageing = ageing.map(|ageing| ageing.for_one_of(shards)).transpose()?;
        independent(shards, || FrequencyOrder {
            end,
            tie_break,
            buckets: Buckets::default(),
            aged: ageing.map(|ageing| Box::new(Aged::new(ageing, end, tie_break))),
        })
    }
}

pub struct FrequencyOrder {
    end: End,
    tie_break: TieBreak,
    /// With ageing, this does all the work and the buckets stay empty.
    aged: Option<Box<Aged>>,
    buckets: Buckets,
}

impl Order for FrequencyOrder {
    #[inline(always)]
    fn insert(&mut self, slot: Slot, _: NewEntry) {
        match &mut self.aged {
            None => self.buckets.insert(slot),
            Some(aged) => aged.insert(slot),
        }
    }

    #[inline]
    fn touch(&mut self, slot: Slot, uses: u8) -> u64 {
        let Some(aged) = &mut self.aged else {
            self.buckets.raise(slot, uses.into());
            return 0;
        };
        (0..uses).for_each(|_| aged.touch(slot));
        aged.count(slot)
    }

    #[inline(always)]
    fn touch_all(&mut self, slots: impl Iterator<Item = Slot>) -> Option<(Slot, u64)> {
        if self.aged.is_some() {
            return touch_one_by_one(self, slots);
        }
        slots.for_each(|slot| self.buckets.raise(slot, 1));
        None
    }

    fn relocate(&mut self, moved: Move) {
        match &mut self.aged {
            None => self.buckets.relocate(moved),
            Some(aged) => aged.relocate(moved),
        }
    }

    fn truncate(&mut self, extent: usize) {
        self.buckets.truncate(extent);
        self.aged.iter_mut().for_each(|aged| aged.truncate(extent));
    }

    fn is_sorted_by_count(&self) -> bool {
        self.aged.is_none()
    }

    #[inline(always)]
    fn remove(&mut self, slot: Slot, removal: Removal) {
        match &mut self.aged {
            None => self.buckets.remove(slot),
            Some(aged) => aged.remove(slot, removal),
        }
    }

    #[inline(always)]
    fn prefetch(&self, hint: PrefetchHint) {
        if let PrefetchHint::Use(slot) = hint {
            self.buckets.prefetch(slot);
        }
    }

    fn clear(&mut self) {
        self.buckets = Buckets::default();
        self.aged.iter_mut().for_each(|aged| aged.clear());
    }

    #[inline(always)]
    fn victim(&mut self, reason: EvictionReason) -> Option<Slot> {
        match &self.aged {
            None => self.buckets.victim(self.end, self.tie_break, reason),
            Some(aged) => aged.victim(reason),
        }
    }

    #[inline(always)]
    fn likely_victim(&self) -> Option<Slot> {
        self.buckets.victim(self.end, self.tie_break, EvictionReason::Elsewhere)
    }

    fn count(&self, slot: Slot) -> u64 {
        self.aged.as_ref().map_or_else(|| self.buckets.count(slot), |aged| aged.count(slot))
    }

    fn most_used(&self) -> Option<Slot> {
        match &self.aged {
            None => self.buckets.victim(End::Highest, self.tie_break, EvictionReason::Elsewhere),
            Some(aged) => aged.most_used(),
        }
    }

    fn validate(&self, slots: &[Slot]) {
        match &self.aged {
            None => self.buckets.validate(slots),
            Some(aged) => aged.validate(slots),
        }
    }

    #[inline(always)]
    fn urgency(&mut self, len: usize) -> u64 {
        match (self.end, &self.aged) {
            (End::Highest, None) => self.buckets.max_freq(),
            (End::Highest, Some(aged)) => aged.victim_count().saturating_add(1),
            (End::Lowest, _) => size_class(len),
        }
    }

    /// Ageing goes by the exact sequence of uses.
    #[inline]
    fn takes_batches(&self) -> bool {
        self.aged.is_none()
    }
}

#[cfg(feature = "serde")]
impl Restorable for FrequencyOrder {
    fn next_by_recency(&self, after: Option<Slot>) -> Option<Slot> {
        self.buckets.next_slot(after)
    }

    fn complete_history(&self, slot: Slot, listed: History) -> History {
        self.aged.as_ref().map_or(listed, |aged| History { age: aged.age(slot), ..listed })
    }

    fn ranker(&self, _: &SavedCache) -> Ranker {
        let Self { end, tie_break, .. } = *self;
        Box::new(move |history, _| {
            let count = history.count.try_into().unwrap_or(u32::MAX);
            rank(if end == End::Lowest { count } else { !count }, tie_break, history)
        })
    }

    fn restore(&mut self, slot: Slot, _: NewEntry, history: History) {
        match &mut self.aged {
            None => self.buckets.restore(slot, history.count, self.end, self.tie_break),
            Some(aged) => aged.restore(slot, history),
        }
    }
}
