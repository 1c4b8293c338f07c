//! Whether a read counts.

/// Whether a read is a use of the entry, and a hit or a miss in the statistics.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Counting {
    Use,
    Peek,
}
