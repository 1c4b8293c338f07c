//! Lanes leave the writers' list, come back to it, and change owners, and lose nothing.

use sharded_mfu_loom::model::Branch;

use crate::harness::{Model, hit, insert_new, one_shard, spawn, try_hit, value_of};

#[test]
fn sweep_against_reader_enlisting_again() {
    let reaches = &[Branch::LanesSwept, Branch::ReaderMetWriter, Branch::WriterMetReader];
    Model { preemptions: 3, reaches, ..Model::DEFAULT }.check(|| {
        let cache = one_shard(2, &[1]);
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
    Model { lanes: 1, reaches: &[Branch::RingFull, Branch::SharedRead], ..Model::DEFAULT }.check(|| {
        let cache = one_shard(2, &[1, 2]);
        let readers = [1, 2].map(|key| spawn(&cache, move |cache| hit(cache, key)));
        readers.into_iter().for_each(|reader| reader.join().unwrap());
        assert_eq!([1, 2].map(|key| cache.frequency(&key)), [Some(2); 2]);
    });
}

#[test]
fn two_threads_want_the_one_lane() {
    Model { lanes: 1, reaches: &[Branch::RingFull, Branch::SharedRead], ..Model::DEFAULT }.check(|| {
        let cache = one_shard(3, &[1, 2, 3]);
        let rival = spawn(&cache, |cache| hit(cache, 3));
        hit(&cache, 1);
        hit(&cache, 2);
        rival.join().unwrap();
        assert_eq!([1, 2, 3].map(|key| cache.frequency(&key)), [Some(2); 3]);
    });
}
