//! A shard's lanes: for each thread, the only memory that its hits write.
//!
//! A lane may be used by the thread that has its number, and by the holder of the shard's mutex.

#![allow(unsafe_code)]

use std::ptr;
use std::sync::atomic::AtomicPtr;

use once_cell::race::OnceBox;

use super::lane_number;
use super::ring::Ring;
use crate::cpu::prefetch_address;
use crate::sync::Ordering::{Acquire, Relaxed, Release};
use crate::sync::{AtomicBool, AtomicU32, Branch, Hint, LANE_PAGES, LANES_PER_PAGE, NEAR_LANES, reached};

/// Aligned like `CachePadded`, whose field order is unspecified: the flags must sit by the ring's ends.
#[repr(C, align(128))]
pub struct Lane {
    /// Raised by the owner for as long as it reads the shard.
    pub reading: AtomicBool,
    /// Whether writers visit this lane. Set by the owner inside a read, cleared by a writer.
    pub enlisted: AtomicBool,
    /// The next lane that writers visit. Written by the owner while the lane is not enlisted.
    pub next: AtomicU32,
    pub ring: Ring,
}

const PREFETCHED_LANES: usize = 4;

// A lane takes a kilobyte, so a shard has no more of them than its entries or its traffic justify.
const FEWEST_ALLOWED: usize = 2;
const ENTRIES_PER_LANE: usize = 2;
const READS_PER_EXTRA_LANE: u64 = 1 << 16;

/// Has the compiler lay the calling branch aside.
#[cold]
fn unlikely() {}

/// Null, or from a `Box`.
#[derive(Default)]
struct LaneBox(AtomicPtr<Lane>);

impl LaneBox {
    /// Only for those who may use the lane.
    #[inline(always)]
    fn get(&self) -> Option<&Lane> {
        // SAFETY: a lane is freed only by the holder of the mutex, while no thread has its number.
        // Acquire pairs with `allocate`.
        unsafe { self.0.load(Acquire).as_ref() }
    }

    /// Relaxed: the lane is not looked at.
    #[inline(always)]
    fn address(&self) -> *mut Lane {
        self.0.load(Relaxed)
    }
}

impl Drop for LaneBox {
    fn drop(&mut self) {
        if !self.address().is_null() {
            // SAFETY: it is from a `Box`, and `&mut self` shows that nobody borrows it.
            drop(unsafe { Box::from_raw(self.address()) });
        }
    }
}

type Page = [LaneBox; LANES_PER_PAGE];

/// Lanes by number. Each is allocated on first use and serves later owners of its number until it is freed.
/// Aligned, so that hits find it on lines that are seldom written.
#[derive(Default)]
#[repr(C, align(64))]
pub struct Lanes {
    /// Mirrors the gate, so that a reader can choose its way without fetching that. Relaxed: each
    /// way is checked at the gate, and the holder of the mutex is the only one to change it.
    are_open: AtomicBool,
    /// Threads that race may allocate a few lanes too many.
    allowed: Hint,
    allocated: Hint,
    switches: Hint,
    near: [LaneBox; NEAR_LANES],
    far: OnceBox<[OnceBox<Page>; LANE_PAGES]>,
}

impl Lanes {
    #[inline(always)]
    pub fn are_open(&self) -> bool {
        self.are_open.load(Relaxed)
    }

    pub fn open(&self) {
        self.are_open.store(true, Relaxed);
        self.switches.set(self.switches().wrapping_add(1));
    }

    pub fn shut(&self) {
        self.are_open.store(false, Relaxed);
        self.switches.set(self.switches().wrapping_add(1));
    }

    /// How often the lanes have opened or shut.
    pub fn switches(&self) -> u32 {
        self.switches.get()
    }

    /// `laneless_reads` is the number that went through the common ring while the lanes were open.
    #[inline]
    pub fn allow_for(&self, entries: usize, laneless_reads: u64) {
        let for_entries = (entries / ENTRIES_PER_LANE).max(FEWEST_ALLOWED) as u64;
        let allowed = for_entries + laneless_reads / READS_PER_EXTRA_LANE;
        self.allowed.set(allowed.min((LANE_PAGES * LANES_PER_PAGE) as u64) as u32);
    }

    /// `number` must be this thread's, unless it holds the mutex.
    #[inline(always)]
    pub fn get(&self, number: u32) -> Option<&Lane> {
        self.place(number)?.get()
    }

    #[inline(always)]
    fn place(&self, number: u32) -> Option<&LaneBox> {
        let number = number as usize;
        if number < NEAR_LANES {
            return Some(&self.near[number]);
        }
        unlikely();
        Some(&self.far.get()?.get(number / LANES_PER_PAGE)?.get()?[number % LANES_PER_PAGE])
    }

    /// Starts to fetch the flags that a writer is likeliest to need: threads take the lowest numbers.
    #[inline(always)]
    pub fn prefetch(&self) {
        if self.are_open() {
            let lanes = self.near.iter().take(PREFETCHED_LANES).map(LaneBox::address);
            lanes.filter(|lane| !lane.is_null()).for_each(|lane| prefetch_address(lane.cast()));
        }
    }

    /// This thread's lane, which is allocated if the shard may have another.
    #[inline]
    pub fn own(&self) -> Option<&Lane> {
        let number = lane_number::claim();
        let may_allocate = || self.allocated.get() < self.allowed.get();
        self.get(number).or_else(|| may_allocate().then(|| self.allocate(number as usize))?)
    }

    /// `None` if the number is beyond every lane.
    fn allocate(&self, number: usize) -> Option<&Lane> {
        let place = self.near.get(number).or_else(|| {
            let page = self.far.get_or_init(Box::default).get(number / LANES_PER_PAGE)?;
            Some(&page.get_or_init(Box::default)[number % LANES_PER_PAGE])
        })?;
        self.allocated.set(self.allocated.get() + 1);
        let lane = Lane {
            reading: AtomicBool::new(false),
            enlisted: AtomicBool::new(false),
            next: AtomicU32::new(0),
            ring: Ring::default(),
        };
        // Only the number's owner fills its place.
        place.0.store(Box::into_raw(Box::new(lane)), Release);
        place.get()
    }

    /// Whether a thread has ended and left its lane behind.
    pub fn has_abandoned(&self) -> bool {
        let is_allocated = |number| self.place(number).is_some_and(|place| !place.address().is_null());
        self.allocated.get() > 0
            && lane_number::with_free_numbers(|free| free.filter(|&n| is_allocated(n)).count() > 0)
    }

    /// Frees the lanes whose numbers no thread has.
    ///
    /// # Safety
    /// The caller holds the mutex and borrows no lane. No lane is enlisted, nor can be.
    pub unsafe fn free_abandoned(&self) {
        lane_number::with_free_numbers(|free| {
            for place in free.filter_map(|number| self.place(number)) {
                // Relaxed: the registry of numbers orders this with the last owner and the next.
                let lane = LaneBox(AtomicPtr::new(place.0.swap(ptr::null_mut(), Relaxed)));
                if !lane.address().is_null() {
                    reached(Branch::LaneFreed);
                    self.allocated.set(self.allocated.get().saturating_sub(1));
                }
            }
        });
    }
}
