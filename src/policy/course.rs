//! What the adaptive policy reports of itself.

/// What most of [`Adaptive`](crate::policy::Adaptive)'s recent victims have been.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Course {
    /// There have been none yet.
    Watching,
    /// Entries that had long gone unused, as under LRU.
    EvictingIdle,
    /// New entries that had not been used again, as under LFU, or MRU on a loop.
    EvictingNew,
    /// Entries soon after a repeated use, as under MFU and MRU.
    EvictingUsed,
}
