//! Replaces a file in one step.

use std::fs::{self, File, Metadata};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use super::error::SnapshotError;

/// As many as Linux follows.
const MAX_LINKS: usize = 40;
const PREFIX: &str = ".sharded-mfu-";
const SUFFIX: &str = ".partial";
/// Another save can take a new file for a leftover only in the moment before it is locked.
const CREATION_TRIES: usize = 8;

pub fn replace<T>(
    path: &Path,
    write: impl FnOnce(&File) -> Result<T, SnapshotError>,
) -> Result<T, SnapshotError> {
    let path = follow_links(path).map_err(SnapshotError::Io)?;
    let folder = path.parent().unwrap_or(&path);
    remove_leftovers(folder);
    let new = create_in(folder).map_err(SnapshotError::Io)?;
    let written = write(new.as_file())?;
    let commit = || -> io::Result<()> {
        if let Ok(old) = path.metadata() {
            system::keep_owner(new.as_file(), &old);
            // Some file systems have none.
            _ = new.as_file().set_permissions(old.permissions());
        }
        new.as_file().sync_all()?;
        new.persist(&path)?;
        // The new name is on disk only once the folder is.
        if cfg!(unix) { File::open(folder)?.sync_all() } else { Ok(()) }
    };
    commit().map(|()| written).map_err(SnapshotError::Io)
}

/// The regular file that the path leads to, which need not exist yet.
fn follow_links(path: &Path) -> io::Result<PathBuf> {
    // First by the system, since a link in `/proc` may name no path.
    if path.metadata().is_ok_and(|found| !found.is_file()) {
        return Err(io::Error::new(ErrorKind::InvalidInput, "it is not a regular file"));
    }
    let mut path = std::path::absolute(path)?;
    for _ in 0..=MAX_LINKS {
        if !path.is_symlink() {
            return Ok(path);
        }
        path = path.with_file_name("").join(path.read_link()?);
    }
    Err(io::Error::new(ErrorKind::InvalidInput, "its links lead in a circle"))
}

fn create_in(folder: &Path) -> io::Result<NamedTempFile> {
    for _ in 0..CREATION_TRIES {
        let new = tempfile::Builder::new().prefix(PREFIX).suffix(SUFFIX).tempfile_in(folder)?;
        if system::mark_in_use(new.as_file()) && new.path().exists() {
            return Ok(new);
        }
    }
    Err(io::Error::other("others keep removing its temporary file"))
}

/// Those of saves that were killed. What cannot be removed is no reason to fail.
fn remove_leftovers(folder: &Path) {
    for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
        let is_ours =
            entry.file_name().to_str().is_some_and(|name| name.starts_with(PREFIX) && name.ends_with(SUFFIX));
        if is_ours && entry.file_type().is_ok_and(|kind| kind.is_file()) {
            if let Some(_locked) = File::open(entry.path()).ok().filter(system::is_abandoned) {
                _ = fs::remove_file(entry.path());
            }
        }
    }
}

#[cfg(all(unix, not(target_os = "solaris")))]
mod system {
    use std::os::unix::fs::{MetadataExt, fchown};

    use rustix::fs::{FlockOperation::NonBlockingLockExclusive, flock};

    use super::{File, Metadata};

    /// A save holds the lock until it ends, however it ends. Without locks, nobody else gets one either.
    pub fn mark_in_use(file: &File) -> bool {
        flock(file, NonBlockingLockExclusive) != Err(rustix::io::Errno::WOULDBLOCK)
    }

    pub fn is_abandoned(file: &File) -> bool {
        flock(file, NonBlockingLockExclusive).is_ok()
    }

    /// Only root may give a file away, but any member may give it to a group.
    pub fn keep_owner(new: &File, old: &Metadata) {
        _ = fchown(new, Some(old.uid()), Some(old.gid())).or_else(|_| fchown(new, None, Some(old.gid())));
    }
}

#[cfg(not(all(unix, not(target_os = "solaris"))))]
mod system {
    use super::{File, Metadata};

    const IDLE_SECONDS: u64 = 3600;

    pub fn mark_in_use(_: &File) -> bool {
        true
    }

    pub fn is_abandoned(file: &File) -> bool {
        let written = file.metadata().and_then(|found| found.modified());
        written.is_ok_and(|time| time.elapsed().is_ok_and(|idle| idle.as_secs() > IDLE_SECONDS))
    }

    pub fn keep_owner(_: &File, _: &Metadata) {}
}
