//! Lanes leave the writers' list, come back to it, and change owners, and lose nothing.

use loom::sync::mpsc;
use sharded_mfu_loom::model::{Branch, RING_CAPACITY};

use crate::harness::{Cache, Mode, Model, hit, insert_new, spawn, try_hit, value_of};

#[test]
fn sweep_against_reader_enlisting_again() {
    let reaches = &[Branch::LanesSwept, Branch::ReaderMetWriter, Branch::WriterMetReader];
    Model { preemptions: 3, reaches, ..Model::DEFAULT }.check(|| {
        let cache = Mode::Lanes.one_shard(2, &[1]);
        assert_eq!(try_hit(&cache, 9), 0);
        // The lane's first visit. The second one sweeps.
        insert_new(&cache, 2);
        let writer = spawn(&cache, |cache| [(); 2].map(|()| cache.insert(2, value_of(2))));
        hit(&cache, 1);
        hit(&cache, 1);
        writer.join().unwrap();
        let stats = cache.stats();
        assert_eq!((stats.hits, stats.misses), (2, 1));
        assert_eq!([1, 2].map(|key| cache.frequency(&key)), [Some(3); 2]);
        cache.validate();
    });
}

#[test]
fn lane_passes_to_a_new_thread() {
    // With one lane, only its second owner can fill the ring: each thread has a single hit.
    Model { lanes: 1, reaches: &[Branch::RingFull, Branch::ReadWithoutLane], ..Model::DEFAULT }.check(|| {
        let cache = Mode::Lanes.one_shard(2, &[1, 2]);
        let readers = [1, 2].map(|key| spawn(&cache, move |cache| hit(cache, key)));
        readers.into_iter().for_each(|reader| reader.join().unwrap());
        assert_eq!([1, 2].map(|key| cache.frequency(&key)), [Some(2); 2]);
    });
}

#[test]
fn two_threads_want_the_one_lane() {
    Model { lanes: 1, reaches: &[Branch::RingFull, Branch::ReadWithoutLane], ..Model::DEFAULT }.check(|| {
        let cache = Mode::Lanes.one_shard(3, &[1, 2, 3]);
        let rival = spawn(&cache, |cache| hit(cache, 3));
        hit(&cache, 1);
        hit(&cache, 2);
        rival.join().unwrap();
        assert_eq!([1, 2, 3].map(|key| cache.frequency(&key)), [Some(2); 3]);
    });
}

#[test]
fn thread_without_a_lane_gets_one_later() {
    // The lane's first owner makes no hit, so a full ring shows that this thread has taken over.
    let reaches = &[Branch::ReadWithoutLane, Branch::RingFull];
    Model { lanes: 1, reaches, ..Model::DEFAULT }.check(|| {
        let cache = Mode::Lanes.one_shard(1, &[1]);
        let ((take, taken), (dismiss, dismissed)) = (mpsc::channel(), mpsc::channel());
        let owner = spawn(&cache, move |cache| {
            take.send(cache.contains_key(&1)).unwrap();
            dismissed.recv().unwrap()
        });
        assert!(taken.recv().unwrap());
        hit(&cache, 1);
        dismiss.send(()).unwrap();
        (0..2 * RING_CAPACITY).for_each(|_| hit(&cache, 1));
        owner.join().unwrap();
        assert_eq!(cache.frequency(&1), Some(2 + 2 * RING_CAPACITY as u64));
    });
}

#[test]
fn hits_keep_their_order_as_a_thread_gets_a_lane() {
    Model { lanes: 1, reaches: &[Branch::ReadWithoutLane], ..Model::DEFAULT }.check(|| {
        let (cache, other) = (Mode::Lanes.one_shard(2, &[1, 2]), Mode::Lanes.one_shard(1, &[1]));
        let ((take, taken), (dismiss, dismissed)) = (mpsc::channel(), mpsc::channel());
        let owner = spawn(&cache, move |cache| {
            take.send(cache.contains_key(&1)).unwrap();
            dismissed.recv().unwrap()
        });
        assert!(taken.recv().unwrap());
        let drainer = spawn(&cache, Cache::run_pending_tasks);
        hit(&cache, 1);
        dismiss.send(()).unwrap();
        owner.join().unwrap();
        // Reading another cache wins the lane, and leaves the hit in this one's common ring.
        (0..2).for_each(|_| assert!(other.contains_key(&1)));
        hit(&cache, 2);
        drainer.join().unwrap();
        insert_new(&cache, 3);
        assert_eq!([1, 2].map(|key| cache.contains_key(&key)), [false, true]);
    });
}

#[test]
fn an_abandoned_lane_is_freed_while_a_new_thread_wants_it() {
    Model { lanes: 1, preemptions: 3, reaches: &[Branch::LaneFreed] }.check(|| {
        let cache = Mode::Lanes.one_shard(2, &[1, 2]);
        spawn(&cache, |cache| hit(cache, 1)).join().unwrap();
        let heir = spawn(&cache, |cache| hit(cache, 2));
        cache.run_pending_tasks();
        heir.join().unwrap();
        assert_eq!([1, 2].map(|key| cache.frequency(&key)), [Some(2); 2]);
    });
}
