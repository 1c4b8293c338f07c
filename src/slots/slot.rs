//! Slot numbers.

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
