//! A panic at any call of the user's code leaves the cache valid and usable.

use std::cell::Cell;
use std::hash::{BuildHasherDefault, DefaultHasher, Hash, Hasher};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;

use sharded_mfu::policy::{Mfu, Policy};
use sharded_mfu::{ShardedCache, ShardedMfu};

use crate::harness::{build, with_deadline};

for_every_policy!(tests: every_operation_survives_panics, a_reading_closure_may_panic);

#[derive(Clone, Copy, Debug, PartialEq)]
enum Site {
    Hash,
    Eq,
    Clone,
    Drop,
}

thread_local! {
    /// Where to panic, and how many calls there to let pass first.
    static FUSE: Cell<Option<(Site, usize)>> = const { Cell::new(None) };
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

type Cache<P> = ShardedCache<Fragile, Fragile, P, BuildHasherDefault<DefaultHasher>>;

/// A name, and a call that is given a resident key.
type Operation<P> = (&'static str, fn(&Cache<P>, &Fragile));

const CAPACITY: usize = 14;

/// Enough new keys to fill the cache, grow its tables and evict.
const NEW_KEYS: std::ops::Range<usize> = CAPACITY..3 * CAPACITY;

/// Runs the operation with the fuse armed and checks the cache. Returns whether it panicked.
fn attempt<P: Policy>(cache: Cache<P>, entries: usize, operation: Operation<P>, fuse: (Site, usize)) -> bool {
    let (name, operate) = operation;
    let case = format!("{name}, {fuse:?}, {entries} entries, {} shards", cache.shard_count());
    let first = Fragile { id: 0, token: Arc::default() };
    let others_alive = || Arc::strong_count(&first.token) - 1;
    let put = |id| {
        cache.insert(first.with_id(id), first.with_id(id));
        assert_eq!(cache.get(&first.with_id(id)).map(|value| value.id), Some(id), "{case}");
    };
    (0..entries).for_each(put);

    FUSE.set(Some(fuse));
    let outcome = catch_unwind(AssertUnwindSafe(|| operate(&cache, &first)));
    let fired = FUSE.take().is_none();
    assert_eq!(outcome.map_err(|panic| panic.is::<Site>()), if fired { Err(true) } else { Ok(()) }, "{case}");

    cache.validate();
    let readable = (0..NEW_KEYS.end).filter(|&id| cache.contains_key(&first.with_id(id))).count();
    assert_eq!(cache.len(), readable, "{case}");
    assert_eq!(others_alive(), 2 * readable, "{case}");
    (NEW_KEYS.end..NEW_KEYS.end + CAPACITY).for_each(put);
    assert_eq!(cache.len(), CAPACITY, "{case}");
    cache.validate();
    drop(cache);
    assert_eq!(others_alive(), 0, "{case}");
    fired
}

/// Panics at each call, in turn, that the operation makes to each site.
fn panic_everywhere<P: Policy>(policy: &P, operation: Operation<P>) {
    let mut panics = 0;
    for site in [Site::Hash, Site::Eq, Site::Clone, Site::Drop] {
        for (entries, shards) in [(3, 1), (CAPACITY, 1), (3, 8), (CAPACITY, 8)] {
            let builder = || ShardedMfu::builder().policy(policy.clone()).hasher(BuildHasherDefault::new());
            let cache = || builder().max_entries(CAPACITY).shards(shards).build().unwrap();
            panics += (0..).take_while(|&calls| attempt(cache(), entries, operation, (site, calls))).count();
        }
    }
    assert!(panics > 0, "{} ran none of the user's code", operation.0);
}

fn every_operation_survives_panics<P: Policy>(policy: P) {
    let operations: [Operation<P>; 9] = [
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

#[test]
fn pop_mfu_and_peek_mfu_survive_panics() {
    with_deadline(|| {
        let policy: Mfu = Default::default();
        panic_everywhere(&policy, ("pop_mfu", |cache, _| drop(cache.pop_mfu())));
        panic_everywhere(&policy, ("peek_mfu", |cache, _| drop(cache.peek_mfu())));
    });
}

fn a_reading_closure_may_panic<P: Policy>(policy: P) {
    let cache = build(policy, 1, 1);
    cache.insert(1, 'a');
    assert!(catch_unwind(AssertUnwindSafe(|| cache.read(&1, |_| resume_unwind(Box::new(()))))).is_err());
    assert_eq!(cache.insert(1, 'b'), Some('a'));
    cache.validate();
}
