//! Slot numbers, and the containers that are indexed by them.

mod bitset;
mod deferred_free;
mod hash;
mod heap;
mod list;

pub use bitset::BitSet;
pub use deferred_free::{deferring_frees, free_later, merge_freed_blocks};
pub use hash::{Fingerprint, KeyHash};
pub use heap::Heap;
pub use list::{List, Nodes};

/// The place of an entry in its shard. It changes only when the shard is compacted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Slot(pub u32);

impl Slot {
    /// Stands for "no slot" in links, where an `Option` would double their size.
    pub const NONE: Self = Self(u32::MAX);

    /// How many slots a shard can address. The three highest numbers stand for other things.
    pub const LIMIT: usize = Self::NONE.0 as usize - 2;

    /// The slot at `index`.
    ///
    /// # Panics
    /// If the index cannot be addressed.
    #[inline]
    pub fn at(index: usize) -> Self {
        assert!(index < Self::LIMIT, "a shard has run out of slot numbers");
        Self(index as u32)
    }

    #[inline]
    pub fn index(self) -> usize {
        self.0 as usize
    }

    #[inline]
    pub fn get(self) -> Option<Self> {
        (self != Self::NONE).then_some(self)
    }
}

/// Makes `slot` a valid index of a per-slot column, and returns its cell.
#[inline(always)]
pub fn cover<T>(column: &mut Vec<T>, slot: Slot, blank: impl FnMut() -> T) -> &mut T {
    if slot.index() >= column.len() {
        lengthen(column, slot.index() + 1, blank);
    }
    &mut column[slot.index()]
}

/// Grows by an eighth: doubling would leave up to half of a full cache's memory unused.
#[inline(never)]
fn lengthen<T>(column: &mut Vec<T>, len: usize, blank: impl FnMut() -> T) {
    if len > column.capacity() {
        column.reserve_exact(len - column.len() + len / 8 + 3);
    }
    column.resize_with(len, blank);
}

/// Cuts a column to `len`, and gives its memory back once a third of that is unused.
pub fn truncate<T>(column: &mut Vec<T>, len: usize) {
    /// A longer column shrinks in place, so that the copy stays short.
    const MAX_COPIED_BYTES: usize = 1 << 19;

    column.truncate(len);
    let len = column.len();
    if column.capacity() <= len + len / 2 + 16 {
        return;
    }
    if size_of_val(column.as_slice()) > MAX_COPIED_BYTES {
        return column.shrink_to(len + len / 8);
    }
    let mut short = Vec::with_capacity(len + len / 8);
    short.append(column);
    free_later(std::mem::replace(column, short));
}

/// An entry's move from the highest slot in use to a vacant one.
#[derive(Clone, Copy)]
pub struct Move {
    pub from: Slot,
    pub to: Slot,
}

impl Move {
    /// Carries the entry's cell over, in a column whose vacant cells are all blank.
    pub fn apply<T>(self, column: &mut [T], blank: T) {
        if let Some(cell) = column.get_mut(self.from.index()) {
            column[self.to.index()] = std::mem::replace(cell, blank);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    #[should_panic(expected = "run out of slot numbers")]
    fn slot_numbers_do_not_wrap() {
        Slot::at(Slot::LIMIT);
    }
}
