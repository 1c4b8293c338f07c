//! Runs random calls on threads, and records each key's history.

use std::cell::{Cell, RefCell};
use std::sync::Barrier;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed, Ordering::SeqCst};
use std::thread;
use std::time::Duration;

use futures::executor::block_on;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use sharded_mfu::policy::AnyPolicy;
use sharded_mfu::{RemovalCause, ShardedCache, Update, Updated};

use crate::checker::{Event, Step, Tick, Value};

pub const KEYS: usize = 5;
const THREADS: usize = 4;
const CALLS_PER_THREAD: usize = 300;
/// Enough reads to open a shard's lanes, and enough writes to shut them.
const BURST: usize = 2500;

pub type Key = usize;
pub type Cache = ShardedCache<Key, Value, AnyPolicy>;

thread_local! {
    /// What the listener has heard during this thread's current call.
    static HEARD: RefCell<Vec<(Key, Value, RemovalCause, Tick)>> = const { RefCell::new(Vec::new()) };
}

/// Ticks are unique, so they also serve as values.
fn tick() -> Tick {
    static CLOCK: AtomicU64 = AtomicU64::new(0);
    CLOCK.fetch_add(1, SeqCst)
}

/// Lets other threads in at every fourth call, so that calls overlap even on one core.
pub fn dawdle() {
    static CALLS: AtomicU64 = AtomicU64::new(0);
    if CALLS.fetch_add(1, Relaxed) % 4 == 0 {
        thread::sleep(Duration::from_micros(1));
    }
}

pub fn listen(&key: &Key, &value: &Value, cause: RemovalCause) {
    HEARD.with_borrow_mut(|heard| heard.push((key, value, cause, tick())));
    dawdle();
}

/// The history of each key, ending with a read after all threads are done.
pub fn record(cache: &Cache, seed: u64) -> [Vec<Event>; KEYS] {
    let (mut seeds, start) = (StdRng::seed_from_u64(seed), &Barrier::new(THREADS));
    let mut events: Vec<_> = thread::scope(|scope| {
        let spawn = |_| {
            let mut rng = StdRng::seed_from_u64(seeds.random());
            scope.spawn(move || {
                start.wait();
                Vec::from_iter((0..CALLS_PER_THREAD).flat_map(|_| random_call(cache, &mut rng)))
            })
        };
        let threads: Vec<_> = (0..THREADS).map(spawn).collect();
        threads.into_iter().flat_map(|thread| thread.join().unwrap()).collect()
    });
    for key in 0..KEYS {
        let start = tick();
        events.push((key, Event { step: Step::Read(cache.peek(&key)), start, end: tick() }));
    }
    let mut histories = [const { Vec::new() }; KEYS];
    events.into_iter().for_each(|(key, event)| histories[key].push(event));
    histories
}

fn random_call(cache: &Cache, rng: &mut StdRng) -> Vec<(Key, Event)> {
    let key = rng.random_range(0..KEYS);
    // These change nothing but the shard's mode, under the other threads' calls.
    match rng.random_range(0..200) {
        0 => (0..BURST).for_each(|_| _ = cache.contains_key(&key)),
        1 => (0..BURST).for_each(|_| _ = cache.update(key, |_| Update::Keep)),
        _ => {}
    }
    let start = tick();
    let value = start;
    let loader_ran = Cell::new(None);
    let loader = || {
        let began = tick();
        dawdle();
        loader_ran.set(Some((began, tick())));
        value
    };
    let loaded = |result| {
        if loader_ran.get().is_none() {
            return Step::Share(result);
        }
        assert_eq!(result, value, "a load returns its own loader's value, even if overtaken");
        Step::FinishLoad(value)
    };
    let (mut events, mut earliest) = (Vec::new(), start);
    let step = match rng.random_range(0..20) {
        0..3 => Step::Read(cache.get(&key)),
        3 => Step::Read(cache.peek(&key)),
        4..6 => Step::Write { old: cache.insert(key, value), new: Some(value) },
        6..9 => Step::Write { old: cache.remove(&key), new: None },
        9..11 => update(cache, key, Update::Put(value)),
        11 => update(cache, key, if rng.random() { Update::Keep } else { Update::Remove }),
        12..14 => loaded(cache.get_or_insert_with(key, loader)),
        14 => loaded(block_on(cache.get_or_insert_async(key, async { loader() }))),
        15 => loaded(cache.entry(key).or_insert_with(loader).into_value()),
        16 => loaded(cache.load_many([key], |_| [(key, loader())])[&key]),
        17 => match cache.entry(key).or_try_insert_with(|| Err(loader())) {
            Ok(shared) => Step::Share(shared.into_value()),
            Err(error) if *error == value => Step::AbandonLoad(value),
            // The key was absent while another's load ran.
            Err(_) => Step::Read(None),
        },
        18 => {
            let (step, has_read) = compute(cache, key, value);
            events.push((key, Event { step: Step::BeginCompute, start, end: has_read }));
            if matches!(step, Step::Write { .. }) {
                earliest = has_read;
            }
            step
        }
        _ => cache.try_get_or_insert_with(key, || Err(loader())).map_or_else(Step::AbandonLoad, Step::Share),
    };
    let mut call = Event { step, start: earliest, end: tick() };

    if let Some((began, ended)) = loader_ran.get() {
        events.push((key, Event { step: Step::BeginLoad(value), start, end: began }));
        call.start = ended;
    }
    for (key, value, cause, end) in HEARD.take() {
        match (cause, call.step) {
            (RemovalCause::Evicted, _) => events.push((key, Event { step: Step::Evict(value), start, end })),
            (RemovalCause::Rejected, Step::Write { old, .. }) => call.step = Step::Write { old, new: None },
            // A rejected `compute` tells only the listener what it took out.
            (RemovalCause::Replaced, Step::Write { old: None, new }) => {
                call.step = Step::Write { old: Some(value), new }
            }
            (RemovalCause::Rejected, _) => call.step = Step::AbandonLoad(value),
            // The call's own result tells of the rest.
            _ => {}
        }
    }
    events.push((key, call));
    events
}

/// The step rests on what the closure last saw, so a lost update cannot be linearized.
fn update(cache: &Cache, key: Key, decision: Update<Value>) -> Step {
    let mut old = None;
    let outcome = cache.update(key, |present| {
        old = present.copied();
        decision.clone()
    });
    let (step, expected) = match decision {
        Update::Put(value) => {
            (Step::Write { old, new: Some(value) }, old.map_or(Updated::Inserted, Updated::Replaced))
        }
        Update::Remove => (Step::Write { old, new: None }, old.map_or(Updated::Unchanged, Updated::Removed)),
        _ => (Step::Read(old), Updated::Unchanged),
    };
    assert!(outcome == expected || outcome == Updated::Rejected, "{outcome:?} after seeing {old:?}");
    step
}

/// Its closure may have seen a value that has since been evicted, so the step rests on the outcome. Also returns
/// when the closure began.
fn compute(cache: &Cache, key: Key, value: Value) -> (Step, Tick) {
    let (mut seen, mut has_read) = (None, 0);
    let outcome = cache.entry(key).compute(|present| {
        (seen, has_read) = (present, tick());
        dawdle();
        Update::Put(value)
    });
    let step = match outcome {
        Updated::Superseded => Step::Read(seen),
        Updated::Replaced(old) => {
            assert_eq!(seen, Some(old), "a write was lost");
            Step::Write { old: Some(old), new: Some(value) }
        }
        _ => Step::Write { old: None, new: Some(value) },
    };
    (step, has_read)
}
