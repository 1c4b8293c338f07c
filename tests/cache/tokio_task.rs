//! The maintenance task on a tokio runtime.

use std::sync::Arc;
use std::time::Duration;

use sharded_mfu::MaintenanceError;
use sharded_mfu::policy::AnyPolicy;
use tokio::runtime::{Builder, Runtime};
use tokio::task::yield_now;

use crate::harness::{HOUR, OVERFILL, build, wait_until};
use crate::listener::{assert_task_keeps_reporting, with_panicking_listener};
use crate::support::{SECOND, fill, observed};

for_every_policy!(tests:
    spawning_needs_a_runtime,
    the_task_reclaims_and_survives_a_panicking_listener,
    filling_rings_wake_the_task_at_any_interval,
    the_task_yields_during_a_large_reclaim,
    the_task_ends_with_its_cache_or_its_handle,
    a_task_can_follow_one_whose_runtime_has_gone,
);

const OFTEN: Duration = Duration::from_millis(1);

fn runtime() -> Runtime {
    Builder::new_multi_thread().worker_threads(1).enable_time().build().unwrap()
}

fn spawning_needs_a_runtime(policy: AnyPolicy) {
    let cache = build::<u64, u64, AnyPolicy>(policy, 10, 4);
    assert!(matches!(cache.spawn_maintenance(), Err(MaintenanceError::NoRuntime)));
    runtime().block_on(async {
        let _task = cache.spawn_maintenance().unwrap();
        assert!(matches!(cache.spawn_maintenance(), Err(MaintenanceError::AlreadyRunning)));
        assert!(matches!(cache.start_maintenance(), Err(MaintenanceError::AlreadyRunning)));
    });
}

fn the_task_reclaims_and_survives_a_panicking_listener(policy: AnyPolicy) {
    let (cache, log, clock) = with_panicking_listener(&policy);
    let runtime = runtime();
    let _entered = runtime.enter();
    let task = cache.spawn_maintenance_every(OFTEN).unwrap();
    assert_task_keeps_reporting(&cache, &log, &clock);
    assert!(!task.is_finished());
}

fn filling_rings_wake_the_task_at_any_interval(policy: AnyPolicy) {
    let runtime = runtime();
    let _entered = runtime.enter();
    for interval in [Duration::ZERO, HOUR, Duration::MAX] {
        let cache = build(policy.clone(), 10, 1);
        fill(&cache, [0]);
        let _task = cache.spawn_maintenance_every(interval).unwrap();
        wait_until("the task has drained three times", || {
            (0..OVERFILL / 50).for_each(|_| _ = cache.get(&0));
            cache.stats().shards[0].task_drains >= 3
        });
    }
}

fn the_task_yields_during_a_large_reclaim(policy: AnyPolicy) {
    const KEYS: usize = 50_000;
    for shards in [1, 64] {
        let (cache, _, clock) = observed(&policy, |settings| settings.time_to_live(SECOND).shards(shards));
        fill(&cache, 0..KEYS as u64);
        clock.advance(SECOND);
        let cache = Arc::new(cache);
        let neighbour = async move {
            let _task = cache.spawn_maintenance_every(OFTEN).unwrap();
            while !cache.is_empty() {
                let before = cache.len();
                yield_now().await;
                assert!(before - cache.len() <= KEYS / 4, "{} entries in one turn", before - cache.len());
            }
        };
        // With one task between looks at the timer, the two take strict turns.
        let runtime = Builder::new_current_thread().event_interval(1).enable_time().build().unwrap();
        runtime.block_on(neighbour);
    }
}

fn the_task_ends_with_its_cache_or_its_handle(policy: AnyPolicy) {
    let runtime = runtime();
    let _entered = runtime.enter();
    let alive = || runtime.metrics().num_alive_tasks();
    let value = Arc::new(());
    let cache = build(policy, 10, 4);
    cache.insert(0, Arc::clone(&value));

    drop(cache.spawn_maintenance_every(HOUR).unwrap());
    let task = cache.spawn_maintenance_every(HOUR).unwrap();
    wait_until("only the second task is left", || alive() == 1);
    assert!(!task.is_finished());
    drop(cache);
    wait_until("the task has ended", || task.is_finished() && alive() == 0);
    assert_eq!(Arc::strong_count(&value), 1);
}

fn a_task_can_follow_one_whose_runtime_has_gone(policy: AnyPolicy) {
    let (cache, log, clock) = observed(&policy, |settings| settings.time_to_live(SECOND));
    runtime().block_on(async { cache.spawn_maintenance().unwrap().detach() });
    let _task = cache.start_maintenance_every(OFTEN).unwrap();
    assert_task_keeps_reporting(&cache, &log, &clock);
}
