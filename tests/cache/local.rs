//! What only the single-threaded cache has.

use std::sync::mpsc;

use sharded_mfu::RemovalCause::{Rejected, Removed};
use sharded_mfu::policy::Lru;
use sharded_mfu::{LocalCache, ManualClock, ValueRef};

use crate::support::{SECOND, sorted};

#[derive(Debug, PartialEq)]
struct NotClone(u64);

#[test]
fn it_loads_changes_and_hands_back_values_that_cannot_be_cloned() {
    let (clock, (report, reports)) = (ManualClock::new(), mpsc::channel());
    let mut cache = LocalCache::builder()
        .policy(Lru::default())
        .max_weight(10)
        .weigher(|_: &u64, value: &NotClone| value.0)
        .clock(clock.clone())
        .refresh_after(SECOND)
        .eviction_listener(move |&key, _, cause| report.send((key, cause)).unwrap())
        .build()
        .unwrap();
    for key in [1, 2, 3] {
        assert_eq!(*cache.get_or_load(key, || NotClone(key)), NotClone(key));
    }
    assert!(matches!(cache.get_or_load(4, || NotClone(11)), ValueRef::Rejected(NotClone(11))));
    cache.get_mut(&1).unwrap().0 = 5;
    assert_eq!(cache.pop_victim(), Some((2, NotClone(2))));
    assert!(reports.try_iter().eq([(4, Rejected), (2, Removed)]));
    assert_eq!(cache.get_or_load(5, || NotClone(1)).0, 1);

    clock.advance(SECOND);
    assert_eq!(cache.try_get_or_load(1, || Err(())).unwrap().0, 5);
    assert_eq!(cache.get_or_load(3, || NotClone(4)).0, 4);
    assert_eq!(sorted((&cache).into_iter().map(|(&key, value)| (key, value.0))), [(1, 5), (3, 4), (5, 1)]);
    cache.validate();
}
