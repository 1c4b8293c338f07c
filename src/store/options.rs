//! What a caller asks for one value, and what the cache's settings make of that.

use std::num::NonZeroU64;
use std::time::Duration;

use super::expiry::Lifetime;
use crate::clock::{NEVER, Nanos, nanos};
use crate::policy::Traffic;

#[derive(Clone, Copy, Default)]
pub enum Cost {
    #[default]
    Unknown,
    /// The time that the loader took. The builder's `cost` overrides it.
    Measured(Nanos),
    Stated(u64),
}

#[derive(Clone, Copy, Default)]
pub struct PutOptions {
    /// In place of whatever the cache's settings give.
    pub lifetime: Option<Lifetime>,
    /// In place of the cache's time to live, unless `expire_after` gives one.
    pub fallback: Option<Lifetime>,
    pub cost: Cost,
    pub traffic: Traffic,
}

impl PutOptions {
    pub const SCAN: Self =
        Self { lifetime: None, fallback: None, cost: Cost::Unknown, traffic: Traffic::Scan };

    pub fn with_ttl(time_to_live: Duration) -> Self {
        Self { lifetime: Some(Lifetime::Own(nanos(time_to_live))), ..Self::default() }
    }
}

/// How one value is to be stored.
#[derive(Clone, Copy)]
pub struct Attributes {
    pub weight: u64,
    pub cost: Option<NonZeroU64>,
    pub lifetime: Lifetime,
    pub refresh_after: Nanos,
    pub traffic: Traffic,
}

impl Attributes {
    pub const NONE: Self = Self {
        weight: 0,
        cost: None,
        lifetime: Lifetime::Usual(NEVER),
        refresh_after: NEVER,
        traffic: Traffic::Ordinary,
    };
}
