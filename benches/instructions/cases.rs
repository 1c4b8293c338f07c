//! The requests that have budgets.

use std::hint::black_box;
use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Waker};
use std::time::Duration;

use ahash::RandomState;
use sharded_mfu::policy::{Adaptive, Mfu, Policy};
use sharded_mfu::{Builder, ShardedCache};

use crate::traffic::replay;

pub const CASES: [(&str, fn()); 7] = [
    ("cache-hit", || hits(plain(Adaptive::default()))),
    ("cache-mixed", || mixed(plain(Adaptive::default()))),
    ("mfu-hit", || hits(plain(Mfu::default()))),
    ("mfu-mixed", || mixed(plain(Mfu::default()))),
    ("ttl-hit", || hits(plain(Adaptive::default()).time_to_live(HOUR))),
    ("async-hit", async_hits),
    ("service", service),
];

const CAPACITY: u64 = 4000;
const MIXED_KEYS: u64 = 20 * CAPACITY;
const HOUR: Duration = Duration::from_secs(3600);

type Settings<K, V, P> = Builder<K, V, P, RandomState>;

/// The default hasher's algorithm and the default shards of two cores, fixed so that every run counts alike.
fn settings<K, V, P: Policy>(policy: P) -> Settings<K, V, P> {
    ShardedCache::builder().policy(policy).shards(32).hasher(RandomState::with_seeds(1, 2, 3, 4))
}

fn plain<P: Policy>(policy: P) -> Settings<u64, u64, P> {
    settings(policy).max_entries(CAPACITY as usize)
}

fn filled<P: Policy>(settings: Settings<u64, u64, P>) -> ShardedCache<u64, u64, P, RandomState> {
    let mut cache = settings.build().unwrap();
    cache.extend((0..CAPACITY).map(|key| (key, key)));
    cache
}

fn hits(settings: Settings<u64, u64, impl Policy>) {
    let cache = filled(settings);
    replay(CAPACITY, |key| _ = black_box(cache.get(&key)));
    assert_eq!(cache.stats().misses, 0);
}

fn mixed(settings: Settings<u64, u64, impl Policy>) {
    let cache = settings.build().unwrap();
    replay(MIXED_KEYS, |key| {
        if black_box(cache.get(&key)).is_none() {
            cache.insert(key, key);
        }
    });
    assert!(cache.stats().hits > 0 && cache.stats().evictions > 0);
}

fn async_hits() {
    let cache = filled(plain(Adaptive::default()));
    replay(CAPACITY, |key| {
        let call = pin!(cache.get_or_insert_async(key, async { key }));
        let _ = black_box(call.poll(&mut Context::from_waker(Waker::noop())));
    });
    assert_eq!(cache.stats().misses, 0);
}

/// `String` keys, a weigher, a time to live and a loader.
fn service() {
    let paths = Vec::from_iter((0..MIXED_KEYS).map(|key| format!("/products/{key}/reviews")));
    let page = |key: u64| Arc::<[u8]>::from(&[0; 256][..32 + key as usize % 193]);
    let cache = settings::<String, Arc<[u8]>, _>(Adaptive::default())
        .max_weight(128 * CAPACITY)
        .weigher(|_, page| page.len() as u64)
        .time_to_live(HOUR)
        .build()
        .unwrap();
    replay(MIXED_KEYS, |key| {
        black_box(cache.get_or_insert_with_by_ref(paths[key as usize].as_str(), || page(key)));
    });
    assert!(cache.stats().hits > 0 && cache.stats().evictions > 0);
}
