//! Readers and writers exclude each other. loom fails any unordered access to the table.

use sharded_mfu_loom::model::Branch;

use crate::harness::{Model, hit, spawn, value_of};

const MEETING: Model =
    Model { reaches: &[Branch::ReaderMetWriter, Branch::WriterMetReader], ..Model::DEFAULT };

#[test]
fn returning_reader_against_writer() {
    MEETING.check_both_modes(|mode| {
        let cache = mode.one_shard(1, &[1]);
        hit(&cache, 1);
        let writer = spawn(&cache, |cache| cache.insert(1, 7));
        assert!([Some(value_of(1)), Some(7)].contains(&cache.get(&1)));
        assert_eq!(writer.join().unwrap(), Some(value_of(1)));
        assert_eq!((cache.peek(&1), cache.frequency(&1)), (Some(7), Some(4)));
    });
}

#[test]
fn new_reader_against_writer() {
    MEETING.check_both_modes(|mode| {
        let cache = mode.one_shard(1, &[1]);
        let reader = spawn(&cache, |cache| [cache.get(&1), cache.get(&1)]);
        cache.insert(1, 7);
        let (old, new) = (Some(value_of(1)), Some(7));
        assert!([[old, old], [old, new], [new, new]].contains(&reader.join().unwrap()));
        assert_eq!(cache.frequency(&1), Some(4));
    });
}

#[test]
fn two_readers_against_writer() {
    Model { preemptions: 2, ..MEETING }.check_both_modes(|mode| {
        let cache = mode.one_shard(1, &[1]);
        let readers = [(); 2].map(|()| spawn(&cache, |cache| hit(cache, 1)));
        cache.insert(1, value_of(1));
        readers.into_iter().for_each(|reader| reader.join().unwrap());
        assert_eq!(cache.frequency(&1), Some(4));
    });
}
