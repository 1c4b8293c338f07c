//! The cache of a scenario, and the state of its key before the work begins.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use sharded_mfu::policy::AnyPolicy;
use sharded_mfu::{ManualClock, ShardedMfu};

use super::work::{Kind, Work};
use crate::support::{Cache, Log};

/// The key that the work is on.
pub const KEY: u64 = 0;
/// Its value before the work.
pub const OLD: u64 = 1;
/// The value that the work brings.
pub const PENDING: u64 = 2;

pub const ROOMY: usize = 1000;
/// Several of these pass before a refresh is due.
pub const OWN_LIFETIME: Duration = Duration::from_secs(1);
const REFRESH_PERIOD: Duration = Duration::from_secs(10);
pub const CACHE_LIFETIME: Duration = Duration::from_secs(100);
/// It passes only with the cache's lifetime.
const PATIENCE: Duration = Duration::from_secs(50);

#[derive(Clone, Copy, Debug)]
pub struct Features {
    pub has_weigher: bool,
    pub has_lifetime: bool,
    pub has_listener: bool,
    /// Stale values that never end by themselves, patience, jitter and periods from values.
    pub has_freshness: bool,
}

impl Features {
    pub fn mixes() -> impl Iterator<Item = Self> {
        (0..16).map(|bits| Self {
            has_weigher: bits & 1 != 0,
            has_lifetime: bits & 2 != 0,
            has_listener: bits & 4 != 0,
            has_freshness: bits & 8 != 0,
        })
    }
}

listed! {
    enum Start {
        Absent,
        Present,
        /// And not yet reclaimed.
        Expired,
    }
}

/// What to do while the work is under way. It runs once.
#[derive(Clone, Default)]
pub struct Pause(Arc<Mutex<Option<Meanwhile>>>);

type Meanwhile = Box<dyn FnOnce() + Send>;

impl Pause {
    pub fn set(&self, meanwhile: Meanwhile) {
        *self.0.lock().unwrap() = Some(meanwhile);
    }

    pub fn run(&self) {
        let meanwhile = self.0.lock().unwrap().take();
        meanwhile.into_iter().for_each(|meanwhile| meanwhile());
    }

    pub fn has_run(&self) -> bool {
        self.0.lock().unwrap().is_none()
    }
}

#[derive(Clone)]
pub struct Stage {
    pub cache: Cache,
    pub features: Features,
    pub clock: ManualClock,
    pub log: Log,
    pub pause: Pause,
}

impl Stage {
    pub fn new(features: Features, start: Start, work: Work) -> Self {
        let (clock, log, pause) = (ManualClock::new(), Log::default(), Pause::default());
        // One shard, so that the other keys share the key's record of work.
        let mut settings = ShardedMfu::builder().policy(AnyPolicy::default()).shards(1).clock(clock.clone());
        if features.has_weigher {
            let pause = pause.clone();
            settings = settings.weigher(move |_: &u64, &value: &u64| {
                if work.kind() == Kind::Update && value == PENDING {
                    pause.run();
                }
                value
            });
        }
        if features.has_lifetime {
            settings = settings.time_to_live(CACHE_LIFETIME);
        }
        if features.has_listener {
            let log = log.clone();
            settings = settings.eviction_listener(move |&key, &value, cause| log.record((key, value, cause)));
        }
        if features.has_freshness {
            let period = (work.kind() == Kind::Refresh).then_some(REFRESH_PERIOD);
            settings = settings.stale_if_error(Duration::MAX).load_patience(PATIENCE).jitter(0.01);
            settings = settings.refresh_after_with(move |_, _| period);
        } else if work.kind() == Kind::Refresh {
            settings = settings.refresh_after(REFRESH_PERIOD);
        }
        let cache = settings.max_entries(ROOMY).max_weight(ROOMY as u64).build().unwrap();
        match start {
            Start::Absent => {}
            Start::Present => _ = cache.insert(KEY, OLD),
            Start::Expired => _ = cache.insert_with_ttl(KEY, OLD, OWN_LIFETIME),
        }
        clock.advance(REFRESH_PERIOD);
        Self { cache, features, clock, log, pause }
    }

    /// A snapshot, saved just now, in which the key has this value.
    pub fn snapshot_with(&self, value: u64) -> Vec<u8> {
        let settings = ShardedMfu::builder().policy(AnyPolicy::default()).shards(1).max_entries(1);
        let (source, mut snapshot): (Cache, _) =
            (settings.clock(self.clock.clone()).build().unwrap(), vec![]);
        source.insert(KEY, value);
        source.save_snapshot(&mut snapshot).unwrap();
        snapshot
    }
}
