//! The part of the model that depends on the policy.

use std::cmp::Reverse;

use sharded_mfu::policy::TieBreak;

use super::entry::Entry;
use super::op::Op;

/// What is promised about evictions by a policy whose counts are exact.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum VictimRule {
    MostUsed(TieBreak),
    LeastUsed(TieBreak),
    LeastRecent,
    MostRecent,
    /// Any entry may go.
    Unpredicted,
    /// Any entry may go, and a full cache may reject a new key.
    Gated,
}

impl VictimRule {
    /// Whether `key` may go first of one shard's entries, which come least recently used first.
    pub fn allows(self, key: u64, mut rivals: Vec<&Entry>) -> bool {
        if let Self::MostUsed(TieBreak::Newest) | Self::LeastUsed(TieBreak::Newest) | Self::MostRecent = self
        {
            rivals.reverse();
        }
        let victim = match self {
            Self::MostUsed(_) => rivals.iter().min_by_key(|entry| Reverse(entry.count)),
            Self::LeastUsed(_) => rivals.iter().min_by_key(|entry| entry.count),
            Self::LeastRecent | Self::MostRecent => rivals.first(),
            Self::Unpredicted | Self::Gated => rivals.iter().find(|entry| entry.key == key),
        };
        victim.is_some_and(|victim| victim.key == key)
    }

    /// A gate's sketch is halved between batches of hits, which twins may cut differently.
    pub fn can_check(self, op: Op) -> bool {
        !matches!((self, op), (Self::Gated, Op::Get { times: 2.., .. }))
    }

    /// The rule by which `pop_mfu` chooses among the entries with the highest count.
    pub fn for_pop(self) -> Self {
        if matches!(self, Self::MostUsed(_)) { self } else { Self::Unpredicted }
    }
}
