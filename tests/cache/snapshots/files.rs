//! Snapshots on disk.

use std::fs;
use std::time::Duration;

use sharded_mfu::policy::{Adaptive, Saving};
use sharded_mfu::{Cache, ManualClock, ShardedMfu};

use crate::support::{SECOND, sorted};

/// Saved at 100 s under `Saving::LoadTime` with two shards, a time to idle of 500 s and refreshing after 50 s.
#[test]
fn the_sample_of_version_1_opens_whole() {
    let clock = ManualClock::new();
    clock.advance(110 * SECOND);
    let settings = Cache::<String, (u32, Option<String>)>::builder().max_entries(10).clock(clock.clone());
    let settings = settings.time_to_idle(500 * SECOND).refresh_after(50 * SECOND);
    let cache = settings.policy(Adaptive::default().saving(Saving::LoadTime)).build().unwrap();
    assert_eq!(cache.restore_snapshot(&include_bytes!("sample-v1.snapshot")[..]).unwrap().restored, 3);
    let expected = [("brief", (2, None), 1), ("costly", (3, Some("é")), 1), ("popular", (1, Some("one")), 4)];
    let expected =
        expected.map(|(key, (id, name), count)| (key.to_owned(), (id, name.map(str::to_owned)), count));
    assert_eq!(sorted(cache.most_frequent(10)), expected);

    cache.get("costly");
    cache.run_pending_tasks();
    assert_eq!(cache.stats().time_saved, Duration::from_nanos(1 << 30));
    clock.advance(19 * SECOND);
    assert!(cache.contains_key("brief"));
    clock.advance(SECOND);
    assert!(!cache.contains_key("brief"));
    clock.advance(20 * SECOND);
    assert!(cache.entry_by_ref("costly").or_insert((0, None)).is_fresh());
    clock.advance(450 * SECOND);
    assert!(!cache.contains_key("popular"));
}

#[test]
fn a_file_is_replaced_whole_or_not_at_all() {
    let folder = tempfile::tempdir().unwrap();
    let (path, cache) = (folder.path().join("cache.snapshot"), ShardedMfu::<u8, Option<()>>::new(10));
    let missing = cache.restore_snapshot_from_file(&path).unwrap_err();
    assert!(missing.is_not_found() && missing.to_string().contains("cache.snapshot"));
    for key in 0..2 {
        cache.insert(key, None);
        cache.save_snapshot_to_file(&path).unwrap();
    }
    cache.insert(2, Some(()));
    assert!(cache.save_snapshot_to_file(&path).is_err());
    assert!(cache.save_snapshot_to_file(folder.path().join("no folder/file")).unwrap_err().is_not_found());

    cache.clear();
    assert_eq!(cache.restore_snapshot_from_file(&path).unwrap().restored, 2);
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1, "a temporary file is left");
}

#[cfg(unix)]
#[test]
fn a_link_and_the_permissions_stay() {
    use std::os::unix::fs::{PermissionsExt, symlink};

    let folder = tempfile::tempdir().unwrap();
    let [file, link] = ["file", "link"].map(|name| folder.path().join(name));
    fs::write(&file, "").and_then(|()| symlink(&file, &link)).unwrap();
    fs::set_permissions(&file, PermissionsExt::from_mode(0o640)).unwrap();
    let bytes = ShardedMfu::<u8, u8>::new(1).save_snapshot_to_file(&link).unwrap().bytes;
    let replaced = file.metadata().unwrap();
    assert_eq!(
        (link.is_symlink(), replaced.len(), replaced.permissions().mode() & 0o777),
        (true, bytes, 0o640)
    );
}
