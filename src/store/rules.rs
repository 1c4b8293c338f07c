//! What all of a cache's stores have in common: its limits, its lifetimes and the user's callbacks.

use std::sync::Arc;
use std::time::Duration;

use super::budget::Budget;
use super::expiry::{Expiry, Lifetime};
use crate::clock::nanos;
use crate::policy::order::Traffic;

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

pub type Weigher<K, V> = Box<dyn Fn(&K, &V) -> u64 + Send + Sync>;
pub type Listener<K, V> = Box<dyn Fn(&K, &V, RemovalCause) + Send + Sync>;

pub struct Rules<K, V> {
    pub budget: Budget,
    pub expiry: Arc<Expiry>,
    pub weigher: Option<Weigher<K, V>>,
    pub listener: Option<Listener<K, V>>,
    pub pool_patience: Duration,
}

/// What a caller asks for one value, beyond the cache's settings.
#[derive(Clone, Copy, Default)]
pub struct PutOptions {
    pub lifetime: Option<Lifetime>,
    pub traffic: Traffic,
}

impl PutOptions {
    pub const SCAN: Self = Self { lifetime: None, traffic: Traffic::Scan };

    pub fn living(time_to_live: Duration) -> Self {
        Self { lifetime: Some(Lifetime::Own(nanos(time_to_live))), traffic: Traffic::Ordinary }
    }
}

/// How one value is to be stored.
#[derive(Clone, Copy)]
pub struct Attributes {
    pub weight: u64,
    pub lifetime: Lifetime,
    pub traffic: Traffic,
}

impl<K, V> Rules<K, V> {
    /// Whether an insert has nothing to do but store and evict.
    #[inline]
    pub fn is_plain(&self) -> bool {
        self.weigher.is_none() && self.listener.is_none() && !self.expiry.is_in_use()
    }

    /// Runs the weigher, so no lock may be held.
    #[inline]
    pub fn attributes(&self, key: &K, value: &V, options: PutOptions) -> Attributes {
        let own = options.lifetime.inspect(|_| self.expiry.start_using());
        Attributes {
            weight: self.weigher.as_ref().map_or(0, |weigher| weigher(key, value)),
            lifetime: own.unwrap_or(Lifetime::Usual(self.expiry.time_to_live)),
            traffic: options.traffic,
        }
    }

    /// Why a value cannot be stored however much is evicted.
    #[inline]
    pub fn refusal(&self, attributes: Attributes) -> Option<RemovalCause> {
        if !self.budget.can_hold(attributes.weight) {
            return Some(RemovalCause::Rejected);
        }
        (attributes.lifetime.is_zero() || self.expiry.time_to_idle == 0).then_some(RemovalCause::Expired)
    }
}
