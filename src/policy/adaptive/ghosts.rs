//! The marks of lately evicted keys, which show what the cache would have gained by keeping them.

use super::mark::Mark;

const GHOSTS_PER_ENTRY: usize = 3;
const WAYS: usize = 4;

/// A lossy hash table: a new ghost pushes out the oldest in its set.
#[derive(Default)]
pub struct Ghosts {
    sets: Vec<[Mark; WAYS]>,
}

impl Ghosts {
    /// `shard_len` is the shard's usual number of entries, which the table's size follows.
    #[inline]
    pub fn remember(&mut self, ghost: Mark, now: u32, shard_len: usize) {
        let wanted = shard_len * GHOSTS_PER_ENTRY / WAYS + 1;
        if !(wanted - wanted / 3..=wanted + wanted / 3).contains(&self.sets.len()) {
            self.resize(wanted, now);
        }
        self.put(ghost, now);
    }

    /// Takes out the ghost of the key that `mark` is for.
    #[inline]
    pub fn take(&mut self, mark: Mark) -> Option<Mark> {
        let ghost =
            self.set_of(mark)?.iter_mut().find(|ghost| ghost.tag() == mark.tag() && !ghost.is_blank())?;
        Some(std::mem::take(ghost))
    }

    /// The ghost in a random place, if it holds one, and the number of places.
    #[inline]
    pub fn sample(&self, random: u32) -> Option<(Mark, usize)> {
        let places = self.sets.as_flattened();
        let ghost = places.get(scale(random, places.len())).filter(|ghost| !ghost.is_blank())?;
        Some((*ghost, places.len()))
    }

    #[inline]
    fn put(&mut self, ghost: Mark, now: u32) {
        let staleness = |ghost: &&mut Mark| if ghost.is_blank() { u32::MAX } else { ghost.age(now) };
        if let Some(place) = self.set_of(ghost).and_then(|set| set.iter_mut().max_by_key(staleness)) {
            *place = ghost;
        }
    }

    #[cold]
    fn resize(&mut self, sets: usize, now: u32) {
        let old = std::mem::replace(&mut self.sets, vec![Default::default(); sets]);
        old.into_iter().flatten().filter(|ghost| !ghost.is_blank()).for_each(|ghost| self.put(ghost, now));
    }

    #[inline]
    fn set_of(&mut self, mark: Mark) -> Option<&mut [Mark; WAYS]> {
        let set = scale(mark.tag(), self.sets.len());
        self.sets.get_mut(set)
    }
}

/// Maps all `u32`s evenly to `0..len`.
#[inline]
pub fn scale(random: u32, len: usize) -> usize {
    ((u128::from(random) * len as u128) >> 32) as usize
}
