//! The limit belongs to the whole cache.

use std::hash::{BuildHasher, RandomState};

use sharded_mfu::ShardedMfu;
use sharded_mfu::policy::AnyPolicy;

use crate::differences::insist;
use crate::harness::build;
use crate::hashers::{Constant, Identity};

for_every_policy!(tests:
    fills_exactly_with_a_good_hasher,
    fills_exactly_with_the_identity_hasher,
    fills_exactly_with_a_constant_hasher,
    every_shard_gets_keys,
    capacity_zero_stores_nothing,
    a_huge_capacity_does_not_wrap,
);

fn fills_exactly<S: BuildHasher + Clone>(policy: AnyPolicy, hasher: S) {
    for (capacity, shards) in [(1000, 16), (3, 16), (1, 16), (100, 1), (100, 3), (100, 7), (50, 100)] {
        let builder = ShardedMfu::builder().hasher(hasher.clone()).shards(shards).policy(policy.clone());
        let cache = builder.max_entries(capacity).build().unwrap();
        assert_eq!((cache.max_entries(), cache.shard_count()), (capacity, shards));
        for inserted in 1..=3 * capacity {
            let key = inserted as u64;
            let rejections =
                insist(&policy, || cache.insert(key, inserted).is_none() && cache.contains_key(&key));
            assert!(rejections == 0 || inserted > capacity, "rejected while there was room");
            assert_eq!(cache.get(&key), Some(inserted));
            assert_eq!(cache.len(), inserted.min(capacity));
            assert_eq!(cache.stats().evictions, inserted.saturating_sub(capacity) as u64);
            if inserted % capacity == 0 {
                assert_eq!((1..=key).filter(|key| cache.contains_key(key)).count(), capacity);
                cache.validate();
            }
        }
    }
}

fn fills_exactly_with_a_good_hasher(policy: AnyPolicy) {
    fills_exactly(policy, RandomState::new());
}

fn fills_exactly_with_the_identity_hasher(policy: AnyPolicy) {
    fills_exactly(policy, Identity::default());
}

fn fills_exactly_with_a_constant_hasher(policy: AnyPolicy) {
    fills_exactly(policy, Constant::default());
}

fn every_shard_gets_keys(policy: AnyPolicy) {
    for shards in [2, 3, 7, 12, 16] {
        let mut cache = build(policy.clone(), usize::MAX, shards);
        cache.extend((0..1000 * shards).map(|key| (key, ())));
        let sizes: Vec<_> = cache.stats().shards.iter().map(|shard| shard.len).collect();
        assert!(sizes.iter().all(|size| (500..1500).contains(size)), "{sizes:?}");
    }
}

fn capacity_zero_stores_nothing(policy: AnyPolicy) {
    for shards in [1, 4] {
        let cache = build(policy.clone(), 0, shards);
        assert_eq!([cache.insert(1, 1), cache.insert(1, 2), cache.get(&1)], [None; 3]);
        assert!(cache.is_empty());
        cache.validate();
    }
}

fn a_huge_capacity_does_not_wrap(policy: AnyPolicy) {
    let slot_limit = u32::MAX as usize;
    for capacity in [slot_limit, slot_limit.saturating_add(1), slot_limit.saturating_add(3), usize::MAX] {
        for shards in [1, 4] {
            let mut cache = build(policy.clone(), capacity, shards);
            cache.extend((0..100).map(|key| (key, ())));
            assert_eq!(cache.len(), 100);
            cache.validate();
        }
    }
}
