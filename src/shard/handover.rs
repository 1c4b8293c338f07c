//! What a claim leaves to be done once the shard's lock is free.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::waiters::{Queue, WaitResult, Waiter};

/// The predicate of a `remove_where`.
pub type Predicate<K, V> = Arc<dyn Fn(&K, &V) -> bool + Send + Sync>;
/// A predicate, after the number that it was given as it reached the shard.
pub type Judge<K, V> = (u64, Predicate<K, V>);

#[allow(dead_code, reason = "most are only dropped")]
pub(super) enum Leftover<K, V> {
    /// They get the work's value or error, if it has one.
    Sharers(Queue<K, V>),
    Dismissed(Queue<K, V>),
    Waiter(Waiter<K, V>),
    Judges(Vec<Judge<K, V>>),
    Written(BTreeSet<u32>),
}

/// Dropping it wakes waiters and drops the user's predicates, so declare it before any guard.
pub struct Handover<K, V>(pub(super) Vec<Leftover<K, V>>);

impl<K, V> Handover<K, V> {
    pub const NONE: Self = Self(Vec::new());

    #[inline]
    pub fn sharers(&self) -> usize {
        self.0.iter().map(|left| if let Leftover::Sharers(queue) = left { queue.len() } else { 0 }).sum()
    }

    #[cold]
    pub fn answer(self, result: impl Fn() -> WaitResult<V>) {
        for left in self.0 {
            if let Leftover::Sharers(queue) = left {
                queue.answer(&result);
            }
        }
    }
}
