//! The one word on which a shard's readers and its writer meet.

use crate::sync::COMMON_RING_CAPACITY;

/// From the lowest bits up: the places taken in the common ring, the number of the first enlisted
/// lane, whether lanes may enlist, and whether a writer is in.
#[derive(Clone, Copy)]
pub struct Gate(pub u64);

const LANE_SHIFT: u32 = 48;
const TAKEN: u64 = (1 << LANE_SHIFT) - 1;
const FIRST_LANE: u64 = 0x3FFF << LANE_SHIFT;

impl Gate {
    pub const ONE_PLACE: u64 = 1;
    pub const LANES_OPEN: u64 = 1 << 62;
    pub const CLOSED: u64 = 1 << 63;
    /// Open, with no place taken and no lane enlisted: that number is beyond every lane.
    pub const IDLE: Self = Self(FIRST_LANE);

    #[inline]
    pub fn is_closed(self) -> bool {
        self.0 & Self::CLOSED != 0
    }

    #[inline]
    pub fn has_open_lanes(self) -> bool {
        self.0 & Self::LANES_OPEN != 0
    }

    /// The place of the next reader. It is beyond the ring if that is full or the gate closed.
    #[inline]
    pub fn next_place(self) -> usize {
        usize::try_from(self.0 & (Self::CLOSED | TAKEN)).unwrap_or(usize::MAX)
    }

    /// The places that readers have taken, in a gate that is open.
    #[inline]
    pub fn taken(self) -> usize {
        self.next_place().min(COMMON_RING_CAPACITY)
    }

    /// How many readers have counted themselves in and found the ring full.
    pub fn turned_away(self) -> u64 {
        (self.0 & TAKEN) - self.taken() as u64
    }

    #[inline]
    pub fn rewound(self) -> Self {
        Self(self.0 & !TAKEN)
    }

    #[inline]
    pub fn first_lane(self) -> u32 {
        ((self.0 & FIRST_LANE) >> LANE_SHIFT) as u32
    }

    #[inline]
    pub fn with_first_lane(self, number: u32) -> Self {
        Self(self.0 & !FIRST_LANE | u64::from(number) << LANE_SHIFT)
    }
}
