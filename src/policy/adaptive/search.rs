//! Finds a victim without keeping the entries in order. It has the lowest hit density of three candidates:
//!
//! - the best that a hand has seen as it sweeps the cells, which finds what has long been idle;
//! - the oldest new key that has not been used again, since those often lose their density early;
//! - the latest *spent* entry: one whose last use left it with a victim's density.
//!
//! Every slot held here is only a hint. Its cell is rated again before it is used, so an entry may be
//! used, leave or move without notice.

use super::cells::{Cells, Line, slot_at};
use super::cost_offset::CostOffsets;
use super::features::Class;
use super::forecast::{Forecast, HitDensity};
use super::rating::Rating;
use crate::cpu::prefetch;
use crate::slots::{Slot, free_later};

/// How many lines the hand sweeps to replace its candidate.
const LINES_PER_SWEEP: usize = 2;
/// Weights spread densities widely, so the worst entry is worth a longer look.
const WEIGHED_LINES_PER_SWEEP: usize = 3;
/// While its candidate stays, the hand sweeps a line once in this many searches.
const IDLE_SWEEP_PERIOD: u8 = 4;
/// The most new keys that one search passes over.
const MAX_SKIPPED: u32 = 8;
/// New keys are queued for a shard's length divided by this, or up to twice that.
const QUEUED_SHARE: usize = 4;
/// Beyond this many, the share falls as far as the next, to save memory.
const MAX_QUEUED: usize = 2048;
const LEAST_QUEUED_SHARE: usize = 16;
const MAX_SPENT: u8 = 16;

#[derive(Clone, Copy)]
pub struct Candidate {
    pub slot: Slot,
    rating: Rating,
}

impl Candidate {
    pub const NONE: Self = Self { slot: Slot(u32::MAX), rating: Rating::NONE };

    #[inline(always)]
    pub fn density(self) -> HitDensity {
        self.rating.density()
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

    #[inline(always)]
    fn least_in(self, index: usize, line: &Line) -> Candidate {
        let offsets = self.offsets.and_then(|offsets| offsets.lines().get(index));
        let rating = Rating::least_in(line, offsets, self.now, self.forecast);
        Candidate { slot: slot_at(index, rating.place()), rating }
    }
}

/// The part of the search that most inserts change.
pub struct Cursors {
    swept: Candidate,
    /// The line that the hand comes to next.
    hand: u32,
    /// The places in the queue of new keys. They count up and wrap.
    oldest_new: u32,
    next_new: u32,
    searches: u8,
    spent_top: u8,
    spent_len: u8,
}

impl Cursors {
    pub const START: Self = Self {
        swept: Candidate::NONE,
        hand: 0,
        oldest_new: 0,
        next_new: 0,
        searches: 0,
        spent_top: 0,
        spent_len: 0,
    };

    /// An entry needs a lower density than this to beat the hand's candidate.
    #[inline]
    pub fn swept_density(&self) -> HitDensity {
        self.swept.density()
    }

    #[inline(always)]
    pub fn search(&mut self, hints: &Hints, view: View<'_>) -> Candidate {
        self.searches = self.searches.wrapping_add(1);
        let new = self.oldest_new(hints, view);
        // The hand's candidate is rated again only when it matters, and now and then.
        let is_sweeping = view.offsets.is_some()
            || !self.swept.is_entry()
            || self.swept.rating <= new.rating
            || self.searches % IDLE_SWEEP_PERIOD == 0;
        let mut least = if is_sweeping { self.sweep(view).or_better(new) } else { new };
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
        if hints.new_keys.get(hints.place_of(self.oldest_new)).is_some_and(|oldest| oldest.slot() == slot) {
            self.oldest_new = self.oldest_new.wrapping_add((self.oldest_new != self.next_new).into());
        }
        if self.spent_len > 0 && slot == hints.spent[usize::from(self.spent_top % MAX_SPENT)] {
            self.pop_spent();
        }
    }

    #[inline(always)]
    pub fn push_new(&mut self, slot: Slot, now: u32, hints: &mut Hints) {
        if let Some(place) = hints.new_keys.get_mut(hints.place_of(self.next_new)) {
            *place = NewKey::new(slot, now);
        }
        self.next_new = self.next_new.wrapping_add(1);
        self.oldest_new = self.oldest_new.wrapping_add(
            (self.next_new.wrapping_sub(self.oldest_new) as usize > hints.new_keys.len()).into(),
        );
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
                lines = usize::from(self.searches % IDLE_SWEEP_PERIOD == 0);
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
        for _ in 0..MAX_SKIPPED {
            let Some(&queued) = hints
                .new_keys
                .get(hints.place_of(self.oldest_new))
                .filter(|_| self.oldest_new != self.next_new)
            else {
                break;
            };
            let features = view.cells.get(queued.slot()).features(view.now);
            if features.class == Class::NEW
                && features.age < view.forecast.new_key_window
                && queued == NewKey::new(queued.slot(), view.now.wrapping_sub(features.age))
            {
                return view.rate(queued.slot());
            }
            self.oldest_new = self.oldest_new.wrapping_add(1);
        }
        Candidate::NONE
    }
}

/// A slot above the lowest bits of a time, which mostly tell it from a later key in the same slot. The highest
/// slots do not fit, and are left to the hand.
#[derive(Clone, Copy, PartialEq, Eq)]
struct NewKey(u32);

impl NewKey {
    const TIME_BITS: u32 = 5;

    #[inline(always)]
    fn new(slot: Slot, time: u32) -> Self {
        Self((slot.0 << Self::TIME_BITS) | (time % (1 << Self::TIME_BITS)))
    }

    #[inline(always)]
    fn slot(self) -> Slot {
        Slot(self.0 >> Self::TIME_BITS)
    }
}

/// The slots that the [`Cursors`] point into.
#[repr(C)]
pub struct Hints {
    /// A stack in a ring.
    spent: [Slot; MAX_SPENT as usize],
    /// The latest new keys, in a ring. Its length is a power of two, or 0.
    new_keys: Box<[NewKey]>,
}

impl Drop for Hints {
    fn drop(&mut self) {
        free_later(std::mem::take(&mut self.new_keys).into_vec());
    }
}

impl Hints {
    /// The hand is soon enough for new keys that are older than these.
    pub fn new(shard_len: usize) -> Self {
        let len = if shard_len == 0 {
            0
        } else {
            (shard_len / QUEUED_SHARE)
                .next_power_of_two()
                .min(MAX_QUEUED.max((shard_len / LEAST_QUEUED_SHARE).next_power_of_two()))
        };
        Self {
            spent: [Slot(0); MAX_SPENT as usize],
            new_keys: vec![0; len].into_iter().map(NewKey).collect(),
        }
    }

    #[inline(always)]
    fn place_of(&self, position: u32) -> usize {
        position as usize & self.new_keys.len().wrapping_sub(1)
    }
}
