//! Space-Saving: the heavy hitters of a stream, in a fixed number of counters.
//!
//! A key with more than 1/k of the stream is always among the k that are tracked, and no count is
//! too low, or too high by more than that share. k is small, so plain scans are the fastest search.

use crate::slots::Fingerprint;

/// Tracked keys, each with a `T`. The three columns have the same length.
pub struct SpaceSaving<T> {
    capacity: usize,
    keys: Vec<Fingerprint>,
    counts: Vec<u64>,
    notes: Vec<T>,
}

impl<T: Copy> SpaceSaving<T> {
    pub fn new(capacity: usize) -> Self {
        Self { capacity, keys: Vec::new(), counts: Vec::new(), notes: Vec::new() }
    }

    pub fn capacity(&self) -> usize {
        self.capacity
    }

    /// An untracked key takes over the lowest counter, count and all.
    pub fn add(&mut self, key: Fingerprint, uses: u64, note: T) {
        let place = self.place_of(key).unwrap_or_else(|| {
            if self.keys.len() < self.capacity {
                self.keys.push(key);
                self.counts.push(0);
                self.notes.push(note);
            }
            (0..self.counts.len())
                .rev()
                .min_by_key(|&place| self.counts[place])
                .expect("the capacity is not 0")
        });
        (self.keys[place], self.notes[place]) = (key, note);
        self.counts[place] = self.counts[place].saturating_add(uses);
    }

    pub fn note_mut(&mut self, key: Fingerprint) -> Option<&mut T> {
        self.place_of(key).map(|place| &mut self.notes[place])
    }

    pub fn notes(&self) -> &[T] {
        &self.notes
    }

    pub fn halve(&mut self, halve_note: impl FnMut(&mut T)) {
        self.counts.iter_mut().for_each(|count| *count /= 2);
        self.notes.iter_mut().for_each(halve_note);
    }

    fn place_of(&self, key: Fingerprint) -> Option<usize> {
        self.keys.iter().position(|&tracked| tracked == key)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::slots::KeyHash;

    #[test]
    fn every_key_above_the_bound_is_tracked() {
        const TRACKED: usize = 16;
        let (mut set, mut counts) = (SpaceSaving::new(TRACKED), vec![0; 1000]);
        let mut total = 0;
        for step in 0..20_000usize {
            // The heavy keys change half way, and noise comes between them.
            let key = if step % 2 == 0 { step / 10_000 * 3 + step % 3 } else { step * 7919 % 1000 };
            set.add(KeyHash::new(key as u64, 1).fingerprint, 1, key);
            (counts[key], total) = (counts[key] + 1, total + 1);
            let mut heavy = (0..1000).filter(|&key| counts[key] * TRACKED > total);
            assert!(heavy.all(|key| set.notes().contains(&key)));
        }
        assert_eq!(counts.iter().filter(|&&count| count * TRACKED > total).count(), 6);
    }
}
