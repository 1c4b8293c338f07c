//! All that a key is judged by, in or out of the cache, and how keys are grouped by it.

/// Keys are told apart by this many lengths of the gap between their last two uses.
pub const GAPS: usize = 4;
/// The first level has the three special classes. Each later one has a class for each gap, and holds the keys
/// whose [popularity](super::popularity) is half as high again as in the level before.
pub const LEVELS: usize = 8;
pub const CLASSES: usize = LEVELS * GAPS;

/// Ages are grouped in bands, two for each doubling.
pub const BANDS: usize = 64;
pub const GROUPS: usize = BANDS * CLASSES;

/// Sums up a key's uses, with those of earlier stays. From the lowest bits up: its gap, its level, and the
/// eighths of a level, which no forecast tells apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Class(pub u8);

impl Class {
    /// No key.
    pub const NONE: Self = Self(0);
    pub const NEW: Self = Self(1);
    /// The count at which entries tend to leave: in a wide fan-out, all have read.
    pub const FINAL_COUNT: Self = Self(CLASSES as u8 + 2);

    /// `None` unless an entry can be in the class with that index.
    #[cfg(feature = "serde")]
    pub fn from_saved(index: u8) -> Option<Self> {
        const HALF_A_LEVEL: u8 = 4 * CLASSES as u8;
        let special = [Self::NEW, Self::FINAL_COUNT].into_iter().find(|class| class.index() == index.into());
        special.or((GAPS..CLASSES).contains(&index.into()).then_some(Self(index | HALF_A_LEVEL)))
    }

    #[inline(always)]
    pub fn index(self) -> usize {
        usize::from(self.0) % CLASSES
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Features {
    pub class: Class,
    /// The time since the last use.
    pub age: u32,
}

impl Features {
    #[inline(always)]
    pub fn band(self) -> usize {
        (log_age(self.age) >> BAND_SHIFT) as usize % BANDS
    }

    /// The index of the band and class in a table with a row for each band.
    #[inline(always)]
    pub fn group(self) -> usize {
        (log_age(self.age) >> (BAND_SHIFT - CLASSES.ilog2())) as usize & (GROUPS - CLASSES)
            | self.class.index()
    }

    /// Twelve bits that rise with age, in much finer steps than bands do.
    #[inline(always)]
    pub fn fine_age(self) -> u32 {
        log_age(self.age) >> (BAND_SHIFT - 6) & 0xFFF
    }
}

/// Leaves the exponent of an `f32` and one bit of its mantissa.
const BAND_SHIFT: u32 = 22;

/// A float's bits serve as a logarithm that vector units can take. Ages beyond 2³¹ count down again.
#[inline(always)]
fn log_age(age: u32) -> u32 {
    (age.wrapping_add(2) as i32 as f32).to_bits()
}

/// The band of an age, or the last one that is reached.
pub fn band_of(age: usize) -> usize {
    Features { class: Class::NONE, age: age.min(1 << 30) as u32 }.band()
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
        for age in (0..5000).chain([1 << 24, 1_000_000_000]) {
            let band = band_of(age);
            assert!((band_start(band)..band_start(band + 1)).contains(&(age as u64)), "{age}");
        }
    }
}
