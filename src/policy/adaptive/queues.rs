//! A shard's entries, in one queue for each class, oldest first.
//!
//! Over age, an entry's promise falls to a valley and may rise again, so a queue's least promising
//! entry is its oldest or one on either side of the valley. A cursor follows the valley.

use super::forecast::{Forecast, Promise};
use super::ghosts::scale;
use super::mark::{CLASSES, Mark};
use crate::policy::order::assert_same_slots;
use crate::slots::{List, Nodes, Slot};

/// When the valley jumps, the cursor catches up over many evictions, so that none of them pauses.
const CURSOR_STEPS: usize = 32;
/// A large shard looks at each class at least this often while it inserts its own length.
const LOOKS_PER_TURNOVER: usize = 4;

#[derive(Clone, Copy)]
struct Entry {
    count: u64,
    /// Blank while the slot is vacant.
    mark: Mark,
}

#[derive(Clone, Copy, Default)]
struct Queue {
    list: List,
    /// The youngest entry that has reached the valley.
    cursor: Option<Slot>,
}

/// A promise above a slot number, so that the least can be found by comparing words.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Candidate(u64);

impl Default for Candidate {
    fn default() -> Self {
        Self(u64::MAX)
    }
}

impl Candidate {
    #[inline]
    fn new(promise: Promise, slot: Slot) -> Self {
        Self(u64::from(promise.0) << 32 | u64::from(slot.0))
    }

    #[inline]
    fn promise(self) -> Promise {
        Promise((self.0 >> 32) as u16)
    }

    #[inline]
    fn slot(self) -> Slot {
        Slot(self.0 as u32)
    }
}

#[derive(Default)]
pub struct Queues {
    entries: Nodes<Entry>,
    len: usize,
    /// One bit for each class whose candidate must be chosen again before it is used.
    outdated: u32,
    /// The least of the candidates, unless some are outdated.
    least: Candidate,
    /// Each class's least promising entry, as of some moments ago.
    candidates: [Candidate; CLASSES],
    queues: [Queue; CLASSES],
}

impl Queues {
    pub fn len(&self) -> usize {
        self.len
    }

    #[inline]
    pub fn mark(&self, slot: Slot) -> Mark {
        self.entries[slot].mark
    }

    #[inline]
    pub fn prefetch(&self, slot: Slot) {
        self.entries.prefetch(slot);
    }

    pub fn count(&self, slot: Slot) -> u64 {
        self.entries[slot].count
    }

    pub fn slots(&self) -> impl Iterator<Item = Slot> {
        self.queues.iter().flat_map(|queue| self.entries.iter(&queue.list))
    }

    /// The entry in a random slot, if it holds one, and the number of slots.
    #[inline]
    pub fn sample(&self, random: u32) -> Option<(Mark, usize)> {
        let slots = self.entries.extent();
        let mark = (slots > 0).then(|| self.mark(Slot::at(scale(random, slots))))?;
        (!mark.is_blank()).then_some((mark, slots))
    }

    #[inline]
    pub fn prefetch_sample(&self, random: u32) {
        self.prefetch(Slot(scale(random, self.entries.extent()) as u32));
    }

    #[inline]
    pub fn insert(&mut self, slot: Slot, mark: Mark, forecast: &Forecast) {
        self.len += 1;
        self.entries.set(slot, Entry { count: 1, mark });
        self.enqueue(slot, mark.class(), forecast);
    }

    /// Raises the exact count, and returns the mark.
    #[inline]
    pub fn add_uses(&mut self, slot: Slot, uses: u8) -> Mark {
        let entry = &mut self.entries[slot];
        entry.count = entry.count.saturating_add(uses.into());
        entry.mark
    }

    #[inline]
    pub fn requeue(&mut self, slot: Slot, mark: Mark, forecast: &Forecast) {
        self.dequeue(slot);
        self.entries[slot].mark = mark;
        self.enqueue(slot, mark.class(), forecast);
    }

    #[inline]
    pub fn remove(&mut self, slot: Slot) -> Mark {
        self.len -= 1;
        self.dequeue(slot);
        std::mem::take(&mut self.entries[slot].mark)
    }

    /// Entries age, so every class gets a fresh look now and then.
    #[inline]
    pub fn reconsider_in_turn(&mut self, now: u32, shard_len: usize) {
        let doublings = (shard_len / (CLASSES * LOOKS_PER_TURNOVER)).max(1).ilog2();
        self.outdated |=
            u32::from(now.trailing_zeros() >= doublings) << ((now >> doublings) as usize % CLASSES);
        // New keys are the commonest victims.
        self.outdated |= u32::from(now % 8 == 0);
    }

    /// The least promising entry, unless it must be chosen again.
    #[inline]
    pub fn known_least(&self) -> Option<Slot> {
        (self.len > 0 && self.outdated == 0).then(|| self.least.slot())
    }

    pub fn reconsider_all(&mut self) {
        self.outdated = (1 << CLASSES) - 1;
    }

    #[inline]
    pub fn least_promising(&mut self, now: u32, forecast: &Forecast) -> Option<(Promise, Slot)> {
        if self.outdated != 0 {
            self.update_candidates(now, forecast);
        }
        (self.len > 0).then(|| (self.least.promise(), self.least.slot()))
    }

    pub fn validate(&self, slots: &[Slot]) {
        assert_eq!(self.len, slots.len(), "the length is wrong");
        assert_same_slots(self.slots(), slots);
        for (class, queue) in self.queues.iter().enumerate() {
            self.entries.validate(&queue.list);
            let members: Vec<_> = self.entries.iter(&queue.list).collect();
            assert!(members.iter().all(|&slot| self.mark(slot).class() == class), "wrong queue");
            assert!(queue.cursor.is_none_or(|slot| members.contains(&slot)), "a cursor has strayed");
            let candidate = self.candidates[class];
            let is_sound = if members.is_empty() {
                candidate == Candidate::default()
            } else {
                members.contains(&candidate.slot())
            };
            assert!(is_sound || self.outdated & 1 << class != 0, "a candidate has strayed");
        }
    }

    fn update_candidates(&mut self, now: u32, forecast: &Forecast) {
        while self.outdated != 0 {
            let class = self.outdated.trailing_zeros() as usize;
            self.outdated &= self.outdated - 1;
            self.candidates[class] = self.choose(class, now, forecast);
        }
        self.least = self.candidates.into_iter().fold(Candidate::default(), Ord::min);
    }

    #[inline]
    fn choose(&mut self, class: usize, now: u32, forecast: &Forecast) -> Candidate {
        let Queue { list, mut cursor } = self.queues[class];
        let Some(oldest) = list.front() else { return Candidate::default() };
        let age = |slot| self.mark(slot).age(now);
        let younger = |cursor: Option<Slot>| cursor.map_or(Some(oldest), |slot| self.entries.next(slot));
        let valley = forecast.valley(class);
        if valley == 0 {
            cursor = list.back();
        } else {
            for _ in 0..CURSOR_STEPS {
                cursor = match (cursor, younger(cursor)) {
                    (Some(slot), _) if age(slot) < valley => self.entries.previous(slot),
                    (_, Some(next)) if age(next) >= valley => Some(next),
                    _ => break,
                };
            }
        }
        let rate = |slot| Candidate::new(forecast.promise(class, age(slot)), slot);
        let mut least = rate(oldest);
        for other in [cursor, younger(cursor)].into_iter().flatten().map(rate) {
            if other.promise() < least.promise() {
                least = other;
            }
        }
        self.queues[class].cursor = cursor;
        least
    }

    #[inline]
    fn enqueue(&mut self, slot: Slot, class: usize, forecast: &Forecast) {
        self.entries.push_back(&mut self.queues[class].list, slot);
        let newest = Candidate::new(forecast.promise(class, 0), slot);
        if newest.promise() < self.candidates[class].promise() {
            self.candidates[class] = newest;
            self.least = self.least.min(newest);
        }
    }

    #[inline]
    fn dequeue(&mut self, slot: Slot) {
        let class = self.mark(slot).class();
        let queue = &mut self.queues[class];
        if queue.cursor == Some(slot) {
            queue.cursor = self.entries.previous(slot);
        }
        self.entries.unlink(&mut queue.list, slot);
        self.outdated |= u32::from(self.candidates[class].slot() == slot) << class;
    }
}
