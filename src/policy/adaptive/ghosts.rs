//! The features of lately evicted keys, which show what the cache would have gained by keeping them.

use super::features::{Class, Features};
use super::sampler::scale;
use crate::cpu::{matching_bytes, prefetch};
use crate::slots::{Fingerprint, free_later};

const GHOSTS_PER_ENTRY: usize = 4;
const WAYS: usize = 4;
/// A ghost's time is kept in ticks, of which at least this many pass as a shard inserts its own length.
const TICKS_PER_TURNOVER: usize = 64;

// From its lowest bit, a ghost has 11 bits of its key's fingerprint, 5 of class and 16 of time.
const TAG: u32 = (1 << CLASS_SHIFT) - 1;
const CLASS_SHIFT: u32 = 11;
const TIME_SHIFT: u32 = 16;
/// Of a set's 16 bytes, those that begin a ghost. They are zero only in an empty way.
const FIRST_BYTES: u32 = 0x1111;

/// A lossy hash table. Each set is a queue: a new ghost enters at the low end and pushes out the last.
#[derive(Default)]
pub struct Ghosts {
    sets: Box<[u128]>,
    /// A tick is 2 to the power of this many inserts.
    tick_shift: u32,
}

impl Drop for Ghosts {
    fn drop(&mut self) {
        free_later(std::mem::take(&mut self.sets).into_vec());
    }
}

impl Ghosts {
    /// Zeroed memory comes without a pause, which moving the ghosts of a former table would not.
    pub fn new(shard_len: usize) -> Self {
        Self {
            sets: vec![0; shard_len * GHOSTS_PER_ENTRY / WAYS + 1].into(),
            tick_shift: (shard_len / TICKS_PER_TURNOVER).max(1).ilog2().min(TIME_SHIFT),
        }
    }

    #[inline]
    pub fn is_allocated(&self) -> bool {
        !self.sets.is_empty()
    }

    #[inline(always)]
    pub fn insert(&mut self, key: Fingerprint, features: Features, now: u32) {
        let tick = now.wrapping_sub(features.age) >> self.tick_shift;
        let ghost = key.bits() & TAG | features.class.bits() << CLASS_SHIFT | tick << TIME_SHIFT;
        if let Some(set) = self.sets.get_mut(scale(key.bits(), self.sets.len())) {
            *set = *set << u32::BITS | u128::from(ghost);
        }
    }

    #[inline(always)]
    pub fn take(&mut self, key: Fingerprint, now: u32) -> Option<Features> {
        /// The ways below each way.
        const BELOW: [u128; WAYS] = [0, (1 << 32) - 1, (1 << 64) - 1, (1 << 96) - 1];

        let set = self.sets.get_mut(scale(key.bits(), self.sets.len()))?;
        let (way, ghost) = find(*set, key)?;
        *set = *set & BELOW[way] | *set >> u32::BITS & !BELOW[way];
        Some(self.features(ghost, now))
    }

    pub fn peek(&self, key: Fingerprint, now: u32) -> Option<Features> {
        let (_, ghost) = find(*self.sets.get(scale(key.bits(), self.sets.len()))?, key)?;
        Some(self.features(ghost, now))
    }

    #[inline]
    pub fn prefetch(&self, key: Fingerprint) {
        self.sets.get(scale(key.bits(), self.sets.len())).into_iter().for_each(prefetch);
    }

    #[inline]
    pub fn places(&self) -> usize {
        self.sets.len() * WAYS
    }

    /// The features in a random place, whose class is `NONE` if the place is empty.
    #[inline]
    pub fn sample(&self, random: u32, now: u32) -> Features {
        let place = scale(random, self.places());
        self.features(self.sets.get(place / WAYS).map_or(0, |&set| ghost_in(set, place % WAYS)), now)
    }

    #[inline(always)]
    fn features(&self, ghost: u32, now: u32) -> Features {
        let ticks = (now >> self.tick_shift).wrapping_sub(ghost >> TIME_SHIFT) as u16;
        Features {
            class: Class::from_low_bits(ghost >> CLASS_SHIFT),
            age: u32::from(ticks) << self.tick_shift,
        }
    }
}

/// The key's way and ghost.
#[inline(always)]
fn find(set: u128, key: Fingerprint) -> Option<(usize, u32)> {
    let matches = matching_bytes(&set.to_le_bytes(), key.bits() as u8) & FIRST_BYTES;
    if matches == 0 {
        return None;
    }
    let way = matches.trailing_zeros() as usize / size_of::<u32>() % WAYS;
    let ghost = ghost_in(set, way);
    ((ghost ^ key.bits()) & TAG == 0).then_some((way, ghost))
}

#[inline(always)]
fn ghost_in(set: u128, way: usize) -> u32 {
    (set >> (way as u32 * u32::BITS)) as u32
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::slots::KeyHash;

    #[test]
    fn a_set_keeps_its_latest_ghosts_across_the_wrap_of_time() {
        let key = |number: u32| KeyHash::new(number.into(), 1).fingerprint;
        let mut ghosts = Ghosts::new(0);
        let features = |number| Features { class: Class::from_low_bits(number), age: 7 };
        (1..=5).for_each(|number| ghosts.insert(key(number), features(number), u32::MAX));
        let mut take =
            |number| ghosts.take(key(number), 2).map(|features| (features.class.bits(), features.age));
        assert_eq!([1, 3, 3].map(&mut take), [None, Some((3, 10)), None]);
        assert_eq!([5, 2, 4].map(&mut take), [5, 2, 4].map(|class| Some((class, 10))));
    }
}
