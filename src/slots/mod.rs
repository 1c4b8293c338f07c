//! Slot numbers, and the containers that are indexed by them.

mod hash;
mod heap;
mod list;

pub use hash::{Fingerprint, KeyHash};
pub use heap::Heap;
pub use list::{List, Nodes};

/// The place of an entry in its shard. It does not change while the entry is there.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Slot(pub u32);

impl Slot {
    /// Stands for "no slot" in links, where an `Option` would double their size.
    const NONE: Self = Self(u32::MAX);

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
    fn get(self) -> Option<Self> {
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    #[should_panic(expected = "run out of slot numbers")]
    fn slot_numbers_do_not_wrap() {
        Slot::at(Slot::LIMIT);
    }
}
