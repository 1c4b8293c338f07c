//! Keys and values are dropped when they leave, with no lock held.

use std::hash::{Hash, Hasher};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Weak};

use sharded_mfu::ShardedCache;
use sharded_mfu::policy::AnyPolicy;

use crate::differences::insist;
use crate::harness::build;

for_every_policy!(tests: buffered_reads_keep_nothing_alive, a_drop_may_call_the_cache);

fn buffered_reads_keep_nothing_alive(policy: AnyPolicy) {
    for shards in [1, 8] {
        let (key_token, value_token) = (Arc::new(()), Arc::new(()));
        let key = |id: u64| (id, Arc::clone(&key_token));
        let alive = || [&key_token, &value_token].map(|token| Arc::strong_count(token) - 1);
        let cache = build(policy.clone(), 4, shards);
        let insert = |id| drop(cache.insert(key(id), Arc::clone(&value_token)));
        let expect_then_read = |entries, after: &str| {
            assert_eq!(alive(), [entries; 2], "after {after}");
            assert_eq!((0..50).filter_map(|id| cache.get(&key(id))).count(), entries);
        };

        (0..4).for_each(insert);
        expect_then_read(4, "filling");
        insert(0);
        expect_then_read(4, "replacing");
        cache.remove(&key(1));
        expect_then_read(3, "removing");
        for id in 4..50 {
            insist(&policy, || {
                insert(id);
                cache.contains_key(&key(id))
            });
            expect_then_read(4, "evicting");
        }
        cache.clear();
        expect_then_read(0, "clearing");
        insert(0);
        expect_then_read(1, "refilling");
        drop(cache);
        assert_eq!(alive(), [0; 2]);
    }
}

/// A key or value that reads and writes its cache when it is dropped.
struct Reentrant {
    id: u64,
    cache: Weak<ShardedCache<Self, Self, AnyPolicy>>,
    calls: Arc<AtomicUsize>,
}

impl Hash for Reentrant {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.id.hash(hasher);
    }
}

impl PartialEq for Reentrant {
    fn eq(&self, other: &Self) -> bool {
        self.id == other.id
    }
}

impl Eq for Reentrant {}

impl Drop for Reentrant {
    fn drop(&mut self) {
        let Some(cache) = self.cache.upgrade() else { return };
        let inert = |id| Self { id, cache: Weak::new(), calls: Arc::default() };
        cache.read(&inert(self.id), |_| ());
        // Many absent keys, so that every shard's lock is taken.
        for absent in 1000..1050 {
            assert!(cache.remove(&inert(absent)).is_none());
        }
        cache.run_pending_tasks();
        cache.insert(inert(u64::MAX), inert(0));
        cache.remove(&inert(u64::MAX));
        self.calls.fetch_add(1, Relaxed);
    }
}

fn a_drop_may_call_the_cache(policy: AnyPolicy) {
    for (capacity, shards) in [(0, 1), (1, 1), (4, 1), (1, 4), (4, 4)] {
        let cache = Arc::new(build(policy.clone(), capacity, shards));
        let calls = Arc::new(AtomicUsize::new(0));
        let mut made = 0;
        let mut make = |id| {
            made += 1;
            Reentrant { id, cache: Arc::downgrade(&cache), calls: Arc::clone(&calls) }
        };
        for id in 0..60 {
            cache.insert(make(id), make(id));
            match id % 20 {
                0 | 9 => drop(cache.insert(make(id), make(id))),
                5 => drop(cache.remove(&make(id))),
                19 => cache.clear(),
                _ => {}
            }
            cache.validate();
        }
        assert_eq!(calls.load(Relaxed), made);
    }
}
