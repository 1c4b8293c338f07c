//! One cache under replay, and what it has scored.

use std::num::NonZeroUsize;
use std::ops::AddAssign;
use std::str::FromStr;
use std::sync::{Mutex, PoisonError};

use anyhow::Result;
use sharded_mfu::policy::AnyPolicy;
use sharded_mfu::{ShardedCache, ShardedMfu};

use super::capacity::{Capacity, Unit};
use super::hasher::Repeatable;
use super::source::Access;

/// The library takes whole numbers, and a trace may give seconds or dollars.
const COST_SCALE: f64 = 1e6;

#[derive(Clone, Copy)]
pub enum Shards {
    Exactly(NonZeroUsize),
    LibraryDefault,
}

impl FromStr for Shards {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text.to_lowercase().as_str() {
            "auto" | "default" => Ok(Self::LibraryDefault),
            number => number.parse().map(Self::Exactly).or(Err("give a whole number from 1, or auto")),
        }
    }
}

/// A number of requests, such as those that hit, and their sizes and known costs together.
#[derive(Clone, Copy, Default)]
pub struct Score {
    pub requests: u64,
    pub bytes: u128,
    pub cost: f64,
}

impl Score {
    pub fn ratio(self, whole: Self) -> f64 {
        self.requests as f64 / whole.requests.max(1) as f64
    }

    pub fn percent(self, whole: Self) -> f64 {
        100.0 * self.ratio(whole)
    }

    pub fn cost_ratio(self, whole: Self) -> f64 {
        if whole.cost > 0.0 { self.cost / whole.cost } else { 0.0 }
    }

    pub fn byte_ratio(self, whole: Self) -> f64 {
        self.bytes as f64 / whole.bytes.max(1) as f64
    }
}

impl AddAssign for Score {
    fn add_assign(&mut self, other: Self) {
        self.requests += other.requests;
        self.bytes += other.bytes;
        self.cost += other.cost;
    }
}

impl<'a> FromIterator<&'a Access> for Score {
    fn from_iter<I: IntoIterator<Item = &'a Access>>(requests: I) -> Self {
        let mut score = Self::default();
        for request in requests {
            score += Self { requests: 1, bytes: request.size.into(), cost: request.cost.unwrap_or_default() };
        }
        score
    }
}

pub struct Simulation {
    /// Each value is its entry's size.
    cache: ShardedCache<u64, u64, AnyPolicy, Repeatable>,
    hits: Mutex<Score>,
}

impl Simulation {
    pub fn new(policy: &AnyPolicy, capacity: Capacity, shards: Shards) -> Result<Self> {
        let builder = ShardedMfu::builder().policy(policy.clone()).hasher(Repeatable::default());
        let builder = match capacity.unit {
            Unit::Entries => builder.max_entries(capacity.amount.try_into().unwrap_or(usize::MAX)),
            Unit::Bytes => builder.max_weight(capacity.amount).weigher(|_, &size| size),
        };
        let builder = match shards {
            Shards::Exactly(shards) => builder.shards(shards.get()),
            Shards::LibraryDefault => builder,
        };
        Ok(Self { cache: builder.build()?, hits: Mutex::default() })
    }

    /// Gets each key, and on a miss inserts it.
    pub fn serve<'a>(&self, blocks: impl Iterator<Item = &'a [Access]>) {
        let is_hit = |request: &&Access| {
            let found = self.cache.get(&request.key).is_some();
            if !found {
                match request.cost {
                    Some(cost) => {
                        self.cache.insert_with_cost(request.key, request.size, (cost * COST_SCALE) as u64)
                    }
                    None => self.cache.insert(request.key, request.size),
                };
            }
            found
        };
        let hits = blocks.flatten().filter(is_hit).collect();
        *self.hits.lock().unwrap_or_else(PoisonError::into_inner) += hits;
    }

    pub fn into_score(self) -> Score {
        self.hits.into_inner().unwrap_or_else(PoisonError::into_inner)
    }
}
