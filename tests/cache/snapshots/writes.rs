//! The cache is in use during a save or a restore.

use std::io::{self, Read, Write};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;

use sharded_mfu::Update;
use sharded_mfu::policy::AnyPolicy;

use super::{restore, save};
use crate::harness::build;
use crate::support::{Cache, assert_panics, fill, panic_quietly, sorted};

/// A reader that is empty, and a writer that keeps nothing. Both run the closure.
struct Calling<F>(F);

impl<F: FnMut()> Read for Calling<F> {
    fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
        self.0();
        Ok(0)
    }
}

impl<F: FnMut()> Write for Calling<F> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0();
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn snapshot_of(keys: std::ops::Range<u64>) -> Vec<u8> {
    let cache = build(AnyPolicy::default(), usize::MAX, 2);
    fill(&cache, keys);
    save(&cache)
}

for_every_policy!(tests: whatever_happens_to_a_key_meanwhile_wins, entries_that_stay_are_saved_whatever_others_do);

fn whatever_happens_to_a_key_meanwhile_wins(policy: AnyPolicy) {
    let cache: Cache = build(policy, 100, 3);
    cache.insert(0, 2);
    let meanwhile = Calling(|| {
        cache.insert(1, 2);
        cache.get_or_insert_with(2, || 2);
        cache.update(3, |_| Update::Put(2));
        cache.entry(4).compute(|_| Update::Put(2));
        cache.remove(&5);
        // What has been evicted again must not come back older.
        cache.set_max_entries(0);
        cache.set_max_entries(100);
        cache.insert(6, 2);
    });
    let summary = cache.restore_snapshot(meanwhile.chain(&*snapshot_of(0..8))).unwrap();
    assert_eq!((summary.restored, summary.superseded, sorted(&cache)), (1, 7, vec![(6, 2), (7, 1)]));

    let cleared = cache.restore_snapshot(Calling(|| cache.clear()).chain(&*snapshot_of(0..8))).unwrap();
    assert_eq!((cleared.superseded, cache.len()), (8, 0));
    assert_panics(|| cache.restore_snapshot(Calling(|| panic_quietly())));
    cache.remove(&0);
    assert_eq!(restore(&cache, &snapshot_of(0..8)).restored, 8, "an earlier restore has left a trace");
}

fn entries_that_stay_are_saved_whatever_others_do(policy: AnyPolicy) {
    const STAYING: u64 = 3000;
    let (cache, is_saved): (Cache, _) = (build(policy.clone(), usize::MAX, 1), AtomicBool::new(false));
    fill(&cache, 0..STAYING);
    let snapshot = thread::scope(|scope| {
        scope.spawn(|| {
            for step in (0..).take_while(|_| !is_saved.load(Relaxed)) {
                cache.get(&(step % STAYING));
                cache.insert(STAYING + 50 + step, 1);
                cache.remove(&(STAYING + step));
            }
        });
        let snapshot = save(&cache);
        is_saved.store(true, Relaxed);
        snapshot
    });
    let new = build(policy, usize::MAX, 1);
    restore(&new, &snapshot);
    assert!((0..STAYING).all(|key| new.contains_key(&key)));
}

#[test]
fn a_restore_does_not_land_inside_a_compute() {
    let cache: Cache = build(AnyPolicy::default(), 10, 1);
    let outcome = cache.entry(0).compute(|_| Update::Put(restore(&cache, &snapshot_of(0..1)).superseded));
    assert_eq!((outcome, cache.get(&0)), (sharded_mfu::Updated::Inserted, Some(1)));
}

#[test]
fn saving_streams_and_the_writer_may_call_the_cache() {
    crate::harness::with_deadline(|| {
        let (cache, mut calls): (Cache, _) = (build(AnyPolicy::default(), usize::MAX, 1), 0);
        fill(&cache, 0..30_000);
        let clear_part_way = Calling(|| {
            calls += 1;
            if calls == 8 {
                cache.clear();
            }
        });
        assert!((1..15_000).contains(&cache.save_snapshot(clear_part_way).unwrap().entries));
    });
}
