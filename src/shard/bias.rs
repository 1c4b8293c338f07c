//! Decides whether a shard's readers use their lanes or the common ring.
//!
//! A read through the common ring moves one cache line between cores, and a read in a lane none. But
//! a write moves several for each lane that it visits. A running balance tells which costs less.

use crate::sync::{READS_TO_OPEN_LANES, VISITS_PER_SWEEP};

/// The reads that it takes to pay for one visit of a lane.
const READS_PER_VISIT: u16 = 4;
/// Shut lanes are assumed to be at least this many, so that they open only for a clear gain.
const FEWEST_EXPECTED: u8 = 4;
/// Lanes outlast a burst of writes that costs up to this.
const MAX_BALANCE: u16 = READS_TO_OPEN_LANES + READS_TO_OPEN_LANES / 2;

/// Small, because it shares the gate's cache line.
#[repr(C, packed(1))]
pub struct Bias {
    /// Reads, less what writes have cost or would have cost in lanes.
    balance: u16,
    /// The sum of the squares of the lanes that each write has visited.
    since_sweep: u16,
    /// The lanes that a write would visit, going by the last time that they were open.
    expected_lanes: u8,
}

/// What a writer is to do about the lanes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LaneAction {
    Keep,
    /// Take them off the list, so that writers stop paying for threads that have gone quiet.
    Sweep,
    /// Take them off the list, and send their readers to the common ring.
    Shut,
}

impl Default for Bias {
    fn default() -> Self {
        Self { balance: 0, since_sweep: 0, expected_lanes: FEWEST_EXPECTED }
    }
}

impl Bias {
    #[inline]
    pub fn note_reads(&mut self, reads: usize) {
        self.balance = (usize::from(self.balance) + reads).min(MAX_BALANCE.into()) as u16;
    }

    #[inline]
    pub fn favours_lanes(&self) -> bool {
        self.balance >= READS_TO_OPEN_LANES
    }

    #[inline]
    pub fn note_write_without_lanes(&mut self) {
        self.charge(self.expected_lanes.into());
        if self.expected_lanes > FEWEST_EXPECTED {
            self.expect_fewer_if_spent();
        }
    }

    /// Threads may have gone since, so the lanes get another try in the end.
    #[cold]
    fn expect_fewer_if_spent(&mut self) {
        if self.balance == 0 {
            self.expected_lanes -= 1;
            self.balance = READS_TO_OPEN_LANES / 4;
        }
    }

    #[inline]
    pub fn note_write_with_lanes(&mut self, visited: u16) -> LaneAction {
        self.charge(visited.max(1));
        self.since_sweep = { self.since_sweep }.saturating_add(visited.saturating_mul(visited));
        if self.balance == 0 {
            let expected_lanes = u8::try_from(visited).unwrap_or(u8::MAX).max(FEWEST_EXPECTED);
            *self = Self { expected_lanes, ..Self::default() };
            LaneAction::Shut
        } else if self.since_sweep >= VISITS_PER_SWEEP {
            self.since_sweep = 0;
            LaneAction::Sweep
        } else {
            LaneAction::Keep
        }
    }

    #[inline]
    fn charge(&mut self, visits: u16) {
        self.balance = { self.balance }.saturating_sub(visits * READS_PER_VISIT);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The share of writes that find the lanes open, under steady traffic.
    fn share_with_lanes(bias: &mut Bias, reads_per_write: usize, lanes: u16) -> f64 {
        const WRITES: u32 = 100_000;
        let (mut are_open, mut with_lanes) = (false, 0);
        for _ in 0..WRITES {
            bias.note_reads(reads_per_write);
            if are_open || bias.favours_lanes() {
                with_lanes += 1;
                are_open = bias.note_write_with_lanes(lanes) != LaneAction::Shut;
            } else {
                bias.note_write_without_lanes();
            }
        }
        f64::from(with_lanes) / f64::from(WRITES)
    }

    #[test]
    fn lanes_are_open_only_while_reads_pay_for_visiting_them() {
        let bias = &mut Bias::default();
        assert_eq!(share_with_lanes(bias, 1, 2), 0.0);
        assert!(share_with_lanes(bias, 50, 2) > 0.99);
        assert!(share_with_lanes(bias, 50, 40) < 0.02);
        assert!(share_with_lanes(bias, 50, 2) > 0.95, "the threads have gone, and the lanes stay shut");
    }
}
