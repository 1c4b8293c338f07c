//! Finds the entries that have expired, without ordering them.
//!
//! Slots are grouped in blocks, and a tree holds a time for each before which nothing in it expires.
//! Entries that leave or are renewed change nothing here, and nor does a new one that outlives its
//! neighbours. A block's time is put right when it comes.

use std::ops::Range;

use crate::clock::{NEVER, Nanos};
use crate::slots::{Slot, get_or_grow, truncate};

const BLOCK: usize = 16;
const FAN_OUT: usize = 8;

pub struct ExpiryTree {
    earliest: Nanos,
    /// The blocks' times, then the least of each `FAN_OUT` of those, and so on up to `FAN_OUT` at most.
    levels: Vec<Vec<Nanos>>,
}

impl Default for ExpiryTree {
    fn default() -> Self {
        Self { earliest: NEVER, levels: Vec::new() }
    }
}

impl ExpiryTree {
    /// No entry expires before this.
    #[inline]
    pub fn earliest(&self) -> Nanos {
        self.earliest
    }

    #[inline]
    pub fn schedule(&mut self, slot: Slot, deadline: Nanos) {
        if deadline < self.time_of(slot) {
            self.set_block(slot.index() / BLOCK, deadline);
        }
    }

    /// The entry does not expire before this.
    #[inline]
    pub fn time_of(&self, slot: Slot) -> Nanos {
        self.levels.first().and_then(|blocks| blocks.get(slot.index() / BLOCK)).copied().unwrap_or(NEVER)
    }

    /// The slot indices of the block with the earliest time.
    pub fn earliest_block(&self) -> Range<usize> {
        let block = self.levels.iter().rev().fold(0, |parent, level| {
            let place = children(level, parent).iter().position(|&time| time == self.earliest);
            parent * FAN_OUT + place.expect("a time is the least of its children")
        });
        block * BLOCK..(block + 1) * BLOCK
    }

    /// `deadline` is the earliest in the block that has these slot indices.
    pub fn reschedule(&mut self, block: Range<usize>, deadline: Nanos) {
        self.set_block(block.start / BLOCK, deadline);
    }

    /// Forgets the blocks that lie wholly at `extent` or beyond.
    pub fn truncate(&mut self, extent: usize) {
        let mut len = extent.div_ceil(BLOCK).max(1);
        for height in 0..self.levels.len() {
            truncate(&mut self.levels[height], len);
            if self.levels[height].len() <= FAN_OUT {
                self.levels.truncate(height + 1);
                break;
            }
            len = len.div_ceil(FAN_OUT);
        }
        if let Some(blocks) = self.levels.first() {
            self.set_block(blocks.len() - 1, blocks[blocks.len() - 1]);
        }
    }

    fn set_block(&mut self, mut node: usize, mut time: Nanos) {
        for height in 0.. {
            if height == self.levels.len() {
                // The old root becomes the first child of the new one.
                self.levels.push(vec![self.earliest]);
            }
            let level = &mut self.levels[height];
            *get_or_grow(level, Slot::at(node), || NEVER) = time;
            node /= FAN_OUT;
            time = children(level, node).iter().copied().fold(NEVER, Nanos::min);
            if level.len() <= FAN_OUT && height + 1 == self.levels.len() {
                break;
            }
        }
        self.earliest = time;
    }

    pub fn validate(&self) {
        let root = vec![self.earliest];
        for (level, parents) in self.levels.iter().zip(self.levels.iter().skip(1).chain([&root])) {
            let least = level.chunks(FAN_OUT).map(|times| times.iter().copied().fold(NEVER, Nanos::min));
            assert!(least.eq(parents.iter().copied()), "a time is not the least of its children");
        }
    }
}

fn children(level: &[Nanos], parent: usize) -> &[Nanos] {
    &level[parent * FAN_OUT..level.len().min((parent + 1) * FAN_OUT)]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn blocks_come_in_order_of_time_however_the_tree_grew() {
        for blocks in [[0, 9, 70, 5000], [5000, 70, 9, 0], [9, 5000, 0, 70]] {
            let mut expiry_tree = ExpiryTree::default();
            for (block, time) in blocks.into_iter().zip([30, 10, 40, 20]) {
                expiry_tree.schedule(Slot::at(block * BLOCK + 3), time);
                expiry_tree.schedule(Slot::at(block * BLOCK), time + 1);
                expiry_tree.validate();
            }
            for (place, time) in [(1, 10), (3, 20), (0, 30), (2, 40)] {
                let block = expiry_tree.earliest_block();
                assert_eq!((expiry_tree.earliest(), block.start), (time, blocks[place] * BLOCK));
                expiry_tree.reschedule(block, NEVER);
                expiry_tree.validate();
            }
            assert_eq!(expiry_tree.earliest(), NEVER);
        }
    }
}
