//! A policy that learns, for each use count and age, how soon another hit is likely.
//!
//! Time is counted in each shard's inserts, so that hits may reach it late and in batches. The shards
//! pool what they see in one [`Teacher`], and each evicts by the [`Forecast`] that it last handed out.

mod forecast;
mod ghosts;
mod mark;
mod queues;
mod teacher;

use std::sync::Arc;

use forecast::Forecast;
use ghosts::Ghosts;
use mark::Mark;
use queues::Queues;
use teacher::{Notes, Teacher};

use super::Policy;
use super::order::{Blueprint, Demand, Exit, Newcomer, Order, Seal, Upcoming};
use crate::error::ConfigError;
use crate::slots::Slot;

/// Evicts the entry with the least prospect of a hit, which it learns from the traffic. It needs no
/// tuning and admits every insert. Start here if you are unsure.
///
/// It watches how often entries of each use count and age are asked for again, those that it has
/// lately evicted included. So it acts like LRU on a drifting working set, like LFU on steady
/// popularity, like MRU on a loop and like MFU on hand-off and fan-out, and changes course with the
/// traffic. [`Stats::course`](crate::Stats::course) tells what it is doing now.
///
/// It takes no account of weights in choosing a victim, and cannot tell counts above 31 apart.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Adaptive {}

/// What most of [`Adaptive`]'s recent victims have been.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Course {
    /// There have been none yet.
    Watching,
    /// Entries that had long gone unused, as under LRU.
    EvictingIdle,
    /// New entries that had not been used again, as under LFU, or MRU on a loop.
    EvictingNew,
    /// Entries soon after a repeated use, as under MFU and MRU.
    EvictingUsed,
}

impl Policy for Adaptive {}

impl Blueprint for Adaptive {
    type Order = AdaptiveOrder;

    fn orders(&self, shards: usize, _: Seal) -> Result<Vec<AdaptiveOrder>, ConfigError> {
        let teacher = Arc::new(Teacher::new(shards));
        Ok((0..shards).map(|shard| AdaptiveOrder::new(Arc::clone(&teacher), shard)).collect())
    }
}

/// An entry is fresh up to an age of a shard's length divided by this.
const FRESH: usize = 8;
/// A shard may differ from the average length by that divided by this.
const LEEWAY: usize = 4;
/// Promises that differ by one step of urgency may be all but equal, so that is not worth a trip.
const TOLERANCE: u64 = 1;
/// Of Knuth's linear congruential generator.
const MULTIPLIER: u64 = 6_364_136_223_846_793_005;

pub struct AdaptiveOrder {
    /// This shard's inserts so far. It wraps, which only makes a long-forgotten key look young.
    now: u32,
    forecast: Arc<Forecast>,
    queues: Queues,
    ghosts: Ghosts,
    notes: Notes,
    teacher: Arc<Teacher>,
    random: u64,
    /// Picks a resident and a ghost. Drawn one census ahead, so that they can be prefetched.
    next_samples: (u32, u32),
}

impl AdaptiveOrder {
    fn new(teacher: Arc<Teacher>, shard: usize) -> Self {
        Self {
            now: 0,
            forecast: teacher.forecast(),
            queues: Queues::default(),
            ghosts: Ghosts::default(),
            notes: Notes::new(shard),
            teacher,
            random: shard as u64,
            next_samples: (0, 0),
        }
    }

    /// Notes the passing of one moment. A random resident and a random ghost stand for all of them.
    #[inline]
    fn take_census(&mut self) {
        self.random = self.random.wrapping_mul(MULTIPLIER).wrapping_add(1_442_695_040_888_963_407);
        if !self.notes.begin_moment((self.random >> 44) as u32, &self.forecast) {
            return;
        }
        let (resident, ghost) = self.next_samples;
        for (mark, population) in self.queues.sample(resident).into_iter().chain(self.ghosts.sample(ghost)) {
            self.notes.waited(mark, self.now, population);
        }
        self.next_samples = ((self.random >> 12) as u32, (self.random.wrapping_mul(MULTIPLIER) >> 32) as u32);
        self.queues.prefetch_sample(self.next_samples.0);
        self.ghosts.prefetch_sample(self.next_samples.1);
    }

    #[cold]
    fn any_other(&self, demand: Demand) -> Option<Slot> {
        demand.pick(self.queues.slots())
    }

    #[inline]
    fn report_if_due(&mut self) {
        if self.notes.are_due(&self.forecast) {
            if let Some(forecast) = self.teacher.learn(&mut self.notes, self.queues.len(), &self.forecast) {
                self.forecast = forecast;
                self.queues.reconsider_all();
            }
        }
    }
}

impl Order for AdaptiveOrder {
    fn insert(&mut self, slot: Slot, newcomer: Newcomer) {
        self.take_census();
        self.now = self.now.wrapping_add(1);
        let mut mark = Mark::first_use(newcomer.fingerprint, self.now);
        if let Some(ghost) = self.ghosts.take(mark) {
            mark = self.notes.used(ghost, 1, self.now);
        }
        self.queues.insert(slot, mark, &self.forecast);
        self.queues.reconsider_in_turn(self.now, self.forecast.shard_len);
        self.report_if_due();
    }

    #[inline]
    fn touch(&mut self, slot: Slot, uses: u8) {
        let before = self.queues.add_uses(slot, uses);
        let after = self.notes.used(before, uses, self.now);
        // A hot key near the back of its queue gains nothing by moving.
        if !before.is_saturated() || before.age(self.now) as usize > self.forecast.shard_len / FRESH {
            self.queues.requeue(slot, after, &self.forecast);
        }
        self.report_if_due();
    }

    fn remove(&mut self, slot: Slot, exit: Exit) {
        let mark = self.queues.remove(slot);
        if matches!(exit, Exit::Evicted(_)) {
            self.notes.evicted(mark, self.now, &self.forecast);
            self.ghosts.remember(mark, self.now, self.forecast.shard_len);
        }
    }

    /// What has been learnt about the traffic still holds.
    fn clear(&mut self) {
        (self.queues, self.ghosts) = Default::default();
    }

    #[inline]
    fn victim(&mut self, demand: Demand) -> Option<Slot> {
        let (_, slot) = self.queues.least_promising(self.now, &self.forecast)?;
        if demand.spares(slot) { self.any_other(demand) } else { Some(slot) }
    }

    #[inline(always)]
    fn prefetch(&self, upcoming: Upcoming) {
        match upcoming {
            Upcoming::Use(slot) => self.queues.prefetch(slot),
            Upcoming::Arrival(key) => self.ghosts.prefetch(Mark::first_use(key, self.now)),
            Upcoming::Eviction(slot, _) => self.ghosts.prefetch(self.queues.mark(slot)),
        }
    }

    #[inline]
    fn likely_victim(&self) -> Option<Slot> {
        self.queues.known_least()
    }

    fn count(&self, slot: Slot) -> u64 {
        self.queues.count(slot)
    }

    fn most_used(&self) -> Option<Slot> {
        self.queues.slots().max_by_key(|&slot| self.count(slot))
    }

    fn validate(&self, slots: &[Slot]) {
        self.queues.validate(slots);
    }

    /// Less in a shard well below the average size, and more well above it. Otherwise chance would let
    /// the sizes drift apart.
    #[inline]
    fn urgency(&mut self, len: usize) -> u64 {
        let (average, leeway) = (self.forecast.shard_len, self.forecast.shard_len / LEEWAY + 1);
        let crowding = u64::from(len + leeway >= average) + u64::from(len > average + leeway);
        let least = self.queues.least_promising(self.now, &self.forecast);
        least.map_or(1, |(promise, _)| self.forecast.urgency(promise)) + crowding * (TOLERANCE + 1)
    }

    fn tolerance(&self) -> u64 {
        TOLERANCE
    }

    fn course(&self) -> Option<Course> {
        Some(self.teacher.course())
    }
}
