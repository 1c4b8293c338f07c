//! A restore never undoes a write, and never passes a limit.

use sharded_mfu_loom::model::Branch;

use crate::harness::{Cache, Model, insert_new, one_shard, spawn};

const RESTORE: Model = Model { preemptions: 2, ..Model::DEFAULT };

fn snapshot_of(key: u64) -> Vec<u8> {
    let mut snapshot = Vec::new();
    one_shard(1, &[key]).save_snapshot(&mut snapshot).unwrap();
    snapshot
}

/// The writer starts once the restore is reading, and so has begun.
fn against(write: fn(&Cache), expected: Option<u64>) {
    struct Starting<F>(Option<F>);

    impl<F: FnOnce()> std::io::Read for Starting<F> {
        fn read(&mut self, _: &mut [u8]) -> std::io::Result<usize> {
            self.0.take().into_iter().for_each(|start| start());
            Ok(0)
        }
    }

    Model { reaches: &[Branch::Superseded], ..RESTORE }.check(move || {
        let (snapshot, cache, mut writer) = (snapshot_of(1), one_shard(2, &[]), None);
        let starting = Starting(Some(|| writer = Some(spawn(&cache, write))));
        cache.restore_snapshot(std::io::Read::chain(starting, snapshot.as_slice())).unwrap();
        writer.unwrap().join().unwrap();
        assert_eq!(cache.peek(&1), expected);
        cache.validate();
    });
}

#[test]
fn restore_against_insert_remove_and_clear() {
    against(|cache| _ = cache.insert(1, 7), Some(7));
    against(|cache| _ = cache.remove(&1), None);
    against(Cache::clear, None);
}

#[test]
fn restore_against_an_insert_for_the_last_place() {
    RESTORE.check(|| {
        let (snapshot, cache) = (snapshot_of(1), one_shard(1, &[]));
        let writer = spawn(&cache, |cache| insert_new(cache, 2));
        cache.restore_snapshot(snapshot.as_slice()).unwrap();
        writer.join().unwrap();
        assert!(cache.contains_key(&2) && cache.len() == 1);
        cache.validate();
    });
}
