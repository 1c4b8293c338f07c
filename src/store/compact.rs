//! Gives back the memory of a store that has shrunk, by moving its entries to the lowest slots.

use super::contents::Contents;
use super::removal::Store;
use crate::policy::Order;

/// The most slots that one step gives up.
const STEP: usize = 1024;

/// How much of a store may be unused.
#[derive(Clone, Copy)]
pub enum Slack {
    /// For calls that happen to remove entries: three quarters.
    Wide,
    /// For maintenance: a fifth.
    Narrow,
}

impl Slack {
    #[inline]
    fn slots_for(self, len: usize) -> usize {
        match self {
            Self::Wide => 4 * len + 256,
            Self::Narrow => len + len / 4 + 16,
        }
    }
}

impl<K, V> Contents<K, V> {
    #[inline]
    pub fn has_spare_slots(&self, slack: Slack) -> bool {
        self.table.extent() > slack.slots_for(self.table.len())
    }

    pub fn is_compact(&self, slack: Slack) -> bool {
        !self.has_spare_slots(slack) && !self.needs_new_index(slack)
    }

    fn needs_new_index(&self, slack: Slack) -> bool {
        self.table.is_rebuilding() || self.table.index_capacity() > 2 * slack.slots_for(self.table.len())
    }
}

impl<K, V, O: Order> Store<'_, K, V, O> {
    /// Takes one step. The store must be settled, and nobody may be going through its slots.
    #[cold]
    pub fn compact(&mut self, slack: Slack) {
        for _ in 0..STEP {
            if !self.contents.has_spare_slots(slack) {
                break;
            }
            if let Some(moved) = self.contents.table.shorten() {
                self.contents.deadlines.relocate(moved);
                self.metadata.relocate(moved, self.contents.deadlines.of(moved.to));
            }
        }
        if self.contents.has_spare_slots(slack) {
            // An allocator may copy a column to shrink it, so that is done once, when it is short.
            return;
        }
        let extent = self.contents.table.extent();
        self.contents.table.shrink_columns();
        self.contents.deadlines.truncate(extent);
        self.metadata.truncate(extent);
        if self.contents.needs_new_index(slack) {
            self.contents.table.rebuild_index();
        }
    }
}
