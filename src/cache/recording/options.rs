//! How much a recording is to hold, and how much it came to.

use crate::error::RecordingError;

/// Sampling goes by 32 bits of the hash, and stays within a thousandth of its rate up to here.
const MAX_ONE_KEY_IN: u32 = 1_000_000;
/// Room for the head and the tail of a recording, and some records.
const MIN_BYTES: u64 = 1024;

/// What a [recording](crate::ShardedCache::record) holds. By default that is every request, without a limit.
///
/// ```
/// let options = sharded_mfu::RecordingOptions::default().one_key_in(100).max_bytes(200 << 20);
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use]
pub struct RecordingOptions {
    pub(super) one_key_in: u32,
    pub(super) max_bytes: u64,
}

impl Default for RecordingOptions {
    fn default() -> Self {
        Self { one_key_in: 1, max_bytes: u64::MAX }
    }
}

impl RecordingOptions {
    /// Records every request for one key in this many, from 1 to 1,000,000, and none for the others.
    ///
    /// The replay shrinks the cache by as much, so leave it several hundred entries.
    pub fn one_key_in(self, keys: u32) -> Self {
        Self { one_key_in: keys, ..self }
    }

    /// Ends the recording before it grows past this size, which is at least 1,024. A request takes about 22
    /// bytes.
    pub fn max_bytes(self, bytes: u64) -> Self {
        Self { max_bytes: bytes, ..self }
    }

    pub(super) fn check(self) -> Result<(), RecordingError> {
        let ranges = [
            ("one_key_in", self.one_key_in.into(), 1..=MAX_ONE_KEY_IN.into()),
            ("max_bytes", self.max_bytes, MIN_BYTES..=u64::MAX),
        ];
        match ranges.into_iter().find(|(_, requested, allowed)| !allowed.contains(requested)) {
            Some((option, requested, allowed)) => {
                Err(RecordingError::OutOfRange { option, requested, allowed })
            }
            None => Ok(()),
        }
    }
}

/// What a recording came to, from [`Recording::stop`](crate::Recording::stop).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct RecordingSummary {
    /// The reads, writes and removals that were written.
    pub records: u64,
    /// Those that were left out because the writer had fallen behind.
    pub dropped: u64,
    /// The size of the recording.
    pub bytes: u64,
}
