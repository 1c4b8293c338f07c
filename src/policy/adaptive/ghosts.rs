//! The marks of lately evicted keys, which show what the cache would have gained by keeping them.

use super::mark::Mark;
use crate::cpu::prefetch;

const GHOSTS_PER_ENTRY: usize = 3;
const WAYS: usize = 4;

/// A lossy hash table: a new ghost pushes out the oldest in its set.
#[derive(Default)]
pub struct Ghosts {
    sets: Vec<Set>,
    /// The shard length for which the size was last checked.
    fitted_to: usize,
}

/// Aligned, so that it lies within one cache line.
#[derive(Clone, Copy, Default)]
#[repr(align(32))]
struct Set([Mark; WAYS]);

impl Ghosts {
    /// `shard_len` is the shard's usual number of entries, which the table's size follows.
    #[inline]
    pub fn remember(&mut self, ghost: Mark, now: u32, shard_len: usize) {
        if shard_len != self.fitted_to {
            self.fit(shard_len, now);
        }
        self.put(ghost, now);
    }

    #[inline]
    pub fn prefetch(&self, mark: Mark) {
        self.prefetch_sample(mark.tag());
    }

    #[inline]
    pub fn prefetch_sample(&self, random: u32) {
        self.sets.get(scale(random, self.sets.len())).into_iter().for_each(prefetch);
    }

    /// Takes out the ghost of the key that `mark` is for.
    #[inline]
    pub fn take(&mut self, mark: Mark) -> Option<Mark> {
        let set = self.set_of(mark)?;
        // Without a branch for each way, as the processor cannot foresee them.
        let is_match = |ghost: Mark| (ghost.tag() == mark.tag()) & !ghost.is_blank();
        let matches = (0..WAYS).fold(0, |matches, way| matches | u32::from(is_match(set[way])) << way);
        set.get_mut(matches.trailing_zeros() as usize).map(std::mem::take)
    }

    /// The ghost in a random place, if it holds one, and the number of places.
    #[inline]
    pub fn sample(&self, random: u32) -> Option<(Mark, usize)> {
        let (places, place) = (self.sets.len() * WAYS, scale(random, self.sets.len() * WAYS));
        let ghost = self.sets.get(place / WAYS)?.0[place % WAYS];
        (!ghost.is_blank()).then_some((ghost, places))
    }

    #[inline]
    fn put(&mut self, ghost: Mark, now: u32) {
        let Some(set) = self.set_of(ghost) else { return };
        let staleness = |ghost: Mark| ghost.age(now) | u32::from(ghost.is_blank()).wrapping_neg();
        let stalest =
            (0..WAYS).map(|way| u64::from(staleness(set[way])) * WAYS as u64 + way as u64).fold(0, u64::max);
        set[stalest as usize % WAYS] = ghost;
    }

    #[cold]
    fn fit(&mut self, shard_len: usize, now: u32) {
        self.fitted_to = shard_len;
        let sets = shard_len * GHOSTS_PER_ENTRY / WAYS + 1;
        if (sets - sets / 3..=sets + sets / 3).contains(&self.sets.len()) {
            return;
        }
        let old = std::mem::replace(&mut self.sets, vec![Default::default(); sets]);
        old.into_iter()
            .flat_map(|set| set.0)
            .filter(|ghost| !ghost.is_blank())
            .for_each(|ghost| self.put(ghost, now));
    }

    #[inline]
    fn set_of(&mut self, mark: Mark) -> Option<&mut [Mark; WAYS]> {
        let set = scale(mark.tag(), self.sets.len());
        self.sets.get_mut(set).map(|set| &mut set.0)
    }
}

/// Maps all `u32`s evenly to `0..len`.
#[inline]
pub fn scale(random: u32, len: usize) -> usize {
    ((u128::from(random) * len as u128) >> 32) as usize
}
