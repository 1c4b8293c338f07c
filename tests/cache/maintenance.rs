//! The life of the maintenance task.

use std::sync::Arc;
use std::time::Duration;

use sharded_mfu::policy::AnyPolicy;
use sharded_mfu::{MaintenanceError, ShardedMfu};

use crate::harness::{HOUR, OVERFILL, RING_CAPACITY, build, open_lanes, wait_until};

for_every_policy!(tests:
    filling_rings_wake_the_task,
    the_task_does_not_keep_the_cache_alive,
    one_task_runs_at_a_time,
    extreme_intervals_are_usable,
);

fn filling_rings_wake_the_task(policy: AnyPolicy) {
    let cache = build(policy, 10, 1);
    cache.insert(1, ());
    open_lanes(&cache, &1);
    let _task = cache.start_maintenance_every(HOUR).unwrap();
    let mut reads = 0;
    // The first drain could be the task starting up; the later ones need a wake-up.
    for drains in 1..=3 {
        reads += (0..RING_CAPACITY / 2).filter_map(|_| cache.get(&1)).count() as u64;
        wait_until("the task has drained", || cache.stats().shards[0].task_drains == drains);
    }
    assert_eq!(cache.frequency(&1), Some(1 + reads));
}

fn the_task_does_not_keep_the_cache_alive(policy: AnyPolicy) {
    let value = Arc::new(());
    let cache = build(policy, 10, 4);
    let task = cache.start_maintenance_every(HOUR).unwrap();
    cache.insert(1, Arc::clone(&value));
    for _ in 0..OVERFILL {
        cache.get(&1);
    }
    assert!(!task.is_finished());
    drop(cache);
    wait_until("the task has ended", || task.is_finished());
    assert_eq!(Arc::strong_count(&value), 1);
}

fn one_task_runs_at_a_time(policy: AnyPolicy) {
    let cache = build::<u64, u64, AnyPolicy>(policy, 10, 4);
    let refused = || matches!(cache.start_maintenance(), Err(MaintenanceError::AlreadyRunning));
    let task = cache.start_maintenance().unwrap();
    assert!(refused());
    drop(task);
    cache.start_maintenance().unwrap().detach();
    assert!(refused());
}

fn extreme_intervals_are_usable(policy: AnyPolicy) {
    for interval in [Duration::ZERO, Duration::MAX] {
        let cache = build(policy.clone(), 10, 1);
        cache.insert(1, ());
        let task = cache.start_maintenance_every(interval).unwrap();
        wait_until("the task has drained", || {
            (0..OVERFILL / 50).for_each(|_| cache.get(&1).unwrap());
            cache.stats().shards[0].task_drains > 1
        });
        assert!(!task.is_finished());
    }
}

#[test]
fn the_task_applies_promotions() {
    crate::harness::with_deadline(|| {
        let cache = ShardedMfu::builder().max_entries(10).shards(1).build().unwrap();
        let _task = cache.start_maintenance_every(Duration::from_millis(1)).unwrap();
        cache.insert(1, ());
        (0..OVERFILL).for_each(|_| cache.get(&1).unwrap());
        wait_until("every hit is applied", || cache.stats().shards[0].max_freq == 1 + OVERFILL);
    });
}
