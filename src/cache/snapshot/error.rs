//! Why a snapshot could not be saved or restored.

use std::path::{Path, PathBuf};
use std::{error, fmt, io};

/// Why a snapshot could not be saved or restored. After an error, a restore has changed nothing.
#[derive(Debug)]
#[non_exhaustive]
pub enum SnapshotError {
    /// The reader or the writer failed.
    Io(io::Error),
    /// The file could not be read or replaced.
    #[non_exhaustive]
    File {
        /// The file.
        path: PathBuf,
        /// The system's error.
        source: io::Error,
    },
    /// No entry could be encoded.
    #[non_exhaustive]
    Encode {
        /// What was wrong with the first.
        cause: String,
    },
    /// The input does not begin as a snapshot does.
    NotASnapshot,
    /// A later release wrote it.
    #[non_exhaustive]
    NewerVersion {
        /// The version of its format.
        version: u32,
    },
    /// The input ends before the snapshot does.
    #[non_exhaustive]
    Truncated {
        /// The bytes that there are.
        len: u64,
    },
    /// A checksum is wrong, or what it covers makes no sense.
    #[non_exhaustive]
    Corrupted {
        /// The damage is in the block that ends at this byte.
        before: u64,
    },
    /// A key or a value does not decode to exactly what was saved.
    #[non_exhaustive]
    WrongType {
        /// The name of the type that was saved.
        saved: String,
        /// The name of this cache's type.
        expected: &'static str,
        /// Where they differ.
        cause: String,
    },
    /// It was saved under another [`data_version`](crate::Builder::data_version). None counts as 0.
    #[non_exhaustive]
    OtherDataVersion {
        /// The snapshot's.
        saved: u32,
        /// This cache's.
        expected: u32,
    },
}

impl SnapshotError {
    /// Whether there is no such file, as when a service starts for the first time.
    pub fn is_not_found(&self) -> bool {
        matches!(self, Self::File { source, .. } if source.kind() == io::ErrorKind::NotFound)
    }

    pub(super) fn in_file(self, path: &Path) -> Self {
        match self {
            Self::Io(source) => Self::File { path: path.into(), source },
            other => other,
        }
    }
}

impl fmt::Display for SnapshotError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Io(_) => write!(f, "the snapshot's reader or writer failed"),
            Self::File { path, source } => {
                write!(f, "the snapshot {} could not be read or replaced: {source}", path.display())
            }
            Self::Encode { cause } => write!(f, "no entry can be saved: {cause}"),
            Self::NotASnapshot => write!(f, "this is not a sharded-mfu snapshot: its signature is missing"),
            Self::NewerVersion { version } => {
                write!(f, "the snapshot is of version {version}, which needs a later release of sharded-mfu")
            }
            Self::Truncated { len } => {
                write!(f, "the snapshot is truncated: it breaks off after {len} bytes")
            }
            Self::Corrupted { before } => {
                write!(f, "the snapshot is corrupted, in the block before byte {before}")
            }
            Self::OtherDataVersion { saved, expected } => {
                write!(f, "the snapshot has `data_version` {saved}, and this cache has {expected}")
            }
            Self::WrongType { saved, expected, cause } => {
                write!(
                    f,
                    "the snapshot holds the type `{saved}`, which does not fit this cache's `{expected}`: {cause}"
                )
            }
        }
    }
}

impl error::Error for SnapshotError {
    fn source(&self) -> Option<&(dyn error::Error + 'static)> {
        match self {
            Self::Io(source) | Self::File { source, .. } => Some(source),
            _ => None,
        }
    }
}
