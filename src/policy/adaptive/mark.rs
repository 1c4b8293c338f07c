//! All that is remembered of a key, in or out of the cache, and how keys are grouped by it.

use crate::slots::Fingerprint;

/// Keys are grouped by their uses, and the last class holds all with this many or more.
const MAX_USES: u32 = 31;
pub const CLASSES: usize = MAX_USES as usize;

/// Ages are grouped in bands, two for each doubling.
pub const BANDS: usize = 64;

/// The key's uses share a word with the top of its fingerprint. They include those of earlier stays.
#[derive(Clone, Copy, Default)]
pub struct Mark {
    tag_and_uses: u32,
    last_use: u32,
}

impl Mark {
    #[inline]
    pub fn first_use(key: Fingerprint, now: u32) -> Self {
        Self { tag_and_uses: key.bits() & !MAX_USES | 1, last_use: now }
    }

    #[inline]
    pub fn used_again(self, uses: u8, now: u32) -> Self {
        Self { tag_and_uses: self.tag() | (self.uses() + u32::from(uses)).min(MAX_USES), last_use: now }
    }

    /// The default mark, which stands for no key.
    #[inline]
    pub fn is_blank(self) -> bool {
        self.uses() == 0
    }

    #[inline]
    pub fn is_saturated(self) -> bool {
        self.uses() == MAX_USES
    }

    #[inline]
    pub fn tag(self) -> u32 {
        self.tag_and_uses & !MAX_USES
    }

    #[inline]
    pub fn age(self, now: u32) -> u32 {
        now.wrapping_sub(self.last_use)
    }

    #[inline]
    pub fn class(self) -> usize {
        self.uses().saturating_sub(1) as usize
    }

    #[inline]
    fn uses(self) -> u32 {
        self.tag_and_uses & MAX_USES
    }
}

#[inline]
pub fn band_of(age: u32) -> usize {
    let shifted = u64::from(age) + 2;
    let doublings = shifted.ilog2() - 1;
    (2 * doublings as usize + (shifted >> doublings & 1) as usize) % BANDS
}

/// The lowest age in a band.
pub fn band_start(band: usize) -> u64 {
    ((2 + band as u64 % 2) << (band / 2)) - 2
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_age_lies_in_its_band() {
        for age in (0..5000).chain([u32::MAX / 3, u32::MAX - 1, u32::MAX]) {
            let band = band_of(age);
            assert!((band_start(band)..band_start(band + 1)).contains(&age.into()), "{age}");
        }
    }
}
