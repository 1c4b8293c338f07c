//! Heap use, threads and lanes. They belong to the whole process, so these tests run one at a time.

#[path = "cache/counting.rs"]
mod counting;
#[allow(dead_code, reason = "shared with the cache's tests, which use more of it")]
#[path = "cache/differences.rs"]
mod differences;
#[macro_use]
#[path = "common/harness.rs"]
mod harness;
#[path = "common/heap.rs"]
mod heap;
#[allow(dead_code, reason = "shared with the cache's tests, which use more of it")]
#[path = "cache/support.rs"]
mod support;

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::process::ExitCode;
use std::sync::{Arc, Barrier};
use std::{fs, thread};

use counting::counts_add_up;
use harness::{HOUR, OVERFILL, RING_CAPACITY, build, open_lanes, wait_until, with_deadline, with_policy};
use heap::{live_bytes, take_peak_bytes};
use libtest_mimic::{Arguments, Trial};
use sharded_mfu::policy::{AnyPolicy, Mfu, Policy};
use sharded_mfu::{ManualClock, ShardedCache, ShardedMfu};

#[global_allocator]
static ALLOCATOR: heap::CountingAllocator = heap::CountingAllocator;

const KIB: usize = 1024;

/// The heap bytes that the result of `make` holds.
fn bytes_held<T>(make: impl FnOnce() -> T) -> usize {
    let before = live_bytes();
    let _held = make();
    live_bytes().saturating_sub(before)
}

fn with_default_shards(policy: AnyPolicy, capacity: usize) -> ShardedCache<u64, u64, AnyPolicy> {
    ShardedMfu::builder().policy(policy).max_entries(capacity).build().unwrap()
}

/// What the adaptive policy may take besides, for tables of a fixed size that it learns in.
fn bytes_to_learn_in(policy: &AnyPolicy) -> usize {
    if matches!(policy, AnyPolicy::Adaptive(_)) { 32 * KIB } else { 0 }
}

/// With the most shards that it has by default, on any machine.
fn an_empty_mfu_cache_is_small() {
    let bytes = bytes_held(|| build::<u64, u64, _>(Mfu::default(), 1_000_000, 64));
    assert!((1..=64 * KIB).contains(&bytes), "{bytes} bytes");
}

fn an_empty_cache_is_small(policy: AnyPolicy) {
    let limit = 64 * KIB + bytes_to_learn_in(&policy);
    let bytes = bytes_held(|| build::<u64, u64, _>(policy, 1_000_000, 32));
    assert!((1..=limit).contains(&bytes), "{bytes} bytes");
}

fn the_largest_capacity_reserves_nothing(policy: AnyPolicy) {
    let limit = 16 * KIB + bytes_to_learn_in(&policy);
    let bytes = bytes_held(|| {
        let cache = build(policy, usize::MAX, 8);
        cache.insert(1, 2);
        assert_eq!(cache.get(&1), Some(2));
        cache
    });
    assert!((1..=limit).contains(&bytes), "{bytes} bytes");
}

fn short_lived_threads_lose_no_hit_and_leave_no_memory(policy: AnyPolicy) {
    // A window logs 4 bytes a use, in a buffer that grows by doubling.
    let log = if policy.to_string().contains("window") { 2 * 4 * 10_000 } else { 0 };
    let cache = Arc::new(build(policy, 10, 4));
    cache.insert(1, 2);
    let read_from_new_threads = |threads| {
        for _ in 0..threads {
            let cache = Arc::clone(&cache);
            assert_eq!(thread::spawn(move || cache.get(&1)).join().unwrap(), Some(2));
        }
    };
    read_from_new_threads(400);
    let growth = bytes_held(|| read_from_new_threads(9600));
    assert!(growth <= 4 * KIB + log, "grew by {growth} bytes");
    assert_eq!(cache.frequency(&1), Some(10_001));
    assert_eq!(cache.stats().hits, 10_000);
    cache.validate();
}

fn shrinking_takes_no_memory_and_gives_it_back(policy: AnyPolicy) {
    // A window's log follows its length, not the entries.
    let log = if policy.to_string().contains("window") { 8 * ENTRIES } else { 0 };
    const ENTRIES: usize = 50_000;
    let empty = live_bytes();
    let mut cache = build(policy, ENTRIES, 8);
    cache.extend((0..ENTRIES).map(|key| (key.to_string(), key.to_string())));
    take_peak_bytes();
    let full = live_bytes() - empty;
    cache.set_max_entries(ENTRIES / 1000);
    let peak = take_peak_bytes() - empty;
    assert!(peak <= full + full / 100, "from {full} to {peak} bytes");
    cache.run_pending_tasks();
    assert!(live_bytes() - empty <= full / 20 + log, "from {full} to {} bytes", live_bytes() - empty);
    cache.validate();
}

fn memory_follows_removals_and_expiry_without_maintenance() {
    const ENTRIES: u64 = 100_000;
    type Way = fn(&ShardedMfu<u64, u64>, &ManualClock);
    let ways: [Way; 3] = [
        |cache, _| (0..ENTRIES).for_each(|key| _ = cache.remove(&key)),
        |cache, _| cache.set_max_entries(10),
        |cache, clock| {
            clock.advance(HOUR);
            (0..ENTRIES).for_each(|key| _ = cache.get(&key));
        },
    ];
    for shrink in ways {
        let (empty, clock) = (live_bytes(), ManualClock::new());
        let settings = ShardedMfu::builder().max_entries(usize::MAX).shards(4).time_to_live(HOUR);
        let mut cache = settings.clock(clock.clone()).build().unwrap();
        cache.extend((0..ENTRIES).map(|key| (key, key)));
        let full = live_bytes() - empty;
        shrink(&cache, &clock);
        assert!(live_bytes() - empty <= full / 20, "from {full} to {} bytes", live_bytes() - empty);
    }
}

fn a_hit_on_a_pair_of_strings_allocates_nothing() {
    #[derive(Hash)]
    struct Pair<'a>(&'a str, &'a str);

    impl sharded_mfu::Equivalent<(String, String)> for Pair<'_> {
        fn equivalent(&self, key: &(String, String)) -> bool {
            self.0 == key.0 && self.1 == key.1
        }
    }

    let cache = sharded_mfu::Cache::builder().unbounded().name("roles").build().unwrap();
    cache.insert(("acme".to_owned(), "ada".to_owned()), 1);
    let hit = || (0..5000).for_each(|_| assert_eq!(cache.get(&Pair("acme", "ada")), Some(1)));
    hit();
    take_peak_bytes();
    hit();
    assert_eq!((take_peak_bytes(), cache.name()), (live_bytes(), Some("roles")));
}

fn the_lanes_of_ended_threads_are_freed() {
    let mut cache = build(Mfu::default(), 1000, 1);
    cache.extend((0..1000).map(|key| (key, ())));
    open_lanes(&cache, &0);
    let (before, barrier) = (live_bytes(), Barrier::new(300));
    thread::scope(|scope| {
        let read = || (cache.get(&0), barrier.wait());
        Vec::from_iter((0..300).map(|_| scope.spawn(read))).into_iter().for_each(|reader| _ = reader.join());
    });
    let with_lanes = live_bytes() - before;
    assert!(with_lanes > 300 * KIB);
    cache.run_pending_tasks();
    assert!(live_bytes() - before < with_lanes / 3, "{} of {with_lanes} bytes", live_bytes() - before);
    assert_eq!(cache.frequency(&0), Some(301));
}

const LANES: usize = 512;

fn no_hit_is_lost_with_more_threads_than_lanes(policy: AnyPolicy) {
    let cache = build(policy.clone(), 8, 2);
    counts_add_up(&policy, &cache, 600, 150);
    cache.validate();
}

/// So that this thread does not come by a lane.
fn open_lanes_from_another_thread<V: Send + Sync>(cache: &ShardedCache<usize, V, impl Policy>, key: &usize) {
    thread::scope(|scope| scope.spawn(|| open_lanes(cache, key)).join().unwrap());
}

/// Runs `work` while other threads own every lane.
fn with_every_lane_taken(work: impl FnOnce()) {
    // A shard allows as many lanes as its entries justify.
    let (mut cache, barrier) = (build(Mfu::default(), 4 * LANES, 1), Barrier::new(LANES + 1));
    cache.extend((0..4 * LANES).map(|key| (key, ())));
    open_lanes_from_another_thread(&cache, &0);
    let own_a_lane = || {
        cache.get(&0);
        barrier.wait();
        barrier.wait();
    };
    thread::scope(|scope| {
        let owners: Vec<_> = (0..LANES).map(|_| scope.spawn(own_a_lane)).collect();
        barrier.wait();
        let outcome = catch_unwind(AssertUnwindSafe(work));
        barrier.wait();
        // Unlike the scope's end, this waits for the thread-local destructors that free the lanes.
        owners.into_iter().for_each(|owner| owner.join().unwrap());
        outcome.unwrap_or_else(|panic| resume_unwind(panic));
    });
}

fn after_hits(hits: usize) -> ShardedMfu<u64, u64> {
    let cache = build(Mfu::default(), 1, 1);
    cache.insert(1, 2);
    open_lanes(&cache, &1);
    (0..hits).for_each(|_| assert_eq!(cache.get(&1), Some(2)));
    cache
}

/// A lane's ring holds these hits, and the common ring does not.
fn has_a_lane() -> bool {
    after_hits(RING_CAPACITY / 2).stats().shards[0].caller_drains == 0
}

fn a_thread_without_a_lane_gets_one_later() {
    with_every_lane_taken(|| assert!(!has_a_lane()));
    assert_eq!(after_hits(2 * RING_CAPACITY).frequency(&1), Some(1 + 2 * RING_CAPACITY as u64));
    assert!(has_a_lane());
}

fn a_small_cache_stays_small_under_many_readers() {
    let bytes = bytes_held(|| {
        let mut cache = build(Mfu::default(), 10_000, 32);
        cache.extend((0..200).map(|key| (key, key)));
        support::in_parallel(64, |_| (0..20_000u64).for_each(|read| _ = cache.get(&(read % 200))));
        assert!(cache.lane_switches().iter().any(|&switches| switches > 0));
        cache
    });
    assert!(bytes <= 256 * KIB, "{bytes} bytes");
}

fn hits_keep_their_order_when_a_thread_gets_a_lane() {
    let cache = build(sharded_mfu::policy::Lru::default(), 2, 1);
    cache.insert(1, ());
    cache.insert(2, ());
    open_lanes_from_another_thread(&cache, &1);
    with_every_lane_taken(|| _ = cache.get(&1));
    after_hits(2 * RING_CAPACITY);
    assert!(has_a_lane());
    cache.get(&2);
    cache.insert(3, ());
    assert_eq!([1, 2].map(|key| cache.contains_key(&key)), [false, true]);
}

/// The names of this process's threads.
fn thread_names() -> Vec<String> {
    let threads = fs::read_dir("/proc/self/task").unwrap();
    threads.filter_map(|thread| fs::read_to_string(thread.ok()?.path().join("comm")).ok()).collect()
}

/// Unlike a listing, this cannot miss one thread because another is ending.
fn thread_count() -> usize {
    let status = fs::read_to_string("/proc/self/status").unwrap();
    status.lines().find_map(|line| line.strip_prefix("Threads:")).unwrap().trim().parse().unwrap()
}

fn maintenance_threads() -> usize {
    thread_names().iter().filter(|name| name.trim() == "mfu-maintenance").count()
}

fn no_thread_starts_unasked(policy: AnyPolicy) {
    let before = thread_count();
    let cache = with_default_shards(policy, 100);
    for step in 0..100 * OVERFILL {
        cache.insert(step / OVERFILL * 2, 0);
        cache.get(&0);
    }
    cache.run_pending_tasks();
    // An earlier test's thread may still be on its way out.
    assert!(thread_count() <= before, "{:?}", thread_names());
}

fn dropping_caches_ends_their_tasks(policy: AnyPolicy) {
    let caches: Vec<_> = (0..100).map(|_| with_default_shards(policy.clone(), 10)).collect();
    for cache in &caches {
        cache.start_maintenance_every(HOUR).unwrap().detach();
    }
    wait_until("every task runs", || maintenance_threads() == 100);
    drop(caches);
    wait_until("every task has ended", || maintenance_threads() == 0);
}

fn dropping_the_handle_ends_the_task(policy: AnyPolicy) {
    let cache = with_default_shards(policy, 10);
    let task = cache.start_maintenance_every(HOUR).unwrap();
    wait_until("the task runs", || maintenance_threads() == 1);
    drop(task);
    wait_until("the task has ended", || maintenance_threads() == 0);
}

fn a_restore_into_a_smaller_cache_peaks_below_four_times_its_limit() {
    const LIMIT: usize = 4096 * KIB;
    let build = |limit: usize| {
        let settings = sharded_mfu::Cache::<u32, String>::builder().max_weight(limit as u64);
        settings.weigher(|_, value| value.len() as u64).build().unwrap()
    };
    for (light, heavy) in [(20_000, 5000), (150_000, 0), (100_000, 1000)] {
        let (old, new, mut snapshot) = (build(usize::MAX), build(LIMIT), Vec::new());
        (0..light + heavy)
            .for_each(|key| _ = old.insert(key, "x".repeat(if key < light { 50 } else { 10_000 })));
        (0..light * 3).for_each(|key| _ = old.read(&(key % light), |_| ()));
        old.save_snapshot(&mut snapshot).unwrap();
        take_peak_bytes();
        let before = live_bytes();
        new.restore_snapshot(&*snapshot).unwrap();
        let times = (take_peak_bytes() - before) as f64 / LIMIT as f64;
        assert!(times < 4.0 && new.weight() as usize > LIMIT - 10_000, "{light} and {heavy}: {times} times");
    }
}

fn main() -> ExitCode {
    let mut trials = Vec::new();
    macro_rules! add_plain_trials {
        ($($test:ident),+ $(,)?) => {$(
            trials.push(Trial::test(stringify!($test), || {
                with_deadline($test);
                Ok(())
            }));
        )+};
    }
    add_plain_trials!(
        an_empty_mfu_cache_is_small,
        memory_follows_removals_and_expiry_without_maintenance,
        the_lanes_of_ended_threads_are_freed,
        a_hit_on_a_pair_of_strings_allocates_nothing,
        a_thread_without_a_lane_gets_one_later,
        hits_keep_their_order_when_a_thread_gets_a_lane,
        a_small_cache_stays_small_under_many_readers,
        a_restore_into_a_smaller_cache_peaks_below_four_times_its_limit,
    );
    macro_rules! add_trials {
        ($module:ident, $policy:literal, $($test:ident),+) => {$(
            trials.push(Trial::test(concat!(stringify!($module), "::", stringify!($test)), || {
                with_policy($policy, $test);
                Ok(())
            }));
        )+};
    }
    for_every_policy!(add_trials:
        an_empty_cache_is_small,
        the_largest_capacity_reserves_nothing,
        shrinking_takes_no_memory_and_gives_it_back,
        short_lived_threads_lose_no_hit_and_leave_no_memory,
        no_hit_is_lost_with_more_threads_than_lanes,
    );
    if cfg!(target_os = "linux") {
        for_every_policy!(add_trials:
            no_thread_starts_unasked,
            dropping_caches_ends_their_tasks,
            dropping_the_handle_ends_the_task,
        );
    }
    let arguments = Arguments { test_threads: Some(1), ..Arguments::from_args() };
    libtest_mimic::run(&arguments, trials).exit_code()
}
