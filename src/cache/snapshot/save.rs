//! Saving a snapshot.

use std::any::type_name;
use std::io::Write;
use std::path::Path;

use serde::Serialize;

use super::blocks::BlockWriter;
use super::error::SnapshotError;
use super::file;
use super::records::{Header, encode_header, encode_record};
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
    /// The entries that were left out, because their `Serialize` failed or they are nested more than 256 deep.
    pub skipped: u64,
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
    /// If the writer fails, or there are entries and none can be encoded. Otherwise such an entry is only
    /// [skipped](SaveSummary::skipped).
    #[doc(alias("dump", "persist", "serialize"))]
    pub fn save_snapshot(&self, mut writer: impl Write) -> Result<SaveSummary, SnapshotError> {
        let (began, unix_time) = self.engine.config.expiry.clock.now_and_unix_time();
        let (key_type, value_type) = (type_name::<K>().into(), type_name::<V>().into());
        let (cache, data_version) = (self.engine.describe(), self.engine.config.data_version.unwrap_or(0));
        let (mut blocks, mut block) = (BlockWriter::begin(&mut writer)?, Vec::new());
        blocks.write(&encode_header(Header { unix_time, cache, key_type, value_type, data_version }))?;
        let (mut summary, mut first_error) = (SaveSummary::default(), None);
        self.engine.save_each(|entry, (sighting, history, times)| {
            let times = times.map(|time| time.saturating_sub(began));
            match encode_record((sighting, history, times), &entry, &mut block) {
                Ok(()) => summary.entries += 1,
                Err(error) => {
                    summary.skipped += 1;
                    first_error.get_or_insert(error);
                }
            }
            if block.len() >= BLOCK_BYTES {
                blocks.write(&block)?;
                block.clear();
            }
            Ok(())
        })?;
        if let Some(cause) = first_error.filter(|_| summary.entries == 0) {
            return Err(SnapshotError::Encode { cause: cause.to_string() });
        }
        if !block.is_empty() {
            blocks.write(&block)?;
        }
        blocks.write(&[])?;
        Ok(SaveSummary { bytes: blocks.bytes, ..summary })
    }

    /// Like [`save_snapshot`](Self::save_snapshot), to a file, which is replaced in one step once the new one
    /// is on disk.
    ///
    /// Links are followed. A file keeps its permissions and owner where the system allows, and on Unix a new one is
    /// private. What a killed save has left in the folder is removed.
    ///
    /// # Errors
    /// As for `save_snapshot`, or if the path leads to a folder, a pipe or a device. The path then
    /// leads to a whole file, if it did before.
    pub fn save_snapshot_to_file(&self, path: impl AsRef<Path>) -> Result<SaveSummary, SnapshotError> {
        let path = path.as_ref();
        file::replace(path, |file| self.save_snapshot(file)).map_err(|error| error.in_file(path))
    }
}
