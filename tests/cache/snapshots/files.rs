//! Snapshots on disk.

use std::fs;
use std::time::Duration;

use sharded_mfu::policy::{Adaptive, Saving};
use sharded_mfu::{Cache, ManualClock, ShardedMfu};

use crate::support::{SECOND, sorted};

/// Saved at 100 s under `Saving::LoadTime` with two shards, a time to idle of 500 s and refreshing after 50 s.
#[test]
fn the_samples_open_whole() {
    check_sample(include_bytes!("sample-v1.snapshot"));
    check_sample(include_bytes!("sample-v2.snapshot"));
}

fn check_sample(sample: &[u8]) {
    let clock = ManualClock::new();
    clock.advance(110 * SECOND);
    let settings = Cache::<String, (u32, Option<String>)>::builder().max_entries(10).clock(clock.clone());
    let settings = settings.time_to_idle(500 * SECOND).refresh_after(50 * SECOND);
    let cache = settings.policy(Adaptive::default().saving(Saving::LoadTime)).build().unwrap();
    assert_eq!(cache.restore_snapshot(sample).unwrap().restored, 3);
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

#[derive(Clone, serde::Deserialize)]
struct Refusing(bool);

impl serde::Serialize for Refusing {
    fn serialize<S: serde::Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
        if self.0 { Err(serde::ser::Error::custom("refused")) } else { output.serialize_bool(false) }
    }
}

#[test]
fn a_file_is_replaced_whole_or_not_at_all() {
    let folder = tempfile::tempdir().unwrap();
    let (path, cache) = (folder.path().join("cache.snapshot"), ShardedMfu::<u8, Refusing>::new(10));
    let missing = cache.restore_snapshot_from_file(&path).unwrap_err();
    assert!(missing.is_not_found() && missing.to_string().contains("cache.snapshot"));
    for key in 0..2 {
        cache.insert(key, Refusing(false));
        cache.save_snapshot_to_file(&path).unwrap();
    }
    cache.clear();
    cache.insert(2, Refusing(true));
    assert!(cache.save_snapshot_to_file(&path).unwrap_err().to_string().contains("refused"));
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

#[cfg(unix)]
#[test]
fn a_dangling_link_is_followed_and_what_is_no_file_is_refused() {
    use std::os::unix::fs::symlink;

    let (folder, cache) = (tempfile::tempdir().unwrap(), ShardedMfu::<u8, u8>::new(1));
    let [file, link, outer, circle, socket] =
        ["file", "link", "outer", "circle", "socket"].map(|name| folder.path().join(name));
    [("file", &link), ("link", &outer), ("circle", &circle)]
        .into_iter()
        .for_each(|(to, from)| symlink(to, from).unwrap());
    cache.save_snapshot_to_file(&outer).unwrap();
    assert!(outer.is_symlink() && link.is_symlink() && file.is_file());
    let _listener = std::os::unix::net::UnixListener::bind(&socket).unwrap();
    for (path, cause) in [(&*socket, "regular file"), (folder.path(), "regular file"), (&circle, "circle")] {
        assert!(cache.save_snapshot_to_file(path).unwrap_err().to_string().contains(cause));
    }
}

#[cfg(unix)]
#[test]
fn the_owner_stays_where_that_is_allowed() {
    use std::os::unix::fs::{MetadataExt, chown};

    let file = tempfile::NamedTempFile::new().unwrap();
    // Only root can, and otherwise the owner is this user.
    _ = chown(&file, Some(1234), Some(5678));
    let owner = || file.path().metadata().map(|found| (found.uid(), found.gid())).unwrap();
    let before = owner();
    ShardedMfu::<u8, u8>::new(1).save_snapshot_to_file(&file).unwrap();
    assert_eq!(owner(), before);
}

#[cfg(unix)]
#[test]
fn a_save_removes_what_a_killed_one_left_but_spares_a_running_one() {
    /// Saves another cache to this path while it is being saved.
    #[derive(Clone)]
    struct Saving(std::path::PathBuf);
    impl serde::Serialize for Saving {
        fn serialize<S: serde::Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
            output.serialize_u64(ShardedMfu::<u8, u8>::new(1).save_snapshot_to_file(&self.0).unwrap().bytes)
        }
    }
    let (folder, cache) = (tempfile::tempdir().unwrap(), ShardedMfu::new(1));
    let [path, left, other] =
        ["file", ".sharded-mfu-abc123.partial", "other.partial"].map(|name| folder.path().join(name));
    fs::write(left, "").and_then(|()| fs::write(&other, "")).unwrap();
    cache.insert(1, Saving(path.clone()));
    assert_eq!(cache.save_snapshot_to_file(&path).unwrap().bytes, path.metadata().unwrap().len());
    assert_eq!(
        sorted(fs::read_dir(folder.path()).unwrap().map(|entry| entry.unwrap().path())),
        [path, other]
    );
}
