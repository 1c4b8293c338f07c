//! A shard's lanes: for each thread, the only memory that its hits write.

use once_cell::race::OnceBox;

use super::ring::Ring;
use crate::cpu::prefetch;
use crate::sync::{AtomicBool, AtomicU32, LANE_PAGES, LANES_PER_PAGE, NEAR_LANES};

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

/// Has the compiler lay the calling branch aside.
#[cold]
#[inline(always)]
fn unlikely() {}

type Page = [OnceBox<Lane>; LANES_PER_PAGE];

/// Lanes by number. Each is allocated on first use and then serves every later owner of its number.
/// Aligned, so that hits find it on lines that no write touches.
#[derive(Default)]
#[repr(C, align(64))]
pub struct Lanes {
    near: [OnceBox<Lane>; NEAR_LANES],
    far: OnceBox<[OnceBox<Page>; LANE_PAGES]>,
}

impl Lanes {
    #[inline(always)]
    pub fn get(&self, number: u32) -> Option<&Lane> {
        let number = number as usize;
        match self.near.get(number) {
            Some(lane) => lane.get(),
            None => {
                unlikely();
                self.far.get()?.get(number / LANES_PER_PAGE)?.get()?[number % LANES_PER_PAGE].get()
            }
        }
    }

    /// Starts to fetch the flags that a writer is likeliest to need: threads take the lowest numbers.
    #[inline(always)]
    pub fn prefetch(&self) {
        self.near.iter().take(PREFETCHED_LANES).filter_map(OnceBox::get).for_each(prefetch);
    }

    /// `None` if the number is beyond every lane.
    pub fn get_or_create(&self, number: u32) -> Option<&Lane> {
        let number = number as usize;
        let place = self.near.get(number).or_else(|| {
            let page = self.far.get_or_init(Box::default).get(number / LANES_PER_PAGE)?;
            Some(&page.get_or_init(Box::default)[number % LANES_PER_PAGE])
        })?;
        Some(place.get_or_init(|| {
            Box::new(Lane {
                reading: AtomicBool::new(false),
                enlisted: AtomicBool::new(false),
                next: AtomicU32::new(0),
                ring: Ring::default(),
            })
        }))
    }
}
