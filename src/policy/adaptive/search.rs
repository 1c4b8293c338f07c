//! Finds a victim without keeping the entries in order. It has the lowest hit density of three candidates:
//!
//! - the best that a hand has seen as it sweeps the cells, which finds what has long been idle;
//! - the oldest new key that has not been used again, since those often lose their density early;
//! - the latest *spent* entry: one whose last use left it with a victim's density.
//!
//! Every slot held here is only a hint. Its cell is rated again before it is used, so an entry may be
//! used, leave or move without notice.

use super::cells::{CELLS_PER_LINE, Cell, Cells, Line, slot_at};
use super::cost_offset::CostOffsets;
use super::features::Class;
use super::forecast::{Forecast, HitDensity};
use crate::cpu::prefetch;
use crate::slots::{Slot, free_later};

/// How many lines the hand sweeps to replace its candidate.
const LINES_PER_SWEEP: usize = 2;
/// Weights spread densities widely, so the worst entry is worth a longer look.
const WEIGHED_LINES_PER_SWEEP: usize = 3;
/// While its candidate stays, the hand sweeps a line once in this many inserts.
const IDLE_SWEEP_PERIOD: u32 = 4;
/// The most new keys that one search passes over.
const MAX_SKIPPED: usize = 8;
/// New keys are queued for a shard's length divided by this, or up to twice that.
const QUEUED_SHARE: usize = 4;
const MAX_SPENT: u8 = 16;

/// A density, above bits that put the older entry first among equals, above a place in a line.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Rating(u32);

impl Rating {
    /// The one place where an entry is judged.
    #[inline(always)]
    fn of(cell: Cell, offset: i16, now: u32, forecast: &Forecast) -> Self {
        let features = cell.features(now);
        Self(
            u32::from(forecast.density(features).shifted(offset).0) << 16
                | (features.fine_age() ^ 0xFFF) << 4,
        )
    }
}

#[derive(Clone, Copy)]
pub struct Candidate {
    pub slot: Slot,
    rating: Rating,
}

impl Candidate {
    pub const NONE: Self = Self { slot: Slot(u32::MAX), rating: Rating(u32::MAX) };

    #[inline(always)]
    pub fn density(self) -> HitDensity {
        HitDensity((self.rating.0 >> 16) as u16)
    }

    #[inline(always)]
    pub fn is_entry(self) -> bool {
        self.density() < HitDensity::VACANT
    }

    #[inline(always)]
    fn or_better(self, other: Self) -> Self {
        if other.rating < self.rating { other } else { self }
    }
}

/// A shard's entries at one moment.
#[derive(Clone, Copy)]
pub struct View<'a> {
    pub cells: &'a Cells,
    pub forecast: &'a Forecast,
    pub offsets: Option<&'a CostOffsets>,
    pub now: u32,
}

impl View<'_> {
    #[inline(always)]
    pub fn rate(self, slot: Slot) -> Candidate {
        let offset = if let Some(offsets) = self.offsets { offsets.get(slot).offset } else { 0 };
        Candidate { slot, rating: Rating::of(self.cells.get(slot), offset, self.now, self.forecast) }
    }

    /// Without a branch, so that several cells are rated at once.
    #[inline(always)]
    fn least_in(self, index: usize, line: &Line) -> Candidate {
        let least = match self.offsets.and_then(|offsets| offsets.lines().get(index)) {
            None => self.least_rating(line, |_| 0),
            Some(offsets) => self.least_rating(line, |place| offsets[place].offset),
        };
        Candidate { slot: slot_at(index, least as usize % CELLS_PER_LINE), rating: Rating(least) }
    }

    #[inline(always)]
    fn least_rating(self, line: &Line, offset: impl Fn(usize) -> i16) -> u32 {
        // Not a fold, which is left out of line.
        let mut least = u32::MAX;
        for (place, &cell) in line.0.iter().enumerate() {
            least = least.min(Rating::of(cell, offset(place), self.now, self.forecast).0 | place as u32);
        }
        least
    }
}

/// The part of the search that most inserts change.
pub struct Cursors {
    swept: Candidate,
    /// The line that the hand comes to next.
    hand: u32,
    /// The time of the oldest insert that may still be a candidate.
    oldest_new_time: u32,
    spent_top: u8,
    spent_len: u8,
}

impl Cursors {
    pub const START: Self =
        Self { swept: Candidate::NONE, hand: 0, oldest_new_time: 0, spent_top: 0, spent_len: 0 };

    /// An entry needs a lower density than this to beat the hand's candidate.
    #[inline]
    pub fn swept_density(&self) -> HitDensity {
        self.swept.density()
    }

    #[inline(always)]
    pub fn search(&mut self, hints: &Hints, view: View<'_>) -> Candidate {
        let mut least = self.sweep(view).or_better(self.oldest_new(hints, view));
        while self.spent_len > 0 {
            let spent = view.rate(hints.spent[usize::from(self.spent_top % MAX_SPENT)]);
            if spent.density() < self.swept.density() {
                least = least.or_better(spent);
                break;
            }
            self.pop_spent();
        }
        least
    }

    #[inline(always)]
    pub fn forget(&mut self, slot: Slot, hints: &Hints) {
        if slot == self.swept.slot {
            self.swept = Candidate::NONE;
        }
        if self.spent_len > 0 && slot == hints.spent[usize::from(self.spent_top % MAX_SPENT)] {
            self.pop_spent();
        }
    }

    /// A full stack loses its bottom, which the hand finds later.
    #[inline]
    pub fn push_spent(&mut self, slot: Slot, hints: &mut Hints) {
        self.spent_top = self.spent_top.wrapping_add(1);
        self.spent_len = (self.spent_len + 1).min(MAX_SPENT);
        hints.spent[usize::from(self.spent_top % MAX_SPENT)] = slot;
    }

    #[inline]
    fn pop_spent(&mut self) {
        self.spent_top = self.spent_top.wrapping_sub(1);
        self.spent_len -= 1;
    }

    #[inline(always)]
    fn sweep(&mut self, view: View<'_>) -> Candidate {
        let mut least = Candidate::NONE;
        let mut lines = if view.offsets.is_some() { WEIGHED_LINES_PER_SWEEP } else { LINES_PER_SWEEP };
        if self.swept.is_entry() {
            least = view.rate(self.swept.slot);
            if least.density() <= self.swept.density() {
                lines = usize::from(view.now % IDLE_SWEEP_PERIOD == 0);
            }
        }
        for _ in 0..lines {
            least = least.or_better(self.sweep_line(view));
        }
        self.swept = least;
        least
    }

    #[inline(always)]
    fn sweep_line(&mut self, view: View<'_>) -> Candidate {
        let (lines, index) = (view.cells.lines(), self.hand as usize);
        let Some(line) = lines.get(index) else { return self.skip_vacancies(view) };
        let least = view.least_in(index, line);
        if !least.is_entry() {
            return self.skip_vacancies(view);
        }
        self.hand = if index + 1 < lines.len() { self.hand + 1 } else { 0 };
        lines.get(index + LINES_PER_SWEEP).into_iter().for_each(prefetch);
        least
    }

    #[cold]
    fn skip_vacancies(&mut self, view: View<'_>) -> Candidate {
        let Some(index) = view.cells.next_occupied(self.hand as usize) else { return Candidate::NONE };
        self.hand = index as u32 + 1;
        view.least_in(index, &view.cells.lines()[index])
    }

    #[inline(always)]
    fn oldest_new(&mut self, hints: &Hints, view: View<'_>) -> Candidate {
        let window = view.forecast.new_key_window.min(hints.inserted.len() as u32);
        // How many of the latest inserts are still in the queue.
        let mut queued = view.now.wrapping_sub(self.oldest_new_time).min(window);
        let mut found = Candidate::NONE;
        for _ in 0..MAX_SKIPPED {
            let Some(age) = queued.checked_sub(1) else { break };
            let time = view.now.wrapping_sub(age);
            let slot = hints.inserted[hints.place_of(time)];
            if view.cells.get(slot) == Cell::new(Class::NEW, time) {
                found = view.rate(slot);
                break;
            }
            queued = age;
        }
        self.oldest_new_time = view.now.wrapping_sub(queued);
        found
    }
}

/// The slots that the [`Cursors`] point into.
#[repr(C)]
pub struct Hints {
    /// A stack in a ring.
    spent: [Slot; MAX_SPENT as usize],
    /// The slots of the latest inserts, in a ring indexed by time. Its length is a power of two, or 0.
    inserted: Box<[Slot]>,
}

impl Drop for Hints {
    fn drop(&mut self) {
        free_later(std::mem::take(&mut self.inserted).into_vec());
    }
}

impl Hints {
    /// The hand is soon enough for new keys that are older than these.
    pub fn new(shard_len: usize) -> Self {
        let len = if shard_len == 0 { 0 } else { (shard_len / QUEUED_SHARE).next_power_of_two() };
        Self { spent: [Slot(0); MAX_SPENT as usize], inserted: vec![0; len].into_iter().map(Slot).collect() }
    }

    #[inline(always)]
    pub fn record_insert(&mut self, slot: Slot, now: u32) {
        if let Some(place) = self.inserted.get_mut(self.place_of(now)) {
            *place = slot;
        }
    }

    #[inline(always)]
    fn place_of(&self, time: u32) -> usize {
        time as usize & self.inserted.len().wrapping_sub(1)
    }
}
