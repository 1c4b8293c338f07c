//! A Count-Min sketch with conservative update: approximate counts in a fixed space.

use crate::slots::Fingerprint;

/// One odd multiplier for each row.
const ROWS: [u64; 3] = [0x9E37_79B9_7F4A_7C15, 0xC2B2_AE3D_27D4_EB4F, 0xD6E8_FEB8_6659_FD93];
const MIN_WIDTH: usize = 64;

/// Between halvings, an estimate is never below the true count.
pub struct Sketch {
    /// Row after row, each a power of two wide.
    counters: Vec<u16>,
    added_since_halving: u64,
}

impl Default for Sketch {
    fn default() -> Self {
        Self { counters: vec![0; ROWS.len() * MIN_WIDTH], added_since_halving: 0 }
    }
}

impl Sketch {
    pub fn width(&self) -> usize {
        self.counters.len() / ROWS.len()
    }

    /// Doubles the rows if they are narrower than `width`. Every estimate stays as it is.
    #[inline]
    pub fn widen_towards(&mut self, width: usize) {
        if self.width() < width {
            self.counters = self.counters.iter().flat_map(|&counter| [counter; 2]).collect();
        }
    }

    /// Halves the rows if they are four times as wide as `width`. No estimate falls.
    pub fn narrow_towards(&mut self, width: usize) {
        while self.width() > MIN_WIDTH && self.width() / 4 >= width {
            self.counters = self.counters.chunks_exact(2).map(|pair| pair[0].max(pair[1])).collect();
        }
    }

    #[inline]
    pub fn estimate(&self, key: Fingerprint) -> u16 {
        self.cells(key).into_iter().fold(u16::MAX, |least, cell| least.min(self.counters[cell]))
    }

    /// Whether to halve before adding `uses`: a `period` of them is over, or a counter would overflow.
    #[inline]
    pub fn is_due(&self, key: Fingerprint, uses: u8, period: u64) -> bool {
        self.added_since_halving >= period || self.estimate(key).checked_add(uses.into()).is_none()
    }

    /// Returns the new estimate.
    #[inline]
    pub fn add(&mut self, key: Fingerprint, uses: u8) -> u16 {
        let estimate = self.estimate(key).saturating_add(uses.into());
        for cell in self.cells(key) {
            self.counters[cell] = self.counters[cell].max(estimate);
        }
        self.added_since_halving += u64::from(uses);
        estimate
    }

    pub fn halve(&mut self) {
        self.counters.iter_mut().for_each(|counter| *counter /= 2);
        self.added_since_halving = 0;
    }

    /// From the top bits, so that a counter's keys go to its two copies when a row doubles.
    #[inline]
    fn cells(&self, key: Fingerprint) -> [usize; ROWS.len()] {
        let width = self.width();
        let column = |row: usize| (key.wide().wrapping_mul(ROWS[row]) >> (64 - width.ilog2())) as usize;
        std::array::from_fn(|row| row * width + column(row))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::slots::KeyHash;

    #[test]
    fn estimates_never_fall_short_as_the_sketch_widens_and_halves() {
        let keys: Vec<_> = (0..500).map(|key| KeyHash::new(key, 1).fingerprint).collect();
        let (mut sketch, mut counts) = (Sketch::default(), vec![0u16; keys.len()]);
        let mut halvings = 0;
        for step in 0..6000 {
            let (key, uses) = if step % 3 == 0 { (0, u8::MAX) } else { (step * step % keys.len(), 1) };
            sketch.widen_towards(step / 10);
            if sketch.is_due(keys[key], uses, u64::MAX) {
                sketch.halve();
                counts.iter_mut().for_each(|count| *count /= 2);
                halvings += 1;
            }
            counts[key] += u16::from(uses);
            sketch.add(keys[key], uses);
            assert!(keys.iter().zip(&counts).all(|(&key, &count)| sketch.estimate(key) >= count));
        }
        assert!(halvings > 1 && sketch.width() > MIN_WIDTH);
    }
}
