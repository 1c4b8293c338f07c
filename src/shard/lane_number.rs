//! Gives each thread a small number that no other live thread has. It names the thread's lane in
//! every shard of every cache, and passes to another thread when this one ends.

use std::cell::Cell;

use crate::sync::{READS_BETWEEN_ASKING, const_thread_local, with_lanes_in_use};

// All are beyond every lane, so the fast path needs no test for them.
const NOT_ASKED: u32 = u32::MAX;
/// Counts up to `NOT_ASKED`, so that a thread that found every number taken asks again now and then.
const NO_LANE: u32 = NOT_ASKED - READS_BETWEEN_ASKING;
const GIVEN_BACK: u32 = NO_LANE - 1;

const_thread_local! {
    /// Has no destructor, so reading it is one load, even while the thread is ending.
    static NUMBER: Cell<u32> = Cell::new(NOT_ASKED);
}

const_thread_local! {
    static LEASE: Lease = Lease(Cell::new(None));
}

/// Gives the number back when the thread ends.
struct Lease(Cell<Option<usize>>);

impl Drop for Lease {
    fn drop(&mut self) {
        // Destructors that run after this one may still read, and must not use the lane.
        let _ = NUMBER.try_with(|number| number.set(GIVEN_BACK));
        if let Some(number) = self.0.get() {
            // The registry's mutex orders our use of the lanes before that of their next owner.
            with_lanes_in_use(|in_use| in_use[number] = false);
        }
    }
}

/// This thread's number, or one beyond every lane if it has none.
#[inline]
pub fn current() -> u32 {
    NUMBER.try_with(Cell::get).unwrap_or(GIVEN_BACK)
}

/// Whether this thread is ending, and may have left hits in rings that are no longer its own.
pub fn is_given_back() -> bool {
    current() == GIVEN_BACK
}

/// Runs `action` while no thread can take a number. It is told which are free.
pub fn with_free_numbers<R>(action: impl FnOnce(&mut dyn Iterator<Item = u32>) -> R) -> R {
    with_lanes_in_use(|in_use| {
        action(&mut (0..).zip(in_use).filter(|(_, taken)| !**taken).map(|(free, _)| free))
    })
}

/// Like [`current`], but a thread without a number takes the lowest that is free.
#[inline]
pub fn claim() -> u32 {
    let number = match current() {
        NOT_ASKED => lease().map_or(NO_LANE, |number| number as u32),
        waiting @ NO_LANE.. => waiting + 1,
        number => return number,
    };
    let _ = NUMBER.try_with(|cell| cell.set(number));
    number
}

#[cold]
fn lease() -> Option<usize> {
    let take_lowest = |in_use: &mut [bool]| {
        let free = in_use.iter().position(|&taken| !taken)?;
        in_use[free] = true;
        Some(free)
    };
    let leased = LEASE.try_with(|lease| {
        lease.0.set(with_lanes_in_use(take_lowest));
        lease.0.get()
    });
    leased.ok()?
}
