//! Saving a snapshot.

use std::any::type_name;
use std::fs::{self, File};
use std::io::{self, Write};
use std::path::Path;

use serde::Serialize;
use tempfile::NamedTempFile;

use super::blocks::BlockWriter;
use super::error::SnapshotError;
use super::records::{Header, encode_data, encode_header, encode_history};
use crate::cache::sharded::ShardedCache;
use crate::policy::Policy;

/// A block ends with the entry that takes it to this length.
const BLOCK_BYTES: usize = 64 << 10;

/// What [`save_snapshot`](ShardedCache::save_snapshot) wrote.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct SaveSummary {
    /// The entries in the snapshot.
    pub entries: u64,
    /// Its size.
    pub bytes: u64,
}

/// # Saving snapshots
///
/// These need the feature `serde`.
impl<K: Serialize + Clone, V: Serialize + Clone, P: Policy, S> ShardedCache<K, V, P, S> {
    /// Writes the entries, with their counts, costs and lifetimes, and what the policy has learnt.
    ///
    /// The cache stays in use: each entry is cloned under a lock, and encoded with none held. So the snapshot
    /// is not of one instant, and has each entry as it was at some time during the call. The writer needs no
    /// buffer.
    ///
    /// ```
    /// use sharded_mfu::Cache;
    ///
    /// let (old, mut snapshot) = (Cache::new(100), Vec::new());
    /// old.insert(7, "Ada".to_owned());
    /// old.save_snapshot(&mut snapshot)?;
    ///
    /// let new = Cache::<u32, String>::new(100);
    /// new.restore_snapshot(snapshot.as_slice())?;
    /// assert_eq!(new.get(&7).as_deref(), Some("Ada"));
    /// # Ok::<(), sharded_mfu::SnapshotError>(())
    /// ```
    ///
    /// # Errors
    /// If the writer fails, or an entry cannot be encoded. One that holds `Some(None)` or `Some(())` cannot.
    #[doc(alias("dump", "persist", "serialize"))]
    pub fn save_snapshot(&self, mut writer: impl Write) -> Result<SaveSummary, SnapshotError> {
        let (began, unix_time) = self.engine.config.expiry.clock.now_and_unix_time();
        let (key_type, value_type) = (type_name::<K>().into(), type_name::<V>().into());
        let (mut blocks, mut block, mut entries) = (BlockWriter::begin(&mut writer)?, Vec::new(), 0);
        encode_header(Header { unix_time, cache: self.engine.describe(), key_type, value_type }, &mut block)?;
        self.engine.save_each(|(key, value), history, times| {
            if entries == 0 || block.len() >= BLOCK_BYTES {
                blocks.write(&block)?;
                block.clear();
            }
            entries += 1;
            encode_history(history, times.map(|time| time.saturating_sub(began)), &mut block)?;
            encode_data(&key, &mut block)?;
            encode_data(&value, &mut block)
        })?;
        blocks.write(&block)?;
        blocks.write(&[])?;
        Ok(SaveSummary { entries, bytes: blocks.bytes })
    }

    /// Like [`save_snapshot`](Self::save_snapshot), to a file, which is replaced in one step once the new one
    /// is on disk.
    ///
    /// A file keeps its permissions, and on Unix a new one is private to its owner.
    ///
    /// # Errors
    /// As for `save_snapshot`. The path then leads to a whole file, if it did before.
    pub fn save_snapshot_to_file(&self, path: impl AsRef<Path>) -> Result<SaveSummary, SnapshotError> {
        let path = path.as_ref();
        replace_file(path, &mut |file| self.save_snapshot(file)).map_err(|error| error.in_file(path))
    }
}

fn replace_file(
    path: &Path,
    write: &mut dyn FnMut(&File) -> Result<SaveSummary, SnapshotError>,
) -> Result<SaveSummary, SnapshotError> {
    // Through a link, so that the link stays.
    let path = fs::canonicalize(path).or_else(|_| std::path::absolute(path)).map_err(SnapshotError::Io)?;
    let folder = path.parent().unwrap_or(&path);
    let new = NamedTempFile::new_in(folder).map_err(SnapshotError::Io)?;
    let summary = write(new.as_file())?;
    let commit = || -> io::Result<()> {
        if let Ok(old) = path.metadata() {
            new.as_file().set_permissions(old.permissions())?;
        }
        new.as_file().sync_all()?;
        new.persist(&path)?;
        // The new name is on disk only once the folder is.
        if cfg!(unix) { File::open(folder)?.sync_all() } else { Ok(()) }
    };
    commit().map(|()| summary).map_err(SnapshotError::Io)
}
