//! Many keys in one call, each loaded once among all callers.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use sharded_mfu::policy::AnyPolicy;

use crate::harness::build;
use crate::support::{
    Cache, after_yielding, assert_panics, finished, in_parallel, panic_quietly, poll, sorted, started,
};

for_every_policy!(tests:
    the_loader_gets_the_missing_keys_once,
    batches_share_values_absences_and_errors,
    a_batch_takes_over_from_one_that_is_cancelled_or_panics,
    a_batch_that_is_loading_inherits_no_other_load,
    overlapping_batches_end_and_load_each_key_once,
);

type Answer = Result<Vec<(u64, u64)>, u8>;

fn doubled(keys: Vec<u64>) -> Vec<(u64, u64)> {
    keys.into_iter().map(|key| (key, 2 * key)).collect()
}

async fn ask(
    cache: &Cache,
    keys: Vec<u64>,
    answer: fn(Vec<u64>) -> Answer,
) -> Result<Vec<(u64, u64)>, Arc<u8>> {
    cache.try_load_many_async(keys, |keys| after_yielding(answer(keys))).await.map(sorted)
}

fn the_loader_gets_the_missing_keys_once(policy: AnyPolicy) {
    let (cache, mut asked): (Cache, _) = (build(policy, 10, 2), Vec::new());
    cache.insert(1, 7);
    let found = cache.load_many([1, 2, 3, 2], |keys| {
        asked.push(sorted(keys));
        doubled(vec![2, 5])
    });
    assert_eq!((found, asked), (HashMap::from([(1, 7), (2, 4)]), vec![vec![2, 3]]));
    assert_eq!(sorted(cache.iter()), [(1, 7), (2, 4)]);
    assert_eq!(
        finished(Box::pin(cache.load_many_async([2], |_| async { doubled(vec![9]) }))),
        [(2, 4)].into()
    );
}

fn batches_share_values_absences_and_errors(policy: AnyPolicy) {
    // Nothing is stored, so all that a caller gets it has from a loader.
    let cache = build(policy, 0, 2);
    let first = started(ask(&cache, vec![1, 2], |_| Ok(doubled(vec![1]))));
    let second = started(ask(&cache, vec![2, 3, 1], |keys| Ok(doubled(keys))));
    let single = started(cache.get_or_insert_async(3, async { 9 }));
    assert_eq!([first, second].map(finished), [Ok(doubled(vec![1])), Ok(doubled(vec![1, 3]))]);
    assert_eq!(finished(single), 6);

    let calls = [|_| Err(1), |_| Err(2)].map(|answer| started(ask(&cache, vec![1, 2], answer)));
    assert_eq!(calls.map(finished), [Err(Arc::new(1)), Err(Arc::new(1))]);
}

fn a_batch_takes_over_from_one_that_is_cancelled_or_panics(policy: AnyPolicy) {
    let cache = build(policy, 10, 2);
    let cancelled = started(ask(&cache, vec![1], |_| Err(1)));
    let panicking =
        started(ask(&cache, vec![1, 2], |keys| if keys == [1] { panic_quietly() } else { Ok(vec![]) }));
    let mut last = started(ask(&cache, vec![1, 3], |keys| Ok(doubled(keys))));
    drop(cancelled);
    assert_panics(|| finished(panicking));
    assert!(poll(&mut last).is_pending());
    assert_eq!(finished(last), Ok(doubled(vec![1, 3])));
}

fn a_batch_that_is_loading_inherits_no_other_load(policy: AnyPolicy) {
    let cache: &Cache = &build(policy, 10, 2);
    let cancelled = started(cache.get_or_insert_async(2, after_yielding(0)));
    let batch = started(
        cache.load_many_async([1, 2], |_| async { [(1, cache.get_or_insert_async(2, async { 7 }).await)] }),
    );
    drop(cancelled);
    assert_eq!(sorted(finished(batch)), [(1, 7), (2, 7)]);
}

fn overlapping_batches_end_and_load_each_key_once(policy: AnyPolicy) {
    let (cache, loaded): (Cache, _) = (build(policy, usize::MAX, 4), Mutex::new(Vec::new()));
    in_parallel(6, |thread| {
        let mut rng = StdRng::seed_from_u64(thread);
        for round in 0..100 {
            let keys: Vec<_> = (0..8).map(|_| 10 * round + rng.random_range(0..10)).collect();
            // The others do not accept this error, so keys also change hands.
            let gives_up = rng.random_ratio(1, 4);
            let load = |keys: Vec<u64>| {
                std::thread::yield_now();
                loaded.lock().unwrap().extend(keys.iter().copied());
                doubled(keys)
            };
            if gives_up {
                let _ = cache.try_load_many(keys.clone(), |_| Err::<Vec<_>, _>(()));
            }
            let found = cache.load_many(keys.clone(), load);
            assert!(keys.iter().all(|key| found[key] == 2 * key));
        }
    });
    assert_eq!(sorted(loaded.into_inner().unwrap()), sorted(cache.iter().map(|(key, _)| key)));
}
