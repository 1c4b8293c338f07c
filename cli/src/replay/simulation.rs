//! One cache under replay, and what it has scored.

use std::num::{NonZeroU64, NonZeroUsize};
use std::str::FromStr;
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use anyhow::Result;
use sharded_mfu::policy::AnyPolicy;
use sharded_mfu::{ManualClock, ShardedCache, ShardedMfu};

use super::capacity::{Capacity, Unit};
use super::score::Score;
use crate::hasher::Repeatable;
use crate::trace::{Access, Action, RecordedCache};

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

#[derive(Clone, Copy)]
struct Value {
    size: u64,
    cost: Option<NonZeroU64>,
}

pub struct Simulation {
    cache: ShardedCache<u64, Value, AnyPolicy, Repeatable>,
    clock: ManualClock,
    hits: Mutex<Score>,
}

impl Simulation {
    /// For a recording, the cache shrinks with the sample, and has the recorded lifetimes.
    pub fn new(
        policy: &AnyPolicy,
        capacity: Capacity,
        shards: Shards,
        recorded: Option<RecordedCache>,
    ) -> Result<Self> {
        let recorded = recorded.unwrap_or(RecordedCache { one_key_in: 1, ..RecordedCache::default() });
        let scaled =
            |amount: u64| (amount.saturating_add(recorded.one_key_in / 2) / recorded.one_key_in).max(1);
        let clock = ManualClock::new();
        let mut builder = ShardedMfu::builder()
            .policy(policy.clone())
            .hasher(Repeatable::default())
            .clock(clock.clone())
            .cost(|_, value: &Value| value.cost.map(u64::from));
        if capacity.unit == Unit::Bytes {
            builder = builder.max_weight(scaled(capacity.amount)).weigher(|_, value| value.size);
        }
        if let Some(entries) = capacity.max_entries(Some(recorded)) {
            builder = builder.max_entries(scaled(entries).try_into().unwrap_or(usize::MAX));
        }
        if let Shards::Exactly(shards) = shards {
            builder = builder.shards(shards.get());
        }
        if let Some(nanos) = recorded.time_to_live {
            builder = builder.time_to_live(Duration::from_nanos(nanos));
        }
        if let Some(nanos) = recorded.time_to_idle {
            builder = builder.time_to_idle(Duration::from_nanos(nanos));
        }
        Ok(Self { cache: builder.build()?, clock, hits: Mutex::default() })
    }

    pub fn serve<'a>(&self, blocks: impl Iterator<Item = &'a [Access]>) {
        let hits = blocks.flatten().filter(|access| self.finds(access)).collect();
        *self.hits.lock().unwrap_or_else(PoisonError::into_inner) += hits;
    }

    /// Carries the access out, and returns whether it looked for its key and found it.
    fn finds(&self, access: &Access) -> bool {
        let key = &access.key;
        match access.action {
            Action::Get => return self.cache.get(key).is_some(),
            Action::GetOrInsert if self.cache.get(key).is_some() => return true,
            Action::InsertIfAbsent if self.cache.contains_key(key) => return true,
            Action::GetOrInsert | Action::InsertIfAbsent | Action::Insert => self.insert(access),
            Action::Remove => _ = self.cache.remove(key),
            Action::Clear => self.cache.clear(),
            Action::AdvanceClock(nanos) => self.clock.advance(Duration::from_nanos(nanos)),
        }
        false
    }

    fn insert(&self, access: &Access) {
        let cost = access.cost.and_then(|cost| NonZeroU64::new(((cost * COST_SCALE) as u64).max(1)));
        let value = Value { size: access.size, cost };
        match access.lifetime {
            Some(nanos) => self.cache.insert_with_ttl(access.key, value, Duration::from_nanos(nanos)),
            None => self.cache.insert(access.key, value),
        };
    }

    pub fn entries(&self) -> u64 {
        self.cache.len() as u64
    }

    pub fn into_score(self) -> Score {
        self.hits.into_inner().unwrap_or_else(PoisonError::into_inner)
    }
}
