//! Parallel iteration and extension, and loading inside a pool.

use std::sync::Barrier;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread;

use rayon::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};
use sharded_mfu::policy::AnyPolicy;

use crate::harness::{build, wait_until};
use crate::support::{SECOND, fill, observed, sorted};

for_every_policy!(tests:
    par_iter_yields_each_live_entry_and_may_write,
    par_extend_inserts_every_pair_within_the_limit,
    a_loader_may_use_the_pool_that_waits_for_it,
    a_loader_outside_the_pool_may_need_its_waiting_workers,
    a_loaders_job_may_ask_for_the_key_on_another_worker,
);

fn pool(threads: usize) -> ThreadPool {
    ThreadPoolBuilder::new().num_threads(threads).build().unwrap()
}

fn par_iter_yields_each_live_entry_and_may_write(policy: AnyPolicy) {
    for shards in [1, 8] {
        let (cache, _, clock) = observed(&policy, |settings| settings.shards(shards));
        fill(&cache, 0..2000);
        cache.insert_with_ttl(2000, 1, SECOND);
        clock.advance(SECOND);
        let take = |(key, value)| (key, cache.remove(&key) == Some(value));
        let taken: Vec<_> = pool(3).install(|| cache.par_iter().map(take).collect());
        assert!(sorted(taken).into_iter().eq((0..2000).map(|key| (key, true))));
        assert_eq!(cache.stats().hits, 0);
    }
}

fn par_extend_inserts_every_pair_within_the_limit(policy: AnyPolicy) {
    let pairs = |keys: std::ops::Range<u64>| keys.into_par_iter().map(|key| (key, 2 * key));
    let mut cache = build(policy, 2000, 8);
    pool(3).install(|| {
        cache.par_extend(pairs(0..1000));
        ParallelExtend::par_extend(&mut &cache, pairs(500..2000));
        assert_eq!(sorted(cache.iter()), pairs(0..2000).collect::<Vec<_>>());
        cache.par_extend(pairs(2000..5000));
    });
    assert_eq!(cache.len(), 2000);
    cache.validate();
}

fn parallel_sum() -> u64 {
    (0..100_u32).into_par_iter().with_max_len(1).map(u64::from).inspect(|_| thread::yield_now()).sum()
}

fn a_loader_may_use_the_pool_that_waits_for_it(policy: AnyPolicy) {
    for threads in [1, 2, 4, 8] {
        let cache = build(policy.clone(), 10, 1);
        let pool = pool(threads);
        for key in 0..4 {
            let ask = |_| cache.get_or_insert_with(key, parallel_sum);
            assert!(pool.install(|| (0..64).into_par_iter().with_max_len(1).map(ask).all(|sum| sum == 4950)));
            assert_eq!(cache.peek(&key), Some(4950));
        }
    }
}

fn a_loader_outside_the_pool_may_need_its_waiting_workers(policy: AnyPolicy) {
    let (cache, pool) = (build(policy, 10, 1), pool(2));
    let workers_are_taken = Barrier::new(3);
    thread::scope(|scope| {
        let ask_on_every_worker = || {
            let sums = pool.broadcast(|_| {
                workers_are_taken.wait();
                cache.get_or_insert_with(0, parallel_sum)
            });
            assert_eq!(sums, [4950; 2]);
        };
        let load = || {
            scope.spawn(ask_on_every_worker);
            workers_are_taken.wait();
            pool.install(parallel_sum)
        };
        assert_eq!(cache.get_or_insert_with(0, load), 4950);
    });
    assert_eq!(cache.peek(&0), Some(4950));
}

fn a_loaders_job_may_ask_for_the_key_on_another_worker(policy: AnyPolicy) {
    let cache = build(policy, 10, 1);
    let stolen = AtomicBool::new(false);
    let ask = || {
        stolen.store(true, SeqCst);
        cache.get_or_insert_with(0, || 1)
    };
    let load = || rayon::join(|| wait_until("the job is stolen", || stolen.load(SeqCst)), ask).1;
    assert_eq!(pool(2).install(|| cache.get_or_insert_with(0, load)), 1);
    assert_eq!(cache.peek(&0), Some(1));
}
