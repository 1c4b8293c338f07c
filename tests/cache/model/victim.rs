//! The part of the model that depends on the policy.

use super::reference::Entry;

pub trait VictimRule {
    /// Picks among one shard's entries, which come least recently used first.
    fn victim<'a>(&self, rivals: &[&'a Entry]) -> Option<&'a Entry>;
}

/// The highest count, and among equals the least recently used.
pub struct MostUsed;

impl VictimRule for MostUsed {
    fn victim<'a>(&self, rivals: &[&'a Entry]) -> Option<&'a Entry> {
        rivals.iter().copied().rev().max_by_key(|entry| entry.count)
    }
}
