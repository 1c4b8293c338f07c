//! What a snapshot keeps of a policy's state, in a form that any other policy can take up.

use std::num::NonZeroU64;

use super::types::{NewEntry, TieBreak};
use crate::slots::Slot;

/// How one entry has been used.
#[derive(Clone, Copy)]
pub struct History {
    /// At least 1.
    pub count: u64,
    pub cost: Option<NonZeroU64>,
    /// Rises with the time since the last use. It is roughly in inserts into the whole cache.
    pub age: u32,
    /// `Adaptive`'s class, or 0 from another policy.
    pub class: u8,
}

/// What `Adaptive` has learnt about the traffic.
pub struct Learning {
    pub inserts: u64,
    pub final_count: u32,
    /// By band and class.
    pub hits: Vec<f32>,
    pub waiting: Vec<f32>,
}

/// The cache that a snapshot was taken of.
pub struct SavedCache {
    /// At least 1.
    pub shards: u16,
    pub len: u64,
    pub learning: Option<Learning>,
}

/// Ranks an entry by its history and weight. The lowest rank would be evicted first.
pub type Ranker = Box<dyn Fn(History, u64) -> u64>;

/// By `merit`, and then by age.
pub fn rank(merit: u32, tie_break: TieBreak, History { age, .. }: History) -> u64 {
    u64::from(merit) << u32::BITS | u64::from(if tie_break == TieBreak::Oldest { !age } else { age })
}

/// The part of an [`Order`](crate::policy::order::Order) that snapshots use.
pub trait Restorable {
    /// For policies that keep lists and no times: the next entry, or the first, from the longest unused.
    fn next_by_recency(&self, _after: Option<Slot>) -> Option<Slot> {
        None
    }

    /// Adds what the policy knows besides the count and the place in its lists. Ages are the shard's own.
    fn complete_history(&self, _: Slot, listed: History) -> History {
        listed
    }

    fn learning(&self) -> Option<Learning> {
        None
    }

    fn ranker(&self, saved: &SavedCache) -> Ranker;

    /// Tells one shard, for all, how many entries are coming, and the weights and costs of a sample.
    fn prepare(&self, _: &SavedCache, _len: usize, _sample: &[(u64, Option<NonZeroU64>)]) {}

    /// A saved entry has entered. They come highest rank first, so it goes before its equals.
    fn restore(&mut self, slot: Slot, new_entry: NewEntry, history: History);
}

/// The uses after the first, as far as a policy that must replay them can afford in one hold.
pub fn replayed_uses(history: History) -> u8 {
    (history.count - 1).try_into().unwrap_or(u8::MAX)
}
