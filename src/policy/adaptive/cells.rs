//! One 8-byte cell for each slot, which holds the entry's features and its exact count.

use std::collections::BTreeMap;

use super::features::{Class, Features};
use crate::cpu::{CacheLine, flatten, flatten_mut, prefetch};
use crate::slots::{BitSet, Move, Slot, get_or_grow, truncate};

pub const CELLS_PER_LINE: usize = 8;
const COUNT_SHIFT: u32 = u8::BITS;
/// Half of what a cell can count. That much is carried when it overflows.
const CARRIED: u32 = 1 << (u32::BITS - COUNT_SHIFT - 1);

/// All zeros while the slot is vacant.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
#[repr(C, align(8))]
pub struct Cell {
    pub last_use: u32,
    pub count_and_class: u32,
}

impl Cell {
    #[inline(always)]
    pub fn new(class: Class, now: u32) -> Self {
        Self::with_count(1, class, now)
    }

    #[inline(always)]
    fn with_count(count: u32, class: Class, now: u32) -> Self {
        Self { count_and_class: count << COUNT_SHIFT | u32::from(class.0), last_use: now }
    }

    #[inline(always)]
    pub fn features(self, now: u32) -> Features {
        Features { class: Class(self.count_and_class as u8), age: now.wrapping_sub(self.last_use) }
    }

    /// After one more use. `None` if the count would not fit, or would be `unless_count`.
    #[inline(always)]
    pub fn used(self, class: Class, now: u32, unless_count: u32) -> Option<Self> {
        let count = (self.count_and_class | u32::from(u8::MAX)).wrapping_add(1);
        (count != 0 && count != unless_count << COUNT_SHIFT)
            .then_some(Self { count_and_class: count | u32::from(class.0), last_use: now })
    }

    /// Less what has been carried.
    #[inline(always)]
    pub fn count(self) -> u32 {
        self.count_and_class >> COUNT_SHIFT
    }

    #[inline(always)]
    fn may_have_carried(self) -> bool {
        self.count() >= CARRIED
    }

    #[inline]
    pub fn is_vacant(self) -> bool {
        self.count_and_class == 0
    }
}

/// The cells on one cache line.
pub type Line = CacheLine<Cell>;

fn is_vacant(line: &Line) -> bool {
    line.0.iter().all(|cell| cell.is_vacant())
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
        flatten(&self.lines).get(slot.index()).copied().unwrap_or_default()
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

    #[cfg(feature = "serde")]
    pub fn insert_with_count(&mut self, slot: Slot, class: Class, last_use: u32, count: u64) {
        let held = count.min((u32::MAX >> COUNT_SHIFT).into());
        self.insert(slot, Cell::with_count(held as u32, class, last_use));
        self.carries.extend((count > held).then(|| (slot, count - held)));
    }

    /// Counts a use.
    #[inline(always)]
    pub fn touch(&mut self, slot: Slot, class: Class, now: u32) {
        let cell = self.get_mut(slot);
        match cell.used(class, now, 0) {
            Some(used) => *cell = used,
            None => {
                *cell = Cell::with_count(CARRIED, class, now);
                let carried = self.carries.entry(slot).or_default();
                *carried = carried.saturating_add(CARRIED.into());
            }
        }
    }

    #[inline(always)]
    fn get_mut(&mut self, slot: Slot) -> &mut Cell {
        &mut self.all_mut()[slot.index()]
    }

    #[inline(always)]
    pub fn all_mut(&mut self) -> &mut [Cell] {
        flatten_mut(&mut self.lines)
    }

    /// Puts a new entry in the place of another.
    #[inline(always)]
    pub fn replace(&mut self, slot: Slot, cell: Cell) -> Cell {
        let old = std::mem::replace(self.get_mut(slot), cell);
        if old.may_have_carried() {
            self.forget(slot);
        }
        old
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
        if cells[place ^ 1].is_vacant() || cell.may_have_carried() {
            self.forget(slot);
        }
        cell
    }

    #[inline]
    pub fn count(&self, slot: Slot) -> u64 {
        let cell = self.get(slot);
        let carried = cell.may_have_carried().then(|| self.carries.get(&slot)).flatten();
        carried.unwrap_or(&0).saturating_add(cell.count().into())
    }

    /// Of an entry that has been used once since its cell had this `count_and_class`.
    #[inline(always)]
    pub fn count_after_use(&self, slot: Slot, count_and_class: u32) -> u64 {
        let before = Cell { count_and_class, last_use: 0 };
        if before.may_have_carried() { self.count(slot) } else { u64::from(before.count()) + 1 }
    }

    /// The occupied slots, ascending.
    pub fn slots(&self) -> impl Iterator<Item = Slot> {
        let places = |line| (0..CELLS_PER_LINE).map(move |place| slot_at(line, place));
        self.occupied.iter().flat_map(places).filter(|&slot| !self.get(slot).is_vacant())
    }

    pub fn validate(&self) {
        let occupied = (0..self.lines.len()).filter(|&line| !is_vacant(&self.lines[line]));
        assert!(occupied.eq(self.occupied.iter()), "the wrong lines are listed as occupied");
        assert!(self.carries.keys().all(|&slot| !self.get(slot).is_vacant()), "a count outlived its entry");
    }

    #[inline(never)]
    fn list_line(&mut self, line: usize) {
        self.occupied.insert(line);
    }

    /// Forgets what is kept outside the cell of an entry that has left.
    #[cold]
    fn forget(&mut self, slot: Slot) {
        self.carries.remove(&slot);
        let (line, _) = locate(slot);
        if is_vacant(&self.lines[line]) {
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
            cells.touch(slot, Class::FINAL_COUNT, 0);
            assert_eq!(cells.count(slot), count);
            cells.validate();
        }
        cells.remove(slot);
        cells.insert(slot, Cell::new(Class::NEW, 0));
        assert_eq!(cells.count(slot), 1);
    }
}
