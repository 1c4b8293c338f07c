//! What all of a cache's stores have in common: its limits, its lifetimes and the user's callbacks.

use std::fmt;
use std::num::NonZeroU64;
use std::sync::Arc;
use std::time::Duration;

use super::budget::Budget;
use super::expiry::{Expiry, Lifetime};
use super::options::{Attributes, Cost, PutOptions};
use crate::clock::{Nanos, nanos};

/// Why a value left the cache.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum RemovalCause {
    /// The policy chose it to make room.
    Evicted,
    /// Its lifetime ended.
    Expired,
    /// Another value was inserted for its key.
    Replaced,
    /// A caller removed it.
    Removed,
    /// It never got in: it is too heavy for the whole cache, or the policy turned it away.
    Rejected,
}

impl RemovalCause {
    /// Whether the cache chose to remove it: it was evicted, or it expired.
    pub fn was_evicted(&self) -> bool {
        matches!(self, Self::Evicted | Self::Expired)
    }
}

/// The variant's name in lower case.
impl fmt::Display for RemovalCause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Evicted => "evicted",
            Self::Expired => "expired",
            Self::Replaced => "replaced",
            Self::Removed => "removed",
            Self::Rejected => "rejected",
        })
    }
}

pub type Weigher<K, V> = Box<dyn Fn(&K, &V) -> u64 + Send + Sync>;
pub type DurationOf<K, V> = Box<dyn Fn(&K, &V) -> Option<Duration> + Send + Sync>;
pub type CostOf<K, V> = Box<dyn Fn(&K, &V) -> Option<u64> + Send + Sync>;
pub type Listener<K, V> = Box<dyn Fn(&K, &V, RemovalCause) + Send + Sync>;

pub struct Config<K, V> {
    pub budget: Budget,
    pub expiry: Arc<Expiry>,
    pub weigher: Option<Weigher<K, V>>,
    pub listener: Option<Listener<K, V>>,
    pub expire_after: Option<DurationOf<K, V>>,
    pub refresh_after: Option<DurationOf<K, V>>,
    pub cost: Option<CostOf<K, V>>,
    pub times_loads: bool,
    pub pool_patience: Duration,
    pub name: Option<Box<str>>,
    #[cfg(feature = "serde")]
    pub data_version: Option<u32>,
}

impl<K, V> Config<K, V> {
    #[inline]
    pub fn uses_columns(&self) -> bool {
        // Periods from values put the expiry in use.
        self.weigher.is_some()
            || self.expire_after.is_some()
            || self.cost.is_some()
            || self.expiry.is_in_use()
    }

    /// Whether [`attributes`](Self::attributes) runs the user's code, so that no lock may be held.
    pub fn inspects_values(&self) -> bool {
        self.weigher.is_some()
            || self.expire_after.is_some()
            || self.cost.is_some()
            || self.refresh_after.is_some()
    }

    #[inline]
    pub fn attributes(&self, key: &K, value: &V, options: PutOptions) -> Attributes {
        let from_value = || Some(Lifetime::Usual(nanos(self.expire_after.as_ref()?(key, value)?)));
        let own =
            options.lifetime.or_else(from_value).inspect(|_| self.expiry.start_using()).or(options.fallback);
        let period = self.refresh_after.as_ref().and_then(|period| period(key, value));
        let from_value = || self.cost.as_ref()?(key, value);
        let cost = match options.cost {
            Cost::Stated(cost) => Some(cost),
            Cost::Measured(time) => from_value().or(Some(time)),
            Cost::Unknown => from_value(),
        };
        Attributes {
            cost: cost.map(|cost| NonZeroU64::new(cost).unwrap_or(NonZeroU64::MIN)),
            weight: self.weigher.as_ref().map_or(0, |weigher| weigher(key, value)),
            lifetime: own.unwrap_or(Lifetime::Usual(self.expiry.time_to_live)),
            refresh_after: period.map_or(self.expiry.refresh_after, nanos),
            traffic: options.traffic,
        }
    }

    /// For a call that has removed nothing else, once it holds no lock.
    #[inline(always)]
    pub fn report(&self, (key, value): &(K, V), cause: RemovalCause) {
        self.listener.iter().for_each(|listener| listener(key, value, cause));
    }

    /// The time, if loaders are timed.
    #[inline]
    pub fn load_clock(&self) -> Option<Nanos> {
        self.times_loads.then(|| self.expiry.clock.now())
    }

    /// The time since a reading of [`load_clock`](Self::load_clock).
    #[inline]
    pub fn load_time(&self, began: Option<Nanos>) -> Option<Nanos> {
        began.map(|began| self.expiry.clock.now().saturating_sub(began))
    }

    /// Why a value cannot be stored however much is evicted.
    #[inline]
    pub fn refusal(&self, attributes: Attributes, now: Nanos) -> Option<RemovalCause> {
        if !self.budget.can_hold(attributes.weight) {
            return Some(RemovalCause::Rejected);
        }
        (self.expiry.is_in_use() && (attributes.lifetime.is_over(now) || self.expiry.time_to_idle == 0))
            .then_some(RemovalCause::Expired)
    }
}
