//! One 8-byte cell for each slot, which holds the entry's features and its exact count.

use std::collections::BTreeMap;

use super::features::{CLASSES, Class, Features};
use crate::cpu::prefetch;
use crate::slots::{BitSet, Move, Slot, get_or_grow, truncate};

pub const CELLS_PER_LINE: usize = 8;
const COUNT_SHIFT: u32 = CLASSES.ilog2();

/// All zeros while the slot is vacant.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
#[repr(C, align(8))]
pub struct Cell {
    count_and_class: u32,
    last_use: u32,
}

impl Cell {
    #[inline]
    pub fn new(class: Class, now: u32) -> Self {
        Self { count_and_class: 1 << COUNT_SHIFT | class.bits(), last_use: now }
    }

    #[inline(always)]
    pub fn features(self, now: u32) -> Features {
        Features { class: Class::from_low_bits(self.count_and_class), age: now.wrapping_sub(self.last_use) }
    }

    /// Less what has been carried.
    #[inline(always)]
    pub fn count(self) -> u32 {
        self.count_and_class >> COUNT_SHIFT
    }

    #[inline]
    pub fn is_vacant(self) -> bool {
        self.count_and_class == 0
    }
}

/// The cells on one cache line.
#[derive(Clone, Copy, Default)]
#[repr(align(64))]
pub struct Line(pub [Cell; CELLS_PER_LINE]);

impl Line {
    fn is_vacant(&self) -> bool {
        self.0.iter().all(|cell| cell.is_vacant())
    }
}

#[derive(Default)]
#[repr(C)]
pub struct Cells {
    lines: Vec<Line>,
    /// The part of each count that has outgrown its cell.
    carries: BTreeMap<Slot, u64>,
    /// The lines that hold an entry.
    occupied: BitSet,
}

impl Cells {
    /// Vacant for a slot that has never been used.
    #[inline(always)]
    pub fn get(&self, slot: Slot) -> Cell {
        let (line, place) = locate(slot);
        self.lines.get(line).map_or_else(Cell::default, |line| line.0[place])
    }

    #[inline]
    pub fn lines(&self) -> &[Line] {
        &self.lines
    }

    #[inline]
    pub fn slot_count(&self) -> usize {
        self.lines.len() * CELLS_PER_LINE
    }

    /// The first line from `from` on, and round again, that holds an entry.
    pub fn next_occupied(&self, from: usize) -> Option<usize> {
        self.occupied.next(from).or_else(|| self.occupied.next(0))
    }

    #[inline]
    pub fn prefetch(&self, slot: Slot) {
        self.lines.get(locate(slot).0).into_iter().for_each(prefetch);
    }

    #[inline(always)]
    pub fn insert(&mut self, slot: Slot, cell: Cell) {
        let (line, place) = locate(slot);
        let cells = &mut get_or_grow(&mut self.lines, Slot(line as u32), Line::default).0;
        cells[place] = cell;
        // A neighbour proves that the line is listed, so a full shard leaves the list alone.
        if cells[place ^ 1].is_vacant() {
            self.list_line(line);
        }
    }

    /// `cell` is a new one, with a count of 1.
    #[cfg(feature = "serde")]
    pub fn insert_with_count(&mut self, slot: Slot, cell: Cell, count: u64) {
        let held = count.min((u32::MAX >> COUNT_SHIFT).into());
        let count_and_class = cell.count_and_class + ((held as u32 - 1) << COUNT_SHIFT);
        self.insert(slot, Cell { count_and_class, ..cell });
        self.carries.extend((count > held).then(|| (slot, count - held)));
    }

    /// Counts a use. Returns the cell as it was, the class that `classify` made of that, and the count.
    #[inline(always)]
    pub fn touch(
        &mut self,
        slot: Slot,
        now: u32,
        classify: impl FnOnce(Cell) -> Class,
    ) -> (Cell, Class, u64) {
        let (line, place) = locate(slot);
        let cell = &mut self.lines[line].0[place];
        let (before, class) = (*cell, classify(*cell));
        let Some(count) = (before.count_and_class | (CLASSES as u32 - 1)).checked_add(1) else {
            *cell = Cell { count_and_class: u32::MAX << COUNT_SHIFT | class.bits(), last_use: now };
            return (before, class, self.carry(slot));
        };
        *cell = Cell { count_and_class: count | class.bits(), last_use: now };
        (before, class, (count >> COUNT_SHIFT).into())
    }

    pub fn relocate(&mut self, Move { from, to }: Move) {
        if let Some(carried) = self.carries.remove(&from) {
            self.carries.insert(to, carried);
        }
        let cell = self.remove(from);
        self.insert(to, cell);
    }

    pub fn truncate(&mut self, extent: usize) {
        truncate(&mut self.lines, extent.div_ceil(CELLS_PER_LINE));
        self.occupied.truncate(self.lines.len());
    }

    #[inline(always)]
    pub fn remove(&mut self, slot: Slot) -> Cell {
        let (line, place) = locate(slot);
        let cells = &mut self.lines[line].0;
        let cell = std::mem::take(&mut cells[place]);
        if cells[place ^ 1].is_vacant() || !self.carries.is_empty() {
            self.forget(slot);
        }
        cell
    }

    pub fn count(&self, slot: Slot) -> u64 {
        let carried = self.carries.get(&slot).copied().unwrap_or(0);
        carried.saturating_add(self.get(slot).count().into())
    }

    /// The occupied slots, ascending.
    pub fn slots(&self) -> impl Iterator<Item = Slot> {
        let places = |line| (0..CELLS_PER_LINE).map(move |place| slot_at(line, place));
        self.occupied.iter().flat_map(places).filter(|&slot| !self.get(slot).is_vacant())
    }

    pub fn validate(&self) {
        let occupied = (0..self.lines.len()).filter(|&line| !self.lines[line].is_vacant());
        assert!(occupied.eq(self.occupied.iter()), "the wrong lines are listed as occupied");
        assert!(self.carries.keys().all(|&slot| !self.get(slot).is_vacant()), "a count outlived its entry");
    }

    #[inline(never)]
    fn list_line(&mut self, line: usize) {
        self.occupied.insert(line);
    }

    #[cold]
    fn carry(&mut self, slot: Slot) -> u64 {
        let carried = self.carries.entry(slot).or_default();
        *carried = carried.saturating_add(1);
        self.count(slot)
    }

    /// Forgets what is kept outside the cell of an entry that has left.
    #[cold]
    fn forget(&mut self, slot: Slot) {
        self.carries.remove(&slot);
        let (line, _) = locate(slot);
        if self.lines[line].is_vacant() {
            self.occupied.remove(line);
        }
    }
}

#[inline(always)]
pub fn locate(slot: Slot) -> (usize, usize) {
    (slot.index() / CELLS_PER_LINE, slot.index() % CELLS_PER_LINE)
}

#[inline(always)]
pub fn slot_at(line: usize, place: usize) -> Slot {
    Slot((line * CELLS_PER_LINE + place) as u32)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_count_that_outgrows_its_cell_stays_exact_and_leaves_with_its_entry() {
        let (mut cells, slot) = (Cells::default(), Slot(3));
        cells.insert(slot, Cell { count_and_class: u32::MAX, last_use: 0 });
        for count in (1 << (u32::BITS - COUNT_SHIFT)..).take(3) {
            assert_eq!(cells.touch(slot, 0, |_| Class::FINAL_COUNT).2, count);
            assert_eq!(cells.count(slot), count);
            cells.validate();
        }
        cells.remove(slot);
        cells.insert(slot, Cell::new(Class::NEW, 0));
        assert_eq!(cells.count(slot), 1);
    }
}
