//! The maintenance task wakes and ends. Its timer never fires here, and loom fails a model that
//! leaves a thread asleep.

use std::time::Duration;

use sharded_mfu_loom::Maintenance;

use crate::harness::{Cache, Mode, Model, hit};

const TASK: Model = Model { preemptions: 3, ..Model::DEFAULT };

fn start(cache: &Cache) -> Maintenance {
    // The task reads the real clock, which must not decide anything in a model.
    cache.start_maintenance_every(Duration::MAX).unwrap()
}

/// One hit makes a model's ring half full, which asks for a drain.
fn hit_and_await_task(cache: &Cache, drains: u64) {
    hit(cache, 1);
    while cache.stats().shards[0].task_drains < drains {
        loom::thread::yield_now();
    }
}

#[test]
fn half_full_ring_wakes_the_task() {
    TASK.check(|| {
        let cache = Mode::Lanes.one_shard(1, &[1]);
        let _task = start(&cache);
        hit_and_await_task(&cache, 1);
        hit_and_await_task(&cache, 2);
        assert_eq!(cache.stats().shards[0].caller_drains, 0);
        assert_eq!(cache.frequency(&1), Some(3));
    });
}

#[test]
fn dropping_the_handle_ends_the_task() {
    TASK.check(|| {
        let cache = Mode::Lanes.one_shard(1, &[1]);
        let task = start(&cache);
        hit(&cache, 1);
        drop(task);
        assert_eq!(cache.frequency(&1), Some(2));
        assert!(!start(&cache).is_finished());
    });
}

#[test]
fn dropping_the_cache_ends_the_task() {
    TASK.check(|| {
        let cache = Mode::Lanes.one_shard(1, &[1]);
        let task = start(&cache);
        hit(&cache, 1);
        drop(cache);
        assert!(task.is_finished());
        task.detach();
    });
}
