//! A recording accounts for every request, ends when told to, and has the cache to itself.

use std::io;

use sharded_mfu_loom::RecordingOptions;
use sharded_mfu_loom::model::Branch;

use crate::harness::{Model, hit, one_shard, spawn};

const RECORDING: Model = Model { preemptions: 2, ..Model::DEFAULT };

#[test]
fn each_request_is_written_or_counted_as_dropped() {
    Model { reaches: &[Branch::EventDropped], ..RECORDING }.check(|| {
        let cache = one_shard(1, &[1]);
        let recording = cache.record(io::sink(), RecordingOptions::default()).unwrap();
        let reader = spawn(&cache, |cache| hit(cache, 1));
        (0..2).for_each(|_| hit(&cache, 1));
        reader.join().unwrap();
        let summary = recording.stop().unwrap();
        assert_eq!(summary.records + summary.dropped, 3);
    });
}

#[test]
fn a_recording_that_starts_as_another_stops_gets_its_own_requests() {
    RECORDING.check(|| {
        let cache = one_shard(1, &[1]);
        let first = cache.record(io::sink(), RecordingOptions::default()).unwrap();
        let stopper = loom::thread::spawn(move || first.stop().unwrap());
        if let Ok(second) = cache.record(io::sink(), RecordingOptions::default()) {
            hit(&cache, 1);
            assert_eq!(second.stop().unwrap().records, 1);
        }
        assert_eq!(stopper.join().unwrap().records, 0);
    });
}
