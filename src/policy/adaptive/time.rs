//! The time by which entries age: the whole cache's inserts, divided by its shards.
//!
//! So a *turnover*, in which the cache inserts its own length, lasts as long as an average shard is. An insert
//! that is heavier than usual takes longer. Shards add up their inserts and seldom write the shared clock.

use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use crossbeam_utils::CachePadded;

/// An insert of the usual weight, in the fixed point in which shards add them up.
const INSERT: u64 = 256;
/// The most that an insert of weight 1 leaves room for.
const WEIGHT_SHIFT: u32 = INSERT.leading_zeros();
/// The clock moves at least this often in a turnover, if that is long enough.
const STEPS_PER_TURNOVER: usize = 256;
/// Every shard is reviewed once in a turnover, or this often while dead entries are in the way.
const URGENT_REVIEWS_PER_TURNOVER: usize = 16;
const FEWEST_INSERTS_PER_REVIEW: usize = 4;

/// It wraps, which only makes a long-forgotten key look young. Relaxed: it guards no memory, and a shard's lock
/// keeps that shard's readings in order. It is no step in a loom model.
#[derive(Default)]
pub struct SharedClock(CachePadded<AtomicU32>);

/// How a shard's inserts become time.
#[derive(Clone, Copy)]
pub struct Pace {
    /// What a shard gathers before it moves the clock.
    pub step: u64,
    /// Shifted by `WEIGHT_SHIFT`.
    per_weight: u64,
    /// No insert takes longer than a turnover.
    longest: u64,
    shards: u64,
    inserts_per_review: u64,
}

impl Pace {
    pub fn new(shard_len: usize, shards: usize, usual_weight: f32) -> Self {
        Self {
            // Odd, so that the time's lowest bits keep changing.
            step: ((shard_len / STEPS_PER_TURNOVER) | 1) as u64 * shards as u64 * INSERT,
            per_weight: if usual_weight > 0.0 {
                ((INSERT << WEIGHT_SHIFT) as f32 / usual_weight) as u64
            } else {
                0
            },
            longest: ((shard_len * shards) as u64 * INSERT).min(u32::MAX.into()),
            shards: shards as u64,
            inserts_per_review: shard_len.max(FEWEST_INSERTS_PER_REVIEW) as u64,
        }
    }

    pub fn urgent(self) -> Self {
        let inserts = self.inserts_per_review / URGENT_REVIEWS_PER_TURNOVER as u64;
        Self { inserts_per_review: inserts.max(FEWEST_INSERTS_PER_REVIEW as u64), ..self }
    }

    /// `weight` is 0 without a weigher.
    #[inline(always)]
    pub fn duration_of(&self, weight: u64) -> u64 {
        let duration = (u128::from(weight) * u128::from(self.per_weight)) >> WEIGHT_SHIFT;
        if weight == 0 { INSERT } else { duration.min(self.longest.into()) as u64 }
    }

    /// What a shard has gathered at the start. They differ, or all would move the clock at about the same time.
    pub fn head_start(shard: u16) -> u64 {
        u64::from(shard) * INSERT
    }
}

impl SharedClock {
    #[inline(always)]
    pub fn now(&self) -> u32 {
        self.0.load(Relaxed)
    }

    /// Takes the whole units of time out of `gathered`. Returns how many shards are due for a review.
    pub fn advance(&self, gathered: &mut u64, pace: &Pace) -> u16 {
        let units = *gathered / (pace.shards * INSERT);
        *gathered %= pace.shards * INSERT;
        let before = u64::from(self.0.fetch_add(units as u32, Relaxed));
        let reviews_by = |time: u64| time * pace.shards / pace.inserts_per_review;
        (reviews_by(before + units) - reviews_by(before)).min(pace.shards - 1) as u16
    }
}
