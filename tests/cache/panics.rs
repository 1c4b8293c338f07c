//! A panic at any call of the user's code leaves the cache valid and usable.

use std::cell::Cell;
use std::hash::{BuildHasherDefault, DefaultHasher, Hash, Hasher};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;
use std::time::Duration;

use futures::FutureExt;
use sharded_mfu::policy::{AnyPolicy, Mfu, Policy};
use sharded_mfu::{Clock, ShardedCache, ShardedMfu, Update};

use crate::differences::insist;
use crate::harness::{HOUR, build, with_deadline};

for_every_policy!(tests:
    every_operation_survives_panics,
    loading_and_updating_survive_panics,
    entries_survive_panics,
    bulk_operations_survive_panics,
    a_reading_closure_may_panic,
);

#[derive(Clone, Copy, Debug, PartialEq)]
enum Site {
    Hash,
    Eq,
    Clone,
    Drop,
    Weigher,
    Clock,
    Listener,
}

thread_local! {
    /// Where to panic, and how many calls there to let pass first.
    static FUSE: Cell<Option<(Site, usize)>> = const { Cell::new(None) };
    static NOW: Cell<Duration> = const { Cell::new(Duration::ZERO) };
}

fn pass(site: Site) {
    let Some((_, calls)) = FUSE.get().filter(|&(armed, _)| armed == site) else { return };
    FUSE.set(calls.checked_sub(1).map(|left| (site, left)));
    if calls == 0 {
        // Unlike `panic!`, this prints nothing.
        resume_unwind(Box::new(site));
    }
}

/// A key or value that panics when the fuse runs out. The token's count shows how many are alive.
struct Fragile {
    id: usize,
    token: Arc<()>,
}

impl Fragile {
    fn with_id(&self, id: usize) -> Self {
        Self { id, token: Arc::clone(&self.token) }
    }
}

impl Hash for Fragile {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        pass(Site::Hash);
        self.id.hash(hasher);
    }
}

impl PartialEq for Fragile {
    fn eq(&self, other: &Self) -> bool {
        pass(Site::Eq);
        self.id == other.id
    }
}

impl Eq for Fragile {}

impl Clone for Fragile {
    fn clone(&self) -> Self {
        pass(Site::Clone);
        self.with_id(self.id)
    }
}

impl Drop for Fragile {
    fn drop(&mut self) {
        pass(Site::Drop);
    }
}

struct FragileClock;

impl Clock for FragileClock {
    fn now(&self) -> Duration {
        pass(Site::Clock);
        NOW.get()
    }
}

fn outlive_every_entry() {
    NOW.set(NOW.get() + HOUR);
}

type Cache<P = AnyPolicy> = ShardedCache<Fragile, Fragile, P, BuildHasherDefault<DefaultHasher>>;

/// A name, and a call that is given a resident key.
type Operation<P = AnyPolicy> = (&'static str, fn(&Cache<P>, &Fragile));

const CAPACITY: usize = 14;

/// Enough new keys to fill the cache, grow its tables and evict.
const NEW_KEYS: std::ops::Range<usize> = CAPACITY..3 * CAPACITY;

/// Runs the operation with the fuse armed and checks the cache. Returns whether it panicked.
fn attempt<P: Policy>(
    policy: &AnyPolicy,
    cache: Cache<P>,
    entries: usize,
    operation: Operation<P>,
    fuse: (Site, usize),
) -> bool {
    let (name, operate) = operation;
    let case = format!("{name}, {fuse:?}, {entries} entries, {} shards", cache.shard_count());
    let first = Fragile { id: 0, token: Arc::default() };
    let others_alive = || Arc::strong_count(&first.token) - 1;
    let put = |id| {
        insist(policy, || {
            cache.insert(first.with_id(id), first.with_id(id));
            cache.contains_key(&first.with_id(id))
        });
        assert_eq!(cache.get(&first.with_id(id)).map(|value| value.id), Some(id), "{case}");
    };
    (0..entries).for_each(put);

    FUSE.set(Some(fuse));
    let outcome = catch_unwind(AssertUnwindSafe(|| operate(&cache, &first)));
    let fired = FUSE.take().is_none();
    assert_eq!(outcome.map_err(|panic| panic.is::<Site>()), if fired { Err(true) } else { Ok(()) }, "{case}");

    cache.validate();
    cache.run_pending_tasks();
    let readable = (0..NEW_KEYS.end).filter(|&id| cache.contains_key(&first.with_id(id))).count();
    assert_eq!(cache.len(), readable, "{case}");
    assert_eq!(others_alive(), 2 * readable, "{case}");
    assert_eq!(cache.weight(), readable as u64, "{case}");
    cache.set_max_entries(CAPACITY);
    cache.set_max_weight(CAPACITY as u64);
    (NEW_KEYS.end..NEW_KEYS.end + CAPACITY).for_each(put);
    assert_eq!(cache.len(), CAPACITY, "{case}");
    for id in NEW_KEYS {
        let load = cache.get_or_insert_async(first.with_id(id), async { first.with_id(id) });
        assert!(load.now_or_never().is_some(), "a load was left running: {case}");
    }
    cache.validate();
    drop(cache);
    assert_eq!(others_alive(), 0, "{case}");
    fired
}

/// Panics at each call, in turn, that the operation makes to each site.
fn panic_everywhere<P: Policy + Into<AnyPolicy>>(policy: &P, operation: Operation<P>) {
    let any = policy.clone().into();
    let mut panics = 0;
    for site in [Site::Hash, Site::Eq, Site::Clone, Site::Drop, Site::Weigher, Site::Clock, Site::Listener] {
        for (entries, shards) in [(3, 1), (CAPACITY, 1), (3, 8), (CAPACITY, 8)] {
            let plain = || {
                let builder = ShardedMfu::builder().policy(policy.clone()).hasher(BuildHasherDefault::new());
                builder.max_entries(CAPACITY).shards(shards).clock(FragileClock)
            };
            let with_every_option = || {
                let weigher = |_: &Fragile, _: &Fragile| {
                    pass(Site::Weigher);
                    1
                };
                let builder = plain().max_weight(CAPACITY as u64).weigher(weigher);
                builder
                    .time_to_live(HOUR)
                    .time_to_idle(HOUR)
                    .eviction_listener(|_, _, _| pass(Site::Listener))
            };
            for builder in [&plain as &dyn Fn() -> _, &with_every_option] {
                let fires = |&calls: &usize| {
                    attempt(&any, builder().build().unwrap(), entries, operation, (site, calls))
                };
                panics += (0..).take_while(fires).count();
            }
        }
    }
    assert!(panics > 0, "{} ran none of the user's code", operation.0);
}

fn every_operation_survives_panics(policy: AnyPolicy) {
    let operations: [Operation; 9] = [
        ("get", |cache, key| drop(cache.get(key))),
        ("read", |cache, key| drop(cache.read(key, Fragile::clone))),
        ("peek", |cache, key| drop(cache.peek(key))),
        ("contains_key", |cache, key| assert!(cache.contains_key(key))),
        ("frequency", |cache, key| assert!(cache.frequency(key).is_some())),
        ("remove", |cache, key| drop(cache.remove(key))),
        ("clear", |cache, _| cache.clear()),
        ("insert", |cache, key| NEW_KEYS.for_each(|id| drop(cache.insert(key.with_id(id), key.with_id(id))))),
        ("replace", |cache, key| drop(cache.insert(key.clone(), key.clone()))),
    ];
    for operation in operations {
        panic_everywhere(&policy, operation);
    }
}

/// Calls `operate` on a resident key and on two new ones.
fn on_old_and_new(resident: &Fragile, operate: impl Fn(&Fragile)) {
    [resident.id, NEW_KEYS.start, NEW_KEYS.start + 1]
        .into_iter()
        .for_each(|id| operate(&resident.with_id(id)));
}

fn loading_and_updating_survive_panics(policy: AnyPolicy) {
    let operations: [Operation; 7] = [
        ("load", |cache, key| {
            on_old_and_new(key, |key| drop(cache.get_or_insert_with(key.clone(), || key.clone())))
        }),
        ("load by ref", |cache, key| {
            on_old_and_new(key, |key| drop(cache.get_or_insert_with_by_ref(key, || key.clone())))
        }),
        ("failed load", |cache, key| {
            on_old_and_new(key, |key| drop(cache.try_get_or_insert_with(key.clone(), || Err(()))))
        }),
        ("async load", |cache, key| {
            on_old_and_new(key, |key| {
                drop(cache.get_or_insert_async(key.clone(), async { key.clone() }).now_or_never())
            })
        }),
        ("put", |cache, key| {
            on_old_and_new(key, |key| drop(cache.update(key.clone(), |_| Update::Put(key.clone()))))
        }),
        ("take", |cache, key| on_old_and_new(key, |key| drop(cache.update(key.clone(), |_| Update::Remove)))),
        ("insert_with_ttl", |cache, key| {
            on_old_and_new(key, |key| drop(cache.insert_with_ttl(key.clone(), key.clone(), HOUR)))
        }),
    ];
    for operation in operations {
        panic_everywhere(&policy, operation);
    }
}

fn entries_survive_panics(policy: AnyPolicy) {
    let operations: [Operation; 5] = [
        ("reload", |cache, key| {
            drop(cache.entry_by_ref(key).reload_if(|_| true).or_insert_with(|| key.clone()))
        }),
        ("shared error", |cache, key| {
            drop(cache.entry(key.with_id(CAPACITY)).or_try_insert_with(|| Err(())))
        }),
        ("compute", |cache, key| {
            drop(cache.entry_by_ref(key).compute(|old| {
                // Rust leaks a closure's result if its argument then panics as it drops.
                drop(old);
                Update::Put(key.clone())
            }))
        }),
        ("compute away", |cache, key| drop(cache.entry_by_ref(key).compute(|_| Update::Remove))),
        ("claim", |cache, key| {
            if let sharded_mfu::Claimed::Vacant(vacancy) = cache.entry(key.with_id(CAPACITY)).claim() {
                vacancy.fill(key.with_id(CAPACITY));
            }
        }),
    ];
    operations.into_iter().for_each(|operation| panic_everywhere(&policy, operation));
}

fn bulk_operations_survive_panics(policy: AnyPolicy) {
    let operations: [Operation; 7] = [
        ("iter", |cache, _| cache.iter().for_each(drop)),
        ("most_frequent", |cache, _| drop(cache.most_frequent(2))),
        ("retain", |cache, kept| cache.retain(|key, _| key == kept)),
        ("set_max_entries", |cache, _| cache.set_max_entries(1)),
        ("set_max_weight", |cache, _| cache.set_max_weight(1)),
        ("reclaim", |cache, _| {
            outlive_every_entry();
            cache.run_pending_tasks();
        }),
        ("insert among the expired", |cache, key| {
            outlive_every_entry();
            on_old_and_new(key, |key| drop(cache.insert(key.clone(), key.clone())));
        }),
    ];
    for operation in operations {
        panic_everywhere(&policy, operation);
    }
}

#[test]
fn pop_mfu_and_peek_mfu_survive_panics() {
    with_deadline(|| {
        let policy: Mfu = Default::default();
        panic_everywhere(&policy, ("pop_mfu", |cache, _| drop(cache.pop_mfu())));
        panic_everywhere(&policy, ("peek_mfu", |cache, _| drop(cache.peek_mfu())));
    });
}

fn a_reading_closure_may_panic(policy: AnyPolicy) {
    let cache = build(policy, 1, 1);
    cache.insert(1, 'a');
    assert!(catch_unwind(AssertUnwindSafe(|| cache.read(&1, |_| resume_unwind(Box::new(()))))).is_err());
    assert_eq!(cache.insert(1, 'b'), Some('a'));
    cache.validate();
}
