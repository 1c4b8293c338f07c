//! The caches under test.

use std::sync::{Arc, Weak};
use std::time::Duration;

use rand::RngExt;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use sharded_mfu::policy::AnyPolicy;
use sharded_mfu::{ManualClock, RemovalCause, ShardedCache, ShardedMfu};

use crate::counters::COUNTERS;
use crate::data::{Key, Value};
use crate::panics::{panic_if_due, panic_now};

pub const MAX_ENTRIES: usize = 256;
pub const MAX_WEIGHT: u64 = 1500;
pub const LIFETIME: Duration = Duration::from_secs(100);

/// The periods are short, so that ageing happens all the time.
const POLICIES: [&str; 15] = [
    "mfu",
    "mfu:newest",
    "mfu:halving=500",
    "mfu:decay=500",
    "lfu",
    "lfu:window=500",
    "lfu:floor",
    "lru",
    "mru",
    "approx-mfu:halving=500",
    "adaptive",
    "adaptive:misses",
    "adaptive:load-time",
    "hybrid",
    "hybrid:bypass",
];

pub type Cache = ShardedCache<Key, Value, AnyPolicy>;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    /// No listener, weigher or expiry, so inserts take their short cut.
    Plain,
    /// A listener and expiry.
    Expiring,
    /// A listener, expiry and a weigher.
    Weighed,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Clearing {
    Sometimes,
    /// `clear` would hide memory that piles up in a shard.
    Never,
}

pub struct Subject {
    pub name: String,
    pub kind: Kind,
    pub clearing: Clearing,
    pub cache: Arc<Cache>,
    /// It stands still between rounds, so nothing expires during an audit.
    pub clock: ManualClock,
}

impl Subject {
    pub fn all(rng: &mut StdRng) -> Vec<Self> {
        let kinds = [Kind::Plain, Kind::Expiring, Kind::Weighed];
        let pairs = POLICIES.into_iter().flat_map(|policy| kinds.map(|kind| (policy, kind)));
        pairs.map(|(policy, kind)| Self::new(policy.parse().expect("a policy"), kind, rng)).collect()
    }

    fn new(policy: AnyPolicy, kind: Kind, rng: &mut StdRng) -> Self {
        let shards = *[1, 2, 3, 8].choose(rng).expect("there are choices");
        let clearing = if rng.random() { Clearing::Sometimes } else { Clearing::Never };
        let name = format!("{policy}, {kind:?}, {shards} shards");
        let clock = ManualClock::new();
        let cache = Arc::new_cyclic(|cache: &Weak<Cache>| {
            let mut builder = ShardedMfu::builder().policy(policy).shards(shards).max_entries(MAX_ENTRIES);
            if kind != Kind::Plain {
                let cache = cache.clone();
                builder = builder
                    .clock(clock.clone())
                    .time_to_live(LIFETIME)
                    .time_to_idle(LIFETIME / 2)
                    .eviction_listener(move |key, value, cause| listen(&cache, key, value, cause));
            }
            if kind == Kind::Weighed {
                builder = builder.max_weight(MAX_WEIGHT).weigher(|_, value| {
                    panic_if_due();
                    value.0.weight
                });
            }
            builder.build().expect("the settings are valid")
        });
        Self { name, kind, clearing, cache, clock }
    }
}

fn listen(cache: &Weak<Cache>, key: &Key, value: &Value, cause: RemovalCause) {
    value.0.note_report(key);
    match cause {
        RemovalCause::Evicted => COUNTERS.round.evicted.add_one(),
        RemovalCause::Expired => COUNTERS.round.expired.add_one(),
        RemovalCause::Rejected => COUNTERS.round.rejected.add_one(),
        RemovalCause::Removed => COUNTERS.round.removed.add_one(),
        _ => {}
    }
    panic_if_due();
    match (key.number() % 64, cache.upgrade()) {
        // This would deadlock if the listener ran under a lock.
        (1, Some(cache)) => drop(cache.remove(&Key::new(key.number() + 1))),
        // The maintenance task is never made to panic.
        (3, _) if cause == RemovalCause::Expired => panic_now(),
        _ => {}
    }
}
