//! A binary heap of slots that knows where each slot is, so that any can be moved or removed.

use super::column::{get_or_grow, truncate};
use super::slot::{Move, Slot};

const ABSENT: u32 = u32::MAX;

/// Slots by key, least first. It holds each slot once at most.
pub struct Heap<T> {
    nodes: Vec<(T, Slot)>,
    positions: Vec<u32>,
}

impl<T> Default for Heap<T> {
    fn default() -> Self {
        Self { nodes: Vec::new(), positions: Vec::new() }
    }
}

impl<T: Ord + Copy> Heap<T> {
    #[inline]
    pub fn least(&self) -> Option<(T, Slot)> {
        self.nodes.first().copied()
    }

    pub fn second_least(&self) -> Option<(T, Slot)> {
        self.nodes.iter().skip(1).take(2).min().copied()
    }

    /// # Panics
    /// If the slot is absent.
    pub fn key(&self, slot: Slot) -> T {
        self.nodes[self.positions[slot.index()] as usize].0
    }

    /// Adds the slot, or changes its key.
    pub fn set(&mut self, slot: Slot, key: T) {
        let position = self.position(slot).unwrap_or_else(|| {
            let end = self.nodes.len();
            get_or_grow(&mut self.positions, slot, || ABSENT);
            get_or_grow(&mut self.nodes, Slot::at(end), || (key, slot));
            end
        });
        self.sift(position, (key, slot));
    }

    /// Does nothing if the slot is absent.
    #[inline]
    pub fn remove(&mut self, slot: Slot) {
        if let Some(position) = self.position(slot) {
            self.positions[slot.index()] = ABSENT;
            if let Some(last) = self.nodes.pop().filter(|last| last.1 != slot) {
                self.sift(position, last);
            }
        }
    }

    pub fn relocate(&mut self, moved: Move) {
        moved.apply(&mut self.positions, ABSENT);
        self.nodes[self.positions[moved.to.index()] as usize].1 = moved.to;
    }

    pub fn truncate(&mut self, extent: usize) {
        truncate(&mut self.positions, extent);
        truncate(&mut self.nodes, extent);
    }

    /// Every slot with its key, in no order.
    pub fn iter(&self) -> impl Iterator<Item = (T, Slot)> {
        self.nodes.iter().copied()
    }

    pub fn validate(&self) {
        assert_eq!(self.positions.iter().filter(|&&at| at != ABSENT).count(), self.nodes.len());
        for (position, &(key, slot)) in self.nodes.iter().enumerate() {
            assert_eq!(self.position(slot), Some(position), "a heap position is wrong");
            assert!(self.nodes[position.saturating_sub(1) / 2].0 <= key, "the heap is out of order");
        }
    }

    #[inline]
    fn position(&self, slot: Slot) -> Option<usize> {
        self.positions.get(slot.index()).filter(|&&at| at != ABSENT).map(|&at| at as usize)
    }

    /// Moves the hole at `hole` to where `node` belongs, and fills it.
    fn sift(&mut self, mut hole: usize, node: (T, Slot)) {
        while hole > 0 && node.0 < self.nodes[(hole - 1) / 2].0 {
            self.fill(hole, self.nodes[(hole - 1) / 2]);
            hole = (hole - 1) / 2;
        }
        loop {
            let children = 2 * hole + 1..self.nodes.len().min(2 * hole + 3);
            match children.min_by_key(|&child| self.nodes[child].0) {
                Some(child) if self.nodes[child].0 < node.0 => {
                    self.fill(hole, self.nodes[child]);
                    hole = child;
                }
                _ => return self.fill(hole, node),
            }
        }
    }

    fn fill(&mut self, position: usize, node: (T, Slot)) {
        self.nodes[position] = node;
        self.positions[node.1.index()] = position as u32;
    }
}
