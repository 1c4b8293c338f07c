//! The features of lately evicted keys, which show what the cache would have gained by keeping them.

use super::features::{CLASSES, Class, Features, GAPS};
use super::sampler::scale;
use crate::cpu::{matching_bytes, prefetch};
use crate::slots::{Fingerprint, free_later};

const GHOSTS_PER_ENTRY: usize = 4;
const WAYS: usize = 4;
/// A ghost's time is kept in ticks, of which at least this many pass in a turnover.
const TICKS_PER_TURNOVER: usize = 32;

// From its lowest bit, a ghost has 11 bits of its key's fingerprint, 8 of class and 13 of time.
const TAG: u32 = (1 << CLASS_SHIFT) - 1;
const CLASS_SHIFT: u32 = 11;
const LEVEL: u32 = ((CLASSES - GAPS) as u32) << CLASS_SHIFT;
const TIME_SHIFT: u32 = 19;
/// Of a set's 16 bytes, those that begin a ghost. They are zero only in an empty way.
const FIRST_BYTES: u32 = 0x1111;

type Set = [u32; WAYS];

/// A lossy hash table. Each set is a queue: a new ghost enters first, and pushes out the less popular of the last
/// two. So popular keys are remembered for longer.
#[derive(Default)]
pub struct Ghosts {
    sets: Box<[Set]>,
    /// A tick is 2 to the power of this.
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
            sets: vec![[0; WAYS]; shard_len * GHOSTS_PER_ENTRY / WAYS + 1].into(),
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
        let ghost = key.bits() & TAG | u32::from(features.class.0) << CLASS_SHIFT | tick << TIME_SHIFT;
        if let Some(set) = self.sets.get_mut(scale(key.bits(), self.sets.len())) {
            let [first, second, third, last] = *set;
            *set = [ghost, first, second, if last & LEVEL > third & LEVEL { last } else { third }];
        }
    }

    #[inline(always)]
    pub fn take(&mut self, key: Fingerprint, now: u32) -> Option<Features> {
        let set = self.sets.get_mut(scale(key.bits(), self.sets.len()))?;
        let (way, ghost) = find(*set, key)?;
        let kept = |place: usize| if place < way { set[place] } else { set[place + 1] };
        *set = [kept(0), kept(1), kept(2), 0];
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
        self.features(self.sets.get(place / WAYS).map_or(0, |set| set[place % WAYS]), now)
    }

    #[inline(always)]
    fn features(&self, ghost: u32, now: u32) -> Features {
        let ticks = (now >> self.tick_shift).wrapping_sub(ghost >> TIME_SHIFT) & u32::MAX >> TIME_SHIFT;
        Features { class: Class((ghost >> CLASS_SHIFT) as u8), age: ticks << self.tick_shift }
    }
}

/// The key's way and ghost.
#[inline(always)]
fn find(set: Set, key: Fingerprint) -> Option<(usize, u32)> {
    let matches = matching_bytes(
        set.map(u32::to_le_bytes).as_flattened().try_into().expect("a set has 16 bytes"),
        key.bits() as u8,
    ) & FIRST_BYTES;
    if matches == 0 {
        return None;
    }
    let way = matches.trailing_zeros() as usize / size_of::<u32>() % WAYS;
    let ghost = set[way];
    ((ghost ^ key.bits()) & TAG == 0).then_some((way, ghost))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::slots::KeyHash;

    #[test]
    fn a_set_keeps_its_latest_ghosts_across_the_wrap_of_time() {
        let key = |number: u32| KeyHash::new(number.into(), 1).fingerprint;
        let mut ghosts = Ghosts::new(0);
        let features = |number: u32| Features { class: Class(number as u8), age: 7 };
        (1..=5).for_each(|number| ghosts.insert(key(number), features(number), u32::MAX));
        let mut take = |number| ghosts.take(key(number), 2).map(|features| (features.class.0, features.age));
        assert_eq!([1, 3, 3].map(&mut take), [None, Some((3, 10)), None]);
        assert_eq!([5, 2, 4].map(&mut take), [5, 2, 4].map(|class| Some((class, 10))));
    }
}
