//! Doubly linked lists threaded through one array of nodes.

use std::ops::{Index, IndexMut};

use super::column::{get_or_grow, truncate};
use super::slot::{Move, Slot};
use crate::cpu::prefetch;

/// The two ends of a list. Its links live in [`Nodes`].
#[derive(Clone, Copy)]
pub struct List {
    front: Slot,
    back: Slot,
}

impl Default for List {
    fn default() -> Self {
        Self { front: Slot::NONE, back: Slot::NONE }
    }
}

impl List {
    #[inline]
    pub fn front(&self) -> Option<Slot> {
        self.front.get()
    }

    #[inline]
    pub fn back(&self) -> Option<Slot> {
        self.back.get()
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.front == Slot::NONE
    }

    /// Whether the list has one node at most.
    #[inline]
    pub fn is_single(&self) -> bool {
        self.front == self.back
    }
}

#[derive(Clone, Copy)]
struct Node<T> {
    previous: Slot,
    next: Slot,
    data: T,
}

/// A `T` and a pair of links for each slot. A slot is in one list at most.
pub struct Nodes<T>(Vec<Node<T>>);

impl<T> Default for Nodes<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T: Copy> Nodes<T> {
    /// Gives a slot that is in no list its data.
    #[inline(always)]
    pub fn set(&mut self, slot: Slot, data: T) {
        get_or_grow(&mut self.0, slot, || Node { previous: Slot::NONE, next: Slot::NONE, data }).data = data;
    }

    /// The number of slots that have ever been set.
    pub fn extent(&self) -> usize {
        self.0.len()
    }

    #[inline(always)]
    pub fn prefetch(&self, slot: Slot) {
        self.0.get(slot.index()).into_iter().for_each(prefetch);
    }

    #[inline]
    pub fn next(&self, slot: Slot) -> Option<Slot> {
        self.0[slot.index()].next.get()
    }

    #[inline]
    pub fn previous(&self, slot: Slot) -> Option<Slot> {
        self.0[slot.index()].previous.get()
    }

    #[inline(always)]
    pub fn push_back(&mut self, list: &mut List, slot: Slot) {
        self.link(list, list.back, slot, Slot::NONE);
    }

    /// Links `slot` behind `anchor`, or at the front if there is none.
    #[inline]
    pub fn insert_after(&mut self, list: &mut List, anchor: Option<Slot>, slot: Slot) {
        match anchor {
            Some(anchor) => self.link(list, anchor, slot, self.0[anchor.index()].next),
            None => self.link(list, Slot::NONE, slot, list.front),
        }
    }

    #[inline(always)]
    pub fn unlink(&mut self, list: &mut List, slot: Slot) {
        let Node { previous, next, .. } = self.0[slot.index()];
        *self.link_out_of(list, previous) = next;
        *self.link_back_from(list, next) = previous;
    }

    /// The entry keeps its data and its place in `list`.
    pub fn relocate(&mut self, list: &mut List, Move { from, to }: Move) {
        let Node { previous, next, data } = self.0[from.index()];
        self.set(to, data);
        self.link(list, previous, to, next);
    }

    pub fn truncate(&mut self, extent: usize) {
        truncate(&mut self.0, extent);
    }

    /// The slots of `list`, front to back.
    pub fn iter(&self, list: &List) -> impl Iterator<Item = Slot> + use<'_, T> {
        std::iter::successors(list.front(), |&slot| self.next(slot))
    }

    pub fn iter_back(&self, list: &List) -> impl Iterator<Item = Slot> + use<'_, T> {
        std::iter::successors(list.back(), |&slot| self.previous(slot))
    }

    /// Checks that the links of `list` agree in both directions, and returns its length.
    pub fn validate(&self, list: &List) -> usize {
        let (mut len, mut previous) = (0, None);
        for slot in self.iter(list) {
            assert_eq!(self.previous(slot), previous, "a backward link is wrong");
            previous = Some(slot);
            len += 1;
        }
        assert_eq!(list.back(), previous, "a list ends before its last node");
        len
    }

    #[inline(always)]
    fn link(&mut self, list: &mut List, previous: Slot, slot: Slot, next: Slot) {
        let node = &mut self.0[slot.index()];
        (node.previous, node.next) = (previous, next);
        *self.link_out_of(list, previous) = slot;
        *self.link_back_from(list, next) = slot;
    }

    // `Slot::NONE` is out of bounds, so in these two the bounds check also finds the list's end.
    #[inline(always)]
    fn link_out_of<'a>(&'a mut self, list: &'a mut List, slot: Slot) -> &'a mut Slot {
        self.0.get_mut(slot.index()).map_or(&mut list.front, |node| &mut node.next)
    }

    #[inline(always)]
    fn link_back_from<'a>(&'a mut self, list: &'a mut List, slot: Slot) -> &'a mut Slot {
        self.0.get_mut(slot.index()).map_or(&mut list.back, |node| &mut node.previous)
    }
}

impl<T> Index<Slot> for Nodes<T> {
    type Output = T;

    #[inline]
    fn index(&self, slot: Slot) -> &T {
        &self.0[slot.index()].data
    }
}

impl<T> IndexMut<Slot> for Nodes<T> {
    #[inline]
    fn index_mut(&mut self, slot: Slot) -> &mut T {
        &mut self.0[slot.index()].data
    }
}
