//! Restoring a snapshot.

use std::any::type_name;
use std::fs::File;
use std::hash::{BuildHasher, Hash};
use std::io::Read;
use std::path::Path;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::blocks::BlockReader;
use super::candidates::Candidates;
use super::cbor;
use super::data::{DataReader, Fit};
use super::error::SnapshotError;
use super::records::{decode_header, decode_record};
use crate::cache::sharded::ShardedCache;
use crate::engine::{Restore, Sighting};
use crate::policy::Policy;
use crate::store::{Downtime, RestoreOutcome};

/// What became of a snapshot's entries, from [`restore_snapshot`](ShardedCache::restore_snapshot).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct RestoreSummary {
    /// Those that entered the cache.
    pub restored: u64,
    /// Those whose lifetime had ended.
    pub expired: u64,
    /// Those whose key was in the cache, or was written or removed during the call or the save.
    pub superseded: u64,
    /// Those for which the cache had no free room.
    pub no_room: u64,
    /// Under a [`data_version`](crate::Builder::data_version), those that could not be read.
    pub skipped: u64,
}

/// # Restoring snapshots
///
/// These need the feature `serde`.
impl<K, V, P: Policy, S: BuildHasher> ShardedCache<K, V, P, S>
where
    K: Hash + Eq + Serialize + DeserializeOwned,
    V: Serialize + DeserializeOwned,
{
    /// Fills the cache's free room from a [snapshot](Self::save_snapshot), with what its policy values most.
    ///
    /// The saved cache may have had any limits, shards, hasher or policy. This cache's weigher weighs each
    /// entry, and its lifetimes apply too. The time since the save counts against them.
    ///
    /// The cache may be in use. Nothing is evicted, and a key keeps its newer state if it is present, or is
    /// written or removed during the call. `clear` and `retain` keep out whatever has not yet been restored,
    /// and `remove_where` what it matches. The listener does not hear of entries that stay out.
    ///
    /// # Errors
    /// If the reader fails, or the snapshot is truncated, corrupted, newer than this release or of other
    /// types. It is checked to its end first, so the cache is then unchanged. Types fit if each key and value
    /// encodes again to what was saved: a wider integer does, and a struct that has gained a field does not.
    /// A [`data_version`](crate::Builder::data_version) relaxes that, and must be the snapshot's.
    #[doc(alias("load", "warm", "deserialize"))]
    pub fn restore_snapshot(&self, mut reader: impl Read) -> Result<RestoreSummary, SnapshotError> {
        let (mut restore, config) = (Restore::begin(&self.engine), &self.engine.config);
        let ((mut blocks, version), mut block) = (BlockReader::begin(&mut reader)?, Vec::new());
        blocks.read(&mut block)?;
        let header = decode_header(&block, version).ok_or_else(|| blocks.corrupted())?;
        let (saved, expected) = (header.data_version, config.data_version.unwrap_or(0));
        if saved != expected {
            return Err(SnapshotError::OtherDataVersion { saved, expected });
        }
        let (mut data, fit) =
            (DataReader::new(version), config.data_version.map_or(Fit::Equal, |_| Fit::BySerde));
        let (now, unix_time) = config.expiry.clock.now_and_unix_time();
        let downtime = Downtime { length: unix_time.saturating_sub(header.unix_time), ended: now };
        let mut candidates = Candidates::new(restore.ranker(&header.cache), &config.budget);
        let mut summary = RestoreSummary::default();
        while !block.is_empty() {
            blocks.read(&mut block)?;
            let rest = &mut block.as_slice();
            while !rest.is_empty() {
                let record = decode_record(rest).ok_or_else(|| blocks.corrupted())?;
                if record.sighting == Sighting::PerhapsRepeated {
                    data.read(record.key, Fit::Equal).into_iter().for_each(|key| candidates.outdate(key));
                }
                let entry = data
                    .read(record.key, Fit::Equal)
                    .map_err(wrong_type::<K>(&header.key_type))
                    .and_then(|key| {
                        Ok((key, data.read(record.value, fit).map_err(wrong_type::<V>(&header.value_type))?))
                    });
                match entry
                    .map(|entry| config.prepare_saved_entry(entry, record.history, record.times, downtime))
                {
                    Ok(Some(entry)) => candidates.push(entry),
                    Ok(None) => summary.expired += 1,
                    Err(_) if fit == Fit::BySerde => summary.skipped += 1,
                    Err(error) => return Err(error),
                }
            }
        }

        restore.prepare(&header.cache, candidates.cut(), &candidates.sample);
        (summary.no_room, summary.superseded) = (candidates.left_out, candidates.outdated);
        for saved in candidates.into_entries() {
            *match restore.store(self.hash(&saved.entry.0), saved) {
                RestoreOutcome::Stored => &mut summary.restored,
                RestoreOutcome::Expired => &mut summary.expired,
                RestoreOutcome::Superseded => &mut summary.superseded,
                RestoreOutcome::NoRoom => &mut summary.no_room,
            } += 1;
        }
        Ok(summary)
    }

    /// Like [`restore_snapshot`](Self::restore_snapshot), from a file.
    ///
    /// ```
    /// let cache = sharded_mfu::Cache::<u64, String>::new(1000);
    /// match cache.restore_snapshot_from_file("users.snapshot") {
    ///     Err(error) if !error.is_not_found() => eprintln!("starting cold: {error}"),
    ///     _ => {}
    /// }
    /// ```
    ///
    /// # Errors
    /// As for `restore_snapshot`. [`SnapshotError::is_not_found`] tells that there is no file yet.
    pub fn restore_snapshot_from_file(
        &self,
        path: impl AsRef<Path>,
    ) -> Result<RestoreSummary, SnapshotError> {
        let file = File::open(&path).map_err(SnapshotError::Io);
        file.and_then(|file| self.restore_snapshot(file)).map_err(|error| error.in_file(path.as_ref()))
    }
}

fn wrong_type<T>(saved: &str) -> impl FnOnce(cbor::Error) -> SnapshotError {
    |cause| SnapshotError::WrongType {
        saved: saved.into(),
        expected: type_name::<T>(),
        cause: cause.to_string(),
    }
}
